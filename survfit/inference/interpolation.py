"""Limits for very many rows, from exact ones for a few.

In standard errors from the estimate, a likelihood limit is a smooth function of the direction in
which the estimand lies: to second order it is linear in that direction, in the likelihood's third
derivative along it, and in the estimand's own curvature (Bartlett, 1953). So it is regressed on
those over some rows, and the regression is used only if it predicts the limits of each of them
from those of the others.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from survfit.inference.estimand import Estimand
from survfit.likelihood.fit import Fit
from survfit.optimize.linalg import dot, inverse, times
from survfit.utils.types import Array

#: The error allowed, in standard errors.
TOLERANCE = 0.02
_HELD_OUT, _STEP = 10, 0.05
# Rows under so many times those that were tried are quicker to compute together than to split.
_WORTH_SPLITTING = 12


def interpolated(
    exact: Callable[[Array], Array], features: Array, tolerance: float, costly: bool = False
) -> Array:
    """Return ``exact(rows)``, of shape (values, rows), for all the rows of `features`.

    Many rows whose values the features don't predict are split by the first one, and at worst all
    computed, each only once. If they are `costly`, a regression is tried for a smaller saving.
    """
    known, width = dict[int, Array](), features.shape[1]

    def once(rows: Array) -> Array:
        if new := [row for row in dict.fromkeys(rows.tolist()) if row not in known]:
            known.update(zip(new, exact(np.array(new)).T, strict=True))
        return np.array([known[row] for row in rows.tolist()]).T

    def solve(rows: Array) -> Array:
        if len(rows) < (4 * width + 3 * _HELD_OUT if costly else 8 * (width + _HELD_OUT)):
            return once(rows)
        centred = features[rows] - features[rows].mean(axis=0)
        basis, sizes, _ = np.linalg.svd(centred / (np.abs(centred).max(axis=0) + 1e-9), False)
        basis = np.c_[np.full(len(rows), len(rows) ** -0.5), basis[:, sizes > 1e-4 * sizes[0]]]
        # Pivoting picks the rows furthest out in each direction, so that the rest lie among them.
        # It is done twice, so that even a rare level's rows can be checked against one another.
        tried, others = np.empty(0, dtype=np.intp), np.arange(len(rows))
        for _ in range(2):
            furthest = linalg.qr(basis[others].T, mode="r", pivoting=True)[1][: basis.shape[1]]
            tried, others = np.r_[tried, others[furthest]], np.delete(others, furthest)
        others = others[np.argsort((basis[others] ** 2).sum(axis=1))]
        places = np.linspace(0, 1, _HELD_OUT) ** 0.3 * (len(others) - 1)
        tried = np.r_[tried, np.unique(others[places.astype(int)])]
        values = once(rows[tried])
        if np.isfinite(values).all():
            hat = basis @ np.linalg.pinv(basis[tried])
            fitted, leverage = values @ hat.T, np.diag(hat[tried])
            # Each row's error had it been left out. One that is alone of its kind is exact.
            errors = (fitted[:, tried] - values) / np.maximum(1 - leverage, 1e-6)
            alone = np.abs(np.delete(hat, tried, axis=0)).max(axis=0) < 1e-3
            if np.abs(errors[:, ~alone]).max(initial=0.0) < tolerance:
                fitted[:, tried] = values
                return fitted
        if len(rows) < _WORTH_SPLITTING * len(tried):
            return once(rows)
        order = np.argsort(features[rows, 0], kind="stable")
        halves = [solve(rows[part]) for part in np.array_split(order, 2)]
        return np.concatenate(halves, axis=1)[:, np.argsort(order)]

    finite = np.isfinite(features).all(axis=1)
    usable, others = np.flatnonzero(finite), np.flatnonzero(~finite)
    parts = [find(some) for find, some in ((solve, usable), (exact, others)) if len(some)]
    return np.concatenate(parts, axis=1)[:, np.argsort(np.r_[usable, others])]


def expansion(fit: Fit, estimand: Estimand) -> tuple[Array, Array, Array]:
    """Return psi, its standard error, and the features that its limits depend on."""
    root, size = np.linalg.cholesky(inverse(-fit.hessian)), len(fit.theta)
    around = fit.theta + _STEP * np.vstack([root.T, -root.T])
    up, down = np.split(fit.objective.evaluate(around).hessian, 2)
    third = root.T @ (up - down) @ root / (2 * _STEP)
    parts = []
    for rows in np.array_split(np.arange(len(estimand)), 1 + len(estimand) * size**2 // 2**21):
        psi, gradient, hessian = estimand.take(rows).derivatives(fit.theta, second=True)
        se = np.linalg.norm(gradient @ root, axis=1)
        way = gradient @ root / se[:, None]
        pull = times((way @ third.reshape(size, -1)).reshape(-1, size, size), way)
        hessian = np.zeros((size, size)) if hessian is None else hessian
        bent = root.T @ hessian @ root / se[:, None, None]
        along, trace = dot(times(bent, way), way), np.einsum("tpp->t", bent)
        skew, cross = dot(pull, way) / 6 + along / 2, pull / 2 + times(bent, way)
        terms = skew, skew**2, skew**3, along, trace, dot(cross, cross), way
        parts.append((psi, se, np.column_stack(terms)))
    psi, se, features = map(np.concatenate, zip(*parts, strict=True))
    return psi, se, features
