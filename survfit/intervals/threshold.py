"""Limits for a model with a free threshold, as quantiles of its fiducial distribution.

References
----------
Hannig, Iyer, Lai and Lee (2016), Journal of the American Statistical Association 111, 1346-1361.
"""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy import special

from survfit.intervals.dispatch import find_limits
from survfit.intervals.estimand import Estimand
from survfit.intervals.inversion import profile
from survfit.intervals.large_data import too_large
from survfit.intervals.options import IntervalOptions, Limits, join_notes
from survfit.intervals.profile import Profile
from survfit.likelihood import rules
from survfit.likelihood.distribution import Distributions
from survfit.likelihood.fit import Fit
from survfit.models.threshold_fiducial import Draws, fiducial_draws
from survfit.models.threshold_profile import span
from survfit.optimize.roots import find_root
from survfit.utils.parallel import track
from survfit.utils.types import Array

# Tails smaller than this hold too few draws, and are continued by a t law.
_RESOLVED = 0.002
# Draws times estimands at a time. It is small, as a mean takes hundreds of nodes for each.
_CELLS = 2**14
_WALD = "With a threshold, Wald limits need hundreds of failures to hold their level."
_CONTINUED = "At so high a level the limits lie beyond most draws, and are extrapolated."
_ENDLESS = "The data don't rule out a threshold of minus infinity, so some limits are open."
_BEFORE = "Limits at times next to or before the fitted threshold are the fiducial ones."


def _values(draws: Draws, estimand: Estimand) -> Array:
    """Return psi, of shape (estimands, draws). A parameter may be infinite with the threshold."""
    predictors = draws.thetas @ estimand.loading.transpose(1, 2, 0)
    if estimand.base is not None:
        predictors += estimand.base.T[:, None]
    values = estimand.at(predictors)
    if estimand.function is None and draws.beyond.any():
        before, last = np.diff(estimand.value(draws.course[:, None]), axis=0)
        endless = np.abs(last) > 0.8 * np.abs(before)
        values[np.ix_(draws.beyond, endless)] = last[endless] * np.inf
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


def _is_threshold(estimand: Estimand) -> Array:
    return np.asarray((estimand.loading[:, 0, -1] != 0) & (estimand.function is None))


def _no_less_than_the_ratios(fit: Fit, estimand: Estimand, pvalues: Array) -> Array:
    """Raise the threshold's p-values that lie beyond the draws to those of the likelihood root.

    Its lower tail is far longer than the t law's that continues the draws.
    """
    sides, far = np.nonzero((pvalues < _RESOLVED) & _is_threshold(estimand))
    if len(far):
        some = estimand.take(far)
        root = Profile.of(fit, some).reach(cast(Array, some.null), or_nearest=True).root
        least = np.minimum(special.ndtr(-np.abs(root)), _RESOLVED)
        pvalues[sides, far] = np.fmax(pvalues[sides, far], least)
    return pvalues


