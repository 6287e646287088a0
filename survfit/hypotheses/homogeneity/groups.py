"""The groups of a comparison: their samples, and the plans that can rerun them."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from survfit.censoring import (
    FailurePlan,
    Laws,
    Plan,
    Response,
    Sample,
    Scheme,
    ScipyLaws,
    make_plan,
)
from survfit.censoring.plans.follow_up import Inspections
from survfit.censoring.plans.unit_plan import censoring_kind
from survfit.exceptions import DataError
from survfit.hypotheses.homogeneity.batch import Batch
from survfit.hypotheses.homogeneity.hypothesis import Hypothesis
from survfit.hypotheses.inputs import blame, check_units
from survfit.utils.options import listing

#: The kinds of censoring under which every group shows its first failures, a fixed number of them.
PLANNED = ("complete", "Type-II", "progressive")


class Group:
    """One group's sample on the y scale, sorted so that the order of its rows changes no result."""

    def __init__(self, response: Response, hypothesis: Hypothesis) -> None:
        if hypothesis.log_time:
            response.check_positive(hypothesis.label)
        informative = response.informative(hypothesis.log_time)
        if informative is not None:
            if not informative.any():
                raise DataError("There are no units: every row is censored at 0.")
            response = response.take(np.flatnonzero(informative))
        sample = response.sample().log() if hypothesis.log_time else response.sample()
        order = np.lexsort(list(sample.arrays().values())[::-1])
        self.sample = sample.rows(order)
        _, first, tests = np.unique(response.tests()[order], return_index=True, return_inverse=True)
        self._tests = np.argsort(np.argsort(first))[tests]
        self._kind = censoring_kind(self.sample)
        #: Whether the number of failures was fixed beforehand.
        self.failure_censored = response.failure_censored or (
            self._kind == "complete" and self.sample.entry is None
        )

    @cached_property
    def plan(self) -> Plan:
        return make_plan(self.sample, self.failure_censored, self._tests)

    def simulate(self, law: Laws, size: int, rng: np.random.Generator) -> Sample:
        """Run the group's plan `size` times."""
        if self.censoring == "complete" and isinstance(law, ScipyLaws):
            # No order is needed, and scipy's samplers are far quicker than its quantiles.
            time = law.dist.rvs((size, self.plan.width(law)), random_state=rng)
            return Sample(np.log(time) if law.log_time else time, np.ones(time.shape[1]))
        return self.plan.simulate(law, size, rng)

    @property
    def schemes(self) -> list[Scheme]:
        """The scheme of each life test of a failure-censored group."""
        assert isinstance(self.plan, FailurePlan)
        return self.plan.schemes

    @cached_property
    def censoring(self) -> str:
        """One of `PLANNED`, or "multiply Type-II", "time", "random", "interval", "late entry"."""
        if self.sample.entry is not None and self._kind != "interval":
            return "late entry"
        if not self.failure_censored or self._kind == "complete":
            return self._kind
        if self.sample.between is not None:
            return "multiply Type-II"
        single = len(self.schemes) == 1 and not any(self.schemes[0].removals[:-1])
        return "Type-II" if single else "progressive"

    @cached_property
    def obstacle(self) -> str:
        """What keeps the group's test from being simulated; empty if nothing does."""
        if (self.sample.units % 1).any() or (self.sample.events % 1).any():
            return "counts that are not whole numbers"
        if self.censoring == "interval":
            try:
                Inspections(self.sample)
            except DataError:
                return "overlapping intervals, which leave the times of inspection unknown"
        return ""

    @property
    def distinct_failures(self) -> int:
        """The number of different times, or intervals, in which failures fell."""
        failing = self.sample.rows(self.sample.events > 0)
        ends = [failing.time] if failing.lower is None else [failing.time, failing.lower]
        return len(np.unique(np.column_stack(ends), axis=0))


class Groups(list[Group]):
    """Two or more groups. If not `observed`, their times are placeholders; only plans count."""

    def __init__(
        self, responses: Mapping[Hashable, Response], hypothesis: Hypothesis, observed: bool = True
    ) -> None:
        if len(responses) < 2:
            raise DataError(
                f"A homogeneity test needs two groups or more; got {len(responses)}. Give one "
                'sample a group, as in test(a, b), or a formula: test("time ~ group", data=frame).'
            )
        check_units(responses)
        self.labels, self.observed = list(responses), observed
        for label, response in responses.items():
            with blame(f"Group {label!r}:"):
                self.append(Group(response, hypothesis))
        self.batch = Batch.of([group.sample for group in self])
        self.units = self.batch.reduce(self.batch.sample.units)

    @property
    def balanced(self) -> bool:
        """Whether failure-censored groups all have the same schemes, and so are exchangeable."""
        if all(group.censoring == "complete" for group in self):
            return not np.ptp(self.units)
        if np.ptp(self.batch.failures):
            return False
        return all(Counter(group.schemes) == Counter(self[0].schemes) for group in self)

    def named(self, marks: Any) -> str:
        """Name the marked groups for a message."""
        labels = [label for label, mark in zip(self.labels, marks, strict=True) if mark]
        return f"group{'s' if len(labels) > 1 else ''} {listing(labels)}"

    @property
    def obstacle(self) -> str:
        """Say why the groups can't be simulated; empty if they can."""
        found = next((group.obstacle for group in self if group.obstacle), "")
        where = self.named([group.obstacle == found for group in self])
        return found and f"The test can't be simulated, since there are {found}, in {where}."

    def width(self, laws: Sequence[Laws]) -> int:
        """Return about how many numbers one simulated data set holds."""
        if self.obstacle:
            raise DataError(self.obstacle)
        with np.errstate(all="ignore"):
            return sum(group.plan.width(law) for group, law in zip(self, laws, strict=True))

    def simulate(self, laws: Sequence[Laws], size: int, rng: np.random.Generator) -> Batch:
        """Run each group's plan `size` times under its own law."""
        pairs = zip(self, laws, strict=True)
        return Batch.of([group.simulate(law, size, rng) for group, law in pairs])
