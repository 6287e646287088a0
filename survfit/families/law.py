"""The standard error law of a family, and the layout of its derivatives."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from survfit.utils.types import Array

#: A value, its k first derivatives, then its second derivatives in the order of `pairs(k)`.
Terms: TypeAlias = list[Any]


@cache
def pairs(k: int) -> list[tuple[int, int]]:
    """Return the order of the second derivatives in k variables."""
    return [(i, j) for i in range(k) for j in range(i, k)]


def zero_terms(k: int, shape: tuple[int, ...]) -> Terms:
    """Return terms of zero in k variables, to add to."""
    return [np.zeros(shape) for _ in range(1 + k + len(pairs(k)))]


def pick(values: Any, mask: Array) -> Any:
    """Return the elements of `values` under `mask`, leaving a single number as it is."""
    if values is None or np.size(values) == 1:
        return None if values is None else np.reshape(values, 1)
    return np.broadcast_to(values, mask.shape)[mask]


def add_where(
    total: Terms, weight: Array, function: Callable[..., Terms], *arguments: Array | None
) -> None:
    """Add ``weight * function(*arguments)`` to `total`, computed only where the weight isn't 0."""
    shape, mask = total[0].shape, weight != 0
    if mask.all():
        for sums, term in zip(total, function(*arguments), strict=True):
            sums += weight * term
    elif mask.shape == shape[-1:]:  # the same rows in every sample
        index = np.flatnonzero(mask)
        if len(index):
            some = (
                a if a is None or np.shape(a)[-1:] != mask.shape else a.take(index, -1)
                for a in arguments
            )
            kept = weight[index]
            for sums, term in zip(total, function(*some), strict=True):
                if sums.size == len(mask):  # numpy indexes one axis much faster than two
                    sums.reshape(-1)[index] += (kept * term).reshape(-1)
                else:
                    sums[..., index] += kept * term
    elif mask.any():
        mask = np.broadcast_to(mask, shape)
        kept, index = pick(weight, mask), np.flatnonzero(mask)
        terms = function(*(pick(argument, mask) for argument in arguments))
        for sums, term in zip(total, terms, strict=True):
            flat = sums.reshape(-1) if sums.flags.c_contiguous else sums.flat
            flat[index] += kept * term


