"""The chance that a unit fails by one given mode within an interval, by quadrature.

It is the integral of that mode's density times the other modes' survivor functions. The interval
is halved until no mode's cumulative hazard changes much within a panel, so a steep mode can't slip
between the nodes. Everything here takes flat arrays, with an entry for each integral.

References
----------
Prentice, Kalbfleisch, Peterson, Flournoy, Farewell and Breslow (1978), Biometrics 34, 541-554.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from survfit.families.law import Terms, pairs, size_of
from survfit.likelihood.model import Model
from survfit.utils.arrays import slices
from survfit.utils.types import Array

#: Each mode's model with its working parameters.
Lives = Sequence[tuple[Model, Any]]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
# What is left out below and above the range: a share of the integral, and a cumulative hazard.
_NEGLIGIBLE, _SPENT = 1e-11, 40.0
_MOST_HALVINGS, _CELLS = 20, 2**12


def side_by_side(each: Sequence[Terms]) -> Terms:
    """Return the terms of a sum of functions that share no variable. Absent derivatives are 0.0."""
    first: Terms = []
    second: dict[tuple[int, int], Any] = {}
    for terms in each:
        k, start = size_of(terms), len(first)
        first += terms[1 : 1 + k]
        places = ((start + i, start + j) for i, j in pairs(k))
        second |= dict(zip(places, terms[1 + k :], strict=True))
    value = sum(terms[0] for terms in each)
    return [value, *first, *(second.get(ij, 0.0) for ij in pairs(len(first)))]


def _at(lives: Lives, index: Any) -> Lives:
    return [(model, [value[index] for value in eta]) for model, eta in lives]


def _panels(lives: Lives, own: int, lower: Array, width: Array, upper: Array) -> list[Array]:
    """Return the panels in order: the integral that each belongs to, its start and its width."""
    spent = [np.where(np.isneginf(lower), 0.0, m.cumulative_hazard(lower, e)) for m, e in lives]
    further = np.array([[1.0], [_SPENT]])
    ends = [m.quantile(h + further, e) for (m, e), h in zip(lives, spent, strict=True)]
    bulk, high = np.minimum(np.min(ends, axis=0), upper)
    model, eta = lives[own]
    least = _NEGLIGIBLE * np.clip(model.cumulative_hazard(bulk, eta), 1e-290, 1.0)
    low = np.maximum(lower, np.minimum(model.quantile(least, eta), bulk - model.centre(eta)[1]))
    width = np.where((low == lower) & (high == upper), width, high - low)
    owner, done = np.arange(len(low)), []
    if len(model.kinks):  # no panel may straddle a jump of the hazard
        edges = np.clip(np.r_[-np.inf, model.kinks, np.inf][:, None], low, high)
        step, owner = np.nonzero(np.diff(edges, axis=0))
        low, width = edges[step, owner], edges[step + 1, owner] - edges[step, owner]
    for remaining in range(_MOST_HALVINGS, -1, -1):
        change, y = np.zeros(len(low)), np.array([low, low + width])
        for i, (model, eta) in enumerate(_at(lives, owner)):
            hazard = model.cumulative_hazard(y, eta)
            # Far below 1, a cumulative hazard may grow by a larger factor within a panel.
            depth = -np.log(np.clip(hazard, 1e-300 if i == own else _NEGLIGIBLE, 20.0))
            clock = hazard / 10 - np.sqrt(np.clip(depth + 3, 0, 25)) - depth * (i == own) / 25
            change = np.maximum(change, clock[1] - clock[0])
        wide = (change > 1.0) & (change < 1e3) & (remaining > 0)
        done.append((owner[~wide], low[~wide], width[~wide]))
        if not wide.any():
            break
        half = width[wide] / 2
        owner, width = np.tile(owner[wide], 2), np.tile(half, 2)
        low = np.concatenate([low[wide], low[wide] + half])
    columns = [np.concatenate(each) for each in zip(*done, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return [each[order] for each in columns]


def _log_total(nodes: Terms, owner: Array) -> Terms:
    """Return `log_sum` over each integral's panels, for terms of shape (nodes, panels)."""
    starts, k = np.flatnonzero(np.diff(owner, prepend=-1)), size_of(nodes)

    def total(weights: Array, values: Any) -> Any:
        if not np.ndim(values):
            return 0.0
        return np.add.reduceat(np.einsum("np,np->p", weights, values), starts)

    top = np.maximum(np.maximum.reduceat(nodes[0].max(axis=0), starts), -1e300)
    shares = np.exp(nodes[0] - top[owner])
    mass = np.add.reduceat(shares.sum(axis=0), starts)
    shares /= mass[owner]
    first = [total(shares, term) for term in nodes[1 : 1 + k]]
    apart = [term - mean[owner] for term, mean in zip(nodes[1:], first, strict=False)]
    weighted = [shares * each for each in apart]
    second = [
        total(shares, term) + total(weighted[i], apart[j])
        for term, (i, j) in zip(nodes[1 + k :], pairs(k), strict=True)
    ]
    return [top + np.log(mass), *first, *second]


def _integral(
    integrand: Callable[[Lives, Array], Terms], lives: Lives, own: int, *bounds: Array
) -> Terms:
    """Return the terms of the log of the integrals. Equal ones are done once, a few at a time."""
    keys = np.array([*bounds, *(value for _, eta in lives for value in eta)])
    order = np.lexsort(keys)
    new = np.r_[True, (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0)]
    first, back = order[new], np.empty_like(order)
    back[order] = np.cumsum(new) - 1
    step, blocks = 1 + _CELLS // (len(keys) - len(bounds)), []
    for index in (first[part] for part in slices(len(first), step)):
        some = _at(lives, index)
        owner, low, width = _panels(some, own, *(each[index] for each in bounds))
        nodes = integrand(_at(some, owner), low + width * (1 + _NODES[:, None]) / 2)
        nodes[0] = nodes[0] + np.log(width / 2) + np.log(_WEIGHTS[:, None])
        blocks.append(_log_total(nodes, owner))
    return [np.concatenate(each)[back] for each in zip(*blocks, strict=True)]


def incidence_terms(lives: Lives, own: int, width: Array, upper: Array) -> Terms:
    """Return the terms of one unit that fails by mode `own` in (upper - width, upper].

    The derivatives are taken under the integral, with the nodes held where they are.
    """

    def integrand(at: Lives, y: Array) -> Terms:
        each = [(m.log_survivor, m.log_density)[i == own](y, *e) for i, (m, e) in enumerate(at)]
        return side_by_side(each)

    return _integral(integrand, lives, own, upper - width, width, upper)


def log_incidence(lives: Lives, own: int, lower: Array, upper: Array) -> Array:
    """Return the log chance of failing by mode `own` in (lower, upper], without derivatives."""

    def integrand(at: Lives, y: Array) -> Terms:
        model, eta = at[own]
        return [model.log_hazard(y, eta) - sum(m.cumulative_hazard(y, e) for m, e in at)]

    return _integral(integrand, lives, own, lower, upper - lower, upper)[0]
