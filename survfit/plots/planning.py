"""Plots for planning a test: its scheme or stresses, its precision, its OC curve and its power."""

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from survfit.censoring import Scheme
from survfit.censoring.responses.columns import as_numbers
from survfit.exceptions import DataError
from survfit.plots.canvas import COLOURS, GREY, axes, finish, next_style, percent, plain, points
from survfit.plots.curves import earlier_view, padded, set_view
from survfit.utils.keywords import checked_keywords
from survfit.utils.options import plural

# A scheme with more failures than this is drawn without a mark for each.
_MOST_MARKED = 30
_NOTE: dict[str, Any] = {"textcoords": "offset points", "size": "small"}


@checked_keywords
def oc_curve(plan: Any, *, label: str | None = None, ax: Any = None) -> Any:
    """Draw a sampling plan's chance of accepting a lot, with the two risks that were asked for.

    Parameters
    ----------
    plan : SamplingPlan
        From `sampling_plan`.
    label : str, optional
        For the legend; by default the plan's size.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import survfit as sf
    >>> plan = sf.sampling_plan(0.00284, 0.0311, withdrawals={4: 0.58}, method="asymptotic")
    >>> sf.plots.oc_curve(plan).get_ylabel()
    'Chance of accepting the lot'
    """
    if not hasattr(plan, "oc"):
        raise DataError(f"oc_curve takes what sampling_plan returns; got {type(plan).__name__}.")
    ax = axes(ax)
    from survfit.plots import ticks

    shares = min(2 * plan.bad, (1 + plan.bad) / 2) * np.linspace(0, 1, 201)[1:] ** 2
    colour, _ = next_style(ax)
    label = f"{plan.n:,} units, {plan.scheme.m:,} failures" if label is None else label
    ax.plot(shares, plan.oc(shares), color=colour, lw=1.6, label=plain(label))
    asked = [
        (plan.good, 1 - plan.producer_risk, f"Producer's risk {percent(plan.producer_risk)}"),
        (plan.bad, plan.consumer_risk, f"Consumer's risk {percent(plan.consumer_risk)}"),
    ]
    for share, chance, text in asked:
        ax.plot(share, chance, "o", color=GREY, mfc="white", zorder=3)
        if (share, chance) not in [getattr(each, "xy", None) for each in ax.texts]:
            ax.annotate(text, (share, chance), (7, 3), textcoords="offset points", size="small")
    ax.set_ylim(0, 1.04)
    ticks.percent_axis(ax.xaxis)
    ticks.percent_axis(ax.yaxis)
    x = "Share of the lot that fails before the limit"
    return finish(ax, "Operating characteristic", x, "Chance of accepting the lot")


def _removals(each: Scheme) -> str:
    """Name a scheme by its withdrawals before the last failure."""
    early = [f"{count:,} at failure {i}" for i, count in enumerate(each.removals[:-1], 1) if count]
    return "withdraw " + ", ".join(early) if early else "no early withdrawals"


@checked_keywords
def frontier(table: Any, *, ax: Any = None) -> Any:
    """Draw the precision of censoring schemes against their expected duration.

    Parameters
    ----------
    table : DataFrame
        From `scheme_frontier` or `compare_schemes`. A line joins the schemes that no other beats.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import survfit as sf
    >>> table = sf.scheme_frontier(n=10, m=5, shape=2, scale=1000)
    >>> sf.plots.frontier(table).get_xlabel()
    'Expected duration'
    """
    if not {"duration", "efficiency", "scheme"} <= set(getattr(table, "columns", ())):
        raise DataError(
            "frontier takes the frame from scheme_frontier or compare_schemes, with the columns "
            "duration, efficiency and scheme."
        )
    table = table.sort_values(["duration", "efficiency"], ascending=[True, False])
    duration, efficiency = table[["duration", "efficiency"]].to_numpy(dtype=float).T
    if not (len(table) and np.isfinite(duration).all()):
        raise DataError("frontier needs at least one scheme, and a finite duration for each.")
    ax = axes(ax)
    from survfit.plots import ticks

    best, colour = efficiency == np.maximum.accumulate(efficiency), COLOURS[0]
    ax.step(duration[best], efficiency[best], where="post", color=colour, lw=1)
    points(ax, duration, efficiency, cells=300, color=colour, marker="o")
    ends = {0: ("Quickest", 1), int(np.argmax(efficiency)): ("Most precise", 2)}
    for i, (name, style) in ends.items():
        label = plain(f"{name}: {_removals(table['scheme'].iloc[i])}", 60)
        marker = "s" if style == 1 else "D"
        ax.plot(duration[i], efficiency[i], marker, color=COLOURS[style], zorder=4, label=label)
    ticks.percent_axis(ax.yaxis)
    criterion = table.attrs.get("criterion")
    y = f"Efficiency ({criterion})" if criterion else "Efficiency"
    return finish(ax, "Precision against duration", "Expected duration", y)


