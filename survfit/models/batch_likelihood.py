"""The likelihood of rows whose batches are the independent units, and its maximum."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from survfit.censoring.plans.plan import Plan
from survfit.censoring.sample import Sample
from survfit.exceptions import DataError
from survfit.families.extreme_value import SmallestExtremeValue
from survfit.likelihood.batch import newton_batch
from survfit.likelihood.distribution import RowLaws
from survfit.likelihood.loglik import CHUNK, Likelihood, projection
from survfit.likelihood.objective import Objective
from survfit.models.batch_integrals import Integrals, Layout, batch_integrals, extreme_value_sums
from survfit.optimize.newton import Ascent, Maximum, Sums, maximise, newton
from survfit.utils.types import Array

if TYPE_CHECKING:
    from survfit.models.random_batch import RandomBatch

_MOST_EVALUATIONS = 80


class BatchLikelihood(Likelihood):
    """Each row's batch is in ``extras["batch"]``. `terms` and `laws` are those of a new unit.

    It is even in sd, so 0 is a stationary point that Newton's method can reach like any other.
    """

    model: "RandomBatch"

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.extras["batch"])

    @property
    def free_sd(self) -> bool:
        """Whether sd is estimated, and so is the last of theta."""
        return self.widths[-1] is None

    @cached_property
    def concave(self) -> bool:
        return self.model.base.has_sigma and self.widths[1] is None

    @cached_property
    def pooled(self) -> Likelihood:
        """The likelihood with no batch effect."""
        base, size = self.model.base, self.slices[-1].start
        offsets = {i: each for i, each in self.offsets.items() if i < len(base.parameters)}
        penalty = None if self.penalty is None else self.penalty[:size, :size]
        return base.objective(Likelihood(base, self.sample, self.designs[:-1], offsets, penalty))

    def in_units(self, theta: Array, step: Array) -> Array:
        """Measure sd so that no step can reach its mirror image, which is no worse and no gain."""
        sizes = super().in_units(theta, step)
        if self.free_sd:
            variance = np.exp(2 * self.model.log_spread(self.typical(theta))) / self._mean_size
            sizes[-1] = 2 * np.abs(step[:, -1]) / np.sqrt(theta[:, -1] ** 2 + variance)
        return sizes

    @cached_property
    def _mean_size(self) -> Array:
        """The failures in an average batch, or 1 if that is more."""
        return np.maximum(self.sample.events.sum(axis=-1) / len(self.layout.sizes), 1)

    def _eta(self, theta: Array) -> list[Array]:
        """Return `predictors`, with one column for a parameter that is fixed."""
        eta = self.predictors(np.atleast_2d(theta))
        return [v[:, :1] if i and self.widths[i] == 0 and not np.ndim(self.offsets[i]) else v
                for i, v in enumerate(eta)]  # fmt: skip

    def integrals(self, theta: Array) -> Integrals:
        """Return what each batch adds at each theta."""
        given = self._eta(theta), self.designs[:-1], self.layout
        return batch_integrals(self.model.base, self.sample, *given)

    @cached_property
    def _proportional(self) -> Self | None:
        """These rows in the order of their batches, if a shift multiplies all hazards alike."""
        sample, law = self.sample, self.model.base.family.law
        plain = sample.between is None and not sample.truncated and self.one_shape
        if not plain or type(law) is not SmallestExtremeValue:
            return None
        return self.rows(self.layout.order)

    def unpenalised(self, theta: Array) -> Sums:
        rows, size = self._proportional, self.size
        if rows is None:
            value, gradient, hessian = (each.sum(axis=-1) for each in self.integrals(theta)[:3])
            return Sums(value, gradient[:size].T, hessian[:size, :size].T)
        mu, *shape, sd = rows._eta(theta)
        log_sigma = shape[0] if shape else 0 * sd
        sums = extreme_value_sums(rows.sample, rows.x, mu, log_sigma, sd, self.layout)
        if size == len(rows.x) + 2:
            return sums
        free = np.r_[[True] * len(rows.x), self.concave, self.free_sd].astype(bool)
        return Sums(sums.value, sums.gradient[:, free], sums.hessian[:, free][:, :, free])

    def evaluate(self, theta: Array) -> Sums:
        if len(theta) * len(self.sample) <= CHUNK:
            return Objective.evaluate(self, theta)
        return super().evaluate(theta)

    def sums(self, theta: Array) -> Sums:
        return self.unpenalised(theta)

    def values(self, theta: Array) -> Array:
        return self.unpenalised(np.atleast_2d(theta)).value.reshape(theta.shape[:-1])

    def chunks(self) -> Iterator[Self]:
        """A batch can't be split, and the quadrature bounds its own memory."""
        yield self

    def contributions(self, theta: Array) -> tuple[Array, Array]:
        found = self.integrals(theta)
        values, scores = found.value, found.gradient[: self.size].swapaxes(0, 1)
        return (
            (values, scores) if theta.ndim == 2 or self.sample.batched else (values[0], scores[0])
        )

    def row_scores(self, theta: Array) -> tuple[Array, Array]:
        raise DataError(
            f"With {self.model.term} the batches are independent and their rows are not, so a row "
            "has no log-likelihood, score or influence of its own. See random_effects_ for the "
            "batches that stand out, or refit without a batch."
        )

    def simulate(
        self, plan: Plan, theta: Array, size: int, rng: np.random.Generator, by_unit: bool = False
    ) -> Sample:
        """Draw new shifts for every sample, and then run the plan."""
        (mu, *shape, sd), batch = self.predictors(theta), self.extras["batch"]
        shifts = sd * rng.standard_normal((size, batch.max() + 1))[:, batch]
        laws = RowLaws(self.model.base, [mu + shifts, *shape])
        return plan.simulate(laws, size, rng, by_unit=by_unit)

    def start(self, null: Maximum | None = None) -> Array:
        """Give the batches a share of the spread that the pooled fit found."""
        pooled, base = self.pooled, self.model.base
        null = null or newton_batch(pooled)
        theta = null.theta.copy()
        if not null.converged.all():
            theta[~null.converged] = base.start(pooled)[~null.converged]
        if not self.free_sd:
            return theta
        sd = 0.7 * np.exp(base.log_spread(pooled.typical(theta))) + np.zeros(len(theta))
        if base.has_sigma:
            design = self.designs[1]
            theta[:, self.slices[1]] -= 0.2 * (1 if design is None else projection(design).sum(1))
        return np.column_stack([theta, sd])

    def find_maximum(self) -> Maximum:
        """Maximise each sample's likelihood over sd >= 0.

        The boundary and the inside can each have a peak, so both are found, and the higher is kept.
        """
        null = newton_batch(self.pooled)
        start = self.start(null)
        if self.sample.batched:
            found = newton(Ascent(self), start, 1e-7, _MOST_EVALUATIONS)
        else:
            found = maximise(self, start, 1e-9, _MOST_EVALUATIONS)
        if self.free_sd:
            signs = np.ones(start.shape)
            signs[found.theta[:, -1] < 0, -1] = -1
            for each in (found.theta, found.gradient, found.step):
                each *= signs
            found.hessian[:] *= signs[:, None] * signs[..., None]
            edge = np.flatnonzero(null.converged & ~(found.value > null.value + 1e-8))
            if len(edge):
                theta = np.column_stack([null.theta[edge], np.zeros(len(edge))])
                sums = self.samples(edge).evaluate(theta)
                peak = sums.hessian[:, -1, -1] < 0
                for whole, part in zip(found, (theta, *sums, peak, 0 * theta), strict=True):
                    whole[edge[peak]] = part[peak]
        found.converged[self.model.degenerate(self, found.theta)] = False
        return found


def by_batch(likelihood: Likelihood) -> BatchLikelihood:
    """Move the batch numbers from the sample to the rows, where a simulated sample finds them."""
    sample = likelihood.sample
    if sample.batch is not None:
        extras = {**likelihood.extras, "batch": sample.batch}
        likelihood = replace(likelihood, sample=replace(sample, batch=None), extras=extras)
    if "batch" not in likelihood.extras:
        raise DataError("A (1 | batch) term needs all the rows in memory, not in a Dask frame.")
    return BatchLikelihood.of(likelihood)
