"""P-values and rejection regions, from the law of a score."""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from survfit.exceptions import DataError
from survfit.hypotheses.precedence.laws import ScoreLaw
from survfit.hypotheses.precedence.statistics import Statistic
from survfit.utils.types import Array

SIDES = ("less", "greater", "two-sided")
RULES = ("conservative", "nearest")
#: The smallest size above alpha. Its power bounds that of either rule.
LIBERAL = "liberal"
# A size that equals alpha must count as equal, whichever way it was rounded.
_ROUNDING = 1e-12
# Cutoffs tried in each round of a search.
_TRIED = 16


def pvalues(law: ScoreLaw, least: Array, greatest: Array, side: str) -> tuple[Array, Array]:
    """Return the smallest and largest p-value of a score known to lie in [least, greatest].

    "less" says that x fails earlier, so it takes the upper tail of the score. A two-sided p-value
    is twice the smaller tail.
    """
    lower, upper = (each.reshape(2, -1) for each in law.tails(np.r_[least, greatest]))
    # Ends are sorted because the Edgeworth series need not be monotone.
    lower, upper = np.sort(lower, axis=0), np.sort(upper, axis=0)
    both = np.minimum(1.0, 2 * np.minimum(lower, upper))
    smallest, largest = {"less": upper, "greater": lower, "two-sided": both}[side]
    return smallest, largest


class Region(NamedTuple):
    """Rejects the scores up to `low` and from `high` on. An unused end is infinite."""

    low: float
    high: float

    def chance(self, law: ScoreLaw) -> float:
        """Return the probability of rejecting."""
        used = np.isfinite(self)
        lower, upper = law.tails(np.where(used, self, 0).astype(np.int64))
        total = lower[0] * used[0] + upper[1] * used[1]
        # The ends may overlap, and the Edgeworth series may leave the unit interval.
        return float(np.clip(total, 0, 1))

    def cutoff(self, statistic: Statistic, side: str) -> float | tuple[float, float]:
        """Return the region's edge on the statistic's own scale; both edges if two-sided."""
        low, high = float(statistic.value(self.low)), float(statistic.value(self.high))
        if side == "two-sided":
            return min(low, high), max(low, high)
        return high if side == "less" else low


def given_region(cutoff: Any, statistic: Statistic, side: str) -> Region:
    """Return the region of a cutoff on the statistic's own scale."""
    ends = list(cutoff) if isinstance(cutoff, tuple | list) else [cutoff]
    numeric = all(isinstance(end, numbers.Real) and not math.isnan(end) for end in ends)
    if not numeric or len(ends) != 1 + (side == "two-sided") or ends != sorted(ends):
        form = "a pair (lower, upper)" if side == "two-sided" else "one number"
        raise DataError(f"With alternative={side!r}, cutoff must be {form}; got {cutoff!r}.")
    scores = sorted((end - statistic.offset) / statistic.step for end in ends)
    low = -math.inf if side == "less" else np.floor(scores[0])
    high = math.inf if side == "greater" else np.ceil(scores[-1])
    # An end beyond every score is moved next to them, so that it is a modest whole number.
    top = statistic.n1 * int(statistic.weights[0])
    return Region(
        -math.inf if low < 0 else min(low, top), math.inf if high > top else max(high, 0.0)
    )


def find_region(law: ScoreLaw, alpha: float, side: str, rule: str) -> Region:
    """Return the region that aims at size `alpha`; at half of it in each tail if two-sided."""
    share = alpha / 2 if side == "two-sided" else alpha
    return Region(
        -math.inf if side == "less" else _edge(law, share, rule, upper=False),
        math.inf if side == "greater" else _edge(law, share, rule, upper=True),
    )


def _edge(law: ScoreLaw, alpha: float, rule: str, upper: bool) -> float:
    scores = law.support[::-1] if upper else law.support  # the most extreme comes first
    inside, outside = -1, len(scores)
    sizes = {inside: -math.inf, outside: math.inf}
    while outside - inside > 1:
        tried = np.unique(np.linspace(inside + 1, outside - 1, _TRIED).astype(np.int64)).tolist()
        tails = law.tails(np.array([scores[place] for place in tried]))[upper]
        sizes.update(zip(tried, tails, strict=True))
        outside = min([outside, *(k for k in tried if sizes[k] > alpha * (1 + _ROUNDING))])
        inside = max([inside, *(k for k in tried if k < outside)])
    nearer = sizes[outside] - alpha < alpha - sizes[inside] - _ROUNDING * alpha
    if (rule == "nearest" and nearer) or (rule == LIBERAL and outside < len(scores)):
        inside = outside
    if inside < 0:
        return math.inf if upper else -math.inf
    return float(scores[inside])


def never_rejects(alpha: float, law: ScoreLaw) -> str:
    """Say that the region is empty."""
    more = "units" if law.n_resamples is None else "units or a larger n_resamples"
    return (
        f"No outcome is rare enough for alpha={alpha:g}, so the test can never reject. "
        f'Use more {more}, or rule="nearest".'
    )
