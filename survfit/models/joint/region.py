"""Exact confidence sets for two jointly censored Weibull lines (Mondal and Kundu, section 4)."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from survfit.censoring.responses.columns import as_numbers
from survfit.exceptions import DataError, warn
from survfit.models.joint.model import JointFit, log_exposure
from survfit.optimize.roots import find_root
from survfit.utils.keywords import CheckedKeywords
from survfit.utils.report import Summary, number
from survfit.utils.types import Array

# Gauss-Legendre nodes, by the most that the log of the integrand can change over the range.
_NODES = ((12.0, 14), (128.0, 40), (np.inf, 256))
_rule = cache(special.roots_legendre)


def exact_shape(y: Array, counts: Array, log_below: float) -> Array:
    """Return each sample's shape at which the F(2k - 2, 2) pivot has this log probability below."""
    # With two degrees of freedom below, the F quantile has a closed form.
    goal = -np.log(-np.expm1(log_below / (len(counts) - 1)))
    gaps, shares = y - y[:, :1], counts / counts.sum()
    # The log of the pivot's sum is convex, so Newton falls to the root from this upper bound.
    shape = np.minimum(goal / (gaps @ shares), (goal - np.log(shares[-1])) / gaps[:, -1])

    def excess(share: Array) -> tuple[Array, Array]:
        grown = np.expm1((shape * share)[:, None] * gaps)
        total = grown @ shares
        return np.log1p(total) - goal, shape * (((grown + 1) * gaps) @ shares) / (1 + total)

    return shape * find_root(excess, np.ones(len(y)), 1.0, tolerance=1e-8)


def _tail(level: float) -> float:
    """Return each of the four tails of a region whose two parts share the level equally."""
    return float(-np.expm1(np.log(level) / 2) / 2)


def _shape_limits(y: Array, counts: Array, level: float) -> tuple[Array, Array]:
    tail = _tail(level)
    return exact_shape(y, counts, np.log(tail)), exact_shape(y, counts, np.log1p(-tail))


def _hazard_limits(k: int, level: float) -> tuple[float, float]:
    """Return limits for (rate_1 + rate_2) A(shape), which is gamma with shape k."""
    return special.gammaincinv(k, _tail(level)), special.gammainccinv(k, _tail(level))


def log_volume(y: Array, counts: Array, level: float) -> Array:
    """Return the log of the volume of each sample's region (eq. 15)."""
    lower, upper = _shape_limits(y, counts, level)
    half, result = (upper - lower) / 2, np.empty(len(y))
    change = 4 * half * np.maximum(np.abs(y[:, 0]), np.abs(y[:, -1]))
    grade = np.searchsorted([most for most, _ in _NODES[:-1]], change)
    for each in np.unique(grade):
        some, (nodes, weights) = grade == each, _rule(_NODES[each][1])
        part, shapes = y[some], lower[some] + half[some] * (1 + nodes[:, None])
        terms = np.array([-2 * log_exposure(part, counts, shape) for shape in shapes])
        top = terms.max(axis=0)
        result[some] = top + np.log(weights @ np.exp(terms - top))
    low, high = _hazard_limits(len(counts), level)
    return result + np.log(half * (high**2 - low**2) / 2)


@dataclass(frozen=True, repr=False, eq=False)
class JointRegion(CheckedKeywords):
    """An exact confidence region for (shape, rate_1, rate_2), from `confidence_region`.

    It bounds the shape and, at each shape, the sum of the rates. It says nothing of one rate
    against the other.

    Attributes
    ----------
    level : float
    shape_limits : tuple of two floats
    volume : float
        It depends on the unit of time.

    Examples
    --------
    >>> import survfit as sf
    >>> model = sf.JointWeibull("JointProgressive(hours, plane, removed, n=24) ~ 1")
    >>> region = model.fit(sf.datasets.load("aircraft_joint")).confidence_region(0.9)
    >>> round(region.volume, 5)
    0.00411
    """

    level: float
    _fit: JointFit = field(repr=False)

    @property
    def shape_limits(self) -> tuple[float, float]:
        """The least and the greatest shape in the region."""
        lower, upper = _shape_limits(self._fit.y[None], self._fit.counts, self.level)
        return float(lower[0]), float(upper[0])

    @property
    def volume(self) -> float:
        """The region's volume."""
        value = log_volume(self._fit.y[None], self._fit.counts, self.level)[0]
        with np.errstate(over="ignore"):
            volume = float(np.exp(value))
        if abs(value) > 708:
            warn(f"The volume is exp({value:.0f}), beyond floating point. Rescale the times.")
        return volume

    def rate_sum_limits(self, shape: Any) -> tuple[Any, Any]:
        """Return the limits of rate_1 + rate_2 at a shape, or at each of an array of shapes.

        They belong to the region only for shapes within `shape_limits`.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.JointWeibull("JointProgressive(hours, plane, removed, n=24) ~ 1")
        >>> region = model.fit(sf.datasets.load("aircraft_joint")).confidence_region(0.9)
        >>> [round(limit, 4) for limit in region.rate_sum_limits(1.0)]
        [0.0159, 0.0562]
        """
        shapes = _numbers(shape, "shape")
        if not (np.isfinite(shapes) & (shapes > 0)).all():
            raise DataError(f"shape must be finite and above 0; got {shape!r}.")
        exposure = self._fit.log_exposure(shapes)
        with np.errstate(over="ignore"):
            low, high = (
                np.exp(np.log(limit) - exposure)
                for limit in _hazard_limits(len(self._fit.y), self.level)
            )
        return (low, high) if shapes.ndim else (float(low), float(high))

    def contains(self, shape: Any, rate_1: Any = None, rate_2: Any = None) -> Any:
        """Say whether a point lies in the region. Arrays are broadcast.

        Give the three values, or one sequence of them such as ``model.params_``.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.JointWeibull("JointProgressive(hours, plane, removed, n=24) ~ 1")
        >>> region = model.fit(sf.datasets.load("aircraft_joint")).confidence_region(0.9)
        >>> region.contains(1.0, 0.02, 0.01)
        True
        """
        point = [shape, rate_1, rate_2]
        if rate_1 is None and rate_2 is None and np.shape(shape) == (3,):
            point = list(shape)
        if any(value is None for value in point):
            raise DataError("contains needs a shape and two rates, as in contains(1.0, 0.5, 0.7).")
        shapes, first, second = map(_numbers, point, ("shape", "rate_1", "rate_2"))
        least, most = self.shape_limits
        low, high = self.rate_sum_limits(np.clip(shapes, least, most))
        inside = (least <= shapes) & (shapes <= most) & (first >= 0) & (second >= 0)
        inside = inside & (low <= first + second) & (first + second <= high)
        return inside if inside.ndim else bool(inside)

    def __repr__(self) -> str:
        facts = {"Shape": " to ".join(map(number, self.shape_limits))}
        for shape in (self.shape_limits[0], self._fit.shape, self.shape_limits[1]):
            limits = " to ".join(map(number, self.rate_sum_limits(shape)))
            facts[f"Sum of the rates at shape {shape:.4g}"] = limits
        facts["Volume"] = number(self.volume)
        return Summary(f"Exact {100 * self.level:.6g}% confidence region", facts).as_text()


def _numbers(values: Any, name: str) -> Array:
    numbers = as_numbers(np.ravel(values), name).reshape(np.shape(values))
    if np.isnan(numbers).any():
        raise DataError(f"{name} has a missing value (NaN).")
    return numbers
