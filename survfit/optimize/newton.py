"""Damped Newton ascent, for all the samples of a batch at once."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from survfit.optimize.linalg import ascent_step, dot
from survfit.utils.arrays import assign
from survfit.utils.types import Array

MOST_EVALUATIONS = 200


class Sums(NamedTuple):
    """Values, gradients and Hessians, each with a leading axis of samples."""

    value: Array
    gradient: Array
    hessian: Array


class Function(Protocol):
    """What is maximised: one function of theta, or one for each sample of a batch."""

    @property
    def n_location(self) -> int:
        """How many of the first coordinates may move far in one step."""

    @property
    def concave(self) -> bool:
        """Whether those are b, the next is log sigma, and (b / sigma, 1 / sigma) suits Newton."""

    def evaluate(self, theta: Array) -> Sums:
        """Return the sums at each row of theta."""

    def samples(self, index: Any) -> Self:
        """Keep some samples of the batch."""

    def in_units(self, theta: Array, step: Array) -> Array:
        """Return the steps' sizes, of shape (coordinates, samples), in their natural units."""


class Maximum(NamedTuple):
    """Where each sample's ascent ended. Only where `converged` is that a maximum."""

    theta: Array
    value: Array
    #: These two are from just before the last step, which was within the tolerance.
    gradient: Array
    hessian: Array
    converged: Array
    #: The last step. Without a maximum, it points the way in which the likelihood still rises.
    step: Array

    def take(self, index: Any) -> "Maximum":
        """Keep some of the samples."""
        return Maximum(*(each[index] for each in self))

    def part(self, own: slice) -> "Maximum":
        """Keep a run of the coordinates."""
        theta, value, gradient, hessian, converged, step = self
        sums = value, gradient[:, own], hessian[:, own, own]
        return Maximum(theta[:, own], *sums, converged, step[:, own])


@dataclass(frozen=True)
class Ascent:
    """How to step uphill on an objective.

    With one sigma for all rows, steps are Newton's in (b / sigma, 1 / sigma), where a
    location-scale likelihood is concave (Pratt, 1981). In (b, log sigma) that takes only a change
    to the Hessian's row for sigma, and a curved path for the step.
    """

    objective: Function

    @property
    def concave(self) -> bool:
        """Whether steps are taken in the concave coordinates."""
        return self.objective.concave

    def samples(self, index: Array) -> Self:
        """Keep some samples of the batch."""
        return replace(self, objective=self.objective.samples(index))

    def information(self, gradient: Array, hessian: Array) -> Array:
        """Return the matrix of Newton's equations."""
        matrix = -hessian
        if self.concave:
            s = self.objective.n_location
            matrix[:, s, : s + 1] -= gradient[:, : s + 1]
            matrix[:, :s, s] = matrix[:, s, :s]
        return matrix

    def step(self, theta: Array, sums: Sums) -> tuple[Array, Array]:
        """Return Newton's step, and whether the curvature is that of a maximum."""
        return ascent_step(self.information(sums.gradient, sums.hessian), sums.gradient)

    def step_size(self, theta: Array, step: Array) -> tuple[Array, Array | float]:
        """Return the step's size in natural units, and the share of it that is safe."""
        sizes, p = self.objective.in_units(theta, step), self.objective.n_location
        size = sizes.max(axis=0)
        if size.max() <= 0.75:
            return size, 1.0
        excess = np.maximum(size / 20, sizes[p:].max(axis=0, initial=0.0) / 2)
        if self.concave:  # 1 / sigma must stay positive
            excess = np.maximum(excess, step[:, p] / 0.75)
        return size, 1 / np.maximum(excess, 1.0)

    def move(self, theta: Array, step: Array) -> Array:
        """Return the point that a step leads to."""
        if not self.concave:
            return theta + step
        s = self.objective.n_location
        moved, ratio = theta + step, 1 - step[:, s]
        moved[:, :s] = theta[:, :s] + step[:, :s] / ratio[:, None]
        moved[:, s] = theta[:, s] - np.log(ratio)
        return moved


@dataclass(frozen=True)
class Within(Ascent):
    """Newton steps that keep to the span of the columns of `free`."""

    free: Array

    @property
    def concave(self) -> bool:
        return False

    def step(self, theta: Array, sums: Sums) -> tuple[Array, Array]:
        information = -self.free.T @ sums.hessian @ self.free
        step, definite = ascent_step(information, sums.gradient @ self.free)
        return step @ self.free.T, definite


