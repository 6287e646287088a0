"""The standard logistic law: the log of a log-logistic life."""

from typing import Any

import numpy as np
from scipy import special

from survfit.families.law import SymmetricLaw, Terms, log1mexp
from survfit.utils.types import Array


class Logistic(SymmetricLaw):
    sd = np.pi / np.sqrt(3)

    def log_density(self, z: Array, a: Any = None) -> Terms:
        value, slope, curvature = self.log_survivor(z)
        return [z + 2 * value, 1 + 2 * slope, 2 * curvature]

    def log_survivor(self, z: Array, a: Any = None) -> Terms:
        odds = np.exp(-np.abs(z))  # of the smaller tail; one exponential serves all three terms
        larger = 1 / (1 + odds)
        smaller = odds * larger
        value = -np.maximum(z, 0) - np.log1p(odds)
        return [value, -np.where(z > 0, larger, smaller), -larger * smaller]

    def quantile(self, hazard: Array, a: Any = None) -> Array:
        return hazard + log1mexp(hazard)

    def log_mgf(self, s: Any, a: Any = None) -> Array:
        return np.where(s < 1, special.gammaln(1 + s) + special.gammaln(1 - s), np.inf)
