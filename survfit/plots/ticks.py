"""Axes that read well: probability paper in percent, and log scales in plain numbers.

This module imports matplotlib, so import it only once there are axes to draw on.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib import ticker

from survfit.plots.canvas import percent
from survfit.utils.types import Array

_DECADES = 10.0 ** -np.arange(1, 13)
# Shares in order of preference.
_SHARES = np.r_[
    0.5, np.c_[_DECADES, 1 - _DECADES].ravel(), 0.3, 0.7, 0.2, 0.8, 0.95, 5 * _DECADES[1:]
]
_SHARES = np.r_[_SHARES, 2 * _DECADES[1:]]


class _Shares(ticker.Locator):
    """Takes round shares in order of preference, as long as their labels stay apart."""

    axis: Any

    def __call__(self) -> Any:
        low, high = sorted(self.axis.get_view_interval())
        shares = _SHARES[(low <= _SHARES) & (high >= _SHARES)]
        *places, bottom, top = self.axis.get_transform().transform(np.r_[shares, low, high])
        gap, kept = 0.75 * (top - bottom) / max(self.axis.get_tick_space(), 1), list[int]()
        for i, place in enumerate(places):
            if all(abs(place - places[j]) >= gap for j in kept):
                kept.append(i)
        return (
            np.sort(shares[kept]) if len(kept) > 2 else ticker.MaxNLocator(5).tick_values(low, high)
        )


def _numbers(values: Any) -> list[str]:
    """Write ticks in full, or all with exponents if any is very large or small."""
    if all(1e-4 <= value <= 1e6 for value in values):
        return [f"{value:,.10g}" for value in values]
    write = np.format_float_scientific
    return [write(value, 9, trim="-", exp_digits=1).replace("+", "") for value in values]


class _Numbers(ticker.Formatter):
    def __call__(self, value: float, place: Any = None) -> str:
        return _numbers([value])[0]

    def format_ticks(self, values: Any) -> list[str]:
        return _numbers(values)


class _Logs(ticker.Locator):
    """Takes the closest round steps, even or in ratio, at which the labels stay apart."""

    axis: Any

    def _fit(self, values: Array, decades: float) -> bool:
        # A tick space is three letter heights along x, or two along y.
        room = np.diff(np.log10(values)) / decades * max(self.axis.get_tick_space(), 1)
        if self.axis.axis_name == "y":
            return bool((room >= 0.85).all())
        letters = np.array([len(text) for text in _numbers(values)])
        return bool((3 * room >= 0.31 * (letters[1:] + letters[:-1]) + 1).all())

    def __call__(self) -> Any:
        low, high = sorted(self.axis.get_view_interval())
        powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        decades, steps = np.log10(high / low), [1, 2, 5, 10]
        bins = (10, 6, 4, 2) if decades < 1 else ()
        choices: list[Any] = [
            ticker.MaxNLocator(n, steps=steps).tick_values(low, high) for n in bins
        ]
        choices += [np.outer(10**powers, [1, 2, 5]).ravel()]
        choices += [np.outer(10**powers, [1, 2, 3, 5, 7]).ravel()] if decades < 1.5 else []
        choices += [10 ** powers[powers % step == 0] for step in (1, 2, 3, 5, 10, 20, 50, 100)]
        inside = [each[(each >= low) & (each <= high)] for each in map(np.asarray, choices)]
        return max((each for each in inside if self._fit(each, decades)), key=len, default=[])

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        if not (np.isfinite([v0, v1]).all() and min(v0, v1) > 0):
            return 1.0, 10.0
        return (v0 / 2, v0 * 2) if v0 == v1 else (v0, v1)


def log_axis(ax: Any, which: str) -> None:
    """Put the "x" or "y" axis on a log scale."""
    ax.set(**{f"{which}scale": "log"})
    axis = getattr(ax, f"{which}axis")
    axis.set_major_locator(_Logs())
    axis.set_major_formatter(_Numbers())
    axis.set_minor_formatter(ticker.NullFormatter())


def _percent(share: float, place: Any) -> str:
    return percent(round(share, 14))


def percent_axis(axis: Any) -> None:
    """Label an axis of shares in percent."""
    axis.set_major_formatter(_percent)


def whole_axis(axis: Any) -> None:
    """Put ticks only at whole numbers."""
    axis.set_major_locator(ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axis.set_major_formatter("{x:,.0f}")


@np.errstate(all="ignore")
def _to_paper(quantile: Callable[[Array], Array], share: Array) -> Array:
    # Autoscaling asks for 0, 1 and beyond, which lie off any paper.
    inside = np.clip(np.ravel(share), 1e-15, 1 - 1e-15)
    return quantile(-np.log1p(-inside)).reshape(np.shape(share))


@np.errstate(all="ignore")
def _to_share(hazard: Callable[[Array], Array], z: Array) -> Array:
    return -np.expm1(-hazard(np.ravel(z))).reshape(np.shape(z))


def probability_paper(
    ax: Any, quantile: Callable[[Array], Array], hazard: Callable[[Array], Array]
) -> None:
    """Scale the y axis by a law, given as its quantile at a cumulative hazard and the reverse.

    The axis stays in shares failed, so that users can draw on it in those.
    """
    ax.set_yscale("function", functions=(partial(_to_paper, quantile), partial(_to_share, hazard)))
    ax.yaxis.set_major_locator(_Shares())
    percent_axis(ax.yaxis)
