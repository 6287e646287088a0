"""A distribution of life, as a function of a few working parameters: all that predictions need."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from survfit.censoring.plans.laws import at_rows
from survfit.censoring.responses.columns import distinct_rows
from survfit.families.law import Law
from survfit.optimize.roots import find_root
from survfit.utils.types import Array

#: The working parameters of some rows, each a number or an array whose last axis is the rows.
Eta = Sequence[Any] | Array
# The further cumulative hazards between which the survivor function is integrated.
_BREAKS = np.array([1e-13, 1e-9, 1e-6, 1e-4, 3e-3, 0.03, 0.2, 0.7, 1.5, 3, 6, 12, 20, 30])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


class Distribution(ABC):
    """The distribution of y, which is a life or its log, given `Eta`.

    A subclass gives the cumulative hazard and the log hazard, and overrides whatever else it has
    in closed form. Callers silence numpy's floating-point warnings.
    """

    label: str
    log_time: bool = True
    #: The change in eta that adds 1 to every y, if there is one.
    shift: tuple[float, ...] | None = None
    #: Whether the second working parameter is the log of a scale that multiplies y less the first.
    has_sigma: bool = False
    #: Whether y is a location, plus perhaps that scale, times an error of one fixed law.
    pivotal: bool = False
    #: Whether `quantile` is a formula, and finite for every eta.
    explicit_quantile: bool = False
    #: Whether the working parameters are a location and a log scale of y, each up to its sign.
    group_coordinates: bool = False
    #: Whether every life rises with the first working parameter, though that may be no location.
    monotone: bool = False
    #: The rough cost of a quantile, as a multiple of the Weibull's. Defaults size their work by
    #: such costs and never by the clock, so that no result depends on the machine.
    quantile_effort: float = 30.0
    #: The values of y at which the hazard jumps.
    kinks: Any = ()
    #: Where there is no location, the law of the error z behind the life, if it has a fixed one.
    error_law: Law | None = None

    @abstractmethod
    def cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        """Return -log S(y), also for an infinite y."""

    @abstractmethod
    def log_hazard(self, y: Any, eta: Eta) -> Array:
        """Return the log hazard of y."""

    @cached_property
    def location(self) -> bool:
        """Whether the first working parameter is a location of y."""
        return self.shift is not None and self.shift[0] == 1 and not any(self.shift[1:])

    @property
    def positive(self) -> bool:
        """Whether the times in the data must be above 0."""
        return self.log_time

    def to_y(self, time: Any) -> Array:
        return np.log(time) if self.log_time else time

    def to_time(self, y: Any) -> Array:
        return np.exp(y) if self.log_time else y

    def from_y(self, other: "Distribution", y: Any) -> Array:
        """Return another distribution's y on this one's scale. No log time is before time 0."""
        if other.log_time == self.log_time:
            return y
        return np.exp(y) if other.log_time else np.log(np.maximum(y, 0.0))

    def hazard_by(self, other: "Distribution", y: Any, eta: Eta, offset: float = 0.0) -> Array:
        """Return the cumulative hazard at another distribution's y."""
        y = self.from_y(other, y) - offset
        return np.where(np.isneginf(y), 0.0, self.cumulative_hazard(y, eta))

    def units(self, eta: Eta) -> list[Any]:
        """Return for each working parameter a change that alters the distribution markedly."""
        return [np.exp(eta[1]) if self.has_sigma else 1.0, *[1.0] * (len(eta) - 1)]

    def log_spread(self, eta: Eta) -> Any:
        """Return the log of a rough standard deviation of y, in units of the first parameter."""
        return np.log(self.units(eta)[0])

    def centre(self, eta: Eta) -> tuple[Any, Any]:
        """Return a typical y and its rough spread, from which quantiles are searched for."""
        return (eta[0], self.units(eta)[0]) if self.shift is not None else (0.0, 1.0)

    def under(self, law: Any) -> "Distribution":
        """Return another model's law under the same stresses, which by default are constant."""
        return law

    def log_cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        return np.log(self.cumulative_hazard(y, eta))

    def quantile(self, hazard: Any, eta: Eta) -> Array:
        """Return the y at which the cumulative hazard is `hazard`; inf if it never gets there."""
        return quantile_from_centre(self, hazard, eta, 1e-8)

    def breaks(self, hazard: Any, eta: Eta) -> Array:
        """Return quantiles that need only be near enough to divide an integral's range."""
        return self.quantile(hazard, eta)

    def log_hazards(self, y: Any, eta: Eta) -> tuple[Array, Array]:
        """Return the logs of the cumulative hazard and of the hazard, which may share work."""
        return self.log_cumulative_hazard(y, eta), self.log_hazard(y, eta)

    def mean(self, eta: Eta, age: Any = None) -> Array:
        """Return the y of the mean life, among the units that reach an age.

        The survivor function is integrated between quantiles, and as a power of time beyond them.
        """
        spent = 0.0 if age is None else self.cumulative_hazard(age, eta)
        ends = self.breaks(spent + _BREAKS.reshape(-1, *[1] * np.broadcast(spent, *eta).ndim), eta)
        if age is not None:
            ends[0] = np.where(spent > 0, age, ends[0])
        total = self.to_time(ends[0]) + _integrals(self, eta, spent, ends)[0]
        span = ends[-1] if self.log_time else np.log(ends[-1] - ends[0])
        power = np.exp(self.log_hazard(ends[-1], eta) + (0 if self.log_time else span)) - 1
        beyond = np.exp(span + spent - self.cumulative_hazard(ends[-1], eta))
        # A tail like 1 / t reaches its power of 1 only in the limit. A range may have an end.
        ended = np.isnan(power) & (not self.log_time)
        total = total + np.where(power > 1e-6, beyond / power, np.where(ended, 0.0, np.inf))
        return self.to_y(np.where(np.isposinf(ends[-1]), np.inf, total))

    def restricted(self, eta: Eta, age: Any, until: Any) -> tuple[Array, Array]:
        """Return the mean of min(life, until) on the time scale, and what it lacks of `until`.

        Each is integrated by itself, so that the smaller keeps its digits.
        """
        spent = self.cumulative_hazard(age, eta)
        share = np.minimum((self.cumulative_hazard(until, eta) - spent) / _BREAKS[-1], 1.0)
        ends = np.fmin(self.breaks(spent + np.multiply.outer(_BREAKS, share), eta), until)
        ends[0] = np.where(spent > 0, np.minimum(age, until), ends[0])
        ends[-1] = np.where(share < 1, until, ends[-1])
        ends = np.where(share > 0, ends, until)
        lived, lost = _integrals(self, eta, spent, ends)
        return self.to_time(ends[0]) + lived, lost + (self.to_time(until) - self.to_time(ends[-1]))

    def frozen(self, eta: Eta) -> Any:
        """Return the distribution of life as a frozen scipy one."""
        own, quiet = self, np.errstate(all="ignore")

        class Life(stats.rv_continuous):
            def _argcheck(self, *eta: Array) -> Array:
                return ~np.isnan(sum(eta))

            @quiet
            def _logsf(self, t: Array, *eta: Array) -> Array:
                return -own.cumulative_hazard(own.to_y(t), eta)

            @quiet
            def _logpdf(self, t: Array, *eta: Array) -> Array:
                y = own.to_y(t)
                value = own.log_hazard(y, eta) - own.cumulative_hazard(y, eta) - own.log_time * y
                return np.where(np.isnan(value), -np.inf, value)

            def _pdf(self, t: Array, *eta: Array) -> Array:
                return np.exp(self._logpdf(t, *eta))

            def _sf(self, t: Array, *eta: Array) -> Array:
                return np.exp(self._logsf(t, *eta))

            def _cdf(self, t: Array, *eta: Array) -> Array:
                return -np.expm1(self._logsf(t, *eta))

            @quiet
            def _ppf(self, p: Array, *eta: Array) -> Array:
                return own.to_time(own.quantile(-np.log1p(-p), eta))

            @quiet
            def _munp(self, n: int, *eta: Array) -> Array:
                return own.to_time(own.mean(eta)) if n == 1 else super()._munp(n, *eta)

        names = ", ".join(f"eta{i}" for i in range(len(eta)))
        return Life(a=0.0 if self.log_time else None, name=self.label, shapes=names)(*eta)

    def paper(self, eta: Eta) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """Return the quantile and the cumulative hazard that probability paper is drawn with.

        They are this distribution's own where it has a location, and else the Weibull's.
        """
        if not self.location:
            return np.log, np.exp
        standard = [0.0, *(np.mean(each, keepdims=True) for each in eta[1:])]
        standard[1 : 1 + self.has_sigma] = [0.0] * self.has_sigma
        return partial(self.quantile, eta=standard), partial(self.cumulative_hazard, eta=standard)


