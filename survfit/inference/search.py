"""Find where a test statistic crosses a normal point, for many estimands at once.

A limit is a crossing on the path of constrained maxima that leads out from the estimate. The path
is followed by prediction and correction, with a shorter step whenever a fit had far to climb. A
constrained fit only bounds the profile from below, so unless the likelihood is concave, a crossing
stands only once no better fit is found there from other starts.

References
----------
Allgower and Georg (1990), Numerical Continuation Methods, chapters 2 and 6.
Fischer and Lewis (2021), Statistics and Computing 31, article 38, on how such searches fail.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from survfit.inference.profile import SMALL_CLIMB, ConstrainedFit, Profile
from survfit.utils.arrays import assign
from survfit.utils.types import Array

#: Takes constrained fits to values that are standard normal at the true psi, and rise with psi.
Statistic = Callable[[Profile, ConstrainedFit], Array]

# Adjustments to R are 0/0 at the estimate, so this near to it they are interpolated.
_GAP = 0.02
_MOST_TRIALS, _MOST_FAILURES, _MOST_BRANCHES = 100, 12, 4
# A step that raises R by less than this can't have left the path for a much poorer one.
_SMALL_RISE = 0.7
# A profile is quadratic if R is within this share of the distance in standard errors.
_QUADRATIC = 0.03
# No limit is called infinite within so many standard errors of the estimate.
_FAR = 8
# R is all but level if it rises by less than this in an e-fold of the distance from the estimate.
_LEVEL = 0.1
# The statistic is checked past a crossing, where R is greater by these.
_AHEAD = np.array([0.15, 0.45])
# If it rises by less than this share of R's rise there, it may have dipped in between.
_STALL = 0.4


def evaluate(statistic: Statistic, profile: Profile, constrained: ConstrainedFit) -> Array:
    """Return the statistic, bridging the gap about the estimate."""
    values = statistic(profile, constrained)
    near = np.flatnonzero(np.abs(constrained.root) < _GAP)
    if len(near):
        sides = profile.take(np.tile(near, 2))
        ends = sides.reach(sides.psi + np.repeat([-_GAP, _GAP], len(near)) * sides.se)
        (below, above), (start, end) = np.split(statistic(sides, ends), 2), np.split(ends.root, 2)
        values[near] = below + (above - below) * (constrained.root[near] - start) / (end - start)
    return values


class Crossings(NamedTuple):
    psi: Array
    #: R at the last trial.
    root: Array
    #: Whether the search had to give up, and whether a parameter ran off at the limit.
    lost: Array
    irregular: Array
    #: Whether the crossing is one of several, or lies where R is all but level.
    ambiguous: Array


class _Ends(NamedTuple):
    """What is needed to check some crossings."""

    theta: Array
    #: The slope of R in t, and whether the profile was as good as quadratic all the way.
    slope: Array
    quadratic: Array


@dataclass
class _Trials:
    """The state of the searches that are still going. Trials t count standard errors from psi."""

    place: Array
    goal: Array
    t: Array
    #: The last trial whose fit was accepted: its t, distance from the goal, R and theta.
    last: Array
    miss: Array
    root: Array
    theta: Array
    #: The change in theta for a unit of t, between the last two such trials.
    drift: Array
    #: The bracket so far: the statistic is below its goal at `low`, and above it at `high`.
    low: Array
    high: Array
    #: The longest step that may be taken next, and the t past which a limit may be infinite.
    stride: Array
    far: Array
    #: The fits that failed, the steps that were taken back, and the brackets that closed on a jump.
    failures: Array
    retreats: Array
    jumps: Array

    @classmethod
    def starting(cls, profile: Profile, goal: Array, t: Array, theta: Array | None) -> Self:
        """Start from the estimate; or from constrained fits `theta`, which are at `t`."""
        count, drift = len(goal), profile.drift * profile.se[:, None]
        zeros, endless = np.zeros(count), np.full(count, np.inf)
        far = zeros + _FAR
        if profile.estimand.implicit is not None:  # a quantile's profile is level across a gap
            far = np.maximum(far, 2 * np.ptp(profile.likelihood.sample.time) / profile.se)
        if theta is None:
            last, stride = (zeros, -goal, zeros, profile.theta, drift), endless
        else:
            last, stride = (t, np.nan * zeros, endless, theta, 0 * drift), 0.2 * (1 + np.abs(t))
        rest = -endless, endless, stride, far, zeros, zeros, zeros
        return cls(np.arange(count), goal, t, *last, *rest)

    def keep(self, index: Array) -> Self:
        return type(self)(**{name: values[index] for name, values in vars(self).items()})

    def following(self, miss: Array, slope: Array) -> Array:
        """Return Newton's next trial, kept inside the bracket and to a modest stride."""
        t, wanted = self.t, np.where(slope > 0, np.abs(miss / slope), np.inf)
        stride = np.minimum(1 + np.abs(t) * np.where(np.abs(t) > 100, 3, 1), self.stride)
        following = t - np.sign(miss) * np.minimum(wanted, stride)
        inside = (following > self.low) & (following < self.high)
        if inside.all():
            return following
        middle = np.sinh((np.arcsinh(self.low) + np.arcsinh(self.high)) / 2)
        return np.where(inside | ~np.isfinite(middle), following, middle)

    def unbounded(self, profile: Profile, psi: Array, miss: Array, root: Array) -> Array:
        """Mark the searches that were short of their goal, and will never reach it.

        Where R has levelled off, only rounding or the fading of a correction could make a crossing.
        """
        t, estimand = self.t, profile.estimand
        outward = (self.miss * t < 0) & (np.abs(t) > np.abs(self.last)) & (self.last * t > 0)
        short = (miss * t < 0) & np.isinf(self.high - self.low)
        if not (outward | short).any():
            return short
        # At this pace, the goal would take 50 more e-folds of the distance from the estimate.
        pace = 0.02 * np.abs(self.miss) * np.log(t / self.last)
        level = (np.abs(root - self.root) < pace) | (short & (np.abs(miss - self.miss) < pace))
        at_edge = estimand.reported(psi) == estimand.reported(t * np.inf)
        return (short & (at_edge | (np.abs(t) > 1e9))) | (outward & level & (np.abs(t) > self.far))


