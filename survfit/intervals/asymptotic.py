"""The large-sample interval AI of Thiagarajah (1992), section 2.16.1."""

from dataclasses import replace

from survfit.intervals.estimate import Estimate
from survfit.intervals.request import Limits, Request
from survfit.intervals.target import Target
from survfit.intervals.wald import normal_limits, standard_errors
from survfit.likelihood.covariance import expected_information
from survfit.likelihood.linalg import inverse


def asymptotic(estimate: Estimate, target: Target, request: Request) -> Limits:
    """Return limits from the expected information, symmetric in a spread and not in its log."""
    cov = inverse(expected_information(estimate.fit, estimate.theta))
    psi, se = standard_errors(target, estimate.theta, cov)
    limits = normal_limits(psi, se, target, request, "asymptotic")
    lower, upper = (psi + target.from_relative(end - psi) for end in (limits.lower, limits.upper))
    return replace(limits, lower=lower, upper=upper)
