"""Find by linear programming the two ways in which the data alone rule out a maximum.

Either some change of the coefficients lowers no row's term, or some coefficients put every unit
within its bounds, so that the spread can vanish (Silvapulle and Burridge, 1986). This is slow
beside a fit, so it is run only to explain one that failed or looks doubtful.
"""

import numpy as np
from scipy import linalg, optimize

from survfit.likelihood.basis import design_triangle
from survfit.likelihood.sums import Likelihood
from survfit.utils.types import Array

# Rows that join the linear program in one round.
_BATCH = 200
_SLACK = 1e-9


def _bounds(likelihood: Likelihood) -> tuple[Array, Array, Array]:
    """Return the design and the bounds on x'b for each outcome of each row."""
    split = likelihood.on(likelihood.sample.by_outcome())
    sample = split.sample
    lower = sample.time
    if sample.between is not None and sample.lower is not None:
        lower = np.where(sample.between > 0, sample.lower, lower)
        if sample.entry is not None:  # having been seen at entry is no evidence of a long life
            lower = np.where((sample.between > 0) & (lower <= sample.entry), -np.inf, lower)
    upper = np.where(sample.events > 0, sample.time, np.inf)
    offset = 0.0 if split.offset is None else split.offset
    return split.x, lower - offset, upper - offset


def _free_directions(fixed: Array) -> Array:
    """Return a basis of the directions that change none of the columns of `fixed`."""
    if not fixed.shape[1]:
        return np.eye(len(fixed))
    return linalg.null_space(design_triangle(fixed), rcond=1e-10)


def _sparse_direction(rows: Array, total: Array, costs: Array) -> Array | None:
    """Minimise |costs @ d|_1 with rows @ d >= 0 and total @ d = 1, adding rows as they bind."""
    k, eye = len(total), np.eye(len(costs))
    used = np.arange(min(len(rows), _BATCH))
    while True:
        limits = np.block(
            [[-rows[used], np.zeros((len(used), len(costs)))], [costs, -eye], [-costs, -eye]]
        )
        found = optimize.linprog(
            np.r_[np.zeros(k), np.ones(len(costs))],
            limits,
            np.zeros(len(limits)),
            np.r_[total, np.zeros(len(costs))][None],
            [1.0],
            bounds=(None, None),
            options={"primal_feasibility_tolerance": _SLACK},
        )
        if not found.success:
            return None
        margins = rows @ found.x[:k]
        margins[used] = 0
        broken = np.flatnonzero(margins < -_SLACK)
        if not len(broken):
            return found.x[:k]
        used = np.r_[used, broken[np.argsort(margins[broken])[:_BATCH]]]


def separating_direction(likelihood: Likelihood, costs: Array) -> Array | None:
    """Return a change of the location's theta that lowers no row's term, if there is one.

    It is chosen to leave as many entries of ``costs @ change`` at 0 as it can.
    """
    x, lower, upper = _bounds(likelihood)
    sign = np.isfinite(lower).astype(float) - np.isfinite(upper)
    free = _free_directions(x[:, np.isfinite(lower) & np.isfinite(upper)]) if len(x) else x
    if not free.size or not sign.any():
        return None
    rows = (x[:, sign != 0] * sign[sign != 0]).T @ free
    found = _sparse_direction(rows, rows.mean(axis=0), costs @ free)
    return None if found is None else free @ found


def fits_exactly(likelihood: Likelihood) -> bool:
    """Whether some coefficients put every unit at its failure time, or within its bounds."""
    x, lower, upper = _bounds(likelihood)
    ends = np.abs(np.where(np.isfinite(upper), upper, lower))
    size = ends[np.isfinite(ends)].max(initial=0.0) or 1.0
    exact = lower == upper
    below, above = np.isfinite(lower) & ~exact, np.isfinite(upper) & ~exact
    # A direction is (b, 1), times any positive number.
    low, high = np.vstack([x, -lower / size]), np.vstack([x, -upper / size])
    free = _free_directions(low[:, exact])
    if not np.abs(free[-1]).max(initial=0.0) > _SLACK:
        return False
    rows = np.hstack([low[:, below], -high[:, above]]).T @ free
    return _sparse_direction(rows, free[-1], free[:0]) is not None
