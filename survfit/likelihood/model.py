"""The model interface: a model says what its likelihood is, and gets all of the inference."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from survfit.censoring.sample import Sample
from survfit.families.family import NaturalParameter
from survfit.families.law import Terms, add_where, log_difference, log_sum, pick, zero_terms
from survfit.likelihood.distribution import Distribution, Eta
from survfit.likelihood.existence import Levels, check_counts, check_levels, runaway
from survfit.optimize.newton import Maximum
from survfit.utils.types import Array

if TYPE_CHECKING:
    from survfit.likelihood.coordinates import Coordinates
    from survfit.likelihood.fit import Fit
    from survfit.likelihood.loglik import Likelihood
    from survfit.likelihood.objective import Objective

T = TypeVar("T")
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
    #: The default interval method for a complete sample, and the way forecasts draw parameters.
    complete_method: str = "adjusted"
    draw_method: str = "likelihood"
    #: Whether it can be fitted to rows that stay in partitions.
    out_of_core: bool = False
    #: Whether only an interior peak is an estimate, so that a sample without one is never tested.
    needs_peak: bool = False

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
    def start(self, likelihood: "Likelihood") -> Array:
        """Return a theta to start from for each sample."""

    @abstractmethod
    def equation(self, time: str, predictors: Mapping[int, str]) -> str:
        """Write the model out, given the linear predictors of the parameters that have one."""

    def log_within(self, width: Array, upper: Array, *eta: Any) -> Terms:
        """Return the terms of one unit that fails in (upper - width, upper]; `width` may be inf."""
        total, open_below = (
            zero_terms(len(eta), np.broadcast(width, upper, *eta).shape),
            width == np.inf,
        )
        add_where(total, open_below, self.log_cdf, upper, *eta)
        add_where(total, ~open_below, self._log_closed, width, upper, *eta)
        return total

    def _log_closed(self, width: Array, upper: Array, *eta: Any) -> Terms:
        """Subtract the tails at the two ends, or integrate the density where those are too near.

        Nearness is judged against the smaller tail, so it is relative however small that is.
        """
        width, upper, _ = np.broadcast_arrays(width, upper, sum(eta))
        outer, inner = _ends(self.log_survivor(np.array([upper - width, upper]), *eta))
        terms = log_difference(outer, inner)
        gap, early = (outer[0] - inner[0]) / np.minimum(-inner[0], 1.0), inner[0] > -1e-3
        if early.any():  # the survivor function is too near 1 to tell the ends apart
            ends = np.array([upper[early], (upper - width)[early]])
            outer, inner = _ends(self.log_cdf(ends, *(pick(each, early) for each in eta)))
            gap[early] = outer[0] - inner[0]
            for term, value in zip(terms, log_difference(outer, inner), strict=True):
                term[early] = value
        narrow = gap < 0.01
        if narrow.any():
            half, some = width[narrow] / 2, [pick(each, narrow) for each in eta]
            nodes = self.log_density(upper[narrow] + half * (_NODES[:, None] - 1), *some)
            level = np.abs(nodes[0] - nodes[0][1]).max(axis=0) < 0.05  # not so between two peaks
            nodes[0] = nodes[0] + np.log(half * _WEIGHTS[:, None])
            for term, value in zip(terms, log_sum(nodes), strict=True):
                term[narrow] = np.where(level, value, term[narrow])
        return terms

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
        units, entry, age = sample.units, sample.entry, sample.truncation
        if age is not None:
            width = np.inf + 0 * units if entry is None else age - entry
            add_where(terms, -units * np.isfinite(age), self.log_within, width, age, *eta)
            units = units * np.isinf(age)
        if entry is not None:
            add_where(terms, -units * np.isfinite(entry), self.log_survivor, entry, *eta)
        return terms

    def designs(self, formulas: Sequence[T], names: Sequence[str]) -> list[T | None]:
        """Give each parameter its design, from the main formula's and those for some names."""
        main, by_name = formulas[0], dict(zip(names, formulas[1:], strict=True))
        return [main if each.driven else by_name.get(each.name) for each in self.parameters]

    def log_spread(self, eta: Eta) -> Any:
        """Return the log of a rough standard deviation of y, in units of the first parameter."""
        return np.log(self.units(eta)[0])

    @property
    def group_coordinates(self) -> bool:
        """Whether the working parameters are a location of y and the log of its scale."""
        return self.pivotal

    def known_shape(self, likelihood: "Likelihood") -> float:
        """Return k if T^k is exponential for a k that is not estimated, and else 0."""
        return 0.0

    def check_sample(self, sample: Sample) -> None:
        """Refuse data that plainly have no maximum, before any fitting."""
        if sample.between is not None or not sample.failed.any():
            check_counts(sample.tally())

    def objective(self, likelihood: "Likelihood") -> "Likelihood":
        """Return what is maximised, given the likelihood of the rows as independent units."""
        return likelihood

    def maximise(self, likelihood: "Likelihood") -> tuple["Likelihood", Maximum]:
        """Find the maximum for one sample. The likelihood comes back with what was learnt of it."""
        return likelihood, likelihood.find_maximum()

    def refit(self, batch: "Likelihood", start: Array | None) -> Maximum | None:
        """Fit a batch of simulated samples, if one run of Newton's method on each won't do."""
        return None

    def restart(self, objective: "Objective", theta: Array) -> Array:
        """Move starts off any point that is stationary whatever the data, such as a boundary."""
        return theta

    def degenerate(self, objective: "Objective", theta: Array) -> Array:
        """Mark the thetas at which the likelihood is only running off to infinity."""
        return np.zeros(len(theta), dtype=bool)

    def log_concave(self, likelihood: "Likelihood") -> bool:
        """Whether the log-likelihood is concave, so that a local maximum is the global one."""
        return False

    def other_peaks(self, fit: "Fit") -> Sequence[Array]:
        """Return the thetas of the local maxima that are not far below the estimate."""
        return ()

    def spurious(self, likelihood: "Likelihood", theta: Array) -> Array:
        """Mark the local maxima that are no rivals of the estimate, however high they are."""
        return self.degenerate(likelihood, theta)

    def check_maximum(
        self, objective: "Objective", coordinates: "Coordinates", found: Maximum, levels: Levels
    ) -> None:
        """Refuse a result of `maximise` that is no maximum likelihood estimate, and say why."""
        if not found.converged[0] or self.degenerate(objective, found.theta)[0]:
            check_levels(levels(0))
            raise runaway(objective, coordinates, found)

    def obstacle(self, method: str) -> str:
        """Return why an interval method doesn't apply, as the end of a sentence; "" if it does."""
        return ""

    def own_methods(self, fit: "Fit") -> Sequence[str]:
        """Return the interval methods that apply to a fit by this model's own theory."""
        return ()

    def neutral(self, fit: "Fit") -> "Fit | None":
        """Return the fit of the model that this one wraps, if fixed values leave it just that."""
        return None

    def events_behind(self, i: int, sample: Sample) -> Array:
        """Return each row's failures that may tell of working parameter i."""
        return sample.events

    def check_peak(
        self, objective: "Objective", found: Maximum, start: Callable[[], Array], first: int = 0
    ) -> None:
        """Refuse a local maximum that is lower than the likelihood far away.

        The objective may be a wrapper's, in which this model's parameters begin at `first`.
        """

    def default_method(self, fit: "Fit") -> str | None:
        """Return the interval method that holds its level for a fit, if it isn't the usual one."""
        return None

    def flat(self, objective: "Objective") -> bool:
        """Whether the likelihood levels off in a free parameter, so that R* can't be trusted."""
        return False

    def draws(
        self, fit: "Fit", count: int, rng: np.random.Generator
    ) -> tuple[Array, str, str] | None:
        """Return the model's own thetas for a forecast, their method's name and a note, if any."""
        return None

    def standardized(self, hazard: Array) -> Array | None:
        """Return the residual that has a cumulative hazard, if it isn't the normal score."""
        return None

    def caveats(self, fit: "Fit") -> list[str]:
        """Return what must be said beside every limit of a fit, as that it is on a boundary."""
        return []

    def contains(self, other: "Model") -> list[int | None] | None:
        """Return the places here of another model's parameters, if it is a special case of this.

        A place is None for a parameter that maps to several, and so must be the same in all rows.
        """
        return list(range(len(self.parameters))) if other.same_as(self) else None

    def irregular(self, other: "Model") -> bool:
        """Whether a model that this contains lies where the likelihood ratio isn't chi-squared."""
        return False

    def same_as(self, other: "Model") -> bool:
        return type(other) is type(self) and other.name == self.name

    def learnt(self) -> dict[str, Any]:
        """Return what the model took from the data, as plain values for a pickle."""
        return {}


def _ends(terms: Terms) -> tuple[Terms, Terms]:
    return [term[0] for term in terms], [term[1] for term in terms]
