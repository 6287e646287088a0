"""The linear model y = mu + sigma z for a life or its log, with z from one of the families.

References
----------
Lawless (2003), Statistical Models and Methods for Lifetime Data, 2nd ed., chapters 5 and 6.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
from scipy import special

from survfit.censoring.sample import Sample
from survfit.families.extreme_value import SmallestExtremeValue
from survfit.families.family import FAMILIES, Family
from survfit.families.law import Terms
from survfit.likelihood.coordinates import Coordinates
from survfit.likelihood.distribution import Eta
from survfit.likelihood.existence import Levels
from survfit.likelihood.loglik import Likelihood, products, projection
from survfit.likelihood.model import Model, Parameter
from survfit.likelihood.objective import Objective
from survfit.models.location_scale.existence import check_infinite_q, check_location_scale
from survfit.optimize.linalg import dot
from survfit.optimize.newton import Maximum, Sums
from survfit.utils.types import Array

#: The other families that each family is a special case of, and where its parameters go there.
_WITHIN: dict[tuple[str, str], list[int | None]] = {
    **{("exponential", name): [0] for name in ("weibull", "gamma", "generalized_gamma")},
    **{(name, "generalized_gamma"): [0, 1] for name in ("weibull", "lognormal")},
    ("gamma", "generalized_gamma"): [0, None],  # the shape sets sigma and q, and shifts mu
}
# Nodes in the log of the further cumulative hazard, for a mean beyond a given age.
_LOG_HAZARDS = np.arange(-34, 13, 0.125)


class LocationScale(Model):
    """A family as a model. Its working parameters are mu and the family's `Shape`."""

    out_of_core = explicit_quantile = True

    def __init__(self, family: Family) -> None:
        self.family, self.name, self.label = family, family.name, family.label
        self.log_time, self.has_sigma = family.log_time, family.has_sigma
        self.pivotal, self.textbook = family.location_scale, family.textbook
        self.shift = (1.0, 0.0, 0.0)[: family.size]
        links = zip(family.shape_names, ("log", "identity"), strict=False)
        self.parameters = [Parameter("mu", driven=True), *(Parameter(*each) for each in links)]
        self.group_coordinates = self.pivotal
        self.effort, self.quantile_effort = (1, 1) if self.pivotal else (1.5 * family.size**2, 30)

    def cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        return self.family.cumulative_hazard(y - eta[0], eta[1:])

    def log_cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        value = np.log(self.cumulative_hazard(y, eta))
        if (value < -600).any():  # so small that it equals the cdf, whose log is still finite
            y, *eta = np.broadcast_arrays(y, *eta)
            value = np.where((value < -600) & np.isfinite(y), self.log_cdf(y, *eta)[0], value)
        return value

    def log_hazard(self, y: Any, eta: Eta) -> Array:
        return self.family.log_hazard(y - eta[0], eta[1:])

    def quantile(self, hazard: Any, eta: Eta) -> Array:
        return self.family.quantile(hazard, eta[1:]) + eta[0]

    def mean(self, eta: Eta, age: Any = None) -> Array:
        family, (mu, *shape) = self.family, eta
        if age is None:
            return mu + family.mean(shape)
        further = np.exp(_LOG_HAZARDS).reshape(-1, *[1] * np.ndim(mu))
        log_weights = special.log_softmax(np.log(further) - further, axis=0)
        r = family.quantile(further + family.cumulative_hazard(age - mu, shape), shape)
        if not self.log_time:
            return mu + (np.exp(log_weights) * r).sum(axis=0)
        infinite = np.isposinf(family.mean(shape))
        return np.where(infinite, np.inf, mu + special.logsumexp(log_weights + r, axis=0))

    def frozen(self, eta: Eta) -> Any:
        return self.family.frozen(*eta)

    def paper(self, eta: Eta) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        law = self.family.law
        a = np.mean(eta[-1], keepdims=True) if law.shaped else None
        return partial(law.quantile, a=a), partial(law.cumulative_hazard, a=a)

    def log_spread(self, eta: Eta) -> Any:
        return self.family.spread_power * eta[1] if len(eta) > 1 else 0.0

    def log_density(self, y: Array, *eta: Any) -> Terms:
        return self.family.log_density(y - eta[0], *eta[1:])

    def log_survivor(self, y: Array, *eta: Any) -> Terms:
        return self.family.log_survivor(y - eta[0], *eta[1:])

    def log_cdf(self, y: Array, *eta: Any) -> Terms:
        return self.family.log_cdf(y - eta[0], *eta[1:])

    def outcome_terms(self, sample: Sample, eta: Eta) -> Terms:
        if sample.between is not None:
            return super().outcome_terms(sample, eta)
        return self.family.point(sample.time - eta[0], eta[1:], sample.failed, sample.survived)

    def known_shape(self, likelihood: Likelihood) -> float:
        """Return k if T^k is exponential for a k that is not estimated, and else 0."""
        free = likelihood.size > likelihood.n_location
        if free or type(self.family.law) is not SmallestExtremeValue:
            return 0.0
        log_sigma = np.ravel(likelihood.offsets.get(1, 0.0))
        return 0.0 if np.ptp(log_sigma) else float(np.exp(-log_sigma[0]))

    def objective(self, likelihood: Likelihood) -> Likelihood:
        one_sigma = self.has_sigma and self.pivotal and likelihood.designs[1] is None
        return _OneSigma.of(likelihood) if one_sigma and likelihood.model is self else likelihood

    def start(self, likelihood: Likelihood) -> Array:
        """Start from least squares on the times as they stand, with no row far out in a tail."""
        family, sample = self.family, likelihood.sample
        beta, residuals, constant = least_squares(likelihood)
        if family.has_sigma:
            sd = np.sqrt(np.einsum("bn,bn->b", residuals, residuals) / len(sample))
            sigma = np.maximum(sd / family.law.sd, residuals.max(axis=1) / 6)
            first = residuals[:, 0] + beta @ likelihood.x[:, 0]
            sigma = np.where(sigma > 1e-8 * np.abs(first), sigma, 1.0)
            centre, shape = -sigma * family.law.mean, [np.log(sigma), np.full(len(sigma), 0.5)]
            if likelihood.widths[1] == 0:  # a small fixed sigma must not put rows far out
                sigma = np.exp(np.mean(likelihood.offsets[1]))
                centre = np.maximum(centre, residuals.max(axis=1) - 6 * sigma)
        else:
            units = np.broadcast_to(sample.units, residuals.shape)
            centre, a = family.law.start(residuals, units / units.sum(axis=1, keepdims=True))
            shape = [] if a is None else [a]
        return starting_theta(likelihood, beta + centre[:, None] * constant, shape)

    def degenerate(self, objective: Objective, theta: Array) -> Array:
        """Mark the fits whose spread has shrunk to the rounding error of the times."""
        if self.family.size == 1 or objective.widths[1] == 0:
            return np.zeros(len(theta), dtype=bool)

        def least(part: Likelihood) -> Array:
            return np.min(self.log_spread(part.predictors(theta)), axis=-1)

        if objective.widths[1] is None:
            smallest = self.family.spread_power * theta[:, objective.n_location]
        else:
            smallest = np.min(objective.each(least), axis=0)
        if self.log_time:
            return smallest < np.log(1e-11)
        if isinstance(objective, Likelihood):
            return smallest < np.log(1e-14 * np.abs(objective.sample.time).max(axis=-1) + 1e-100)
        return smallest < np.log(1e-14 * objective.summary.largest + 1e-100)

    def check_maximum(
        self, objective: Objective, coordinates: Coordinates, found: Maximum, levels: Levels
    ) -> None:
        check_location_scale(self.family, objective, coordinates, found, levels)
        self.check_peak(objective, found, lambda: objective.each(self.start)[0])

    def check_peak(
        self, objective: Objective, found: Maximum, start: Callable[[], Array], first: int = 0
    ) -> None:
        widths = objective.widths[first:]
        if self.family.size == 3 and widths[2] is None and widths[1] != 0:
            check_infinite_q(objective, found, start, first)

    def log_concave(self, likelihood: Likelihood) -> bool:
        """So it is in (b / sigma, 1 / sigma), for an error law of fixed shape (Pratt, 1981)."""
        return self.pivotal and likelihood.one_shape and not likelihood.sample.truncated

    def flat(self, widths: Sequence[int | None]) -> bool:
        return self.family.size == 3 and widths[2] != 0

    def equation(self, time: str, predictors: Mapping[int, str]) -> str:
        left = f"log({time})" if self.log_time else time
        return f"{left} = {predictors[0]} + {self.family.equation}"

    def contains(self, other: Model) -> list[int | None] | None:
        built_in = all(FAMILIES.get(m.name) is getattr(m, "family", None) for m in (self, other))
        within = _WITHIN.get((other.name, self.name)) if built_in else None
        return super().contains(other) or within

    def same_as(self, other: Model) -> bool:
        return isinstance(other, LocationScale) and other.family == self.family


