"""Estimands that take a quadrature for each value, and so are tabulated when there are many.

At one theta, the rows of most models lie on a line among the working parameters, however many the
covariates. Along it a Chebyshev series gives the values to the quadrature's own accuracy.

References
----------
Trefethen (2013), Approximation Theory and Approximation Practice, chapters 4 and 8.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev

from survfit.inference.estimand import Derivatives, Estimand
from survfit.utils.arrays import slices
from survfit.utils.types import Array

# The rows that are integrated at a time, and the fewest that are tabulated.
_BLOCK, _FEWEST = 1000, 200
_NODES, _TOLERANCE = (24, 96), 1e-9
# Differences magnify the rounding error, so derivatives are held to these shares of the accuracy.
_FIRST, _SECOND = 1e-2, 1e-5


@dataclass(frozen=True)
class Integral(Estimand):
    """Its memory is bounded at a theta that all the rows share, however many they are."""

    def _tabulated(self, task: Callable[[Estimand, Array], Array], predictors: Array) -> Array:
        """Return ``task(estimands, their predictors)``, whose last axis is the rows."""
        low = predictors[:, [predictors[np.ptp(predictors, axis=1).argmax()].argmin()]]
        apart = predictors - low
        line = apart[:, [np.abs(apart).sum(axis=0).argmax()]]
        place = line[:, 0] @ apart / max((line**2).sum(), 1e-300)
        straight = np.abs(apart - line * place).max() < 1e-12 * (1 + np.abs(predictors).max())
        if straight and all((each == each[0]).all() for each in self.args):
            for count in _NODES:
                nodes = chebyshev.chebpts2(count)
                values = task(self.take(np.zeros(count, np.intp)), low + line * (1 + nodes) / 2)
                if not np.isfinite(values).all():
                    break
                series = chebyshev.chebfit(nodes, values.T, count - 1)
                if np.abs(series[-4:]).max() < _TOLERANCE:
                    return np.asarray(series.T @ chebyshev.chebvander(2 * place - 1, count - 1).T)
        blocks = slices(len(self), _BLOCK)
        return np.hstack([task(self.take(each), predictors[:, each]) for each in blocks])

    def value(self, theta: Array) -> Array:
        if theta.ndim > 1 or len(self) < _FEWEST:
            return super().value(theta)
        return self._tabulated(lambda some, at: some.at(at)[None], self.predictors(theta))[0]

    def derivatives(self, theta: Array, second: bool = False) -> Derivatives:
        if theta.ndim > 1 or len(self) < _FEWEST or self.distribution is None:
            return super().derivatives(theta, second)
        predictors = self.predictors(theta)
        units = np.array([np.mean(each) for each in self.distribution.units(predictors)])
        k, weights = len(units), [1.0, *_FIRST * units]
        weights += [*_SECOND * np.outer(units, units).ravel()] if second else []
        scale = np.array(weights)[:, None]
        values = self._tabulated(partial(_stacked, scale, second), predictors) / scale
        hessian = values[1 + k :].reshape(k, k, -1) if second else None
        return self.in_theta(values[0], values[1 : 1 + k], hessian)


def _stacked(scale: Array, second: bool, some: Estimand, predictors: Array) -> Array:
    parts = [each for each in some.local(predictors, second) if each is not None]
    return scale * np.vstack([each.reshape(-1, len(some)) for each in parts])
