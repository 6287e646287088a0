"""Lives under stresses that change: the cumulative exposure model.

A unit uses up its life at the rate exp(-mu) of its present stress, whatever came before. With w(t)
the integral of that rate, S(t) = S0(w(t)), and the density is g0(w(t)) exp(-mu(t)).

References
----------
Nelson (1980), IEEE Transactions on Reliability 29, 103-108.
Cox and Oakes (1984), Analysis of Survival Data, section 5.2.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, cast

import numpy as np
import pandas as pd

from survfit.censoring import Plan, Response, Sample, Surv, UnitPlan
from survfit.censoring.plans.laws import Laws, at_rows
from survfit.censoring.plans.plan import positions
from survfit.censoring.responses.histories import in_order
from survfit.exceptions import DataError, warn
from survfit.families.law import Terms, add_where
from survfit.likelihood.coordinates import Coordinates
from survfit.likelihood.distribution import Eta
from survfit.likelihood.existence import Levels, check_levels, level_somewhere, runaway
from survfit.likelihood.loglik import Likelihood, products, projection
from survfit.likelihood.model import Model
from survfit.likelihood.objective import Objective
from survfit.models.stress_steps import CELLS, Steps, at_steps
from survfit.optimize.newton import Ascent, Maximum, Sums, maximise, newton
from survfit.utils.types import Array

_FEW_FAILURES = 30
# A peak this near the highest lies within its 95% profile limits.
_RIVAL = 1.92
_PEAKS = (
    "The likelihood is about as high, or higher, far from the estimate, which is the highest peak "
    "found. That happens when the first failure is next to a step. The data barely tell the "
    "effect of stress from the spread, so don't rely on the limits; fix one of the two with fixed=."
)
_HELD = (
    "Simulating the test needs each unit's stresses past its failure. For most failures no unit "
    "that shared the history so far lived longer, so their last stress is held."
)


class CumulativeExposure(Model):
    """A family of log time, for units of several rows. Under constant stress it is that family."""

    def __init__(self, base: Model) -> None:
        if not base.log_time:
            raise DataError(
                f"id= fits cumulative exposure, in which stress speeds up time, but the "
                f"{base.label} family is not of log time. Use WeibullAFT, LogNormalAFT or the like."
            )
        self.base, self.name, self.label = base, base.name, base.label
        self.parameters, self.textbook = base.parameters, base.textbook
        self.shift, self.has_sigma, self.draw_method = base.shift, base.has_sigma, base.draw_method

    def cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        return self.base.cumulative_hazard(y, eta)

    def log_hazard(self, y: Any, eta: Eta) -> Array:
        return self.base.log_hazard(y, eta)

    def quantile(self, hazard: Any, eta: Eta) -> Array:
        return self.base.quantile(hazard, eta)

    def log_cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        return self.base.log_cumulative_hazard(y, eta)

    def paper(self, eta: Eta) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        return self.base.paper(eta)

    def log_density(self, y: Array, *eta: Any) -> Terms:
        return self.base.log_density(y, *eta)

    def log_survivor(self, y: Array, *eta: Any) -> Terms:
        return self.base.log_survivor(y, *eta)

    def log_cdf(self, y: Array, *eta: Any) -> Terms:
        return self.base.log_cdf(y, *eta)

    def log_spread(self, eta: Eta) -> Any:
        return self.base.log_spread(eta)

    def degenerate(self, objective: Objective, theta: Array) -> Array:
        return self.base.degenerate(objective, theta)

    def check_sample(self, sample: Sample) -> None:
        self.base.check_sample(sample.rows(last_rows(sample)))

    def objective(self, likelihood: Likelihood) -> Likelihood:
        """Regroup rows by unit. If no stress changes, the result is the plain regression's."""
        if likelihood.sample.unit is not None:
            likelihood = _by_unit(likelihood)
        if "step_start" in likelihood.extras:
            return Exposures.of(likelihood)
        return self.base.objective(replace(likelihood, model=self.base))

    def start(self, likelihood: Likelihood, effect: float = 0.0) -> Array:
        """Start from stresses that change mu by about `effect`, as far as the formula allows."""
        units = cast(Exposures, likelihood)
        steps, matrix, sample = units.steps, projection(units.steps.x), units.sample
        level = sample.time.mean() + effect * steps.depth / max(steps.depth.max(), 1)
        beta = matrix @ (level - steps.offset)
        plain = units.of_exposure(beta)
        theta = self.base.start(
            replace(plain, designs=[np.ones((1, len(sample))), *plain.designs[1:]])
        )
        return np.hstack([beta + theta[:, :1] * matrix.sum(axis=1), theta[:, 1:]])

    def maximise(self, likelihood: Likelihood) -> tuple[Likelihood, Maximum]:
        """The likelihood isn't concave, so with few failures it is maximised from three starts."""
        if likelihood.model is self.base:  # no stress changes
            return self.base.maximise(likelihood)
        if likelihood.summary.n_events > _FEW_FAILURES:
            found = likelihood.find_maximum()
            if found.converged[0]:
                return likelihood, found
        starts = np.vstack([self.start(likelihood, effect) for effect in (0.0, -3.0, 3.0)])
        tolerance = 1e-9 * min(1.0, likelihood.summary.n_events)
        tried = newton(Ascent(likelihood), starts, tolerance)
        if not tried.converged.any():
            return likelihood, Maximum(*(each[:1] for each in tried))
        best = [np.argmax(np.where(tried.converged, tried.value, -np.inf))]
        below = tried.value[best] - tried.value
        if np.where(tried.converged, (below > 1e-4) & (below < _RIVAL), below < -1e-4).any():
            warn(_PEAKS)
        return likelihood, maximise(likelihood, tried.theta[best], tolerance)

    def check_maximum(
        self, objective: Objective, coordinates: Coordinates, found: Maximum, levels: Levels
    ) -> None:
        """Refuse what the family would: a plateau, or a peak that a limit of the family beats."""
        super().check_maximum(objective, coordinates, found, levels)
        if level_somewhere(objective, found):
            check_levels(levels(0))
            raise runaway(objective, coordinates, found)
        self.base.check_peak(objective, found, lambda: objective.each(self.start)[0])

    def flat(self, objective: Objective) -> bool:
        return self.base.flat(objective)

    def obstacle(self, method: str) -> str:
        if method in ("asymptotic", "score", "adjusted", "pivotal", "exact"):
            return "needs stresses that are constant for each unit"
        return ""

    def equation(self, time: str, predictors: Mapping[int, str]) -> str:
        return f"{self.base.equation(time, predictors)}, under constant stress"

    def contains(self, other: Model) -> list[int | None] | None:
        return self.base.contains(other.base if isinstance(other, CumulativeExposure) else other)

    def learnt(self) -> dict[str, Any]:
        return {"exposure": {}}


