"""Compute one predicted quantity of a fit, a chunk of rows at a time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from survfit.estimators.grid import Grid
from survfit.exceptions import DataError, warn
from survfit.formula.table import Table
from survfit.inference.base import Inference
from survfit.inference.options import IntervalOptions, Limits, join_notes
from survfit.inference.predictions import estimand_of
from survfit.likelihood.distribution import Distributions
from survfit.likelihood.fit import Fit
from survfit.utils.arrays import slices
from survfit.utils.parallel import generator
from survfit.utils.types import Array

# Numbers in the largest temporary array of one chunk.
_CELLS = 2**22


@np.errstate(all="ignore")
def predict_quantity(
    fit: Fit,
    inference: Inference,
    kind: str,
    grid: Grid,
    request: IntervalOptions | None,
    distributions: Callable[[Fit, Table], Distributions],
) -> tuple[Array, Limits | None]:
    """Return the estimates for the grid's usable rows, and their limits if there is a request."""
    count = len(grid.usable)
    plain = kind != "mean" or (not grid.columns and fit.model.location)
    # A restricted mean bounds its own memory, except under a method that draws many thetas.
    plain |= "until" in grid.columns and (request is None or request.method in ("auto", "wald"))
    per_row = len(fit.designs) * max(3, len(fit.theta)) if plain else 4000
    step = max(1, _CELLS // per_row)
    if request is not None and count > step:  # every chunk sees the same simulated samples
        request = replace(request, random_state=int(generator(request.seed).integers(2**63)))
    values, lower, upper = np.empty((3, count))
    limits = None if request is None else Limits(lower, upper, request.method)
    notes, endless = [], False
    for part in slices(count, step):
        source, given = grid.source[part], grid.given(part)
        whole = source[0] == 0 and source[-1] == len(grid.table) - 1  # the sources are in order
        table = grid.table if whole else grid.table.take(np.arange(source[0], source[-1] + 1))
        rows = distributions(fit, table).take(source - source[0])
        estimand = estimand_of(kind, rows, given)
        psi = inference.estimates(estimand, fit.estimate)
        values[part] = estimand.reported(psi)
        endless |= kind == "mean" and "until" not in given and bool(np.isposinf(psi).any())
        if request is not None:
            if inference.fit.model is not fit.model:  # a wrapper at its neutral setting
                rows = distributions(inference.fit, table).take(source - source[0])
            found = inference.prediction_limits(kind, rows, given, request)
            lower[part], upper[part] = found.lower, found.upper
            notes.append(found.note)
            limits = Limits(lower, upper, found.method, join_notes(*notes, inference.unused(table)))
    if np.isnan(values).any():
        raise DataError(
            f"The {kind} can't be computed for {np.isnan(values).sum():,} rows, whose covariates, "
            "times or ages lie too far outside the data."
        )
    if endless:
        warn(
            f"Under this {fit.model.label} fit, lives are so long or so many units never fail that "
            "the mean is infinite. The mean within a time, predict_mean(until=), is finite."
        )
    return values, limits


def frozen(rows: Distributions, theta: Array, grid: Grid) -> Any:
    """Return a scipy distribution with arrays for parameters, or plain numbers for a single row."""
    columns = [grid.expand(values[grid.source]) for values in rows.eta(theta)]
    return rows.distribution.frozen([each[0] if len(each) == 1 else each for each in columns])
