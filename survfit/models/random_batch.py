"""A normal random effect of the batch: y = mu + b + sigma z, with one b for each batch.

As a distribution it is the law of a unit from a new batch, with b integrated out.

References
----------
Pinheiro and Bates (1995), Journal of Computational and Graphical Statistics 4, 12-35.
Leon, Ramachandran, Ashby and Thyagarajan (2007), Journal of Quality Technology 39, 3-16.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from scipy import special

from survfit.censoring.sample import Sample
from survfit.exceptions import DataError, NoMaximumError
from survfit.families.law import Terms, log1mexp, pairs
from survfit.families.normal import Normal
from survfit.likelihood.coordinates import LINKS, Coordinates, Link
from survfit.likelihood.distribution import Eta
from survfit.likelihood.existence import NO_MAXIMUM, Levels, runaway
from survfit.likelihood.loglik import CHUNK, Likelihood
from survfit.likelihood.model import Model, Parameter
from survfit.likelihood.objective import Objective
from survfit.models.batch_integrals import Layout, batch_integrals
from survfit.models.batch_likelihood import BatchLikelihood, by_batch
from survfit.models.location_scale import LocationScale
from survfit.models.location_scale_existence import check_infinite_q
from survfit.optimize.newton import Maximum
from survfit.optimize.roots import find_root
from survfit.utils.limits import MAX_CELLS
from survfit.utils.types import Array

if TYPE_CHECKING:
    from survfit.likelihood.fit import Fit

#: Batches in one fit; and their number times the square of the number of parameters.
MAX_BATCHES, MAX_BATCH_CELLS = 200_000, MAX_CELLS // 4
#: With fewer batches than this, the likelihood ratio of any term may be far from chi-squared.
MANY_BATCHES = 50
# A spread within batches that is this small a share of sd is only on its way to 0.
_VANISHED = 1e-5
# The cumulative hazards, in pairs, whose quantiles show how sharp a law is in each of its parts.
_PARTS = np.array([[2e-9, 0.29, 7.4], [6e-4, 1.39, 20.0]])
_MOST_NODES = 400

LINKS["nonnegative"] = Link(
    lambda v: np.where(v >= 0, v, np.nan),
    lambda v: np.maximum(v, 0.0),
    lambda v: (1.0, 0.0),
    "a finite number from 0 on",
)


class RandomBatch(Model):
    """A family whose location has a random shift. The shifts' sd ends the working parameters."""

    def __init__(self, base: LocationScale, column: str, labels: list[Any], absent: bool) -> None:
        """`labels` are those of the fitted batches, and `absent` says that sd is fixed at 0."""
        self.base, self.column, self.labels, self.absent = base, column, labels, absent
        self.term, self.sd_name = f"(1 | {column})", f"sd({column})"
        self.name, self.label = f"{base.name} with {self.term}", base.label
        self.log_time, self.textbook = base.log_time, base.textbook
        self.parameters = [*base.parameters, Parameter(self.sd_name, "nonnegative")]
        self.shift = (1.0, *[0.0] * len(base.parameters))

    def learnt(self) -> dict[str, Any]:
        return {"batch": {"column": self.column, "labels": self.labels, "absent": self.absent}}

    def equation(self, time: str, predictors: Mapping[int, str]) -> str:
        shifted = self.base.equation(time, {0: f"{predictors[0]} + U"})
        return f"{shifted}; U normal with {self.sd_name}, one for each {self.column}"

    def log_spread(self, eta: Eta) -> Any:
        """Return that of the units within a batch."""
        return self.base.log_spread(eta[:-1])

    def units(self, eta: Eta) -> list[Any]:
        first, *rest = self.base.units(eta[:-1])
        return [np.hypot(first, eta[-1]), *rest, np.hypot(np.exp(self.log_spread(eta)), eta[-1])]

    def _alone(self, y: Any, eta: Eta, **counts: Any) -> Terms:
        """Return the terms of units that each have a batch to themselves."""
        shape, k = np.broadcast(y, *eta).shape, len(eta)
        y, *eta = (np.broadcast_to(each, shape).ravel() for each in (y, *eta))
        sample = Sample(y, **{name: np.full(len(y), v) for name, v in counts.items()})
        terms = np.empty((1 + k + len(pairs(k)), len(y)))
        for first in range(0, len(y), CHUNK):
            part = slice(first, first + CHUNK)
            given = [each[None, part] for each in eta], [None] * (k - 1)
            layout = Layout.of(np.arange(len(y[part])))
            found = batch_integrals(self.base, sample.rows(part), *given, layout)
            second = (found.hessian[pair] for pair in pairs(k))
            terms[:, part] = np.vstack([found.value, *found.gradient, *second])
        return list(terms.reshape(-1, *shape))

    def log_density(self, y: Array, *eta: Any) -> Terms:
        return self._alone(y, eta, failed=1.0)

    def log_survivor(self, y: Array, *eta: Any) -> Terms:
        return self._alone(y, eta, failed=0.0, survived=1.0)

    def log_cdf(self, y: Array, *eta: Any) -> Terms:
        return self._alone(y, eta, failed=0.0, between=1.0, lower=-np.inf)

    def _log_hazards(self, y: Any, eta: Eta) -> tuple[Array, Array]:
        """Return the logs of the cumulative hazard and of the hazard.

        One trapezoid rule serves the body of the law. The far tails, and a law whose sd dwarfs
        the spread within a batch, take the adaptive rule.
        """
        base, size = self.base, np.broadcast(y, *eta).shape
        low, high = base.quantile(_PARTS.reshape(2, 3, *[1] * len(size)), [0.0, *eta[1:-1]])
        sharpness = np.abs(eta[-1]) / np.minimum((high - low).min(axis=0), (high - low)[1] / 1.57)
        needed, r, *shape, sd = (
            np.broadcast_to(each, size).ravel()
            for each in (np.maximum(25 * sharpness, 14), y - eta[0], *eta[1:])
        )
        half = int(needed.max(initial=14, where=needed < _MOST_NODES)) + 1
        u = np.linspace(-8.5, 8.5, 2 * half + 1)[:, None]
        weights = np.exp(-(u[:, 0] ** 2) / 2)
        weights /= weights.sum()
        cdf, survivor, density = np.empty((3, len(r)))
        for first in range(0, len(r), step := 2 * CHUNK // half):
            part = slice(first, first + step)
            given = r[part], [sd[part] * u, *(each[part] for each in shape)]
            hazard = base.cumulative_hazard(*given)
            cdf[part], survivor[part] = weights @ -np.expm1(-hazard), weights @ np.exp(-hazard)
            density[part] = weights @ np.fmax(np.exp(base.log_hazard(*given) - hazard), 0.0)
        early, log_tail = cdf < 0.5, np.log(np.minimum(cdf, survivor))
        log_density = np.log(density)
        hard = ((log_tail < -11) | (needed >= _MOST_NODES)) & np.isfinite(r + sd)
        for some, tail in ((hard & early, self.log_cdf), (hard & ~early, self.log_survivor)):
            if some.any():
                asked: Any = r[some], 0.0, *(each[some] for each in (*shape, sd))
                log_tail[some], log_density[some] = tail(*asked)[0], self.log_density(*asked)[0]
        hazard = -np.where(early, log1mexp(-log_tail), log_tail)
        log_total = np.where(early & (log_tail < -36), log_tail, np.log(hazard))
        return log_total.reshape(size), (log_density + hazard).reshape(size)

    def cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        return np.exp(self._log_hazards(y, eta)[0])

    def log_cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        return self._log_hazards(y, eta)[0]

    def log_hazard(self, y: Any, eta: Eta) -> Array:
        return self._log_hazards(y, eta)[1]

    def quantile(self, hazard: Any, eta: Eta) -> Array:
        """Solve once for all the rows that differ only in their location."""
        size = np.broadcast(hazard, *eta).shape
        hazard, *shape, sd = (
            each[..., :1] if each.ndim and (each == each[..., :1]).all() else each
            for each in map(np.asarray, (hazard, *eta[1:]))
        )
        median, own = (self.base.quantile(each, [0.0, *shape]) for each in (np.log([2.0]), hazard))
        goal, normal = np.log(hazard), -special.ndtri_exp(-hazard)

        def excess(r: Array) -> tuple[Array, Array]:
            reached, rate = self._log_hazards(r, [0.0, *shape, sd])
            return reached - goal, np.exp(rate - reached)

        start = median + np.sign(normal) * np.hypot(own - median, sd * normal)
        spread = self.units([0.0, *shape, sd])[-1]
        found = find_root(excess, start, 2 * spread, reach=3000, tolerance=1e-7 * spread)
        return (np.where(np.isfinite(goal), found, goal) + eta[0] + np.zeros(size)).reshape(size)

    def mean(self, eta: Eta, age: Any = None) -> Array:
        if age is not None:
            return super().mean(eta, age)
        return self.base.mean(eta[:-1]) + self.log_time * eta[-1] ** 2 / 2

    def paper(self, eta: Eta) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        return self.base.paper(eta[:-1])

    def objective(self, likelihood: Likelihood) -> Likelihood:
        return by_batch(likelihood)

    def start(self, likelihood: Likelihood) -> Array:
        return cast(BatchLikelihood, likelihood).start()

    def maximise(self, likelihood: Likelihood) -> tuple[Likelihood, Maximum]:
        self._check_batches(cast(BatchLikelihood, likelihood))
        return super().maximise(likelihood)

    def refit(self, batch: Likelihood, start: Array | None) -> Maximum:
        return batch.find_maximum()

    def _check_batches(self, likelihood: BatchLikelihood) -> None:
        """Refuse batches that can say nothing of their spread, or are too many for the design."""
        layout, x, count = likelihood.layout, likelihood.x, len(likelihood.layout.sizes)
        if count * likelihood.size**2 > MAX_BATCH_CELLS:
            raise DataError(
                f"{count:,} batches with {likelihood.size:,} parameters are too many: the batches "
                f"times the square of the parameters may be at most {MAX_BATCH_CELLS:,}."
            )
        if not likelihood.free_sd:
            return
        advice = f'Leave {self.term} out, or give its size with fixed={{"{self.sd_name}": ...}}.'
        if count == 1:
            raise DataError(f"{self.column!r} has one batch, which has no spread. {advice}")
        if count <= len(x) and likelihood.penalty is None:
            sums = layout.add(x)
            if np.trace(np.linalg.solve(x @ x.T, (sums / layout.sizes) @ sums.T)) > count - 1e-6:
                raise DataError(
                    f"The other terms already give each of the {count} batches of {self.column!r} "
                    f"a location of its own, so {self.sd_name} can't be estimated. {advice}"
                )
        normal = type(self.base.family.law) is Normal and likelihood.widths[1] is None
        if normal and layout.add(likelihood.sample.units).max() <= 1:
            raise DataError(
                f"Every batch of {self.column!r} has one unit, so {self.sd_name} can't be told "
                f"from sigma. {advice}"
            )

    def degenerate(self, objective: Objective, theta: Array) -> Array:
        eta = objective.typical(theta)
        vanished = np.exp(self.log_spread(eta)) < _VANISHED * np.abs(eta[-1])
        pooled = cast(BatchLikelihood, objective).pooled
        return vanished | self.base.degenerate(pooled, theta[:, : pooled.size])

    def check_maximum(
        self, objective: Objective, coordinates: Coordinates, found: Maximum, levels: Levels
    ) -> None:
        """Blame what the data lack with or without batches, and only then the batches."""
        likelihood = cast(BatchLikelihood, objective)
        pooled, eta = likelihood.pooled, likelihood.typical(found.theta)
        sharp = np.exp(self.log_spread(eta)) < 1e-3 * eta[-1]
        if pooled.size:
            inner = coordinates.without_last()
            if not found.converged[0] or found.theta[0, -1] == 0 or _flat(likelihood, found):
                self.base.check_maximum(pooled, inner, pooled.find_maximum(), levels)
        if found.converged[0]:
            if objective.widths[2:-1] == [None] and objective.widths[1] != 0:
                _check_infinite_q(likelihood, found)
            return
        if np.all(sharp):
            raise NoMaximumError(
                f"{NO_MAXIMUM}: it keeps rising as the spread within the batches of "
                f"{self.column!r} shrinks to nothing. It needs batches with several distinct "
                f"failure times; else leave {self.term} out, or set the spread with fixed=."
            )
        raise runaway(objective, coordinates, found)

    def obstacle(self, method: str) -> str:
        if method in ("integrated", "profile", "empirical", "bootstrap"):
            return ""
        return f"takes the units as independent, and with {self.term} only the batches are"

    def own_methods(self, fit: "Fit") -> Sequence[str]:
        trusted = len(fit.theta) and not fit.robust and fit.objective.penalty is None
        return ("integrated",) if trusted else ()

    def neutral(self, fit: "Fit") -> "Fit | None":
        likelihood = cast(BatchLikelihood, fit.likelihood)
        if not self.absent or fit.robust:  # a robust covariance still has the batches as units
            return None
        return fit.without_last(replace(likelihood.pooled, tests=likelihood.tests))

    def default_method(self, fit: "Fit") -> str:
        return "profile"

    def flat(self, objective: Objective) -> bool:
        return self.base.flat(objective)

    def caveats(self, fit: "Fit") -> list[str]:
        likelihood, notes = cast(BatchLikelihood, fit.likelihood), []
        if likelihood.free_sd and fit.theta[-1] == 0:
            notes.append(
                f"{self.sd_name} is estimated as 0, the end of its range: the batches differ no "
                "more than their units would by chance. Only its upper limit says how large it may "
                "be; its standard error doesn't."
            )
        if likelihood.free_sd and likelihood.layout.add(fit.sample.units).max() <= 1:
            notes.append(
                f"Every batch has one unit, so {self.sd_name} rests only on the shape of the "
                f"{self.label} law, and no limit is assured."
            )
        return notes

    def contains(self, other: Model) -> list[int | None] | None:
        if not isinstance(other, RandomBatch):
            return self.base.contains(other)
        same = (other.column, other.labels) == (self.column, self.labels)
        places = self.base.contains(other.base) if same else None
        return places and [*places, len(self.base.parameters)]

    def irregular(self, other: Model) -> bool:
        return not isinstance(other, RandomBatch) or other.absent or len(self.labels) < MANY_BATCHES

    def same_as(self, other: Model) -> bool:
        mine = isinstance(other, RandomBatch) and other.learnt() == self.learnt()
        return mine and self.base.same_as(cast(RandomBatch, other).base)


def _check_infinite_q(likelihood: BatchLikelihood, found: Maximum) -> None:
    """Refuse a generalized gamma peak that an infinite q beats, at the estimated sd."""
    size, place = likelihood.pooled.size, len(likelihood.designs) - 1
    designs = [*likelihood.designs[:-1], np.empty((0, len(likelihood.sample)))]
    offsets = {**likelihood.offsets, place: likelihood.typical(found.theta[0])[-1]}
    held = replace(likelihood, designs=designs, offsets=offsets, penalty=likelihood.pooled.penalty)
    there = found._replace(theta=found.theta[:, :size], hessian=found.hessian[:, :size, :size])
    check_infinite_q(held, there, lambda: likelihood.model.base.start(likelihood.pooled))


def _flat(likelihood: Likelihood, found: Maximum) -> bool:
    """Whether some direction is so flat that the fit may be on a plateau."""
    units = 1 / likelihood.in_units(found.theta, np.ones(found.theta.shape))
    return bool(np.linalg.eigvalsh(-found.hessian[0] * units * units.T)[0] < 1e-4)
