"""The sinh-normal law of Rieck and Nedelman (1991): the log of a Birnbaum-Saunders life.

w = 2 sinh(z / 2) / alpha is standard normal, and the working shape is a = log(alpha).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from survfit.families.law import SymmetricLaw, Terms
from survfit.families.normal import LOG_ROOT_2PI, Normal
from survfit.utils.types import Array

_NORMAL = Normal()


def _through_normal(function: Callable[[Array], Terms], z: Array, a: Any) -> Terms:
    inverse = np.exp(-a)
    w, w_z = 2 * inverse * np.sinh(z / 2), inverse * np.cosh(z / 2)
    value, slope, curvature = function(w)
    mixed = slope + w * curvature
    along_a = -w * slope
    return [value, slope * w_z, along_a, curvature * w_z**2 - along_a / 4, -w_z * mixed, w * mixed]


class SinhNormal(SymmetricLaw):
    shaped = True

    def log_density(self, z: Array, a: Any = None) -> Terms:
        sinh, cosh, inverse = np.sinh(z / 2), np.cosh(z / 2), np.exp(-a)
        w, w_z = 2 * inverse * sinh, inverse * cosh
        square, mixed = w * w, w * w_z
        return [
            np.log(cosh) - square / 2 - (a + LOG_ROOT_2PI),
            0.5 * sinh / cosh - mixed,
            square - 1,
            0.25 / (cosh * cosh) - w_z * w_z - square / 4,
            2 * mixed,
            -2 * square,
        ]

    def log_survivor(self, z: Array, a: Any = None) -> Terms:
        return _through_normal(_NORMAL.log_survivor, z, a)

    def quantile(self, hazard: Array, a: Any = None) -> Array:
        return 2 * np.arcsinh(np.exp(a) * _NORMAL.quantile(hazard) / 2)

    def log_mgf(self, s: Any, a: Any = None) -> Array:
        # The family has no sigma, so s is always 1.
        return np.log1p(np.exp(2 * a) / 2)

    def cumulative_hazard(self, z: Array, a: Any = None) -> Array:
        return _NORMAL.cumulative_hazard(2 * np.exp(-a) * np.sinh(z / 2))

    def start(self, residuals: Array, weights: Array) -> tuple[Array, Array]:
        # The modified moment estimates.
        up, down = (np.log1p((weights * np.expm1(s * residuals)).sum(axis=-1)) for s in (1, -1))
        square = 2 * np.expm1((up + down) / 2)
        return (up - down) / 2, 0.5 * np.log(np.where(square > 1e-22, square, 1.0))