def last_rows(sample: Sample) -> Array:
    """Return each unit's last row. Their rising order is that of the units in a fit."""
    order, _, last = in_order(sample)
    return np.sort(order[last])


def _varies(values: Array, later: Array) -> bool:
    """Whether any of some rows differs from the one before it, by more than rounding."""
    return bool((np.abs(values[..., later] - values[..., later - 1]) > 1e-11).any())


def _history_codes(columns: list[Array], first: Array, owner: Array) -> Array:
    """Number the sorted rows so that two are equal if their units' histories are, up to them."""
    own = np.zeros(len(owner), dtype=np.uint64)
    for column in columns:
        own = pd.util.hash_array(own ^ (np.round(column, 10) + 0.0).view(np.uint64))
    total = np.cumsum(own)  # which wraps around, so that differences are exact
    return pd.factorize(total - (total - own)[first][owner])[0]


def _longest_lived(history: Array, stop: Array, last: Array, owner: Array) -> Array:
    """Return for each unit the longest-lived one that had the same stresses while it lived."""
    by_life = np.argsort(stop[last])
    rank = np.empty_like(by_life)
    rank[by_life] = np.arange(len(last))
    order = np.lexsort((-rank[owner], -stop, history))
    best = np.empty_like(order)
    best[order] = np.maximum.accumulate((history * len(last) + rank[owner])[order])
    return by_life[best[last] % len(last)]


