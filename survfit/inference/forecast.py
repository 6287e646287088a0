"""The number of failures to come among units of known ages, with a prediction interval.

The limits are quantiles of a predictive law: draw the parameters to stand for the error of the
fit, then draw the count under them.

References
----------
Escobar and Meeker (1999), Statistical prediction based on censored life data, Technometrics 41.
Tian, Meng, Nordman and Meeker (2022), Predicting the number of future events, JASA 117.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from survfit.censoring.responses.columns import distinct_rows
from survfit.exceptions import DataError
from survfit.inference.base import Inference
from survfit.inference.options import IntervalOptions, Limits, join_notes
from survfit.inference.quantiles import COSTLY_DRAWS
from survfit.inference.sampler import Draws
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.utils.arrays import slices
from survfit.utils.parallel import generator, track
from survfit.utils.types import Array

#: Counts with limits in one forecast: the horizons times the groups.
MAX_FORECASTS = 10_000
# Up to this many kinds each get a binomial draw of their own.
_FEW_KINDS = 8


@dataclass(frozen=True)
class Fleet:
    """Working units: a likelihood whose sample has their ages, and counts them as `survived`."""

    likelihood: Likelihood
    #: The ages, on the y scale, between which a failure counts; shape (periods, rows).
    start: Array
    end: Array
    #: Where rows share random shifts of their location: each row's place in an extended theta.
    shift: Array | None = None

    @property
    def counts(self) -> Array:
        return self.likelihood.sample.units

    def rows(self, index: Any, periods: Any = slice(None)) -> "Fleet":
        start, end = self.start[periods][:, index], self.end[periods][:, index]
        shift = None if self.shift is None else self.shift[index]
        return Fleet(self.likelihood.rows(index), start, end, shift)

    def chance(self, theta: Array, period: int = 0) -> Array:
        """Return each row's chance of failing within a period, for theta or a stack of them."""
        age, start, end = self.likelihood.sample.time, self.start[period], self.end[period]
        laws, rows = self.likelihood.laws(theta), slice(None)
        laws = laws if self.shift is None else laws.shifted(theta[..., self.shift])

        def hazard(y: Array) -> Array:
            return np.where(np.isneginf(y), 0.0, laws.cumulative_hazard(y, rows))

        spent, ahead = hazard(age), hazard(end)
        before = spent if np.array_equal(start, age) else hazard(start)
        # P(start < T <= end | T > age) is S(start) / S(age) times 1 - S(end) / S(start).
        within = np.where(np.isinf(ahead), 1.0, np.maximum(-np.expm1(before - ahead), 0.0))
        reached = 1.0 if before is spent else np.exp(np.fmin(spent - before, 0.0))
        return np.where(end > start, reached * within, 0.0)

    def draws(
        self, inference: Inference, method: str, request: IntervalOptions, rng: np.random.Generator
    ) -> Draws:
        """Return draws of all that the chances depend on."""
        return inference.draws(method, request, rng)

    def merged(self, theta: Array, period: int) -> "Fleet":
        """Return the units that are at risk in one period, with a row for each kind."""
        likelihood = self.likelihood
        ages = self.start[period], self.end[period], likelihood.sample.time
        columns = self.chance(theta, period), *likelihood.predictors(theta), *ages
        key = np.round(np.broadcast_arrays(*columns, 0 if self.shift is None else self.shift), 10)
        rows, kinds = distinct_rows(key, len(self.counts))
        units = np.bincount(kinds, self.counts)
        kept = (units > 0) & (self.end[period] > self.start[period])[rows]
        some = self.rows(rows[kept], [period])
        sample = replace(some.likelihood.sample, survived=units[kept])
        return replace(some, likelihood=replace(some.likelihood, sample=sample))


