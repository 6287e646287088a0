"""Limits that are quantiles of an estimand over weighted draws of the parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from survfit.exceptions import DataError
from survfit.inference.estimand import Estimand
from survfit.inference.interpolation import TOLERANCE, interpolated
from survfit.inference.limits import on_reported_scale
from survfit.inference.options import IntervalOptions, Limits
from survfit.inference.sampler import Draws
from survfit.optimize.linalg import upper_root
from survfit.utils.arrays import slices
from survfit.utils.types import Array

#: The draws for an estimand that takes a quadrature or a search at each.
COSTLY_DRAWS = 2048
# Draws times estimands at a time: in closed form, and otherwise.
_CELLS, _COSTLY_CELLS = 2**19, 2**12
# Among more estimands than the first, each takes only the second number of draws.
_SEVERAL, _FEWER_DRAWS = 32, 2**14
# Among more distinct estimands than this, most quantiles are interpolated.
_MANY = 150
# The draws on either side of a rank that stand for it.
_NEAR = 10


def _exact(draws: Draws, estimand: Estimand, shares: Array) -> Array:
    """Return the quantiles of psi, of shape (shares, estimands).

    A draw at which psi can't be computed counts against the limit on either side.
    """
    found = np.empty((len(shares), len(estimand)))
    cells = _COSTLY_CELLS if estimand.costly else _CELLS
    for part in slices(len(estimand), cells // len(draws.weights)):
        some = estimand.take(part)
        predictors = draws.thetas @ some.loading.transpose(1, 2, 0)
        predictors += 0.0 if some.base is None else some.base.T[:, None]
        values = np.ascontiguousarray(np.broadcast_to(some.at(predictors), predictors.shape[1:]).T)
        order, rows = values.argsort(), np.arange(len(some))
        weights, lost = draws.weights[order], np.isnan(values) @ draws.weights
        below, last = weights.cumsum(axis=1) - weights / 2, values.shape[1] - 1
        for i, share in enumerate(shares):
            goal = share - lost * (share <= 0.5) * (1 - (share == 0.5) / 2)
            place = np.minimum((below < goal[:, None]).sum(axis=1), last)
            pair = rows, [np.maximum(place - 1, 0), place]
            (low, high), (start, end) = values[rows, order[pair]], below[pair]
            between = low + (high - low) * np.clip((goal - start) / (end - start), 0, 1)
            between = np.where(np.isfinite(between), between, high)
            found[i, part] = np.where(goal > 0, between, -np.inf)
    return found


@np.errstate(all="ignore")
def quantiles(draws: Draws, estimand: Estimand, shares: Array) -> Array:
    """Return the quantiles of psi, of shape (shares, estimands); NaN for an upper one that is lost.

    In standard errors from the centre, a quantile is smooth in the direction of the estimand's
    gradient. So among many estimands it is regressed on that, if `interpolated` finds that it can.
    """
    if estimand.costly or len(estimand) > _SEVERAL:
        draws = draws.first(COSTLY_DRAWS if estimand.costly else _FEWER_DRAWS)
    if len(estimand) <= _MANY:
        return _exact(draws, estimand, shares)
    some, back = estimand.distinct()
    centre, cov = draws.moments()
    psi, gradient, _ = some.derivatives(centre)
    way = gradient @ upper_root(cov)
    se = np.linalg.norm(way, axis=1)
    way, smooth = way / se[:, None], np.isfinite(psi + se) & (se > 0)
    psi, se = np.where(smooth, psi, 0.0), np.where(smooth, se, 1.0)
    features = np.c_[np.where(smooth, np.log(se), np.nan), way, way**2, way**3]

    def standardised(rows: Array) -> Array:
        return (_exact(draws, some.take(rows), shares) - psi[rows]) / se[rows]

    return (psi + se * interpolated(standardised, features, TOLERANCE))[:, back]


def _without_curvature(draws: Draws, estimand: Estimand, z: float, fits: Sequence[slice]) -> Array:
    """Return psi where the fits' normal scores have a length of z, towards its either limit.

    Each fit is scored by what its draws alone do to psi, and the scores are in proportion to those
    effects. Quantiles over the draws of several fits lie to one side of this point, by the
    curvature of psi, and confidence limits as far to the other (Fraser, Reid, Marras and Yi, 2010,
    Journal of the Royal Statistical Society B 72, 631-654). So a limit is reflected if that widens
    it. This rule is survfit's own.
    """
    thetas = draws.thetas[: COSTLY_DRAWS if estimand.costly else None]
    count, centre, found = len(thetas), np.median(thetas, axis=0), np.empty((2, len(estimand)))

    def rank(score: Any) -> Array:
        return np.clip(special.ndtr(score) * count, _NEAR, count - 1 - _NEAR).astype(np.intp)

    for part in slices(len(estimand), (_COSTLY_CELLS if estimand.costly else _CELLS) // count):
        some, orders, effects = estimand.take(part), [], []
        for own in fits:
            alone = np.tile(centre, (count, 1))
            alone[:, own] = thetas[:, own]
            values = some.value(alone[:, None])
            orders.append(values.argsort(axis=0))
            low, middle, high = np.sort(values, axis=0)[rank([-z, 0, z])]
            effects.append(np.nan_to_num([low - middle, high - middle], posinf=1e3, neginf=-1e3))
        scores = z * np.nan_to_num(effects / np.linalg.norm(effects, axis=0))
        ranks = rank(scores)[:, None] + np.arange(-_NEAR, _NEAR + 1)[:, None, None]
        points = np.tile(centre, (*ranks.shape[1:], 1))
        for own, order, places in zip(fits, orders, ranks, strict=True):
            points[..., own] = thetas[order[places, np.arange(len(some))], own]
        found[:, part] = np.median(some.value(points), axis=0)
    return found


@np.errstate(all="ignore")
def quantile_limits(
    draws: Draws, estimand: Estimand, request: IntervalOptions, fits: Sequence[slice] = ()
) -> Limits:
    """Return equal-tailed limits on the user's scale.

    `fits` are the runs of theta that were drawn independently, if confidence limits are wanted.
    """
    if request.tail * len(draws.weights) * draws.efficiency < 2:
        raise DataError(
            f"level={request.level:.12g} asks for limits beyond the {len(draws.weights):,} draws "
            "of the parameters. Use a lower level."
        )
    ends = quantiles(draws, estimand, np.array([request.tail, 1 - request.tail]))
    if len(fits) > 1:
        flat = _without_curvature(draws, estimand, request.z, fits)
        ends = np.where(np.array([[-1], [1]]) * (flat - ends) > 0, 2 * flat - ends, ends)
    return on_reported_scale(Limits(ends[0], ends[1], draws.method, draws.note), estimand, request)
