"""Plots over the parameters: a profile likelihood, a posterior, and confidence regions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from survfit.exceptions import DataError
from survfit.plots.canvas import COLOURS, GREY, axes, finish, next_style, number, percent
from survfit.plots.curves import band_style, earlier_view, padded, set_view
from survfit.utils.keywords import checked_keywords
from survfit.utils.types import Array


def _scale(ax: Any, which: str, values: Array, positive: bool) -> bool:
    """Use a log scale for a positive parameter that ranges widely, and say whether it is one."""
    from survfit.plots import ticks

    if positive and values.max() > 10 * values.min():
        ticks.log_axis(ax, which)
    return bool(getattr(ax, f"get_{which}scale")() == "log")


def profile(
    ax: Any, values: Array, deviance: Array, level: float, name: str, positive: bool
) -> Any:
    """Draw twice the drop in log-likelihood, the cutoff for a level, and where they cross."""
    cutoff, least = special.chdtri(1, 1 - level), np.nanargmin(deviance)
    _scale(ax, "x", values, positive)
    colour, _ = next_style(ax)
    ax.axhline(cutoff, color=GREY, lw=0.9, ls="--")
    ends = []
    for side in (slice(least, None, -1), slice(least, None)):
        past = np.flatnonzero(deviance[side] >= cutoff)
        if len(past):
            pair = slice(past[0] - 1, past[0] + 1)
            ends.append(
                np.interp(np.sqrt(cutoff), np.sqrt(deviance[side][pair]), values[side][pair])
            )
    # Enough digits to tell the limits from the estimate.
    digits = 3 + int(np.clip(np.log10(abs(values[least]) / np.ptp(values) + 1e-9), 0, 9))
    estimate, *limits = (f"{value:.{digits}g}" for value in [values[least], *sorted(ends)])
    ax.plot(values, deviance, color=colour, lw=1.6, label=f"Estimate {estimate}")
    text = " to ".join(limits) if len(ends) == 2 else ", ".join([*limits, "beyond the plot"])
    ax.vlines(ends, 0, cutoff, color=colour, lw=1, ls=":", label=f"{percent(level)} limits {text}")
    ax.set_ylim(0, 2.4 * cutoff)
    y = "Twice the drop in log-likelihood"
    return finish(ax, "Profile likelihood", name, y, corner="upper center")


def posterior(
    ax: Any,
    values: Array,
    densities: dict[str, Array],
    marks: Sequence[float],
    level: float,
    name: str,
    log: bool,
) -> Any:
    """Draw the "Posterior" density with its median and limits, and the "Prior" if it isn't flat."""
    _scale(ax, "x", values, log)
    (colour, _), density, (median, *limits) = next_style(ax), densities["Posterior"], marks
    digits = 3 + int(np.clip(np.log10(abs(median) / np.ptp(limits) + 1e-9), 0, 9))
    texts = [number(each, digits) for each in marks]
    ax.plot(values, density, color=colour, lw=1.8, label=f"Posterior, median {texts[0]}")
    between = np.r_[limits[0], values[(values > limits[0]) & (values < limits[1])], limits[1]]
    label = f"{percent(level)} credible limits {texts[1]} to {texts[2]}"
    ax.fill_between(
        between, np.interp(between, values, density), label=label, **band_style(colour, 1)
    )
    if "Prior" in densities:
        ax.plot(values, densities["Prior"], color=GREY, lw=1.3, ls="--", label="Prior")
    ax.set_ylim(0, 1.35 * max(density.max(), np.quantile(densities.get("Prior", 0.0), 0.98)))
    title = "Prior and posterior" if "Prior" in densities else "Posterior, from a flat prior"
    return finish(ax, title, name, "Density, per tenfold" if log else "Density")


def contours(
    ax: Any,
    mesh: Array,
    deviance: Array,
    estimate: Array,
    levels: Sequence[float],
    names: Sequence[str],
    positive: Sequence[bool],
) -> Any:
    """Draw likelihood ratio regions, from the deviance on a mesh of shape (2, rows, columns)."""
    earlier, cutoffs = earlier_view(ax), special.chdtri(2, 1 - np.array(levels))
    inside = mesh[:, deviance <= cutoffs.max()]
    logs = [_scale(ax, *each) for each in zip("xy", inside, positive, strict=True)]
    colour = COLOURS[sum(line.get_marker() == "+" for line in ax.lines) % len(COLOURS)]
    dashes = (["-", "--", ":", "-."] * len(levels))[: len(levels)][::-1]
    root, heights = np.ma.masked_invalid(np.sqrt(deviance)), np.sqrt(cutoffs)
    ax.contourf(*mesh, root, [-1, heights[-1]], colors=colour, alpha=0.08)
    ax.contour(*mesh, root, heights, colors=colour, linestyles=dashes, linewidths=1.3)
    if not earlier[0]:
        for level, dash in zip(levels, dashes, strict=True):
            ax.plot([], [], color=colour, ls=dash, lw=1.3, label=percent(level))
    ax.plot(*estimate, marker="+", ms=9, color=colour)
    set_view(ax, padded(inside[0], logs[0], 0.12), padded(inside[1], logs[1], 0.12), earlier)
    return finish(ax, "Likelihood ratio confidence regions", *names)


@checked_keywords
def joint_region(region: Any, *, ax: Any = None) -> Any:
    """Draw the exact confidence region of a joint Weibull fit.

    The region bounds the shape and the sum of the two rates, so those are the axes.

    Parameters
    ----------
    region : JointRegion
        From `JointWeibull.confidence_region`.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import survfit as sf
    >>> model = sf.JointWeibull("JointProgressive(hours, plane, removed, n=24) ~ 1")
    >>> model = model.fit(sf.datasets.load("aircraft_joint"))
    >>> sf.plots.joint_region(model.confidence_region(0.9)).get_xlabel()
    'shape'
    """
    if not hasattr(region, "rate_sum_limits"):
        raise DataError(
            "joint_region takes what JointWeibull's confidence_region() returns; got "
            f"{type(region).__name__}."
        )
    ax = axes(ax)
    from survfit.plots import ticks

    shapes = np.linspace(region.shape_limits[0], region.shape_limits[1], 100)
    lower, upper = region.rate_sum_limits(shapes)
    ticks.log_axis(ax, "y")
    colour, _ = next_style(ax)
    style = {"facecolor": colour + "30", "edgecolor": colour, "label": percent(region.level)}
    ax.fill_between(shapes, lower, upper, **style)
    return finish(ax, "Exact joint confidence region", "shape", "rate_1 + rate_2")
