"""The scalar functions of the parameters that an interval can be for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np

from survfit.utils.types import Array

_STEP = 2e-4


@cache
def _stencil(k: int, second: bool) -> tuple[Array, Array, Array]:
    """Return points about 0, and the weights that give first and second differences on them."""
    eye = np.eye(k)
    pairs = [(i, j) for i in range(k) for j in range(i)] if second else []
    points = np.array(
        [np.zeros(k), *eye, *-eye, *(s * (eye[i] + eye[j]) for i, j in pairs for s in (1, -1))]
    )
    first, curvature = np.zeros((k, len(points))), np.zeros((k, k, len(points)))
    for i in range(k):
        first[i, [1 + i, 1 + k + i]] = 0.5, -0.5
        curvature[i, i, [0, 1 + i, 1 + k + i]] = -2, 1, 1
    for n, (i, j) in enumerate(pairs):
        curvature[i, j, [0, 1 + 2 * k + 2 * n, 2 + 2 * k + 2 * n]] = -1, 0.5, 0.5
        curvature[i, j] -= (curvature[i, i] + curvature[j, j]) / 2
        curvature[j, i] = curvature[i, j]
    return points, first, curvature


@dataclass(frozen=True)
class Target:
    """Many scalars psi, each a function of up to three linear predictors ``loading @ theta``.

    psi is on a link scale, where it can take any real value; `report` takes it to the user's.
    The first predictor is a location or a coefficient, and psi is monotone in it.
    """

    #: Shape (targets, predictors, len(theta)).
    loading: Array
    #: ``report(psi, *args)`` is monotone in psi, and takes infinite values too.
    report: Callable[..., Array]
    #: ``function(predictors, *args)`` is psi. None means that psi is the first predictor.
    function: Callable[..., Array] | None = None
    #: Arrays with one value a target.
    args: tuple[Array, ...] = ()
    #: Whether psi is the first predictor plus `function` of the others.
    additive: bool = False
    #: Whether the second predictor is the log of the first one's natural unit.
    scaled: bool = False
    #: Where a test is wanted, psi under its null hypothesis; NaN for a target that has none.
    null: Array | None = None
    #: Marks the targets whose psi is the log of a spread.
    logged: Array | None = None

    def __len__(self) -> int:
        return len(self.loading)

    def take(self, index: Any) -> Self:
        """Return some of the targets."""
        null, logged = (None if each is None else each[index] for each in (self.null, self.logged))
        args = tuple(each[index] for each in self.args)
        return replace(self, loading=self.loading[index], args=args, null=null, logged=logged)

    def reported(self, psi: Array) -> Array:
        """Return psi on the user's scale."""
        return self.report(psi, *self.args)

    def edges(self) -> tuple[Array, Array]:
        """Return what is reported for psi = -inf and for psi = inf."""
        return self.reported(np.full(len(self), -np.inf)), self.reported(np.full(len(self), np.inf))

    def to_relative(self, change: Array) -> Array:
        """Return changes in psi, with those of a log spread as relative changes of the spread."""
        return change if self.logged is None else np.where(self.logged, np.expm1(change), change)

    def from_relative(self, change: Array) -> Array:
        """Undo `to_relative`. A spread that would fall to 0 or below has a log of -inf."""
        if self.logged is None:
            return change
        return np.where(self.logged, np.where(change <= -1, -np.inf, np.log1p(change)), change)

    def predictors(self, theta: Array) -> Array:
        """Return shape (predictors, ..., targets), for theta of shape (..., targets or 1, size)."""
        return np.einsum("tkp,...tp->k...t", self.loading, np.atleast_2d(theta))

    def at(self, predictors: Array) -> Array:
        """Return psi from its predictors."""
        if self.function is None:
            return predictors[0]
        if self.additive:
            return predictors[0] + self.function(predictors[1:], *self.args)
        return self.function(predictors, *self.args)

    def value(self, theta: Array) -> Array:
        """Return psi, for theta as in `predictors`."""
        return self.at(self.predictors(theta))

    def local(self, predictors: Array, second: bool = False) -> tuple[Array, Array, Array | None]:
        """Return psi and its derivatives in the predictors, which lead the axes.

        The functions are few, smooth and cheap, so central differences serve them all.
        """
        k, skip = len(predictors), int(self.additive)
        gradient = np.zeros(predictors.shape)
        gradient[0] = 1
        if self.function is None or k == skip:
            return self.at(predictors), gradient, None
        steps = np.full(predictors.shape, _STEP)
        if self.scaled:
            steps[0] *= np.exp(predictors[1])
        steps = steps[skip:]
        points, first, curvature = _stencil(k - skip, second)
        offsets = points.T.reshape(k - skip, -1, *[1] * (predictors.ndim - 1))
        around = predictors[skip:, None] + offsets * steps[:, None]
        values = np.broadcast_to(self.function(around, *self.args), around.shape[1:])
        centre, shape = values[0], steps.shape
        changes = (values - centre).reshape(len(points), -1)
        gradient[skip:] = (first @ changes).reshape(shape) / steps
        hessian = None
        if second:
            hessian = np.zeros((k, *predictors.shape))
            hessian[skip:, skip:] = (curvature @ changes).reshape(-1, *shape) / (
                steps * steps[:, None]
            )
        return centre + predictors[0] if skip else centre, gradient, hessian

    def derivatives(self, theta: Array, second: bool = False) -> tuple[Array, Array, Array | None]:
        """Return psi, its gradient in theta and, if asked for and not 0, its Hessian."""
        psi, gradient, hessian = self.local(self.predictors(theta), second)
        if hessian is not None:
            hessian = self.loading.transpose(0, 2, 1) @ hessian.transpose(2, 0, 1) @ self.loading
        return psi, np.einsum("kt,tkp->tp", gradient, self.loading), hessian
