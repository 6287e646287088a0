"""Prediction intervals for a future unit's life, calibrated by simulation.

The fitted cdf at a future life is not uniform, because the fit has error. Its law is simulated,
and its quantiles replace the nominal ones (Beran, 1990; Lawless and Fredette, 2005). That is exact
where the model has pivots.
"""

import numpy as np

from survfit.intervals.estimate import Estimate
from survfit.intervals.request import Limits, Request, join_notes
from survfit.intervals.roots import monotone_root
from survfit.intervals.target import Target
from survfit.likelihood import Fit
from survfit.likelihood.batch import refit_simulated, report_lost
from survfit.utils.types import Array

_CELLS = 2**20
_LEFT_OPEN = "Some limits are left open: the fit is too uncertain to bound a life at this level."


def _calibrated(fit: Fit, thetas: Array, median: Target, tail: float, upper: bool) -> Array:
    """Return one side's limit for each row, on the time scale."""
    family = fit.family
    offset = median.args[0]
    age = np.full(len(median), -np.inf) if median.additive else median.args[1] - offset
    true, refits = median.predictors(fit.theta), median.predictors(thetas[:, None])

    def spent(at: Array, y: Array) -> Array:
        return family.cumulative_hazard(y - at[0], at[1:])

    def limit(at: Array, already: Array, log_hazard: Array) -> Array:
        return at[0] + family.quantile(np.exp(log_hazard) + already, at[1:])

    true_spent, refit_spent = spent(true, age), spent(refits, age)

    def excess(log_hazard: Array, rows: Array) -> Array:
        y = limit(refits[..., rows], refit_spent[:, rows], log_hazard)
        beyond = spent(true[:, rows], y) - true_spent[rows]
        # The future unit is integrated out, so only the fits carry simulation error.
        return (np.exp(-beyond) if upper else -np.expm1(-beyond)).mean(axis=0) - tail

    rows = np.arange(len(median))
    start = np.full(len(rows), np.log(-np.log(tail) if upper else -np.log1p(-tail)))
    root = monotone_root(excess, start, rows, 1e-7, xmin=-700, xmax=700, maxiter=40)
    found = np.where(np.isnan(root), np.inf if upper else age, limit(true, true_spent, root))
    return family.to_time(found + offset)


def future_life(estimate: Estimate, median: Target, request: Request) -> Limits:
    """Return limits on the time scale, given the target for each row's median."""
    fit = estimate.fit
    thetas, converged = refit_simulated(fit, fit.theta, request.n_resamples, **request.simulation)
    note, thetas = report_lost(converged, "are left out"), thetas[converged]
    step = max(1, _CELLS // len(thetas))
    parts = [median.take(slice(first, first + step)) for first in range(0, len(median), step)]
    ends, edges = [], median.edges()
    for upper, open_side in ((False, "less"), (True, "greater")):
        if request.alternative == open_side:
            ends.append(edges[upper])
        else:
            found = [_calibrated(fit, thetas, part, request.tail, upper) for part in parts]
            ends.append(np.concatenate(found))
            if np.isinf(ends[-1]).any():
                note = join_notes(note, _LEFT_OPEN)
    return Limits(ends[0], ends[1], "calibrated", note)
