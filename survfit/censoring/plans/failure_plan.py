"""The plan of failure-censored tests: Type-II, progressive and multiply censored."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from survfit.censoring.plans.laws import Laws
from survfit.censoring.plans.order_statistics import at_risk, failure_rule, order_rule
from survfit.censoring.plans.plan import Plan, join, positions, whole_counts
from survfit.censoring.plans.scheme import Scheme
from survfit.censoring.responses.life_tests import MultiplyTypeII, Progressive, TypeII
from survfit.censoring.responses.response import Response
from survfit.censoring.sample import Sample
from survfit.utils.types import Array

_NEGLIGIBLE = 1e-18
# A match of stops and failures that rounding would give less often than this is taken as planned.
_BY_CHANCE = 0.25


def _part_of_steps(place: int) -> Any:
    return property(lambda plan: plan._steps[place])


class FailurePlan(Plan):
    """One or more life tests, each a sequence of steps.

    A step is one failure, seen or unseen, with the units withdrawn at it. The attributes `row`,
    `test`, `removed`, `seen` and `risk` have one entry a step, ordered by test and then by time.
    """

    row, test, removed, seen, risk, starts, _lengths = map(_part_of_steps, range(7))

    def __init__(self, sample: Sample, tests: Array | None = None) -> None:
        self.sample, self.tests = sample, np.zeros(len(sample), np.intp) if tests is None else tests
        self.kind = "complete" if sample.survived is sample.between is None else "failure"

    @cached_property
    def _steps(self) -> tuple[Array, ...]:
        sample, tests, zeros = self.sample, self.tests, np.zeros(len(self.sample))
        survived = zeros if sample.survived is None else sample.survived
        between = zeros if sample.between is None else sample.between
        order = np.lexsort((survived, -between, sample.failed == 0, sample.time, tests))
        steps = whole_counts(sample.events)[order]
        owner, place = positions(steps)
        row, test = order[owner], tests[order][owner]
        removed = np.bincount(np.cumsum(steps) - 1, whole_counts(survived)[order], len(owner))
        removed = removed.astype(np.int64)
        starts = np.flatnonzero(np.r_[True, np.diff(test) != 0])
        lengths, onward = np.diff(np.r_[starts, len(owner)]), np.r_[at_risk(removed), 0]
        risk = onward[:-1] - np.repeat(onward[starts + lengths], lengths)
        return row, test, removed, place >= between[row], risk, starts, lengths

    def describe(self, response: str) -> str:
        tests = int(self.tests.max()) + 1 if self.censored else 1
        return super().describe(response) + (f", in {tests:,} separate tests" if tests > 1 else "")

    @cached_property
    def schemes(self) -> list[Scheme]:
        """Each test's scheme, with its unseen failures counted as failures."""
        return [Scheme(part) for part in np.split(self.removed, self.starts[1:])]

    @cached_property
    def rank(self) -> Array:
        """Each step's number within its test, from 1."""
        return positions(self._lengths)[1] + 1

    def width(self, laws: Laws) -> int:
        return len(self.row)

    def hazards(self, size: int, rng: np.random.Generator) -> Array:
        """Simulate the cumulative hazards at the failures that are seen."""
        hazard = rng.standard_exponential((size, len(self.row)))
        hazard /= self.risk
        np.cumsum(hazard, axis=1, out=hazard)
        if len(self.starts) > 1:
            before = np.c_[np.zeros(size), hazard[:, self.starts[1:] - 1]]
            hazard -= np.repeat(before, self._lengths, axis=1)
        return hazard if self.seen.all() else hazard[:, self.seen]

    def arrange(self, time: Array) -> Sample:
        """Return the sample whose seen failures, in the plan's order, fell at `time`."""
        seen = np.flatnonzero(self.seen)
        gap = np.diff(seen, prepend=-1) - 1.0
        survived = self.removed[seen].astype(float)
        sample = Sample(time, np.ones(len(seen)), survived, row=self.row[seen])
        if gap.any():
            lower = np.where(self.rank[seen] == gap + 1, -np.inf, np.roll(time, 1, axis=-1))
            sample = replace(sample, between=gap, lower=lower)
        return sample.pruned()

    def simulate(
        self, laws: Laws, size: int, rng: np.random.Generator, *, by_unit: bool = False
    ) -> Sample:
        return self.arrange(laws.quantile(self.hazards(size, rng), self.row[self.seen]))

    def expected(self, laws: Laws) -> Sample:
        parts = []
        for start, length in zip(self.starts, self._lengths, strict=True):
            steps = slice(start, start + length)
            nodes = _expected_hazards(tuple(self.removed[steps]), tuple(self.seen[steps]))
            parts.append(replace(nodes, row=np.full(len(nodes), self.row[start])))
        nodes = join(parts)
        assert nodes.row is not None
        time, lower = laws.quantile(nodes.time, nodes.row), None
        if nodes.lower is not None:
            lower = np.where(
                nodes.lower > 0, laws.quantile(np.abs(nodes.lower), nodes.row), -np.inf
            )
        return replace(nodes, time=time, lower=lower)

    def response(self, sample: Sample, like: str) -> Response:
        test = self.test[self.seen] if len(self.starts) > 1 else None
        n = np.repeat(self.risk[self.starts], self._lengths)[self.seen]
        if like == "TypeII":
            return TypeII(sample.time, n, test=test)
        if like == "MultiplyTypeII":
            return MultiplyTypeII(sample.time, self.rank[self.seen], n, test=test)
        unseen = np.repeat(np.add.reduceat(~self.seen, self.starts, dtype=int), self._lengths)
        removed = self.removed[self.seen]
        return Progressive(sample.time, removed, unseen=unseen[self.seen], test=test)


