"""A normal random effect of the batch: y = mu + b + sigma z, with one b for each batch.

As a distribution it is the law of a unit from a new batch, with b integrated out.

References
----------
Pinheiro and Bates (1995), Journal of Computational and Graphical Statistics 4, 12-35.
Leon, Ramachandran, Ashby and Thyagarajan (2007), Journal of Quality Technology 39, 3-16.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import special

from survfit.censoring.sample import Sample
from survfit.exceptions import DataError, NoMaximumError
from survfit.families.law import Terms, log1mexp, pairs
from survfit.families.normal import Normal
from survfit.formula.factors import plain_level
from survfit.formula.model_data import Rows
from survfit.formula.parse import batch_column
from survfit.likelihood.coordinates import LINKS, Coordinates, Link
from survfit.likelihood.distribution import Eta, search_quantile
from survfit.likelihood.existence import NO_MAXIMUM, Levels, check_maximum, curvatures, runaway
from survfit.likelihood.loglik import CHUNK, Likelihood
from survfit.likelihood.model import Model, Parameter
from survfit.likelihood.objective import Objective
from survfit.likelihood.wrapper import Wrapper
from survfit.models.batches.integrals import Layout, batch_integrals
from survfit.models.batches.likelihood import BatchLikelihood
from survfit.models.location_scale.existence import check_infinite_q
from survfit.optimize.newton import Maximum
from survfit.utils.arrays import once_if_shared, slices
from survfit.utils.labels import warn_of_near_twins
from survfit.utils.limits import MAX_CELLS
from survfit.utils.options import only_mle
from survfit.utils.types import Array

#: Batches in one fit; and their number times the square of the number of parameters.
MAX_BATCHES, MAX_BATCH_CELLS = 200_000, MAX_CELLS // 4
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


class RandomBatch(Wrapper):
    """A family whose location has a random shift. The shifts' sd ends the working parameters."""

    title = "{} {} with random batches"

    def __init__(self, base: Model, column: str, labels: list[Any], absent: bool) -> None:
        """`labels` are those of the fitted batches, and `absent` says that sd is fixed at 0."""
        super().__init__(base)
        self.column, self.labels, self.absent = column, labels, absent
        self.term, self.sd_name = f"(1 | {column})", f"sd({column})"
        self.name = f"{base.name} with {self.term}"
        self.parameters = [*base.parameters, Parameter(self.sd_name, "nonnegative")]
        self.shift = (1.0, *[0.0] * len(base.parameters))

    @staticmethod
    def learn(options: Mapping[str, Any], rows: Rows) -> dict[str, Any] | None:
        """Return the keywords of the model, if the formula has a batch."""
        if "batch" not in rows.labels:
            return None
        column, labels = str(batch_column(options["formula"])), _numbered(rows)[1]
        warn_of_near_twins(labels, column)
        if len(labels) > MAX_BATCHES:
            raise DataError(
                f"{column!r} has {len(labels):,} batches, and the limit is {MAX_BATCHES:,}. If it "
                "is an ID, leave it out."
            )
        reason = f"can't go with (1 | {column}), in which the batches are the independent units."
        only_mle(options, ["observed", "robust"], f"{reason} Use")
        fixed = options.get("fixed")
        absent = isinstance(fixed, dict) and np.array_equal(fixed.get(f"sd({column})", 1), 0)
        return {"column": column, "labels": [*map(plain_level, labels)], "absent": absent}

    def read(self, rows: Rows) -> tuple[Sample, Array | None]:
        sample, tests = super().read(rows)
        return replace(sample, batch=_numbered(rows)[0]), tests

    def learnt(self) -> dict[str, Any]:
        own = {"column": self.column, "labels": self.labels, "absent": self.absent}
        return self.base.learnt() | {"batch": own}

    def equation(self, time: str, predictors: Mapping[int, str]) -> str:
        shifted = self.base.equation(time, {0: f"{predictors[0]} + U"})
        return f"{shifted}; U normal with {self.sd_name}, one for each {self.column}"

    def units(self, eta: Eta) -> list[Any]:
        first, *rest = self.base.units(eta[:-1])
        return [np.hypot(first, eta[-1]), *rest, np.hypot(np.exp(self.log_spread(eta)), eta[-1])]

    def _alone(self, y: Any, eta: Eta, **counts: Any) -> Terms:
        """Return the terms of units that each have a batch to themselves."""
        shape, k = np.broadcast(y, *eta).shape, len(eta)
        y, *eta = (np.broadcast_to(each, shape).ravel() for each in (y, *eta))
        sample = Sample(y, **{name: np.full(len(y), v) for name, v in counts.items()})
        terms = np.empty((1 + k + len(pairs(k)), len(y)))
        for part in slices(len(y), CHUNK):
            given = [each[None, part] for each in eta], [None] * (k - 1)
            layout = Layout.of(np.arange(len(y[part])))
            found = batch_integrals(self.base.law, sample.rows(part), *given, layout)
            second = (found.hessian[pair] for pair in pairs(k))
            terms[:, part] = np.vstack([found.value, *found.gradient, *second])
        return list(terms.reshape(-1, *shape))

    def log_density(self, y: Array, *eta: Any) -> Terms:
        return self._alone(y, eta, failed=1.0)

    def log_survivor(self, y: Array, *eta: Any) -> Terms:
        return self._alone(y, eta, failed=0.0, survived=1.0)

    def log_cdf(self, y: Array, *eta: Any) -> Terms:
        return self._alone(y, eta, failed=0.0, between=1.0, lower=-np.inf)

    def log_hazards(self, y: Any, eta: Eta) -> tuple[Array, Array]:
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
        for part in slices(len(r), 2 * CHUNK // half):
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
        return np.exp(self.log_hazards(y, eta)[0])

    def log_cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        return self.log_hazards(y, eta)[0]

    def log_hazard(self, y: Any, eta: Eta) -> Array:
        return self.log_hazards(y, eta)[1]

    def quantile(self, hazard: Any, eta: Eta) -> Array:
        """Solve once for all the rows that differ only in their location."""
        size = np.broadcast(hazard, *eta).shape
        hazard, *shape, sd = map(once_if_shared, (hazard, *eta[1:]))
        median, own = (self.base.quantile(each, [0.0, *shape]) for each in (np.log([2.0]), hazard))
        # The start adds the two spreads as if both laws were normal.
        normal, centred = -special.ndtri_exp(-hazard), [0.0, *shape, sd]
        start = median + np.sign(normal) * np.hypot(own - median, sd * normal)
        spread = self.units(centred)[-1]
        found = search_quantile(self, hazard, centred, start, 2 * spread, 1e-7 * spread)
        return (found + eta[0] + np.zeros(size)).reshape(size)

    def mean(self, eta: Eta, age: Any = None) -> Array:
        if age is not None:
            return super().mean(eta, age)
        return self.base.mean(eta[:-1]) + self.log_time * eta[-1] ** 2 / 2

    def objective(self, likelihood: Likelihood) -> Likelihood:
        """Move the batch numbers from the sample to the rows, for simulated samples to find."""
        sample = likelihood.sample
        if sample.batch is not None:
            extras = {**likelihood.extras, "batch": sample.batch}
            likelihood = replace(likelihood, sample=replace(sample, batch=None), extras=extras)
        return super().objective(BatchLikelihood.of(likelihood))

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
        normal = type(likelihood.error_law) is Normal and likelihood.widths[1] is None
        if normal and layout.add(likelihood.sample.units).max() <= 1:
            raise DataError(
                f"Every batch of {self.column!r} has one unit, so {self.sd_name} can't be told "
                f"from sigma. {advice}"
            )

    def degenerate(self, objective: Objective, theta: Array) -> Array:
        eta = objective.typical(theta)
        vanished = np.exp(self.log_spread(eta)) < _VANISHED * np.abs(eta[-1])
        return vanished | super().degenerate(objective, theta)

    def check_maximum(
        self, objective: Objective, coordinates: Coordinates, found: Maximum, levels: Levels
    ) -> None:
        """Blame what the data lack with or without batches, and only then the batches."""
        likelihood = cast(BatchLikelihood, objective)
        pooled, eta = likelihood.pooled, likelihood.typical(found.theta)
        sharp = np.exp(self.log_spread(eta)) < 1e-3 * eta[-1]
        doubtful = pooled.size and not (found.converged[0] and found.theta[0, -1])
        if doubtful or (pooled.size and curvatures(likelihood, found).min() < 1e-4):
            plain = coordinates.restrict(self.spans[0])
            check_maximum(pooled, plain, pooled.find_maximum(), levels)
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

    def contains(self, other: Model) -> list[int | None] | None:
        ours = self.column, self.labels
        differs = isinstance(other, RandomBatch) and (other.column, other.labels) != ours
        return None if differs else super().contains(other)


def _check_infinite_q(likelihood: BatchLikelihood, found: Maximum) -> None:
    """Refuse a generalized gamma peak that an infinite q beats, at the estimated sd."""
    pooled, place = likelihood.pooled, len(likelihood.designs) - 1
    designs = [*likelihood.designs[:-1], np.empty((0, len(likelihood.sample)))]
    offsets = {**likelihood.offsets, place: likelihood.typical(found.theta[0])[-1]}
    held = replace(likelihood, designs=designs, offsets=offsets, penalty=pooled.penalty)
    check_infinite_q(held, found.part(slice(pooled.size)), lambda: pooled.model.start(pooled))


def _numbered(rows: Rows) -> tuple[Array, pd.Index]:
    """Return the number of each row's batch, and the batches' labels in order."""
    column = rows.labels["batch"]
    try:
        return pd.factorize(column, sort=True)
    except TypeError:  # labels of mixed types have no order
        return pd.factorize(column)
