"""The ridge of a likelihood along its last parameter: a threshold, a fraction or a second shape.

The data often say little of that parameter, and the others must bend to follow it, so draws from
an ellipse about the maximum fall off the ridge. Here the last parameter is drawn so that the signed
root of its profile likelihood is standard normal, and the others from their posterior given it.

References
----------
Schweder and Hjort (2016), Confidence, Likelihood, Probability, chapter 2.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from survfit.inference.sampler import Ridge, sigma_terms
from survfit.likelihood.fit import Fit
from survfit.optimize.linalg import inverse
from survfit.optimize.newton import Within, newton
from survfit.utils.types import Array

# The wanted step in the signed root, how far it is followed, and the most steps tried on a side.
_STEP, _REACH, _TRIES = 0.7, 2.8, 9


class Node(NamedTuple):
    """A point of the ridge."""

    root: float
    theta: Array
    #: The covariance of theta given its last element, and the slope of the ridge in that element.
    cov: Array
    tangent: Array


def _node(root: float, theta: Array, hessian: Array) -> Node:
    cov = inverse(-hessian[:-1, :-1])
    return Node(root, theta, cov, np.r_[cov @ hessian[-1, :-1], 1.0])


def _side(fit: Fit, top: Node, step: float) -> list[Node]:
    """Follow the ridge one way, until the likelihood is low, levels off, turns or ends."""
    ascent, nodes = Within(fit.likelihood, np.eye(len(fit.theta))[:, :-1]), [top]
    for _ in range(_TRIES):
        last = nodes[-1]
        found = newton(ascent, (last.theta + step * last.tangent)[None], 1e-2, 8)
        root = np.sqrt(2 * max(fit.value - found.value[0], 0.0))
        rise = root - abs(last.root)
        if not (found.converged[0] and 0 < rise < 2.5 * _STEP):
            step /= 3
            continue
        nodes.append(_node(np.sign(step) * root, found.theta[0], found.hessian[0]))
        if root > _REACH:
            break
        step *= min(_STEP / rise, 2.0)
    return nodes[1:]


def profile_ridge(fit: Fit, widening: float, log_prior: Callable[[Array], Any]) -> Ridge:
    """Return the ridge, with the signed root as its coordinate, and all errors times `widening`.

    A root that the profile never reaches gets the end of the ridge. `log_prior` is the one by which
    the draws may be weighted.
    """
    top, step = _node(0.0, fit.theta, fit.hessian), _STEP * np.sqrt(inverse(-fit.hessian)[-1, -1])
    step = np.fmin(step, 3 * np.mean(fit.model.units(fit.objective.typical(fit.theta))[-1]))
    nodes = [*_side(fit, top, -step)[::-1], top, *_side(fit, top, step)]
    roots, thetas, covs, tangents = map(np.array, zip(*nodes, strict=True))

    def path(at: Array) -> Array:
        if len(nodes) == 1:
            return np.tile(fit.theta, (len(at), 1))
        spline = CubicHermiteSpline(thetas[:, -1], thetas, tangents)
        return spline(np.interp(at, roots, thetas[:, -1]))

    z, terms = np.linspace(-6, 6, 601), sigma_terms((fit.objective, fit.time_censored))
    ridge = Ridge(path, widening**2 * covs, roots, widening * z, -z * z / 2, **terms)
    # Laplace's approximation to the margin of the posterior, raised to the power 1 / widening^2.
    rest = (fit.value + log_prior(thetas)) / widening**2 + np.linalg.slogdet(covs)[1] / 2
    drop = np.clip(z, roots[0] / widening, roots[-1] / widening) ** 2 / 2
    margin = np.interp(ridge.grid, roots, rest) - drop
    return ridge._replace(slope=ridge.slope / widening**2, log_margin=margin)
