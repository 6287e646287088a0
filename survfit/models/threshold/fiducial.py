"""Weighted draws from the generalized fiducial distribution of a model with a threshold.

Its density is the likelihood times J = det(V'V)^(1/2), where V holds the derivatives of the failure
times in the parameters, each time staying at its own quantile. The spike at the first failure has
little area, so integrating is safe where maximising is not. J is taken at the fit for each
threshold, which is exact for a location-scale base with one sigma.

The threshold is proposed from Laplace's approximation to its margin, always at the same points.

References
----------
Hannig, Iyer, Lai and Lee (2016), Journal of the American Statistical Association 111, 1346-1361.
Tierney and Kadane (1986), Journal of the American Statistical Association 81, 82-86.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from survfit.inference.sampler import Draws, Ridge, draw, sigma_terms
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.models.location_scale.model import LocationScale
from survfit.models.threshold.profile import at_threshold, base_of, fits_at, for_starts, span
from survfit.optimize.linalg import inverse
from survfit.optimize.quadrature import sobol
from survfit.utils.parallel import generator
from survfit.utils.types import Array

_DRAWS = 4096
# Draws times distinct rows, past which the draws are fewer, down to a quarter.
_CELLS = 2**24
# A fall in log density past which thresholds are left out.
_NEGLIGIBLE = 9.0
_UNWEIGHTED = (
    "With so many parameters the draws can't be weighted by the likelihood. Limits that rest on "
    "few failures, as a rare level's do, may be too narrow."
)
_ROUGH = "The failures say so little about three parameters that these limits are rough."


class Fiducial(NamedTuple):
    draws: Draws
    #: The draws that stand for a threshold of minus infinity, and the last three fits on the way.
    beyond: Array
    course: Array


class _Margin(NamedTuple):
    """The fits of the other parameters at some values of u, the log gap to the first failure."""

    u: Array
    theta: Array
    cov: Array
    #: The logs of J and of the marginal density, both in u.
    log_jacobian: Array
    log_density: Array


def _drift(base: LocationScale, residual: Array, shape: Array) -> Array:
    """Return how each residual moves with the shape, at its own quantile.

    That is smooth in the residual but costly, so among many rows it is interpolated.
    """
    if residual.shape[1] > 200 and shape.shape[1] == 1:
        knots = np.linspace(residual.min(axis=1), residual.max(axis=1), 200, axis=1)
        rows = zip(residual, knots, _drift(base, knots, shape), strict=True)
        return np.array([np.interp(*each) for each in rows])
    _, in_mu, in_shape, *_ = base.log_survivor(residual, 0.0, shape)
    return np.nan_to_num(in_shape / in_mu)


def _log_jacobian(failures: Likelihood, thetas: Array) -> Array:
    """Return log J, for thetas that end in the threshold."""
    base, (*eta, c), sample = base_of(failures), failures.predictors(thetas), failures.sample
    excess = sample.time - c
    # With t = c + exp(mu + sigma z) at a fixed z, these are dt / dmu and dt / dlog(sigma).
    moves = [excess, excess * (np.log(excess) - eta[0])]
    if not base.has_sigma:
        moves[1] = excess * _drift(base, np.log(excess) - eta[0], eta[1])
    v = failures.chain([*moves, np.ones(excess.shape)]) * np.sqrt(sample.events)
    r = np.linalg.qr(v.transpose(0, 2, 1), mode="r")
    return np.log(np.abs(np.einsum("bii->bi", r))).sum(axis=1)


def _margin(fit: Fit) -> tuple[_Margin, bool]:
    """Fit at thresholds that cover the margin. Say also if one that matters had no maximum."""
    likelihood, some = fit.likelihood, for_starts(fit.likelihood)
    (first,), (near,), (far,) = span(likelihood)
    failures = likelihood.rows(np.flatnonzero(fit.sample.events > 0))
    gap = first - fit.theta[-1]
    se, ends = np.sqrt(inverse(-fit.hessian)[-1, -1]) / gap, np.array([near - 3, far]) - np.log(gap)
    scale, reach = 2 * min(se, 1.0), 7 * se * np.array([-1.0, 1.0])
    while True:
        reach = np.clip(reach, *ends)
        nodes = int(np.clip(2 * np.ptp(reach), 9, 25))
        low, high = np.arcsinh(reach / scale)
        u = np.log(gap) + scale * np.sinh(np.linspace(low, high, nodes))
        c = first - np.exp(u)
        found = fits_at(some, c, tolerance=1e-8)
        if some is not likelihood:
            found = fits_at(likelihood, c, np.nan_to_num(found.theta), 1e-2)
        thetas, (sign, log_det) = np.c_[found.theta, c], np.linalg.slogdet(-found.hessian)
        parts = np.array_split(thetas, min(nodes, 1 + thetas.size * len(failures.sample) // 2**20))
        log_jacobian = u + np.concatenate([_log_jacobian(failures, part) for part in parts])
        # Laplace's approximation to the integral over the other parameters.
        log_density = found.value + log_jacobian - log_det / 2
        good = np.isfinite(log_density) & (sign > 0)
        matters = log_density > np.nanmax(log_density) - _NEGLIGIBLE
        short = matters[[0, -1]] & (reach != ends)
        if not short.any():
            break
        reach *= np.where(short, 2.5, 1.0)
    dense = log_density > np.nanmax(log_density) - 3
    broken = (dense[1:] & ~good[:-1]) | (dense[:-1] & ~good[1:])
    columns = u[good], found.theta[good], inverse(-found.hessian[good])
    return _Margin(*columns, log_jacobian[good], log_density[good]), bool(broken.any())


def _share_beyond(u: Array, log_density: Array, spread: float) -> float:
    """Return the weight that belongs to a threshold of minus infinity.

    In 1 / (gap + spread) the family passes smoothly through its limit at 0, to its mirror image.
    This is the normal tail area that the margin would have on that other side.
    """
    height = log_density + 2 * np.log(np.exp(u) + spread) - u
    return float(special.ndtr(-np.sqrt(2 * (height.max() - height[-1]))))


def _draw(fit: Fit) -> Fiducial:
    likelihood, (margin, broken) = fit.likelihood, _margin(fit)
    (first,), _, (far,) = span(likelihood)
    count = int(np.clip(_CELLS // len(fit.sample), _DRAWS // 4, _DRAWS))
    points = sobol(count, len(fit.theta) + 1, generator(0))[:count]
    fine = np.interp(np.linspace(0, len(margin.u) - 1, 600), np.arange(len(margin.u)), margin.u)
    columns = margin.theta, margin.log_density, margin.log_jacobian
    others, log_density, log_jacobian = (CubicSpline(margin.u, each) for each in columns)
    share = 0.0
    if margin.u[-1] > far - 1e-6:
        spread = np.average(fit.sample.time - first, weights=fit.sample.events)
        share = _share_beyond(fine, log_density(fine), spread)
    points[:, 1] /= 1 - share  # those that pass 1 stay at the far end

    def path(u: Array) -> Array:
        return np.c_[others(u), first - np.exp(u)]

    terms = sigma_terms((at_threshold(likelihood, fit.theta[-1]), 0.0))
    ridge = Ridge(path, margin.cov, margin.u, fine, log_density(fine), **terms)
    found = draw(likelihood, ridge, points, lambda at: log_jacobian(np.log(first - at[:, -1])))
    rough = found.efficiency < 0.1
    note = _ROUGH if rough or broken else ""
    if rough and len(fit.theta) > 8:  # it is the many dimensions that spoil the weights
        found, note = draw(likelihood, ridge, points), _UNWEIGHTED
    course = path(margin.u[-1] - np.array([2.0, 1.0, 0.0]))
    return Fiducial(found._replace(method="fiducial", note=note), points[:, 1] > 1, course)


@np.errstate(all="ignore")
def fiducial_draws(fit: Fit) -> Fiducial:
    """Return the draws of a fit with a free threshold. They are kept as long as the fit is."""
    if "fiducial" not in fit.memo:
        fit.memo["fiducial"] = _draw(fit.merged)
    return fit.memo["fiducial"]
