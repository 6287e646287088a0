"""Failure-censored extreme value samples, or Weibull ones in logs.

Given the scale b, each location has a closed form, so every fit is one equation in 1/b.

References
----------
Thiagarajah (1992), Inference Procedures in Some Lifetime Models, chapter 5.

Berger, Liseo and Wolpert (1999), Statistical Science 14, 1-28: integrated likelihoods.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from survfit.censoring import Scheme
from survfit.hypotheses.homogeneity import statistics
from survfit.hypotheses.homogeneity.adjustment import adjusted_law
from survfit.hypotheses.homogeneity.batch import Batch
from survfit.hypotheses.homogeneity.group_statistic import GroupStatistic, stack
from survfit.hypotheses.homogeneity.groups import Group
from survfit.hypotheses.homogeneity.null_distributions import NullDistribution
from survfit.utils.types import Array

_MOST_STEPS = 100
# The exact information costs the square of the ranks; from here it is approximated.
_MOST_EXACT_RANKS = 1_000
# The r, I and J of one unit that runs to failure.
_UNCENSORED = np.array([1, 1 - np.euler_gamma, np.pi**2 / 6 + (1 - np.euler_gamma) ** 2])


class _Fit(NamedTuple):
    location: Array
    scale: Array
    #: The maximum for each data set, less a constant.
    loglik: Array
    #: Each group's mean and variance of y / b, with its units' cumulative hazards as weights.
    mean: Array
    variance: Array


def _solve(batch: Batch, *, common: bool, marginal: bool = False, power: int = 0) -> _Fit:
    """Maximise the profile (5.2.1) or marginal (5.2.2) likelihood, for one scale or one a group.

    The likelihood is first multiplied by the scale to this `power`.
    """

    def gather(values: Array) -> Array:
        return values.sum(axis=-1, keepdims=True) if common else values

    top, failures, units = batch.reduce(batch.y, np.maximum), batch.failures, batch.sample.units
    below = batch.y - batch.expand(top)
    count = gather(failures - marginal) - power
    depth = -gather(batch.reduce(batch.sample.failed * below))
    # In units of depth / count, the likelihood is concave in rate = 1/b with its maximum above 1.
    unit = depth / count
    below /= batch.expand(unit)
    low, high, rate = np.ones(unit.shape), np.full(unit.shape, np.inf), np.full(unit.shape, 1.6)
    for _ in range(_MOST_STEPS):
        terms = np.exp(below * batch.expand(rate))
        terms *= units
        total = batch.reduce(terms)
        mean = batch.reduce(np.multiply(terms, below, out=terms)) / total
        square = batch.reduce(np.multiply(terms, below, out=terms)) / total
        slope = count / rate - count - gather(failures * mean)
        step = slope / (count / rate**2 + gather(failures * (square - mean**2)))
        moving = np.abs(step) > 1e-6 * rate
        if not moving.any():
            break
        low, high = np.where(slope > 0, rate, low), np.where(slope < 0, rate, high)
        trial = rate + step
        rate = np.where(moving & ((trial <= low) | (trial >= high)), np.sqrt(low * high), trial)
    # The last Newton step leaves an error of about its square.
    rate = np.where(moving, np.nan, rate + step)
    log_mean = np.log(total / failures) + step * (mean + step * (square - mean**2) / 2)
    scale = unit / rate
    loglik = -(count * (np.log(scale) + rate) + gather(failures * log_mean)).sum(axis=1)
    moments = top / scale + rate * mean, rate**2 * (square - mean**2)
    return _Fit(top + scale * log_mean, scale, loglik, *moments)


def _invariant_loglik(batch: Batch) -> Array:
    """Return the log-likelihood of the differences between locations over b, at their estimates.

    A common location and b are integrated out under the invariant prior: the first exactly, and
    log b by Laplace's method. With no nuisance parameter left, the test is nearly unbiased.
    """
    found, failures = _solve(batch, common=True, power=1), batch.failures
    between = found.mean - (found.mean @ failures)[:, None] / failures.sum()
    return found.loglik - np.log(failures.sum() - 1 + (found.variance + between**2) @ failures) / 2


@lru_cache(maxsize=256)
def _scheme_information(scheme: Scheme) -> Array:
    """Return r, I and J: the expected information of (u, b) is [[r, I], [I, J]] / b^2."""
    if scheme.n == scheme.m:
        return scheme.n * _UNCENSORED
    risk = scheme.at_risk
    if risk[0] - risk[-1] >= _MOST_EXACT_RANKS:
        # Each failure's cumulative hazard is taken to be gamma, with its exact mean and variance.
        mean, variance = scheme.moments("two_parameter_exponential")
        shape = mean**2 / variance
        scores = 1 + special.digamma(shape) + np.log(mean / shape)
        return np.array([scheme.m, scores.sum(), (scores**2 + special.polygamma(1, shape)).sum()])
    return scheme.information("extreme_value")[[0, 0, 1], [0, 1, 1]]


def _group_information(group: Group) -> Array:
    if group.censoring == "complete":  # its counts need not be whole
        return group.sample.units.sum() * _UNCENSORED
    return np.sum([_scheme_information(scheme) for scheme in group.schemes], axis=0)


class _ExtremeValue(GroupStatistic):
    def fit(self, batch: Batch, free: int) -> Array:
        found = _solve(batch if free else batch.pooled(), common=free < 2)
        return stack(batch, found.location, np.log(found.scale))

    @cached_property
    def _information(self) -> tuple[Array, Array]:
        """Each group's I / r, and W = J - I^2 / r, its information on b once u is estimated."""
        r, mixed, pure = np.transpose([_group_information(group) for group in self.groups])
        return mixed / r, pure - mixed**2 / r


