"""Fitted curves and their bands against the data: probability paper, survival and hazard."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from survfit.plots.canvas import count_labels, finish, key, next_style, plain, points, thinned
from survfit.utils.types import Array

# A survivor's marker points to the right, where its life lies. Each row takes this share of height.
_SURVIVOR, _RUG = 5, 0.028
_MOST_TICKS = 150


class Paper(NamedTuple):
    """Probability paper: a standard law's quantile at a cumulative hazard, and the reverse."""

    name: str
    log_time: bool
    quantile: Callable[[Array], Array]
    hazard: Callable[[Array], Array]


@dataclass(frozen=True)
class Curve:
    """One group's fitted `values` along a `grid`, their band, and the data's own estimate."""

    label: str
    grid: Array
    values: Array
    #: The band's grid, which may be coarser, and its lower and upper limits.
    band: tuple[Array, Array, Array] | None = None
    data: tuple[Array, Array] | None = None
    #: The times at which units were last seen working, and how many at each.
    survivors: tuple[Array, Array] | None = None
    #: On probability paper: whether the grids hold times and the values shares, not the reverse.
    by_time: bool = False
    #: B-lives to mark, a row each: the share failed, the estimate, and its lower and upper limits.
    lives: Array | None = None


def padded(values: Any, log: bool, share: float = 0.05) -> Array:
    """Return limits that hold the values with a margin."""
    scaled = np.asarray(values, dtype=float)
    scaled = np.log(scaled[scaled > 0]) if log else scaled
    finite = scaled[np.isfinite(scaled)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    ends = np.array([low, high]) + np.array([-1, 1]) * (share * (high - low) or 0.5)
    return np.exp(ends) if log else ends


def earlier_view(ax: Any) -> tuple[Any, Any]:
    """Return the x and y limits of what the axes, or any that share one of theirs, already show."""
    x, y = (
        any(each.has_data() for each in shared.get_siblings(ax))
        for shared in (ax.get_shared_x_axes(), ax.get_shared_y_axes())
    )
    return ax.get_xlim() if x else (), ax.get_ylim() if y else ()


def set_view(ax: Any, x: Any, y: Any, earlier: tuple[Any, Any]) -> None:
    """Set limits that hold the given ones and the earlier ones."""
    x, y = np.r_[x, earlier[0]], np.r_[y, earlier[1]]
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))


def band_style(colour: str, count: int) -> dict[str, Any]:
    """Return the style of one band among `count`."""
    return {"color": colour, "alpha": 0.18 if count < 4 else 0.11, "lw": 0}


def bounded(band: tuple[Array, Array, Array], view: Array, log: bool) -> list[Array]:
    """Return a band whose limits, even infinite ones, go no further than well out of view."""
    return [band[0], *np.clip(band[1:], *padded(view, log, 3.0))]


def _draw_band(ax: Any, curve: Curve, band: list[Array], colour: str, count: int, x: bool) -> None:
    """Shade a band along `x` or y. Where there is no estimate to draw, its edge stands out."""
    (ax.fill_between if x else ax.fill_betweenx)(*band, **band_style(colour, count))
    if not np.isfinite(curve.values).any() or np.isin(curve.values, [0, 1]).all():
        edge = band[2] if np.all(curve.values == 0) else band[1]
        style = {"color": colour, "lw": 1.4, "ls": "-.", **key(ax, "Confidence bound")}
        ax.plot(*((band[0], edge) if x else (edge, band[0])), **style)


def _times_shown(curve: Curve) -> Array:
    """Return times that the paper must hold: those of the data, or else those of the line."""
    times = [] if curve.lives is None else [curve.lives[:, 1:].ravel()]
    if curve.survivors is not None:  # a few very early withdrawals say nothing
        times.append(np.quantile(curve.survivors[0], [0.05, 1], method="lower"))
    if curve.data is not None and len(curve.data[0]):
        return np.concatenate([*times, curve.data[0]])
    if curve.by_time:  # its grid has a margin already
        return np.concatenate([*times, np.quantile(curve.grid, [0.07, 0.93])])
    bound = curve.band is not None and not np.isfinite(curve.values).any()
    return np.concatenate([*times, curve.band[1] if curve.band and bound else curve.values])


def _rug(ax: Any, survivors: tuple[Array, Array], view: Array, colour: str) -> None:
    """Mark survivors along the foot of the paper, in a row above those of the earlier groups."""
    time, counts = survivors
    row = sum(line.get_marker() == _SURVIVOR for line in ax.lines)
    height, place = np.full(len(time), _RUG * (row + 1)), ax.get_xaxis_transform()
    scaled, ends = map(ax.xaxis.get_transform().transform, (time, view))
    along = (scaled - ends[0]) / (ends[1] - ends[0])
    roomy = np.diff(along, append=np.inf) > 0.06
    count_labels(ax, time[roomy], height[roomy], counts[roomy], xycoords=place, color=colour)
    shown = np.unique(np.round(500 * along), return_index=True)[1]
    style = {"marker": _SURVIVOR, "ms": 5, "mew": 0.9, "color": colour, "transform": place}
    ax.plot(time[shown], height[shown], ls="none", **style, **key(ax, "Still working"))


def _mark_lives(ax: Any, lives: Array, view: Array, log: bool, colour: str) -> None:
    """Draw each B-life as a diamond, on a bar from limit to limit."""
    for share, *times in lives:
        estimate, *limits = np.clip(times, *padded(view, log, 3.0))
        ax.axhline(share, color="#999999", lw=0.7, ls=":", zorder=1)
        ax.plot(limits, [share] * 2, color=colour, lw=1.6, marker="|", ms=8, mew=1.4, zorder=4)
        style = {"marker": "D", "mfc": "white", "ms": 5.5, "mew": 1.3, "zorder": 5}
        ax.plot([estimate], [share], ls="none", color=colour, **style, **key(ax, "B-life"))


