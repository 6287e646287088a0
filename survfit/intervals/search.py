"""Invert a test statistic: find where it crosses the normal points, for many targets at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from survfit.intervals.constrained import Held, Profile
from survfit.intervals.request import Limits, Request
from survfit.utils.types import Array

#: Takes constrained fits to values that are standard normal at the true psi, and rise with psi.
Statistic = Callable[[Profile, Held], Array]

# Adjustments to R are 0/0 at the estimate, so this near to it they are interpolated.
_GAP = 0.02
_MOST_TRIALS, _MOST_FAILURES = 70, 14


def evaluate(statistic: Statistic, profile: Profile, held: Held) -> Array:
    """Return the statistic, bridging the gap about the estimate."""
    values = statistic(profile, held)
    near = np.flatnonzero(np.abs(held.root) < _GAP)
    if len(near):
        sides = profile.take(np.tile(near, 2))
        ends = sides.reach(sides.psi + np.repeat([-_GAP, _GAP], len(near)) * sides.se)
        (below, above), (start, end) = np.split(statistic(sides, ends), 2), np.split(ends.root, 2)
        values[near] = below + (above - below) * (held.root[near] - start) / (end - start)
    return values


class Crossings(NamedTuple):
    psi: Array
    #: R at the last trial, and whether the search had to give up.
    root: Array
    lost: Array


def _next_trial(t: Array, miss: Array, slope: Array, low: Array, high: Array) -> Array:
    """Return a secant step, kept inside the bracket or, without one, to a modest stride."""
    secant = t - miss / slope
    stride = 1 + np.abs(t) * np.where(np.abs(t) > 20, 3, 1)
    outward = t - np.sign(miss) * np.where(
        slope > 0, np.minimum(np.abs(t - secant), stride), stride
    )
    middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
    inside = (secant > low) & (secant < high)
    return np.where(np.isfinite(high - low), np.where(inside, secant, middle), outward)


def find_crossings(profile: Profile, statistic: Statistic, goal: Array) -> Crossings:
    """Return the psi at which each statistic reaches its goal, or an infinity if it never does.

    Trials t count standard errors from the estimate. They start at the Wald limit, and each
    constrained fit starts on the line through the last two.
    """
    count = len(goal)
    result = Crossings(np.full(count, np.nan), np.zeros(count), np.zeros(count, dtype=bool))
    edges = profile.target.edges()
    t, last, last_miss = goal.astype(float), np.zeros(count), -goal.astype(float)
    low, high = np.full(count, -np.inf), np.full(count, np.inf)
    theta, drift = np.array(profile.theta), profile.drift * profile.se[:, None]
    failures = np.zeros(count, dtype=int)
    i = np.arange(count)
    for trial in range(_MOST_TRIALS):
        part, moved = profile if len(i) == count else profile.take(i), t[i] - last[i]
        psi = part.psi + t[i] * part.se
        held = part.hold(psi, theta[i] + drift[i] * moved[:, None])
        miss = evaluate(statistic, part, held) - goal[i]
        good = ~np.isnan(miss)
        failures[i] += ~good
        low[i], high[i] = np.where(miss < 0, t[i], low[i]), np.where(miss > 0, t[i], high[i])
        change = miss - last_miss[i]
        slope = np.where(moved == 0, 1.0, change / moved)
        # Secant steps can crawl; every third trial of a long search halves the bracket instead.
        crawling = (trial > 7 and trial % 3 == 0) & np.isfinite(high[i] - low[i])
        following = _next_trial(t[i], miss, np.where(crawling, np.nan, slope), low[i], high[i])

        narrow = high[i] - low[i] < 1e-9 * (1 + np.abs(t[i]))
        solved = (np.abs(miss) < 1e-5) & (np.abs(following - t[i]) < 1e-4 * (1 + np.abs(t[i])))
        solved |= narrow | (miss == 0)
        heading = np.where(good, -np.sign(miss), np.sign(t[i]))
        at_edge = part.target.reported(psi) == np.where(t[i] > 0, edges[1][i], edges[0][i])
        level = (np.abs(t[i]) > 8) & (np.abs(change) < 1e-3 * np.abs(miss * moved / t[i]))
        unbounded = good & (heading * t[i] > 0) & ~np.isfinite(high[i] - low[i])
        unbounded &= at_edge | level | (np.abs(t[i]) > 1e9)
        lost = ~(solved | unbounded) & (
            (failures[i] > _MOST_FAILURES) | (trial == _MOST_TRIALS - 1)
        )
        # A search that is lost keeps the widest limit that it can vouch for.
        safe = np.where(goal[i] > 0, high[i], low[i])
        found = np.where(
            solved, np.where(miss == 0, t[i], following), np.where(lost, safe, heading * np.inf)
        )
        result.psi[i], result.lost[i] = part.psi + found * part.se, lost

        j, went = i[good], (good & (moved != 0))
        drift[i[went]] = (held.theta[went] - theta[i[went]]) / moved[went, None]
        theta[j], last[j], last_miss[j] = held.theta[good], t[j], miss[good]
        result.root[j] = held.root[good]
        t[i] = np.where(good, following, last[i] + moved / 3)
        i = i[~(solved | unbounded | lost)]
        if not len(i):
            break
    return result


def _agreeing(values: Array, root: Array, null: Array, z: float, side: int, at: Crossings) -> Array:
    """Mend the statistics at the null that contradict a limit.

    An adjusted statistic can turn back far from the estimate, where the limit is its nearest
    crossing. There it is continued from the limit by R, which is monotone.
    """
    outside = side * (null - at.psi) > 0
    further = side * (root - at.root)
    wrong = np.where(outside, ~(side * values > z), side * values > z)
    mended = z + np.where(outside, np.fmax(further, 1e-9), np.fmin(further, -1e-9))
    return np.where(wrong, side * mended, values)


def invert(
    profile: Profile,
    statistic: Statistic,
    request: Request,
    method: str,
    test: Statistic | None = None,
) -> Limits:
    """Return the limits and p-values of a statistic. `test`, if given, replaces it for p-values."""
    count, z, null = len(profile.target), request.z, profile.target.null
    # Row 0 holds the lower ends of psi, and row 1 the upper. A one-sided request needs one a target.
    sides = np.repeat([[-1], [1]], count, axis=1)
    wanted = np.ones(sides.shape, dtype=bool)
    if request.alternative != "two-sided":
        rising = np.less(*profile.target.edges())
        wanted = (sides > 0) == (rising == (request.alternative == "less"))
    found = Crossings(sides * np.inf, np.zeros(sides.shape), np.zeros(sides.shape, dtype=bool))
    searched = find_crossings(profile.take(np.nonzero(wanted)[1]), statistic, sides[wanted] * z)
    for whole, some in zip(found, searched, strict=True):
        whole[wanted] = some
    lower, upper = found.psi
    note = ""
    if found.lost.any():
        note = (
            "Some limits are left open or wide: the likelihood could not be followed out to them."
        )
    if null is None or np.isnan(null).all():
        return Limits(lower, upper, method, note)

    tested = np.flatnonzero(~np.isnan(null))
    part = profile.take(tested)
    held = part.reach(null[tested])
    # A null too far out for any fit is as far as can be told from the estimate.
    root = np.where(np.isnan(held.root), np.sign(null[tested] - part.psi) * np.inf, held.root)
    values = evaluate(test or statistic, part, held)
    values = np.where(np.isnan(values), root, values)
    for row, side in enumerate((-1, 1)):
        at = Crossings(*(each[row, tested] for each in found))
        mended = _agreeing(values, root, null[tested], z, side, at)
        values = np.where(wanted[row, tested], mended, values)
    scores = np.full(count, np.nan)
    scores[tested] = values
    return Limits(lower, upper, method, note, special.ndtr(scores), special.ndtr(-scores))
