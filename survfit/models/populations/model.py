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
from survfit.families.law import Terms
from survfit.likelihood.distribution import Eta
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.model import Model
from survfit.likelihood.objective import Objective
from survfit.likelihood.subsample import subsample
from survfit.likelihood.wrapper import Wrapper
from survfit.models.numerical.model import NumericalModel
from survfit.optimize.newton import Ascent, Maximum, newton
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

    #: For each round of the search, how many local maxima of each sample go on, and for how many steps.
    rounds: ClassVar[Sequence[tuple[int, int]]]
    #: An end that is this far below the best is given up, for each row that a row stands for.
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
        ends = Maximum(*(each[0] for each in self.search(likelihood, 1e-7, _MOST_PEAKS)))
        below = value - ends.value
        kept = ends.converged & (below > 1e-4) & (below < _FAR_BELOW) & ~np.isnan(ends.theta[:, 0])
        return list(self.canonical(likelihood, ends.theta[kept]))

    def _round(
        self,
        likelihood: Likelihood,
        thetas: Array,
        most: int,
        tolerance: float,
        stands_for: float = 1,
    ) -> Maximum:
        """Run Newton's method from the thetas that aren't NaN; return each sample's best first.

        The arrays have the leading axes (samples, starts). A spurious end is NaN in `step`, and it
        and any repeated end are NaN in `theta`.
        """
        shape, tried = thetas.shape[:2], np.asarray(~np.isnan(thetas).any(axis=2))
        tried[:, 0] = True
        each = likelihood.samples(np.nonzero(tried)[0])
        ends = newton(Ascent(each), self.canonical(each, thetas[tried]), tolerance, most)
        passed = self.passed_over(each, ends.theta)
        ends.step[:] = np.where(passed[:, None], np.nan, np.nan_to_num(ends.step))
        ends.converged[passed] = False
        merit, places = np.full(shape, -np.inf), np.zeros(shape, dtype=np.intp)
        usable = ~passed & np.isfinite(ends.value)
        merit[tried] = np.where(usable, ends.value + self.preference * ends.converged, -np.inf)
        places[tried] = np.arange(len(passed))
        order = np.argsort(-merit, axis=1, kind="stable")
        merit, places = (np.take_along_axis(a, order, axis=1) for a in (merit, places))
        ends = Maximum(*(values[places] for values in ends))
        distinct = (np.diff(merit) < -1e-6) & (
            merit[:, :1] - merit[:, 1:] < self.hopeless * stands_for
        )
        ends.theta[:, 1:][~distinct] = np.nan
        return ends

    def search(self, likelihood: Likelihood, tolerance: float, last: int = 3) -> Maximum:
        """Return the local maxima that are left of each sample's starts, as `_round` does."""
        whole = likelihood.by_outcome()
        rough = subsample(whole, _SEARCHED_ROWS)
        thetas, stands_for = self.starts(rough), len(whole.sample) / len(rough.sample)
        for keep, most in self.rounds:
            ends = self._round(rough, _leading(thetas, keep), most, 1e-7, stands_for)
            thetas = ends.theta
        if stands_for > 1:
            thetas = self._round(whole, _leading(thetas, last), 6, tolerance).theta
        return self._round(whole, _leading(thetas, last), 100, tolerance)

    def _settled(self, likelihood: Likelihood, ends: Maximum, tolerance: float) -> Maximum:
        """Return each sample's best end in its canonical form, with the derivatives there."""
        best = Maximum(*(np.array(values[:, 0]) for values in ends))
        good = np.flatnonzero(best.converged)
        if len(good):
            some = likelihood.samples(good)
            found = newton(Ascent(some), self.canonical(some, best.theta[good]), tolerance, 30)
            for whole, part in zip(best, found, strict=True):
                whole[good] = part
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
        tolerance = 1e-9 * min(1.0, likelihood.summary.n_events)
        ends = model.search(likelihood, tolerance)
        others = ends.value[0, 1:][~np.isnan(ends.theta[0, 1:]).any(axis=1)]
        best = model._settled(likelihood, ends, tolerance)
        model.found = {"rival": float(others.max(initial=-np.inf) - ends.value[0, 0])}
        model.found |= {k: float(v[0]) for k, v in model.judge(likelihood, best).items()}
        return likelihood, best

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
        for first in range(0, len(again), step):
            index = again[first : first + step]
            some = batch.samples(index if step > 1 else index[0])
            best = self._settled(some, self.search(some, 1e-7), 1e-7)
            self.judge(some, best)
            for whole, part in zip(found, best, strict=True):
                whole[index] = part
        found.converged[self.degenerate(batch, found.theta)] = False
        return found


def rough_fit(likelihood: Likelihood, start: Array, most: int) -> Array:
    """Return where a few of Newton's steps lead."""
    return newton(Ascent(likelihood), start, 0.05, most).theta


def _leading(thetas: Array, count: int) -> Array:
    """Return so many of each sample's thetas, those that aren't NaN first."""
    order = np.argsort(np.isnan(thetas).any(axis=2), axis=1, kind="stable")
    return np.take_along_axis(thetas, order[:, :count, None], axis=1)
