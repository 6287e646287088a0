"""The limits of a predicted quantity, with the cases in which its estimate is 0 or infinite."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from survfit.exceptions import held_warnings
from survfit.inference import quantities
from survfit.inference.estimand import Estimand
from survfit.inference.methods.wald import standard_errors
from survfit.inference.options import SYMMETRIC, IntervalOptions, Limits, join_notes
from survfit.likelihood.distribution import Distributions
from survfit.optimize.roots import find_root
from survfit.utils.types import Array

_AT_LEAST = "The lower limit of an infinite mean is that of the mean up to a very late time."

#: Finds the limits of an estimand.
Finder = Callable[[Estimand, IntervalOptions], Limits]


class Estimated(Protocol):
    """One fit or several."""

    @property
    def estimate(self) -> Array: ...

    @property
    def cov(self) -> Array: ...


def ages_of(rows: Distributions, given: dict[str, Array]) -> Array | None:
    """Return the ages on the y scale, or None if every unit is new."""
    age = rows.distribution.to_y(given["age"]) if "age" in given else None
    return None if age is None or np.isneginf(age).all() else age


def estimand_of(kind: str, rows: Distributions, given: dict[str, Array]) -> Estimand:
    """Return a "quantile", "survival", "hazard" or "mean"; for a "life", its median."""
    age = ages_of(rows, given)
    if "until" in given:
        return quantities.restricted_mean(rows, rows.distribution.to_y(given["until"]), age)
    if kind == "mean":
        return quantities.mean(rows, age)
    if kind in ("quantile", "life"):
        return quantities.quantile(rows, given.get("p", 0 * rows.offset + 0.5), age)
    make = quantities.survival if kind == "survival" else quantities.hazard
    return make(rows, rows.distribution.to_y(given["t"]), age)


def _first_possible(
    theta: Array,
    rows: Distributions,
    given: dict[str, Array],
    find: Finder,
    request: IntervalOptions,
) -> Array:
    """Return the lower limit of a quantile whose estimate is infinite.

    It is the time at which the lower limit of survival falls to 1 - p, if it ever does.
    """
    own, age, eta = rows.distribution, ages_of(rows, given), rows.eta(theta)
    bound = request.lower_bound

    def excess(y: Array) -> Array:
        survival = quantities.survival(rows, np.nan_to_num(y, posinf=np.inf), age)
        with held_warnings():
            return np.log(np.log(find(survival, bound).lower) / np.log1p(-given["p"]))

    reached = excess(np.full(len(rows.base), np.inf)) > 0
    spent = 0.0 if age is None else own.cumulative_hazard(age, eta)
    left = own.cumulative_hazard(np.inf, eta) - spent
    start = own.quantile(spent + 0.8 * left, eta)
    step = start - own.quantile(spent + 0.4 * left, eta)
    found = find_root(excess, np.where(reached, start, np.nan), step, tolerance=1e-5 * step)
    return own.to_time(np.where(reached, found, np.inf))


def _late(theta: Array, rows: Distributions, age: Array | None, hazard: float) -> Array:
    """Return the y by which the fit has a further cumulative hazard, short of overflow."""
    own, eta = rows.distribution, rows.eta(theta)
    spent = np.zeros(len(rows.base)) + (0.0 if age is None else own.cumulative_hazard(age, eta))
    return np.fmin(own.breaks(spent + hazard, eta), 200 if own.log_time else 1e100)


def _may_be_infinite(
    fit: Estimated, rows: Distributions, find: Finder, bound: IntervalOptions
) -> Array:
    """Mark the rows whose tail is a power of time that the data allow to be too long for a mean.

    No search for the mean's upper limit could follow it to that pole.
    """
    marks = np.zeros(len(rows.base), dtype=bool)
    if not rows.distribution.log_time:
        return marks
    late = quantities.tail_power(rows, _late(fit.estimate, rows, None, 12))
    later = quantities.tail_power(rows, _late(fit.estimate, rows, None, 25))
    psi, se = standard_errors(later, fit.estimate, fit.cov)
    settled = np.abs(psi - late.value(fit.estimate)) < 0.05
    doubtful = np.flatnonzero(settled & (psi < 3 * bound.z * se))
    if len(doubtful):
        with held_warnings():
            found = find(later.take(doubtful), bound)
        marks[doubtful] = (found.lower <= 1) & (found.method not in SYMMETRIC)  # those see no pole
    return marks


def mean_limits(
    fit: Estimated, rows: Distributions, age: Array | None, find: Finder, request: IntervalOptions
) -> Limits:
    """Return limits for the mean life, which a long tail may make infinite."""
    estimand = quantities.mean(rows, age)
    bound = request.lower_bound
    infinite = np.isposinf(estimand.value(fit.estimate))
    unbounded = ~infinite & _may_be_infinite(fit, rows, find, bound)
    (lower, upper), parts = estimand.edges(), [(estimand, ~(infinite | unbounded), request)]
    if request.alternative != "less":
        parts.append((estimand, unbounded, bound))
        if infinite.any():  # the restricted mean is always finite, and rises to the mean
            until = _late(fit.estimate, rows, age, 25)
            parts.append((quantities.restricted_mean(rows, until, age), infinite, bound))
    found, notes = None, [_AT_LEAST] if infinite.any() else []
    for each, marks, asked in parts:
        if marks.any():
            found = find(each if marks.all() else each.take(np.flatnonzero(marks)), asked)
            lower[marks], upper[marks] = found.lower, found.upper if asked is request else np.inf
            notes.append(found.note)
    if found is None:  # there is no limit to search for, but there is a method to name
        found = find(estimand, request)
    return Limits(lower, upper, found.method, join_notes(*notes))


def quantity_limits(
    fit: Estimated,
    kind: str,
    rows: Distributions,
    given: dict[str, Array],
    find: Finder,
    request: IntervalOptions,
) -> Limits:
    """Return the limits of anything but a future life or the mean of the whole life."""
    estimand = estimand_of(kind, rows, given)
    found, psi = find(estimand, request), estimand.value(fit.estimate)
    if kind == "hazard" and rows.distribution.log_time:
        # At time 0 the hazard is 0 or infinite, and the data may allow both.
        some = np.flatnonzero((given["t"] == 0) & (given.get("age", 0) == 0) & np.isinf(psi))
        initial = quantities.initial_hazard(rows.take(some))
        if len(some) and (np.abs(initial.value(fit.estimate)) < 50).all():  # H is a power of t
            at_zero = find(initial, request)
            found.lower[some], found.upper[some] = at_zero.lower, at_zero.upper
    some = np.flatnonzero(np.isposinf(psi))
    if kind == "quantile" and len(some) and request.alternative != "less":
        asked = {name: values[some] for name, values in given.items()}
        found.lower[some] = _first_possible(fit.estimate, rows.take(some), asked, find, request)
    return found