def _follow(profile: Profile, statistic: Statistic, now: _Trials) -> tuple[Crossings, _Ends]:
    """Follow each path to a crossing. A fit is only as exact as the search has become."""
    count, one_peak = len(now.goal), profile.one_peak
    result = Crossings(np.empty(count), np.empty(count), *np.empty((3, count), dtype=bool))
    ends = _Ends(np.empty(now.theta.shape), np.empty(count), np.empty(count, dtype=bool))
    for trial in range(_MOST_TRIALS):
        psi, moved, scale = profile.psi + now.t * profile.se, now.t - now.last, 1 + np.abs(now.t)
        slack = np.fmax(1e-5 * np.minimum(now.miss**4, 1), 1e-13) if trial < 8 else 1e-14
        # A shorter step is cheaper than a long climb, unless steps have failed already.
        most = 40 if one_peak or now.failures.max() > 1 else 12
        constrained = profile.constrain(psi, now.theta + now.drift * moved[:, None], slack, most)
        miss, root = evaluate(statistic, profile, constrained) - now.goal, constrained.root
        good = ~np.isnan(miss)
        now.failures = now.failures + ~good
        if not one_peak:
            strayed = ~(constrained.climb < SMALL_CLIMB) & (np.abs(moved) > 1e-3 * scale)
            good &= ~(strayed & (np.abs(root) - np.abs(now.root) > _SMALL_RISE))
            now.retreats = now.retreats + ~good
            now.stride = np.where(good, np.maximum(now.stride, 2.5 * np.abs(moved)), abs(moved) / 3)
            miss = np.where(good, miss, np.nan)

        # An adjustment divides by R twice, which near the estimate magnifies a loose fit's error.
        magnified = np.where(constrained.error < 1e-12, 1, np.clip(np.abs(root), _GAP, 1) ** -4)
        sure = miss * miss > 1e3 * constrained.error * magnified
        now.low = np.where(sure & (miss < 0), now.t, now.low)
        now.high = np.where(sure & (miss > 0), now.t, now.high)

        # R's own slope is known, and the statistic is nearly a straight line in R.
        ratio = (miss - now.miss) / (root - now.root)
        root_slope = -constrained.slope * profile.se / root
        slope = root_slope * np.where((ratio > 0.5) & (ratio < 2) & (trial > 0), ratio, 1.0)
        slope = np.where(np.abs(root) > _GAP, slope, 1.0)
        if trial >= 8:  # a long search takes secants, and halves its bracket every third trial
            slope = np.where(now.stride < 1e3 * np.abs(moved), slope, (miss - now.miss) / moved)
            bracketed = np.isfinite(now.high - now.low)
            slope = np.where(bracketed, (miss - now.miss) / moved if trial % 3 else 1e-300, slope)
        closed = good & (now.high - now.low < (1e-9 if one_peak else 1e-5) * scale)
        # A bracket that closes on a jump has an outer end from a poorer branch. It is tried again.
        jump = closed & (np.abs(miss) > 0.01)
        again = jump & (now.jumps < 2) & (miss * now.t < 0)
        now.jumps = now.jumps + again
        now.low[again & (now.t < 0)], now.high[again & (now.t > 0)] = -np.inf, np.inf
        now.stride = np.where(again, 0.01 * scale, now.stride)
        following = now.following(miss, slope)
        solved = (np.abs(miss) < 2e-5) & (np.abs(following - now.t) < 1e-4 * scale)
        solved = (solved & (constrained.error < 1e-12)) | (closed & ~jump)
        unbounded = now.unbounded(profile, psi, miss, np.where(good, root, np.nan)) & ~solved
        lost = (now.failures > _MOST_FAILURES) | (trial == _MOST_TRIALS - 1)
        lost = ~(solved | unbounded) & (lost | (jump & ~again & (now.jumps >= 2)))

        theta = constrained.theta + constrained.step
        apart = (good & (np.abs(moved) > 1e-7 * scale))[:, None]
        # A parameter that ran off to infinity needs no further push.
        drift = (theta - now.theta) / moved[:, None] * (constrained.regularity[:, None] > 0.05)
        now.drift = np.where(apart, drift, now.drift)
        now.theta = np.where(good[:, None], theta, now.theta)
        now.miss, now.root = np.where(good, miss, now.miss), np.where(good, root, now.root)
        now.last = np.where(good, now.t, now.last)
        now.t = np.where(good, following, now.last + moved / 3)
        done = solved | unbounded | lost
        if done.any():
            # A search that is lost keeps the nearest limit that it can vouch for.
            safe = np.where(now.goal > 0, now.high, now.low)
            t = np.where(solved, following, np.where(lost, safe, now.last * np.inf))
            quadratic = (now.retreats == 0) & (np.abs(now.root - t) < _QUADRATIC * np.abs(t))
            level = solved & (np.abs(root_slope * t) < _LEVEL) & (np.abs(t) > 2)
            marks = lost, solved & (constrained.regularity < 0.5), level
            parts = profile.psi + t * profile.se, now.root, *marks, now.theta, root_slope, quadratic
            assign((*result, *ends), now.place[done], parts, done)
            if done.all():
                break
            going = np.flatnonzero(~done)
            now, profile = now.keep(going), profile.take(going)
    return result, ends