@checked_keywords
def power_curve(effects: Any, powers: Any, *, xlabel: str = "Effect", ax: Any = None) -> Any:
    """Draw the power of one or more tests against the size of an effect, or of the sample.

    Parameters
    ----------
    effects : array-like
    powers : list or dict of lists
        What a test's `power` returned at each effect, or plain numbers; or a dict of such lists
        by label. Simulated powers get bars of two standard errors.
    xlabel : str
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import survfit as sf
    >>> test, scheme = sf.PrecedenceTest(alternative="less"), sf.Scheme.type2(10, 3)
    >>> ratios = [1, 2, 4, 8]
    >>> powers = [test.power(10, scheme, hazard_ratio=each) for each in ratios]
    >>> sf.plots.power_curve(ratios, powers, xlabel="Hazard ratio").get_ylabel()
    'Power'
    """
    x = as_numbers(effects, "effects")
    curves = dict(powers) if isinstance(powers, Mapping) else {None: powers}
    if not all(isinstance(each, Sized) and len(each) == len(x) > 0 for each in curves.values()):
        raise DataError(f"powers must have one value for each of the {len(x):,} effects.")
    ax, order = axes(ax), np.argsort(x)
    from survfit.plots import ticks

    for label, results in curves.items():
        power = as_numbers([getattr(each, "power", each) for each in results], "powers")[order]
        if not ((power >= 0) & (power <= 1)).all():
            raise DataError("powers must lie between 0 and 1.")
        se = np.array([getattr(each, "se", None) or 0.0 for each in results])[order]
        colour, marker = next_style(ax)
        name = {} if label is None else {"label": plain(label, 45)}
        ax.plot(x[order], power, color=colour, marker=marker, ms=4, lw=1.4, **name)
        ax.vlines(x[order], power - 2 * se, power + 2 * se, color=colour, lw=1)
    ax.set_ylim(0, 1.02)
    ticks.percent_axis(ax.yaxis)
    return finish(ax, "Power curve", xlabel, "Power")