def _counts(fleet: Fleet, thetas: Array, picks: Array, seed: int) -> Array:
    """Draw one count for each pick among some thetas."""
    units = fleet.counts
    if not len(units):
        return np.zeros(len(picks))
    count = len(thetas)
    parts = np.array_split(thetas, min(count, 1 + count * len(units) // 2**15))
    chances = (np.broadcast_to(fleet.chance(part), (len(part), len(units))) for part in parts)
    if len(units) <= _FEW_KINDS:
        trials, chance = units, np.concatenate(list(chances))[picks]
    else:  # one binomial law with the mean and variance of the sum
        sums = np.concatenate([np.c_[each @ units, each**2 @ units] for each in chances])
        mean, square = sums[picks, :1], sums[picks, 1:]
        trials = np.clip(np.ceil(mean**2 / (square + 1e-300)), 1, units.sum())
        chance = np.minimum(mean / trials, 1.0)
    if np.isnan(chance).any():
        raise DataError(
            "The model gives no chance of failure under some plausible values of its parameters, "
            "so the count has no limits. Use level=None for the estimate, or fix a parameter."
        )
    return generator(seed).binomial(trials.astype(np.int64), chance).sum(axis=1)


def expected_chances(inference: Inference, fleet: Fleet, theta: Array) -> Iterator[Array]:
    """Yield each period's chances of failing: at theta, or with a prior, their posterior means."""
    periods = range(len(fleet.end))
    if not inference.credible:
        yield from (fleet.chance(theta, i) for i in periods)
        return
    draws = fleet.draws(inference, "auto", IntervalOptions(), generator(0))
    draws, rows = draws.first(COSTLY_DRAWS), len(fleet.counts)
    parts = slices(len(draws.weights), 2**16 // rows)
    for i in periods:
        each = (Fleet.chance(fleet, draws.thetas[part], i) + np.zeros(rows) for part in parts)
        yield np.sum([draws.weights[p] @ v for p, v in zip(parts, each, strict=True)], axis=0)


def _few_periods(fit: Fit) -> str:
    """Say so if the shape of life rests on counts from only a few periods."""
    if not fit.objective.in_memory or fit.objective.size == fit.objective.n_location:
        return ""
    if fit.sample.failed.any() or len(np.unique(fit.sample.time)) > 3:
        return ""
    return (
        "The failures are counted in at most three periods, which say little of how the rate "
        "changes with age. The limits are widened for that, but rest heavily on the family."
    )


def count_limits(
    inference: Inference,
    fleet: Fleet,
    groups: Sequence[Array],
    method: str,
    request: IntervalOptions,
) -> Limits:
    """Return limits of shape (groups, periods), given the rows of each group."""
    rng, periods = generator(request.seed), len(fleet.end)
    if request.tail * (request.n_resamples + 1) < 1 - 1e-9:
        raise DataError(
            f"n_resamples={request.n_resamples:,} is too few for level={request.level:g}."
        )
    if (cells := len(groups) * periods) > MAX_FORECASTS:
        raise DataError(
            f"{len(groups):,} groups by {periods:,} horizons are more than {MAX_FORECASTS:,} "
            "counts to find limits for. Bin the values, or use level=None."
        )
    draws = fleet.draws(inference, method, request, rng)
    used, picks = np.unique(draws.picks(request.n_resamples, rng), return_inverse=True)
    # The limits are the order statistics at (n + 1) times the tail, from either end.
    thetas, beyond = draws.thetas[used], max(1, int(request.tail * (len(picks) + 1) + 1e-9))
    seed, ends = int(rng.integers(2**63)), np.empty((2, len(groups), periods))
    fleets = [fleet.rows(rows) for rows in groups]
    for i, j in track(np.ndindex(ends.shape[1:]), cells, request.progress, "Forecasting"):
        counts = np.sort(_counts(fleets[i].merged(thetas[0], j), thetas, picks, seed))
        ends[:, i, j] = counts[beyond - 1], counts[-beyond]
    note = join_notes(draws.note, _few_periods(inference.fit), *inference.caveats())
    return Limits(ends[0], ends[1], draws.method, note)
