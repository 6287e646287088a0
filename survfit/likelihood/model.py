"""The model interface: a model says what its likelihood is, and how to maximise it.

The objectives are built on this module, so here their types are `Any`. A model annotates them.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from survfit.censoring.sample import Sample
from survfit.families.family import NaturalParameter
from survfit.families.law import Terms, add_where, log_difference, log_sum, pick, zero_terms
from survfit.formula.model_data import Rows
from survfit.likelihood.distribution import Distribution, Eta
from survfit.optimize.newton import Maximum
from survfit.utils.arrays import assign
from survfit.utils.types import Array

T = TypeVar("T")
#: Among the names of further formulas, that of a `scale_formula`.
SPREAD = "the spread"
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True)
class Parameter:
    """One of a row's working parameters. It may have a design of its own, or a fixed value."""

    name: str
    #: The key in `LINKS` of the function that takes it to its working form.
    link: str = "identity"
    #: Whether the main formula drives it.
    driven: bool = False
    #: What its names in `params_` start with, such as that of a failure mode.
    prefix: str = ""

    @property
    def label(self) -> str:
        """What the names of its coefficients start with."""
        link = "" if self.link == "identity" else f"{self.link}_"
        return self.prefix + ("" if self.driven else f"{link}{self.name}:")


class Model(Distribution):
    """A distribution of life with the derivatives of its log probabilities, and a way to start.

    The `log_*` methods return `Terms` in the working parameters of a row. The likelihood of any
    counted rows follows from them.
    """

    name: str
    parameters: Sequence[Parameter]
    textbook: Sequence[NaturalParameter] = ()
    #: The heading of a summary, given its label and "fit" or "regression".
    title = "{} {}"
    #: Whether it can be fitted to rows that stay in partitions.
    out_of_core: bool = False
    #: Whether only an interior peak is an estimate, so that a sample without one is never tested.
    needs_peak: bool = False
    #: Whether data in which every unit is censored on the same side are refused at once.
    needs_failures: bool = True
    #: The models that this one is built from.
    parts: Sequence["Model"] = ()
    #: The rough cost of one row's terms as a multiple of the Weibull's, and that of a fit from the
    #: model's own starts as a multiple of one from a start that is near.
    effort: float = 1.0
    search_effort: float = 1.0

    @property
    def law(self) -> "Model":
        """The distribution that predictions are of."""
        return self

    def read(self, rows: Rows) -> tuple[Sample, Array | None]:
        """Return some rows' sample on the y scale, and the number of each row's life test."""
        return rows.sample_for(self.label, self.positive, self.log_time)

    @abstractmethod
    def log_density(self, y: Array, *eta: Any) -> Terms:
        """Return the terms of one failure at y."""

    @abstractmethod
    def log_survivor(self, y: Array, *eta: Any) -> Terms:
        """Return the terms of one unit that outlives y."""

    @abstractmethod
    def log_cdf(self, y: Array, *eta: Any) -> Terms:
        """Return the terms of one unit that fails by y."""

    @abstractmethod
    def start(self, likelihood: Any) -> Array:
        """Return a theta to start from for each sample."""

    @abstractmethod
    def equation(self, time: str, predictors: Mapping[int, str]) -> str:
        """Write the model out, given the linear predictors of the parameters that have one."""

    def log_within(self, width: Array, upper: Array, *eta: Any) -> Terms:
        """Return the terms of one unit that fails in (upper - width, upper]; `width` may be inf."""
        total = zero_terms(len(eta), np.broadcast(width, upper, *eta).shape)
        add_where(total, width == np.inf, self.log_cdf, upper, *eta)
        add_where(total, width != np.inf, partial(_log_closed, self), width, upper, *eta)
        return total

    def outcome_terms(self, sample: Sample, eta: Eta) -> Terms:
        """Return the terms of what was seen of each row's units."""
        y = sample.time
        terms = zero_terms(len(eta), np.broadcast(y, sample.failed, *eta).shape)
        add_where(terms, sample.failed, self.log_density, y, *eta)
        if sample.survived is not None:
            add_where(terms, sample.survived, self.log_survivor, y, *eta)
        if sample.between is not None:
            add_where(terms, sample.between, self.log_within, sample.widths, y, *eta)
        return terms

    def terms(self, sample: Sample, eta: Eta) -> Terms:
        """Return each row's log-likelihood on the y scale, given that its units could be seen."""
        terms = self.outcome_terms(sample, eta)
        if not sample.truncated:
            return terms
        terms = [np.array(term) for term in terms]  # some terms may be one and the same array
        # Each unit's likelihood is divided by the chance of being seen: F(age) - F(entry) under
        # right truncation, and else S(entry).
        units, entry, age = sample.units, sample.entry, sample.truncation
        if age is not None:
            width = np.inf + 0 * units if entry is None else age - entry
            add_where(terms, -units * np.isfinite(age), self.log_within, width, age, *eta)
            units = units * np.isinf(age)
        if entry is not None:
            add_where(terms, -units * np.isfinite(entry), self.log_survivor, entry, *eta)
        return terms

    def designs(self, formulas: Sequence[T], names: Sequence[str]) -> list[T | None]:
        """Give each parameter its design, from the main formula's and those for some names.

        A name includes its prefix. `SPREAD` stands for the first positive parameter of every part.
        """
        main, given = formulas[0], dict(zip(names, formulas[1:], strict=True))
        if SPREAD in given:
            positive = [p for p in reversed(self.parameters) if p.link == "log" and not p.driven]
            first = {p.prefix: p.prefix + p.name for p in positive}
            given |= dict.fromkeys(first.values(), given[SPREAD])
        return [given.get(p.prefix + p.name, main if p.driven else None) for p in self.parameters]

    def objective(self, likelihood: Any) -> Any:
        """Return what is maximised, given the likelihood of the rows as independent units."""
        return likelihood

    def maximise(self, likelihood: Any) -> tuple[Any, Maximum]:
        """Find the maximum for one sample. The likelihood comes back with what was learnt of it."""
        return likelihood, likelihood.find_maximum()

    def refit(self, batch: Any, start: Array | None) -> Maximum | None:
        """Fit a batch of simulated samples, if one run of Newton's method on each won't do."""
        return None

    def restart(self, objective: Any, theta: Array) -> Array:
        """Move starts off any point that is stationary whatever the data, such as a boundary."""
        return theta

    def degenerate(self, objective: Any, theta: Array) -> Array:
        """Mark the thetas at which the likelihood is only running off to infinity."""
        return np.zeros(len(theta), dtype=bool)

    def log_concave(self, likelihood: Any) -> bool:
        """Whether the log-likelihood is concave, so that a local maximum is the global one."""
        return False

    def other_peaks(self, likelihood: Any, value: float) -> Sequence[Array]:
        """Return the thetas of the local maxima that are not far below the maximum's `value`."""
        return ()

    def spurious(self, likelihood: Any, theta: Array) -> Array:
        """Mark the local maxima that are no rivals of the estimate, however high they are."""
        return self.degenerate(likelihood, theta)

    def check_maximum(self, objective: Any, coordinates: Any, found: Maximum, levels: Any) -> None:
        """Refuse a result of `maximise` for a cause that the model can name.

        Whatever this lets pass is still refused if it has not converged.
        """

    def events_behind(self, i: int, sample: Sample) -> Array:
        """Return each row's failures that may tell of working parameter i."""
        return sample.events

    def check_peak(
        self, objective: Any, found: Maximum, start: Callable[[], Array], first: int = 0
    ) -> None:
        """Refuse a local maximum that is lower than the likelihood far away.

        The objective may be a wrapper's, in which this model's parameters begin at `first`.
        """

    def ceilings(self, likelihood: Any) -> Mapping[int, float]:
        """Return, by their places, the values that the data keep some working parameters under."""
        return {}

    def flat(self, widths: Sequence[int | None]) -> bool:
        """Whether the likelihood levels off in a parameter that `Objective.widths` leave free."""
        return False

    def contains(self, other: "Model") -> list[int | None] | None:
        """Return the places here of another model's parameters, if it is a special case of this.

        A place is None for a parameter that maps to several, and so must be the same in all rows.
        """
        return list(range(len(self.parameters))) if other.same_as(self) else None

    def same_as(self, other: "Model") -> bool:
        return type(other) is type(self) and other.name == self.name

    def learnt(self) -> dict[str, Any]:
        """Return what the model took from the data, as plain values for a pickle."""
        return {}


