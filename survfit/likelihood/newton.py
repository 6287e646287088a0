"""Damped Newton ascent, for all the samples of a batch at once."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from survfit.likelihood.linalg import ascent_step
from survfit.likelihood.sums import Likelihood, Sums
from survfit.utils.types import Array

MOST_EVALUATIONS = 200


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


@dataclass(frozen=True)
class Ascent:
    """How to step uphill on a likelihood.

    With one sigma for all rows, steps are Newton's in (b / sigma, 1 / sigma), where a
    location-scale likelihood is concave. In (b, log sigma) that takes only a change to the
    Hessian's row for sigma, and a curved path for the step.
    """

    likelihood: Likelihood

    @property
    def concave(self) -> bool:
        """Whether steps are taken in the concave coordinates."""
        return self.likelihood.family.has_sigma and self.likelihood.z is None

    def samples(self, index: Array) -> Self:
        """Keep some samples of the batch."""
        return replace(self, likelihood=self.likelihood.samples(index))

    def information(self, gradient: Array, hessian: Array) -> Array:
        """Return the matrix of Newton's equations."""
        matrix = -hessian
        if self.concave:
            s = len(self.likelihood.x)
            matrix[:, s, : s + 1] -= gradient[:, : s + 1]
            matrix[:, :s, s] = matrix[:, s, :s]
        return matrix

    def step(self, theta: Array, sums: Sums) -> tuple[Array, Array]:
        """Return Newton's step, and whether the curvature is that of a maximum."""
        return ascent_step(self.information(sums.gradient, sums.hessian), sums.gradient)

    def measure(self, theta: Array, step: Array) -> tuple[Array, Array]:
        """Return the step's size in units of the spread, and the share of it that is safe."""
        likelihood, p = self.likelihood, len(self.likelihood.x)
        sizes = np.ascontiguousarray(np.abs(step).T)
        location = sizes[:p].max(axis=0, initial=0.0)
        if likelihood.family.has_sigma:
            location *= np.exp(-theta[:, likelihood.slices[1]] @ likelihood.middle)
        shape = sizes[p:].max(axis=0, initial=0.0)
        excess = np.maximum(location / 20, shape / 2)
        if self.concave:  # 1 / sigma must stay positive
            excess = np.maximum(excess, step[:, p] / 0.75)
        return np.maximum(location, shape), 1 / np.maximum(excess, 1.0)

    def move(self, theta: Array, step: Array) -> Array:
        """Return the point that a step leads to."""
        if not self.concave:
            return theta + step
        s = len(self.likelihood.x)
        moved, ratio = theta + step, 1 - step[:, s]
        moved[:, :s] = theta[:, :s] + step[:, :s] / ratio[:, None]
        moved[:, s] = theta[:, s] - np.log(ratio)
        return moved


def _usable(sums: Sums) -> Array:
    count, size = sums.gradient.shape
    return np.isfinite(sums.value + sums.hessian.reshape(count, -1) @ np.ones(size * size))


def maximize(
    ascent: Ascent, theta: Array, tolerance: float = 1e-9, most: int = MOST_EVALUATIONS
) -> Maximum:
    """Climb from each row of theta. The caller silences floating-point warnings.

    A sample has converged when the gradient, measured against the curvature, is within
    `tolerance`, and the steps are shrinking fast. The second test tells a maximum from a plateau
    that rises for ever, where the gradient fades too but the steps keep their length.
    """
    count = len(theta)
    sums = ascent.likelihood.evaluate(theta)
    result = Maximum._make([*map(np.copy, (theta, *sums)), np.zeros(count, bool), 0 * theta])
    active: Array = np.arange(count)
    damping: Array = np.ones(count)
    before: Array = np.zeros(count)  # the size of the last step, if it was taken whole
    usable = _usable(sums)
    for remaining in range(most - 1, -1, -1):
        step, definite = ascent.step(theta, sums)
        size, share = ascent.measure(theta, step)
        gain = np.einsum("bi,bi->b", step, sums.gradient)
        converged = (gain < tolerance) & definite & ((size < 1e-6) | (size < 0.05 * before))
        plateau = (gain < 1e-3 * tolerance) & (size > 0.5 * before) & (before > 0)
        done = converged | plateau | ~(usable & (damping > 1e-10) & np.isfinite(size))
        if not remaining:
            done[:] = True
        if done.any():
            if len(active) == count and done.all():
                return _finish(ascent, theta, sums, step, gain, converged & usable)
            ended = np.flatnonzero(done)
            last = _finish(
                ascent.samples(ended),
                theta[ended],
                Sums(*(part[ended] for part in sums)),
                step[ended],
                gain[ended],
                (converged & usable)[ended],
            )
            for whole, part in zip(result, last, strict=True):
                whole[active[ended]] = part
            if len(ended) == len(active):
                break
            keep = np.flatnonzero(~done)
            ascent, sums = ascent.samples(keep), Sums(*(part[keep] for part in sums))
            state = active, theta, step, size, share, gain, damping, before, usable
            active, theta, step, size, share, gain, damping, before, usable = (
                part[keep] for part in state
            )
        trial = ascent.move(theta, step * (share * damping)[:, None])
        found = ascent.likelihood.evaluate(trial)
        # Next to the maximum, the rise is lost in the rounding of the sum.
        slack = np.where(gain < 1e-4, 1e-6 + 1e-13 * np.abs(sums.value), 0.0)
        better = _usable(found) & (found.value >= sums.value - slack)
        if not better.all():
            worse = ~better
            for new, old in zip((trial, *found), (theta, *sums), strict=True):
                new[worse] = old[worse]
        theta, sums = trial, found
        before = np.where(better & (share * damping == 1), size, 0.0)
        damping = np.where(better, 1.0, damping / 4)
    return result


def _finish(
    ascent: Ascent, theta: Array, sums: Sums, step: Array, gain: Array, converged: Array
) -> Maximum:
    last = ascent.move(theta, step)
    if not converged.all():
        last[~converged] = theta[~converged]
    value = sums.value + np.where(converged, gain / 2, 0.0)
    return Maximum(last, value, sums.gradient, sums.hessian, converged, step)
