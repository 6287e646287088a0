"""The likelihood of rows that stay in their partitions: each evaluation is one pass over them."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, TypeVar, cast

import numpy as np

from survfit.censoring.plans.plan import UnseenPlan
from survfit.censoring.sample import Sample
from survfit.formula.design import Built, Design, distinct, share_built
from survfit.formula.model_data import Rows
from survfit.likelihood.coordinates import (
    Coordinates,
    make_coordinates,
    penalty_matrix,
    ridge_roots,
    triangle,
    whitening,
)
from survfit.likelihood.fit import free_widths
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.model import Model
from survfit.likelihood.objective import Detached
from survfit.optimize.newton import Sums
from survfit.out_of_core.partition_statistics import PartitionStatistics
from survfit.out_of_core.partitions import Partitions
from survfit.utils.types import Array

T = TypeVar("T")


def _on_sample(
    model: Model, formulas: list[Design], context: Any, task: Callable[..., T], rows: Rows
) -> T:
    return task(model.read(rows)[0], [design.build(rows.table, context) for design in formulas])


def _on_likelihood(
    model: Model,
    coordinates: Coordinates,
    places: list[int | None],
    task: Callable[[Likelihood], T],
    sample: Sample,
    built: list[Built],
) -> T:
    shared = share_built([None if i is None else built[i] for i in places])
    return task(model.objective(coordinates.likelihood(model, sample, shared)))


@dataclass(frozen=True)
class PartitionedRows:
    """The partitions of a Dask frame, with the model and the designs that they are read for."""

    partitions: Partitions
    model: Model
    designs: Sequence[Design | None]

    def fold_samples(self, task: Callable[..., T], merge: Callable[[T, T], T]) -> T:
        """Merge ``task(sample, what each formula builds)`` over the partitions."""
        context, formulas = self.partitions.reader.context, distinct(self.designs)[0]
        return self.partitions.fold(partial(_on_sample, self.model, formulas, context, task), merge)

    def fold(
        self,
        coordinates: Coordinates,
        task: Callable[[Likelihood], T],
        merge: Callable[[T, T], T] = operator.add,
    ) -> T:
        """Merge a task's results for each partition's likelihood, which has no penalty."""
        places = distinct(self.designs)[1]
        each = partial(_on_likelihood, self.model, coordinates, places, task)
        return self.fold_samples(each, merge)

    def only(self, place: int) -> Self:
        """Keep one partition."""
        return replace(self, partitions=self.partitions.only(place))


def _add_sums(first: Sums, second: Sums) -> Sums:
    return Sums(*map(operator.add, first, second))


class PartitionedLikelihood(Detached):
    """The objective of all the partitions, in the coordinates that `fit_sample` would choose."""

    def __init__(
        self, source: PartitionedRows, whole: PartitionStatistics, penalty: float, fixed: Any
    ) -> None:
        model, designs = source.model, source.designs
        self.source, self.whole, self.rows = source, whole, sum(source.partitions.sizes.values())
        #: For each parameter with a design, its place in `PartitionStatistics.triangles`.
        self.places = distinct(designs)[1]
        driven = [i for i, each in enumerate(model.parameters) if each.driven and penalty]
        roots = {
            i: ridge_roots(penalty, cast(Design, designs[i]), whole.deviations()[:-1])
            for i in driven
        }

        def whiten(i: int, free: Array, names: list[str]) -> Array:
            columns = self.triangle(i)[:, :-2]
            columns = np.vstack([columns, np.diag(roots[i])]) if i in roots else columns
            return whitening(triangle(columns[:, free]), self.rows, names)

        self.coordinates = make_coordinates(model, designs, fixed, whiten, whole.first)
        plan = UnseenPlan(whole.censoring, whole.late_entry, whole.right_truncated)
        widths = free_widths(self.coordinates, designs)
        super().__init__(model, widths, whole.summary(model.log_time), plan)
        if roots:
            y_unit = 1.0 if model.positive else whole.deviations()[-1]
            self.penalty = penalty_matrix(self.coordinates, roots, y_unit)
        # The sums of the last pass, by the bytes of theta, so that choosing a start costs no other.
        self._last: dict[bytes, Sums] = {}

    def triangle(self, i: int) -> Array:
        """Return R of parameter i's columns, a column of ones, and y."""
        if (place := self.places[i]) is None:
            return np.array([[1.0, 1.0, 0.0]]) * np.sqrt(self.rows)
        return self.whole.triangles[place]

    def typical(self, theta: Array) -> list[Array]:
        working = self.coordinates.working(theta)
        triangles = map(self.triangle, range(len(self.places)))
        means = (r[:, -2] @ r[:, :-2] / self.rows for r in triangles)
        return [working[..., s] @ row for s, row in zip(self.coordinates.spans, means, strict=True)]

    def each(self, task: Callable[[Any], Any]) -> list[Any]:
        return self.source.fold(self.coordinates, lambda part: [task(part)])

    def unpenalised(self, theta: Array) -> Sums:
        keys = [row.tobytes() for row in theta]
        if not all(key in self._last for key in keys):
            sums = self.source.fold(self.coordinates, lambda part: part.evaluate(theta), _add_sums)
            self._last = {key: Sums(*(v[[i]] for v in sums)) for i, key in enumerate(keys)}
        return Sums(*map(np.concatenate, zip(*(self._last[key] for key in keys), strict=True)))
