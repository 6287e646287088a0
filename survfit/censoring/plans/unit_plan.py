"""The plan of independent units: complete, or censored by time, at random or by inspection."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from survfit.censoring.plans.failure_plan import FailurePlan
from survfit.censoring.plans.follow_up import Inspections, RandomCensoring
from survfit.censoring.plans.laws import Laws
from survfit.censoring.plans.plan import Plan, join, positions, whole_counts
from survfit.censoring.responses.response import Response
from survfit.censoring.responses.surv import Surv
from survfit.censoring.sample import Sample
from survfit.exceptions import DataError
from survfit.utils.limits import MAX_CELLS
from survfit.utils.types import Array

# A row with more units than this draws only its failures.
_CROWD = 16

# The tanh-sinh rule on (0, 1), which takes the log singularities at both ends in its stride.
_STEPS = np.arange(-25, 26) / 8
_NODES, _COMPLEMENTS = (special.expit(sign * np.pi * np.sinh(_STEPS)) for sign in (1, -1))
_WEIGHTS = np.pi / 8 * np.cosh(_STEPS) * _NODES * _COMPLEMENTS


def censoring_kind(sample: Sample) -> str:
    """Name the censoring of a sample of independent units."""
    if sample.between is not None:
        return "interval"
    if sample.limit is not None and np.isfinite(sample.limit).any():
        return "time"
    return "complete" if sample.survived is None else "random"


class UnitPlan(Plan):
    """Each unit is followed from its entry to its limit, which is known or is drawn."""

    def __init__(self, sample: Sample, groups: Callable[[], Array] | None = None) -> None:
        """`groups()` numbers the rows with equal covariates."""
        self.sample, self._groups, self.kind = sample, groups, censoring_kind(sample)
        self.late_entry = sample.entry is not None
        self.right_truncated = sample.truncation is not None

    @cached_property
    def _inspections(self) -> Inspections | None:
        return Inspections(self.sample) if self.kind == "interval" else None

    @cached_property
    def _censoring(self) -> RandomCensoring:
        return RandomCensoring(self.sample, None if self._groups is None else self._groups())

    @cached_property
    def _limit(self) -> Array:
        """Each row's limit, with NaN where it must be drawn."""
        sample = self.sample
        if sample.limit is not None:
            return sample.limit
        if self._inspections is not None and self._inspections.once:
            return sample.time
        if sample.survived is None:
            return np.full(len(sample), self._end)
        return np.where(sample.survived > 0, sample.time, np.nan)

    @property
    def _end(self) -> float:
        return np.inf if self._inspections is None else self._inspections.end

    def _exposure(self, laws: Laws, rows: Array) -> tuple[Array | float, Array]:
        """Return the cumulative hazard at entry, and from there to the limit."""
        entry, limit = self.sample.entry, self._limit[rows]
        start = 0.0 if entry is None else laws.cumulative_hazard(entry[rows], rows)
        return start, np.where(np.isinf(limit), np.inf, laws.cumulative_hazard(limit, rows) - start)

    def _crowded(self) -> Array:
        return (self.sample.units > _CROWD) & np.isfinite(self._limit) & (not self.right_truncated)

    def width(self, laws: Laws) -> int:
        units, crowded = self.sample.units, self._crowded()
        failures = units[crowded] * -np.expm1(-self._exposure(laws, np.flatnonzero(crowded))[1])
        return int(units[~crowded].sum() + (failures + 4 * np.sqrt(failures) + 2).sum())

    def simulate(
        self, laws: Laws, size: int, rng: np.random.Generator, *, by_unit: bool = False
    ) -> Sample:
        units = whole_counts(self.sample.units)
        crowded = self._crowded() & (not by_unit)
        drawn = units.sum() if by_unit else self.width(laws)
        if drawn > MAX_CELLS // 4:
            raise DataError(
                f"Simulating this test would draw {drawn:,} lifetimes for each sample, and the "
                f"limit is {MAX_CELLS // 4:,}."
            )
        parts = []
        if not crowded.all():
            parts.append(self._singly(laws, positions(units * ~crowded)[0], size, rng))
        if crowded.any():
            parts += self._in_crowds(laws, np.flatnonzero(crowded), size, rng)
        sample = join(parts)
        if self.sample.entry is not None:
            sample = replace(sample, entry=self.sample.entry[sample.row])
        if self._inspections is not None:
            assert sample.limit is not None
            sample = self._inspections.hide(sample, sample.limit)
        if self.sample.truncation is not None:
            sample = _within(sample, self.sample.truncation[sample.row])
        limit = None if self.sample.limit is None else self.sample.limit[sample.row]
        return replace(sample, limit=limit).pruned()

    def _singly(self, laws: Laws, rows: Array, size: int, rng: np.random.Generator) -> Sample:
        hazard = rng.standard_exponential((size, len(rows)))
        entry, age = self.sample.entry, self.sample.truncation
        start = 0.0 if entry is None else laws.cumulative_hazard(entry[rows], rows)
        if age is not None:
            window = laws.cumulative_hazard(age[rows], rows) - start
            hazard = -np.log1p(-np.expm1(-hazard) * np.expm1(-window))
        if entry is not None:
            hazard += start
        time, limit = laws.quantile(hazard, rows), self._limit[rows]
        if np.isposinf(limit).all():
            return Sample(time, np.ones(len(rows)), limit=limit, row=rows)
        unknown = np.isnan(limit)
        if unknown.any():
            limit = np.tile(limit, (size, 1))
            drawn = self._censoring.draw(rows[unknown], size, rng)
            limit[:, unknown] = np.minimum(drawn, self._end)
        failed = (time <= limit).astype(float)
        return Sample(np.minimum(time, limit), failed, 1 - failed, limit=limit, row=rows)

    def _in_crowds(
        self, laws: Laws, rows: Array, size: int, rng: np.random.Generator
    ) -> list[Sample]:
        units, limit = self.sample.units[rows], self._limit[rows]
        start, exposure = self._exposure(laws, rows)
        chance = -np.expm1(-exposure)
        failures = rng.binomial(units.astype(np.int64), chance, (size, len(rows)))
        owner, place = positions(failures.max(axis=0))
        hazard = -np.log1p(-chance[..., owner] * (1 - rng.random((size, len(owner)))))
        hazard += np.broadcast_to(start, exposure.shape)[..., owner]
        time = laws.quantile(hazard, rows[owner])
        failed = (place < failures[:, owner]).astype(float)
        return [
            Sample(time, failed, limit=limit[owner], row=rows[owner]),
            Sample(limit, np.zeros(len(rows)), units - failures, limit=limit, row=rows),
        ]

    def expected(self, laws: Laws) -> Sample:
        if self.right_truncated:
            raise DataError("There is no expected information here for right-truncated data.")
        if not self.known:
            raise DataError(
                f"Expected information needs a known plan, and these data are {self.kind}"
                f"{'ly' if self.kind == 'random' else ''} censored. Give every unit's planned stop "
                'with Surv(..., limit=), or say censoring="failure" if the test stopped at '
                "a failure."
            )
        rows, units = np.arange(len(self.sample)), self.sample.units
        start, exposure = self._exposure(laws, rows)
        owner, node = np.repeat(rows, len(_NODES)), np.tile(np.arange(len(_NODES)), len(rows))
        outlive, chance = np.exp(-exposure), -np.expm1(-exposure)[..., owner]
        hazard = np.where(
            chance * _NODES[node] < 0.5,
            -np.log1p(-chance * _NODES[node]),
            -np.log(outlive[..., owner] + chance * _COMPLEMENTS[node]),
        )
        time = laws.quantile(hazard + np.broadcast_to(start, exposure.shape)[..., owner], owner)
        failed = units[owner] * chance * _WEIGHTS[node]
        parts = [Sample(np.where(failed > 0, time, self.sample.time[owner]), failed, row=owner)]
        if self.kind == "time":
            stop = np.where(outlive > 0, self._limit, self.sample.time)
            parts.append(Sample(stop, np.zeros(len(rows)), units * outlive, row=rows))
        nodes = join(parts)
        entry = self.sample.entry
        return nodes if entry is None else replace(nodes, entry=entry[nodes.row])

    def response(self, sample: Sample, like: str) -> Response:
        limit = None if self.right_truncated else sample.limit
        return as_surv(sample, limit=limit, right_truncation=sample.truncation)