@lru_cache(maxsize=64)
def _expected_hazards(removed: tuple[int, ...], seen: tuple[bool, ...]) -> Sample:
    """Return one test's expected rows, with cumulative hazards in place of times."""
    removals, places = np.array(removed), np.flatnonzero(seen)
    hazard, weights = failure_rule(removals, 0.2)
    failed, survived = weights[places].sum(axis=0), removals @ weights
    parts = [Sample(hazard, failed, survived)]
    risk = at_risk(removals)
    for before, after in zip(np.r_[-1, places[:-1]], places, strict=True):
        gap = after - before - 1
        if gap and before < 0:
            lower = np.full(len(hazard), -np.inf)
            parts.append(Sample(hazard, 0 * hazard, between=gap * weights[after], lower=lower))
        elif gap:
            # The hazard added across a gap is independent of the hazard at its start.
            added, chance = order_rule(int(risk[before + 1]), gap + 1, 0.25)
            i, j = np.nonzero(np.outer(weights[before], chance[-1]) > 1e-15)
            between = gap * weights[before, i] * chance[-1, j]
            parts.append(Sample(hazard[i] + added[j], 0 * between, None, between, hazard[i]))
    nodes = join(parts)
    return nodes.rows(nodes.units > _NEGLIGIBLE).pruned()


def _resolution(times: Array) -> float:
    """Return the step of which all the gaps between some sorted times are multiples, or about 0."""
    gaps = np.diff(np.unique(times))
    steps = gaps.min(initial=np.inf) / np.arange(1, 101)
    multiples = gaps[:50, None] / steps
    fitting = (np.abs(multiples - np.round(multiples)) < 1e-6).all(axis=0)
    return float(steps[np.argmax(fitting)]) if fitting.any() and len(gaps) > 1 else 0.0


def stopped_at_failures(sample: Sample, to_time: Callable[[Array], Array]) -> bool:
    """Whether every survivor left at a failure, and the rounding of times doesn't explain that."""
    plain = sample.limit is None and sample.between is None and not sample.truncated
    if not plain or sample.survived is None:
        return False
    failing, time = sample.failed > 0, to_time(sample.time)
    stops, times = np.unique(time[sample.survived > 0]), np.sort(time[failing])
    last = np.searchsorted(times, stops, "right") - 1
    if not len(times) or (times[last] != stops).any():
        return False
    # Near a stop, so many failures were to be expected in one step of the clock's reading.
    first = np.maximum(last - 4, 0)
    rate = (last - first) / np.maximum(times[last] - times[first], 1e-300)
    counts = np.bincount(np.searchsorted(times, time[failing]), sample.failed[failing])
    tied = counts[np.searchsorted(times, stops)] > 1
    return bool(np.prod(np.where(tied, 1.0, -np.expm1(-rate * _resolution(times)))) < _BY_CHANCE)