def search_quantile(
    law: Distribution, hazard: Any, eta: Eta, start: Any, step: Any, tolerance: Any
) -> Array:
    """Solve log H(y) = log `hazard` by Newton's method. The slope of log H is h / H."""
    goal = np.log(hazard)

    def excess(y: Array) -> tuple[Array, Array]:
        reached, rate = law.log_hazards(y, eta)
        return reached - goal, np.exp(rate - reached)

    # A hazard of 0 or infinity has that end of the line for its quantile.
    start = np.where(np.isfinite(goal), start, goal)
    reach = 3000 if law.log_time else 1e12  # a long tail is far longer in time than in its log
    found = find_root(excess, start, step, reach=reach, tolerance=tolerance)
    return np.where(np.isfinite(start), found, start)


def quantile_from_centre(law: Distribution, hazard: Any, eta: Eta, accuracy: float) -> Array:
    """Search for a quantile, to an `accuracy` in units of the spread."""
    centre, spread = law.centre(eta)
    start = np.broadcast_arrays(centre, hazard, *eta)[0]
    found = search_quantile(law, hazard, eta, start, 2 * spread, accuracy * spread)
    return np.where(hazard >= law.cumulative_hazard(np.inf, eta), np.inf, found)


def _integrals(law: Distribution, eta: Eta, spent: Any, ends: Array) -> tuple[Array, Array]:
    """Integrate over time, between some values of y, the surviving and the failed share."""
    if len(law.kinks):
        kinks = np.clip(np.reshape(law.kinks, (-1, *[1] * ends[0].ndim)), ends[0], ends[-1])
        ends = np.sort(np.concatenate([ends, kinks]), axis=0)
    if not law.log_time:  # the nodes are still spaced in a log, which a long tail needs
        first, unit = ends[0], ends[len(ends) // 2] - ends[0]
        ends = np.log1p((ends - first) / (unit := np.where(unit > 0, unit, 1.0)))
    half, lived, lost = np.diff(ends, axis=0) / 2, 0.0, 0.0
    # All nodes at once are quickest for a few rows, and one at a time spares memory for many.
    for some in np.array_split(np.arange(len(_NODES)), min(len(_NODES), 1 + half.size // 4096)):
        y = ends[:-1] + half * (1 + _NODES[some].reshape(-1, *[1] * ends.ndim))
        length = _WEIGHTS[some].reshape(-1, *[1] * ends.ndim) * half * np.exp(y)
        if not law.log_time:
            y, length = first + unit * np.expm1(y), unit * length
        log_survivor = spent - law.cumulative_hazard(y, eta)
        lived += (np.exp(log_survivor) * length).sum(axis=(0, 1))
        lost -= (np.expm1(log_survivor) * length).sum(axis=(0, 1))
    return np.asarray(lived), np.asarray(lost)


@dataclass(frozen=True)
class RowLaws:
    """A distribution with the working parameters of each row, as a plan simulates from them."""

    distribution: Distribution
    eta: Eta

    def cumulative_hazard(self, y: Array, rows: Any) -> Array:
        return self.distribution.cumulative_hazard(y, [at_rows(each, rows) for each in self.eta])

    def quantile(self, hazard: Array, rows: Any) -> Array:
        return self.distribution.quantile(hazard, [at_rows(each, rows) for each in self.eta])

    def shifted(self, change: Array) -> "RowLaws":
        """Return the laws with something added to their first working parameter."""
        return RowLaws(self.distribution, [self.eta[0] + change, *self.eta[1:]])


class Distributions(NamedTuple):
    """The distributions of some new rows, whose working parameters are linear in theta."""

    distribution: Distribution
    #: eta is ``base + loading @ theta``. The shapes are (rows, eta) and (rows, eta, theta).
    loading: Array
    base: Array
    #: A constant that is added to y. It is kept out of `base`, where a large one would cost digits.
    offset: Array

    def take(self, rows: Any) -> "Distributions":
        return Distributions(self.distribution, *(each[rows] for each in self[1:]))  # type: ignore[index]

    def distinct(self, ages: Array) -> tuple[Array, Array]:
        """Return one row of each kind, and each row's kind. The ages must be less the offsets."""
        columns = [*self.loading.reshape(len(ages), -1).T, *self.base.T, ages]
        return distinct_rows(columns, len(ages))

    def unwrapped(self, law: Any) -> "Distributions":
        """Return the rows under a wrapped model's `law`, without the wrapper's one parameter."""
        loading, base = (np.delete(each, len(law.parameters), axis=1) for each in self[1:3])
        return Distributions(self.distribution.under(law), loading, base, self.offset)

    def eta(self, theta: Array) -> list[Array]:
        """Return the rows' working parameters, the offset included, at theta or a stack of them."""
        first, *rest = np.einsum("tkp,...p->k...t", self.loading, theta)
        pairs = zip([first + self.offset, *rest], self.base.T, strict=True)
        return [value + base for value, base in pairs]
