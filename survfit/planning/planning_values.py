"""The law of life that a plan assumes, and what one failure under it is worth."""

import math
import numbers
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from survfit.censoring import Sample, Scheme
from survfit.censoring.plans.order_statistics import order_rule, rank_probabilities
from survfit.censoring.plans.scheme import standard_law
from survfit.exceptions import DataError
from survfit.families import Family, get_family
from survfit.likelihood.batch import fit_batch, resample
from survfit.models.location_scale.model import one_sample
from survfit.utils.options import positive
from survfit.utils.types import Array


@dataclass(frozen=True)
class PlanningValues:
    """A family at planning values, which are scipy's shape, scale and loc."""

    family: Family
    #: The working parameters after the location.
    working: tuple[float, ...]
    shape: float | None
    scale: float
    location: float

    @classmethod
    def read(cls, family: str, shape: Any, scale: Any = 1.0, location: Any = 0.0) -> Self:
        """Check the planning values. A location-scale family may leave its shape out."""
        if family == "two_parameter_exponential":
            standard_law(family)
        found, scale = get_family(family), positive("scale", scale)
        if found.size > 2:
            raise DataError(
                f"Planning needs a family with at most one shape, and {family!r} has two. Plan "
                "for its special cases: 'weibull', 'lognormal' and 'gamma'."
            )
        if not isinstance(location, numbers.Real) or not math.isfinite(location):
            raise DataError(f"location must be a finite number; got {location!r}.")
        working: tuple[float, ...] = (0.0,) * (found.size - 1)
        if shape is not None:
            if found.size == 1 or not found.log_time:
                raise DataError(f"The {family!r} family has no shape. Give its scale alone.")
            shape = positive("shape", shape)
            power = next(each.power for each in found.textbook if each.source == 1)
            working = (math.log(shape) / power,)
        model = cls(found, working, shape, scale, float(location))
        if not found.location_scale:
            model.require_shape("The information")
        return model

    @property
    def complete(self) -> bool:
        """Whether the law is known up to its scale."""
        return self.shape is not None or self.family.size == 1 or not self.family.log_time

    def require_shape(self, what: str) -> None:
        """Refuse to go on without a planning value that `what` depends on."""
        if not self.complete:
            name = {"lognormal": "sigma", "birnbaum_saunders": "alpha"}.get(self.family.name)
            raise DataError(
                f"{what} depends on the {self.family.label} shape. Give a planning value"
                f"{f' of {name}' if name else ''} with shape=."
            )

    def describe(self) -> str:
        """Name the law for a report."""
        values = {"shape": self.shape, "scale": self.scale, "location": self.location}
        given = [f"{name} {value:.6g}" for name, value in values.items() if value]
        return ", ".join([self.family.label, *given]) if self.complete else self.family.label

    @property
    def standard(self) -> tuple[float, ...]:
        """The working shape at which information is stated: sigma is 1, if there is one."""
        return (0.0,) if self.family.has_sigma else self.working

    @np.errstate(all="ignore")
    def rank_information(self, n: int, ranks: int) -> Array:
        """Return the information in each of the first order statistics of n, were it seen.

        It is the expected outer product of the log hazard's gradient (Ng, 2002, section 8.2).
        """
        family, size = self.family, self.family.size
        hazard, weights = order_rule(n, ranks)
        used = hazard < 100
        r = family.quantile(hazard[used], self.standard)
        density, survivor = (
            f(r, *self.standard) for f in (family.log_density, family.log_survivor)
        )
        scores = np.array([density[i] - survivor[i] for i in range(1, 1 + size)])
        products = (scores[:, None] * scores).reshape(size * size, -1)
        if not np.isfinite(products).all():
            raise DataError(f"The information can't be computed for a shape of {self.shape:g}.")
        return weights[:, used] @ products.T

    def information(self, scheme: Scheme) -> Array:
        """Return one scheme's expected information for the location and the log spread."""
        risk, size = scheme.at_risk, self.family.size
        ranks = scheme.n - scheme.removals[-1]
        worth = self.rank_information(scheme.n, ranks)
        return (rank_probabilities(risk, ranks).sum(axis=0) @ worth).reshape(size, size)

    @np.errstate(all="ignore")
    def quantile_gradient(self, p: float) -> Array:
        """Return the gradient of the p-quantile, on the scale of the linear model."""
        r = self.family.quantile(np.array([-math.log1p(-p)]), self.standard)
        slopes = np.ravel(self.family.log_survivor(r, *self.standard)[1 : 1 + self.family.size])
        return slopes / slopes[0]

    @np.errstate(all="ignore")
    def rank_means(self, n: int) -> Array:
        """Return the mean of each order statistic of n lives; inf where the tail is too long."""
        hazard, weights = order_rule(n, n)
        times = self.family.to_time(self.family.quantile(hazard, self.working))
        parts = np.where((weights > 1e-290) & np.isfinite(times), weights * times, 0.0)
        means = parts.sum(axis=1)
        edge = parts[np.arange(n), -1 - np.argmax(parts[:, ::-1] != 0, axis=1)]
        for k in np.flatnonzero(edge > 1e-12 * np.abs(parts).sum(axis=1)).tolist():
            means[k] = Scheme.type2(n, k + 1).duration(self.family.frozen(0.0, *self.working))
        return self.location + self.scale * means

    def simulate_fits(
        self, scheme: Scheme, n_resamples: int, **options: Any
    ) -> tuple[Array, Array]:
        """Return the MLEs of mu and sigma, from tests of a location-scale family at (0, 1).

        `options` are those of `run_blocks`.
        """
        family, risk, truth = self.family, scheme.at_risk, np.zeros(self.family.size)
        failed, survived = np.ones(scheme.m), np.array(scheme.removals, dtype=float)

        def block(size: int, rng: np.random.Generator) -> tuple[Array, Array]:
            hazard = np.cumsum(rng.standard_exponential((size, scheme.m)) / risk, axis=1)
            sample = Sample(family.law.quantile(hazard), failed, survived).pruned()
            found = fit_batch(one_sample(family, sample), truth)
            return found.theta, found.converged

        (theta,), _ = resample(block, n_resamples, width=scheme.m, **options).kept()
        return theta[:, 0], np.exp(theta[:, 1:].sum(axis=1))
