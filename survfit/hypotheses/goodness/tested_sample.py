"""Check a sample for an EDF test, and pair it with its plan and its null hypothesis."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from survfit.censoring import FailurePlan, Plan, Response, Sample, UnitPlan
from survfit.censoring.plans.unit_plan import censoring_kind
from survfit.exceptions import DataError, warn
from survfit.families import FAMILIES
from survfit.hypotheses.cost import fit_cost
from survfit.hypotheses.goodness.common import one_test
from survfit.hypotheses.goodness.nulls import KangLeeNull, Null, RegularNull, ShiftedNull
from survfit.hypotheses.inputs import SHIFTED, family_label, is_positive
from survfit.utils.types import Array

_BIASED = (
    "Some ranks are missing, and Kang and Lee's statistics can then have almost no power: a large "
    "p-value says little. The default variant has no such flaw."
)


@dataclass(frozen=True)
class TestedSample:
    """A sample on the y scale, with its plan and the hypothesis that it is tested against."""

    family: str
    sample: Sample
    plan: Plan
    null: Null
    #: Whether the statistic's null law is free of the parameters.
    pivotal: bool
    notes: tuple[str, ...]

    @property
    def method(self) -> str:
        return "monte_carlo" if self.pivotal else "bootstrap"

    @np.errstate(all="ignore")
    def cost(self, theta: Array) -> float:
        """Return the cost of simulating one sample under these estimates, and refitting it."""
        return fit_cost(self.null.family, self.sample, self.plan.width(self.null.laws(theta)))

    def check_failures(self, count: float) -> None:
        """Refuse too few failure times."""
        if count <= self.null.size:
            raise DataError(
                f"A test of the {family_label(self.family)} family needs at least "
                f"{self.null.size + 1} failure times, one more than it estimates; there are "
                f"{count:g}."
            )


def read_tested_sample(
    response: Response, family: str, statistic: str, kang_lee: tuple[str, Any] | None
) -> TestedSample:
    """Read a sample or a design. `kang_lee` holds that variant's estimator and location."""
    sample = one_test(response)
    if sample.between is not None and not response.failure_censored:
        raise DataError(
            "EDFTest is not valid for left- or interval-censored Surv data. If the ranks of "
            "the failures seen are known, give them as MultiplyTypeII."
        )
    if is_positive(family):
        response.check_positive(family_label(family))
        sample = sample.rows(sample.time > 0).log()
    # In a fixed order, so that a seed gives one result however the rows came.
    keys = [each for name, each in sample.arrays().items() if name != "time"]
    sample = sample.rows(np.lexsort([*keys, sample.time]))
    plan: Plan = UnitPlan(sample)
    if response.failure_censored or censoring_kind(sample) == "complete":
        plan = FailurePlan(sample)
        sample = plan.arrange(sample.time[plan.row[plan.seen]])
    weighted = not isinstance(plan, FailurePlan)
    pivotal, notes = not weighted, []
    null: Null
    if kang_lee is not None:
        if not isinstance(plan, FailurePlan) or plan.removed[:-1].any():
            raise DataError(
                "variant='kang_lee' needs the ranks of the failures: a complete, Type-II or "
                "multiply Type-II sample. The default variant takes other censoring."
            )
        null = KangLeeNull(statistic, plan, *kang_lee)
        if sample.failed.sum() < sample.units.sum():
            warn(_BIASED)
            notes.append(_BIASED)
    elif family == SHIFTED:
        null = ShiftedNull(statistic, weighted)
    else:
        null = RegularNull(FAMILIES[family], statistic, weighted)
        pivotal &= null.family.location_scale
    tested = TestedSample(family, sample, plan, null, pivotal, tuple(notes))
    # Under time or random censoring, a design may yet see all its units fail.
    tested.check_failures((sample.units if weighted else sample.failed).sum())
    return tested
