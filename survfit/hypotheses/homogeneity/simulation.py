"""Simulated values of a homogeneity statistic, under the null hypothesis or an alternative."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from survfit.censoring import Laws, ScipyLaws
from survfit.exceptions import DataError
from survfit.hypotheses.homogeneity.groups import Batch
from survfit.hypotheses.homogeneity.problem import Problem
from survfit.hypotheses.monte_carlo import usable
from survfit.utils.parallel import generator, run_blocks
from survfit.utils.types import Array, RandomState

#: Lifetimes drawn for one simulation.
MAX_LIFETIMES = 2_000_000_000

#: Turns a batch into one number a data set, with NaN where there is no statistic.
Measure = Callable[[Batch], Array]


def read_laws(dists: Any, problem: Problem) -> list[Laws]:
    """Read one frozen scipy distribution a group, in order or under the groups' labels."""
    labels, question = problem.groups.labels, problem.question
    if isinstance(dists, dict) and set(dists) == set(labels):
        dists = [dists[label] for label in labels]
    if not isinstance(dists, list | tuple) or len(dists) != len(labels):
        raise DataError(
            f"dists must be a list of {len(labels)} frozen scipy distributions, one for each of "
            f"{problem.groups.named([True] * len(labels))}, or a dict with those labels."
        )
    laws: list[Laws] = [ScipyLaws(dist, question.log_time) for dist in dists]
    negative = [question.log_time and dist.cdf(0) > 0 for dist in dists]
    if any(negative):
        raise DataError(
            f"The {question.label} family needs positive times, but the distribution of "
            f"{problem.groups.named(negative)} allows negative ones. Give the law of the times, "
            "not of their logs."
        )
    return laws


class Simulation:
    """The simulations of one call. They follow one another on one stream of random numbers."""

    def __init__(
        self, problem: Problem, n_resamples: int, random_state: RandomState, **options: Any
    ) -> None:
        self.problem, self.n_resamples = problem, n_resamples
        self._options = {"random_state": generator(random_state), **options}
        #: What was reported of simulated samples without a statistic.
        self.notes: list[str] = []

    def _run(self, task: Callable[[int, np.random.Generator], Array], width: int) -> Array:
        if width * self.n_resamples > MAX_LIFETIMES:
            raise DataError(
                f"{self.n_resamples:,} simulated samples of {width:,} lifetimes are past the limit "
                f'of {MAX_LIFETIMES:,} in all. Lower n_resamples, or use method="asymptotic".'
            )
        width = max(width, self.problem.workspace)
        blocks = run_blocks(task, self.n_resamples, width=width, **self._options)
        values, notes = usable(np.concatenate(blocks))
        self.notes += notes
        return values

    def under(self, laws: Sequence[Laws], measure: Measure) -> Array:
        """Measure data sets drawn from given laws."""
        groups = self.problem.groups
        return self._run(
            lambda size, rng: measure(groups.simulate(laws, size, rng)), groups.width(laws)
        )

    def under_null(self, measure: Measure) -> Array:
        """Measure data sets drawn from the standard law, or from the data's null fit."""
        problem, parameters = self.problem, self.problem.null_parameters
        if parameters is None:
            raise DataError(
                "The null law of this statistic depends on the unknown parameters. Give a null "
                "distribution, as in dist=scipy.stats.gamma(2), or give the samples themselves."
            )
        width = problem.groups.width(problem.laws(parameters))
        return self._run(lambda size, rng: measure(problem.draw(parameters, size, rng)), width)

    def under_null_fits(self, laws: Sequence[Laws], measure: Measure) -> Array:
        """Measure one bootstrap sample from the null fit of each data set drawn from `laws`.

        Pooled, these stand in for each data set's own bootstrap: the warp-speed method of
        Giacomini, Politis and White (2013).
        """
        problem = self.problem
        if problem.pivotal:
            return self.under_null(measure)

        def block(size: int, rng: np.random.Generator) -> Array:
            parameters = problem.fit_null(problem.groups.simulate(laws, size, rng))
            exists, values = np.isfinite(parameters).all(axis=(0, 2)), np.full(size, np.nan)
            if exists.any():
                values[exists] = measure(problem.draw(parameters[:, exists], exists.sum(), rng))
            return values

        return self._run(block, problem.groups.width(laws))

    @cached_property
    def null(self) -> Array:
        """The statistic's values under the null hypothesis."""
        return self.under_null(self.problem.values)
