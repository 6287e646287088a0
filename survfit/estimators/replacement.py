"""The table and the plot of the best age of replacement, for anything that predicts a life."""

from typing import Any

import numpy as np
import pandas as pd

from survfit.diagnostics.scene import describe_row, one_row
from survfit.estimators.base import noting_outside
from survfit.estimators.grid import Grid
from survfit.exceptions import DataError, held_warnings, warn
from survfit.inference.options import IntervalOptions, join_notes
from survfit.inference.replacement import Replacement
from survfit.models.location_scale.exact import unbounded
from survfit.plots import decisions
from survfit.plots.canvas import MOST_GROUPS, axes, percent
from survfit.utils.options import plural

#: Rows in one call, each of which takes some dozens of integrals.
MAX_POLICIES = 10_000
_MAY_NOT_PAY = "An infinite upper limit means that the data don't rule out running to failure."


def _policy(model: Any, X: Any, cost_ratio: Any, method: str) -> tuple[Grid, Replacement]:
    if cost_ratio is None:
        raise DataError(
            "Give cost_ratio, the whole cost of a failure over that of a planned change, as in "
            "cost_ratio=8."
        )
    grid = model._grid(X, {"cost_ratio": cost_ratio}, None)
    ratio = grid.given()["cost_ratio"]
    if (bad := ~((ratio > 1) & np.isfinite(ratio))).any():
        raise DataError(
            "cost_ratio is the cost of a failure over that of a planned change, and must be finite "
            f"and above 1, or replacing early never pays; got {ratio[bad][0]:g}."
        )
    if not len(ratio):
        raise DataError("X is empty, or every row of it lacks a covariate.")
    if len(ratio) > MAX_POLICIES:
        raise DataError(f"{len(ratio):,} ages are asked for, and the limit is {MAX_POLICIES:,}.")
    inference, theta = model._uncertainty(method)
    if np.isinf(unbounded(theta)).any():
        raise DataError(
            "A replacement age needs a finite estimate of life, and a Weibayes fit has no failures."
        )
    return grid, Replacement(model._laws(grid.table).take(grid.source), ratio, inference, theta)


@np.errstate(all="ignore")
def replacement_table(
    model: Any, X: Any, cost_ratio: Any, level: float | None, request: IntervalOptions
) -> pd.DataFrame:
    """Return the result of `replacement_age`."""
    grid, policy = _policy(model, X, cost_ratio, request.method)
    (best, last), limits, notes = policy.best(), None, []
    if never := int(np.isinf(best).sum()):
        where = f" in {never:,} row{plural(never)}" if len(best) > 1 else ""
        notes.append(
            f"By this fit, replacing a working unit never pays{where}: the hazard doesn't rise, or "
            "not enough for the cost_ratio. So the age is infinite: run units to failure."
        )
        warn(notes[0])
    if level is not None:
        limits = noting_outside(policy.limits(last, request), np.exp(best), request)
        if (np.isinf(limits.upper) & np.isfinite(best)).any() and request.alternative != "greater":
            notes.append(_MAY_NOT_PAY)
    frame = grid.report(np.exp(best), limits, request)
    for name, values in policy.costs(best).items():
        frame[name] = grid.expand(values)
    frame.attrs["note"] = join_notes(*notes, frame.attrs.get("note", ""))
    return frame


@np.errstate(all="ignore")
def draw_replacement(
    model: Any, X: Any, cost_ratio: Any, level: float | None, request: IntervalOptions, ax: Any
) -> Any:
    """Draw the plot of `plot_replacement`."""
    grid, policy = _policy(model, X, cost_ratio, request.method)
    if policy.count > MOST_GROUPS:
        raise DataError(f"That is {policy.count:,} lines, and a plot can tell {MOST_GROUPS} apart.")
    with held_warnings():  # the legend says where replacing never pays
        table = replacement_table(model, X, cost_ratio, level, request).iloc[grid.usable]
    ages = policy.plotted_ages(table["estimate"].to_numpy())
    lines, (time, covariates) = [], model._axis()
    names = [name for name in covariates if name in grid.table] if len(grid.table) > 1 else []
    for i, (_, row) in enumerate(table.iterrows()):
        words = [describe_row(one_row(grid.table, grid.source[i], names), names)] if names else []
        label = ", ".join([*words, f"cost ratio {row['cost_ratio']:g}"])
        costs = policy.cost_rates(np.full(len(ages) + 1, i), np.log(np.r_[ages, np.inf]))
        lines.append(decisions.Policy(label, ages, costs[:-1], costs[-1], row))
    kind = "credible limits" if policy.inference.credible else "limits"
    limits = "" if level is None else f"{percent(level)} {kind}"
    return decisions.replacement(axes(ax), lines, limits, time)
