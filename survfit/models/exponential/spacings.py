"""Kang and Lee's closed-form estimators of the two-parameter exponential.

Each is a function of the spacings between the failures seen in one failure-censored test. Times
are ordered along their last axis, and may have a leading axis of samples.

References
----------
Kang and Lee, Inference of the Exponential Distribution Based on Multiply Type-II Censored Samples,
    sections 2.1 (location) and 2.2 (approximate MLEs and the BLUE of the scale).
"""

import math
from typing import Any

import numpy as np
from scipy import special

from survfit.censoring import FailurePlan
from survfit.exceptions import DataError
from survfit.models.exponential.model import exponential_mle
from survfit.utils.options import choose, is_number, listing
from survfit.utils.types import Array

LOCATIONS = ("minimum", "unbiased", "min_mse")
SCALES = ("mle", "amle_quadratic", "amle_linear", "blue")
_SMALL = 200


class SpacingEstimators:
    """The estimators for one plan. The first spacing runs from the location to the first time."""

    def __init__(self, plan: FailurePlan) -> None:
        self.plan, seen, risk = plan, np.flatnonzero(plan.seen), plan.risk.astype(float)
        starts = np.r_[0, seen[:-1] + 1]
        self.risk, self.missed = risk[seen], seen - starts
        #: The mean and variance of each spacing at unit scale. The spacings are independent.
        self.mean, self.variance = (np.add.reduceat(risk**-k, starts) for k in (1, 2))
        # Where the likelihood equation is expanded: delta, b and b' of each gap.
        self._delta = np.add.reduceat(np.log1p(1 / risk), starts)
        self._odds = 1 / np.expm1(self._delta)
        self._slope = -self._odds * (1 + self._odds)

    def location_weights(self, name: str | None) -> Array:
        """Return the weights of the spacings in a location's error: (2.1.4) and (2.1.7).

        None stands for the MLE, which is linear only to first order.
        """
        mean, variance, weights = self.mean, self.variance, np.zeros(len(self.mean))
        if name == "unbiased":
            weights[1] = -mean[0] / mean[1]
        elif name == "min_mse":
            uses = np.arange(len(mean) - 1, 0, -1.0)
            total = uses @ mean[1:]
            weights[1:] = -uses * mean[0] * total / (uses**2 @ variance[1:] + total**2)
        elif name is None:
            weights = -np.log1p(self.missed[0] / self.risk[0]) * self.scale_weights("blue")
        weights[0] = 1.0
        return weights

    def scale_weights(self, name: str) -> Array:
        """Return the weights of the spacings in the BLUE (2.2.12), or else in (2.2.11)."""
        if name == "blue":
            return self.mean / self.variance / (self.mean**2 / self.variance).sum()
        top = self.risk - self.missed * (self._odds + self._slope * self._delta)
        return top / (len(top) - self.missed @ (self._slope * self._delta**2))

    def estimate(self, time: Array, method: str, location: Any) -> tuple[Array, Array]:
        """Return the location and scale. `location` is a name, a number, or None for its MLE."""
        if location is None:
            location = exponential_mle(self.plan.arrange(time))[0]
        elif isinstance(location, str):
            location = time[..., 0] + np.diff(time) @ self.location_weights(location)[1:]
        location = np.broadcast_to(location, time.shape[:-1])
        if method == "mle":
            return location, exponential_mle(self.plan.arrange(time), location)[1]
        spacings = np.diff(time, prepend=location[..., None])
        if method != "amle_quadratic":
            return location, spacings @ self.scale_weights(method)
        size = spacings.sum(axis=-1)  # divided out, so that no square overflows
        spacings, count = spacings / size[..., None], len(self.risk)
        b = spacings @ (self.missed * (self._odds - self._slope * self._delta) - self.risk)
        c = spacings**2 @ (self.missed * self._slope)
        return location, size * (np.sqrt(b**2 - 4 * count * c) - b) / (2 * count)  # (2.2.7)

    def _scale_gradient(self, method: str, location: Any) -> Array:
        """Return the scale's derivatives in the spacings, at their expected values."""
        if method in ("blue", "amle_linear"):
            return self.scale_weights(method)
        time = np.cumsum(self.mean)
        location, scale = self.estimate(time, method, location)
        e, missed = np.diff(time, prepend=location) / scale, self.missed
        if method == "mle":
            ratio, bend = 1 / special.exprel(e), np.exp(-e) / special.exprel(-e) ** 2
            slope = np.divide(ratio - bend, e, out=np.full(len(e), -0.5), where=e > 1e-6)
            return (self.risk - missed * slope) / (len(e) + missed @ bend)
        linear = missed * (self._odds - self._slope * self._delta) - self.risk
        return -(linear + 2 * missed * self._slope * e) / (2 * len(e) + linear @ e)

    def covariance(self, method: str, location: Any) -> Array:
        """Return the covariance of `estimate` at unit scale; it is exact for the linear ones.

        A first-order formula understates the quadratic AMLE's in a small test with gaps, so that
        is simulated, always from the same draws.
        """
        known = location is not None and not isinstance(location, str)
        if method == "amle_quadratic" and self.missed.any() and len(self.plan.risk) <= _SMALL:
            time = self.plan.hazards(20_000, np.random.default_rng(0))
            return np.cov(self.estimate(time, method, 0.0 if known else location))
        first = 0 * self.mean if known else self.location_weights(location)
        second = self._scale_gradient(method, 0.0 if known else location)
        weights = np.array([first, second - second[0] * first])
        return (weights * self.variance) @ weights.T


def check_location(location: Any) -> Any:
    """Return a `location` option: None, a name from `LOCATIONS`, or a float."""
    if isinstance(location, str):
        return choose("location, unless it is a number,", location, LOCATIONS)
    if location is None:
        return None
    if not (is_number(location) and math.isfinite(location)):
        raise DataError(
            f"location must be a finite number or one of {listing(LOCATIONS)}; got {location!r}."
        )
    return float(location)
