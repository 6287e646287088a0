"""An objective: all that the optimiser and the interval methods see of a model and its data."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from survfit.censoring.plans.plan import Plan
from survfit.likelihood.model import Model
from survfit.optimize.newton import Sums
from survfit.utils.lazy import needs_rows
from survfit.utils.types import Array


def runs(widths: Iterable[int]) -> list[slice]:
    """Return the slices of successive runs of these widths."""
    return [slice(*each) for each in pairwise(accumulate(widths, initial=0))]


def joined(slices: Sequence[slice]) -> slice:
    """Return the slice that some successive ones make up."""
    return slice(slices[0].start, slices[-1].stop)


class DataSummary(NamedTuple):
    """What is known of the rows without having them at hand."""

    #: The units, counted by what is known of them.
    tally: dict[str, float]
    #: What the log-likelihood of y exceeds that of time by.
    log_jacobian: float
    #: The largest size of a y that is not logged.
    largest: float = 0.0

    @property
    def n_units(self) -> float:
        return sum(self.tally.values())

    @property
    def n_events(self) -> float:
        return sum(count for kind, count in self.tally.items() if kind != "right-censored")


class Objective(ABC):
    """A log-likelihood on the y scale, as a function of one vector theta.

    theta holds the free coefficients of each of the model's parameters in turn. Its leading axis
    runs over the samples of a batch, or over trial values for one sample. Callers silence numpy's
    floating-point warnings.
    """

    model: Model
    #: Each parameter's number of free coefficients; None if it is one free value for all rows.
    widths: Sequence[int | None]
    summary: DataSummary
    #: How the test was run.
    plan: Plan
    #: theta' penalty theta / 2 is subtracted from the log-likelihood.
    penalty: Array | None = None
    #: Whether the rows are at hand, so that this is a `Likelihood`.
    in_memory: ClassVar[bool] = False

    @abstractmethod
    def unpenalised(self, theta: Array) -> Sums:
        """Return the sums without the penalty."""

    @abstractmethod
    def typical(self, theta: Array) -> list[Array]:
        """Return the working parameters of the average row."""

    @abstractmethod
    def each(self, task: Callable[[Any], Any]) -> list[Any]:
        """Return a task's result for the `Likelihood` of each part in which the rows are held."""

    @cached_property
    def slices(self) -> list[slice]:
        """Where each parameter's coefficients lie in theta."""
        return runs(1 if width is None else width for width in self.widths)

    @property
    def size(self) -> int:
        """The length of theta."""
        return self.slices[-1].stop

    @cached_property
    def n_location(self) -> int:
        return self.slices[0].stop

    @cached_property
    def concave(self) -> bool:
        """Whether the model has a location and one sigma, free and the same for all rows."""
        return self.model.has_sigma and self.widths[1] is None

    def samples(self, index: Any) -> Self:
        """Return the objective of some samples of a batch."""
        return self

    def facts(self) -> dict[str, str]:
        """Return what a summary says of the way in which the rows hang together."""
        return {}

    def evaluate(self, theta: Array) -> Sums:
        """Return the value, gradient and Hessian at each row of theta."""
        total = self.unpenalised(theta)
        if self.penalty is None:
            return total
        pull = theta @ self.penalty
        value = total.value - 0.5 * (pull * theta).sum(axis=1)
        return Sums(value, total.gradient - pull, total.hessian - self.penalty)

    def in_units(self, theta: Array, step: Array) -> Array:
        """Return the steps' sizes, of shape (coordinates, samples), in the model's own units."""
        sizes, p = np.abs(step.T, order="C"), self.n_location
        if self.concave and len(sizes) == p + 1:
            sizes[:p] *= np.exp(-theta[:, p])
            return sizes
        for part, unit in zip(self.slices, self.model.units(self.typical(theta)), strict=True):
            sizes[part] /= unit
        return sizes

    def units(self, theta: Array) -> Array:
        """Return the change in each element of each theta that is one of the model's units."""
        return 1 / self.in_units(theta, np.ones(theta.shape)).T

    @property
    def tolerance(self) -> float:
        """The gain in log-likelihood that a final fit may leave; less for fractional weights."""
        return 1e-9 * min(1.0, self.summary.n_events)


class Detached(Objective):
    """What a fit keeps of an objective whose rows were never in memory."""

    def __init__(
        self, model: Model, widths: Sequence[int | None], summary: DataSummary, plan: Plan
    ) -> None:
        self.model, self.widths, self.summary, self.plan = model, widths, summary, plan

    def unpenalised(self, theta: Array) -> Sums:
        raise needs_rows()

    def typical(self, theta: Array) -> list[Array]:
        raise needs_rows()

    def each(self, task: Callable[[Any], Any]) -> list[Any]:
        raise needs_rows()
