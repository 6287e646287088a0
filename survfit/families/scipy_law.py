"""The generalized gamma as a scipy distribution.

scipy's own `gengamma` needs a scale of exp(mu - sigma log(k) / q), which overflows as q nears 0.
"""

import numpy as np
from scipy import stats

from survfit.families.generalized_log_gamma import GeneralizedLogGamma
from survfit.utils.types import Array

_LAW = GeneralizedLogGamma()
_quiet = np.errstate(all="ignore")


class _GeneralizedGamma(stats.rv_continuous):
    def _argcheck(self, sigma: Array, q: Array) -> Array:
        return (sigma > 0) & np.isfinite(q)

    @_quiet
    def _logpdf(self, x: Array, sigma: Array, q: Array) -> Array:
        value = _LAW.log_density(np.log(x) / sigma, q)[0] - np.log(sigma * x)
        return np.where(np.isnan(value), -np.inf, value)

    def _pdf(self, x: Array, sigma: Array, q: Array) -> Array:
        return np.exp(self._logpdf(x, sigma, q))

    @_quiet
    def _logsf(self, x: Array, sigma: Array, q: Array) -> Array:
        return -_LAW.cumulative_hazard(np.log(x) / sigma, q)

    def _logcdf(self, x: Array, sigma: Array, q: Array) -> Array:
        return self._logsf(1 / x, sigma, -q)

    def _sf(self, x: Array, sigma: Array, q: Array) -> Array:
        return np.exp(self._logsf(x, sigma, q))

    def _cdf(self, x: Array, sigma: Array, q: Array) -> Array:
        return np.exp(self._logcdf(x, sigma, q))

    @_quiet
    def _isf(self, p: Array, sigma: Array, q: Array) -> Array:
        return np.exp(sigma * _LAW.quantile(-np.log(p), q))

    def _ppf(self, p: Array, sigma: Array, q: Array) -> Array:
        return 1 / self._isf(p, sigma, -q)

    @_quiet
    def _munp(self, n: int, sigma: Array, q: Array) -> Array:
        return np.exp(_LAW.log_mgf(n * sigma, q))


generalized_gamma = _GeneralizedGamma(a=0.0, name="generalized_gamma")
