"""Weighted draws from the generalized fiducial distribution of a model with a threshold.

Its density is the likelihood times J = det(V'V)^(1/2), where V holds the derivatives of the failure
times in the parameters, each time staying at its own quantile. The spike at the first failure has
little area, so integrating is safe where maximising is not. J is taken at the fit for each
threshold, which is exact for a location-scale base with one sigma.

The threshold is drawn from Laplace's approximation to its margin, and the other parameters about
their fit at that threshold. Importance weights then correct both steps. The
points are quasi-random and always the same.

References
----------
Hannig, Iyer, Lai and Lee (2016), Journal of the American Statistical Association 111, 1346-1361.
Tierney and Kadane (1986), Journal of the American Statistical Association 81, 82-86.
"""

from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline
from scipy.stats import qmc

from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import CHUNK, Likelihood
from survfit.models.location_scale import LocationScale
from survfit.models.threshold_profile import base_of, fits_at, for_starts, span
from survfit.optimize.linalg import inverse, upper_root
from survfit.utils.types import Array

_DRAWS = 4096
# Draws times distinct rows, past which the draws are fewer, down to a quarter.
_CELLS = 2**24
# The degrees of freedom of trial draws, whose tails must be longer than the likelihood's.
_TAILS = 10
# A fall in log density past which thresholds are left out.
_NEGLIGIBLE = 9.0
_UNWEIGHTED = (
    "With so many parameters the draws can't be weighted by the likelihood. Limits that rest on "
    "few failures, as a rare level's do, may be too narrow."
)
_ROUGH = "The failures say so little about three parameters that these limits are rough."


class Draws(NamedTuple):
    """Thetas in the order of a Sobol sequence, so that any first part is evenly spread too."""

    thetas: Array
    weights: Array
    #: The draws that stand for a threshold of minus infinity, and the last three fits on the way.
    beyond: Array
    course: Array
    note: str

    def first(self, count: int) -> "Draws":
        thetas, weights, beyond = (each[:count] for each in self[:3])  # type: ignore[index]
        return self._replace(thetas=thetas, weights=weights / weights.sum(), beyond=beyond)

    def resampled(self, count: int, rng: np.random.Generator) -> Array:
        """Return so many thetas of equal weight."""
        places = np.searchsorted(np.cumsum(self.weights), (np.arange(count) + rng.random()) / count)
        return self.thetas[np.minimum(places, len(self.thetas) - 1)]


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


@lru_cache(maxsize=8)
def _points(size: int, long_tails: bool) -> tuple[Array, Array, Array]:
    """Return uniform numbers, normal or t vectors, and the log density of the latter."""
    points = qmc.Sobol(size + 2, seed=0).random(_DRAWS) + 2.0**-31  # so that none is 0
    steps = special.ndtri(points[:, 1:-1])
    if long_tails:
        steps /= np.sqrt(special.chdtri(_TAILS, points[:, -1:]) / _TAILS)
    return points[:, 0], steps, -(_TAILS + size) / 2 * np.log1p((steps**2).sum(axis=1) / _TAILS)


def _share_beyond(u: Array, log_density: Array, spread: float) -> float:
    """Return the weight that belongs to a threshold of minus infinity.

    In 1 / (gap + spread) the family passes smoothly through its limit at 0, to its mirror image.
    This is the normal tail area that the margin would have on that other side.
    """
    height = log_density + 2 * np.log(np.exp(u) + spread) - u
    return float(special.ndtr(-np.sqrt(2 * (height.max() - height[-1]))))


