"""Many likelihoods, each integrated over a standard normal variable, to a checked accuracy.

A rule is centred on each integrand's mode and scaled by its curvature. The derivatives of an
integrand must integrate to 0, which measures the rule's error at no cost. Where that is too large,
as at the cliff that survivors put in a wide normal law, panels are split until each is exact.

References
----------
Liu and Pierce (1994), Biometrika 81, 624-629.
Trefethen and Weideman (2014), SIAM Review 56, 385-458.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e, legendre
from scipy.stats import qmc

from survfit.utils.types import Array


class Nodes(NamedTuple):
    """A log-likelihood and its two derivatives in u, each of shape (nodes, integrals)."""

    value: Array
    slope: Array
    curvature: Array
    #: Given weights of that shape, returns the weighted sums over the nodes of whatever is to be
    #: averaged, with shape (quantities, integrals).
    sums: Callable[[Array], Array]


class Peaks(NamedTuple):
    """For each integrand: about where its mode is, and its log-likelihood and curvature there."""

    mode: Array
    value: Array
    curvature: Array


#: Takes the numbers of some integrals, and their values of u.
Integrand = Callable[[Array, Array], Nodes]
#: Nodes and weights, for an integrand that is roughly exp(-x^2 / 2).
Rule = tuple[Array, Array]


def _hermite(count: int) -> Rule:
    nodes, weights = hermite_e.hermegauss(count)
    return nodes[:, None], (weights * np.exp(nodes**2 / 2))[:, None]


def _lobatto(count: int) -> Rule:
    polynomial = legendre.Legendre.basis(count - 1)
    nodes = np.r_[-1, polynomial.deriv().roots(), 1]
    return (1 + nodes[:, None]) / 2, 1 / (count * (count - 1) * polynomial(nodes[:, None]) ** 2)


_STEPS = np.arange(-24, 25)[:, None] * 0.33
#: Ever more nodes. The last is the trapezoid rule, stretched to reach exponential tails.
RULES = [_hermite(7), _hermite(16), (3.5 * np.sinh(_STEPS / 3.5), 0.33 * np.cosh(_STEPS / 3.5))]
_PANEL = _lobatto(17)
# The normal density alone makes the integrand negligible this far from its mode.
_REACH = 8.0
_PIECE, _MOST_SPLITS, _MOST_PANELS = 2**15, 12, 32


def _pieces(costs: Array) -> Iterator[slice]:
    """Yield runs of integrals whose work stays in the cache."""
    ends = np.cumsum(costs)
    cuts = np.flatnonzero(np.diff(ends // _PIECE)) + 1 if ends[-1] > 2 * _PIECE else ()
    return (slice(*each) for each in pairwise([0, *cuts, len(costs)]))


def integrate(
    integrand: Integrand, peaks: Peaks, costs: Array, rules: list[Rule]
) -> tuple[Array, Array, Array]:
    """Return the logs of the integrals, the posterior means of u, and those of the quantities.

    `costs` is each integrand's work for one node, and `rules` are tried in turn. An integral that
    can't be made exact is NaN. The caller silences floating-point warnings.
    """
    mode, scale = peaks.mode, np.fmax(1 - peaks.curvature, 1) ** -0.5
    top = peaks.value - mode * mode / 2
    rounding = 1e-11 + 2e-15 * np.abs(top)

    def apply(cells: Array, u: Array, weights: Array) -> Array:
        """Return the rise of the integrand, the sums of its derivatives, and the wanted sums."""
        parts = []
        for piece in _pieces(costs[cells] * len(u)):
            some, at = cells[piece], u[:, piece]
            nodes = integrand(some, at)
            height = np.fmax(np.exp(nodes.value - at * at / 2 - top[some]), 0.0)
            mass, slope = height * weights[:, piece], nodes.slope - at
            first = mass * slope
            both = np.array([first, first * slope + mass * (nodes.curvature - 1), mass, mass * at])
            if not mass.all():
                both[:2, mass == 0] = 0.0
            parts.append(np.vstack([height[-1] - height[0], both.sum(axis=1), nodes.sums(mass)]))
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    cells, total = np.arange(len(mode)), np.empty(0)
    for nodes, weights in rules:
        width = scale[cells]
        sums = apply(cells, mode[cells] + width * nodes, width * weights)
        if len(total):
            total[:, cells] = sums[3:]
        else:
            total = sums[3:]
        error = (np.abs(sums[1]) + np.abs(sums[2]) * width / 4) * width / sums[3]
        # A narrow peak needs more: its information is the small difference of two large means.
        exact = error < np.minimum(1e-8, 1e-6 * width**2) + rounding[cells]
        cells = cells[~exact & np.isfinite(top[cells])]
        if not len(cells):
            break
    else:
        total[:, cells] = 0.0
        width = scale[cells]
        reach = np.array([2.5 * width, 6 * width, np.sqrt(6 * _REACH * width), _REACH + 0 * width])
        edges = mode[cells] + np.vstack([-reach[::-1], 0 * width, reach])
        low, width, cells = edges[:-1].ravel(), np.diff(edges, axis=0).ravel(), np.tile(cells, 8)
        for depth in range(_MOST_SPLITS + 1):
            sums = apply(cells, low + width * _PANEL[0], width * _PANEL[1])
            exact = np.abs(sums[1] - sums[0]) < 10 * 2**depth * rounding[cells]
            lost = ~exact & ((np.bincount(cells)[cells] > _MOST_PANELS) | (depth == _MOST_SPLITS))
            sums[:, lost] = np.nan
            done = exact | lost
            np.add.at(total.T, cells[done], sums[3:, done].T)
            if done.all():
                break
            low = (low[~done] + width[~done] * np.arange(4)[:, None] / 4).ravel()
            width, cells = np.tile(width[~done] / 4, 4), np.tile(cells[~done], 4)
    return top + np.log(total[0] / np.sqrt(2 * np.pi)), total[1] / total[0], total[2:] / total[0]


def sobol(count: int, width: int, rng: np.random.Generator) -> Array:
    """Return at least so many scrambled Sobol points, which are worth several times as many."""
    return qmc.Sobol(width, rng=rng).random_base2(int(np.ceil(np.log2(count)))) + 2.0**-31
