"""The likelihood of units under profiles of stress, for any model that ages by a clock.

At one theta, a unit is like one at constant stress whose time is its exposure. So the terms are the
model's own, and the chain rule carries them over to theta: the gradient of -log w in beta is the
mean of x over the exposure, and the Hessian of log w is the covariance of x.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self, cast

import numpy as np
from scipy import linalg

from survfit.censoring import Sample
from survfit.censoring.plans.laws import Laws
from survfit.censoring.plans.plan import Plan, positions
from survfit.censoring.plans.unit_plan import UnitPlan, as_surv
from survfit.censoring.responses.response import Response
from survfit.exceptions import DataError, warn
from survfit.families.law import Terms, add_where, appended
from survfit.likelihood.distribution import Eta, RowLaws
from survfit.likelihood.loglik import Likelihood, VaryingDesigns, products
from survfit.likelihood.model import Model, Parameter
from survfit.likelihood.wrapper import Wrapper
from survfit.models.batches.integrals import Integrals, batch_integrals
from survfit.models.batches.likelihood import BatchLikelihood
from survfit.models.exposure.mission import Mission, assembled, clocks
from survfit.models.exposure.steps import CELLS, Steps, at_steps, step_keys
from survfit.models.modes.model import ByMode
from survfit.optimize.newton import Sums
from survfit.utils.types import Array

_HELD = (
    "Simulating the test needs each unit's stresses past its failure. For most failures no unit "
    "that shared the history so far lived longer, so their last stress is held."
)


class _ProfilePlan(UnitPlan):
    """The plan of units under profiles, whose steps tie it to the clock."""

    has_pivots = known = False

    def expected(self, laws: Laws) -> Sample:
        raise DataError("There is no expected information here for stresses that change.")

    def response(self, sample: Sample, like: str) -> Response:
        """Return the response for rows from `Exposures.as_recorded`."""
        limit = sample.limit if sample.between is None else None
        return as_surv(sample, limit=limit, id=sample.unit, count=sample.units)


class _End(NamedTuple):
    """The exposure w of each unit at one of its times. The samples lead the axes."""

    step: Array
    total: Array
    #: The part of it that comes from the present step.
    recent: Array
    #: The mean of x over the exposure, which is the gradient of -log w in beta.
    mean: Array


class _Exposed(Wrapper):
    """A model at a log time of 0, whose location is -log w. One more working parameter follows.

    For a failure that is the log of d log w / d log t, by which its density is multiplied. For an
    interval it is the width in log w.
    """

    def __init__(self, base: Model) -> None:
        super().__init__(base)
        self.parameters = [*base.parameters, Parameter("stretch")]

    def quantile(self, hazard: Any, eta: Eta) -> Array:
        return self.base.quantile(hazard, eta[:-1])

    def log_density(self, y: Array, *eta: Any) -> Terms:
        return self.outcome_terms(Sample(y, np.ones(1)), eta)

    def log_survivor(self, y: Array, *eta: Any) -> Terms:
        return self.outcome_terms(Sample(y, np.zeros(1), np.ones(1)), eta)

    def log_within(self, width: Array, upper: Array, *eta: Any) -> Terms:
        *own, stretch = eta
        closed = np.isfinite(width)
        terms = self.base.log_within(np.where(closed, stretch, np.inf), upper, *own)
        edge = self.base.log_density(upper - stretch, *own)
        slope = np.where(closed, np.exp(edge[0] - terms[0]), 0.0)
        mixed = [slope * (edge[i] - terms[i]) for i in range(1, len(eta))]
        return appended(terms, slope, [*mixed, slope * (edge[1] - slope)])

    def outcome_terms(self, sample: Sample, eta: Eta) -> Terms:
        y, failed = sample.time, sample.failed
        value, *rest = self.base.outcome_terms(Sample(y, failed, sample.survived), eta[:-1])
        terms = appended([value + failed * eta[-1], *rest], failed + 0 * value, [0.0] * len(eta))
        if sample.between is not None:
            terms = [term + np.zeros(value.shape) for term in terms]
            add_where(terms, sample.between, self.log_within, sample.widths, y, *eta)
        return terms


class _Linearised(NamedTuple):
    """The units at some thetas, as rows of `_Exposed` models."""

    #: Its designs are the gradients of `eta` in theta.
    rows: VaryingDesigns
    eta: list[Array]
    #: Adds up the derivatives in those designs' columns that belong to one element of theta.
    fold: Array
    #: For each clock: its place among the model's parameters and in `eta`, each step's exposure,
    #: and the units' `_End`s.
    clocks: list[tuple[int, slice, Array, list[_End]]]

    def terms(self) -> Terms:
        return self.rows.model.terms(self.rows.sample, self.eta)


class Exposures(Likelihood):
    """The likelihood of units under profiles. A row is a unit, with the design of its last step.

    In `extras`, the entries "step_..." describe the `Steps`, and "first" and "last" say where each
    unit's profile lies among them.
    """

    one_shape = False  # since a change of the location doesn't just shift log life

    ordinary = False

    @cached_property
    def _steps(self) -> dict[int, Steps]:
        keys = {s.start: ["step_start", *step_keys(s.start)] for _, s in clocks(self.model)}
        return {i: Steps(*(self.extras[key] for key in own)) for i, own in keys.items()}

    @property
    def steps(self) -> Steps:
        return self._steps[0]

    def facts(self) -> dict[str, str]:
        most = self.steps.depth.max() + 1
        return {"Stress": f"changes in up to {most:,} steps a unit, by cumulative exposure"}

    def kinds(self) -> Array:
        return np.arange(len(self.sample))

    @cached_property
    def plan(self) -> Plan:  # type: ignore[override]
        # Censoring is drawn within groups of equal first stress. The last is an outcome.
        first = {i: each.x[:, self.extras["first"]] for i, each in self._steps.items()}
        designs = [first.get(i, each) for i, each in enumerate(self.designs)]
        plain = Likelihood(self.model, self.sample, designs).plan
        return _ProfilePlan(self.sample, cast(UnitPlan, plain)._groups)

    def rows(self, index: Any, sample: Sample | None = None) -> Self:
        steps = {name: v for name, v in self.extras.items() if name.startswith("step_")}
        others = {name: v for name, v in self.extras.items() if name not in steps}
        part = Likelihood.rows(replace(self, extras=others), index, sample)
        extras = dict(part.extras)
        if len(self.steps) > len(part.sample):  # the profiles that are no longer in use go
            first, one, profile = np.unique(extras["first"], True, True)
            sizes = extras["last"][one] - first + 1
            (which, depth), ends = positions(sizes), np.cumsum(sizes)
            steps = {name: values[..., first[which] + depth] for name, values in steps.items()}
            extras |= {"first": (ends - sizes)[profile], "last": (ends - 1)[profile]}
        return replace(part, extras=extras | steps)

    def within(self, combinations: Mapping[int, Array]) -> Self:
        stepped = self._steps.keys() & combinations.keys()
        cut = {step_keys(i)[0]: combinations[i] @ self._steps[i].x for i in stepped}
        return replace(super().within(combinations), extras={**self.extras, **cut})

    def restrict(self, model: Model, span: slice, sample: Sample | None = None) -> Likelihood:
        extras = {k: v for k, v in self.extras.items() if not k.startswith(step_keys(0))}
        renamed = zip(step_keys(0), step_keys(span.start), strict=True)
        extras |= {new: self.extras[old] for new, old in renamed}
        return Exposures.of(replace(self._part(model, span, sample), extras=extras))

    def exposures(self, beta: Array, added: Any = 0.0) -> Sample:
        """Return the sample with each time as a log exposure, under beta or a stack of them."""

        def moved(y: Array) -> Array:
            ends = self.extras["first"], self.extras["last"]
            found = self.steps.exposure(np.atleast_2d(beta), y, *ends) + added
            return found[0] if beta.ndim == y.ndim == 1 else found

        return replace(self.sample, limit=None).map_times(moved)

    def as_rows(self, sample: Sample, x: Array) -> Likelihood:
        """Return the likelihood of these units with other times, and the constant stresses x."""
        offsets = {i: each for i, each in self.offsets.items() if i}
        return Likelihood(self.model.law, sample, [x, *self.designs[1:]], offsets)

    def at_constant_stress(self, theta: Array) -> Likelihood:
        """Give each unit its mean stress, and the time at which that brings the same exposure."""
        if not self.model.location:
            return self
        beta = theta[..., : self.n_location]
        middle = np.atleast_2d(beta).mean(axis=0, keepdims=True)
        x = self._exposed(middle, 0)[2][0].mean.mean(axis=0)
        return self.as_rows(self.exposures(beta, beta @ x), x)

    def laws(self, theta: Array) -> RowLaws:
        own, parts, eta = self.predictors(theta), [], []
        ends = self.extras["first"], self.extras["last"]
        for part, span in clocks(self.model):
            beta = np.moveaxis(theta[..., self.slices[span.start], None], -2, 0)
            parts.append(Mission(part.law, self._steps[span.start], several=True))
            eta += [np.zeros((*theta.shape[:-1], 1)), *own[span][1:], *beta, *ends]
        return RowLaws(assembled(self.model, parts), eta)

    def simulate(
        self, plan: Plan, theta: Array, size: int, rng: np.random.Generator, by_unit: bool = False
    ) -> Sample:
        if self.extras["held"] @ self.sample.events > self.sample.events.sum() / 2:
            warn(_HELD)
        return super().simulate(plan, theta, size, rng, by_unit)

    def as_recorded(self, batch: Sample, kept: Array | None) -> tuple[Sample, Array]:
        """Give simulated units a row for every step, which is empty if it was not reached."""
        first, last = (self.extras[name][batch.row] for name in ("first", "last"))
        unit, depth = positions(last - first + 1)
        step, rows, start = first[unit] + depth, batch.rows(unit), np.exp(self.steps.start)
        final = self.steps.locate(batch.time, first, last)[..., unit]
        ends, stop = step == final, np.append(start[1:], np.inf)[step]
        rows = rows.map_times(np.exp)
        counts = {k: v * ends for k, v in rows.arrays().items() if k in ("failed", "between")}
        counts["survived"] = (step <= final) - rows.events * ends
        rows = replace(
            rows,
            time=np.where(ends, rows.time, np.where(step < final, stop, 0.0)),
            entry=start[step] * (step <= final),
            unit=unit,
            row=self.extras["step_row"][step],
            **counts,
        )
        return rows, cast(Array, rows.row)

    @cached_property
    def _ends(self) -> list[tuple[Array, Array, dict[int, Array]]]:
        """The step, the time spent in it and its xs, at each unit's time and at any lower bound."""
        sample, times = self.sample, [self.sample.time]
        if sample.between is not None and sample.lower is not None:
            closed = (sample.between > 0) & np.isfinite(sample.lower)
            times.append(np.where(closed, sample.lower, sample.time))
        ends = []
        for y in times:
            step = self.steps.locate(y, self.extras["first"], self.extras["last"])
            xs = {i: each.x.take(step, axis=1).swapaxes(0, -2) for i, each in self._steps.items()}
            ends.append((step, self.steps.elapsed(y, step), xs))
        return ends

    def _exposed(self, beta: Array, i: int) -> tuple[Array, Array, list[_End]]:
        """Return each step's mu and exposure, and the units' `_End`s, by parameter i's clock."""
        steps = self._steps[i]
        mu = beta @ steps.x + steps.offset
        rate = np.exp(-mu)
        dose, ends = rate * steps.duration, []
        spent, moment = steps.before(dose), steps.before(dose[:, None] * steps.x)
        for step, elapsed, xs in self._ends:
            recent = at_steps(rate, step) * elapsed
            total = at_steps(spent, step) + recent
            mean = at_steps(moment, step) + recent[:, None] * xs[i]
            ends.append(_End(step, total, recent, mean / total[:, None]))
        return mu, dose, ends

    @cached_property
    def _frame(self) -> tuple[Model, Sample, Array]:
        """What `linearised` has for every theta: the model, the sample and the fold."""
        parts, eye, sample = clocks(self.model), np.eye(self.size), self.sample
        model = assembled(self.model, [_Exposed(part.law) for part, _ in parts])
        lower = None if sample.between is None else np.where(np.isinf(sample.widths), -np.inf, -1.0)
        counts: Any = sample.counts()
        rows = Sample(np.zeros(len(sample)), lower=lower, mode=sample.mode, **counts)
        places = [(*self.slices[span], self.slices[span.start]) for _, span in parts]
        return model, rows, np.vstack([eye[each] for own in places for each in own])

    def linearised(self, theta: Array) -> _Linearised:
        """Return the units at some thetas as rows of `_Exposed` models."""
        (model, rows, fold), own, sample = self._frame, self.predictors(theta), self.sample
        eta: list[Array] = []
        designs, found = [], []
        for _, span in clocks(self.model):
            i = span.start
            mu, dose, ends = self._exposed(theta[:, self.slices[i]], i)
            end, location = ends[0], -np.log(ends[0].total)
            stretch = sample.time + location - at_steps(mu, end.step)
            slope = end.mean - self._ends[0][2][i]
            if sample.between is not None:
                inspected = sample.between > 0
                stretch = np.where(inspected, np.log(end.total / ends[1].total), stretch)
                slope = np.where(inspected[..., None, :], ends[1].mean - end.mean, slope)
            found.append((i, slice(len(eta), len(eta) + span.stop - i + 1), dose, ends))
            eta += [location, *own[span][1:], stretch]
            designs += [end.mean, *self.designs[span][1:], slope]
        return _Linearised(VaryingDesigns(model, rows, designs), eta, fold, found)

    def curvature(self, local: _Linearised, slopes: Any) -> Array:
        """Return the Hessian's part from the second derivatives of `local.eta`, given the first."""
        count = len(local.eta[0])
        hessian = np.zeros((count, self.size, self.size))
        shift = len(self.steps) * np.arange(count)[:, None]
        for i, span, dose, ends in local.clocks:
            steps, own, (location, *_, stretch) = self._steps[i], self.slices[i], slopes[span]
            # What multiplies the second derivative of -log w, at each of the unit's times.
            factors, weights = [location + stretch], np.zeros(dose.shape)
            if self.sample.between is not None:
                lower = np.where(self.sample.between > 0, stretch, 0.0)
                factors = [factors[0] - 2 * lower, lower]
            for end, factor in zip(ends, factors, strict=True):
                hessian[:, own, own] += (factor[:, None] * end.mean) @ end.mean.mT
                places, share = (end.step + shift).ravel(), factor / end.total
                passed, present = (
                    np.bincount(places, each.ravel(), dose.size).reshape(dose.shape)
                    for each in (share, share * end.recent)
                )
                weights += dose * steps.after(passed) + present
            hessian[:, own, own] -= products(steps.x, weights, steps.x)
        return hessian

    def sums(self, theta: Array) -> Sums:
        local = self.linearised(theta)
        terms, fold = local.terms(), local.fold
        value, gradient, hessian = local.rows.gather(terms)
        hessian = fold.T @ hessian @ fold + self.curvature(local, terms[1:])
        return Sums(value, gradient @ fold, hessian)

    @property
    def block(self) -> int:
        return min(super().block, CELLS // (len(self.steps) * (1 + self.size)))

    def terms(self, theta: Array) -> Terms:
        raise TypeError("A unit under a profile has no one location. Use row_scores or sums.")

    def values(self, theta: Array) -> Array:
        def task(part: Exposures, thetas: Array) -> list[Array]:
            return [part.linearised(thetas).terms()[0].sum(axis=-1)]

        return self.in_blocks(task, np.atleast_2d(theta))[0].reshape(theta.shape[:-1])

    def row_scores(self, theta: Array) -> tuple[Array, Array]:
        def task(part: Exposures, thetas: Array) -> tuple[Array, Array]:
            local = part.linearised(thetas)
            value, *first = local.terms()[: 1 + len(local.eta)]
            return value, local.fold.T @ local.rows.chain(first)

        values, scores = self.in_blocks(task, np.atleast_2d(theta))
        return (values, scores) if theta.ndim == 2 else (values[0], scores[0])

    def unpenalised(self, theta: Array) -> Sums:
        return Sums(*self.in_blocks(Exposures.sums, theta))


class SteppedModes(Exposures, ByMode):
    """Competing modes, each of which ages by its own clock."""


class SteppedBatches(BatchLikelihood, Exposures):
    """Random batches, where a batch's shift multiplies the exposure of all its units."""

    def _integrals(self, theta: Array) -> tuple[Integrals, _Linearised]:
        theta, pooled = np.atleast_2d(theta), cast(Exposures, self.pooled)
        local = pooled.linearised(theta[:, : pooled.size])
        rows, eta = local.rows, [*local.eta, self._eta(theta)[-1]]
        found = batch_integrals(rows.model, rows.sample, eta, rows.designs, self.layout, True)
        fold = linalg.block_diag(local.fold, 1.0)
        hessian = np.einsum("ip,ij...,jq->pq...", fold, found.hessian, fold, optimize=True)
        gradient = np.tensordot(fold.T, found.gradient, 1)
        return found._replace(gradient=gradient, hessian=hessian), local

    def integrals(self, theta: Array) -> Integrals:
        return self._integrals(theta)[0]

    def unpenalised(self, theta: Array) -> Sums:
        (found, local), size = self._integrals(theta), self.size
        value, gradient, hessian = (each.sum(axis=-1).T for each in found[:3])
        hessian[:, :-1, :-1] += cast(Exposures, self.pooled).curvature(local, found.slopes)
        return Sums(value, gradient[:, :size], hessian[:, :size, :size])