class ExtremeValueLocations(_ExtremeValue):
    """Equal locations, given a common scale (5.3.1 to 5.3.5, and section 5.5)."""

    statistics = (
        "adjusted_score",  # ACLu
        "lr",  # LRu
        "marginal_lr",
        "shape_ratio",  # SP
        "score",  # CLu
    )

    def values(self, batch: Batch) -> Array:
        if self.name == "marginal_lr":  # which can be a little below 0
            return 2 * (_invariant_loglik(batch) - _invariant_loglik(batch.pooled()))
        null = _solve(batch.pooled(), common=True)
        if self.name == "lr":
            return 2 * np.maximum(_solve(batch, common=True).loglik - null.loglik, 0)
        if self.name == "shape_ratio":
            return (null.scale / _solve(batch, common=True).scale)[:, 0]
        hazards = batch.sample.units * np.exp((batch.y - null.location) / null.scale)
        scores, (slope, net) = batch.reduce(hazards) - batch.failures, self._information
        return scores**2 @ (1 / batch.failures) + (scores @ slope) ** 2 / net.sum()

    def asymptotic(self, null: Callable[[], Array] | None) -> NullDistribution | None:
        if self.name == "adjusted_score":
            return adjusted_law(self.groups, null)
        return None if self.name == "shape_ratio" else super().asymptotic(null)

    def divisor(self, null: Callable[[], Array] | None) -> float:
        return adjusted_law(self.groups, null).factor if self.name == "adjusted_score" else 1.0


class ExtremeValueScales(_ExtremeValue):
    """Equal scales, with free locations (5.6.1 to 5.6.6)."""

    statistics = (
        "marginal_lr",  # ML
        "lr",  # LRb
        "bartlett",  # MB
        "extremal_ratio",  # EP
        "score",  # CLb
    )

    def values(self, batch: Batch) -> Array:
        if self.name == "score":
            null, sample = _solve(batch, common=True), batch.sample
            z = (batch.y - batch.expand(null.location)) / null.scale
            scores = batch.reduce(z * (sample.units * np.exp(z) - sample.failed)) - batch.failures
            return scores**2 @ (1 / self._information[1])
        marginal = self.name == "marginal_lr"
        free = _solve(batch, common=False, marginal=marginal)
        if self.name == "extremal_ratio":
            return statistics.extremal_ratio(free.scale)
        if self.name == "bartlett":
            # (h + 2) times an estimate, over b, is about chi-square on h degrees of freedom.
            h = np.maximum(2 * batch.failures - 2, 2 * self._information[1] - 4)
            return statistics.bartlett(h, (h + 2) / h * free.scale)
        return 2 * np.maximum(free.loglik - _solve(batch, common=True, marginal=marginal).loglik, 0)

    def asymptotic(self, null: Callable[[], Array] | None) -> NullDistribution | None:
        return None if self.name == "extremal_ratio" else super().asymptotic(null)
