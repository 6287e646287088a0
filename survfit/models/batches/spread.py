"""The likelihood as a function of sd alone: limits for sd, and the test that it is 0.

References
----------
Crainiceanu and Ruppert (2004), Journal of the Royal Statistical Society B 66, 165-185.
Tierney and Kadane (1986), Journal of the American Statistical Association 81, 82-86.
"""

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from survfit.likelihood.batch import newton_batch
from survfit.likelihood.fit import Fit
from survfit.models.batches.strata import Strata
from survfit.optimize.linalg import dot
from survfit.optimize.newton import Within, newton
from survfit.optimize.roots import find_root
from survfit.utils.types import Array

_NODES, _FINE = 13, 601
_REACHES = np.geomspace(0.02, 14, 24)


class SpreadProfile:
    """Fits with sd held at each node of a grid in x = log(sd^2 + v), between which all is smooth.

    A fit stops once a further step would gain less than `slack`.
    """

    def __init__(self, fit: Fit, strata: Strata, slack: float) -> None:
        self.fit, self.strata, likelihood = fit, strata, strata.likelihood
        sd, v, cov = strata.sd, strata.variance, np.linalg.inv(-fit.hessian)
        self.centre, stretch = np.log(sd * sd + v), 2 * sd / (sd * sd + v)
        weights = strata.leverages(np.array([sd * sd]))[0] * (sd * sd + v)
        se = min(max(np.sqrt(2 / (weights**2).sum()), stretch * np.sqrt(cov[-1, -1])), 1.5)
        # The grid ends where the normal model of the strata has a negligible density.
        growth = 1 + np.expm1(_REACHES[:, None]) * weights
        drop = (np.log(growth) + 1 / growth - 1).sum(axis=1) - strata.between * _REACHES
        above = max(6 * se, _REACHES[np.argmax(np.r_[drop[:-1] > 26, True])])
        below = min(6 * se, np.log1p(6 * se + 18 * se * se), self.centre - np.log(v))
        self.unit = 2 * se
        ends = np.arcsinh(np.array([-below, above]) / self.unit)
        t = np.linspace(ends[0], ends[1], _NODES)
        change = self.unit * np.sinh(t)
        drift = cov[-1] / cov[-1, -1] / stretch if sd else 0 * fit.theta
        theta = fit.theta + np.clip(change, -2, 2)[:, None] * drift * (se < 0.25)
        theta[:, -1] = self.sd_at(t)

        ascent = Within(likelihood, np.eye(len(fit.theta))[:, :-1])
        value, _, hessian = sums = likelihood.evaluate(theta)
        if len(fit.theta) > 1:
            step, definite = ascent.step(theta, sums)
            gain = dot(step, sums.gradient) / 2
            near = definite & (gain < slack * np.maximum(fit.value - value - gain, 1))
            theta[near], value[near] = (theta + step)[near], (value + gain)[near]
            if not near.all():
                found = newton(ascent, theta[~near], 1e-4, 30)
                theta[~near], hessian[~near] = found.theta, found.hessian
                value[~near] = np.where(found.converged, found.value, np.nan)
        kept = np.isfinite(value)
        #: Whether enough of the fits succeeded.
        self.usable = kept.sum() > _NODES // 2
        self.t, self.theta, self.value = t[kept], theta[kept], value[kept]
        self.information = -hessian[kept, :-1, :-1]

    def sd_at(self, t: Array | float) -> Array:
        v = self.strata.variance
        ratio = np.expm1(self.centre - np.log(v) + self.unit * np.sinh(t))  # sd^2 / v
        return np.sqrt(v * np.maximum(ratio, 0))

    def between_nodes(self, values: Array) -> tuple[Array, Array]:
        """Return a finer grid, and the nodes' values interpolated to it."""
        t = np.linspace(self.t[0], self.t[-1], _FINE)
        return t, CubicSpline(self.t, values)(t)

    def density(self) -> tuple[Array, Array]:
        """Return a finer grid, and the likelihood with all else integrated out by Laplace's way."""
        strata = self.strata
        square, v = strata.variances(self.theta)
        logs = self.value - self.fit.value - np.linalg.slogdet(self.information)[1] / 2
        logs += strata.power * strata.log_spread(self.theta)
        t, logs = self.between_nodes(logs + np.log((square + strata.variance) / (square + v)))
        return t, np.exp(logs - logs.max()) * np.cosh(t)

    def upper(self, tail: float) -> float:
        """Return the sd beyond which lies a share `tail` of the integrated likelihood."""
        t, density = self.density()
        # Past the grid the density falls as a power of sd.
        slope = np.log(density[-2] / density[-1])
        rest = density[-1] / slope if slope > 0 else 0.0
        beyond = np.cumsum(np.r_[rest, (density[:0:-1] + density[-2::-1]) / 2])
        return float(self.sd_at(np.interp(tail, beyond / beyond[-1], t[::-1], left=np.inf)))

    def lower(self, z: float, at_zero: float) -> float:
        """Return the sd at which the calibrated root falls to z, given its value at sd = 0."""
        if at_zero <= z or not self.strata.sd:
            return 0.0
        root = -np.sign(self.t) * np.sqrt(2 * np.maximum(self.fit.value - self.value, 0))
        t, scores = self.between_nodes(calibrated(self.strata, root, self.theta[:, -1] ** 2))
        scores = np.minimum.accumulate(np.r_[at_zero, scores])
        return float(np.sqrt(np.interp(-z, -scores, np.r_[0, self.sd_at(t)] ** 2)))


