"""Compute one predicted quantity of a fitted regression, a chunk of rows at a time."""

from dataclasses import replace

import numpy as np

from survfit.estimators.fitted import Fitted
from survfit.estimators.grid import Grid
from survfit.exceptions import DataError, warn
from survfit.intervals import Limits, Request, Target, find_limits, quantities
from survfit.intervals.prediction import future_life
from survfit.intervals.request import join_notes
from survfit.utils.parallel import generator
from survfit.utils.types import Array

# Numbers in the largest temporary array of one chunk.
_CELLS = 2**22


def _target(fitted: Fitted, kind: str, grid: Grid, part: slice) -> Target:
    family, source = fitted.family, grid.source[part]
    first, last = source[0], source[-1]  # the sources are in order
    whole = first == 0 and last == len(grid.table) - 1
    loading, offset = fitted.loading(
        grid.table if whole else grid.table.take(np.arange(first, last + 1))
    )
    loading, offset = loading[source - first], offset[source - first]
    given = grid.given(part)
    age = family.to_y(given["age"]) if "age" in given else None
    if age is not None and np.isneginf(age).all():
        age = None
    if kind == "mean":
        return quantities.mean(family, loading, offset, age)
    if kind in ("quantile", "life"):
        return quantities.quantile(family, loading, offset, given.get("p", 0 * offset + 0.5), age)
    make = quantities.survival if kind == "survival" else quantities.hazard
    return make(family, loading, offset, family.to_y(given["t"]), age)


def _limits(
    fitted: Fitted, kind: str, target: Target, given: dict[str, Array], request: Request
) -> Limits:
    estimate, family = fitted.estimate, fitted.family
    if kind == "life":
        return future_life(estimate, target, request)
    found = find_limits(estimate, target, request)
    if kind == "hazard" and family.log_time and family.size > 1:
        # At time 0 the hazard is 0 or infinite, and the data may allow both.
        rows = np.flatnonzero((given["t"] == 0) & (given.get("age", 0) == 0))
        initial = quantities.initial_hazard(family, target.loading[rows])
        if len(rows) and np.isfinite(initial.value(estimate.theta)).all():
            at_zero = find_limits(estimate, initial, request)
            found.lower[rows], found.upper[rows] = at_zero.lower, at_zero.upper
    return found


@np.errstate(all="ignore")
def predict_quantity(
    fitted: Fitted, kind: str, grid: Grid, request: Request | None
) -> tuple[Array, Limits | None]:
    """Return the estimates for the grid's usable rows, and their limits if there is a request."""
    estimate, count = fitted.estimate, len(grid.usable)
    per_row = 4000 if kind == "mean" and "age" in grid.columns else 3 * len(estimate.theta)
    step = max(1, _CELLS // per_row)
    if request is not None and count > step:  # every chunk sees the same simulated samples
        request = replace(request, random_state=int(generator(request.seed).integers(2**63)))
    values, lower, upper = np.empty((3, count))
    limits = None if request is None else Limits(lower, upper, request.method)
    notes, endless = [], False
    for first in range(0, count, step):
        part = slice(first, first + step)
        target = _target(fitted, kind, grid, part)
        psi = target.value(estimate.theta)
        values[part], no_mean = target.reported(psi), np.isposinf(psi) & (kind == "mean")
        endless |= bool(no_mean.any())
        if request is not None:
            found = _limits(fitted, kind, target, grid.given(part), request)
            lower[part] = np.where(no_mean, target.edges()[0], found.lower)
            upper[part] = found.upper
            notes.append(found.note)
            limits = Limits(lower, upper, found.method, join_notes(*notes))
    if np.isnan(values).any():
        raise DataError(
            f"The {kind} can't be computed for {np.isnan(values).sum():,} rows, whose covariates, "
            "times or ages lie too far outside the data."
        )
    if endless:
        warn(f"The fitted {fitted.family.label} tail is so long that the mean is infinite.")
    return values, limits
