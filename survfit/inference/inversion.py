"""Limits and p-values from inverting a test statistic, such as the signed likelihood root R.

References
----------
Thiagarajah (1992), section 2.16.2, where the interval from R itself is LI.
"""

import numpy as np
from scipy import special

from survfit.inference import rules
from survfit.inference.estimand import Estimand
from survfit.inference.options import IntervalOptions, Limits, join_notes
from survfit.inference.profile import ConstrainedFit, Profile
from survfit.inference.search import Crossings, Statistic, evaluate, find_crossings
from survfit.likelihood.fit import Fit
from survfit.utils.arrays import assign
from survfit.utils.types import Array

_LOST = "Some limits are left open or wide: the likelihood could not be followed out to them."
AMBIGUOUS = (
    "At some limits the likelihood is nearly level, or quite different parameters fit about as "
    "well. These limits are the widest that were found, and are rough."
)
_IRREGULAR = (
    "At some limits another parameter is hardly determined, or runs to infinity. No small-sample "
    "correction holds there, so those limits are widened in its place."
)


def signed_root(profile: Profile, constrained: ConstrainedFit) -> Array:
    """Return R."""
    return constrained.root.copy()


def shrunk(root: Array, profile: Profile, size: float) -> Array:
    """Return a statistic less a margin of size / sqrt(failures), and at least half of it."""
    margin = size / np.sqrt(profile.likelihood.sample.events.sum(axis=-1))
    return root - np.clip(root / 2, -margin, margin)


def cautious_root(profile: Profile, constrained: ConstrainedFit) -> Array:
    """Return what stands for R* where the constrained maximum lies at infinity, and none exists."""
    return shrunk(constrained.root, profile, rules.IRREGULAR_MARGIN)


def faded(corrected: Array, fallback: Array, constrained: ConstrainedFit) -> Array:
    """Pass from a corrected root to its fallback as a nuisance parameter runs off to infinity.

    A sudden switch would let the statistic cross its goal twice. This rule is survfit's own.
    """
    change = constrained.regularity * (corrected - fallback)
    return fallback + np.where(np.isfinite(change), change, 0.0)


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
    request: IntervalOptions,
    method: str,
    test: Statistic | None = None,
    widening: float = 1.0,
) -> Limits:
    """Return the limits and p-values of a statistic, taken as normal with the sd `widening`.

    `test`, if given, replaces the statistic for p-values.
    """
    count, z, null = len(profile.estimand), widening * request.z, profile.estimand.null
    # Row 0 holds the lower ends of psi, and row 1 the upper. A one-sided request needs only one.
    sides = np.repeat([[-1], [1]], count, axis=1)
    wanted = np.ones(sides.shape, dtype=bool)
    if request.alternative != "two-sided":
        rising = np.less(*profile.estimand.edges())
        wanted = (sides > 0) == (rising == (request.alternative == "less"))
    found = Crossings(sides * np.inf, 0.0 * sides, *np.zeros((3, *sides.shape), dtype=bool))
    searched = find_crossings(profile.take(np.nonzero(wanted)[1]), statistic, sides[wanted] * z)
    assign(found, wanted, searched)
    lower, upper = found.psi
    note = join_notes(_LOST if found.lost.any() else "", AMBIGUOUS if found.ambiguous.any() else "")
    corrected = method in ("adjusted", "empirical", "averaged")
    remark = _IRREGULAR if corrected and found.irregular.any() else ""
    if null is None or np.isnan(null).all():
        return Limits(lower, upper, method, note, remark=remark)

    tested = np.flatnonzero(~np.isnan(null))
    part = profile.take(tested)
    constrained = part.reach(null[tested], or_nearest=True)  # which can only raise a p-value
    root = constrained.root
    values = evaluate(test or statistic, part, constrained)
    values = np.where(np.isnan(values), root, values)
    for row, side in enumerate((-1, 1)):
        at = Crossings(*(each[row, tested] for each in found))
        mended = _agreeing(values, root, null[tested], z, side, at)
        values = np.where(wanted[row, tested], mended, values)
    # A p-value is the normal tail of the same statistic, at the null value.
    scores = np.full(count, np.nan)
    scores[tested] = values / widening
    return Limits(lower, upper, method, note, special.ndtr(scores), special.ndtr(-scores), remark)


def profile(fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    """Return the limits at which R reaches the normal points."""
    return invert(Profile.of(fit, estimand), signed_root, request, "profile")
