"""Limits for two Weibull lines, conditional on the sample's configuration.

The conditional law of the shape is known up to a constant, and given the shape, the sum of the
rates times A(shape) is gamma with shape k. Both statements are exact. A line's share of that sum
is binomial, so nothing is exact for it. It gets Beta(k_j + 1/2, k - k_j), from the prior whose
limits match their coverage to second order; the product is taken as the gamma with its mean.

References
----------
Lawless (1978), Technometrics 20, 355-364.
"""

from collections.abc import Callable

import numpy as np
from scipy import integrate, optimize, special

from survfit.exceptions import DataError
from survfit.inference.estimand import Estimand
from survfit.inference.options import IntervalOptions, Limits
from survfit.likelihood.fit import Fit
from survfit.models.joint.model import JointFit
from survfit.optimize.roots import find_root
from survfit.utils.arrays import slices
from survfit.utils.types import Array

_NODES = (129, 513, 2049, 8193, 32769)
_CELLS = 2**15
#: Gives a tail of a line's log rate times A(shape), from the gamma's shape, the point and the side.
Chance = Callable[[Array, Array, bool], Array]


def _log_density(joint: JointFit, log_shape: Array | float) -> Array:
    return joint.profile(np.exp(log_shape)) - log_shape


def _support(joint: JointFit, tail: float) -> tuple[float, float]:
    """Return log shapes outside which the density is negligible beside `tail`."""
    centre = np.log(joint.shape)
    floor = _log_density(joint, centre) + np.log(min(tail, 1 - tail)) - 16
    low, high = (
        optimize.brentq(lambda x: _log_density(joint, x) - floor, centre, centre + reach, xtol=1e-4)
        for reach in (-100, 10)
    )
    return low, high


def shape_limit(joint: JointFit, tail: float, upper: bool) -> float:
    """Return the exact conditional limit for the shape."""
    grid = np.linspace(*_support(joint, tail), 8193)[:: -1 if upper else 1]
    beyond = integrate.cumulative_simpson(special.softmax(_log_density(joint, grid)), initial=0)
    return float(np.exp(np.interp(tail * beyond[-1], beyond, grid)))


def _gamma_tail(size: Array, x: Array, upper: bool) -> Array:
    return (special.gammaincc if upper else special.gammainc)(size, np.exp(x))


def future_tail(size: Array, x: Array, upper: bool) -> Array:
    """Return a tail of log(G / E): the gamma over a future unit's exponential."""
    log_below = -size * np.logaddexp(0, -x)
    return -np.expm1(log_below) if upper else np.exp(log_below)


def _line_limit(
    joint: JointFit,
    estimand: Estimand,
    start: Array,
    rising: Array,
    tail: float,
    upper: bool,
    chance: Chance,
) -> Array:
    """Return one side's limit for psi in each row, refining the quadrature where it's needed.

    `rising` marks the rows whose psi rises with their line's rate.
    """
    k, support, limits = len(joint.y), _support(joint, tail), start.copy()
    sizes = ((joint.failures + 0.5) * k / (k + 0.5)) @ estimand.loading[:, 0, :2].T

    def solve(rows: Array, grid: Array) -> tuple[Array, Array]:
        part, sign = estimand.take(rows), np.where(rising[rows], 1, -1)
        shape = np.exp(grid)[:, None]
        exposure, density = joint.log_exposure(shape), _log_density(joint, grid)
        x = np.zeros((len(grid), len(rows))) + np.log(sizes[rows])

        def tails(psi: Array) -> Array:
            def miss(x: Array) -> Array:  # x is the log of the line's rate times A(shape)
                eta = np.array([(exposure - x) / shape, 0 * x - grid[:, None]])
                return sign * (part.at(eta) - psi)

            at = find_root(miss, x, 1.0, tolerance=1e-10)
            above, below = chance(sizes[rows], at, True), chance(sizes[rows], at, False)
            return np.where(rising[rows] == upper, above, below)

        side, weights = -1 if upper else 1, special.softmax(density)

        def excess(psi: Array) -> Array:
            return side * np.log(weights @ tails(psi) / tail)

        root = find_root(excess, limits[rows], reach=1e6, tolerance=1e-9)
        if not np.isfinite(root).all():
            raise DataError(
                "Some conditional limits can't be computed, as their times or ages lie too far "
                'outside the data. Try method="profile".'
            )
        coarse = special.softmax(density[::2]) @ tails(root)[::2]
        return root, np.abs(coarse - tail) > 1e-4 * min(tail, 1 - tail)

    rough = np.ones(len(limits), dtype=bool)
    for nodes in _NODES:
        todo = np.flatnonzero(rough)
        for rows in (todo[part] for part in slices(len(todo), _CELLS // nodes)):
            limits[rows], rough[rows] = solve(rows, np.linspace(*support, nodes))
    return limits


def conditional(
    joint: JointFit,
    fit: Fit,
    estimand: Estimand,
    request: IntervalOptions,
    chance: Chance = _gamma_tail,
) -> Limits:
    """Return the limits for functions of the shape alone, or of it and one line's rate."""
    psi, gradient, _ = estimand.derivatives(fit.estimate)
    slope, sides = gradient[:, :2].sum(axis=1), (False, True)
    ends, of_rate = np.empty((2, len(psi))), np.abs(slope) > 1e-9 * np.abs(gradient[:, 2])
    if not of_rate.all():
        shapes = [shape_limit(joint, request.tail, up) for up in sides]
        thetas = [np.r_[fit.estimate[:2], -np.log(shape)] for shape in shapes]
        values = estimand.value(np.array(thetas)[:, None])
        ends[:] = np.where(gradient[:, 2] < 0, values, values[::-1])
    if of_rate.any():
        given = joint, estimand.take(of_rate), psi[of_rate], slope[of_rate] < 0, request.tail
        ends[:, of_rate] = [_line_limit(*given, up, chance) for up in sides]
    return Limits(ends[0], ends[1], "conditional")
