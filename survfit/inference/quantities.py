"""The estimands that users ask for: parameters, quantiles, survival, hazard and mean.

Times and ages are on the y scale. Each is built from a `Distribution` alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from survfit.families.family import NaturalParameter
from survfit.families.law import log1mexp
from survfit.inference.estimand import Estimand
from survfit.inference.integral import Integral
from survfit.likelihood.coordinates import LINKS, Coordinates
from survfit.likelihood.distribution import Distribution, Distributions
from survfit.utils.types import Array

# Log times, from which the hazard's course towards time 0 is read.
_FAR = (-300.0, -600.0)
# A further cumulative hazard is lost in rounding when it is this small a share of that spent.
_SLIVER = 1e-6


def parameters(
    coordinates: Coordinates, chosen: Sequence[NaturalParameter], tested: Array
) -> Estimand:
    """Functions of single working parameters. Those marked as `tested` have the null value 0."""
    links = list(LINKS)

    def report(psi: Array, origin: Array, power: Array, link: Array) -> Array:
        value = power * (psi + origin)
        return np.choose(link, [each.inverse(value) for each in LINKS.values()])

    index = np.array([each.source for each in chosen], dtype=np.intp)
    power = np.array([each.power or 1 for each in chosen])
    link = np.array([links.index(each.link) if each.power else 0 for each in chosen], dtype=np.intp)
    origin, logged = coordinates.origin[index], np.array(coordinates.links)[index] == "log"
    null = np.where(tested, -origin, np.nan) if tested.any() else None
    args, floor = (origin, power, link), np.array([each.floor for each in LINKS.values()])[link]
    loading = coordinates.transform[index, None]
    return Estimand(loading, report, None, args, null=null, logged=logged, floor=floor)


def _of(
    rows: Distributions,
    report: Callable[..., Array],
    function: Callable[..., Array],
    *args: Array,
    additive: bool = False,
) -> Estimand:
    base = rows.base if rows.base.any() else None
    return Estimand(rows.loading, report, function, args, rows.distribution, base, additive)


def _life(
    rows: Distributions, function: Callable[..., Array], *args: Array, additive: bool = True
) -> Estimand:
    """The estimand for a life whose y is ``function(eta, *args)``."""
    return _of(
        rows,
        lambda psi, offset, *_: rows.distribution.to_time(psi + offset),
        lambda eta, _, *args: function(eta, *args),
        rows.offset,
        *args,
        additive=additive and rows.distribution.shift is not None,
    )


def _beyond_age(
    rows: Distributions, life: Callable[..., Array], age: Array, added: Array, *args: Array
) -> Estimand:
    """The estimand for a life that exceeds an age by a cumulative hazard of `added`, on average.

    psi is the log of the life that remains, so that no limit can fall short of the age.
    """
    own = rows.distribution

    def remaining(eta: Array, offset: Array, age: Array, added: Array, *args: Array) -> Array:
        y = life(eta, age - offset, added, *args) + offset
        psi = y + log1mexp(y - age) if own.log_time else np.log(y - age)
        brief = added < _SLIVER * own.cumulative_hazard(age - offset, eta)
        if not brief.any():
            return psi
        # The hazard doesn't change in so short a time.
        log_rate = own.log_hazard(age - offset, eta) - own.log_time * age
        return np.where(brief, np.log(added) - log_rate, psi)

    def report(psi: Array, offset: Array, age: Array, *_: Array) -> Array:
        return own.to_time(age) + np.exp(psi)

    return _of(rows, report, remaining, rows.offset, age, added, *args)


def quantile(rows: Distributions, p: Array, age: Array | None) -> Estimand:
    """The time by which a share p fails."""
    own, hazard = rows.distribution, -np.log1p(-p)

    def life(eta: Array, age: Array, hazard: Array) -> Array:
        return own.quantile(hazard + own.cumulative_hazard(age, eta), eta)

    def by_hazard(some: Estimand, psi: Array) -> tuple[Estimand, Array]:
        """Hold the further cumulative hazard at the time that psi stands for."""
        offset, *reached, hazard = some.args
        if reached:
            args = own.to_y(some.reported(psi)) - offset, reached[0] - offset
        else:
            args = psi, np.full(len(psi), -np.inf)

        def function(eta: Array, y: Array, age: Array) -> Array:
            return -_log_hazard_between(own, eta, y, age)

        return Estimand(some.loading, np.positive, function, args, own, some.base), -np.log(hazard)

    if age is None:
        estimand = _life(rows, lambda eta, hazard: own.quantile(hazard, eta), hazard)
    else:
        estimand = _beyond_age(rows, life, age, hazard)
    return estimand if own.explicit_quantile else replace(estimand, implicit=by_hazard)


def _log_hazard_between(own: Distribution, eta: Array, y: Array, age: Array) -> Array:
    """Return the log of the cumulative hazard from an age to y."""
    total = own.log_cumulative_hazard(y, eta)
    total = np.where(np.isinf(y) & ~np.isfinite(total), y, total)
    if np.isneginf(age).all():
        return total
    value = total + log1mexp(total - own.log_cumulative_hazard(age, eta))
    return np.where(y <= age, -np.inf, np.where(np.isinf(total), total, value))


def survival(rows: Distributions, y: Array, age: Array | None) -> Estimand:
    """The chance of outliving y. Its link is z where z has one law, else log(-log S)."""
    own, offset = rows.distribution, rows.offset
    if age is None and own.pivotal:
        standard = [0.0] * rows.base.shape[1]
        return _of(
            rows,
            lambda z, _: np.exp(-own.cumulative_hazard(z, standard)),
            lambda eta, y: (y - eta[0]) / own.units(eta)[0],
            y - offset,
        )

    args = y - offset, np.full(len(y), -np.inf) if age is None else age - offset
    return _of(rows, lambda psi, *_: np.exp(-np.exp(psi)), partial(_log_hazard_between, own), *args)


def hazard(rows: Distributions, y: Array, age: Array | None) -> Estimand:
    """The hazard per unit of time at y, which is 0 before `age`."""
    own = rows.distribution

    def log_hazard(eta: Array, offset: Array, y: Array, early: Array) -> Array:
        value = own.log_hazard(y - offset, eta) - own.log_time * y
        if np.isneginf(y).any():  # at time 0, take the limit: 0, a constant or infinity
            far, farther = (own.log_hazard(t, eta) - t for t in _FAR)
            limit = np.where(farther > far, np.inf, -np.inf)
            level = np.abs(farther - far) < 1e-9
            value = np.where(np.isneginf(y), np.where(level, far - offset, limit), value)
        return np.where(early, -np.inf, value)

    early = np.zeros(len(y), dtype=bool) if age is None else y < age
    return _of(rows, lambda psi, *_: np.exp(psi), log_hazard, rows.offset, y, early)


def initial_hazard(rows: Distributions) -> Estimand:
    """The hazard at time 0, where that is 0 or infinite. psi is the log of k in H(t) ~ t^k."""

    def log_power(eta: Array) -> Array:
        far, farther = (rows.distribution.log_hazard(y, eta) for y in _FAR)
        return np.log((far - farther) / (_FAR[0] - _FAR[1]))

    return _of(rows, lambda psi: np.where(psi > 0, 0.0, np.inf), log_power)


def tail_power(rows: Distributions, y: Array) -> Estimand:
    """The k in S(t) ~ t^-k about a late y. Unless it stays above 1, the mean is infinite."""
    log_hazard = rows.distribution.log_hazard
    return _of(rows, lambda psi, _: np.exp(psi), lambda eta, y: log_hazard(y, eta), y - rows.offset)


def mean(rows: Distributions, age: Array | None) -> Estimand:
    """The mean life, of all units or of those that reach `age`."""
    own = rows.distribution
    if age is None:
        return replace(_life(rows, own.mean), curved=True, costly=not own.explicit_quantile)
    estimand = _beyond_age(rows, lambda eta, age, _: own.mean(eta, age), age, np.ones(len(age)))
    return replace(estimand, curved=True, costly=True)


def restricted_mean(rows: Distributions, until: Array, age: Array | None) -> Estimand:
    """The mean of min(life, until). psi is the log of the time lived over the time lost.

    Where lives have no lower bound, it is minus the log of the time lost.
    """
    own, ages = rows.distribution, np.full(len(until), -np.inf) if age is None else age

    def log_odds(eta: Array, offset: Array, until: Array, age: Array) -> Array:
        mean, lost = own.restricted(eta, age - offset, until - offset)
        start = own.to_time(age - offset)
        psi = np.log(np.where(np.isfinite(start), mean - start, 1.0) / lost)
        return np.where(until <= age, np.inf, psi)

    def report(psi: Array, _: Array, until: Array, age: Array) -> Array:
        start, end = own.to_time(age), own.to_time(until)
        between = np.minimum(start + (end - start) * special.expit(psi), end)
        return np.where(np.isfinite(start), between, end - np.exp(-psi))

    estimand = _of(rows, report, log_odds, rows.offset, until, ages)
    return Integral(**vars(replace(estimand, curved=True, costly=True)))
