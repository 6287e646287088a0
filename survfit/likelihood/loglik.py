"""The log-likelihood of counted rows in memory, for one sample or for a batch."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd

from survfit.censoring.plans.failure_plan import FailurePlan
from survfit.censoring.plans.laws import at_rows
from survfit.censoring.plans.plan import Plan
from survfit.censoring.plans.unit_plan import UnitPlan
from survfit.censoring.responses.columns import number_rows
from survfit.censoring.sample import Sample
from survfit.families.law import Terms, pairs
from survfit.likelihood.distribution import Eta, RowLaws
from survfit.likelihood.model import Model
from survfit.likelihood.objective import DataSummary, Objective, joined
from survfit.optimize.linalg import times
from survfit.optimize.newton import Ascent, Maximum, Sums, maximise, newton
from survfit.utils.arrays import slices
from survfit.utils.types import Array

#: Numbers in one temporary array, chosen so that a chunk's work stays in the cache.
CHUNK = 2**14


def products(left: Array, weights: Array, right: Array) -> Array:
    """Return left diag(w) right' for each row w of `weights`."""
    if len(weights) <= len(right) or not len(left) or not len(right):
        return (left * weights[:, None]) @ right.T
    both = (left[:, None] * right).reshape(-1, left.shape[1])
    return (weights @ both.T).reshape(len(weights), len(left), len(right))


def projection(design: Array) -> Array:
    """Return the matrix that takes one value a row to its least squares coefficients."""
    gram = design @ design.T
    return np.linalg.solve(gram + 1e-9 * design.shape[1] * np.eye(len(gram)), design)


