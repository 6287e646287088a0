"""Compute one predicted quantity of a fitted regression, a chunk of rows at a time."""

from dataclasses import replace

import numpy as np

from survfit.estimators.fitted import Fitted
from survfit.estimators.grid import Grid
from survfit.exceptions import DataError, warn
from survfit.intervals import Limits, Request, Target, find_limits, quantities
from survfit.intervals.prediction import future_life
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
    for first in range(0, count, step):
        part = slice(first, first + step)
        target = _target(fitted, kind, grid, part)
        values[part] = target.reported(target.value(estimate.theta))
        if request is not None:
            if kind == "life":
                found = future_life(estimate, target, request)
            else:
                found = find_limits(estimate, target, request)
            lower[part], upper[part] = found.lower, found.upper
            limits = replace(found, lower=lower, upper=upper)
    if np.isnan(values).any():
        raise DataError(
            f"The {kind} can't be computed for {np.isnan(values).sum():,} rows, whose covariates, "
            "times or ages lie too far outside the data."
        )
    if kind == "mean" and np.isinf(values).any():
        warn(f"The fitted {fitted.family.label} tail is so long that the mean is infinite.")
        lower[np.isinf(values)] = 0.0
    return values, limits
