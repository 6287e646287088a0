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

from survfit.exceptions import held_warnings, warn
from survfit.inference.estimand import Estimand
from survfit.inference.inversion import AMBIGUOUS
from survfit.inference.options import IntervalOptions, Limits, join_notes
from survfit.likelihood.distribution import Distributions
from survfit.optimize.roots import find_root
from survfit.utils.types import Array

# Ages are tried at these fitted cumulative hazards. The limits, which cost more, at every fourth.
_HAZARDS = np.r_[np.geomspace(1e-6, 8, 36), np.geomspace(16, 1e6, 9)]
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

    def _crossings(
        self, find: Callable[[Array, Array], Array], u: Array, values: Array, marks: Array
    ) -> Array:
        """Return the roots of ``find(rows, ages)`` just below the marked ages; inf elsewhere."""
        places, rows = np.nonzero(marks)
        roots = np.full(marks.shape, np.inf)
        if len(rows):
            pair = np.array([np.maximum(places, 1) - 1, np.maximum(places, 1)])
            (low, high), (below, above) = u[pair, rows], values[pair, rows]
            start = low + (high - low) * below / (below - above)
            start = np.where((start > low) & (start <= high), start, u[places, rows])

            def excess(at: Array) -> Array:
                return np.nan_to_num(find(rows, at), nan=np.nan, posinf=1e3, neginf=-1e3)

            step = np.maximum(high - low, 1e-3)
            roots[places, rows] = find_root(excess, start, step / 4, tolerance=1e-5 * step, most=40)
        return roots

    def _table(self, find: Callable[[Array, Array], Array], u: Array) -> Array:
        return find(np.tile(np.arange(self.count), len(u)), u.ravel()).reshape(-1, *u.shape)

    def best(self) -> tuple[Array, Array]:
        """Return the best ages, and the latest at which the cost rate has a local minimum."""
        find, u = partial(self._estimates, self._rise), self._grid()
        u = u[::_STRIDE] if self.inference.credible else u
        (values,) = self._table(find, u)
        rises = np.diff(values > 0, axis=0, prepend=False) & (values > 0)
        roots = self._crossings(find, u, values, rises)
        places, rows = np.nonzero(np.isfinite(roots))
        costs, at = np.full(roots.shape, np.inf), roots[places, rows]
        if len(rows):
            pays = self._estimates(self._gain, rows, at) > 0
            costs[places, rows] = np.where(pays, self._estimates(self._log_cost, rows, at), np.inf)
        roots = np.where(np.isfinite(costs), roots, np.inf)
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
        """Return limits for the best ages, given the `last` local minima of the fitted costs."""
        found: list[Limits] = []

        def bound(function: Any, alternative: str, rows: Array, u: Array) -> Array:
            asked = replace(request, level=1 - request.tail, alternative=alternative)
            found.append(self.inference.limits(self._estimand(function, rows, u), asked))
            return found[-1].upper if alternative == "less" else found[-1].lower

        def first_rise(alternative: str, since: Array) -> Array:
            """Return the first age from `since` on at which a bound says that the cost rises."""
            find, u = partial(bound, self._rise, alternative), self._grid()[::_STRIDE]
            u = np.maximum(u, since)
            with held_warnings():  # of ages far from any limit
                (values,) = self._table(find, u)
                first = (values > 0) & ((values > 0).cumsum(axis=0) == 1)
                roots = self._crossings(find, u, values, first).min(axis=0)
            return np.where(np.isnan(roots), np.inf if alternative == "greater" else -np.inf, roots)

        lower, upper = np.full((2, self.count), [[-np.inf], [np.inf]])
        with held_warnings():
            if request.alternative != "less":
                lower = first_rise("less", lower)
            finite, last_of_lower = np.isfinite(last), found[-1:]
            if request.alternative != "greater" and (finite.any() or not found):
                upper = np.where(finite, first_rise("greater", last - 1e-9), np.inf)
            kept = [*last_of_lower, found[-1]]
            rows = np.flatnonzero(np.isfinite(upper))
            if len(rows):  # a hazard that falls again may make never replacing the better plan
                both = np.tile(rows, 2), np.r_[last[rows], upper[rows]]
                pays = (bound(self._gain, "greater", *both) > 0).reshape(2, -1).any(axis=0)
                upper[rows[~pays]] = np.inf
        note = join_notes(*(each.note for each in kept))
        if AMBIGUOUS in note:
            warn(AMBIGUOUS)
        return Limits(np.exp(lower), np.exp(upper), kept[-1].method, note)