@dataclass(frozen=True, eq=False)
class Likelihood(Objective):
    """A model, a sample on its y scale and a design for each parameter. Units are independent.

    A model whose units are not its rows gives a subclass from its `objective`.
    """

    model: Model
    sample: Sample
    #: Each has shape (free columns, rows); None stands for one free value that all rows share.
    designs: Sequence[Array | None]
    #: By a parameter's place, what is added to its predictor: one number, or one for each row.
    offsets: Mapping[int, Any] = field(default_factory=dict)
    penalty: Array | None = None
    #: Each row's life test under failure censoring; None for independent units.
    tests: Array | None = None
    #: What a subclass keeps of each row, along the last axis.
    extras: Mapping[str, Array] = field(default_factory=dict)

    in_memory: ClassVar[bool] = True
    #: Whether the rows are independent, and each one's working parameters are linear in theta.
    ordinary: ClassVar[bool] = True

    @classmethod
    def of(cls, other: "Likelihood") -> Self:
        """Return a likelihood of this class, with the fields of another."""
        rest = other.offsets, other.penalty, other.tests, other.extras
        return cls(other.model, other.sample, other.designs, *rest)

    @property
    def x(self) -> Array:
        """The design of the first parameter."""
        return cast(Array, self.designs[0])

    @cached_property
    def widths(self) -> list[int | None]:  # type: ignore[override]
        return [None if design is None else len(design) for design in self.designs]

    @property
    def one_shape(self) -> bool:
        """Whether the rows differ in the first parameter alone."""
        by_row = any(np.ndim(offset) for i, offset in self.offsets.items() if i)
        return not (by_row or any(self.widths[1:]))

    @property
    def effort(self) -> float:
        """The rough cost, for each row, of a fit from a start that is near; the Weibull's is 1."""
        return self.model.effort * (1 if self.ordinary else 2)

    @property
    def independent(self) -> list[tuple[slice, list[slice]]]:
        """The runs of theta that rest on separate data, each with those where ridges may lie."""
        return [(slice(0, self.size), self.slices[1:])]

    @cached_property
    def summary(self) -> DataSummary:  # type: ignore[override]
        sample = self.sample
        if self.model.log_time:
            return DataSummary(sample.tally(), float(sample.failed @ sample.time))
        return DataSummary(sample.tally(), 0.0, float(np.abs(sample.time).max()))

    @cached_property
    def plan(self) -> Plan:  # type: ignore[override]
        if self.tests is not None:
            return FailurePlan(self.sample, self.tests)
        return UnitPlan(self.sample, partial(_equal_rows, self.designs, len(self.sample)))

    def groups(self) -> Array:
        """Number the rows that have equal covariates."""
        offsets = map(np.atleast_2d, self.offsets.values())
        return _equal_rows([*self.designs, *offsets], len(self.sample))

    def rows(self, index: Any, sample: Sample | None = None) -> Self:
        """Return the likelihood of some rows, or of another `sample` that has their covariates."""
        return type(self)(
            self.model,
            self.sample.rows(index) if sample is None else sample,
            [None if design is None else design[:, index] for design in self.designs],
            {i: each[index] if np.ndim(each) else each for i, each in self.offsets.items()},
            self.penalty,
            None,
            {name: each[..., index] for name, each in self.extras.items()},
        )

    def kinds(self) -> Array:
        """Number the distinct rows, in an order that doesn't depend on how the data were written.

        The rows of a failure-censored test are put in order but kept apart.
        """
        sample, count = self.sample, len(self.sample)
        columns = [*sample.map_counts(np.sign).arrays().values(), self.groups()]
        apart = [] if self.tests is None else [*sample.counts().values(), np.arange(count)]
        return number_rows([*columns, *self.extras.values(), *apart], count)

    def merged(self, kinds: Array) -> Self:
        """Return the same likelihood with one row of each of some `kinds`, in their order."""
        first = np.unique(kinds, return_index=True)[1]
        counts = {name: np.bincount(kinds, each) for name, each in self.sample.counts().items()}
        tests = None if self.tests is None else pd.factorize(self.tests[first])[0]
        return replace(self.rows(first, replace(self.sample.rows(first), **counts)), tests=tests)

    def by_outcome(self) -> Self:
        """Return the same likelihood, from rows whose units share an outcome."""
        if self.sample.map_counts(np.sign).units.max() <= 1:
            return self
        return self.on(replace(self.sample, row=None).by_outcome())

    def on(self, sample: Sample) -> Self:
        """Return the likelihood of a simulated or rearranged sample of the same test."""
        return self.rows(slice(None) if sample.row is None else sample.row, sample)

    def samples(self, index: Any) -> Self:
        return replace(self, sample=self.sample.samples(index)) if self.sample.batched else self

    def within(self, combinations: Mapping[int, Array]) -> Self:
        """Return the likelihood in which some designs are cut down to combinations of columns."""
        cut = {i: matrix @ self.designs[i] for i, matrix in combinations.items()}
        return replace(self, designs=[cut.get(i, x) for i, x in enumerate(self.designs)])

    def restrict(self, model: Model, span: slice, sample: Sample | None = None) -> "Likelihood":
        """Return the likelihood of a model that has a run of these parameters, on these rows."""
        return model.objective(self._part(model, span, sample))

    def _part(self, model: Model, span: slice, sample: Sample | None) -> "Likelihood":
        own, places = joined(self.slices[span]), range(len(self.designs))[span]
        offsets = {places.index(i): v for i, v in self.offsets.items() if i in places}
        penalty = None if self.penalty is None else self.penalty[own, own]
        sample, tests = (self.sample, self.tests) if sample is None else (sample, None)
        return Likelihood(model, sample, self.designs[span], offsets, penalty, tests)

    def at_constant_stress(self, theta: Array) -> "Likelihood":
        """Return rows whose covariates never change, and that have these residuals at theta."""
        return self

    def labels(self, rows: Array) -> dict[Hashable, Any]:
        """Return for some rows the columns of the data that are kept beside the designs."""
        return {}

    def chunks(self) -> Iterator[Self]:
        """Yield the likelihoods of successive runs of independent units."""
        return map(self.rows, slices(len(self.sample), CHUNK))

    def each(self, task: Callable[[Any], Any]) -> list[Any]:
        return [task(self)]

    def predictors(self, theta: Array) -> list[Array]:
        """Return each row's working parameters. One that all rows share has one column."""
        values = [
            theta[..., part] if design is None else _combined(theta[..., part], design)
            for part, design in zip(self.slices, self.designs, strict=True)
        ]
        for i, offset in self.offsets.items():
            values[i] = values[i] + offset
        if values[0].shape[-1] != len(self.sample):
            values[0] = values[0] + np.zeros(len(self.sample))
        return values

    @cached_property
    def middle(self) -> list[tuple[Array, float]]:
        """Each parameter's mean row of the design, and its mean offset."""
        rows = [np.ones(1) if design is None else design.mean(axis=1) for design in self.designs]
        return [(row, np.mean(self.offsets.get(i, 0.0))) for i, row in enumerate(rows)]

    def typical(self, theta: Array) -> list[Array]:
        each = zip(self.slices, self.middle, strict=True)
        return [theta[..., part] @ row + offset for part, (row, offset) in each]

    def nearest(self, eta: Eta) -> Array:
        """Return the thetas nearest to working parameters of shape (samples, rows or 1)."""
        parts = []
        for i, (value, design) in enumerate(zip(eta, self.designs, strict=True)):
            value = np.atleast_2d(value - self.offsets.get(i, 0.0))
            if design is None:
                parts.append(value.mean(axis=1, keepdims=True))
            elif value.shape[1] == 1:
                parts.append(value * projection(design).sum(axis=1))
            else:
                parts.append(value @ projection(design).T)
        count = max(self.sample.n_samples, *map(len, parts))
        return np.concatenate([np.repeat(each, count // len(each), axis=0) for each in parts], 1)

    def laws(self, theta: Array) -> RowLaws:
        """Return each row's law of y."""
        return RowLaws(self.model, self.predictors(theta))

    def drawn_laws(self, theta: Array, size: int, rng: np.random.Generator) -> RowLaws:
        """Return the laws under which some samples are simulated."""
        return self.laws(theta)

    def simulate(
        self, plan: Plan, theta: Array, size: int, rng: np.random.Generator, by_unit: bool = False
    ) -> Sample:
        """Return a batch of samples, from running a plan under theta.

        Where the plan would wait for ever for a unit, it is censored once all else is over.
        """
        sample = plan.simulate(self.drawn_laws(theta, size, rng), size, rng, by_unit=by_unit)
        never = sample.time == np.inf
        if not never.any():
            return sample
        last = np.where(never, self.sample.time.max(), sample.time).max(axis=-1, keepdims=True)
        survived = never * sample.failed + (0.0 if sample.survived is None else sample.survived)
        time = np.where(never, last, sample.time)
        return replace(sample, time=time, failed=sample.failed * ~never, survived=survived)

    def as_recorded(self, batch: Sample, kept: Array | None) -> tuple[Sample, Array]:
        """Return simulated units as a user would write them, and each one's row of the input."""
        rows = cast(Array, batch.row)
        return batch.map_times(self.model.to_time), rows if kept is None else kept[rows]

    def terms(self, theta: Array) -> Terms:
        """Return each row's log-likelihood, and its derivatives in the working parameters."""
        return self.model.terms(self.sample, self.predictors(theta))

    def values(self, theta: Array) -> Array:
        """Return the log-likelihood alone, without any penalty, at each row of theta."""
        sample, eta = self.sample, self.predictors(theta)
        plain = sample.between is None and sample.mode is None
        if not plain or sample.truncated or sample.batched:
            return self.terms(theta)[0].sum(axis=-1)
        # The density is the hazard times the survivor function, and these need no derivatives.
        failing = np.flatnonzero(sample.failed)
        rates = self.model.log_hazard(sample.time[failing], [at_rows(v, failing) for v in eta])
        spent = self.model.cumulative_hazard(sample.time, eta)
        return np.asarray(rates @ sample.failed[failing] - spent @ sample.units)

    def total(self, theta: Array) -> Array:
        """Return the log-likelihood on the time scale, and the number of units."""
        value = self.unpenalised(theta[None]).value[0] - self.summary.log_jacobian
        return np.array([value, self.summary.n_units])

    def row_scores(self, theta: Array) -> tuple[Array, Array]:
        """Return each row's log-likelihood, and its gradient with shape (..., size, rows)."""
        value, *first = self.terms(theta)[: 1 + len(self.designs)]
        return value, self.chain(first)

    @cached_property
    def _units(self) -> tuple[Self, Array]:
        units = self.by_outcome()
        return units, np.where(units.sample.units > 0, units.sample.units, 1.0) ** -0.5

    def contributions(self, theta: Array) -> tuple[Array, Array]:
        """Return the log-likelihood and the score of each independent unit, as `row_scores` does.

        Equal units share a column, scaled so that sums of products over the columns count them all.
        """
        units, scale = self._units
        values, scores = units.row_scores(theta)
        return values * scale, scores * scale[..., None, :]

    def chain(self, derivatives: Terms) -> Array:
        """Turn rows' derivatives in eta into those in theta, of shape (..., size, rows)."""
        parts = [
            term[..., None, :] if design is None else term[..., None, :] * design
            for term, design in zip(derivatives, self.designs, strict=True)
        ]
        return np.concatenate(parts, axis=-2)

    @property
    def block(self) -> int:
        """How many thetas are evaluated at a time, for the terms of all rows to fit the cache."""
        return CHUNK // (len(self.sample) * max(1, len(self.designs) // 2))

    def in_blocks(self, task: Callable[[Self, Array], Any], theta: Array) -> Sequence[Array]:
        """Return the arrays of ``task(likelihood, thetas)``, for a `block` of thetas at a time."""
        if len(theta) <= 1 or len(theta) <= self.block:
            return task(self, theta)
        each = [task(self.samples(part), theta[part]) for part in slices(len(theta), self.block)]
        return [*map(np.concatenate, zip(*each, strict=True))]

    def evaluate(self, theta: Array) -> Sums:
        return Sums(*self.in_blocks(Objective.evaluate, theta))

    def unpenalised(self, theta: Array) -> Sums:
        if len(self.sample) <= CHUNK:
            return self.sums(theta)
        each = [chunk.sums(theta) for chunk in self.chunks()]
        return Sums(*(np.sum(parts, axis=0) for parts in zip(*each, strict=True)))

    def sums(self, theta: Array) -> Sums:
        """Return the sums of one chunk."""
        return self.gather(self.terms(theta))

    def gather(self, terms: Terms) -> Sums:
        """Add up terms of shape (samples, rows), carrying the derivatives over to theta."""
        k, count, spans = len(self.designs), len(terms[0]), self.slices
        ones = np.ones((1, len(self.sample)))
        designs = [ones if design is None else design for design in self.designs]
        gradient, hessian = np.empty((count, self.size)), np.empty((count, self.size, self.size))
        for part, design, term in zip(spans, designs, terms[1 : 1 + k], strict=True):
            gradient[:, part] = term @ design.T
        for (i, j), term in zip(pairs(k), terms[1 + k :], strict=True):
            left, right = designs[i], designs[j]
            block = (term @ left.T)[..., None] if right is ones else products(left, term, right)
            hessian[:, spans[i], spans[j]] = block
            if i != j:
                hessian[:, spans[j], spans[i]] = block.transpose(0, 2, 1)
        return Sums(terms[0] @ ones[0], gradient, hessian)

    def find_maximum(self) -> Maximum:
        """Maximise one sample's likelihood, starting a large one from the fit of a subsample."""
        tolerance, rows = self.tolerance, len(self.sample)
        if rows > 4 * CHUNK and self.penalty is None:
            some = self.rows(np.arange(0, rows, rows // (2 * CHUNK)))
            rough = newton(Ascent(some), self.model.start(some), 1e-3, 30)
            if rough.converged[0]:
                found = maximise(self, rough.theta, tolerance)
                if found.converged[0]:
                    return found
        return maximise(self, self.model.start(self), tolerance)


class VaryingDesigns(Likelihood):
    """A batch in which a design may differ between the samples: (samples, columns, rows)."""

    @cached_property
    def widths(self) -> list[int | None]:  # type: ignore[override]
        return [None if design is None else design.shape[-2] for design in self.designs]

    def gather(self, terms: Terms) -> Sums:
        k, spans, ones = len(self.designs), self.slices, np.ones((1, len(self.sample)))
        designs = [ones if each is None else each for each in self.designs]
        hessian = np.zeros((len(terms[0]), self.size, self.size))
        for (i, j), term in zip(pairs(k), terms[1 + k :], strict=True):
            if np.ndim(term):  # an absent derivative is the number 0
                block = designs[i] @ (designs[j] * term[:, None]).mT
                hessian[:, spans[i], spans[j]], hessian[:, spans[j], spans[i]] = block, block.mT
        gradient = np.concatenate([*map(times, designs, terms[1 : 1 + k])], axis=1)
        return Sums(terms[0].sum(axis=1), gradient, hessian)


def _combined(coefficients: Array, design: Array) -> Array:
    return coefficients @ (design if len(design) else design[:, :1])


def _equal_rows(designs: Sequence[Array | None], rows: int) -> Array:
    columns = [column for design in designs if design is not None for column in design]
    columns = [column for column in columns if len(column) == rows]
    # Rounded, since standardising can leave equal rows a last digit apart.
    return number_rows(np.round(columns, 9), rows)
