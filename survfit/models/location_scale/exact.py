"""The exact interval of an exponential life, or of a Weibull life of known shape.

With r failures, r times the estimated mean of T^shape over the true one has a gamma law of shape r.
Every quantity is a monotone function of that mean, so its limits are carried over. If the test
didn't stop at a failure, the lower limit of life allows for one more, as for a Poisson count. With
no failures, the fit given here is the one that a single failure would have.

References
----------
Epstein and Sobel (1953), Journal of the American Statistical Association 48, 486-502.
Nelson (1985), Journal of Quality Technology 17, 140-146.
"""

from typing import Any, cast

import numpy as np
from scipy import special

from survfit.inference.estimand import Estimand
from survfit.inference.options import IntervalOptions, Limits
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.models.location_scale.model import LocationScale
from survfit.utils.types import Array

#: Stands for an infinite log life, where a true infinity would give NaN when multiplied by 0.
FAR = 1e100


def unbounded(values: Any) -> Array:
    """Turn what comes of `FAR` into infinities."""
    return np.where(np.abs(values) > FAR**0.5, np.copysign(np.inf, values), values)


def failure_counts(fit: Fit) -> tuple[float, float]:
    """Return half the degrees of freedom of the lower and of the upper limit of life."""
    return fit.n_events + (not fit.plan.stops_at_failures), fit.n_events


def per_theta(fit: Fit) -> float:
    """Return the change in the log of the mean of T^shape for a unit of theta."""
    return fit.likelihood.x[0, 0] * cast(LocationScale, fit.model).known_shape(fit.likelihood)


def scale_limits(fit: Fit, request: IntervalOptions) -> list[Array]:
    """Return the thetas of the shortest and of the longest life that the data allow."""
    (most, r), tail = failure_counts(fit), request.tail
    shortest = np.log((r or 1) / special.gammainccinv(most, tail))
    longest = np.log(r / special.gammaincinv(r, tail)) if r else FAR
    return [fit.theta + change / per_theta(fit) for change in (shortest, longest)]


def exact(fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    """Return the chi-square limits."""
    most, r = failure_counts(fit)
    shortest, longest = (estimand.value(theta) for theta in scale_limits(fit, request))
    ends = shortest, longest if r else unbounded(longest)
    lower, upper = np.minimum(*ends), np.maximum(*ends)
    if estimand.null is None:
        return Limits(lower, upper, "exact")
    per_log_mean = estimand.loading[:, 0, 0] / per_theta(fit)  # only a coefficient has a null
    pivot = (r or 1) * np.exp((estimand.value(fit.theta) - estimand.null) / per_log_mean)
    tails = special.gammaincc(most, pivot), special.gammainc(r, pivot)
    return Limits(lower, upper, "exact", "", *np.where(per_log_mean > 0, tails, tails[::-1]))


def one_scale(likelihood: Likelihood) -> bool:
    """Whether the data come down to a count of failures and a total of time to the shape."""
    sample = likelihood.sample
    plain = sample.between is None and sample.truncation is None
    return plain and likelihood.size == 1 and not np.ptp(likelihood.x)
