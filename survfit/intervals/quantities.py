"""The targets that users ask for: parameters, quantiles, survival, hazard and mean."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from survfit.families import Family, Shape
from survfit.families.law import log1mexp
from survfit.intervals.target import Target
from survfit.likelihood import Coordinates
from survfit.utils.types import Array

# Nodes in the log of the further cumulative hazard, for a mean beyond a given age.
_LOG_HAZARDS = np.arange(-34, 13, 0.125)
# Log times, from which the hazard's course towards time 0 is read.
_FAR = (-500.0, -1000.0)
# A further cumulative hazard is lost in rounding when it is this small a share of that spent.
_SLIVER = 1e-6


def parameters(coordinates: Coordinates, index: Array, power: Array, tested: Array) -> Target:
    """Working parameters by `index`, reported as exp(power * value), or as they are if power is 0.

    Those marked as `tested` have the null value 0.
    """

    def report(psi: Array, origin: Array, power: Array) -> Array:
        return np.where(power == 0, psi + origin, np.exp(power * (psi + origin)))

    origin = coordinates.origin[index]
    null = np.where(tested, -origin, np.nan) if tested.any() else None
    loading, logged = coordinates.transform[index, None], coordinates.logged[index]
    return Target(loading, report, args=(origin, power), null=null, logged=logged)


def _log_cumulative_hazard(family: Family, r: Array, shape: Shape) -> Array:
    value = np.log(family.cumulative_hazard(r, shape))
    if (value < -600).any():  # so small that it equals the cdf, whose log is still finite
        r, *shape = np.broadcast_arrays(r, *shape)
        value = np.where((value < -600) & np.isfinite(r), family.log_cdf(r, *shape)[0], value)
    return value


def _as_time(family: Family) -> Any:
    return lambda psi, offset, *_: family.to_time(psi + offset)


def _beyond_age(
    family: Family,
    loading: Array,
    life: Callable[..., Array],
    offset: Array,
    age: Array,
    added: Array,
) -> Target:
    """The target for a life that exceeds an age by a cumulative hazard of `added`, on average.

    psi is the log of the life that remains, so that no limit can fall short of the age.
    """

    def remaining(predictors: Array, offset: Array, age: Array, added: Array) -> Array:
        y = life(predictors, age - offset, added) + offset
        psi = y + log1mexp(y - age) if family.log_time else np.log(y - age)
        mu, *shape = predictors
        brief = added < _SLIVER * family.cumulative_hazard(age - offset - mu, shape)
        if not brief.any():
            return psi
        # The hazard doesn't change in so short a time.
        log_rate = family.log_hazard(age - offset - mu, shape) - family.log_time * age
        return np.where(brief, np.log(added) - log_rate, psi)

    def report(psi: Array, _: Array, age: Array, added: Array) -> Array:
        return family.to_time(age) + np.exp(psi)

    return Target(loading, report, remaining, (offset, age, added), scaled=family.has_sigma)


def quantile(family: Family, loading: Array, offset: Array, p: Array, age: Array | None) -> Target:
    """The time by which a share p fails. `age` and `offset`, here and below, are on the y scale."""
    hazard = -np.log1p(-p)
    if age is None:

        def above_location(shape: Array, _: Array, hazard: Array) -> Array:
            return family.quantile(hazard, shape)

        return Target(loading, _as_time(family), above_location, (offset, hazard), additive=True)

    def life(predictors: Array, age: Array, hazard: Array) -> Array:
        mu, *shape = predictors
        return mu + family.quantile(hazard + family.cumulative_hazard(age - mu, shape), shape)

    return _beyond_age(family, loading, life, offset, age, hazard)


def survival(family: Family, loading: Array, offset: Array, y: Array, age: Array | None) -> Target:
    """The chance of outliving y. Its link is z where z has one law, else log(-log S)."""
    if age is None and family.location_scale:

        def standardised(predictors: Array, y: Array) -> Array:
            return (y - predictors[0]) / family.split(predictors[1:])[0]

        def from_z(z: Array, _: Array) -> Array:
            return np.exp(-family.law.cumulative_hazard(z))

        return Target(loading, from_z, standardised, (y - offset,), scaled=family.has_sigma)

    def log_hazard_so_far(predictors: Array, y: Array, age: Array) -> Array:
        mu, *shape = predictors
        total = _log_cumulative_hazard(family, y - mu, shape)
        if np.isneginf(age).all():
            return np.where(np.isinf(y), y, total)
        spent = _log_cumulative_hazard(family, age - mu, shape)
        value = total + log1mexp(total - spent)
        return np.where(y <= age, -np.inf, np.where(np.isinf(y), y, value))

    args = y - offset, np.full(len(y), -np.inf) if age is None else age - offset
    return Target(
        loading,
        lambda psi, *_: np.exp(-np.exp(psi)),
        log_hazard_so_far,
        args,
        scaled=family.has_sigma,
    )


def hazard(family: Family, loading: Array, offset: Array, y: Array, age: Array | None) -> Target:
    """The hazard per unit of time at y, which is 0 before `age`."""

    def log_hazard(predictors: Array, offset: Array, y: Array, early: Array) -> Array:
        mu, *shape = predictors
        value = family.log_hazard(y - offset - mu, shape) - family.log_time * y
        if np.isneginf(y).any():  # at time 0, take the limit: 0, a constant or infinity
            far, farther = (family.log_hazard(t - mu, shape) - t for t in _FAR)
            limit = np.where(farther > far, np.inf, -np.inf)
            level = np.abs(farther - far) < 1e-9
            value = np.where(np.isneginf(y), np.where(level, far - offset, limit), value)
        return np.where(early, -np.inf, value)

    early = np.zeros(len(y), dtype=bool) if age is None else y < age
    args = offset, y, early
    return Target(loading, lambda psi, *_: np.exp(psi), log_hazard, args, scaled=family.has_sigma)


def initial_hazard(family: Family, loading: Array) -> Target:
    """The hazard at time 0, where that is 0 or infinite. psi is the log of k in H(t) ~ t^k."""

    def log_power(predictors: Array) -> Array:
        far, farther = (family.log_hazard(r + 0 * predictors[0], predictors[1:]) for r in _FAR)
        return np.log((far - farther) / (_FAR[0] - _FAR[1]))

    return Target(loading, lambda psi: np.where(psi > 0, 0.0, np.inf), log_power)


def mean(family: Family, loading: Array, offset: Array, age: Array | None) -> Target:
    """The mean life, of all units or of those that reach `age`."""
    if age is None:
        return Target(
            loading, _as_time(family), lambda shape, _: family.mean(list(shape)), (offset,), True
        )

    def life(predictors: Array, age: Array, _: Array) -> Array:
        mu, *shape = predictors
        further = np.exp(_LOG_HAZARDS).reshape(-1, *[1] * mu.ndim)
        log_weights = special.log_softmax(np.log(further) - further, axis=0)
        r = family.quantile(further + family.cumulative_hazard(age - mu, shape), shape)
        if not family.log_time:
            return mu + (np.exp(log_weights) * r).sum(axis=0)
        infinite = np.isposinf(family.mean(shape))
        return np.where(infinite, np.inf, mu + special.logsumexp(log_weights + r, axis=0))

    return _beyond_age(family, loading, life, offset, age, np.ones(len(age)))