def _by_unit(rows: Likelihood) -> Likelihood:
    """Return the likelihood of each unit's last row, with the profiles of stress in `extras`.

    Units share a profile where they can. One that failed takes that of the longest-lived unit
    whose history it shared, and so has stresses past its failure to be simulated under.
    """
    sample = rows.sample
    order, first, last = in_order(sample)
    owner, depth = positions(last - first + 1)
    later, x = np.flatnonzero(depth), rows.x[:, order]
    if any(each is not None and _varies(each[:, order], later) for each in rows.designs[1:]):
        raise DataError(
            "The columns of scale_formula change within a unit. In cumulative exposure a stress "
            "only speeds up time, so the spread may differ between units but not between steps."
        )
    place = np.argsort(order[last])
    kept, offset = order[last][place], np.broadcast_to(rows.offsets.get(0, 0.0), len(order))[order]
    units = rows.rows(kept, replace(sample.rows(kept), entry=None, unit=None).pruned())
    extras = {"last_row": kept}
    if _varies(x, later) or _varies(offset, later):
        start = cast(Array, sample.entry)[order]
        history = _history_codes([start, offset, *x], first, owner)
        donor = _longest_lived(history, sample.time[order], last, owner)
        donor = np.where(sample.events[order[last]] > 0, donor, np.arange(len(last)))
        _, chosen, profile = np.unique(history[last[donor]], True, True)
        sizes = (last - first + 1)[donor[chosen]]
        which, depth = positions(sizes)
        steps, ends = first[donor[chosen]][which] + depth, np.cumsum(sizes)
        extras |= {"step_start": start[steps], "step_x": x[:, steps], "step_offset": offset[steps]}
        extras |= {"step_row": order[steps], "first_row": order[first][place]}
        extras |= {"first": (ends - sizes)[profile][place], "last": (ends - 1)[profile][place]}
        extras["held"] = (donor == np.arange(len(last)))[place] & (units.sample.events > 0)
    return replace(units, extras=extras)


@dataclass(frozen=True)
class _ProfileLaws:
    """Each unit's law of log life under its own profile."""

    units: "Exposures"
    theta: Array

    def _along(self, task: Callable[..., Array], values: Array, rows: Array) -> Array:
        units, beta = self.units, np.atleast_2d(self.theta)[:, : self.units.n_location]
        found = task(beta, values, units.extras["first"][rows], units.extras["last"][rows])
        return found[0] if self.theta.ndim == values.ndim == 1 else found

    def _standard(self, rows: Array) -> list[Any]:
        return [at_rows(each, rows) for each in self.units.shapes(self.theta)]

    def cumulative_hazard(self, y: Array, rows: Array) -> Array:
        exposure = self._along(self.units.steps.exposure, y, rows)
        return self.units.model.cumulative_hazard(exposure, self._standard(rows))

    def quantile(self, hazard: Array, rows: Array) -> Array:
        exposure = self.units.model.quantile(hazard, self._standard(rows))
        return self._along(self.units.steps.time, exposure, rows)


class _ProfilePlan(UnitPlan):
    """The plan of units under profiles, whose steps tie it to the clock."""

    has_pivots = known = False

    def expected(self, laws: Laws) -> Sample:
        raise DataError("There is no expected information here for stresses that change.")

    def response(self, sample: Sample, like: str) -> Response:
        """Return the response for rows from `Exposures.by_step`."""
        plan: Any = {"entry": sample.entry, "id": sample.unit, "count": sample.units}
        if sample.between is None or sample.lower is None:
            return Surv(sample.time, sample.failed, limit=sample.limit, **plan)
        lower = np.where(sample.between > 0, sample.lower, sample.time)
        upper = np.where(sample.events > 0, sample.time, np.inf)
        return Surv(lower, upper, type="interval2", **plan)


class _End(NamedTuple):
    """The exposure w of each unit at one of its times. The samples lead the axes."""

    step: Array
    total: Array
    #: The part of it that comes from the present step.
    recent: Array
    #: The mean of x over the exposure, which is the gradient of -log w in beta.
    mean: Array


