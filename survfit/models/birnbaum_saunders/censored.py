"""Birnbaum-Saunders inference for right-censored samples.

Samples hold log times, and estimates are alpha and log(beta).

References
----------
Ng (2002), Contributions to Parametric and Nonparametric Inference in Life Testing,
    sections 12.2 (MLE), 12.3 (bias) and 12.4 (Monte Carlo EM).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from survfit.censoring import Sample
from survfit.families.catalogue import BIRNBAUM_SAUNDERS
from survfit.families.law import FURTHER_HAZARDS, FURTHER_WEIGHTS
from survfit.families.normal import normal_hazard
from survfit.models.birnbaum_saunders.complete import Solver
from survfit.models.location_scale.model import one_sample
from survfit.utils.types import Array

#: Monte Carlo EM makes this many steps, and averages all but the first `BURN_IN` (12.4).
STEPS, BURN_IN = 3_000, 800
#: The lives that it draws at each step.
DRAWS = 1_000


@np.errstate(all="ignore")
def rises_for_ever(sample: Sample) -> bool:
    """Test exactly whether the likelihood's supremum lies at infinite alpha and beta.

    In p = 1 / (alpha sqrt(beta)) and q = sqrt(beta) / alpha the log-likelihood is concave, and
    that limit is the edge p = 0. So the answer is yes just if the slope in p is not positive at
    the best point of the edge. There must be a failure.
    """
    if sample.survived is None:
        return False
    seen, left = sample.failed > 0, sample.survived > 0
    y, failed, survived = sample.time[seen], sample.failed[seen], sample.survived[left]
    failures = failed.sum()
    # In the unit of time that makes the failures' harmonic mean 1, the best q is above 1.
    unit = np.log(failures) - special.logsumexp(-y, b=failed)
    root = np.exp((sample.time[left] - unit) / 2)

    def slope_in_q(q: float) -> float:
        return failures * (1 / q - q) + survived @ (normal_hazard(-q / root) / root)

    high = 2.0
    while slope_in_q(high) > 0:
        high *= 2
    q = optimize.brentq(slope_in_q, 1.0, high, xtol=1e-15)
    gain = failures * q + failed @ np.exp(y - unit) / q
    return bool(gain <= survived @ (normal_hazard(-q / root) * root))


def bias_factor(n: float, failures: float) -> float:
    """Return W of (12.3.1), the empirical multiplier of the Type-II estimate of alpha."""
    return 1 / (1 - (1 + 2.5 * (1 - failures / n)) / n)


@np.errstate(all="ignore")
def relative_information(sample: Sample, alpha: Any, log_beta: Any) -> Array:
    """Return minus the Hessian in (alpha, beta), each in units of its own value.

    The point need not be the maximum. The result has shape (samples, 2, 2).
    """
    theta = np.column_stack([log_beta, np.log(alpha)])
    sums = one_sample(BIRNBAUM_SAUNDERS, sample).evaluate(theta)
    return (sums.gradient[:, None] * np.eye(2) - sums.hessian)[:, ::-1, ::-1]


class Chain(NamedTuple):
    """A run of Monte Carlo EM. Each array has (alpha, log beta) along its last axis."""

    #: The start and each iterate.
    path: Array
    estimate: Array
    #: How far the estimate lies from the limit without noise, to first order.
    error: Array


@np.errstate(all="ignore")
def monte_carlo_em(sample: Sample, m_step: Solver, rng: np.random.Generator) -> Chain:
    """Run Monte Carlo EM (12.4) on a Type-II sample, from the fit that ignores its censoring.

    Each step draws one life from each of `DRAWS` equally likely slices of the truncated law,
    which has the expectation of independent draws and far less noise.
    """
    law, seen, stop = BIRNBAUM_SAUNDERS.law, sample.failed > 0, sample.time.max()
    y, failed = sample.time[seen], sample.failed[seen]
    start = np.array(m_step(sample.time, sample.units))
    if sample.survived is None:
        return Chain(start[None], start, np.zeros(2))
    survivors = sample.survived.sum()

    def step(point: Array, further: Array, shares: Array) -> Array:
        shape, centre = np.log(point[0]), point[1]
        lives = centre + law.quantile(law.cumulative_hazard(stop - centre, shape) + further, shape)
        weights = np.concatenate([failed, survivors * shares])
        return np.array(m_step(np.concatenate([y, lives]), weights))

    path, slices, equal = [start], np.arange(1, DRAWS + 1), np.full(DRAWS, 1 / DRAWS)
    for _ in range(STEPS):
        path.append(step(path[-1], -np.log((slices - rng.random(DRAWS)) / DRAWS), equal))
    alphas, log_betas = np.transpose(path[BURN_IN + 1 :])
    log_mean_beta = special.logsumexp(log_betas, b=1 / len(log_betas))
    estimate = np.array([alphas.mean(), log_mean_beta])

    # One Newton step towards the fixed point of the exact E-step.
    nudge = 1e-5 * estimate[0]
    points = estimate + nudge * np.eye(3, 2, -1)
    moves = np.array([step(each, FURTHER_HAZARDS, FURTHER_WEIGHTS) for each in points]) - points
    error = np.linalg.solve((moves[1:] - moves[0]).T / nudge, moves[0])
    return Chain(np.array(path), estimate, error)
