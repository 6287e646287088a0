"""The smallest extreme value law, F(z) = 1 - exp(-exp(z)): the log of a Weibull life."""

from typing import Any

import numpy as np
from scipy import special

from survfit.families.law import Law, Terms, log1mexp, log_mean_exp
from survfit.utils.types import Array


class SmallestExtremeValue(Law):
    mean = -np.euler_gamma
    sd = np.pi / np.sqrt(6)

    def log_density(self, z: Array, a: Any = None) -> Terms:
        e = -np.exp(z)
        return [z + e, 1 + e, e]

    def log_survivor(self, z: Array, a: Any = None) -> Terms:
        e = -np.exp(z)
        return [e, e, e]

    def log_cdf(self, z: Array, a: Any = None) -> Terms:
        e = np.exp(z)
        value = np.where(z < -36, z, log1mexp(e))
        slope = np.exp(z - e - value)
        return [value, slope, np.where(slope > 0, slope * (1 - e - slope), 0.0)]

    def quantile(self, hazard: Array, a: Any = None) -> Array:
        return np.log(hazard)

    def log_mgf(self, s: Any, a: Any = None) -> Array:
        return special.gammaln(1 + s)

    def start(self, residuals: Array, weights: Array) -> tuple[Array, None]:
        return log_mean_exp(residuals, weights), None

    def log_hazard(self, z: Array, a: Any = None) -> Array:
        return z

    def point(self, z: Array, a: Any, failed: Array, survived: Array | None) -> Terms:
        # Failures and survivors share one exponential.
        e = np.exp(z)
        e *= -failed if survived is None else -failed - survived
        value = failed * z
        value += e
        return [value, failed + e, e]
