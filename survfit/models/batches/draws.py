"""Draws of the parameters from the integrated likelihood.

References
----------
Box and Tiao (1973), Bayesian Inference in Statistical Analysis, section 5.2.
"""

import numpy as np
from scipy.interpolate import CubicSpline

from survfit.inference.large_samples import FEWEST_FAILURES
from survfit.inference.sampler import Draws, Ridge, draw
from survfit.likelihood.fit import Fit
from survfit.models.batches.spread import SpreadProfile
from survfit.models.batches.strata import Strata
from survfit.optimize.linalg import inverse
from survfit.utils.types import Array


def draw_thetas(fit: Fit, points: Array) -> Draws:
    """Return a theta for each point of the unit cube, which has one more column than theta.

    sd follows its integrated likelihood, and given sd the others are normal.
    """
    strata, note = Strata(fit), ""
    likelihood, p = strata.likelihood, strata.likelihood.n_location
    ridge = Ridge(lambda at: np.tile(fit.theta, (len(at), 1)), inverse(-fit.hessian)[None])
    if likelihood.free_sd and (spread := SpreadProfile(fit, strata, 0.05)).usable:
        grid, density = spread.density()
        others = CubicSpline(spread.t, spread.theta[:, :-1])
        along = inverse(spread.information), spread.t, grid, np.log(density)
        ridge = Ridge(lambda t: np.c_[others(t), spread.sd_at(t)], *along)
    elif likelihood.free_sd:
        note = "The data say too little for the likelihood to be integrated over sd."
    ridge = ridge._replace(slope=strata.spread_slope * (strata.inner + strata.power))
    if likelihood.concave:
        # Only the coefficients that are estimated within batches have errors that grow with sigma.
        ridge = ridge._replace(locations=[slice(0, p)], growth=strata.inner / max(p, 1))
    few = min(fit.n_events, 2 * strata.support) < FEWEST_FAILURES
    if few or likelihood.model.flat(likelihood.widths):
        note = "The likelihood is far from normal: a shape is free, or some level has few failures."
    note = note and f"{note} These limits may be too narrow."
    return draw(likelihood, ridge, points)._replace(note=note)