def _about(margin: _Margin, u: Array, steps: Array, concave: bool) -> tuple[Array, Array]:
    """Return the other parameters at each u, and the log of the map's Jacobian.

    With one sigma, the map follows the likelihood's ridge, which is straight in b / sigma.
    """
    roots = upper_root(margin.cov)  # so log sigma depends on one coordinate of the step alone
    p = steps.shape[1] - 1
    if concave:  # estimating p coefficients leaves sigma too small
        steps = steps + np.outer(np.interp(u, margin.u, p * roots[:, p, p]), np.arange(p + 1) == p)
    place = np.interp(u, margin.u, np.arange(len(roots)))
    node = np.minimum(place.astype(np.intp), len(roots) - 2)
    share, error = (place - node)[:, None], np.empty(steps.shape)
    for i in range(len(roots) - 1):
        part = np.flatnonzero(node == i)
        below, above = steps[part] @ roots[i : i + 2].transpose(0, 2, 1)
        error[part] = below + share[part] * (above - below)

    def between(values: Array) -> Array:
        return values[node] + share * np.diff(values, axis=0)[node]

    log_jacobian = np.log(between(np.einsum("bii->bi", roots))).sum(axis=1)
    if concave:
        last = between(roots[:, :, p])
        s, slope = error[:, p:], last[:, :p] / last[:, p:]
        error[:, :p] = slope * np.expm1(s) + (error[:, :p] - slope * s) * np.exp(s)
        log_jacobian += p * s[:, 0]
    return CubicSpline(margin.u, margin.theta)(u) + error, log_jacobian


def _draw(fit: Fit, weigh: bool) -> Draws:
    likelihood, (margin, broken) = fit.likelihood, _margin(fit)
    (first,), _, (far,) = span(likelihood)
    count = int(np.clip(_CELLS // len(fit.sample), _DRAWS // 4, _DRAWS))
    uniform, steps, log_trial = (each[:count] for each in _points(len(fit.theta) - 1, weigh))
    fine = np.interp(np.linspace(0, len(margin.u) - 1, 600), np.arange(len(margin.u)), margin.u)
    smooth = CubicSpline(margin.u, np.c_[margin.log_density, margin.log_jacobian])
    log_density = smooth(fine)[:, 0] - margin.log_density.max()
    area = np.r_[0, np.cumsum(np.diff(fine) * np.exp((log_density[1:] + log_density[:-1]) / 2))]
    share = 0.0
    if margin.u[-1] > far - 1e-6:
        sample = likelihood.sample
        spread = np.average(sample.time - first, weights=sample.events)
        share = _share_beyond(fine, log_density, spread)
    beyond = uniform > 1 - share
    u = np.interp(uniform / (1 - share), area / area[-1], fine)
    concave = base_of(likelihood).has_sigma and likelihood.widths[1] is None
    others, log_map = _about(margin, u, steps, concave)
    thetas, logs = np.c_[others, first - np.exp(u)], np.zeros(len(u))
    if weigh:
        parts = np.array_split(thetas, 1 + len(u) * len(fit.sample) // CHUNK)
        logs = np.concatenate([likelihood.values(part) for part in parts])
        logs += np.diff(smooth(u))[:, 0] + log_map - log_trial
        logs[~np.isfinite(logs)] = -np.inf
    weights = special.softmax(logs)
    rough = count * (weights @ weights) > 10  # the draws are worth under a tenth of their number
    if rough and len(fit.theta) > 8:  # it is the many dimensions that spoil the weights
        return _draw(fit, False)._replace(note=_UNWEIGHTED)
    ends = margin.u[-1] - np.array([2.0, 1.0, 0.0])
    course = np.c_[CubicSpline(margin.u, margin.theta)(ends), first - np.exp(ends)]
    return Draws(thetas, weights, beyond, course, _ROUGH * bool(rough or broken))


_KEPT: WeakKeyDictionary[Fit, Draws] = WeakKeyDictionary()


@np.errstate(all="ignore")
def fiducial_draws(fit: Fit) -> Draws:
    """Return the draws of a fit with a free threshold. They are kept as long as the fit is."""
    if fit not in _KEPT:
        _KEPT[fit] = _draw(fit.merged, True)
    return _KEPT[fit]