def _log_closed(model: Model, width: Array, upper: Array, *eta: Any) -> Terms:
    """Subtract the tails at the two ends, or integrate the density where those are too near.

    Nearness is judged against the smaller tail, so it is relative however small that is.
    """
    width, upper, _ = np.broadcast_arrays(width, upper, sum(eta))
    outer, inner = _ends(model.log_survivor(np.array([upper - width, upper]), *eta))
    terms = log_difference(outer, inner)
    gap, early = (outer[0] - inner[0]) / np.minimum(-inner[0], 1.0), inner[0] > -1e-3
    if early.any():  # the survivor function is too near 1 to tell the ends apart
        ends = np.array([upper[early], (upper - width)[early]])
        outer, inner = _ends(model.log_cdf(ends, *(pick(each, early) for each in eta)))
        gap[early] = outer[0] - inner[0]
        assign(terms, early, log_difference(outer, inner))
    narrow = gap < 0.01
    if narrow.any():
        half, some = width[narrow] / 2, [pick(each, narrow) for each in eta]
        nodes = model.log_density(upper[narrow] + half * (_NODES[:, None] - 1), *some)
        level = np.abs(nodes[0] - nodes[0][1]).max(axis=0) < 0.05  # not so between two peaks
        nodes[0] = nodes[0] + np.log(half * _WEIGHTS[:, None])
        for term, value in zip(terms, log_sum(nodes), strict=True):
            term[narrow] = np.where(level, value, term[narrow])
    return terms


def _ends(terms: Terms) -> tuple[Terms, Terms]:
    return [term[0] for term in terms], [term[1] for term in terms]
