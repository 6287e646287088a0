"""The far upper tail of a law, from its log density alone.

A survivor function that is computed as 1 - cdf has no digits left there, and others underflow.
The log density stays exact, and falls nearly in a straight line, so that the tail is a
Gauss-Laguerre integral along that line.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from survfit.utils.types import Array

_COARSE, _FINE = (np.polynomial.laguerre.laggauss(count) for count in (10, 20))
_NODES = np.r_[_COARSE[0], _FINE[0]][:, None]
#: Past this cumulative hazard, the slope of the log density is the hazard to six digits.
STEEP = 1e6


def log_hazard_and_density(
    log_density: Callable[[Array], Array], y: Array, step: float
) -> tuple[Array, Array]:
    """Return both at each y. The hazard is NaN where two rules of integration disagree."""
    before, here, after = log_density(y + step * np.array([[-1.0], [0.0], [1.0]]))
    slope = (before - after) / (2 * step)
    # S(y) / f(y) is the integral of f(y + u / slope) / f(y) du / slope.
    terms = log_density(y + _NODES / slope) - here + _NODES
    coarse, fine = (
        special.logsumexp(part, axis=0, b=weights[:, None])
        for part, (_, weights) in zip(np.split(terms, [10]), (_COARSE, _FINE), strict=True)
    )
    excess = np.where(np.abs(coarse - fine) < 1e-8, fine, np.nan)
    return np.log(slope) - np.where(here < -STEEP, 0.0, excess), here
