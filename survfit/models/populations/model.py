"""What models of several subpopulations share: their rows' terms, and a search from many starts.

References
----------
McLachlan and Peel (2000), Finite Mixture Models, sections 2.12 and 3.8 to 3.10, and chapter 10.
"""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from survfit.censoring.sample import Sample
from survfit.exceptions import NoMaximumError
from survfit.families.law import Terms
from survfit.likelihood.coordinates import Coordinates
from survfit.likelihood.distribution import Eta
from survfit.likelihood.existence import (
    NO_MAXIMUM,
    Levels,
    check_levels,
    level_somewhere,
    moving,
    runaway,
)
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.model import Model
from survfit.likelihood.objective import Objective
from survfit.likelihood.subsample import subsample
from survfit.likelihood.wrapper import Wrapper
from survfit.models.location_scale.existence import check_spread_levels
from survfit.models.numerical.model import NumericalModel
from survfit.optimize.newton import Ascent, Maximum, newton
from survfit.utils.arrays import assign, slices
from survfit.utils.options import listing
from survfit.utils.types import Array

#: Starts are tried on at most this many rows of each outcome, which stand for the rest.
_SEARCHED_ROWS = 500
# The rows of all the samples of a batch that are searched at once.
_CELLS = 2**15
# The search for limits knows of at most so many peaks, and of none this far below the estimate.
_MOST_PEAKS, _FAR_BELOW = 6, 10.0


