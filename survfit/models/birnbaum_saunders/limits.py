"""The large-sample Birnbaum-Saunders intervals of Ng (2002): 11.7, (12.2.10) and (12.3.2)."""

import numpy as np
from scipy import special

from survfit.inference.options import IntervalOptions, Limits
from survfit.utils.types import Array


@np.errstate(divide="ignore")
def ratio_limit(estimate: Array, relative_error: Array, z: float) -> Array:
    """Return the value at which estimate / value lies z standard errors above 1; inf if none."""
    return estimate / np.maximum(1 + z * relative_error, 0.0)


@np.errstate(divide="ignore", over="ignore")
def birnbaum_saunders_limits(
    names: list[str],
    estimates: Array,
    relative_errors: Array,
    symmetric_alpha: bool,
    request: IntervalOptions,
    test: bool,
) -> Limits:
    """Return limits for any of "alpha", "beta" and "Intercept", which is log(beta).

    `estimates` and their standard errors over themselves are for (alpha, beta). Limits have the
    ratio form, except that chapter 12 has a symmetric one for alpha, which is cut off at 0.
    """
    ends = np.array([ratio_limit(estimates, relative_errors, z) for z in (request.z, -request.z)])
    if symmetric_alpha:
        reach = request.z * relative_errors[0] * np.array([-1, 1])
        ends[:, 0] = estimates[0] * np.maximum(1 + reach, 0.0)
    notes = []
    asked = [int(name != "alpha") for name in names]
    if request.alternative == "less":
        ends[0] = 0.0
    elif (ends[0, asked] == 0).any():
        notes.append("The lower limit of alpha fell below 0, and is given as 0.")
    if request.alternative == "greater":
        ends[1] = np.inf
    elif np.isinf(ends[1, asked]).any():
        notes.append("With so few failures, the ratio form has no finite upper limit.")

    logged = np.array([name == "Intercept" for name in names])
    lower, upper = np.where(logged, np.log(ends[:, asked]), ends[:, asked])
    if not test:
        return Limits(lower, upper, "asymptotic", " ".join(notes))
    z = np.where(logged, (estimates[1] - 1) / relative_errors[1], np.nan)  # against beta = 1
    return Limits(lower, upper, "asymptotic", " ".join(notes), special.ndtr(-z), special.ndtr(z))
