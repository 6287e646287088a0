"""What can be asked of one Weibull line, each as an increasing function of its log rate.

Times `y` and ages are logs, and the age is -inf for a new unit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from survfit.families.incomplete_gamma import log_gamma_tail
from survfit.families.law import log1mexp
from survfit.utils.types import Array


@dataclass(frozen=True)
class LineQuantity:
    """Some rows of one quantity. Its link, psi, takes any real value.

    The functions take `args` after their own arguments, and broadcast with the rows last.
    """

    #: Each row's line, 0 or 1.
    line: Array
    #: psi from (shape, log rate), and the log rate from (shape, psi).
    link: Callable[..., Array]
    log_rate: Callable[..., Array]
    #: The quantity from psi, which may rise or fall with it.
    report: Callable[..., Array]
    rising: bool
    args: tuple[Array, ...] = ()

    def take(self, rows: Any) -> Self:
        """Return some of the rows."""
        return replace(self, line=self.line[rows], args=tuple(each[rows] for each in self.args))

    def at(self, shape: Any, log_rates: Array) -> Array:
        """Return psi, given the log rates of both lines along the last axis."""
        return self.link(shape, log_rates[..., self.line], *self.args)


def _shifted(
    line: Array, shift: Callable[..., Any], report: Callable[..., Array], rising: bool, *args: Array
) -> LineQuantity:
    return LineQuantity(
        line,
        lambda shape, log_rate, *args: log_rate + shift(shape, *args),
        lambda shape, psi, *args: psi - shift(shape, *args),
        lambda psi, *_: report(psi),
        rising,
        args,
    )


def _log_span(shape: Array, y: Array, age: Array) -> Array:
    """Return log(t^shape - age^shape), which is -inf up to the age."""
    return np.where(y > age, shape * y + log1mexp(shape * (y - age)), -np.inf)


def _after_age(psi: Array, age: Array, *_: Array) -> Array:
    return np.exp(age) + np.exp(-psi)


def rate(line: Array) -> LineQuantity:
    """The rate itself."""
    return _shifted(line, lambda shape: 0 * shape, np.exp, True)


def survival(line: Array, y: Array, age: Array) -> LineQuantity:
    """The chance of outliving y. psi is the log of the cumulative hazard."""
    return _shifted(line, _log_span, lambda psi: np.exp(-np.exp(psi)), False, y, age)


def hazard(line: Array, y: Array, age: Array) -> LineQuantity:
    """The hazard at y, which is 0 before the age."""

    def shift(shape: Array, y: Array, age: Array) -> Array:
        return np.where(y < age, -np.inf, np.log(shape) + np.where(shape == 1, 0, (shape - 1) * y))

    return _shifted(line, shift, np.exp, True, y, age)


def quantile(line: Array, spent: Array, age: Array) -> LineQuantity:
    """The time at which a further cumulative hazard is `spent`. psi is -log(time - age)."""

    def link(shape: Array, log_rate: Array, age: Array, log_spent: Array) -> Array:
        span = log_spent - log_rate
        past = np.logaddexp(0, span - shape * age) / shape
        return -np.logaddexp(shape * age, span) / shape - log1mexp(past)

    def log_rate(shape: Array, psi: Array, age: Array, log_spent: Array) -> Array:
        past = np.logaddexp(0, -psi - age)
        return log_spent - shape * np.logaddexp(age, -psi) - log1mexp(shape * past)

    return LineQuantity(line, link, log_rate, _after_age, False, (age, np.log(spent)))


def mean(line: Array, age: Array) -> LineQuantity:
    """The mean life of units that reach the age. psi is minus the log of the life left."""

    def link(shape: Array, log_rate: Array, age: Array) -> Array:
        power, z = np.broadcast_arrays(1 / shape, log_rate + shape * age)
        scaled = special.gammaln(power)  # log(exp(u) Gamma(power, u)), at u = exp(z)
        if np.isfinite(age).any():
            near = scaled + np.exp(z) + log_gamma_tail(power, np.clip(z, -1e6, 15), True)
            far = (power - 1) * z + np.log1p((power - 1) * np.exp(-z))
            scaled = np.where(np.isneginf(z), scaled, np.where(z < 15, near, far))
        return power * log_rate + np.log(shape) - scaled

    def log_rate(shape: Array, psi: Array, age: Array) -> Array:
        found = shape * (psi + special.gammaln(1 + 1 / shape))
        for _ in range(50 if np.isfinite(age).any() else 0):
            # Newton's method: the slope moves steadily from 1 / shape to 1.
            here = link(shape, found, age)
            step = (here - psi) * 1e-3 / (link(shape, found + 1e-3, age) - here)
            found = found - np.nan_to_num(step, posinf=0, neginf=0)
            if not (np.abs(step) > 1e-7 * (1 + np.abs(found))).any():
                break
        return found

    return LineQuantity(line, link, log_rate, _after_age, False, (age,))