def _further_inside(
    profile: Profile, statistic: Statistic, goal: Array, found: Crossings, ends: _Ends
) -> tuple[Array, Array, Array]:
    """Look for a point at or past each limit that is inside it after all.

    Return its psi and theta, which is NaN if there is none, and mark the limits at which a
    corrected statistic stalls, or has two branches to choose from.
    """
    side, count = np.sign(found.psi - profile.psi), len(goal)
    forked = np.zeros(count, dtype=bool)

    def inside(trials: Profile, constrained: ConstrainedFit, each: Array) -> Array:
        return side[each] * (goal[each] - statistic(trials, constrained)) - 0.01

    def second_best(trials: Profile, fits: ConstrainedFit, each: Array, rival: Array) -> Array:
        """A correction differs between branches, so a poorer fit may be inside when this isn't."""
        margin = inside(trials, fits, each)
        close = rival & (margin > -0.3) & (np.abs(found.root - goal)[each] > 1e-3)
        forked[each[close]] = True
        return margin

    psi, theta = found.psi.copy(), profile.better(found.psi, found.root, second_best)

    # Where the path bends sharply a correction can swell, and cross the goal too soon.
    distance = np.abs(found.psi - profile.psi) / profile.se
    reach = np.minimum(_AHEAD[:, None] / np.abs(ends.slope), distance)
    ahead = (found.psi + side * reach * profile.se).ravel()
    each = np.tile(np.arange(count), len(reach))
    trials = profile.take(each)
    fits = trials.constrain(ahead, ends.theta[each], 1e-5, 15)
    margin = inside(trials, fits, each)
    stalls = -margin - 0.01 < _STALL * (np.abs(fits.root) - np.abs(found.root[each]))
    forked[each[stalls]] = True
    for place in np.split(np.arange(len(each)), len(reach)):
        back = margin[place] > 0
        psi[back], theta[back] = ahead[place][back], fits.theta[place][back]

    for peak in profile.peaks:  # one that lies within the limits, but is cut off by a valley
        there = profile.estimand.value(peak)
        drop = 2 * (profile.value - profile.likelihood.evaluate(peak[None]).value)
        beyond = (side * (there - psi) > 0) & np.isfinite(there) & (drop < found.root**2)
        psi[beyond], theta[beyond] = there[beyond], peak
    return psi, theta, forked


