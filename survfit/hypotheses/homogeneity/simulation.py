"""Simulated values of a homogeneity statistic, under the null hypothesis or an alternative.

References
----------
Davison and Hinkley (1997), Bootstrap Methods and their Application, chapter 4.

Giacomini, Politis and White (2013), Econometric Theory 29, 567-589: the warp-speed method.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from survfit.censoring import Laws
from survfit.hypotheses.homogeneity.batch import Batch
from survfit.hypotheses.homogeneity.group_statistic import GroupStatistic
from survfit.hypotheses.inputs import no_null_law
from survfit.hypotheses.monte_carlo import usable
from survfit.hypotheses.simulator import Block, Simulator
from survfit.utils.types import Array

#: Turns a batch into one number a data set, with NaN where there is no statistic.
Measure = Callable[[Batch], Array]


class Simulation:
    """The simulations of one call. They follow one another on one stream of random numbers."""

    def __init__(self, statistic: GroupStatistic, simulator: Simulator) -> None:
        self.statistic, self.simulator = statistic, simulator
        #: What to report of them, such as the samples without a statistic.
        self.notes: list[str] = []

    def _run(self, block: Block, width: int) -> Array:
        values, notes = usable(self.simulator.run(block, width, self.statistic.workspace))
        self.notes += notes
        return values

    def under(self, laws: Sequence[Laws], measure: Measure) -> Array:
        """Measure data sets drawn from given laws."""
        groups = self.statistic.groups
        return self._run(
            lambda size, rng: measure(groups.simulate(laws, size, rng)), groups.width(laws)
        )

    def under_null(self, measure: Measure) -> Array:
        """Measure data sets drawn from the standard law, or from the data's null fit."""
        statistic, parameters = self.statistic, self.statistic.null_parameters
        if parameters is None:
            raise no_null_law()
        width = statistic.groups.width(statistic.laws(parameters))
        return self._run(lambda size, rng: measure(statistic.draw(parameters, size, rng)), width)

    def under_null_fits(self, laws: Sequence[Laws], measure: Measure) -> Array:
        """Measure one bootstrap sample from the null fit of each data set drawn from `laws`.

        Pooled, these stand in for each data set's own bootstrap: the warp-speed method of
        Giacomini, Politis and White (2013).
        """
        statistic = self.statistic
        if statistic.pivotal:
            return self.under_null(measure)

        def block(size: int, rng: np.random.Generator) -> Array:
            parameters = statistic.fit_null(statistic.groups.simulate(laws, size, rng))
            exists, values = np.isfinite(parameters).all(axis=(0, 2)), np.full(size, np.nan)
            if exists.any():
                values[exists] = measure(statistic.draw(parameters[:, exists], exists.sum(), rng))
            return values

        return self._run(block, statistic.groups.width(laws))

    @cached_property
    def null(self) -> Array:
        """The statistic's values under the null hypothesis."""
        return self.under_null(self.statistic.values)
