"""The likelihood of rows whose batches are the independent units, and its maximum."""

from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from survfit.exceptions import DataError
from survfit.families.extreme_value import SmallestExtremeValue
from survfit.families.law import Law
from survfit.likelihood.batch import newton_batch
from survfit.likelihood.distribution import RowLaws
from survfit.likelihood.loglik import CHUNK, Likelihood, projection
from survfit.models.batches.integrals import Integrals, Layout, batch_integrals, extreme_value_sums
from survfit.optimize.newton import Ascent, Maximum, Sums, maximise, newton
from survfit.utils.arrays import assign
from survfit.utils.types import Array

_MOST_EVALUATIONS = 80


class BatchLikelihood(Likelihood):
    """Each row's batch is in ``extras["batch"]``. `terms` and `laws` are those of a new unit.

    It is even in sd, so 0 is a stationary point that Newton's method can reach like any other.
    """

    #: A `RandomBatch`, which is built on this class.
    model: Any
    ordinary = False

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
        return self.model.part(self)

    @property
    def error_law(self) -> Law:
        return self.model.base.law.family.law

    def labels(self, rows: Array) -> dict[Hashable, Any]:
        return {self.model.column: pd.Series(self.model.labels).array[self.extras["batch"][rows]]}

    def facts(self) -> dict[str, str]:
        units = self.layout.add(self.sample.units)
        sizes = " to ".join(f"{each:,.10g}" for each in np.unique([units.min(), units.max()]))
        return super().facts() | {"Batches": f"{len(units):,}, of size {sizes}"}

    def in_units(self, theta: Array, step: Array) -> Array:
        """The likelihood is the same at -sd, so sd's unit is too small for a step to get there."""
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
        sample, law = self.sample, self.error_law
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

    @property
    def block(self) -> int:
        return CHUNK // len(self.sample)

    def values(self, theta: Array) -> Array:
        return self.unpenalised(np.atleast_2d(theta)).value.reshape(theta.shape[:-1])

    def chunks(self) -> Iterator[Self]:
        """A batch can't be split, and the quadrature bounds its own memory."""
        yield self

    def contributions(self, theta: Array) -> tuple[Array, Array]:
        found = self.integrals(theta)
        values, scores = found.value, found.gradient[: self.size].swapaxes(0, 1)
        several = theta.ndim == 2 or self.sample.batched
        return (values, scores) if several else (values[0], scores[0])

    def row_scores(self, theta: Array) -> tuple[Array, Array]:
        raise DataError(
            f"With {self.model.term} the batches are independent and their rows are not, so a row "
            "has no log-likelihood, score or influence of its own. See random_effects_ for the "
            "batches that stand out, or refit without a batch."
        )

    def given(self, theta: Array, shifts: Array) -> RowLaws:
        """Return the rows' laws given their batches' shifts, which run along the last axis."""
        laws = self.pooled.laws(theta[..., : self.pooled.size])
        return laws.shifted(shifts[..., self.extras["batch"]])

    def drawn_laws(self, theta: Array, size: int, rng: np.random.Generator) -> RowLaws:
        """Every sample has new shifts."""
        u = rng.standard_normal((size, self.extras["batch"].max() + 1))
        return self.given(theta, self.typical(theta)[-1] * u)

    def start(self, null: Maximum | None = None) -> Array:
        """Give the batches a share of the spread that the pooled fit found."""
        pooled, base = self.pooled, self.pooled.model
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
                assign(found, edge[peak], (theta, *sums, peak, 0 * theta), peak)
        found.converged[self.model.degenerate(self, found.theta)] = False
        return found