class Law(ABC):
    """A distribution of the standardised error z, with at most one shape parameter `a`.

    The `log_*` methods return `Terms` in z alone, or in (z, a) if the law has a shape.
    `a` is in working form, free to take any real value; a law without a shape gets None.
    """

    #: Whether the law has a shape.
    shaped = False
    #: Mean and standard deviation of z, if they are constants. They give starting values.
    mean = 0.0
    sd = 1.0

    @abstractmethod
    def log_density(self, z: Array, a: Any = None) -> Terms:
        """Return log f and its derivatives."""

    @abstractmethod
    def log_survivor(self, z: Array, a: Any = None) -> Terms:
        """Return log(1 - F) and its derivatives."""

    @abstractmethod
    def log_cdf(self, z: Array, a: Any = None) -> Terms:
        """Return log F and its derivatives."""

    @abstractmethod
    def quantile(self, hazard: Array, a: Any = None) -> Array:
        """Return the z at which -log(1 - F) equals `hazard`, a scale exact in both tails."""

    @abstractmethod
    def log_mgf(self, s: Any, a: Any = None) -> Array:
        """Return log E exp(s z), which is infinite where the mean life is."""

    def start(self, residuals: Array, weights: Array) -> tuple[Array, Array | None]:
        """Return a rough centre and shape from residuals, along their last axis.

        Only families without a `sigma` call this.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a sigma, or its own start().")

    def cumulative_hazard(self, z: Array, a: Any = None) -> Array:
        """Return -log(1 - F) without derivatives."""
        return -self.log_survivor(z, a)[0]

    def log_hazard(self, z: Array, a: Any = None) -> Array:
        """Return log(f / (1 - F)) without derivatives."""
        return self.log_density(z, a)[0] + self.cumulative_hazard(z, a)

    def point(self, z: Array, a: Any, failed: Array, survived: Array | None) -> Terms:
        """Return the terms of `failed` units that fail at z and `survived` that outlive it."""
        total = [failed * term for term in self.log_density(z, a)]
        total = [t if t.shape == z.shape else np.broadcast_to(t, z.shape).copy() for t in total]
        if survived is not None:
            add_where(total, survived, self.log_survivor, z, a)
        return total


class SymmetricLaw(Law):
    """A law with F(z) = 1 - F(-z)."""

    def log_cdf(self, z: Array, a: Any = None) -> Terms:
        terms = self.log_survivor(-z, a)
        for odd in (1, 4) if self.shaped else (1,):
            terms[odd] = -terms[odd]
        return terms


def log1mexp(x: Array) -> Array:
    """Return log(1 - exp(-x)) for x >= 0, accurately at both ends."""
    return np.where(x < 0.693, np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))


def size_of(terms: Terms) -> int:
    """Return the number of variables that some terms are derivatives in."""
    return (math.isqrt(8 * len(terms) + 1) - 3) // 2


def embedded(terms: Terms, places: Sequence[int], k: int) -> Terms:
    """Return terms in k variables, from those in the variables at some rising `places`.

    A derivative that is absent is the number 0.
    """
    inner = len(places)
    first = dict(zip(places, terms[1 : 1 + inner], strict=True))
    second = {
        (places[i], places[j]): h
        for (i, j), h in zip(pairs(inner), terms[1 + inner :], strict=True)
    }
    return [
        terms[0],
        *(first.get(i, 0.0) for i in range(k)),
        *(second.get(ij, 0.0) for ij in pairs(k)),
    ]


def appended(terms: Terms, slope: Any, mixed: Sequence[Any]) -> Terms:
    """Return terms in one more variable, given the derivatives in it.

    `mixed` holds its second derivatives with each earlier variable, and last with itself.
    """
    k = len(mixed) - 1
    second = dict(zip(pairs(k), terms[1 + k :], strict=True))
    second |= {(i, k): each for i, each in enumerate(mixed)}
    return [*terms[: 1 + k], slope, *(second[ij] for ij in pairs(k + 1))]


def log_difference(outer: Terms, inner: Terms) -> Terms:
    """Return the terms of log(exp(outer) - exp(inner))."""
    k, gap = size_of(outer), outer[0] - inner[0]
    odds = 1 / np.expm1(gap)
    change = [np.where(odds > 0, a - b, 0.0) for a, b in zip(outer[1:], inner[1:], strict=True)]
    moved = [odds * each for each in change]
    terms = [a + b for a, b in zip(outer, [log1mexp(gap), *moved], strict=True)]
    for place, (i, j) in enumerate(pairs(k), start=1 + k):
        terms[place] -= moved[i] * (moved[j] + change[j])
    return terms


def log_sum(terms: Terms) -> Terms:
    """Return the terms of the log of the sum of exp(terms) over their first axis."""
    k, top = size_of(terms), terms[0].max(axis=0)
    shares = np.exp(terms[0] - np.where(np.isfinite(top), top, 0.0))
    total = shares.sum(axis=0)
    shares /= total

    def mean(values: Any) -> Array:
        return np.where(shares > 0, shares * values, 0.0).sum(axis=0)

    first = [mean(term) for term in terms[1 : 1 + k]]
    apart = [term - centre for term, centre in zip(terms[1:], first, strict=False)]
    second = zip(terms[1 + k :], pairs(k), strict=True)
    return [top + np.log(total), *first, *(mean(h + apart[i] * apart[j]) for h, (i, j) in second)]


def log_mean_exp(values: Array, weights: Array) -> Array:
    """Return the log of a weighted mean of exp(values) along the last axis; weights sum to 1."""
    top = values.max(axis=-1)
    return top + np.log((weights * np.exp(values - top[..., None])).sum(axis=-1))


_LOG_NODES = np.arange(-126, 14) * 0.3

#: Past a censoring time, a unit's further cumulative hazard is standard exponential under any
#: law. These are the nodes and weights of the trapezoid rule in its log.
FURTHER_HAZARDS: Array = np.exp(_LOG_NODES)
FURTHER_WEIGHTS: Array = np.exp(_LOG_NODES - FURTHER_HAZARDS)
FURTHER_WEIGHTS /= FURTHER_WEIGHTS.sum()