def find_crossings(profile: Profile, statistic: Statistic, goal: Array) -> Crossings:
    """Return the psi at which each statistic reaches its goal, or an infinity if it never does.

    Of several crossings it is the outermost that is found.
    """
    found, ends = _follow(profile, statistic, _Trials.starting(profile, goal, goal, None))
    if profile.one_peak or not profile.branching:
        return found
    pending = np.flatnonzero(~ends.quadratic | bool(profile.peaks))
    for _ in range(_MOST_BRANCHES):
        pending = pending[np.isfinite(found.psi[pending]) & ~found.lost[pending]]
        if len(pending):
            so_far = Crossings(*(v[pending] for v in found)), _Ends(*(v[pending] for v in ends))
            some = profile.take(pending)
            psi, theta, forked = _further_inside(some, statistic, goal[pending], *so_far)
            found.ambiguous[pending[forked]], beaten = True, ~np.isnan(theta[:, 0])
            pending, psi, theta = pending[beaten], psi[beaten], theta[beaten]
        if not len(pending):
            return found
        some = profile.take(pending)
        start = _Trials.starting(some, goal[pending], (psi - some.psi) / some.se, theta)
        further, there = _follow(some, statistic, start)
        wider = (further.psi - found.psi[pending]) / (found.psi[pending] - some.psi)
        ambiguous = found.ambiguous[pending] | (np.abs(wider) > 0.01)
        assign((*found, *ends), pending[wider > 0], (*further, *there), wider > 0)
        found.ambiguous[pending] |= ambiguous
        pending = pending[wider > 0]
    found.lost[pending] = True
    return found