class _OneSigma(Likelihood):
    """The likelihood of an error law of fixed shape, with one sigma for all rows."""

    def sums(self, theta: Array) -> Sums:
        """For exact and right-censored times, by far the commonest case, take a shorter way.

        It adds up the law's terms in z first, and applies the chain rule to the sums, which halves
        the work on the rows.
        """
        if self.sample.between is not None or self.sample.truncated:
            return super().sums(theta)
        sample, x, p = self.sample, self.x, len(self.x)
        beta, s = theta[:, :p], theta[:, p]
        inverse = np.exp(-s)[:, None]
        z = (x.T @ beta.T).T if _samples_innermost(sample.time) else beta @ x
        np.subtract(sample.time - self.offsets[0] if self.offsets else sample.time, z, out=z)
        z *= inverse
        law = cast(LocationScale, self.model).family.law
        value, slope, curvature = law.point(z, None, sample.failed, sample.survived)
        mixed = z * curvature
        mixed += slope
        failures = sample.failed.sum(axis=-1)
        gradient, hessian = np.empty(theta.shape), np.empty((len(theta), p + 1, p + 1))
        gradient[:, :p], gradient[:, p] = slope @ x.T * -inverse, -failures - dot(z, slope)
        hessian[:, :p, :p] = products(x, curvature, x) * (inverse * inverse)[..., None]
        hessian[:, :p, p] = hessian[:, p, :p] = mixed @ x.T * inverse
        hessian[:, p, p] = dot(z, mixed)
        return Sums(value.sum(axis=1) - failures * s, gradient, hessian)