class Populations(Wrapper):
    """A population made of parts, whose lives each follow the model `base`.

    The working parameters are those of each component in turn, and then those of their shares.
    """

    #: For each round of the search: how many of a sample's starts go on, and for how many steps.
    rounds: ClassVar[Sequence[tuple[int, int]]]
    #: A start that gets this far below the best is given up, for each row that a row stands for.
    hopeless: ClassVar[float]
    #: By how much a peak may lie below a point that is still rising, and yet be preferred.
    preference: ClassVar[float] = 1e-6

    def __init__(self, base: Model, components: int, found: dict[str, float] | None) -> None:
        super().__init__(*[base] * components)
        self.components, self.width = components, len(base.parameters)
        #: What the search of the data found beside the maximum.
        self.found = found or {}

    def learnt(self) -> dict[str, Any]:
        return {"base": self.base.learnt(), "found": self.found}

    @abstractmethod
    def mix(self, parts: list[Terms], eta: Eta, survived: Any) -> Terms:
        """Return the terms of one unit's outcome, from its terms under each component."""

    @abstractmethod
    def posterior(self, values: list[Array], eta: Eta, survived: Any) -> Array:
        """Return the chance of being in each part, given an outcome's log chance in each one."""

    def log_density(self, y: Array, *eta: Any) -> Terms:
        return self.mix([self.base.log_density(y, *e) for e in self.split(eta)], eta, False)

    def log_survivor(self, y: Array, *eta: Any) -> Terms:
        return self.mix([self.base.log_survivor(y, *e) for e in self.split(eta)], eta, True)

    def log_cdf(self, y: Array, *eta: Any) -> Terms:
        return self.mix([self.base.log_cdf(y, *e) for e in self.split(eta)], eta, False)

    def log_within(self, width: Array, upper: Array, *eta: Any) -> Terms:
        parts = [self.base.log_within(width, upper, *e) for e in self.split(eta)]
        return self.mix(parts, eta, False)

    def outcome_terms(self, sample: Sample, eta: Eta) -> Terms:
        """Mix all the rows at once, unless some row has units with different outcomes."""
        one, units = sample.map_counts(np.sign), sample.units
        if one.units.max() > 1:
            return super().outcome_terms(sample, eta)
        parts = [self.base.outcome_terms(one, each) for each in self.split(eta)]
        terms = self.mix(parts, eta, one.events == 0)
        return terms if (units == 1).all() else [units * term for term in terms]

    def membership(self, likelihood: Likelihood, theta: Array) -> Array:
        """Return each row's chance of being in each part. A row's units must share an outcome."""
        likelihood = likelihood.at_constant_stress(theta)
        one, eta = likelihood.sample.map_counts(np.sign), likelihood.predictors(theta)
        values = [self.base.outcome_terms(one, each)[0] for each in self.split(eta)]
        return self.posterior(values, eta, one.events == 0)

    def part(self, likelihood: Likelihood, j: int = 0, weights: Array | None = None) -> Likelihood:
        """Return the likelihood of one component alone, with so much of each row as it is given."""
        sample = None if weights is None else likelihood.sample.weighted(weights)
        return likelihood.restrict(self.base, self.spans[j], sample)

    @abstractmethod
    def starts(self, likelihood: Likelihood) -> Array:
        """Return thetas of shape (samples, starts, size). A row's units must share an outcome."""

    def start(self, likelihood: Likelihood) -> Array:
        return self.starts(likelihood.by_outcome())[:, 0]

    @abstractmethod
    def canonical(self, objective: Objective, theta: Array) -> Array:
        """Return the thetas that are reported, among those that give the same distributions."""

    def passed_over(self, likelihood: Likelihood, theta: Array) -> Array:
        """Mark the thetas that are to be passed over, however high they are."""
        return np.zeros(len(theta), dtype=bool)

    def spurious(self, likelihood: Likelihood, theta: Array) -> Array:
        return self.passed_over(likelihood.by_outcome(), theta)

    def other_peaks(self, likelihood: Likelihood, value: float) -> Sequence[Array]:
        if not self.found.get("rival", -np.inf) > -_FAR_BELOW:
            return ()
        maxima = self.search(likelihood, 1e-7, _MOST_PEAKS).take(0)
        below = value - maxima.value
        kept = (
            maxima.converged & (below > 1e-4) & (below < _FAR_BELOW) & ~np.isnan(maxima.theta[:, 0])
        )
        return list(self.canonical(likelihood, maxima.theta[kept]))

    def _round(
        self,
        likelihood: Likelihood,
        thetas: Array,
        most: int,
        tolerance: float,
        stands_for: float = 1,
    ) -> Maximum:
        """Run Newton's method from the thetas that aren't NaN; return each sample's best first.

        The arrays have the leading axes (samples, starts). A spurious maximum is NaN in `step`, and
        it and any repeated one are NaN in `theta`.
        """
        shape, tried = thetas.shape[:2], np.asarray(~np.isnan(thetas).any(axis=2))
        tried[:, 0] = True
        each = likelihood.samples(np.nonzero(tried)[0])
        maxima = newton(Ascent(each), self.canonical(each, thetas[tried]), tolerance, most)
        passed = self.passed_over(each, maxima.theta)
        maxima.step[:] = np.where(passed[:, None], np.nan, np.nan_to_num(maxima.step))
        maxima.converged[passed] = False
        merit, places = np.full(shape, -np.inf), np.zeros(shape, dtype=np.intp)
        usable = ~passed & np.isfinite(maxima.value)
        merit[tried] = np.where(usable, maxima.value + self.preference * maxima.converged, -np.inf)
        places[tried] = np.arange(len(passed))
        order = np.argsort(-merit, axis=1, kind="stable")
        merit, places = (np.take_along_axis(a, order, axis=1) for a in (merit, places))
        maxima = maxima.take(places)
        hopeful = merit[:, :1] - merit[:, 1:] < self.hopeless * stands_for
        maxima.theta[:, 1:][~(hopeful & (np.diff(merit) < -1e-6))] = np.nan
        return maxima

    def search(self, likelihood: Likelihood, tolerance: float, last: int = 3) -> Maximum:
        """Return the local maxima that are left of each sample's starts, as `_round` does."""
        whole = likelihood.by_outcome()
        rough = subsample(whole, _SEARCHED_ROWS)
        thetas, stands_for = self.starts(rough), len(whole.sample) / len(rough.sample)
        for keep, most in self.rounds:
            maxima = self._round(rough, _leading(thetas, keep), most, 1e-7, stands_for)
            thetas = maxima.theta
        if stands_for > 1:
            thetas = self._round(whole, _leading(thetas, last), 6, tolerance).theta
        return self._round(whole, _leading(thetas, last), 100, tolerance)

    def _settled(self, likelihood: Likelihood, maxima: Maximum, tolerance: float) -> Maximum:
        """Return each sample's best maximum in its canonical form, with the derivatives there."""
        best = Maximum(*(np.array(values[:, 0]) for values in maxima))
        good = np.flatnonzero(best.converged)
        if len(good):
            some = likelihood.samples(good)
            found = newton(Ascent(some), self.canonical(some, best.theta[good]), tolerance, 30)
            assign(best, good, found)
        return best._replace(theta=self.canonical(likelihood, best.theta))

    def judge(self, likelihood: Likelihood, best: Maximum) -> dict[str, Array]:
        """Mend in place the results of a search; return any figures to keep in `found`."""
        return {}

    def maximise(self, likelihood: Likelihood) -> tuple[Likelihood, Maximum]:
        model = copy.copy(self)
        if isinstance(self.base, NumericalModel) and not self.base.scales:
            # A differenced family learns its units from a fit, here to the failures alone.
            failures = np.flatnonzero(likelihood.sample.events)
            base = self.base.maximise(self.part(likelihood).rows(failures))[0].model
            model.parts = [base] * self.components
        likelihood = replace(likelihood, model=model)
        tolerance = likelihood.tolerance
        maxima = model.search(likelihood, tolerance)
        others = maxima.value[0, 1:][~np.isnan(maxima.theta[0, 1:]).any(axis=1)]
        best = model._settled(likelihood, maxima, tolerance)
        model.found = {"rival": float(others.max(initial=-np.inf) - maxima.value[0, 0])}
        model.found |= {k: float(v[0]) for k, v in model.judge(likelihood, best).items()}
        return likelihood, best

    @abstractmethod
    def no_maximum(self, objective: Any, found: Maximum, moving: list[str]) -> NoMaximumError:
        """Return the error for a failed fit that no level is to blame for."""

    def check_maximum(
        self, objective: Objective, coordinates: Coordinates, found: Maximum, levels: Levels
    ) -> None:
        peak = found.converged[0] and not self.degenerate(objective, found.theta)[0]
        if peak and not level_somewhere(objective, found):
            return self.check_peak(objective, found, found.theta.copy)
        if objective.penalty is None:
            check_levels(levels(0))
            check_spread_levels(levels(1) if self.width > 1 else {})
        if not (objective.size and np.isfinite(found.value[0])):
            raise runaway(objective, coordinates, found)
        raise self.no_maximum(objective, found, list(moving(objective, coordinates, found)))

    def refit(self, batch: Likelihood, start: Array | None) -> Maximum:
        """Search as for one sample; or, given a start, only where that leads to no peak."""
        count = batch.sample.n_samples
        thetas = np.array(np.broadcast_to(np.nan if start is None else start, (count, batch.size)))
        events = np.broadcast_to(batch.sample.events.sum(axis=-1), count)
        thetas[events == 0] = np.nan
        near = self._round(batch.by_outcome(), self.restart(batch, thetas)[:, None], 40, 1e-7)
        found, again = self._settled(batch, near, 1e-7), np.flatnonzero(events > 0)
        again = again[~found.converged[again]]
        step = 1 if len(batch.sample) > 4 * _SEARCHED_ROWS else _CELLS // len(batch.sample)
        for index in (again[part] for part in slices(len(again), step)):
            some = batch.samples(index if step > 1 else index[0])
            best = self._settled(some, self.search(some, 1e-7), 1e-7)
            self.judge(some, best)
            assign(found, index, best)
        found.converged[self.degenerate(batch, found.theta)] = False
        return found


def rough_fit(likelihood: Likelihood, start: Array, most: int) -> Array:
    """Return where a few of Newton's steps lead."""
    return newton(Ascent(likelihood), start, 0.05, most).theta


def _leading(thetas: Array, count: int) -> Array:
    """Return so many of each sample's thetas, those that aren't NaN first."""
    order = np.argsort(np.isnan(thetas).any(axis=2), axis=1, kind="stable")
    return np.take_along_axis(thetas, order[:, :count, None], axis=1)


def still_rising(names: list[str]) -> str:
    """Return the first sentence of the error for parameters that had not settled."""
    verb = "changes" if len(names) == 1 else "change"
    return f"{NO_MAXIMUM}: it keeps rising, or stays level, as {listing(names)} {verb}."
