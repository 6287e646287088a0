"""A unit has an independent life for each mode of failure, and fails at the least of them.

A failure by a known mode has that mode's hazard, and one of unknown mode has the sum of the
hazards.

References
----------
Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapter 15.
Miyakawa (1984), IEEE Transactions on Reliability 33, 293-296, for unknown modes.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial, reduce
from typing import Any, Self

import numpy as np

from survfit.censoring.sample import Sample
from survfit.families.law import Terms, add_where, embedded, log_sum, zero_terms
from survfit.likelihood.distribution import Eta, search_quantile
from survfit.likelihood.model import Model
from survfit.likelihood.wrapper import Wrapper
from survfit.models.modes.incidence import Lives, incidence_terms, log_incidence, side_by_side
from survfit.utils.types import Array


def modes_of(sample: Sample) -> Array:
    """Return the number of each row's mode, which is -1 where it is unknown."""
    return np.full(len(sample), -1) if sample.mode is None else sample.mode


class Series(Wrapper):
    """A series system. `Sample.mode` numbers the modes in the order of `parts`.

    The `Distribution` is the life of a unit that has only the modes at the places `left`. The
    likelihood is always that of the data, and so of all the modes.
    """

    def __init__(self, parts: Mapping[Hashable, Model], left: Sequence[int] | None = None) -> None:
        super().__init__(*parts.values())
        self.labels, self.left = list(parts), list(range(len(parts)) if left is None else left)
        self.prefix_parts([f"{label}:" for label in parts])
        self.name = f"competing modes ({', '.join(dict.fromkeys(p.name for p in self.parts))})"
        self.label, self.out_of_core = "Competing modes", all(p.out_of_core for p in self.parts)
        self.shift = tuple(each for part in self.parts for each in part.shift or ()) or None

    def only(self, left: Sequence[int] | None) -> Self:
        """Return the model with only some modes left, or with all."""
        return type(self)(dict(zip(self.labels, self.parts, strict=True)), left)

    def _lives(self, eta: Eta, places: Sequence[int] | None = None) -> Lives:
        chosen = range(len(self.parts)) if places is None else places
        return [(self.parts[j], eta[self.spans[j]]) for j in chosen]

    def cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        each = (m.cumulative_hazard(y, e) for m, e in self._lives(eta, self.left))
        return reduce(np.add, each)

    def log_cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        each = (m.log_cumulative_hazard(y, e) for m, e in self._lives(eta, self.left))
        return reduce(np.logaddexp, each)

    def log_hazard(self, y: Any, eta: Eta) -> Array:
        return reduce(np.logaddexp, (m.log_hazard(y, e) for m, e in self._lives(eta, self.left)))

    def log_spread(self, eta: Eta) -> Any:
        return sum(model.log_spread(own) for model, own in self._lives(eta)) / len(self.parts)

    def quantile(self, hazard: Any, eta: Eta) -> Array:
        """Search downwards from the least of the modes' own quantiles."""
        lives = self._lives(eta, self.left)
        first = reduce(np.minimum, (model.quantile(hazard, own) for model, own in lives))
        if len(lives) == 1:
            return first
        spread = reduce(np.maximum, (model.centre(own)[1] for model, own in lives))

        return search_quantile(self, hazard, eta, first, 3 * spread, 1e-8 * spread)

    def mean(self, eta: Eta, age: Any = None) -> Array:
        (model, own), *others = self._lives(eta, self.left)
        return super().mean(eta, age) if others else model.mean(own, age)

    def paper(self, eta: Eta) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        return super().paper(eta) if self.one_family else (np.log, np.exp)

    @property
    def one_family(self) -> bool:
        return all(part.same_as(self.parts[0]) for part in self.parts)

    def events_behind(self, i: int, sample: Sample) -> Array:
        own = next(j for j, span in enumerate(self.spans) if i < span.stop)
        return sample.events * np.isin(modes_of(sample), (own, -1))

    def shares(self, y: Array, eta: Eta) -> Array:
        """Return the chance of each mode, along a new first axis, given a failure at y."""
        hazards = np.array(np.broadcast_arrays(*(m.log_hazard(y, e) for m, e in self._lives(eta))))
        return np.exp(hazards - np.logaddexp.reduce(hazards))

    def incidence_logit(self, eta: Eta, mode: Array, age: Array, y: Array) -> Array:
        """Return the logit of the chance that a unit of some age fails by y, and by a mode."""
        mode, age, y, *eta = np.broadcast_arrays(mode, age, y, *eta)
        spent = np.where(np.isneginf(age), 0.0, self.cumulative_hazard(age, eta))

        def chance(j: int, mask: Array) -> Array:
            if not mask.any():
                return np.empty(0)
            lives = self._lives([each[mask] for each in eta], self.left)
            return log_incidence(lives, self.left.index(j), age[mask], y[mask]) + spent[mask]

        value = np.full(y.shape, -np.inf)
        for j in self.left:
            mask = (mode == j) & (y > age)
            value[mask] = chance(j, mask)
        rest, likely = np.log(-np.expm1(value)), value > -1e-3
        if likely.any():  # subtracting from 1 would lose the digits, so add up the other fates
            rest[likely] = np.where(y < np.inf, spent - self.cumulative_hazard(y, eta), -y)[likely]
            for j in self.left:
                mask = likely & (mode != j)
                rest[mask] = np.logaddexp(rest[mask], chance(j, mask))
        return value - rest

    def log_survivor(self, y: Array, *eta: Any) -> Terms:
        terms = side_by_side([model.log_survivor(y, *own) for model, own in self._lives(eta)])
        return [np.broadcast_to(term, terms[0].shape).copy() for term in terms]

    def _first_of(self, kind: str, y: Array, eta: Eta) -> Terms:
        """Add up over the modes a `kind` of term for one, times the others' survivor functions.

        For the cdf only the modes before it have to survive, so that no failure counts twice.
        """
        lives = self._lives(eta)
        alive = [model.log_survivor(y, *own) for model, own in lives]
        each = []
        for j, (model, own) in enumerate(lives):
            later = alive[j + 1 :]
            later = [[0.0] * len(terms) for terms in later] if kind == "log_cdf" else later
            each.append(side_by_side([*alive[:j], getattr(model, kind)(y, *own), *later]))
        stacked = np.empty((len(each[0]), len(each), *np.broadcast(y, *eta).shape))
        for j, terms in enumerate(each):
            for i, term in enumerate(terms):
                stacked[i, j] = term
        return log_sum(list(stacked))

    def log_density(self, y: Array, *eta: Any) -> Terms:
        return self._first_of("log_density", y, eta)

    def log_cdf(self, y: Array, *eta: Any) -> Terms:
        return self._first_of("log_cdf", y, eta)

    def _log_within_by(self, j: int, *arguments: Any) -> Terms:
        shape = np.broadcast(*arguments).shape
        width, upper, *eta = (np.broadcast_to(each, shape).ravel() for each in arguments)
        return [term.reshape(shape) for term in incidence_terms(self._lives(eta), j, width, upper)]

    def outcome_terms(self, sample: Sample, eta: Eta) -> Terms:
        y, mode, k = sample.time, modes_of(sample), len(eta)
        shape = np.broadcast(y, sample.failed, mode, *eta).shape
        # A failure by a known mode is that mode's failure and every other mode's survivor.
        terms, known = zero_terms(k, shape), sample.failed * (mode >= 0)
        seen = known if sample.survived is None else known + sample.survived
        for j, (model, own) in enumerate(self._lives(eta) if seen.any() else ()):
            failed = known * (mode == j)
            own = [np.broadcast_to(own[0], shape), *own[1:]]
            alone = model.outcome_terms(Sample(y, failed, seen - failed), own)
            places = range(k)[self.spans[j]]
            for total, term in zip(terms, embedded(alone, places, k), strict=True):
                if np.ndim(term):
                    total += np.where(seen > 0, term, 0.0)
        add_where(terms, sample.failed - known, self.log_density, y, *eta)
        if sample.between is not None:
            for j in range(-1, len(self.parts)):
                within = self.log_within if j < 0 else partial(self._log_within_by, j)
                add_where(terms, sample.between * (mode == j), within, sample.widths, y, *eta)
        return terms
