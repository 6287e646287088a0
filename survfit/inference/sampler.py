"""The one sampler of the parameters, and the predictive law of a life that follows from it.

A draw takes the last parameter from a given law along the likelihood's ridge, and the others about
their best values there. Given a prior, importance weights then turn these proposals into the
posterior. The points are quasi-random, which makes them worth several times their number.

References
----------
Geweke (1989), Econometrica 57, 1317-1339, for importance sampling from Student's law.
Tierney and Kadane (1986), Journal of the American Statistical Association 81, 82-86.
Veach and Guibas (1995), Proceedings of SIGGRAPH 95, 419-428.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, special

from survfit.inference.interpolation import interpolated
from survfit.inference.options import IntervalOptions, Limits
from survfit.likelihood.distribution import Distributions
from survfit.likelihood.loglik import CHUNK
from survfit.likelihood.objective import Objective, runs
from survfit.optimize.linalg import upper_root
from survfit.optimize.roots import find_root
from survfit.utils.arrays import slices
from survfit.utils.parallel import run_all, track
from survfit.utils.types import Array

# The degrees of freedom of weighted proposals, whose tails must be longer than the posterior's.
_TAILS = 6
# Draws times rows of a predictive law, at a time.
_CELLS = 2**18


class Draws(NamedTuple):
    """Thetas with weights that add up to 1. Any first part of them is evenly spread too."""

    thetas: Array
    weights: Array
    method: str = ""
    note: str = ""

    @classmethod
    def equal(cls, thetas: Array, method: str = "", note: str = "") -> "Draws":
        return cls(thetas, np.full(len(thetas), 1 / len(thetas)), method, note)

    @property
    def efficiency(self) -> float:
        """What a draw is worth, as a share of an independent one from the posterior."""
        return float(1 / (len(self.weights) * self.weights @ self.weights))

    def first(self, count: int) -> "Draws":
        """Return at most so many of the draws."""
        weights = self.weights[:count]
        return self._replace(thetas=self.thetas[:count], weights=weights / weights.sum())

    def moments(self) -> tuple[Array, Array]:
        """Return the weighted mean and covariance."""
        apart = self.thetas - (mean := self.weights @ self.thetas)
        return mean, (apart.T * self.weights) @ apart

    def picks(self, count: int, rng: np.random.Generator) -> Array:
        """Return the places of so many draws of equal weight, by resampling at even steps."""
        places = (np.arange(count) + rng.random()) / count
        return np.minimum(np.searchsorted(np.cumsum(self.weights), places), len(self.weights) - 1)


class Ridge(NamedTuple):
    """Where proposals come from. With the defaults it is one point, and no parameter is held."""

    #: Gives the theta at some values of a coordinate along the ridge.
    path: Callable[[Array], Array]
    #: At each of the `nodes`, the covariance of the parameters that are not held.
    covs: Array
    nodes: Array = np.zeros(1)
    #: The law of the coordinate: a fine grid, and the log density on it, up to a constant.
    grid: Array = np.arange(2.0)
    log_density: Array = np.zeros(2)
    #: The gradient in theta of the log of the prior and of the volume that integration brings. It
    #: moves the centre, since estimating the coefficients leaves sigma too small.
    slope: Any = 0.0
    #: The places in theta of the coefficients of each location that has one sigma, which is next.
    locations: Sequence[slice] = ()
    #: Their errors grow as that sigma to this power.
    growth: float = 1.0
    #: On the grid, the log of the posterior's margin. If it is given, weights leave the coordinate
    #: its own law, and bring only the other parameters to their posterior given it.
    log_margin: Array | None = None


def sigma_terms(*parts: tuple[Objective, float]) -> dict[str, Any]:
    """Return the `slope` and `locations` of a `Ridge`.

    Each part is the objective of the next run of theta, with its share of units censored by time.
    Integrating over p coefficients brings sigma^p. Where nearly all units outlive the test, the
    prior takes all of that back but the root of sigma.
    """
    places = runs(objective.size for objective, _ in parts)
    slope, locations = np.zeros(places[-1].stop), []
    for (objective, time_censored), own in zip(parts, places, strict=True):
        if objective.concave:
            p = objective.n_location
            slope[own.start + p] = p + (0.5 - p) * time_censored
            locations.append(slice(own.start, own.start + p))
    return {"slope": slope, "locations": locations}


def _propose(ridge: Ridge, at: Array, steps: Array) -> tuple[Array, Array]:
    """Turn standardised steps into thetas; return also the log of that map's Jacobian."""
    thetas, size = np.array(ridge.path(at)), ridge.covs.shape[-1]
    roots, slope = upper_root(ridge.covs), np.broadcast_to(np.atleast_1d(ridge.slope)[:size], size)
    # Each node's share in each draw: the roots are interpolated in straight lines.
    shares = np.array([np.interp(at, ridge.nodes, each) for each in np.eye(len(roots))])
    error = np.zeros((len(at), size))
    for share, root, cov in zip(shares, roots, ridge.covs, strict=True):
        some = share > 0
        error[some] += share[some, None] * (steps[some, :size] @ root.T + cov @ slope)
    log_jacobian = np.log(shares.T @ np.einsum("bii->bi", roots)).sum(axis=1)
    for own in ridge.locations:  # the likelihood is straight in b / sigma, and not in b
        i = own.stop
        s, along = error[:, [i]], shares.T @ (ridge.covs[:, i, own] / ridge.covs[:, i, [i]])
        error[:, own] = along * np.expm1(s) + (error[:, own] - along * s) * np.exp(ridge.growth * s)
        log_jacobian += (i - own.start) * ridge.growth * s[:, 0]
    thetas[:, :size] += error
    return thetas, log_jacobian