def _samples_innermost(values: Array) -> bool:
    return values.ndim == 2 and values.strides[0] < values.strides[1]


def least_squares(likelihood: Likelihood) -> tuple[Array, Array, Array]:
    """Regress y on the first design. Return its coefficients, the residuals, and those of a 1."""
    sample, x, y = likelihood.sample, likelihood.x, likelihood.sample.time
    if sample.between is not None and sample.lower is not None:
        closed = (sample.between > 0) & (sample.failed == 0) & np.isfinite(sample.lower)
        y = np.where(closed, (y + sample.lower) / 2, y)
    y = np.atleast_2d(y - likelihood.offsets[0] if 0 in likelihood.offsets else y)
    matrix = projection(x)
    beta = y @ matrix.T
    return beta, y - beta @ x, matrix.sum(axis=1)


def starting_theta(likelihood: Likelihood, beta: Array, shape: Sequence[Array]) -> Array:
    """Join the location's coefficients to those that give each sample a constant shape."""
    parts = [beta]
    for value, design in zip(shape, likelihood.designs[1:], strict=False):
        parts.append(value[:, None] * (1.0 if design is None else projection(design).sum(axis=1)))
    theta, count = np.concatenate(parts, axis=1), likelihood.sample.n_samples
    return theta if len(theta) >= count else np.repeat(theta, count, axis=0)


def regression(family: Family, sample: Sample, x: Array, z: Array | None = None) -> Likelihood:
    """Return the likelihood of a sample on the y scale, given designs for mu and the log spread."""
    model = LocationScale(family)
    return model.objective(Likelihood(model, sample, [x, z, None][: family.size]))


def one_sample(family: Family, sample: Sample) -> Likelihood:
    """Return the likelihood of a sample without covariates, with theta = (mu, *shape)."""
    return regression(family, sample, np.ones((1, len(sample))))
