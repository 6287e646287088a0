"""The exposure that steps of stress add up to.

Exposure is w(t), the integral from 0 to t of exp(-mu(s)) ds, where mu is the location of log life
under the stress at time s. Times are on the log scale. Callers silence floating-point warnings.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survfit.families.law import log1mexp
from survfit.utils.arrays import slices
from survfit.utils.types import Array

#: Numbers in one temporary array that has a column for every step.
CELLS = 2**18

ONLY_TIME = (
    "The columns of scale_formula or fraction_formula change within {}. In cumulative exposure a "
    "stress only speeds up time"
)


def at_steps(values: Array, step: Array) -> Array:
    """Pick from shape (samples, ..., steps), given steps of shape (rows,) or (samples, rows)."""
    if step.ndim == 1:
        return values.take(step, axis=-1)
    return np.take_along_axis(values, step.reshape(len(step), *[1] * (values.ndim - 2), -1), -1)


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps of some stress profiles, laid end to end. A profile's last step never ends."""

    #: The log of the time at which each step starts, so -inf for a profile's first.
    start: Array
    #: In each step, mu is ``beta @ x + offset``.
    x: Array
    offset: Array

    def __len__(self) -> int:
        return len(self.start)

    @cached_property
    def depth(self) -> Array:
        """How many steps of its profile come before each."""
        places = np.arange(len(self))
        return places - np.maximum.accumulate(places * np.isneginf(self.start))

    @cached_property
    def duration(self) -> Array:
        """The length of each step, with 0 for a last one."""
        end = np.append(self.start[1:], -np.inf)
        return np.where(np.isneginf(end), 0.0, self.elapsed(end, np.arange(len(self))))

    @cached_property
    def strides(self) -> list[int]:
        return [1 << bit for bit in range(int(self.depth.max()).bit_length())]

    def elapsed(self, y: Array, step: Array) -> Array:
        """Return the time from the start of some steps to exp(y)."""
        return np.exp(y) * -np.expm1(self.start[step] - y)

    def before(self, values: Array) -> Array:
        """Return, for each step, the sum of values over the earlier steps of its profile.

        The sums are built by doubling. One running total would lose a mild profile's digits.
        """
        total = np.zeros(values.shape)
        total[..., 1:] = np.where(self.depth[1:] > 0, values[..., :-1], 0.0)
        if self.depth[-1] == len(self) - 1:
            return np.cumsum(total, axis=-1)
        for gap in self.strides:
            total[..., gap:] += np.where(self.depth[gap:] > gap, total[..., :-gap], 0.0)
        return total

    def after(self, values: Array) -> Array:
        """Return the same over the later steps."""
        return self._backwards.before(values[..., ::-1])[..., ::-1]

    @cached_property
    def _backwards(self) -> "Steps":
        last = np.append(self.depth[1:] == 0, True)
        return Steps(np.where(last[::-1], -np.inf, 0.0), self.x, self.offset)

    def locate(self, y: Array, first: Array, last: Array, edges: Array | None = None) -> Array:
        """Return the last step from `first` to `last` that starts before y, by bisection.

        `edges`, of shape (samples, steps), are the starts on another scale than log time.
        """
        step = np.broadcast_to(first, np.broadcast_shapes(y.shape, first.shape))
        for stride in reversed(self.strides):
            trial = np.minimum(step + stride, last)
            edge = self.start[trial] if edges is None else at_steps(edges, trial)
            step = np.where(edge < y, trial, step)
        return step

    def _clock(self, beta: Array) -> tuple[Array, Array]:
        """Return mu in each step, and the log exposure at its start."""
        mu = beta @ self.x + self.offset
        return mu, np.log(self.before(np.exp(-mu) * self.duration))

    def _in_blocks(self, task: Callable[..., Array], beta: Array, values: Array) -> Array:
        """Run a task on so few rows of beta at a time that memory stays bounded."""
        size = max(1, CELLS // len(self))
        if len(beta) <= size:
            return task(beta, values)
        values = np.broadcast_to(values, (len(beta), values.shape[-1]))
        return np.concatenate([task(beta[part], values[part]) for part in slices(len(beta), size)])

    def exposure(
        self, beta: Array, y: Array, first: Array, last: Array, rate: bool = False
    ) -> Array:
        """Return log w at y, or else the log of its `rate` of growth, for each row of beta."""

        def task(beta: Array, y: Array) -> Array:
            step, (mu, spent) = self.locate(y, first, last), self._clock(beta)
            if rate:
                return -at_steps(mu, step)
            since = np.where(np.isinf(y), y, y + log1mexp(y - self.start[step]))
            return np.logaddexp(at_steps(spent, step), since - at_steps(mu, step))

        return self._in_blocks(task, beta, y)

    def time(self, beta: Array, exposure: Array, first: Array, last: Array) -> Array:
        """Return the y at which log w reaches `exposure`."""

        def task(beta: Array, goal: Array) -> Array:
            mu, spent = self._clock(beta)
            step = self.locate(goal, first, last, spent)
            rest = np.where(np.isinf(goal), goal, goal + log1mexp(goal - at_steps(spent, step)))
            return np.logaddexp(self.start[step], rest + at_steps(mu, step))

        return self._in_blocks(task, beta, exposure)


def step_keys(i: int) -> tuple[str, str]:
    """Return the keys in a likelihood's `extras` of the steps' x and offset, for parameter i."""
    return f"step_x{i or ''}", f"step_offset{i or ''}"
