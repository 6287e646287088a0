"""Draws of the parameters from the integrated likelihood, and limits for a future life from them.

References
----------
Box and Tiao (1973), Bayesian Inference in Statistical Analysis, section 5.2.
"""

from typing import cast

import numpy as np
from scipy import special

from survfit.intervals.batches.spread import SpreadProfile
from survfit.intervals.batches.strata import Strata
from survfit.intervals.interpolation import interpolated
from survfit.intervals.options import IntervalOptions, Limits, join_notes
from survfit.intervals.prediction import distinct_rows, future_life
from survfit.likelihood.distribution import Distributions
from survfit.likelihood.fit import Fit
from survfit.models.random_batch import RandomBatch
from survfit.optimize.quadrature import sobol
from survfit.optimize.roots import find_root
from survfit.utils.parallel import generator, track
from survfit.utils.types import Array

_FEW_FAILURES, _CELLS = 10, 2**18


def draw_thetas(fit: Fit, points: Array) -> tuple[Array, str]:
    """Return a theta for each point of the unit cube, and a note if they are rough.

    sd follows its integrated likelihood. Given sd the others are normal, along the likelihood's
    ridge, which is straight in b / sigma.
    """
    strata, normals = Strata(fit), special.ndtri(points)
    likelihood, size, note = strata.likelihood, len(fit.theta), ""
    centres, covs = fit.theta[None], np.linalg.inv(-fit.hessian)[None]
    nearest = np.zeros(len(points), dtype=np.intp)
    if likelihood.free_sd and (spread := SpreadProfile(fit, strata, 0.05)).usable:
        grid, density = spread.density()
        cdf = np.cumsum(np.r_[0, density[1:] + density[:-1]])
        t = np.interp(points[:, 0], cdf / cdf[-1], grid)
        fine, centres = spread.between_nodes(spread.theta)
        centres = centres[np.searchsorted(fine, t).clip(max=len(fine) - 1)]
        centres[:, -1] = spread.sd_at(t)
        covs = np.zeros((len(spread.t), size, size))
        covs[:, :-1, :-1] = np.linalg.inv(spread.information)
        # One of the two nodes on either side, so that the covariance is interpolated on average.
        place = np.interp(t, spread.t, np.arange(len(spread.t)))
        nearest = (place + points[:, -1]).astype(np.intp).clip(max=len(spread.t) - 1)
    elif likelihood.free_sd:
        note = "The data say too little for the likelihood to be integrated over sd."
    values, vectors = np.linalg.eigh(covs)
    roots = (vectors * np.sqrt(np.abs(values))[:, None])[..., ::-1]
    error = (covs @ strata.spread_slope * (strata.inner + strata.power))[nearest]
    for node, root in enumerate(roots):
        error[nearest == node] += normals[nearest == node, 1 : 1 + size] @ root.T
    if likelihood.concave:
        p = likelihood.n_location
        slope, s = (covs[:, p, :p] / covs[:, p, [p]])[nearest], error[:, [p]]
        widening = np.exp(s * strata.inner / max(p, 1))
        error[:, :p] = slope * np.expm1(s) + (error[:, :p] - slope * s) * widening
    if min(fit.n_events, 2 * strata.support) < _FEW_FAILURES or likelihood.model.flat(likelihood):
        note = "The likelihood is far from normal: a shape is free, or some level has few failures."
    return centres + error, note and f"{note} These limits may be too narrow."


def life_in_new_batch(
    fit: Fit, rows: Distributions, age: Array | None, request: IntervalOptions
) -> Limits:
    """Return quantiles of the law of a life, averaged over the parameters and a new shift."""
    if fit.objective.penalty is not None or not len(fit.theta) or fit.plain is not fit:
        return future_life(fit.plain, rows, age, request)
    model, size = cast(RandomBatch, fit.model), len(fit.theta)
    points = sobol(max(request.n_resamples // 2, 256), size + 3, generator(request.seed))
    thetas, note = draw_thetas(fit, points[:, 1:])
    u, base, count = special.ndtri(points[:, :1]), model.base, len(rows.base)
    ages = (np.full(count, -np.inf) if age is None else age) - rows.offset
    plain = rows._replace(offset=0 * rows.offset)
    eta = plain.eta(fit.theta)
    spent, unit = model.cumulative_hazard(ages, eta), model.units(eta)[-1] + np.zeros(count)
    hazards = np.array([[-np.log1p(-request.tail)], [-np.log(request.tail)]])
    nominal = np.array(
        [model.quantile(each + (0 if age is None else spent), eta) for each in hazards]
    )
    goals, sides = np.log(request.tail), np.array([[-1.0], [1.0]])

    def solve(some: Array) -> Array:
        mu, *shape, sd = plain.take(some).eta(thetas)
        given = [mu + sd * u, *shape]
        before = np.zeros(mu.shape) if age is None else base.cumulative_hazard(ages[some], given)
        weights = special.softmax(-before, axis=0)  # reaching the age tells of the draw

        def excess(y: Array) -> Array:
            further = np.fmax(base.cumulative_hazard(y[:, None], given) - before, 0.0)
            tails = (weights * [-np.expm1(-further[0]), np.exp(-further[1])]).sum(axis=1)
            return sides * (goals - np.log(tails))

        start = nominal[:, some]
        found = find_root(excess, start, unit[some] / 2, reach=1e5, tolerance=1e-5 * unit[some])
        return (found - start) / unit[some]

    def exact(some: Array) -> Array:
        parts = np.array_split(some, min(len(some), 1 + len(some) * len(u) // _CELLS))
        return np.hstack([*map(solve, track(parts, len(parts), request.progress, "Predicting"))])

    first, back = distinct_rows(rows, ages)
    way = rows.loading[first, 0] @ np.atleast_2d(np.cov(thetas.T))
    share = np.log1p(np.vecdot(way, rows.loading[first, 0]) / unit[first] ** 2)[:, None]
    reached = -(np.expm1(-spent[first, None]) ** [1, 2, 3])
    features = np.c_[share ** [1, 2, 3], rows.loading[first].reshape(len(first), -1), reached]
    moves = interpolated(lambda some: exact(first[some]), features, 0.04)[:, back]
    lower, upper = model.to_time(np.maximum(nominal + unit * moves, ages) + rows.offset)
    ends = request.sided(lower, upper, model.to_time(ages + rows.offset), np.inf)
    return Limits(*ends, "integrated", join_notes(note, *model.caveats(fit)))
