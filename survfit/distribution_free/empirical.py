"""The data's own picture of a life distribution, to draw a fitted model against."""

from dataclasses import replace

import numpy as np
from scipy import special

from survfit.censoring import Sample
from survfit.distribution_free.positions import positions
from survfit.distribution_free.product_limit import kaplan_meier, ranks_known, risk_table
from survfit.distribution_free.turnbull import turnbull
from survfit.utils.types import Array

# Turnbull's estimate is found as exactly as can be seen, and on no more times than can be seen.
_TOLERANCE, _MOST_TIMES = 1e-4, 2000
# With more failures than this, a tie is drawn by some of its ranks, the first and last among them.
_MOST_POINTS = 20_000


def _coarsened(sample: Sample) -> Sample:
    """Widen many overlapping intervals to a grid, which is finest in the tails."""
    if len(sample) <= _MOST_TIMES or ranks_known(sample):
        return sample
    assert sample.lower is not None
    split = sample.by_outcome()
    assert split.lower is not None
    assert split.between is not None
    times = np.unique(np.r_[split.time, split.lower[split.between > 0]])
    if len(times) <= _MOST_TIMES:
        return sample
    shares = np.r_[np.linspace(0, 1, 400), special.expit(np.linspace(-14, 14, 300))]
    grid = np.unique(np.r_[-np.inf, times[(shares * (len(times) - 1)).astype(int)]])

    def below(values: Array, side: str = "right") -> Array:
        return grid[np.searchsorted(grid, values, side) - 1]  # type: ignore[call-overload]

    events = split.events
    return replace(
        split,
        time=np.where(events > 0, grid[np.searchsorted(grid, split.time)], below(split.time)),
        lower=np.where(split.between > 0, below(split.lower), below(split.time, "left")),
        entry=None if split.entry is None else below(split.entry),
        failed=0 * events,
        between=events,
    )


def probability_points(sample: Sample) -> tuple[Array, Array]:
    """Return the failure times and their median plotting positions, with ties one above another."""
    sample = _coarsened(sample)
    room = _MOST_POINTS // (int(np.count_nonzero(sample.failed)) or 1)
    most = _MOST_POINTS if sample.failed.sum() <= _MOST_POINTS else max(room, 2)
    return positions(sample, "median", _TOLERANCE, most)


def survivors(sample: Sample) -> tuple[Array, Array] | None:
    """Return the distinct times at which units were last seen working, and their counts."""
    if sample.survived is None or not sample.survived.any():
        return None
    time, which = np.unique(sample.time[sample.survived > 0], return_inverse=True)
    return time, np.bincount(which, sample.survived[sample.survived > 0])


def survival_steps(sample: Sample) -> tuple[Array, Array]:
    """Return times up to the end of the follow-up, and the survivor function from each on."""
    if ranks_known(sample):
        table = risk_table(sample)
        return table.time, kaplan_meier(table)[0]
    steps = turnbull(_coarsened(sample), _TOLERANCE)
    survival = np.r_[1.0, steps.survival]
    return np.r_[steps.time, sample.time.max()], np.r_[survival[1:], survival[-1]]


def hazard_steps(sample: Sample, start: float | None) -> tuple[Array, Array]:
    """Return edges between runs of equally many failure times, and the mean hazard from each on.

    The first edge is `start`, or else the first failure. The last hazard is repeated.
    """
    time, share = positions(_coarsened(sample), "mean", _TOLERANCE)
    if start is not None:
        time, share = np.r_[start, time[time > start]], np.r_[0.0, share[time > start]]
    if len(time) < 2:
        return np.empty(0), np.empty(0)
    failures = sample.events.sum()
    runs = int(np.clip(min(2.4 * np.cbrt(failures), failures / 2), 1, 25))
    edges = np.unique(np.linspace(0, len(time) - 1, runs + 1).round().astype(int))
    rates = np.diff(-np.log1p(-share[edges])) / np.diff(time[edges])
    return time[edges], np.r_[rates, rates[-1]]


def binned_means(x: Array, y: Array, weights: Array, each: bool) -> tuple[Array, Array]:
    """Return weighted means of x and y: at `each` value of x, or in bins of about equal size."""
    edges, bins = np.unique(x), int(np.clip(np.sqrt(len(x) / 3), 2, 30))
    if not each and len(edges) > max(bins, 10):
        edges = np.quantile(x, np.arange(bins) / bins)
    which = np.searchsorted(edges, x, "right") - 1
    total, x_sum, y_sum = (np.bincount(which, weights * v) for v in (1.0, x, y))
    return x_sum[total > 0] / total[total > 0], y_sum[total > 0] / total[total > 0]
