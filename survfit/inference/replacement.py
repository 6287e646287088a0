"""The age at which to replace a working unit, so that the cost per unit of time is least.

A planned change costs 1 and a failure c. Replacing at age a costs (1 + (c - 1) F(a)) / M(a) in the
long run, where M is the mean life restricted to a. That rises with a where h M > F + 1 / (c - 1).
The best age can be infinite, so its limits are not searched for directly. They are the ages at
which the limits of log(h M / (F + 1 / (c - 1))) pass through 0, which is the same test inverted.

References
----------
Barlow and Proschan (1965), Mathematical Theory of Reliability, section 4.2.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from survfit.exceptions import DataError, held_warnings
from survfit.inference.estimand import Estimand
from survfit.inference.options import IntervalOptions, Limits
from survfit.likelihood.distribution import Distributions
from survfit.optimize.roots import find_root
from survfit.utils.types import Array

# Ages are tried at these fitted cumulative hazards. The limits, which cost more, at every fourth.
_HAZARDS = np.r_[np.geomspace(1e-5, 3e-3, 8), np.geomspace(5e-3, 8, 21), np.geomspace(16, 1e6, 8)]
_STRIDE = 4
# No age is tried past this multiple of the first, in logs.
_REACH = 150.0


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
        """Return ``function(eta, y at time 0, y at the log age u, cost ratio)`` for some rows."""
        law, some = self.law, self.rows.take(rows)
        base = some.base.copy()
        base[:, 0] += some.offset
        args = law.to_y(np.zeros(len(u))), u if law.log_time else np.exp(u), self.ratio[rows]
        return Estimand(some.loading, _any, function, args, law, base, curved=True, costly=True)

    def _served(self, eta: Array, zero: Array, y: Array) -> tuple[Array, Array]:
        """Return M and F, for a unit that works at time 0."""
        law = self.law
        spent = law.cumulative_hazard(y, eta) - law.cumulative_hazard(zero, eta)
        return law.restricted(eta, zero, y)[0], -np.expm1(-spent)

    def _rise(self, eta: Array, zero: Array, y: Array, ratio: Array) -> Array:
        """Return what is above 0 where the cost rate rises with the age."""
        served, failed = self._served(eta, zero, y)
        log_hazard = self.law.log_hazard(y, eta) - self.law.log_time * y
        return log_hazard + np.log(served / (failed + 1 / (ratio - 1)))

    def _mean(self, eta: Array, age: Array) -> Array:
        new = self.law.log_time and np.isneginf(age).all()
        return self.law.to_time(self.law.mean(eta, None if new else age))

    def _gain(self, eta: Array, zero: Array, y: Array, ratio: Array) -> Array:
        """Return what is above 0 where replacing at the age costs less than never replacing.

        That is where the mean remaining life is under 1 - 1 / c of a new unit's, a form that keeps
        its digits when few units reach the age.
        """
        remaining = self._mean(eta, y) - self.law.to_time(y)
        return np.log((1 - 1 / ratio) * self._mean(eta, zero) / remaining)

    def _log_cost(self, eta: Array, zero: Array, y: Array, ratio: Array) -> Array:
        served, failed = self._served(eta, zero, np.where(np.isfinite(y), y, 1.0))
        planned = np.log1p((ratio - 1) * failed) - np.log(served)
        return np.where(np.isfinite(y), planned, np.log(ratio / self._mean(eta, zero)))

    def _saving(self, eta: Array, zero: Array, y: Array, ratio: Array) -> Array:
        planned, never = (self._log_cost(eta, zero, end, ratio) for end in (y, np.inf + 0 * ratio))
        return np.where(np.isfinite(y), -np.expm1(planned - never), 0.0)

    def _estimates(self, function: Callable[..., Array], rows: Array, u: Array) -> Array:
        return self.inference.estimates(self._estimand(function, rows, u), self.theta)

    def _grid(self) -> Array:
        """Return log ages of shape (ages, rows), in order."""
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

    def best(self) -> tuple[Array, Array]:
        """Return the best ages, and the latest at which replacing is locally best, and pays."""
        u = self._grid()[:: _STRIDE if self.inference.credible else 1]
        values = self._estimates(self._rise, *self._table(u)).reshape(u.shape)
        places, rows = np.nonzero(np.diff(values > 0, axis=0, prepend=False) & (values > 0))
        roots, costs = np.full((2, *u.shape), np.inf)
        if len(rows):
            at = _roots(partial(self._estimates, self._rise, rows), u, values, places, rows)
            pays = (values[-1, rows] > 0) | (self._estimates(self._gain, rows, at) > 0)
            roots[places, rows] = np.where(pays, at, np.inf)
            costs[places, rows] = np.where(pays, self._estimates(self._log_cost, rows, at), np.inf)
        last = np.max(roots, axis=0, where=np.isfinite(roots), initial=-np.inf)
        return roots[costs.argmin(axis=0), np.arange(self.count)], last

    def costs(self, u: Array) -> dict[str, Array]:
        """Return the cost rate at each row's age, and the share that it saves."""
        rows = np.arange(self.count)
        saving = self._estimates(self._saving, rows, u)
        return {"cost_rate": self.cost_rates(rows, u), "saving": saving}

    def cost_rates(self, rows: Array, u: Array) -> Array:
        """Return the cost rates of some rows at some log ages, which may be infinite."""
        return np.exp(self._estimates(self._log_cost, rows, u))

    def plotted_ages(self, best: Array) -> Array:
        """Return ages up to where most units have failed, or if it is near, past the best."""
        u = self._grid()
        usual, most = (np.exp(u[np.searchsorted(_HAZARDS, h)]).max() for h in (2.0, 8.0))
        end = max(usual, 1.2 * best.max(initial=0.0, where=best < most))
        return end * np.linspace(0.1, 1, 40 if self.inference.credible else 150) ** 2

    def limits(self, last: Array, request: IntervalOptions) -> Limits:
        """Return limits for the best ages, given the `last` that `best` found."""
        both, found = request, list[Limits]()
        if request.alternative != "two-sided":
            if request.tail >= 0.5:
                raise DataError(f"A bound on the age needs a level above 0.5; got {request.level}.")
            both = replace(request, level=1 - 2 * request.tail, alternative="two-sided")

        def bounds(function: Callable[..., Array], rows: Array, u: Array) -> Array:
            """Return the upper limits and then the lower, which set the age's lower and upper."""
            with held_warnings():  # most are of ages far from any limit
                found.append(self.inference.limits(self._estimand(function, rows, u), both))
            return np.array([found[-1].upper, found[-1].lower])

        u = self._grid()[::_STRIDE]
        values = bounds(self._rise, *self._table(u)).reshape(2, *u.shape)
        may_rise, must_rise = values > 0
        must_rise &= (u > last) & np.isfinite(last)
        # If the fitted cost rises for ever, so must that of every fit within the limits. If it
        # falls again, never replacing may be the better plan, and that is tested below.
        steady = self._estimates(self._rise, np.arange(self.count), u[-1]) > 0
        must_rise &= np.logical_and.accumulate(must_rise[::-1])[::-1] | ~steady
        marks = np.array([may_rise, must_rise])
        sides, places, rows = np.nonzero(marks & (marks.cumsum(axis=1) == 1))
        ends = np.full((2, self.count), np.inf)
        if len(rows):
            own, columns = np.arange(len(rows)), sides * self.count + rows
            table = np.hstack([u, u]), np.hstack(values), places, columns
            ends[sides, rows] = _roots(lambda at: bounds(self._rise, rows, at)[sides, own], *table)
        lower, upper = np.where(np.isnan(ends), [[-np.inf], [np.inf]], ends)
        method, note = found[-1].method, found[-1].note
        if len(rows := np.flatnonzero(np.isfinite(upper) & ~steady)):
            gains = bounds(self._gain, np.tile(rows, 2), np.r_[last[rows], upper[rows]])[1]
            upper[rows[~(gains > 0).reshape(2, -1).any(axis=0)]] = np.inf
        return Limits(*request.sided(np.exp(lower), np.exp(upper), 0.0, np.inf), method, note)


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
