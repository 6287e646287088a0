"""Birnbaum-Saunders estimates for complete samples, and their corrections.

Functions take log times `y` and counts `weights` along the last axis, and return alpha and
log(beta). On that scale, a small alpha keeps its digits.

References
----------
Ng (2002), Contributions to Parametric and Nonparametric Inference in Life Testing,
    sections 11.3 (MLE), 11.4 (modified moments), 11.5 (bias) and 11.6 (jackknife).
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from survfit.exceptions import DataError
from survfit.optimize.roots import find_root
from survfit.utils.types import Array

Solver: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]

#: The jackknife refits the whole sample once for each distinct time.
MOST_JACKKNIFE_TIMES = 10_000
_BLOCK_CELLS = 2**16


def modified_moments(y: Array, weights: Array) -> tuple[Array, Array]:
    """Return the estimates that match the arithmetic and the harmonic mean (11.4)."""
    share = weights / weights.sum(axis=-1, keepdims=True)
    centre = np.vecdot(share, y)
    centred = y - centre[..., None]
    up, down = (np.log1p(np.vecdot(share, np.expm1(each))) for each in (centred, -centred))
    return np.sqrt(2 * np.expm1((up + down) / 2)), centre + (up - down) / 2


def maximum_likelihood(y: Array, weights: Array) -> tuple[Array, Array]:
    """Return the root of (11.3.1), which lies between the harmonic and the arithmetic mean.

    In d, the distance of log(beta) from its moment estimate, the equation rises throughout.
    """
    share = weights / weights.sum(axis=-1, keepdims=True)
    alpha, centre = modified_moments(y, weights)
    half, square = (y - centre[..., None]) / 2, alpha**2

    def best_square(d: Array) -> Array:
        return square * np.cosh(d) + 4 * np.sinh(d / 2) ** 2  # the best alpha^2 at this beta

    def excess(d: Array) -> tuple[Array, Array]:
        tanh, sinh, cosh = np.tanh(half - d[..., None] / 2), np.sinh(d), np.cosh(d)
        mean, flatness = np.vecdot(share, tanh), 1 - np.vecdot(share, tanh * tanh)
        slope = (2 + square) * (cosh + sinh * mean) - best_square(d) * flatness / 2
        return (2 + square) * sinh + best_square(d) * mean, slope

    d = find_root(excess, 0 * alpha, np.log1p(square / 2), tolerance=1e-8 * np.minimum(alpha, 1))
    if not np.isfinite(d).all():
        raise DataError("The Birnbaum-Saunders likelihood equation could not be solved.")
    return np.sqrt(best_square(d)), centre + d


SOLVERS: dict[str, Solver] = {"mle": maximum_likelihood, "modified_moments": modified_moments}


def reduce_bias(alpha: Any, log_beta: Any, n: float) -> tuple[Array, Array]:
    """Return the bias-reduced estimates of (11.5.1) and (11.5.2)."""
    alpha = alpha * n / (n - 1)
    return alpha, log_beta - np.log1p(alpha**2 / (4 * n))


def relative_errors(alpha: Any, n: float, method: str, reduced: bool) -> tuple[Array, Array]:
    """Return the large-sample standard errors of alpha and beta, over their estimates.

    They are (11.3.2) for "mle", (11.4.3) for "modified_moments", and (11.5.3) and (11.5.4) if
    the bias was `reduced`. The two estimates are uncorrelated.
    """
    if method == "mle":
        # The paper's 1/4 + 1/alpha^2 + I(alpha), with the integral in closed form.
        tail = np.sqrt(np.pi / 2) / (2 * alpha) * special.erfcx(np.sqrt(2) / alpha)
        information = 0.5 + 1 / alpha**2 - tail
    else:
        information = (1 + alpha**2 / 2) ** 2 / (alpha**2 * (1 + 0.75 * alpha**2))
    of_alpha, of_beta = np.full(np.shape(alpha), (2 * n) ** -0.5), (n * information) ** -0.5
    if reduced:
        return of_alpha * n / (n - 1), of_beta / (1 + alpha**2 / (4 * n))
    return of_alpha, of_beta


def jackknife(solver: Solver, y: Array, counts: Array) -> tuple[float, float, Array]:
    """Return one sample's jackknifed estimates (11.6), and Tukey's covariance of their logs.

    The jackknife works on alpha and beta themselves.
    """
    y, which = np.unique(y, return_inverse=True)
    counts = np.bincount(which, counts)
    n = counts.sum()
    if len(y) < 3 and counts.min() < 2:
        raise DataError(
            "The jackknife needs two distinct times to be left whichever unit is taken out. Use "
            "bias_correction='analytic'."
        )
    if len(y) > MOST_JACKKNIFE_TIMES:
        raise DataError(
            f"There are {len(y):,} distinct times, and the limit of the jackknife is "
            f"{MOST_JACKKNIFE_TIMES:,}. Use bias_correction='analytic'."
        )
    alpha, log_beta = solver(y, counts)
    rows = np.arange(len(y))
    blocks = np.array_split(rows, min(len(y), 1 + len(y) ** 2 // _BLOCK_CELLS))
    alphas, log_betas = np.hstack([solver(y, counts - (each[:, None] == rows)) for each in blocks])
    changes = np.array([alphas / alpha - 1, np.expm1(log_betas - log_beta)])
    factors = 1 - (n - 1) * changes @ counts / n
    if not (factors > 0).all():
        raise DataError(
            f"The jackknife makes {'alpha' if factors[0] <= 0 else 'beta'} negative, because one "
            "unit has so much influence on these estimates. Use bias_correction='analytic'."
        )
    cov = (n - 1) * np.cov(changes / factors[:, None], aweights=counts, ddof=0)
    return float(alpha * factors[0]), float(log_beta + np.log(factors[1])), cov
