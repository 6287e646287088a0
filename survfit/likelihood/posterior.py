"""The log posterior, in coordinates x that range over the whole line."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy import special

from survfit.exceptions import DataError
from survfit.likelihood.coordinates import Coordinates
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.prior import Prior
from survfit.optimize.newton import Sums
from survfit.utils.types import Array

# The points for a prior's value, slope and curvature, in its steps.
_OFFSETS = np.array([[0], [-1e-3], [1e-3], [-1], [1]])


class Posterior:
    """The likelihood times the priors, and flat in every other working parameter.

    x is theta, but for an element that a prior, its link or the data bound: for one bound it is the
    log of the distance from that, and for two the logit. Callers silence numpy's warnings.
    """

    concave = False

    def __init__(
        self, likelihood: Likelihood, coordinates: Coordinates, priors: Sequence[Prior]
    ) -> None:
        self.likelihood, self.coordinates, self.priors = likelihood, coordinates, priors
        self.sample, self.n_location = likelihood.sample, likelihood.n_location
        free, sources = coordinates.free, [each.parameter.source for each in priors]
        #: Each prior's place in theta.
        self.places = (np.cumsum(free) - 1)[sources]
        # An element of theta that is bounded is its working parameter, but for origin and unit.
        self.origin, self.unit = coordinates.origin[free], np.diag(coordinates.transform[free])
        ends = np.tile([-np.inf, np.inf], (len(free), 1))
        for i, link in coordinates.linked:
            # A link that stops changing at 0, as that of an sd does, has its range end there.
            ends[i, 0] = -np.inf if np.ptp(link.inverse(np.array([-1.0, 0.0]))) else 0.0
        for i, most in likelihood.model.ceilings(likelihood).items():
            ends[coordinates.spans[i].start, 1] = most
        for i, prior in zip(sources, priors, strict=True):
            low, high = np.sort(prior.working(prior.support))
            most, ends[i] = ends[i, 1], (max(low, ends[i, 0]), min(high, ends[i, 1]))
            if not low < most:
                raise DataError(
                    f"The data put {prior.parameter.name!r} under {most:g}, where its prior has no "
                    "weight."
                )
        self.low, self.high = (ends[free].T - self.origin) / self.unit
        self.bounded = np.flatnonzero(np.isfinite([self.low, self.high]).any(axis=0))
        #: The steps for the priors' curvature, long enough to round off a corner or a cusp.
        self.steps = dict.fromkeys(self.bounded.tolist(), 0.7)
        for j, place in enumerate(self.places.tolist()):
            half = np.ptp(self.theta_at(j, np.array([0.25, 0.75]))) / 2
            linked = priors[j].parameter.link != "identity"
            self.steps.setdefault(place, np.fmin(half, 0.7) if linked else half)

    def theta_at(self, j: int, share: Any) -> Array:
        """Return quantiles of the j-th prior, as its element of theta."""
        prior, place = self.priors[j], self.places[j]
        return (prior.working(prior.quantile(share)) - self.origin[place]) / self.unit[place]

    def quantiles(self, share: float) -> Array:
        """Return theta with each prior's element at a quantile, or inside what the data allow."""
        theta = np.zeros(len(self.origin))
        theta[self.places] = [self.theta_at(j, share) for j in range(len(self.priors))]
        return self.theta(self.start(theta))

    def _map(self, i: Any, x: Array) -> tuple[Array, Any, Any]:
        """Return one element of theta, and its first two derivatives in x."""
        low, high = self.low[i], self.high[i]
        if np.isfinite(high - low):
            share, rest = special.expit(x), special.expit(-x)
            slope = (high - low) * share * rest
            return low + (high - low) * share, slope, slope * (rest - share)
        if np.isfinite(low):
            return low + (gap := np.exp(x)), gap, gap
        if np.isfinite(high):
            return high - (gap := np.exp(-x)), gap, -gap
        return x, 1.0, 0.0

    def theta(self, x: Array) -> Array:
        theta = x.copy()
        for i in self.bounded:
            theta[..., i] = self._map(i, x[..., i])[0]
        return theta

    def start(self, theta: Array) -> Array:
        """Return x for one theta. An element that is out of its range is put well inside."""
        x = theta.copy()
        for i in self.bounded:
            ends = [abs(theta[i] - self.low[i]), abs(self.high[i] - theta[i])]
            inside = self.low[i] < theta[i] < self.high[i]
            logs = np.nan_to_num(np.log(ends), posinf=0.0)
            x[i] = logs[0] - logs[1] if inside else -2.0 * np.sign(ends[1] - ends[0])
        return x

    def _log_prior_of(self, i: Any, x: Array) -> Array:
        theta, slope, _ = self._map(i, x)
        value = np.log(slope) + 0 * x
        for j in np.flatnonzero(self.places == i).tolist():
            value += self.priors[j].log_density(self.origin[i] + self.unit[i] * theta)
        return value

    def log_prior(self, x: Array) -> Array:
        """Return it per unit of x."""
        places = np.union1d(self.places, self.bounded)
        return np.sum([self._log_prior_of(i, x[:, i]) for i in places], axis=0)

    def values(self, x: Array) -> Array:
        """Return the log-likelihood alone."""
        return self.likelihood.values(self.theta(x))

    def evaluate(self, x: Array) -> Sums:
        value, gradient, hessian = (np.array(v) for v in self.likelihood.evaluate(self.theta(x)))
        for i in self.bounded:
            _, slope, curvature = self._map(i, x[:, i])
            hessian[:, i] *= slope[:, None]
            hessian[:, :, i] *= slope[:, None]
            hessian[:, i, i] += gradient[:, i] * curvature
            gradient[:, i] *= slope
        for j, step in self.steps.items():
            here, below, above, *far = self._log_prior_of(j, x[:, j] + step * _OFFSETS)
            value += here
            gradient[:, j] += (above - below) / (2 * step * _OFFSETS[2])
            hessian[:, j, j] += np.nan_to_num(far[0] + far[1] - 2 * here, neginf=0.0) / step**2
        return Sums(value, gradient, hessian)

    def samples(self, index: Any) -> Self:
        return self

    def in_units(self, x: Array, step: Array) -> Array:
        sizes = self.likelihood.in_units(self.theta(x), step)
        sizes[self.bounded] = np.abs(step.T[self.bounded])
        return sizes
