"""Large-sample intervals, the estimate plus and minus z standard errors.

Wald's are symmetric on the link scale, so positive quantities stay positive.

References
----------
Wald (1943), Transactions of the American Mathematical Society 54, 426-482.
Thiagarajah (1992), section 2.16.1, for the interval AI from the expected information.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from survfit.inference.estimand import Estimand
from survfit.inference.options import IntervalOptions, Limits
from survfit.likelihood.covariance import expected_information
from survfit.likelihood.fit import Fit
from survfit.optimize.linalg import inverse
from survfit.utils.types import Array


def standard_errors(estimand: Estimand, theta: Array, cov: Array) -> tuple[Array, Array]:
    """Return psi and its standard error by the delta method."""
    psi, gradient, _ = estimand.derivatives(theta)
    return psi, np.sqrt(np.einsum("tp,tp->t", gradient @ cov, gradient))


def normal_limits(
    psi: Array, se: Array, estimand: Estimand, request: IntervalOptions, method: str
) -> Limits:
    """Return the limits and p-values of a normally distributed estimate."""
    lower, upper = psi - request.z * se, psi + request.z * se
    if estimand.null is None:
        return Limits(lower, upper, method)
    z = (psi - estimand.null) / se
    return Limits(lower, upper, method, "", special.ndtr(-z), special.ndtr(z))


def wald(fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    """Return the Wald limits, from the covariance that the estimator reports."""
    psi, se = standard_errors(estimand, fit.estimate, fit.cov)
    return normal_limits(psi, se, estimand, request, "wald")


def asymptotic(fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    """Return limits from the expected information, symmetric in a spread and not in its log."""
    cov = inverse(expected_information(fit.likelihood, fit.estimate))
    psi, se = standard_errors(estimand, fit.estimate, cov)
    limits = normal_limits(psi, se, estimand, request, "asymptotic")
    lower, upper = (psi + estimand.from_relative(end - psi) for end in (limits.lower, limits.upper))
    return replace(limits, lower=lower, upper=upper)
