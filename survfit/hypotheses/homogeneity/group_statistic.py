"""The base of the homogeneity statistics: their fits, their values and their simulation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from survfit.censoring import FamilyLaws, Laws
from survfit.exceptions import DataError, NoMaximumError
from survfit.hypotheses.homogeneity.batch import Batch
from survfit.hypotheses.homogeneity.groups import PLANNED, Groups
from survfit.hypotheses.homogeneity.hypothesis import Hypothesis
from survfit.hypotheses.homogeneity.null_distributions import ChiSquare, NullDistribution
from survfit.utils.types import Array


class GroupStatistic(ABC):
    """One statistic, for one hypothesis about some groups.

    Parameters are in working form, (mu, *shape), along the first axis of an array whose other
    axes are data sets and groups. NaN marks a data set without a statistic. Callers silence
    numpy's floating-point warnings.
    """

    #: The statistics on offer, with the recommended one first.
    statistics: tuple[str, ...]
    #: The kinds of censoring that the statistics are valid for; None for all.
    censoring: tuple[str, ...] | None = PLANNED
    #: Parameters from which to start the fits of simulated data, if any.
    start: Array | None = None

    def __init__(self, hypothesis: Hypothesis, name: str, groups: Groups) -> None:
        self.hypothesis, self.name, self.groups = hypothesis, name, groups

    @abstractmethod
    def values(self, batch: Batch) -> Array:
        """Return each data set's statistic."""

    @abstractmethod
    def fit(self, batch: Batch, free: int) -> Array:
        """Return the maximum likelihood estimates when the first `free` parameters may differ."""

    @property
    def pivotal(self) -> bool:
        """Whether the statistic has one null law, whatever the unknown parameters."""
        family = self.hypothesis.family
        invariant = family is None or family.location_scale
        return invariant and all(group.failure_censored for group in self.groups)

    def exact(self) -> NullDistribution | None:
        """Return the null law, if it is known."""
        return None

    def asymptotic(self, null: Callable[[], Array] | None) -> NullDistribution | None:
        """Return the large-sample law, if any. `null` simulates the statistic."""
        return ChiSquare(len(self.groups) - 1)

    def bootstrap_limit(self) -> NullDistribution | None:
        """Return what the bootstrap tends to, for a statistic that is far from a pivot."""
        return None

    def divisor(self, null: Callable[[], Array] | None) -> float:
        """Return the constant by which `values` are divided before they are shown."""
        return 1.0

    @property
    def workspace(self) -> int:
        """The numbers that a fit holds for each data set, beside its times."""
        return len(self.groups)

    @property
    def cost(self) -> float:
        """The cost of one simulated value, in the units of `simulator.BUDGET`."""
        return 2 + 0.25 * self._width

    @property
    def _width(self) -> int:
        assert self.null_parameters is not None
        return self.groups.width(self.laws(self.null_parameters))

    def fit_null(self, batch: Batch) -> Array:
        """Return the estimates under the null hypothesis."""
        return self.fit(batch, int(self.hypothesis.spread))

    def laws(self, parameters: Array) -> Sequence[Laws]:
        """Return each group's law."""
        by_group = np.moveaxis(parameters, -1, 0)
        by_group = by_group[..., 0] if parameters.shape[1] == 1 else by_group[..., None]
        return [self.law(*each) for each in by_group]

    def law(self, mu: Array, *shape: Array) -> Laws:
        """Return one group's law."""
        assert self.hypothesis.family is not None
        return FamilyLaws(self.hypothesis.family, mu, shape)

    def draw(self, parameters: Array, size: int, rng: np.random.Generator) -> Batch:
        """Simulate under one set of parameters, or under one for each data set."""
        return self.groups.simulate(self.laws(parameters), size, rng)

    @cached_property
    def null_parameters(self) -> Array | None:
        """Where to simulate the null law; None if that needs data and there are none."""
        if self.pivotal:
            count = len({each.source for each in self.hypothesis.textbook})
            return np.zeros((count, 1, len(self.groups)))
        return self.estimates[0] if self.groups.observed else None

    @cached_property
    def estimates(self) -> tuple[Array, Array]:
        """The data's estimates under the null hypothesis and under the alternative."""
        self.check_failures([group.distinct_failures for group in self.groups], "distinct ")
        batch = self.groups.batch
        found = self.fit_null(batch), self.fit(batch, self.hypothesis.spread + 1)
        if not np.isfinite(found).all():
            raise self.no_maximum()
        return found

    def check_design(self) -> None:
        """Refuse plans that can never give enough failures."""
        self.check_failures(
            [
                failures if group.failure_censored else units
                for group, failures, units in zip(
                    self.groups, self.groups.batch.failures, self.groups.units, strict=True
                )
            ],
            "",
        )

    def check_failures(self, counts: Sequence[float], distinct: str) -> None:
        """Refuse the groups that are too small, by name."""
        hypothesis, found = self.hypothesis, np.array(counts)
        start = f"To compare the {hypothesis.label} {hypothesis.parameter.name},"
        if not found.all():
            raise NoMaximumError(
                f"{start} every group needs failures, and there are none in "
                f"{self.groups.named(found == 0)}. Merge it with another, or leave it out."
            )
        if hypothesis.spread and (found < 2).any():
            raise DataError(
                f"{start} every group needs at least 2 {distinct}failure times, and there is only "
                f"1 in {self.groups.named(found < 2)}. Merge it with another, or leave it out."
            )
        has_spread = any(each.source for each in hypothesis.textbook)
        if has_spread and (found < 2).all() and all(g.failure_censored for g in self.groups):
            raise DataError(
                f"{start} some group needs at least 2 {distinct}failure times, or nothing "
                "measures the spread within groups; each has only 1."
            )

    def no_maximum(self) -> NoMaximumError:
        """Return the error for data without estimates."""
        return NoMaximumError(
            f"The {self.hypothesis.label} likelihood of these groups has no finite maximum: the "
            "failures are too few or too alike to fix its parameters. Merge small groups, or use "
            "a family with fewer parameters."
        )


def stack(batch: Batch, *parameters: Array) -> Array:
    """Put parameters, each common or one a group, into one array."""
    shape = (len(batch.y), len(batch.sizes))
    return np.array([np.broadcast_to(each, shape) for each in parameters])
