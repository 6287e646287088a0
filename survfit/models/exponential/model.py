"""Maximum likelihood for the two-parameter exponential, for one sample or a batch.

References
----------
Kang and Lee, Inference of the Exponential Distribution Based on Multiply Type-II Censored Samples,
    sections 2.1 (location) and 2.2 (scale).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from survfit.censoring import Sample
from survfit.optimize.roots import find_root
from survfit.utils.types import Array


@dataclass(frozen=True)
class ExponentialLaws:
    """One two-parameter exponential law for every row, for a plan to simulate under."""

    location: Any = 0.0
    scale: Any = 1.0

    def cumulative_hazard(self, y: Array, rows: Array | None = None) -> Array:
        return np.maximum(y - self.location, 0.0) / self.scale

    def quantile(self, hazard: Array, rows: Array | None = None) -> Array:
        return self.location + self.scale * hazard


@dataclass(frozen=True)
class Totals:
    """All that a sample says of the scale, with time counted from an origin.

    The origin is the location if that is given, and otherwise the first failure seen.
    """

    origin: Array
    #: The failures whose times were seen, and the total time on test past the origin.
    failures: Array
    exposure: Array
    #: Along the last axis: the width of each gap, and the failures missed in it.
    width: Array
    missed: Array
    #: The units that had failed unseen by the origin, and those that reached it.
    before: Array
    reached: Array

    @property
    def lead(self) -> Array:
        """The likeliest distance from the location to the origin, in units of the scale."""
        return np.log1p(self.before / self.reached)

    @property
    def lead_moments(self) -> tuple[Array, Array]:
        """The mean and variance of that distance, if the origin is the first failure seen."""
        low, high = self.reached, self.reached + self.before + 1
        mean = special.digamma(high) - special.digamma(low)
        return mean, special.polygamma(1, low) - special.polygamma(1, high)

    def _standard(self, rate: Array) -> Array:
        return self.width * np.asarray(rate)[..., None]

    def loglik(self, rate: Array, failures: Any) -> Array:
        """Return the log-likelihood of 1 / scale, as if `failures` times had been seen."""
        gaps = special.xlogy(self.missed, -np.expm1(-self._standard(rate))).sum(axis=-1)
        return failures * np.log(rate) - self.exposure * rate + gaps

    def information(self, rate: Array) -> Array:
        """Return the observed information for the log of the scale, at its estimate."""
        e = self._standard(rate)
        return self.failures + (self.missed * np.exp(-e) / special.exprel(-e) ** 2).sum(axis=-1)

    @np.errstate(all="ignore")
    def scale(self, failures: Any = None) -> Array:
        """Solve the likelihood equation, (2.2.1) of Kang and Lee; NaN where it has no root."""
        seen = self.failures if failures is None else failures
        exposure = self.exposure + (self.missed * self.width).sum(axis=-1) / 2
        rate = (seen + self.missed.sum(axis=-1)) / exposure
        rate = np.where((self.exposure > 0) & (rate > 0), rate, np.nan)
        if not self.missed.any():
            return 1 / rate

        def excess(log_rate: Array) -> tuple[Array, Array]:
            rate = np.exp(log_rate)
            missed = (self.missed / special.exprel(self._standard(rate))).sum(axis=-1)
            value = self.exposure * rate - seen - missed
            return value, self.information(rate) - self.failures + seen + value

        return np.exp(-find_root(excess, np.log(rate), tolerance=1e-9))


@np.errstate(all="ignore")
def totals(sample: Sample, location: Any = None) -> Totals:
    """Reduce a sample or a batch. No gap may straddle the first failure seen."""
    time = sample.time
    first = np.where(sample.failed > 0, time, np.inf).min(axis=-1)
    origin = first if location is None else np.broadcast_to(location, first.shape).astype(float)
    start = origin[..., None]
    exact = sample.failed if sample.survived is None else sample.failed + sample.survived
    exposure = (exact * np.maximum(time - start, 0.0)).sum(axis=-1)
    reached = (sample.units * (time >= start)).sum(axis=-1)
    width = missed = np.zeros((*first.shape, 0))
    before = np.zeros(first.shape)
    if sample.between is not None and sample.lower is not None:
        gaps = sample.rows(np.atleast_2d(sample.between).any(axis=0))
        assert gaps.between is not None
        assert gaps.lower is not None
        lower = np.maximum(gaps.lower, start)
        width = gaps.time - lower
        missed = np.broadcast_to(gaps.between, width.shape)
        exposure = exposure + (missed * (lower - start)).sum(axis=-1)
        if location is None:
            early = gaps.time <= start
            before, missed = (missed * early).sum(axis=-1), missed * ~early
    failures = np.broadcast_to(sample.failed.sum(axis=-1), first.shape)
    return Totals(origin, failures, exposure, width, missed, before, reached - before)


@np.errstate(all="ignore")
def exponential_mle(sample: Sample, location: Any = None) -> tuple[Array, Array]:
    """Return the location, estimated unless given, and the scale; NaN if there is no maximum."""
    found = totals(sample, location)
    scale = found.scale()
    return found.origin - found.lead * scale, scale


@np.errstate(all="ignore")
def exponential_loglik(sample: Sample, location: float, scale: float) -> float:
    """Return one sample's log-likelihood, which is -inf if a failure precedes the location."""
    if (sample.time[sample.events > 0] < location).any():
        return -np.inf
    found = totals(sample, location)
    return float(found.loglik(np.asarray(1 / scale), found.failures))