def as_surv(sample: Sample, **plan: Any) -> Surv:
    """Return the response for rows whose units share an outcome, with further options of `Surv`."""
    if sample.between is None or sample.lower is None:
        return Surv(sample.time, sample.failed, entry=sample.entry, **plan)
    lower = np.where(sample.between > 0, sample.lower, sample.time)
    upper = np.where(sample.events > 0, sample.time, np.inf)
    return Surv(lower, upper, type="interval2", entry=sample.entry, **plan)


def _within(sample: Sample, age: Array) -> Sample:
    """Truncate simulated units: one that is censored is known to fail by its age."""
    survived = np.zeros(1) if sample.survived is None else sample.survived
    hidden = survived * np.isfinite(age)
    if not hidden.any():
        return replace(sample, time=np.minimum(sample.time, age), truncation=age)
    lower = np.where(hidden, sample.time, -np.inf if sample.lower is None else sample.lower)
    time = np.where(hidden, age, np.minimum(sample.time, age))
    between = hidden + (0.0 if sample.between is None else sample.between)
    counts: Any = {"survived": survived - hidden, "between": between}
    return replace(sample, time=time, lower=lower, truncation=age, **counts)


def make_plan(sample: Sample, failure_censored: bool, tests: Array | None = None) -> Plan:
    """Return the plan of a sample without covariates. `tests` numbers its life tests."""
    return FailurePlan(sample, tests) if failure_censored else UnitPlan(sample)
