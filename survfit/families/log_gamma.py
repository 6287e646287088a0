"""The log of a gamma variable with unit scale. The working shape is a = log(k)."""

from typing import Any

import numpy as np
from scipy import special

from survfit.families.incomplete_gamma import (
    log_gamma_quantile,
    log_gamma_tail,
    stirling_error,
    tail_terms,
)
from survfit.families.law import Law, Terms, log1mexp, log_mean_exp
from survfit.families.normal import LOG_ROOT_2PI
from survfit.utils.types import Array


class LogGamma(Law):
    shaped = True

    def log_density(self, z: Array, a: Any = None) -> Terms:
        # Written about the mode z = a, so that nothing cancels when k is large.
        k, u = np.exp(a), z - a
        error, first, second = stirling_error(1 / k)
        grown, ku = k * np.expm1(u), k * u
        return [
            ku - grown + (a / 2 - LOG_ROOT_2PI - error),
            -grown,
            ku + (0.5 - first / k),
            -grown - k,
            np.broadcast_to(k, u.shape),
            ku - (k + second / k),
        ]

    def _tail(self, z: Array, a: Any, upper: bool) -> Terms:
        step = 2e-4 / np.sqrt(1 + np.exp(a))
        return tail_terms(
            lambda shape: log_gamma_tail(np.exp(shape), z, upper),
            a,
            step,
            self.log_density(z, a),
            -1 if upper else 1,
        )

    def log_survivor(self, z: Array, a: Any = None) -> Terms:
        return self._tail(z, a, True)

    def log_cdf(self, z: Array, a: Any = None) -> Terms:
        return self._tail(z, a, False)

    def cumulative_hazard(self, z: Array, a: Any = None) -> Array:
        return -log_gamma_tail(np.exp(a), z, True)

    def quantile(self, hazard: Array, a: Any = None) -> Array:
        return log_gamma_quantile(np.exp(a), log1mexp(hazard), -hazard)

    def log_mgf(self, s: Any, a: Any = None) -> Array:
        return np.log(special.poch(np.exp(a), s))

    def start(self, residuals: Array, weights: Array) -> tuple[Array, Array]:
        # Minka's (2002) closed form is within 1.5% of the complete-sample estimate.
        log_mean = log_mean_exp(residuals, weights)
        gap = log_mean - (weights * residuals).sum(axis=-1)
        gap = np.where(gap > 1e-13, gap, 1.0)
        a = np.log((3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap))
        return log_mean - a, a
