"""Find by linear programming the two ways in which the data alone rule out a maximum.

Either some change of the coefficients lowers no row's term, or some coefficients put every unit
within its bounds, so that the spread can vanish (Silvapulle and Burridge, 1986). This is slow
beside a fit, so it is run only to explain one that failed or looks doubtful.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg, optimize

from survfit.likelihood.coordinates import design_triangle, triangle
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.objective import Objective
from survfit.utils.types import Array

# Rows that join the linear program in one round.
_BATCH = 200
_SLACK = 1e-9
#: For some rows: the columns that a direction must leave at 0, and those that it must not lower.
Constraints = Callable[[Likelihood], tuple[Array, Array]]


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
    offset = split.offsets.get(0, 0.0)
    return split.x, lower - offset, upper - offset


def _separating(likelihood: Likelihood) -> tuple[Array, Array]:
    """Return the columns that a separating direction must leave at 0, and must not lower."""
    x, lower, upper = _bounds(likelihood)
    sign = np.isfinite(lower).astype(float) - np.isfinite(upper)
    return x[:, np.isfinite(lower) & np.isfinite(upper)], x[:, sign != 0] * sign[sign != 0]


def _matching(likelihood: Likelihood, size: float) -> tuple[Array, Array]:
    """Return the same for a direction (b, 1), times any positive number, that fits exactly."""
    x, lower, upper = _bounds(likelihood)
    exact = lower == upper
    below, above = np.isfinite(lower) & ~exact, np.isfinite(upper) & ~exact
    low, high = np.vstack([x, -lower / size]), np.vstack([x, -upper / size])
    return low[:, exact], np.hstack([low[:, below], -high[:, above]])


def _largest_bound(likelihood: Likelihood) -> float:
    _, lower, upper = _bounds(likelihood)
    ends = np.abs(np.where(np.isfinite(upper), upper, lower))
    return float(ends[np.isfinite(ends)].max(initial=0.0))


def _free_directions(objective: Objective, constraints: Constraints) -> tuple[Array, Array]:
    """Return a basis of the directions that change no fixed column, and the others' mean in it."""

    def reduce(part: Likelihood) -> tuple[Array, Array, int]:
        fixed, rising = constraints(part)
        r = design_triangle(fixed) if fixed.shape[1] else np.zeros((len(fixed),) * 2)
        return r, rising.sum(axis=1), rising.shape[1]

    triangles, totals, counts = zip(*objective.each(reduce), strict=True)
    free = linalg.null_space(triangle(np.vstack(triangles)), rcond=1e-10)
    return free, sum(totals) / max(1, sum(counts)) @ free


def _broken(part: Likelihood, constraints: Constraints, direction: Array, slack: float) -> Array:
    """Return, as rows, the columns that a direction lowers most."""
    rising = constraints(part)[1]
    margins = direction @ rising
    broken = np.flatnonzero(margins < -slack)
    return rising[:, broken[np.argsort(margins[broken])[:_BATCH]]].T


def _sparse_direction(
    objective: Objective, constraints: Constraints, free: Array, total: Array, costs: Array
) -> Array | None:
    """Minimise |costs @ d|_1 with total @ d = 1 and no column lowered, adding those that bind."""
    k, eye = len(total), np.eye(len(costs))
    rows = np.empty((0, k))
    while True:
        limits = np.block(
            [[-rows, np.zeros((len(rows), len(costs)))], [costs, -eye], [-costs, -eye]]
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
        direction = free @ found.x[:k]
        # Beyond what the solver itself let pass, so that no row is added twice.
        slack = _SLACK - 2 * (rows @ found.x[:k]).min(initial=0.0)
        task = partial(_broken, constraints=constraints, direction=direction, slack=slack)
        broken = np.vstack(objective.each(task))
        if not len(broken):
            return direction
        rows = np.vstack([rows, broken[np.argsort(broken @ direction)[:_BATCH]] @ free])


def separating_direction(objective: Objective, costs: Array) -> Array | None:
    """Return a change of the location's theta that lowers no row's term, if there is one.

    It is chosen to leave as many entries of ``costs @ change`` at 0 as it can.
    """
    if not objective.n_location:
        return None
    free, mean = _free_directions(objective, _separating)
    if not mean.any():
        return None
    return _sparse_direction(objective, _separating, free, mean, costs @ free)


def fits_exactly(objective: Objective) -> bool:
    """Whether some coefficients put every unit at its failure time, or within its bounds."""
    constraints = partial(_matching, size=max(objective.each(_largest_bound)) or 1.0)
    free, _ = _free_directions(objective, constraints)
    if not np.abs(free[-1]).max(initial=0.0) > _SLACK:
        return False
    return _sparse_direction(objective, constraints, free, free[-1], free[:0]) is not None