@checked_keywords
def scheme(scheme: Any, *, ax: Any = None) -> Any:
    """Draw a censoring scheme: the units on test, and those withdrawn at each failure.

    Parameters
    ----------
    scheme : Scheme
        Or its removals, or a result that has a ``scheme``, such as a sampling plan.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import survfit as sf
    >>> sf.plots.scheme(sf.Scheme([0, 0, 3, 0, 3, 0, 0, 5])).get_title("left")
    'Censoring scheme: 19 units, 8 failures'
    """
    given = getattr(scheme, "scheme", scheme)
    plan = given if isinstance(given, Scheme) else Scheme(given)
    ax = axes(ax, 3.6)
    earlier = earlier_view(ax)
    from survfit.plots import ticks

    risk, removed, failure = plan.at_risk, np.array(plan.removals), np.arange(1, plan.m + 1)
    some = np.flatnonzero(removed)
    # Of a long scheme, only as many steps are drawn as can be seen.
    step, most = 1 + plan.m // 1000, some[np.argsort(-removed[some], kind="stable")[:1000]]
    drawn = np.union1d(
        np.r_[0 : plan.m : step, plan.m - 1], np.r_[most, most[most < plan.m - 1] + 1]
    )
    ax.stairs(risk[drawn], np.r_[0, failure[drawn]], fill=True, color=COLOURS[0], alpha=0.15, lw=0)
    ax.stairs(risk[drawn], np.r_[0, failure[drawn]], color=COLOURS[0], lw=1.2, baseline=None)
    if plan.m <= _MOST_MARKED:
        ax.plot(failure, risk - 0.5, "x", color="black", ms=5, zorder=4, label="Failure")
    if len(some):
        top, width = risk[most] - 1, 4 if plan.m <= _MOST_MARKED else 2
        bars = failure[most], top - removed[most], top
        ax.vlines(*bars, color=COLOURS[1], lw=width, zorder=3, label="Withdrawn")
    for i in some if len(some) <= 12 and np.diff(some).min(initial=plan.m) > plan.m / 20 else ():
        place, style = (i + 1, risk[i] - 1 - removed[i] / 2), {"va": "center", "size": "small"}
        ax.annotate(f"{removed[i]:,}", place, (5, 0), textcoords="offset points", **style)
    set_view(ax, (0, 1.12 * plan.m), (0, 1.08 * plan.n), earlier)
    ticks.whole_axis(ax.xaxis)
    ticks.whole_axis(ax.yaxis)
    title = f"Censoring scheme: {plan.n:,} units, {plan.m:,} failure{plural(plan.m)}"
    return finish(ax, title, "Failure number", "Units on test")


@checked_keywords
def accelerated_plan(plan: Any, *, ax: Any = None) -> Any:
    """Draw an accelerated plan: life against stress, the levels, and the precision at use.

    Parameters
    ----------
    plan : AcceleratedPlan
        From `survfit.accelerated_plan`.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import survfit as sf
    >>> plan = sf.accelerated_plan(100, 2000, 40, 110, slope=0.7, shape=2, failing_at_use=1e-4)
    >>> sf.plots.accelerated_plan(plan).get_title("left")
    'Accelerated test: the three-level compromise, 100 units'
    """
    if not hasattr(plan, "stresses"):
        raise DataError(f"This draws what sf.accelerated_plan returns; got {type(plan).__name__}.")
    ax, values = axes(ax), plan.values
    earlier = earlier_view(ax)
    from survfit.plots import ticks

    ticks.log_axis(ax, "y")
    if values.relation == "inverse_power":
        ticks.log_axis(ax, "x")
    grid = np.linspace(min(values.use, plan.stresses[0]), values.high, 101)
    for p, style in {0.5: ":", values.p: "-"}.items():
        ax.plot(grid, plan.life(grid, p), style, color=COLOURS[0], label=f"{percent(p)} failed")
    ax.axhline(values.duration, color=GREY, ls="--", lw=1, label="End of the test")
    life = plan.life(values.use)[0]
    limits = life * min(plan.precision, 1e6) ** np.array([-1.0, 1.0])
    ax.plot([values.use] * 2, limits, "_-", color=COLOURS[2], lw=2, ms=9)
    ax.annotate("95% limits\nat use", (values.use, limits[0]), (6, -16), **_NOTE)
    first = min(plan.life(values.high, min(values.p, 0.02))[0], values.duration / 2)
    ax.vlines(plan.stresses, first, values.duration, color=COLOURS[1], lw=4, alpha=0.7)
    for stress, units, failures in zip(plan.stresses, plan.units, plan.failures, strict=True):
        text = f"{stress:.4g}: {units:,} units, {failures:,.1f} fail"
        label = ax.annotate(text, (stress, values.duration), (0, 5), ha="center", **_NOTE)
        label.set(rotation=90, bbox={"color": "white", "alpha": 0.85, "pad": 1})
    top = first * (values.duration / first) ** 1.9  # room for the labels
    shown = np.r_[first, top, limits, plan.life(values.use, 0.5)]
    set_view(ax, padded(grid, values.relation == "inverse_power"), padded(shown, True), earlier)
    x = "Temperature, °C" if values.relation == "arrhenius" else "Stress"
    title = f"Accelerated test: {plan.kind}, {plan.n:,} units"
    return finish(ax, title, x, "Life under the planning values", corner="lower left")
