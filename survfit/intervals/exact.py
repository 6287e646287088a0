"""The exact interval of the exponential under failure censoring (Epstein and Sobel, 1953).

With r failures, r times the estimated mean over the true mean has a gamma law of shape r. Every
quantity is a monotone function of the mean, so its limits are those of the mean, carried over.
"""

import numpy as np
from scipy import special

from survfit.intervals.estimate import Estimate
from survfit.intervals.request import Limits, Request
from survfit.intervals.target import Target


def exact(estimate: Estimate, target: Target, request: Request) -> Limits:
    """Return the chi-square limits."""
    fit = estimate.fit
    r, unit = fit.n_events, fit.likelihood.x[0, 0]
    points = special.gammainccinv(r, request.tail), special.gammaincinv(r, request.tail)
    ends = [target.value(fit.theta + np.log(r / point) / unit) for point in points]
    lower, upper = np.minimum(*ends), np.maximum(*ends)
    if target.null is None:
        return Limits(lower, upper, "exact")
    per_log_mean = target.loading[:, 0, 0] / unit  # only a coefficient has a null
    pivot = r * np.exp((target.value(fit.theta) - target.null) / per_log_mean)
    tails = special.gammaincc(r, pivot), special.gammainc(r, pivot)
    return Limits(lower, upper, "exact", "", *np.where(per_log_mean > 0, tails, tails[::-1]))
