"""Limits for two Weibull lines, conditional on the sample's configuration (Lawless, 1978).

The conditional law of the shape is known up to a constant, and given the shape, the sum of the
rates times A(shape) is gamma with shape k. Both statements are exact. A line's share of that sum
is binomial, so nothing is exact for it. It gets Beta(k_j + 1/2, k - k_j), from the prior whose
limits match their coverage to second order; the product is taken as the gamma with its mean.
"""

from collections.abc import Callable

import numpy as np
from scipy import integrate, optimize, special

from survfit.exceptions import DataError
from survfit.intervals.joint.quantities import LineQuantity
from survfit.intervals.roots import monotone_root
from survfit.solvers.joint_weibull import JointFit
from survfit.utils.types import Array

_NODES = (129, 513, 2049, 8193, 32769)
_CELLS = 2**20


def _log_density(fit: JointFit, log_shape: Array | float) -> Array:
    return fit.profile(np.exp(log_shape)) - log_shape


def _support(fit: JointFit, tail: float) -> tuple[float, float]:
    """Return log shapes outside which the density is negligible beside `tail`."""
    centre = np.log(fit.shape)
    floor = _log_density(fit, centre) + np.log(min(tail, 1 - tail)) - 16
    low, high = (
        optimize.brentq(lambda x: _log_density(fit, x) - floor, centre, centre + reach, xtol=1e-4)
        for reach in (-100, 10)
    )
    return low, high


def shape_limit(fit: JointFit, tail: float, upper: bool) -> float:
    """Return the exact conditional limit for the shape."""
    grid = np.linspace(*_support(fit, tail), 8193)[:: -1 if upper else 1]
    beyond = integrate.cumulative_simpson(special.softmax(_log_density(fit, grid)), initial=0)
    return float(np.exp(np.interp(tail * beyond[-1], beyond, grid)))


def _gamma_tail(size: Array, x: Array, upper: bool) -> Array:
    return (special.gammaincc if upper else special.gammainc)(size, np.exp(x))


def future_tail(size: Array, x: Array, upper: bool) -> Array:
    """Return a tail of log(G / E): the gamma over a future unit's exponential."""
    log_below = -size * np.logaddexp(0, -x)
    return -np.expm1(log_below) if upper else np.exp(log_below)


def link_limit(
    fit: JointFit,
    quantity: LineQuantity,
    tail: float,
    upper: bool,
    chance: Callable[[Array, Array, bool], Array] = _gamma_tail,
) -> Array:
    """Return one side's limit for psi in each row, refining the quadrature where it's needed."""
    k, support = len(fit.y), _support(fit, tail)
    sizes = (fit.failures + 0.5) * k / (k + 0.5)
    limits = quantity.at(fit.shape, fit.log_rates)

    def solve(part: LineQuantity, start: Array, grid: Array) -> tuple[Array, Array]:
        shape = np.exp(grid)[:, None]
        exposure, density = fit.log_exposure(shape), _log_density(fit, grid)

        def excess(psi: Array, rows: Array, step: int = 1) -> Array:
            some = part.take(rows)
            x = some.log_rate(shape[::step], psi, *some.args) + exposure[::step]
            return special.softmax(density[::step]) @ chance(sizes[some.line], x, upper) - tail

        rows = np.arange(len(start))
        root = monotone_root(excess, start, rows, 1e-9)
        if np.isnan(root).any():
            raise DataError(
                "Some conditional limits can't be computed, as their times or ages lie too far "
                'outside the data. Try method="profile".'
            )
        return root, np.abs(excess(root, rows, 2)) > 1e-4 * min(tail, 1 - tail)

    rough = np.ones(len(limits), dtype=bool)
    for nodes in _NODES:
        todo, step = np.flatnonzero(rough), _CELLS // nodes
        for first in range(0, len(todo), step):
            rows = todo[first : first + step]
            grid = np.linspace(*support, nodes)
            limits[rows], rough[rows] = solve(quantity.take(rows), limits[rows], grid)
    return limits
