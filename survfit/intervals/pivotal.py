"""Intervals from the simulated pivots of a location-scale model under failure censoring.

(estimated b - b) / estimated sigma, and estimated sigma / sigma, have a law that is free of the
parameters. Each simulated pair is solved for the (b, sigma) that would have given the observed
estimates. Quantiles over those are exact limits for a coefficient, sigma, a quantile of life or a
survival probability, and approximate ones for a mean, a hazard or anything given an age.
"""

import numpy as np

from survfit.intervals.draws import limits_from_draws
from survfit.intervals.estimate import Estimate
from survfit.intervals.request import Limits, Request
from survfit.intervals.target import Target
from survfit.likelihood.batch import refit_simulated, report_lost


def pivotal(estimate: Estimate, target: Target, request: Request) -> Limits:
    """Return the limits from `request.n_resamples` refits."""
    fit = estimate.fit
    thetas, converged = refit_simulated(fit, fit.theta, request.n_resamples, **request.simulation)
    note = report_lost(converged, "are left out")
    errors = thetas[converged] - fit.theta
    if fit.family.has_sigma:
        errors[:, :-1] *= np.exp(-errors[:, -1:])
    solved = (fit.theta - errors)[:, None]
    return limits_from_draws(
        lambda part: part.value(solved), len(solved), target, request, "pivotal", note
    )
