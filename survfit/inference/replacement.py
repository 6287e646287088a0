"""The age at which to replace a working unit, so that the cost per unit of time is least.

A planned change costs 1 and a failure c. Replacing at age a costs (1 + (c - 1) F(a)) / M(a) in the
long run, where M is the mean life restricted to a. That rises with a where (c - 1) (h M - F) > 1.
The best age can be infinite, so its limits are not searched for directly. They are the ages at
which the limits of (c - 1) (h M - F) pass through 1, which is the same test inverted.

References
----------
Barlow and Proschan (1965), Mathematical Theory of Reliability, section 4.2.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from survfit.exceptions import DataError, held_warnings
from survfit.inference.estimand import Estimand
from survfit.inference.methods.wald import standard_errors
from survfit.inference.options import IntervalOptions, Limits, join_notes
from survfit.likelihood.distribution import Distributions
from survfit.optimize.roots import find_root
from survfit.utils.types import Array

# Ages are tried at these fitted cumulative hazards. The limits, which cost more, at every fourth.
_HAZARDS = np.r_[np.geomspace(1e-5, 3e-3, 8), np.geomspace(5e-3, 8, 21), np.geomspace(16, 1e6, 8)]
_STRIDE = 4
# No age is tried past this multiple of the first, in logs.
_REACH = 150.0
# The quick integral: its rule, how long before its first age in logs it begins, and the error in
# standard errors that it may have.
(_NODES, _WEIGHTS), _BEFORE, _TOLERANCE = np.polynomial.legendre.leggauss(5), 4.0, 1e-3
# A bound lies between these multiples of Wald's distance from the estimate. They only spare work.
_DOUBT = np.array([0.25, 4.0])


def _any(psi: Array, *_: Array) -> Array:
    return psi


class Replacement:
    """The age policy of some rows, each with its own ratio of costs. Ages are held as logs.

    `inference` is that of one fit or of several, and `theta` is what it reports.
    """

    def __init__(self, rows: Distributions, ratio: Array, inference: Any, theta: Array) -> None:
        self.rows, self.ratio, self.inference, self.theta = rows, ratio, inference, theta
        self.law, self.count = rows.distribution, len(ratio)

    def _estimand(self, function: Callable[..., Array], rows: Array, u: Array) -> Estimand:
        """Return ``function(eta, cost ratio, y at time 0, y at the log age u)`` for some rows."""
        law, some = self.law, self.rows.take(rows)
        base = some.base.copy()
        base[:, 0] += some.offset
        y = u if law.log_time else np.exp(u)
        args: tuple[Array, ...] = self.ratio[rows], law.to_y(np.zeros(len(u))), y
        if function == self._quick_rise:
            args += tuple(self._ages[1::2, rows])
        return Estimand(some.loading, _any, function, args, law, base, curved=True, costly=True)

    def _failed(self, eta: Array, zero: Array, y: Array) -> Array:
        """Return F, for a unit that works at time 0."""
        return -np.expm1(
            self.law.hazard_by(self.law, zero, eta) - self.law.cumulative_hazard(y, eta)
        )

    def _rise(self, eta: Array, ratio: Array, zero: Array, y: Array, served: Any = None) -> Array:
        """Return what is above 0 where the cost rate rises with the age."""
        served = self.law.restricted(eta, zero, y)[0] if served is None else served
        hazard = np.exp(self.law.log_hazard(y, eta) - self.law.log_time * y)
        # This is like a log where it is large. Unlike the log of h M / (F + 1 / (c - 1)), it
        # doesn't level off as the age grows, where a search for its limits would lose its way.
        excess = (ratio - 1) * (hazard * served - self._failed(eta, zero, y))
        return np.arcsinh(excess) - np.arcsinh(1.0)

    def _quick_rise(self, eta: Array, ratio: Array, zero: Array, y: Array, *ages: Array) -> Array:
        """Return `_rise` with M integrated between the fitted law's quantiles, for any theta.

        That spares a search for each theta's own. `_fitted` checks it against `_rise`.
        """
        law, u = self.law, y if self.law.log_time else np.log(y)
        ends = np.minimum([np.minimum(ages[0], u) - _BEFORE, *ages, u], u)
        ends = ends[: 2 + np.count_nonzero((ends[1:] < u).any(axis=1))]
        half = np.diff(ends, axis=0) / 2
        nodes = (ends[:-1] + half * (1 + _NODES[:, None, None])).reshape(-1, len(u))
        lengths = (half * _WEIGHTS[:, None, None]).reshape(-1, len(u)) * np.exp(nodes)
        nodes = nodes.reshape(len(nodes), *[1] * (np.ndim(eta[0]) - 1), -1)
        hazards = law.cumulative_hazard(nodes if law.log_time else np.exp(nodes), eta)
        survival = np.exp(law.hazard_by(law, zero, eta) - hazards)
        served = np.exp(ends[0]) + np.einsum("n...t,nt->...t", survival, lengths)
        return self._rise(eta, ratio, zero, y, served)

    def _mean(self, eta: Array, age: Array) -> Array:
        new = self.law.log_time and np.isneginf(age).all()
        return self.law.to_time(self.law.mean(eta, None if new else age))

    def _gain(self, eta: Array, ratio: Array, zero: Array, y: Array) -> Array:
        """Return what is above 0 where replacing at the age costs less than never replacing.

        That is where the mean remaining life is under 1 - 1 / c of a new unit's, a form that keeps
        its digits when few units reach the age.
        """
        remaining = self._mean(eta, y) - self.law.to_time(y)
        return np.log((1 - 1 / ratio) * self._mean(eta, zero) / remaining)

    def _log_cost(self, eta: Array, ratio: Array, zero: Array, y: Array) -> Array:
        served = self.law.restricted(eta, zero, np.where(np.isfinite(y), y, 1.0))[0]
        planned = np.log1p((ratio - 1) * self._failed(eta, zero, y)) - np.log(served)
        return np.where(np.isfinite(y), planned, np.log(ratio / self._mean(eta, zero)))

    def _saving(self, eta: Array, ratio: Array, zero: Array, y: Array) -> Array:
        planned, never = (self._log_cost(eta, ratio, zero, end) for end in (y, np.inf + 0 * ratio))
        return np.where(np.isfinite(y), -np.expm1(planned - never), 0.0)

    def _at_theta(self, function: Callable[..., Array], rows: Array, u: Array) -> Array:
        return self._estimand(function, rows, u).value(self.theta)

    @cached_property
    def _ages(self) -> Array:
        """Log ages of shape (ages, rows), in order."""
        law, eta = self.law, self.rows.eta(self.theta)
        spent = law.cumulative_hazard(law.to_y(np.zeros(self.count)), eta)
        ever = law.cumulative_hazard(np.inf + spent, eta) - spent
        # Where some units never fail, the hazards are those among the units that can.
        hazards = -np.log1p(np.expm1(-ever) * -np.expm1(-_HAZARDS[:, None]))
        hazards = np.where(np.isinf(ever), _HAZARDS[:, None], hazards)
        y = law.quantile(spent + hazards, eta)
        u = y if law.log_time else np.log(y)
        last = np.max(u, axis=0, where=np.isfinite(u), initial=-np.inf)
        return np.fmin(u, np.minimum(last, u[0] + _REACH))

    def _table(self, u: Array) -> tuple[Array, Array]:
        """Return the rows and the ages of a table of shape (ages, rows), laid flat."""
        return np.tile(np.arange(self.count), len(u)), u.ravel()

    @cached_property
    def _fitted(self) -> tuple[Array, Array, Callable[..., Array]]:
        """`_rise` and its standard error at some ages, and its quickest form that is accurate."""
        u, cov = self._ages[::_STRIDE], self.inference.cov
        exact, se = standard_errors(self._estimand(self._rise, *self._table(u)), self.theta, cov)
        error = np.abs(self._at_theta(self._quick_rise, *self._table(u)) - exact)
        exact, se, error = np.nan_to_num([exact, se, error], nan=0.0).reshape(3, *u.shape)
        return exact, se, self._rise if (error > _TOLERANCE * se + 1e-6).any() else self._quick_rise

    def best(self) -> tuple[Array, Array]:
        """Return the best ages, and the latest at which replacing is locally best, and pays."""
        credible = self.inference.credible
        u, rise = (self._ages[::_STRIDE], self._fitted[2]) if credible else (self._ages, self._rise)

        def estimates(rows: Array, at: Array) -> Array:
            return self.inference.estimates(self._estimand(rise, rows, at), self.theta)

        values = estimates(*self._table(u)).reshape(u.shape)
        places, rows = np.nonzero(np.diff(values > 0, axis=0, prepend=False) & (values > 0))
        roots, costs = np.full((2, *u.shape), np.inf)
        if len(rows):
            at = _roots(partial(estimates, rows), u, values, places, rows)
            pays = (values[-1, rows] > 0) | (self._at_theta(self._gain, rows, at) > 0)
            roots[places, rows] = np.where(pays, at, np.inf)
            costs[places, rows] = np.where(pays, self._at_theta(self._log_cost, rows, at), np.inf)
        last = np.max(roots, axis=0, where=np.isfinite(roots), initial=-np.inf)
        return roots[costs.argmin(axis=0), np.arange(self.count)], last

    def costs(self, u: Array) -> dict[str, Array]:
        """Return the cost rate at each row's age, and the share that it saves."""
        rows = np.arange(self.count)
        saving = self._at_theta(self._saving, rows, u)
        return {"cost_rate": self.cost_rates(rows, u), "saving": saving}

    def cost_rates(self, rows: Array, u: Array) -> Array:
        """Return the cost rates of some rows at some log ages, which may be infinite."""
        return np.exp(self._at_theta(self._log_cost, rows, u))

    def plotted_ages(self, best: Array) -> Array:
        """Return ages up to where most units have failed, or if it is near, past the best."""
        u = self._ages
        usual, most = (np.exp(u[np.searchsorted(_HAZARDS, h)]).max() for h in (2.0, 8.0))
        end = max(usual, 1.2 * best.max(initial=0.0, where=best < most))
        return end * np.linspace(0.1, 1, 150) ** 2

    def limits(self, last: Array, request: IntervalOptions) -> Limits:
        """Return limits for the best ages, given the `last` that `best` found.

        The lower is the first age at which the cost rate may rise, and the upper that from which
        it must. Both are bracketed in a table of ages, and then solved for.
        """
        if request.tail >= 0.5:
            raise DataError(f"A bound on the age needs a level above 0.5; got {request.level:g}.")
        u, z, found = self._ages[::_STRIDE], request.z, list[Limits]()
        fitted, se, rise = self._fitted
        # If the fitted cost rises for ever, so must that of every fit within the limits. If it
        # falls again, never replacing may be the better plan, and that is tested below.
        steady = fitted[-1] > 0

        def bound(function: Callable[..., Array], side: int, rows: Array, at: Array) -> Array:
            asked = replace(request.lower_bound, alternative="less" if side > 0 else "greater")
            with held_warnings():  # most are of ages far from any limit
                found.append(self.inference.limits(self._estimand(function, rows, at), asked))
            return found[-1].upper if side > 0 else found[-1].lower

        def lasting(marks: Array) -> Array:
            onwards = np.logical_and.accumulate(marks[::-1])[::-1]
            return marks & (u > last) & np.isfinite(last) & (onwards | ~steady)

        def age(side: int, kept: Callable[[Array], Array]) -> Array:
            """Return the first of the `kept` ages at which one bound of `_rise` is above 0."""
            # Wald's bound gives the sign, unless a bound of a very different length would not.
            values, (least, most) = fitted + side * z * se, np.sort(side * _DOUBT * z)
            possible = kept(fitted + most * se > 0)
            doubtful = possible & ~(fitted + least * se > 0)
            if doubtful.any():
                values[doubtful] = bound(rise, side, np.nonzero(doubtful)[1], u[doubtful])
            marks, ages = kept(possible & (values > 0)), np.full(self.count, np.inf)
            places, rows = np.nonzero(marks & (marks.cumsum(axis=0) == 1))
            if len(rows):
                ages[rows] = _roots(partial(bound, rise, side, rows), u, values, places, rows)
                results.append(found[-1])
            return np.where(np.isnan(ages), -side * np.inf, ages)

        (lower, upper), results = np.full((2, self.count), [[-np.inf], [np.inf]]), list[Limits]()
        if request.alternative != "less":
            lower = age(1, np.copy)
        if request.alternative != "greater":
            upper = age(-1, lasting)
        if len(rows := np.flatnonzero(np.isfinite(upper) & ~steady)):
            gains = bound(self._gain, -1, np.tile(rows, 2), np.r_[last[rows], upper[rows]])
            upper[rows[~(gains > 0).reshape(2, -1).any(axis=0)]] = np.inf
        if not results:  # there is no limit to solve for, but there is a method to name
            bound(rise, 1, np.zeros(1, dtype=np.intp), u[len(u) // 2, :1])
            results = found[-1:]
        note = join_notes(*(each.note for each in results))
        return Limits(np.exp(lower), np.exp(upper), results[0].method, note)


def _roots(
    function: Callable[[Array], Array], u: Array, values: Array, places: Array, columns: Array
) -> Array:
    """Return where a function rises through 0, just before some places in a table of it."""
    pair = np.array([np.maximum(places, 1) - 1, np.maximum(places, 1)])
    (low, high), (below, above) = u[pair, columns], np.clip(values[pair, columns], -1e3, 1e3)
    start = low + (high - low) * below / (below - above)
    start = np.where((start > low) & (start < high), start, u[places, columns])
    before = [np.where(start - low > high - start, (high, above), (low, below))]

    def excess(at: Array) -> tuple[Array, Array]:
        """The table gives the first secant, which saves a step."""
        (last, last_value), value = before[0], np.clip(function(at), -1e3, 1e3)
        before[0] = np.array([at, value])
        return value, (value - last_value) / (at - last)

    step = np.maximum(high - low, 1e-3)
    return find_root(excess, start, step, tolerance=3e-5 * step, most=40)
