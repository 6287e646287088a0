"""Limits for a model with a free threshold, as quantiles of its fiducial distribution.

References
----------
Hannig, Iyer, Lai and Lee (2016), Journal of the American Statistical Association 111, 1346-1361.
"""

from typing import cast

import numpy as np
from scipy import special

from survfit.inference import rules
from survfit.inference.estimand import Estimand
from survfit.inference.inversion import profile
from survfit.inference.options import IntervalOptions, Limits, join_notes
from survfit.inference.profile import Profile
from survfit.inference.sampler import Draws
from survfit.likelihood.fit import Fit
from survfit.models.threshold.fiducial import Fiducial, fiducial_draws
from survfit.utils.arrays import slices
from survfit.utils.parallel import track
from survfit.utils.types import Array

# Tails smaller than this hold too few draws, and are continued by a t law.
_RESOLVED = 0.002
# Draws times estimands at a time. It is small, as a mean takes hundreds of nodes for each.
_CELLS = 2**14
_CONTINUED = "At so high a level the limits lie beyond most draws, and are extrapolated."
_ENDLESS = "The data don't rule out a threshold of minus infinity, so some limits are open."


def _values(found: Fiducial, estimand: Estimand) -> Array:
    """Return psi, of shape (estimands, draws). A parameter may be infinite with the threshold."""
    predictors = found.draws.thetas @ estimand.loading.transpose(1, 2, 0)
    if estimand.base is not None:
        predictors += estimand.base.T[:, None]
    values = estimand.at(predictors)
    if estimand.function is None and found.beyond.any():
        before, last = np.diff(estimand.value(found.course[:, None]), axis=0)
        endless = np.abs(last) > 0.8 * np.abs(before)
        values[np.ix_(found.beyond, endless)] = last[endless] * np.inf
    return np.ascontiguousarray(values.T)


class _Side:
    """The lower tail of some estimands' draws. One that can't be computed counts against it."""

    def __init__(self, values: Array, weights: Array, df: float) -> None:
        self.values, self.df = np.where(np.isnan(values), -np.inf, values), df
        self.shares = np.cumsum(weights, axis=1) - weights / 2
        self.median, self.edge = self._order_statistic(0.5), self._order_statistic(_RESOLVED)
        self.scale = (self.edge - self.median) / special.stdtrit(df, _RESOLVED)

    def _order_statistic(self, share: Array | float) -> Array:
        """Interpolate between neighbouring draws, so that rounding can't make a limit jump."""
        rows, shares = np.arange(len(self.values)), np.broadcast_to(self.shares, self.values.shape)
        place = (shares < np.reshape(share, (-1, 1))).sum(axis=1).clip(1, shares.shape[1] - 1)
        (low, high), (start, end) = (v[rows, [place - 1, place]] for v in (self.values, shares))
        between = low + (high - low) * np.clip((share - start) / (end - start), 0, 1)
        return np.where(np.isfinite(between), between, high)

    def quantile(self, share: Array) -> Array:
        far = self.median + self.scale * special.stdtrit(self.df, share)
        return np.where((share < _RESOLVED) & ~np.isnan(far), far, self._order_statistic(share))

    def share(self, null: Array) -> Array:
        place = (self.values <= null[:, None]).sum(axis=1)
        share = self.shares[np.arange(len(self.shares)), np.maximum(place - 1, 0)]
        far = special.stdtr(self.df, (null - self.median) / self.scale)
        return np.where(null < self.edge, far, share)


def _bent(share: Array | float, corner: Array | float, to: Array | float) -> Array:
    """Map shares along the broken line through (0, 0), (corner, to) and (0.5, 0.5)."""
    inner = to + (share - corner) * (0.5 - to) / (0.5 - corner)
    return np.where(share < corner, share * to / corner, np.where(share < 0.5, inner, share))


def _ties(draws: Draws, estimand: Estimand) -> Array:
    """Return each parameter's rank correlation with the threshold, and 0 for a prediction."""
    if estimand.function is not None:
        return np.zeros(len(estimand))
    thetas = draws.thetas[:512]
    ranks = np.c_[thetas[:, -1], thetas @ estimand.loading[:, 0].T].argsort(axis=0).argsort(axis=0)
    return np.corrcoef(ranks.T)[0, 1:]


def is_threshold(estimand: Estimand) -> Array:
    return np.asarray((estimand.loading[:, 0, -1] != 0) & (estimand.function is None))


def _no_less_than_the_ratios(fit: Fit, estimand: Estimand, pvalues: Array) -> Array:
    """Raise the threshold's p-values that lie beyond the draws to those of the likelihood root.

    Its lower tail is far longer than the t law's that continues the draws.
    """
    sides, far = np.nonzero((pvalues < _RESOLVED) & is_threshold(estimand))
    if len(far):
        some = estimand.take(far)
        root = Profile.of(fit, some).reach(cast(Array, some.null), or_nearest=True).root
        least = np.minimum(special.ndtr(-np.abs(root)), _RESOLVED)
        pvalues[sides, far] = np.fmax(pvalues[sides, far], least)
    return pvalues


def fiducial(fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    """Return the limits, and p-values that agree with them."""
    found = fiducial_draws(fit)
    draws, df = found.draws, max(fit.n_events - len(fit.theta), 2.0)
    ends, pvalues = np.full((2, 2, len(estimand)), np.nan)
    parts, ties = slices(len(estimand), _CELLS // len(draws.weights)), _ties(draws, estimand)
    for part in track(parts, len(parts), request.progress, "Finding limits"):
        some = estimand.take(part)
        values = _values(found, some)
        weights = draws.weights[np.argsort(values) if np.ptp(draws.weights) else None]
        values.sort()
        for i, sign in enumerate((1, -1)):
            side = _Side(sign * values[:, ::sign], weights[:, ::sign], df)
            later = sign * ties[part] < -rules.THRESHOLD_CORRELATION
            cut = 0.1 * np.where(later, rules.LATER_THRESHOLD_TAIL, rules.THRESHOLD_TAIL)
            ends[i, part] = sign * side.quantile(_bent(request.tail, 0.1, cut))
            if some.null is not None:
                pvalues[i, part] = _bent(side.share(sign * some.null), cut, 0.1) + 0 * some.null
    if estimand.null is not None:
        pvalues = _no_less_than_the_ratios(fit, estimand, pvalues)
    own = np.flatnonzero(is_threshold(estimand))
    if request.tail < _RESOLVED and len(own):  # to agree with those p-values
        least = profile(fit, estimand.take(own), request.lower_bound).lower
        ends[0, own] = np.fmin(ends[0, own], least)
    far = _CONTINUED if request.tail * rules.LATER_THRESHOLD_TAIL < _RESOLVED else ""
    endless = estimand.function is None and bool(np.isinf(ends).any())
    note = join_notes(draws.note, far, _ENDLESS if endless else "")
    return Limits(ends[0], ends[1], "fiducial", note, *pvalues)