def fiducial(fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    """Return the limits, and p-values that agree with them."""
    draws, df = fiducial_draws(fit), max(fit.n_events - len(fit.theta), 2.0)
    ends, pvalues = np.full((2, 2, len(estimand)), np.nan)
    step, ties = max(1, _CELLS // len(draws.weights)), _ties(draws, estimand)
    firsts = range(0, len(estimand), step)
    for first in track(firsts, len(firsts), request.progress, "Finding limits"):
        part = slice(first, first + step)
        some = estimand.take(part)
        values = _values(draws, some)
        weights = (
            draws.weights[np.argsort(values)] if np.ptp(draws.weights) else draws.weights[None]
        )
        values.sort()
        for i, sign in enumerate((1, -1)):
            side = _Side(sign * values[:, ::sign], weights[:, ::sign], df)
            cut = 0.1 * np.where(
                sign * ties[part] < -0.5, rules.LATER_THRESHOLD_TAIL, rules.THRESHOLD_TAIL
            )
            ends[i, part] = sign * side.quantile(_bent(request.tail, 0.1, cut))
            if some.null is not None:
                pvalues[i, part] = _bent(side.share(sign * some.null), cut, 0.1) + 0 * some.null
    if estimand.null is not None:
        pvalues = _no_less_than_the_ratios(fit, estimand, pvalues)
    own = np.flatnonzero(_is_threshold(estimand))
    if request.tail < _RESOLVED and len(own):  # to agree with those p-values
        bound = replace(request, level=1 - request.tail, alternative="greater")
        ends[0, own] = np.fmin(ends[0, own], profile(fit, estimand.take(own), bound).lower)
    far = _CONTINUED if request.tail * rules.LATER_THRESHOLD_TAIL < _RESOLVED else ""
    endless = estimand.function is None and bool(np.isinf(ends).any())
    note = join_notes(draws.note, far, _ENDLESS if endless else "")
    return Limits(ends[0], ends[1], "fiducial", note, *pvalues)


def _fiducial_limits(fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    # Survival is 1 up to the fitted threshold, yet has a lower limit there. So whether a quantity
    # is uncertain at all is judged at the earliest threshold that was drawn.
    draws = fiducial_draws(fit)
    earliest = replace(fit, estimate=draws.thetas[draws.thetas[:, -1].argmin()])
    return find_limits(
        earliest, estimand, request, ("fiducial", lambda _, *rest: fiducial(fit, *rest))
    )


@np.errstate(all="ignore")
def threshold_limits(fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    """Return limits by any method. None puts the threshold past the first failure."""
    usual = request.method == "auto" and not (fit.robust or too_large(fit))
    if (usual or request.method == "fiducial") and fit.likelihood.penalty is None:
        found = _fiducial_limits(fit, estimand, request)
    else:
        found = find_limits(fit, estimand, request)
        if request.method == "auto" and found.method == "wald":
            found = replace(found, note=join_notes(found.note, _WALD))
        # The other methods work outwards from the estimate, and need a slope there.
        psi, gradient, _ = estimand.derivatives(fit.estimate)
        early = np.flatnonzero(~np.isposinf(psi) & ~np.isfinite(psi + gradient.sum(axis=1)))
        if len(early):
            some = _fiducial_limits(fit, estimand.take(early), request)
            found.lower[early], found.upper[early] = some.lower, some.upper
            found = replace(found, note=join_notes(found.note, _BEFORE))
    most = np.where(_is_threshold(estimand), span(fit.likelihood).first, np.inf)
    return replace(found, lower=np.minimum(found.lower, most), upper=np.minimum(found.upper, most))


def future_life(
    fit: Fit, rows: Distributions, age: Array | None, request: IntervalOptions
) -> Limits:
    """Return quantiles of the law of a new life, averaged over the fiducial distribution."""
    own, count = rows.distribution, len(rows.base)
    draws = fiducial_draws(fit).first(1024)
    ages = np.full(count, -np.inf) if age is None else age

    def limits(part: slice) -> Array:
        some, tails = rows.take(part), np.array([[request.tail], [1 - request.tail]])
        eta, fitted = some.eta(draws.thetas), some.eta(fit.theta)
        spent = own.cumulative_hazard(ages[part], eta)

        def excess(y: Array) -> Array:
            further = np.maximum(own.cumulative_hazard(y[:, None], eta) - spent, 0)
            return np.log(np.log1p(draws.weights @ np.expm1(-further)) / np.log1p(-tails))

        start = own.quantile(own.cumulative_hazard(ages[part], fitted) - np.log1p(-tails), fitted)
        stride = own.centre(fitted)[1] / 8
        return find_root(excess, start, stride, reach=1e12, tolerance=1e-4 * stride)

    step = max(1, 4 * _CELLS // len(draws.weights))
    parts = [slice(first, first + step) for first in range(0, count, step)]
    lower, upper = np.hstack(
        [*map(limits, track(parts, len(parts), request.progress, "Predicting"))]
    )
    note = join_notes(draws.note, *fit.model.caveats(fit))
    return Limits(*request.sided(lower, upper, ages, np.inf), "fiducial", note)