class Exposures(Likelihood):
    """The likelihood of units under profiles. A row is a unit, with the design of its last step.

    In `extras`, the entries "step_..." describe the `Steps`, and "first" and "last" say where each
    unit's profile lies among them.
    """

    one_shape = False  # since a change of the location doesn't just shift log life

    @cached_property
    def steps(self) -> Steps:
        return Steps(*(self.extras[f"step_{name}"] for name in ("start", "x", "offset")))

    @cached_property
    def plan(self) -> Plan:  # type: ignore[override]
        # Censoring is drawn within groups of equal first stress. The last is an outcome.
        first = self.steps.x[:, self.extras["first"]]
        plain = Likelihood(self.model, self.sample, [first, *self.designs[1:]]).plan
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
        x = combinations[0] @ self.steps.x if 0 in combinations else self.steps.x
        return replace(super().within(combinations), extras={**self.extras, "step_x": x})

    def laws(self, theta: Array) -> Laws:
        return _ProfileLaws(self, theta)

    def simulate(
        self, plan: Plan, theta: Array, size: int, rng: np.random.Generator, by_unit: bool = False
    ) -> Sample:
        if self.extras["held"] @ self.sample.events > self.sample.events.sum() / 2:
            warn(_HELD)
        return super().simulate(plan, theta, size, rng, by_unit)

    def by_step(self, batch: Sample) -> Sample:
        """Give simulated units a row for every step, which is empty if it was not reached.

        Times are on the time scale, and `row` is a row of the data with the step's covariates.
        """
        first, last = (self.extras[name][batch.row] for name in ("first", "last"))
        unit, depth = positions(last - first + 1)
        step, rows, start = first[unit] + depth, batch.rows(unit), np.exp(self.steps.start)
        final = self.steps.locate(batch.time, first, last)[..., unit]
        ends, stop = step == final, np.append(start[1:], np.inf)[step]
        rows = rows.map_times(np.exp)
        counts = {k: v * ends for k, v in rows.arrays().items() if k in ("failed", "between")}
        counts["survived"] = (step <= final) - rows.events * ends
        return replace(
            rows,
            time=np.where(ends, rows.time, np.where(step < final, stop, 0.0)),
            entry=start[step] * (step <= final),
            unit=unit,
            row=self.extras["step_row"][step],
            **counts,
        )

    def of_exposure(self, theta: Array) -> Likelihood:
        """Return the likelihood of the shape, with each time replaced by its exposure."""
        beta, ends = theta[None, : self.n_location], (self.extras["first"], self.extras["last"])

        def exposure(y: Array) -> Array:
            return self.steps.exposure(beta, y, *ends).reshape(y.shape)

        return replace(self._shape, sample=replace(self.sample, limit=None).map_times(exposure))

    @cached_property
    def _ends(self) -> list[tuple[Array, Array, Array]]:
        """The step, the time spent in it and its x, at each unit's time and at any lower bound."""
        sample, ends = self.sample, [self.sample.time]
        if sample.between is not None and sample.lower is not None:
            closed = (sample.between > 0) & np.isfinite(sample.lower)
            ends.append(np.where(closed, sample.lower, sample.time))
        found = [self.steps.locate(y, self.extras["first"], self.extras["last"]) for y in ends]
        return [
            (step, self.steps.elapsed(y, step), self.steps.x.take(step, axis=1).swapaxes(0, -2))
            for y, step in zip(ends, found, strict=True)
        ]

    @cached_property
    def _shape(self) -> Likelihood:
        """The likelihood with no coefficients for the location."""
        offsets = {i: each for i, each in self.offsets.items() if i}
        base = cast(CumulativeExposure, self.model).base
        return Likelihood(base, self.sample, [self.x[:0], *self.designs[1:]], offsets)

    def shapes(self, theta: Array) -> list[Any]:
        """Return the working parameters of each unit's law of log exposure."""
        return [0.0, *self._shape.predictors(theta[..., self.n_location :])[1:]]

    def _exposed(self, theta: Array) -> tuple[Array, list[_End], Terms, Terms]:
        """Return each step's exposure, the units' `_End`s, their terms, and `_within`'s others.

        The first variable of the terms is -log w at the unit's time.
        """
        steps, sample, base = self.steps, self.sample, self._shape.model
        mu = theta[:, : self.n_location] @ steps.x + steps.offset
        rate = np.exp(-mu)
        dose, ends = rate * steps.duration, []
        spent, moment = steps.before(dose), steps.before(dose[:, None] * steps.x)
        for step, elapsed, x in self._ends:
            recent = at_steps(rate, step) * elapsed
            total = at_steps(spent, step) + recent
            mean = at_steps(moment, step) + recent[:, None] * x
            ends.append(_End(step, total, recent, mean / total[:, None]))
        y, eta = np.log(ends[0].total), self.shapes(theta)
        terms = base.outcome_terms(Sample(y, sample.failed, sample.survived), eta)
        terms[0] += sample.failed * (sample.time - y - at_steps(mu, ends[0].step))
        if sample.between is None:
            return dose, ends, terms, []
        width = np.where(np.isinf(sample.widths), np.inf, np.log(ends[0].total / ends[1].total))
        others = [np.zeros(y.shape) for _ in range(2 + len(eta))]
        add_where([*terms, *others], sample.between, self._within, width, y, *eta[1:])
        return dose, ends, terms, others

    def _within(self, width: Array, upper: Array, *shape: Any) -> Terms:
        """Return the terms of an interval of log w, and then their derivatives in its width.

        Those are the first, the second, and the mixed ones with each working parameter.
        """
        closed = np.isfinite(width)
        terms = self.model.log_within(width, upper, 0.0, *shape)
        edge = self.model.log_density(np.where(closed, upper - width, upper), 0.0, *shape)
        slope = np.where(closed, np.exp(edge[0] - terms[0]), 0.0)
        mixed = (slope * (edge[i] - terms[i]) for i in range(1, 2 + len(shape)))
        return [*terms, slope, slope * (edge[1] - slope), *mixed]

    def _location_scores(self, ends: list[_End], terms: Terms, others: Terms) -> Array:
        failed, end = self.sample.failed, ends[0]
        scores = (terms[1] + failed)[:, None] * end.mean
        scores -= failed[..., None, :] * self._ends[0][2]
        return scores + others[0][:, None] * (ends[1].mean - end.mean) if others else scores

    def _blocks(self, theta: Array) -> Iterator[tuple[Self, Array]]:
        """Yield so few rows of theta at a time that the arrays over the steps stay small."""
        size = max(1, CELLS // (len(self.steps) * (1 + self.n_location)))
        for first in range(0, len(theta), size):
            part = slice(first, first + size)
            yield self if len(theta) <= size else self.samples(part), theta[part]

    def terms(self, theta: Array) -> Terms:
        raise TypeError("A unit under a profile has no one location. Use row_scores or sums.")

    def values(self, theta: Array) -> Array:
        found = [part._exposed(each)[2][0] for part, each in self._blocks(np.atleast_2d(theta))]
        return np.concatenate(found).sum(axis=-1).reshape(theta.shape[:-1])

    def row_scores(self, theta: Array) -> tuple[Array, Array]:
        found = []
        for part, each in self._blocks(np.atleast_2d(theta)):
            _, ends, terms, others = part._exposed(each)
            scores = part.chain(terms[1 : 1 + len(self.designs)])
            scores[:, : self.n_location] = part._location_scores(ends, terms, others)
            found.append((terms[0], scores))
        values, scores = map(np.concatenate, zip(*found, strict=True))
        return (values, scores) if theta.ndim == 2 else (values[0], scores[0])

    def unpenalised(self, theta: Array) -> Sums:
        each = [part.sums(some) for part, some in self._blocks(theta)]
        return each[0] if len(each) == 1 else Sums(*map(np.concatenate, zip(*each, strict=True)))

    def sums(self, theta: Array) -> Sums:
        """Apply the chain rule. The Hessian of log w is the covariance of x over the exposure."""
        dose, ends, terms, others = self._exposed(theta)
        steps, k, p, count = self.steps, len(self.designs), self.n_location, len(theta)
        sums, mean = self._shape.gather(terms), ends[0].mean
        gradient, hessian = np.empty(theta.shape), np.empty((count, self.size, self.size))
        gradient[:, p:], hessian[:, p:, p:] = sums.gradient, sums.hessian
        gradient[:, :p] = self._location_scores(ends, terms, others).sum(axis=-1)

        # The derivatives of each unit's score in beta, along each working parameter.
        mixed = [term[:, None] * mean for term in terms[1 + k : 1 + 2 * k]]
        slopes, block = [terms[1] + self.sample.failed], 0.0
        if others:
            apart = ends[1].mean - mean
            slopes = [slopes[0] - others[0], others[0]]
            mixed = [a + b[:, None] * apart for a, b in zip(mixed, others[2:], strict=True)]
            block = (others[1][:, None] * apart + others[2][:, None] * mean) @ apart.swapaxes(1, 2)
        block += mixed[0] @ mean.swapaxes(1, 2)
        weights, shift = np.zeros(dose.shape), len(steps) * np.arange(count)[:, None]
        for end, slope in zip(ends, slopes, strict=True):
            block += (slope[:, None] * end.mean) @ end.mean.swapaxes(1, 2)
            places, share = (end.step + shift).ravel(), slope / end.total
            passed, present = (
                np.bincount(places, each.ravel(), dose.size).reshape(dose.shape)
                for each in (share, share * end.recent)
            )
            weights += dose * steps.after(passed) + present
        hessian[:, :p, :p] = block - products(steps.x, weights, steps.x)
        for part, design, term in zip(self.slices[1:], self.designs[1:], mixed[1:], strict=True):
            hessian[:, :p, part] = (
                term.sum(-1, keepdims=True) if design is None else term @ design.T
            )
        hessian[:, p:, :p] = hessian[:, :p, p:].swapaxes(1, 2)
        return Sums(sums.value, gradient, hessian)
