"""Turnbull's nonparametric maximum likelihood estimate, for intervals and late entry.

The log-likelihood is concave in the jumps of the cumulative hazard, so a point that meets the
conditions on its gradient is the maximum. EM steps alone crawl; they alternate with steps of the
iterative convex minorant method, which can move mass between distant intervals and set it to 0.

References
----------
Turnbull (1976), Journal of the Royal Statistical Society B 38, 290-295.
Wellner and Zhan (1997), Journal of the American Statistical Association 92, 945-959, for the steps.
Lagakos, Barraj and De Gruttola (1988), Biometrika 75, 515-523, for reverse time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from survfit.censoring import Sample
from survfit.exceptions import warn
from survfit.families.law import log1mexp
from survfit.utils.types import Array

_MOST_STEPS = 5000


class Steps(NamedTuple):
    """The survivor function falls to `survival` somewhere in (after, time]."""

    after: Array
    time: Array
    survival: Array
    #: Whether it fell to 0 only because nobody was under observation just then.
    broken: bool


def _covering(first: Array, stop: Array, weights: Array | None, size: int) -> Array:
    """Add up, for each cell, the weights of the runs of cells [first, stop) that hold it."""
    change = np.bincount(first, weights, size + 1) - np.bincount(stop, weights, size + 1)
    return np.cumsum(change)[:size]


@dataclass(frozen=True)
class _CellLikelihood:
    """`weights` units fail within the cells [first, stop), and `passed` outlive each cell."""

    first: Array
    stop: Array
    weights: Array
    passed: Array

    def spans(self, jumps: Array) -> Array:
        hazard = np.r_[0.0, np.cumsum(jumps)]
        return hazard[self.stop] - hazard[self.first]

    def value(self, jumps: Array) -> float:
        return float(self.weights @ log1mexp(self.spans(jumps)) - self.passed @ jumps)

    def pull(self, odds: Array | float) -> Array:
        return _covering(self.first, self.stop, self.weights * odds, len(self.passed))

    def minorant_step(self, jumps: Array, odds: Array, gradient: Array) -> Array:
        size, weight = len(jumps) + 1, self.weights * odds * (1 + odds)
        ends = np.bincount(self.first, weight, size) + np.bincount(self.stop, weight, size)
        curvature = ends[1:] + 1e-9 * self.passed
        wanted = np.cumsum(jumps) - np.diff(gradient, append=0.0) / curvature
        hazard = np.maximum(isotonic_regression(wanted, weights=curvature).x, 0.0)
        step, before = np.diff(hazard, prepend=0.0) - jumps, self.value(jumps)
        for share in 0.5 ** np.arange(10):
            if self.value(jumps + share * step) >= before - 1e-14 * abs(before):
                return jumps + share * step
        return jumps

    def solve(self, tolerance: float) -> Array:
        inside = self.pull(1.0)
        jumps = self.pull(1 / (self.stop - self.first)) / (self.passed + inside)
        for _ in range(_MOST_STEPS):
            odds = 1 / np.expm1(self.spans(jumps))
            gradient = self.pull(odds) - self.passed
            slack = np.where(jumps > 1e-13, np.abs(gradient), gradient) / (self.passed + inside)
            if slack.max() < tolerance:
                return jumps
            jumps = self.minorant_step(jumps, odds, gradient)
            jumps *= (self.pull(1 / np.expm1(self.spans(jumps))) + inside) / (self.passed + inside)
        warn(f"Turnbull's estimate is not settled after {_MOST_STEPS:,} steps, so it is rough.")
        return jumps


def _jumps(first: Array, stop: Array, weights: Array, passed: Array, tolerance: float) -> Array:
    """Return each cell's hazard: infinite where failures may lie and nobody is seen to pass."""
    possible = _covering(first, stop, None, len(passed)) > 0
    jumps = np.where(possible & (passed == 0), np.inf, 0.0)
    certain = np.r_[0, np.cumsum(np.isinf(jumps))]
    left = certain[stop] == certain[first]
    if left.any():
        free = _covering(first[left], stop[left], None, len(passed)) > 0
        place = np.r_[0, np.cumsum(free)]
        base = place[-1] + 1
        runs, which = np.unique(place[first[left]] * base + place[stop[left]], return_inverse=True)
        problem = _CellLikelihood(
            *np.divmod(runs, base), np.bincount(which, weights[left]), passed[free]
        )
        jumps[free] = problem.solve(tolerance)
    return jumps


@np.errstate(all="ignore")
def turnbull(sample: Sample, tolerance: float = 1e-7) -> Steps:
    """Return the estimate on the innermost intervals that get some probability."""
    split = sample.by_outcome()
    lower = split.time
    if split.between is not None and split.lower is not None:
        lower = np.where(split.between > 0, split.lower, split.time)
    entry = np.full(len(split), -np.inf) if split.entry is None else split.entry
    # Times become even numbers, so that an exact failure is an interval from the odd one below.
    times, ranks = np.unique(np.r_[entry, lower, split.time], return_inverse=True)
    entry, lower, upper = 2 * ranks.reshape(3, -1)
    lower, events = lower - (split.failed > 0), split.events > 0
    opens, closes = np.unique(lower), np.unique(np.r_[upper[events], entry])
    nearest = np.searchsorted(opens, closes) - 1
    innermost = np.diff(nearest, prepend=-1) > 0
    starts, ends = opens[nearest[innermost]], closes[innermost]

    cells = np.cumsum(np.bincount(ends, minlength=2 * len(times)))
    entry, lower, upper = cells[entry], cells[lower], cells[upper]
    passed = _covering(entry, lower, split.units, len(ends))
    passed = np.where(_covering(entry, lower, None, len(ends)) > 0, passed, 0.0)
    jumps = _jumps(lower[events], upper[events], split.units[events], passed, tolerance)
    hazard = np.cumsum(jumps)
    kept = (jumps > 1e-13) & np.isfinite(np.r_[0.0, hazard][:-1])
    broken = bool(np.isinf(hazard[:-1]).any())
    after, time = times[(starts[kept] + 1) // 2], times[ends[kept] // 2]
    return Steps(after, time, np.exp(-hazard[kept]), broken)


def reverse_time(sample: Sample) -> tuple[Sample, Array]:
    """Turn right truncation into late entry. Return the sample, and the times that it stands for.

    Its time -2i is ``times[i]``, and -2i - 1 is just after that.
    """
    split = sample.by_outcome()
    lower, upper = split.time, np.where(split.events > 0, split.time, np.inf)
    if split.between is not None and split.lower is not None:
        lower = np.where(split.between > 0, split.lower, lower)
    times, ranks = np.unique(np.r_[lower, upper, split.truncation], return_inverse=True)
    lower, upper, age = -2.0 * ranks.reshape(3, -1)
    unseen = split.units - split.failed
    return Sample(lower - (unseen > 0), split.failed, None, unseen, upper - 1, age - 1), times