@np.errstate(all="ignore")
def _with_rug(paper: Paper, shares: Array, rows: int) -> Array:
    """Return the limits of the shares, lowered to make room for rows of survivors."""
    low, high = paper.quantile(-np.log1p(-shares))
    room = _RUG * (rows + 0.5) * bool(rows)
    lowered = -np.expm1(-paper.hazard(np.array([low - (high - low) * room / (1 - room)])))[0]
    return np.array([lowered if lowered > 1e-15 else shares[0], shares[1]])


def probability(
    ax: Any,
    curves: Sequence[Curve],
    paper: Paper,
    title: str,
    time: str,
    heading: str | None,
    shares: Array | None = None,
    notes: Sequence[str] = (),
) -> Any:
    """Draw quantiles against shares failed, between two `shares` or the first grid's ends."""
    from survfit.plots import ticks

    earlier, log = earlier_view(ax), paper.log_time
    if log:
        ticks.log_axis(ax, "x")
    ticks.probability_paper(ax, paper.quantile, paper.hazard)
    view = padded(np.concatenate([_times_shown(curve) for curve in curves]), log, 0.08)
    bands, rugs = (sum(getattr(c, k) is not None for c in curves) for k in ("band", "survivors"))
    for curve in curves:
        colour, marker = next_style(ax)
        line = (curve.grid, curve.values) if curve.by_time else (curve.values, curve.grid)
        style = {"ls": "--"} if curve.data is None else {"marker": marker, "markevery": []}
        ax.plot(*line, color=colour, lw=1.2, label=plain(curve.label, 45), **style)
        if curve.data is not None:
            points(ax, *curve.data, cells=250, color=colour, marker=marker)
        if curve.band is not None:
            band = list(curve.band) if curve.by_time else bounded(curve.band, view, log)
            _draw_band(ax, curve, band, colour, bands, curve.by_time)
        if curve.survivors is not None:
            _rug(ax, curve.survivors, view, colour)
        if curve.lives is not None:
            _mark_lives(ax, curve.lives, view, log, colour)
    shares = curves[0].grid[[0, -1]] if shares is None else shares
    set_view(ax, view, _with_rug(paper, shares, rugs), earlier)
    return finish(ax, title, time, "Failed", heading, notes=notes)


def survival_view(least: float) -> Array:
    """Return the limits of an axis of survival that goes down to `least`."""
    return padded([max(0.0, 1 - 1.25 * (1 - least)) if least < 1 else 0.0, 1.0], False, 0.03)


def survivor_ticks(ax: Any, time: Array, survival: Array, colour: str) -> None:
    """Mark on the steps where units were last seen working, unless that would bury the steps."""
    if 0 < len(time) <= _MOST_TICKS:
        style = {"marker": "|", "ms": 6, "mew": 0.9, **key(ax, "Still working")}
        ax.plot(time, survival, ls="none", color=colour, **style)


def _hazard_view(curves: Sequence[Curve], steps: list[Array], log: bool) -> Array:
    uppers = [np.median(c.band[2]) for c in curves if c.band is not None]
    if log:
        values = np.concatenate([*steps, *(c.values for c in curves)])
        return padded(values if values.any() else uppers, True)
    # A hazard may run to infinity at either end.
    usual = [np.quantile(np.nan_to_num(c.values, posinf=0), 0.9) for c in curves]
    top = np.concatenate([*steps, usual]).max()
    return np.array([0.0, 1.3 * min(max([top, *uppers]), 3 * top or np.inf) or 1.0])


def over_time(
    ax: Any,
    curves: Sequence[Curve],
    kind: str,
    log_time: bool,
    title: str,
    time: str,
    heading: str | None,
    notes: Sequence[str] = (),
) -> Any:
    """Draw the "survival" or the "hazard". The data are steps, each held until the next time."""
    from survfit.plots import ticks

    earlier, log = earlier_view(ax), log_time and kind == "hazard"
    if log_time:
        ticks.log_axis(ax, "x")
    if log:
        ticks.log_axis(ax, "y")
    steps = [c.data[1] for c in curves if c.data is not None]
    if kind == "survival":
        ticks.percent_axis(ax.yaxis)
        lines = [c.band[1] if c.band and c.values.min() == 1 else c.values for c in curves]
        view = survival_view(min(each.min(initial=1.0) for each in [*steps, *lines]))
    else:
        view = _hazard_view(curves, steps, log)
    bands = sum(curve.band is not None for curve in curves)
    for curve in curves:
        colour, _ = next_style(ax)
        style = {"ls": "--" if curve.data is None else "-", "label": plain(curve.label, 45)}
        ax.plot(curve.grid, curve.values, color=colour, lw=1.8, **style)
        if curve.band is not None:
            _draw_band(ax, curve, bounded(curve.band, view, log), colour, bands, True)
        if curve.data is None or not len(curve.data[0]):
            continue
        if curve.survivors is not None and kind == "survival":
            left = curve.survivors[0]
            level = curve.data[1][np.searchsorted(curve.data[0], left, "right") - 1]
            survivor_ticks(ax, left, level, colour)
        style = key(ax, "Observed" if kind == "survival" else "Observed hazard")
        ax.step(*thinned(ax, *curve.data, 1000), where="post", color=colour, lw=0.8, **style)
    set_view(ax, np.concatenate([c.grid[[0, -1]] for c in curves]), view, earlier)
    name = "Surviving" if kind == "survival" else f"Hazard, 1 / {time}"
    return finish(ax, title, time, name, heading, notes=notes)