def root_at_zero(fit: Fit, strata: Strata) -> float:
    """Return the root of the likelihood ratio statistic for sd = 0."""
    if not strata.sd:
        return 0.0
    null = newton_batch(strata.likelihood.pooled)
    return float(np.sqrt(2 * max(fit.value - null.value[0], 0.0)))


def calibrated(strata: Strata, root: Array, squares: Array) -> Array:
    """Turn likelihood roots for some values of sd^2 into standard normal scores.

    In a balanced normal model the root is a function of the F ratio, whose law is known. The
    numbers of batches and of coefficients are those that give the root the same mean and skewness
    here, halfway between the tested and the estimated sd^2. The spread within batches has
    Satterthwaite's degrees of freedom.
    """
    weights, leverages = strata.leverages((squares + strata.sd**2) / 2)
    second, third = ((weights**power).sum(axis=1) for power in (2, 3))
    m = second / (third / second) ** 2
    spent = (weights * leverages).sum(axis=1) * np.sqrt(m / second)
    weights = strata.leverages(squares)[0]
    share = (weights**2 / strata.information).sum(axis=1) / weights.sum(axis=1)
    count, likelihood = len(strata.information), strata.likelihood
    k = max(likelihood.summary.n_events - count, count) / share**2
    k = np.minimum(k if strata.spread_slope.any() else np.inf, 1e5 * m)
    between = np.maximum(m - spent, 0.25 * m * (1 - strata.between / count))
    within = np.maximum(k - (len(likelihood.x) - strata.between) / share, k / 4)

    def excess(y: Array) -> tuple[Array, Array]:
        grown = m * np.expm1(y) / (m + k)
        found = np.sign(y) * np.sqrt(np.abs((m + k) * np.log1p(grown) - m * y))
        return found - root, k * grown / (1 + grown) / (2 * found)

    start = root * np.sqrt(2 / m + 2 / k)
    y = find_root(excess, np.minimum(start, np.log1p(np.abs(start) + start**2)), tolerance=1e-6)
    chance = special.fdtrc(between, within, np.exp(y) * (m / between) / (k / within))
    scores = -special.ndtri(chance)
    return np.where(np.isfinite(scores), scores, root)
