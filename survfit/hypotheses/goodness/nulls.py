"""The null hypotheses of the EDF tests: each fits a batch of samples and measures the distance."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from survfit.censoring import FailurePlan, FamilyLaws, Laws, Sample
from survfit.families import Family
from survfit.hypotheses.goodness.distances import kang_lee_distance, product_limit_distance
from survfit.likelihood.batch import fit_batch
from survfit.models.exponential.model import ExponentialLaws, totals
from survfit.models.exponential.spacings import SpacingEstimators
from survfit.models.location_scale.model import one_sample
from survfit.utils.types import Array


class Null(ABC):
    """Works on the y scale. Parameters have shape (samples, size), with NaN for no maximum."""

    size: int
    #: None for the two-parameter exponential.
    family: Family | None = None
    statistic: str
    #: Whether to weight the distance, as time and random censoring need.
    weighted: bool

    @abstractmethod
    def fit(self, sample: Sample, start: Array | None = None) -> Array:
        """Estimate the parameters of each sample."""

    @abstractmethod
    def laws(self, theta: Array) -> Laws:
        """Return the law of one vector of parameters, or of each in a batch."""

    @abstractmethod
    def estimates(self, theta: Array) -> dict[str, float]:
        """Return one vector of parameters in the family's usual terms."""

    @abstractmethod
    def hazard_gradient(self, theta: Array, hazard: Array) -> Array:
        """Return how these cumulative hazards vary with each regular parameter, up to factors."""

    def _distance(self, sample: Sample, hazard: Array) -> Array:
        return product_limit_distance(self.statistic, sample, hazard, self.weighted)

    @np.errstate(all="ignore")
    def measure(self, sample: Sample, start: Array | None = None) -> tuple[Array, Array]:
        """Fit each sample; return the statistics, NaN where there is no fit, and the fits."""
        theta = self.fit(sample, start)
        lost = np.isnan(theta.sum(axis=-1))
        laws = self.laws(np.where(lost[:, None], 1.0, theta))
        hazard = laws.cumulative_hazard(sample.time, np.arange(len(sample)))
        values = self._distance(sample, hazard)
        # A fit that gives a lifetime no probability at all is infinitely far from the data.
        return np.where(lost, np.nan, np.where(np.isnan(values), np.inf, values)), theta


def _columns(theta: Array) -> list[Any]:
    return list(theta if theta.ndim == 1 else theta.T[..., None])


class RegularNull(Null):
    """A family fitted by maximum likelihood."""

    family: Family

    def __init__(self, family: Family, statistic: str, weighted: bool) -> None:
        self.family, self.size = family, family.size
        self.statistic, self.weighted = statistic, weighted

    def fit(self, sample: Sample, start: Array | None = None) -> Array:
        found = fit_batch(one_sample(self.family, sample), start)
        return np.where(found.converged[:, None], found.theta, np.nan)

    def laws(self, theta: Array) -> Laws:
        mu, *shape = _columns(theta)
        return FamilyLaws(self.family, mu, shape)

    def hazard_gradient(self, theta: Array, hazard: Array) -> Array:
        y = self.family.quantile(hazard, list(theta[1:]))
        steps = 1e-4 * np.diag([np.ptp(y), *np.ones(self.size - 1)])
        up, down = (
            self.family.cumulative_hazard(y - mu, list(theta[1:, None, None] + shape))
            for mu, *shape in (steps[..., None], -steps[..., None])
        )
        return (up - down).T

    @np.errstate(over="ignore")
    def estimates(self, theta: Array) -> dict[str, float]:
        return {
            name: float(np.exp(power * theta[source]) if power else theta[source])
            for name, source, power, _ in self.family.textbook
        }


class ShiftedNull(Null):
    """The two-parameter exponential, with the bias taken out of both estimates.

    The MLE would give the first failure probability 0, and Anderson-Darling no finite value.
    """

    size = 2

    def __init__(self, statistic: str, weighted: bool) -> None:
        self.statistic, self.weighted = statistic, weighted

    def fit(self, sample: Sample, start: Array | None = None) -> Array:
        found = totals(sample)
        scale = found.scale(found.failures - 1)
        return np.column_stack([found.origin - scale * found.lead_moments[0], scale])

    def laws(self, theta: Array) -> Laws:
        return ExponentialLaws(*_columns(theta))

    def hazard_gradient(self, theta: Array, hazard: Array) -> Array:
        return hazard[:, None]  # the location's error is of order 1 / n, and doesn't count

    def estimates(self, theta: Array) -> dict[str, float]:
        return {"location": float(theta[0]), "scale": float(theta[1])}


class KangLeeNull(ShiftedNull):
    """The two-parameter exponential with Kang and Lee's estimators and statistics."""

    def __init__(self, statistic: str, plan: FailurePlan, estimator: str, location: Any) -> None:
        super().__init__(statistic, False)
        self.estimators, self.options = SpacingEstimators(plan), (estimator, location)
        self.ranks, self.size = plan.rank[plan.seen], 1 + isinstance(location, str)

    def fit(self, sample: Sample, start: Array | None = None) -> Array:
        location, scale = self.estimators.estimate(sample.time, *self.options)
        return np.column_stack([location, np.where(scale > 0, scale, np.nan)])

    def _distance(self, sample: Sample, hazard: Array) -> Array:
        return kang_lee_distance(self.statistic, self.ranks, hazard)
