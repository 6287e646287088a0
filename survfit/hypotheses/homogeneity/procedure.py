"""A statistic with a method: its p-value, its cutoff and its power."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from survfit.censoring import Laws
from survfit.hypotheses.homogeneity.batch import Batch
from survfit.hypotheses.homogeneity.choice import choose_method, large
from survfit.hypotheses.homogeneity.null_distributions import ChiSquare, NullDistribution
from survfit.hypotheses.homogeneity.result import HomogeneityResult, make_result
from survfit.hypotheses.homogeneity.simulation import Measure, Simulation
from survfit.hypotheses.monte_carlo import (
    share_of,
    simulated_cutoff,
    simulated_power,
    simulated_pvalue,
)
from survfit.hypotheses.results import CriticalValue, Power
from survfit.utils.types import Array


class Procedure:
    """Carries out one call of a test."""

    def __init__(self, simulation: Simulation, method: str, notes: list[str]) -> None:
        self.simulation, self.statistic = simulation, simulation.statistic
        self.method, reasons = choose_method(self.statistic, method)
        self.notes = notes + reasons

    @property
    def _null(self) -> Callable[[], Array] | None:
        """Simulates the null values on demand, unless that is needless or impossible."""
        unsimulated = large(self.statistic) or self.statistic.groups.obstacle
        return None if unsimulated else lambda: self.simulation.null

    @cached_property
    def reference(self) -> NullDistribution | None:
        """The null law; None if it is simulated."""
        if self.method == "asymptotic":
            return self.statistic.asymptotic(self._null)
        return self.statistic.exact() if self.method == "exact" else None

    def _rejections(self, reference: NullDistribution, alpha: float) -> Measure:
        statistic = self.statistic

        def measure(batch: Batch) -> Array:
            values = statistic.values(batch)
            return np.where(np.isnan(values), np.nan, reference.rejects(values, batch, alpha))

        return measure

    def null(self, value: float) -> Array:
        """Simulate as many null values as the p-value of an observed one may have."""
        simulator = self.simulation.simulator.for_pvalue(value, self.statistic.cost)
        self.simulation = Simulation(self.statistic, simulator)
        return self.simulation.null

    def test(self) -> HomogeneityResult:
        """Test the observed data."""
        statistic = self.statistic
        estimates = statistic.estimates  # first, so that bad data are refused before any simulation
        value = float(statistic.values(statistic.groups.batch)[0])
        if math.isnan(value):
            raise statistic.no_maximum()
        reference, notes = self.reference, self.notes
        outcome: dict[str, Any]
        if reference is None:
            outcome = simulated_pvalue(value, self.null(value))
        else:
            df = reference.df if isinstance(reference, ChiSquare) else None
            outcome, notes = {"pvalue": reference.pvalue(value), "df": df}, [*notes, reference.note]
        return make_result(
            statistic,
            estimates,
            value / statistic.divisor(self._null),
            method=self.method,
            notes=tuple(note for note in notes + self.simulation.notes if note),
            **outcome,
        )

    def critical_value(self, alpha: float, laws: Sequence[Laws] | None) -> CriticalValue:
        """Return the cutoff, with its size under `laws` or else under the null fit."""
        statistic, simulation, reference = self.statistic, self.simulation, self.reference

        def null() -> Array:
            return simulation.null if laws is None else simulation.under(laws, statistic.values)

        if reference is None:
            found = simulated_cutoff(null(), alpha)
            assert isinstance(found.value, float)
            value, size, se = found.value, found.size, found.size_se
        else:
            value, size, se = reference.cutoff(alpha), alpha, None
            doubtful = self.method == "asymptotic" and not (
                large(statistic) or statistic.groups.obstacle
            )
            if laws is not None or (doubtful and statistic.null_parameters is not None):
                size, se = share_of(null() >= value)
        value /= statistic.divisor(self._null)
        return CriticalValue(value=value, size=size, method=self.method, size_se=se)

    def power(self, alpha: float, laws: Sequence[Laws]) -> Power:
        """Return the share of data sets from `laws` that the test rejects."""
        statistic, simulation, reference = self.statistic, self.simulation, self.reference
        if self.method == "bootstrap":
            reference = statistic.bootstrap_limit()
        if reference is None:
            cutoff = simulated_cutoff(simulation.under_null_fits(laws, statistic.values), alpha)
            return simulated_power(simulation.under(laws, statistic.values), cutoff)
        rejections, size = self._rejections(reference, alpha), alpha
        if self.method != "exact":
            size = share_of(simulation.under_null_fits(laws, rejections))[0]
        power, se = share_of(simulation.under(laws, rejections))
        return Power(power=power, size=size, method="monte_carlo", se=se)
