"""Wald intervals: symmetric on the link scale, so positive quantities stay positive."""

import numpy as np
from scipy import special

from survfit.intervals.estimate import Estimate
from survfit.intervals.request import Limits, Request
from survfit.intervals.target import Target
from survfit.utils.types import Array


def standard_errors(target: Target, theta: Array, cov: Array) -> tuple[Array, Array]:
    """Return psi and its standard error by the delta method."""
    psi, gradient, _ = target.derivatives(theta)
    return psi, np.sqrt(np.einsum("tp,tp->t", gradient @ cov, gradient))


def normal_limits(psi: Array, se: Array, target: Target, request: Request, method: str) -> Limits:
    """Return the limits and p-values of a normally distributed estimate."""
    lower, upper = psi - request.z * se, psi + request.z * se
    if target.null is None:
        return Limits(lower, upper, method)
    z = (psi - target.null) / se
    return Limits(lower, upper, method, "", special.ndtr(-z), special.ndtr(z))


def wald(estimate: Estimate, target: Target, request: Request) -> Limits:
    """Return the Wald limits, from the covariance that the estimator reports."""
    psi, se = standard_errors(target, estimate.theta, estimate.cov)
    return normal_limits(psi, se, target, request, "wald")