def _usable(sums: Sums) -> Array:
    return np.isfinite(sums.value + np.einsum("bii->b", sums.hessian))


def _rows(parts: Iterable[Array], index: Array) -> list[Array]:
    return [part.take(index, axis=0) for part in parts]


def newton(
    ascent: Ascent, theta: Array, tolerance: float = 1e-9, most: int = MOST_EVALUATIONS
) -> Maximum:
    """Maximise from each row of theta. The caller silences floating-point warnings.

    A sample has converged when the gradient, measured against the curvature, is within
    `tolerance`, and the steps are shrinking fast. The second test tells a maximum from a plateau
    that rises for ever, where the gradient fades too but the steps keep their length.
    """
    sums = ascent.objective.evaluate(theta)
    if not theta.shape[1]:  # every parameter is fixed
        return Maximum(theta, *sums, np.isfinite(sums.value), theta)
    places: Array = np.arange(len(theta))
    # A sample that can't be evaluated at its start has no step to take.
    damping: Array = _usable(sums).astype(float)
    before: Array = np.zeros(len(theta))  # the size of the last step, if it was taken whole
    ended: list[tuple[Array, Maximum]] = []
    for remaining in range(most - 1, -1, -1):
        step, definite = ascent.step(theta, sums)
        size, share = ascent.step_size(theta, step)
        # The gain g' J^-1 g is twice the rise that the quadratic model expects of the step.
        gain, share = dot(step, sums.gradient), share * damping
        if not (remaining and gain.min() >= tolerance and share.min() > 1e-10):
            # Near a maximum Newton's steps shrink quadratically; on a plateau they keep their size.
            small = (size < 1e-6) | (size < np.minimum(0.05 * before, 1e-3))
            converged = (gain < tolerance) & definite & small & (damping > 0)
            plateau = (gain < 1e-3 * tolerance) & (size > 0.5 * before) & (before > 0)
            going = ~(converged | plateau) & (damping > 1e-10) & np.isfinite(size) & (remaining > 0)
            state = theta, step, gain, converged, *sums
            if not going.any():
                ended.append((places, _finish(ascent, *state)))
                break
            if not going.all():
                gone, keep = np.flatnonzero(~going), np.flatnonzero(going)
                ended.append((places[gone], _finish(ascent.samples(gone), *_rows(state, gone))))
                ascent, sums = ascent.samples(keep), Sums(*_rows(sums, keep))
                places, theta, step, size, share, gain, damping = _rows(
                    (places, theta, step, size, share, gain, damping), keep
                )
        trial = ascent.move(theta, step * share[:, None])
        found = ascent.objective.evaluate(trial)
        better, before = _usable(found) & (found.value >= sums.value), size * (share == 1)
        if better.all():
            damping = np.ones(len(theta))
        else:  # next to the maximum, the rise is lost in the rounding of the sum
            slack = 1e-6 + 1e-13 * np.abs(sums.value)
            level = _usable(found) & (gain < 1e-4) & (found.value >= sums.value - slack)
            worse = ~(better | level)
            assign((trial, *found), worse, (theta, *sums), worse)
            damping, before[worse] = np.where(worse, damping / 4, 1.0), 0.0
        theta, sums = trial, found
    if len(ended) == 1:
        return ended[0][1]
    order = np.argsort(np.concatenate([each for each, _ in ended]), kind="stable")
    columns = zip(*(maximum for _, maximum in ended), strict=True)
    return Maximum(*_rows(map(np.concatenate, columns), order))


def _finish(
    ascent: Ascent, theta: Array, step: Array, gain: Array, converged: Array, *sums: Array
) -> Maximum:
    """Take the last small step of each sample that converged."""
    value, gradient, hessian = sums
    last = ascent.move(theta, step)
    if not converged.all():
        last[~converged], gain = theta[~converged], np.where(converged, gain, 0.0)
    return Maximum(last, value + gain / 2, gradient, hessian, converged, step)


def maximise(
    objective: Function, start: Array, tolerance: float, most: int = MOST_EVALUATIONS
) -> Maximum:
    """Maximise one function, and return the derivatives at the maximum itself."""
    ascent = Ascent(objective)
    found = newton(ascent, start, tolerance, most)
    for _ in range(3 if start.size else 0):
        if not found.converged[0] or ascent.step_size(found.theta, found.step)[0][0] < 2e-7:
            break
        found = newton(ascent, found.theta, tolerance)
    return found
