"""Two-parameter exponential scales, with free thresholds.

A group's time on test after its first failure, S, is its scale times a gamma variable of shape
r - 1. That holds for progressive samples as it does for Type-II ones.

References
----------
Thiagarajah (1992), Inference Procedures in Some Lifetime Models, chapter 4.
"""

from collections.abc import Callable

import numpy as np

from survfit.censoring import Laws
from survfit.hypotheses.homogeneity import statistics
from survfit.hypotheses.homogeneity.batch import Batch
from survfit.hypotheses.homogeneity.group_statistic import GroupStatistic, stack
from survfit.hypotheses.homogeneity.groups import PLANNED
from survfit.hypotheses.homogeneity.null_distributions import (
    EstimatedRatio,
    NullDistribution,
    RatioLaw,
    TwoGammas,
)
from survfit.models.exponential.model import ExponentialLaws
from survfit.utils.types import Array

# Each statistic's form, and the failures that estimating the threshold is taken to use up.
_FORMS: dict[str, tuple[Callable[[Array, Array], Array], int]] = {
    "lr": (statistics.log_ratio_sum, 0),
    "marginal_lr": (statistics.log_ratio_sum, 1),
    "bartlett": (statistics.bartlett, 1),
    "score": (statistics.score_sum, 1),
    "score_mle": (statistics.score_sum, 0),
    "extremal_ratio": (lambda _, estimates: statistics.extremal_ratio(estimates), 1),
}


def _exposure(batch: Batch) -> tuple[Array, Array]:
    """Return each group's first failure, and its S; NaN for a group with too few failures."""
    sample = batch.sample
    first = batch.reduce(np.where(sample.failed > 0, batch.y, np.inf), np.minimum)
    start = batch.expand(first)
    start = start if sample.entry is None else np.maximum(start, sample.entry)
    total = batch.reduce(sample.units * np.maximum(batch.y - start, 0))
    return first, np.where((batch.failures >= 2) & (total > 0), total, np.nan)


class ExponentialScales(GroupStatistic):
    """Equal scales (4.3.1 to 4.3.5)."""

    statistics: tuple[str, ...] = (
        "bartlett",  # MB
        "lr",  # LR
        "marginal_lr",  # ML
        "score",  # CM
        "score_mle",  # CM with maximum likelihood estimates
        "extremal_ratio",  # EP
    )

    def values(self, batch: Batch) -> Array:
        return self._from_totals(_exposure(batch)[1], batch.failures)

    def _from_totals(self, totals: Array, failures: Array) -> Array:
        form, spent = _FORMS[self.name]
        return form(2 * (failures - spent), totals / (failures - spent))

    def fit(self, batch: Batch, free: int) -> Array:
        (first, totals), failures = _exposure(batch), batch.failures
        if free < 2:
            totals, failures = totals.sum(-1, keepdims=True), failures.sum(-1, keepdims=True)
        return stack(batch, first, np.log(totals / failures))

    def law(self, mu: Array, *shape: Array) -> Laws:
        return ExponentialLaws(mu, np.exp(shape[0]))

    def exact(self) -> NullDistribution | None:
        failures = self.groups.batch.failures
        if self.pivotal and len(failures) == 2:
            weights = failures - _FORMS[self.name][1]
            centre = float(np.log(weights[0] / weights[1]))
            return TwoGammas(lambda pair: self._from_totals(pair, failures), failures - 1, centre)
        return RatioLaw(failures - 1) if self.name == "extremal_ratio" else None

    def asymptotic(self, null: Callable[[], Array] | None) -> NullDistribution | None:
        if self.name != "extremal_ratio":
            return super().asymptotic(null)
        shapes = self.groups.batch.failures - 1
        if len(shapes) > 2 or shapes[0] == shapes[1]:
            return self.exact()
        return EstimatedRatio(
            lambda batch: (_exposure(batch)[1] / shapes, shapes[None]),
            self.groups.batch,
            equal_tails=True,
            note="The p-value is from a two-sided F test with equal tails.",
        )


class CensoredExponentialScales(ExponentialScales):
    """The likelihood ratio, which keeps its closed form under any right censoring."""

    statistics = ("lr",)
    censoring = (*PLANNED, "time", "random", "late entry")
