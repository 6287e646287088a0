"""Limits for the scale of a two-parameter exponential (Thiagarajah, 1992, section 6.3).

Each method maps normal deviates z to limits: the scale lies below the limit with confidence Phi(z).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from survfit.censoring import Plan, Sample, make_plan
from survfit.models.exponential.model import Totals, totals
from survfit.optimize.roots import find_root
from survfit.utils.types import Array


@dataclass(frozen=True, eq=False)
class ExponentialData:
    """A sample, as the interval methods see it."""

    sample: Sample
    #: Each row's life test, for complete and failure-censored data; otherwise None.
    tests: Array | None
    #: The location, if it is known.
    location: float | None
    #: The reported scale and its standard error, for the Wald limits.
    scale: float
    se: float

    @cached_property
    def totals(self) -> Totals:
        return totals(self.sample, self.location)

    @cached_property
    def plan(self) -> Plan:
        return make_plan(self.sample, self.tests is not None, self.tests)

    @property
    def free(self) -> float:
        """The failures seen, less the one that goes to estimate the location."""
        return float(self.totals.failures) - (self.location is None)

    @property
    def gaps(self) -> bool:
        """Whether failures were missed past the origin."""
        return bool(self.totals.missed.any())

    @cached_property
    def stops(self) -> tuple[Array, Array] | None:
        """The planned stops past the origin, and the units with each; None if they are unknown.

        Survivors that all left together, after the last failure, show a common stop.
        """
        sample, limit = self.sample, self.sample.limit
        if self.tests is not None or sample.between is not None:
            return None
        if limit is None:
            assert sample.survived is not None
            stop = sample.time[sample.survived > 0].min()
            if stop < sample.time.max() or stop <= sample.time[sample.failed > 0].max():
                return None
            limit = np.full(len(sample), stop)
        units = sample.units.astype(float)
        if self.location is None:
            first = np.lexsort((limit, sample.time, sample.failed == 0))[0]
            units[first] = max(units[first] - 1, 0.0)
        times, which = np.unique(np.maximum(limit - self.totals.origin, 0), return_inverse=True)
        return times, np.bincount(which, units)

    def cumulants(self, scale: Array) -> tuple[Array, Array]:
        """Return the variance (Q) and third cumulant of the score for the log of the scale."""
        if self.stops is None:
            return self.free + 0 * scale, 2 * self.free + 0 * scale
        times, units = self.stops
        a = np.minimum(times / scale[..., None], 700.0)
        variance = -np.expm1(-a) @ units
        return variance, 2 * variance - 3 * (a * np.exp(-a)) @ units


def _wald(data: ExponentialData, z: Array) -> Array:
    return data.scale * np.exp(z * data.se / data.scale)


def _asymptotic(data: ExponentialData, z: Array) -> Array:
    # The failure that fixes the location counts too, as it does in the estimate.
    information = data.cumulants(np.asarray(data.scale))[0] + (data.location is None)
    return data.scale * np.maximum(1 + z / np.sqrt(information), 0.0)


def _nearest(
    excess: Callable[[Array, Array], Array], z: Array, centre: float, count: float
) -> Array:
    """Return, for each z, the scale nearest `centre` at which `excess(scale, z)` rises past 0.

    It is 0 or inf if there is none. The first steps suit a sample of `count` failures.
    """
    step = 0.5 / np.sqrt(count)
    found = find_root(
        lambda v: excess(centre * np.exp(v), z), 0 * z, step, reach=200 / step, growth=1.2
    )
    return centre * np.exp(found)


def _likelihood_ratio(data: ExponentialData, z: Array, failures: float) -> Array:
    found = data.totals
    centre = float(found.scale(failures))

    def excess(scale: Array, z: Array) -> Array:
        v, e = np.log(scale / centre), found.width / scale[:, None]
        gaps = np.log(special.exprel(-found.width / centre) / special.exprel(-e)) + v[:, None]
        drop = failures * v + found.exposure / centre * np.expm1(-v) + gaps @ found.missed
        return np.sign(v) * np.sqrt(2 * np.abs(drop)) - z

    return _nearest(excess, z, centre, failures + found.missed.sum())


def _profile(data: ExponentialData, z: Array) -> Array:
    """LI, (6.3.1)."""
    return _likelihood_ratio(data, z, float(data.totals.failures))


def _conditional(data: ExponentialData, z: Array) -> Array:
    """CI, (6.3.2): the likelihood given the first failure."""
    return _likelihood_ratio(data, z, data.free)


def _score(data: ExponentialData, z: Array) -> Array:
    """BI, (6.3.3)."""
    exposure = float(data.totals.exposure)

    def excess(scale: Array, z: Array) -> Array:
        variance, third = data.cumulants(scale)
        skew = third / variance**1.5
        value = (data.free - exposure / scale) / np.sqrt(variance) + skew * (z**2 - 1) / 6 - z
        # Past its turning point the correction would shorten an interval as its level rose.
        return np.where(skew * z > 3, -np.sign(z), value)

    return _nearest(excess, z, exposure / data.free, data.free)


def _adjusted(data: ExponentialData, z: Array) -> Array:
    """DI, (6.3.4)."""
    m = data.free
    centre = float(data.totals.exposure) / m

    def excess(scale: Array, z: Array) -> Array:
        v = np.log(scale / centre)
        root = np.sign(v) * np.sqrt(2 * m * (np.expm1(-v) + v))
        shift = 1 / root + 1 / (np.sqrt(m) * np.expm1(-v))
        shift = np.where(np.abs(v) < 1e-5, -1 / (3 * np.sqrt(m)), shift)
        side = np.where(v > 0, -1.0, 1.0)  # work in the smaller tail
        mills = np.sqrt(np.pi / 2) * special.erfcx(np.abs(root) / np.sqrt(2))
        log_tail = np.log(mills + side * shift) - (root**2 + np.log(2 * np.pi)) / 2
        return side * special.ndtri_exp(log_tail) - z

    return _nearest(excess, z, centre, m)


def _cube_root(data: ExponentialData, z: Array) -> Array:
    """SI, (6.3.5)."""
    centre = data.totals.exposure / data.free
    return centre / np.maximum(1 - z / (3 * np.sqrt(data.cumulants(centre)[0])), 0.0) ** 3


def _exact(data: ExponentialData, z: Array) -> Array:
    """The total time on test, over the scale, is a gamma variable under failure censoring."""
    tail = special.ndtr(-np.abs(z))
    low, high = special.gammaincinv(data.free, tail), special.gammainccinv(data.free, tail)
    return data.totals.exposure / np.where(z > 0, low, high)


SCALE_METHODS: dict[str, Callable[[ExponentialData, Array], Array]] = {
    "wald": _wald,
    "asymptotic": _asymptotic,
    "profile": _profile,
    "conditional": _conditional,
    "score": _score,
    "adjusted": _adjusted,
    "cube_root": _cube_root,
    "exact": _exact,
}
