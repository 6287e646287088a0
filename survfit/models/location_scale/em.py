"""EM for right-censored normal and extreme value samples.

The missing data are the lives of the withdrawn units, each truncated on the left where it left.
All steps work on standardised values, so the iteration doesn't depend on the origin or the unit.

References
----------
Dempster, Laird and Rubin (1977), Journal of the Royal Statistical Society B 39, 1-38.
Louis (1982), Journal of the Royal Statistical Society B 44, 226-233, for the missing information.
Ng (2002), Contributions to Parametric and Nonparametric Inference in Life Testing,
    sections 6.2 to 6.5.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from survfit.censoring import Sample
from survfit.exceptions import DataError
from survfit.families import Family
from survfit.families.law import FURTHER_HAZARDS, FURTHER_WEIGHTS
from survfit.families.normal import Normal, normal_hazard
from survfit.models.location_scale.model import one_sample
from survfit.optimize.newton import Ascent, newton
from survfit.utils.types import Array

#: EM crawls when nearly all the information is missing. After this many steps Newton finishes.
MOST_STEPS = 1_000
#: The extreme value E-step holds a quadrature rule for each distinct censoring time.
MOST_CENSORING_TIMES = 10_000
#: Converged: the gradient, over the curvature, puts the maximum within this many sigmas.
TOLERANCE = 1e-9


class Path(NamedTuple):
    """The start and each later iterate."""

    mu: Array
    sigma: Array
    #: On the y scale.
    loglik: Array
    #: Whether the last row is Newton's, after `MOST_STEPS` of EM had not converged.
    finished_by_newton: bool


@dataclass(frozen=True)
class _Units:
    """Values of the failures and of the withdrawals, each with a count."""

    failures: Array
    failed: Array
    withdrawals: Array
    removed: Array

    @classmethod
    def of(cls, sample: Sample) -> "_Units":
        survived = np.zeros(len(sample)) if sample.survived is None else sample.survived
        seen, left = sample.failed > 0, survived > 0
        times, which = np.unique(sample.time[left], return_inverse=True)
        removed = np.bincount(which, survived[left], len(times))
        return cls(sample.time[seen], sample.failed[seen], times, removed)

    @property
    def n(self) -> float:
        return float(self.failed.sum() + self.removed.sum())

    def standardised(self, mu: float, sigma: float) -> "_Units":
        failures, withdrawals = (self.failures - mu) / sigma, (self.withdrawals - mu) / sigma
        return _Units(failures, self.failed, withdrawals, self.removed)


def _normal_step(z: _Units) -> tuple[float, float]:
    """Return the mean and standard deviation of the filled-in sample."""
    hazard = normal_hazard(z.withdrawals)
    mean = (z.failed @ z.failures + z.removed @ hazard) / z.n
    square = (z.failed @ z.failures**2 + z.removed @ (1 + z.withdrawals * hazard)) / z.n
    return mean, np.sqrt(square - mean**2)


def _extreme_value_beyond(z: Array) -> Array:
    """Return quadrature nodes, one row for each z, of the standard variate given it exceeds z."""
    return np.logaddexp(z[:, None], np.log(FURTHER_HAZARDS))


def _extreme_value_fit(z: Array, weights: Array) -> tuple[float, float]:
    """Return the maximum likelihood (mu, sigma) of a weighted complete sample."""
    share, top = weights / weights.sum(), z.max()
    below = z - top
    depth = -share @ below

    def score(k: float) -> float:
        weighted = share * np.exp(k * below)
        return weighted @ below / weighted.sum() + depth - 1 / k

    low = 0.5 / depth
    while score(4 * low) < 0:
        low *= 4
    k = optimize.brentq(score, low, 4 * low, xtol=1e-15 * low)
    return top + np.log(share @ np.exp(k * below)) / k, 1 / k


def _extreme_value_step(z: _Units) -> tuple[float, float]:
    """Return the maximum likelihood fit of the filled-in sample."""
    values = np.concatenate([z.failures, _extreme_value_beyond(z.withdrawals).ravel()])
    weights = np.concatenate([z.failed, np.outer(z.removed, FURTHER_WEIGHTS).ravel()])
    return _extreme_value_fit(values, weights)


@np.errstate(all="ignore")
def em(family: Family, sample: Sample) -> Path:
    """Iterate to the maximum likelihood (mu, sigma) of a right-censored sample on the y scale.

    The start is the fit that treats every withdrawal as a failure. The maximum must exist.
    """
    normal, weights = isinstance(family.law, Normal), sample.units
    origin = np.average(sample.time, weights=weights)
    unit = np.sqrt(np.average((sample.time - origin) ** 2, weights=weights))
    scaled = sample.map_times(lambda y: (y - origin) / unit)
    units, ascent = _Units.of(scaled), Ascent(one_sample(family, scaled))
    if not normal and len(units.withdrawals) > MOST_CENSORING_TIMES:
        raise DataError(
            f"There are {len(units.withdrawals):,} distinct censoring times, and the limit of EM "
            f"for this family is {MOST_CENSORING_TIMES:,}. method='mle' gives the same estimates."
        )
    mu, sigma = (0.0, 1.0) if normal else _extreme_value_fit(scaled.time, weights)
    rows = []
    for _ in range(MOST_STEPS + 1):
        theta = np.array([[mu, np.log(sigma)]])
        sums = ascent.objective.evaluate(theta)
        rows.append((mu, sigma, sums.value[0]))
        remaining, definite = ascent.step(theta, sums)
        converged = bool(definite[0] and ascent.step_size(theta, remaining)[0][0] < TOLERANCE)
        if converged:
            break
        step = _normal_step if normal else _extreme_value_step
        shift, stretch = step(units.standardised(mu, sigma))
        mu, sigma = mu + sigma * shift, sigma * stretch
    if not converged:
        found = newton(ascent, theta, 1e-14)
        if not found.converged[0]:
            raise DataError("EM did not converge on these data. Use method='mle'.")
        rows.append((found.theta[0, 0], np.exp(found.theta[0, 1]), found.value[0]))
    mus, sigmas, values = np.transpose(rows)
    loglik = values - sample.failed.sum() * np.log(unit)
    return Path(origin + unit * mus, unit * sigmas, loglik, not converged)


def missing_information(
    family: Family, sample: Sample, mu: float, sigma: float
) -> tuple[Array, Array]:
    """Return the expected information of a complete sample, and the part lost to censoring.

    Both are for (mu, sigma). The part lost is the information in the truncated lives (6.3).
    """
    units = _Units.of(sample).standardised(mu, sigma)
    z = units.withdrawals
    if isinstance(family.law, Normal):
        complete, q = np.diag([1.0, 2.0]), normal_hazard(z)
        lost = [1 + q * (z - q), q + z * q * (z - q), 2 + z * q * (1 + z * (z - q))]
    else:
        c = 1 - np.euler_gamma
        complete = np.array([[1, c], [c, np.pi**2 / 6 + c**2]])
        score = 1 + _extreme_value_beyond(z)
        lost = [np.ones(len(z)), score @ FURTHER_WEIGHTS, score**2 @ FURTHER_WEIGHTS]
    missing = (np.array(lost) @ units.removed)[[[0, 1], [1, 2]]]
    return units.n * complete / sigma**2, missing / sigma**2