def _proposals(ridge: Ridge, points: Array, student: bool) -> tuple[Array, Array, Array, Array]:
    """Return places on the ridge, standardised steps from it, their thetas and log Jacobians."""
    density = np.exp(ridge.log_density - ridge.log_density.max())
    area = integrate.cumulative_trapezoid(density, ridge.grid, initial=0)
    # The place on the ridge comes from inverting its cdf.
    at = np.interp(points[:, 1] * area[-1], area, ridge.grid)
    steps = special.ndtri(points[:, :0:-1])[:, : ridge.covs.shape[-1]]
    if student:  # Student's t is a normal over the root of a mean chi-square
        steps = steps / np.sqrt(special.chdtri(_TAILS, points[:, :1]) / _TAILS)
    return at, steps, *_propose(ridge, at, steps)


def _log_student(steps: Array) -> Array:
    return -(_TAILS + steps.shape[1]) / 2 * np.log1p((steps**2).sum(axis=1) / _TAILS)


def _weighted(
    objective: Any, thetas: Array, logs: Array, log_prior: Callable, power: float, **options: Any
) -> Draws:
    """Weight some thetas to the posterior, given the log density of their proposal."""

    @np.errstate(all="ignore")
    def log_posterior(some: Array) -> Array:
        return power * (objective.values(some) + log_prior(some))

    parts = [(thetas[part],) for part in slices(len(thetas), CHUNK // len(objective.sample))]
    logs = np.concatenate(run_all(log_posterior, parts, label="Weighting draws", **options)) - logs
    logs[~np.isfinite(logs)] = -np.inf  # so far out that the likelihood underflows
    return Draws(thetas, special.softmax(logs))


@np.errstate(all="ignore")
def draw(
    objective: Objective,
    ridge: Ridge,
    points: Array,
    log_prior: Callable[[Array], Any] | None = None,
    power: float = 1.0,
    **options: Any,
) -> Draws:
    """Return a theta for each point of the unit cube, which has one more column than theta.

    With a `log_prior`, per unit of the ridge's coordinate, they are weighted to the posterior
    raised to a `power`. Without one they are the proposals, with normal errors. `options` are those
    of `run_all`.
    """
    at, steps, thetas, log_jacobian = _proposals(ridge, points, log_prior is not None)
    if log_prior is None:
        return Draws.equal(thetas)
    margin = ridge.log_density if ridge.log_margin is None else ridge.log_margin
    logs = np.interp(at, ridge.grid, margin) + _log_student(steps) - log_jacobian
    return _weighted(objective, thetas, logs, log_prior, power, **options)


def _log_proposal(ridge: Ridge, thetas: Array) -> Array:
    """Return the log density of a ridge's proposals, if its coordinate is the last of theta."""
    at, roots = thetas[:, -1], upper_root(ridge.covs)
    errors = (thetas - ridge.path(np.clip(at, *ridge.grid[[0, -1]])))[:, :-1]
    place = np.interp(at, ridge.nodes, np.arange(len(roots)))
    below = np.minimum(place.astype(np.intp), len(roots) - 2)
    share, steps, logs = (place - below)[:, None], np.zeros(errors.shape), np.zeros(len(at))
    for i in reversed(range(errors.shape[1])):  # back substitution in each theta's own root
        row = (1 - share) * roots[below, i] + share * roots[below + 1, i]
        steps[:, i] = (errors[:, i] - np.vecdot(row, steps)) / row[:, i]
        logs -= np.log(row[:, i])
    margin = ridge.log_density - ridge.log_density.max()
    margin -= np.log(integrate.trapezoid(np.exp(margin), ridge.grid))
    return logs + _log_student(steps) + np.interp(at, ridge.grid, margin, -np.inf, -np.inf)


@np.errstate(all="ignore")
def draw_along(
    objective: Any, ridges: Mapping[int, Ridge], points: Array, log_prior: Callable[[Array], Any]
) -> Draws:
    """Return draws that come in turn from ridges along several elements of theta, by their places.

    Each ridge has its own element last. A draw is weighted against the mean of all the ridges'
    densities (Veach and Guibas, 1995), so that any one of them may cover a long tail.
    """
    size = points.shape[1] - 1
    orders = [np.r_[np.delete(np.arange(size), i), i] for i in ridges]
    pairs, thetas = (
        list(zip(ridges.values(), orders, strict=True)),
        np.empty((len(points), len(ridges), size)),
    )
    for j, (ridge, order) in enumerate(pairs):
        thetas[:, j, order] = _proposals(ridge, points, True)[2]
    thetas = thetas.reshape(-1, size)
    logs = np.logaddexp.reduce([_log_proposal(ridge, thetas[:, order]) for ridge, order in pairs])
    return _weighted(objective, thetas, logs, log_prior, 1.0, progress=False)


def predictive_life(
    draws: Draws, theta: Array, rows: Distributions, age: Array | None, request: IntervalOptions
) -> Limits:
    """Return quantiles of the law of a life, averaged over some draws about an estimate theta."""
    own, count = rows.distribution, len(rows.base)
    ages = (np.full(count, -np.inf) if age is None else age) - rows.offset
    plain = rows._replace(offset=0 * rows.offset)
    eta, sides = plain.eta(theta), np.array([[-1.0], [1.0]])
    spent, unit = own.cumulative_hazard(ages, eta), own.centre(eta)[1] + np.zeros(count)
    nominal = own.quantile(spent - np.log([[1 - request.tail], [request.tail]]), eta)
    # Where so many units never fail that the fitted quantile is infinite, a search starts early.
    nominal = np.where(np.isfinite(nominal), nominal, np.fmax(own.centre(eta)[0], ages + unit))

    def solve(some: Array) -> Array:
        """Return how far the limits lie from the fitted law's quantiles, in its units."""
        drawn = plain.take(some).eta(draws.thetas)
        before = 0.0 if age is None else own.cumulative_hazard(ages[some], drawn)
        # That a unit has reached its age tells of the parameters too.
        weights = special.softmax(np.log(draws.weights)[:, None] - before, axis=0)

        def excess(y: Array) -> Array:
            further = np.fmax(own.cumulative_hazard(y[:, None], drawn) - before, 0.0)
            tails = (weights * [-np.expm1(-further[0]), np.exp(-further[1])]).sum(axis=1)
            return sides * np.log(request.tail / tails)

        start = nominal[:, some]
        found = find_root(excess, start, unit[some] / 2, reach=1e12, tolerance=1e-5 * unit[some])
        found[excess(np.inf + start) < 0] = np.inf
        return (found - start) / unit[some]

    def exact(some: Array) -> Array:
        parts = np.array_split(some, min(len(some), 1 + len(some) * len(draws.weights) // _CELLS))
        return np.hstack([*map(solve, track(parts, len(parts), request.progress, "Predicting"))])

    # Among many rows, the distance is smooth in the variance of the location and in the age.
    first, back = rows.distinct(ages)
    loading = rows.loading[first]
    variance = np.vecdot(loading[:, 0] @ draws.moments()[1], loading[:, 0])
    share = np.log1p(variance / np.broadcast_to(own.units(eta)[0], count)[first] ** 2)[:, None]
    reached = np.expm1(-spent[first, None]) ** [1, 2, 3]
    features = np.c_[share ** [1, 2, 3], loading.reshape(len(first), -1), reached]
    moves = interpolated(lambda some: exact(first[some]), features, 0.04)[:, back]
    lower, upper = own.to_time(np.maximum(nominal + unit * moves, ages) + rows.offset)
    ends = request.sided(lower, upper, own.to_time(ages + rows.offset), np.inf)
    return Limits(*ends, draws.method, draws.note)
