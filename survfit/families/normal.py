"""The standard normal law."""

from typing import Any

import numpy as np
from scipy import special

from survfit.families.law import SymmetricLaw, Terms
from survfit.utils.types import Array

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def normal_hazard(z: Array) -> Array:
    """Return phi / (1 - Phi), without cancellation in the upper tail."""
    return np.sqrt(2 / np.pi) / special.erfcx(z * np.sqrt(0.5))


class Normal(SymmetricLaw):
    def log_density(self, z: Array, a: Any = None) -> Terms:
        return [-0.5 * z * z - LOG_ROOT_2PI, -z, np.full(np.shape(z), -1.0)]

    def log_survivor(self, z: Array, a: Any = None) -> Terms:
        hazard = normal_hazard(z)
        return [special.log_ndtr(-z), -hazard, hazard * (z - hazard)]

    def quantile(self, hazard: Array, a: Any = None) -> Array:
        return -special.ndtri_exp(-hazard)

    def log_mgf(self, s: Any, a: Any = None) -> Array:
        return 0.5 * s * s

    def cumulative_hazard(self, z: Array, a: Any = None) -> Array:
        return -special.log_ndtr(-z)
