"""Fit a series system to failures that are labelled with their modes.

With exact times and known modes, the likelihood is a product of one for each mode, in which the
other modes' failures are survivors. Otherwise the modes are fitted together.

References
----------
Nelson (1982), Applied Life Data Analysis, chapter 5.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any, cast

import numpy as np

from survfit.censoring.plans.laws import at_rows
from survfit.censoring.plans.plan import Plan
from survfit.censoring.responses.columns import name_of, rows_at
from survfit.censoring.sample import Sample
from survfit.exceptions import DataError, NoMaximumError
from survfit.formula.model_data import Rows
from survfit.likelihood.batch import fit_batch
from survfit.likelihood.coordinates import Coordinates
from survfit.likelihood.existence import Levels, check_maximum
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.model import Model
from survfit.likelihood.objective import Objective
from survfit.likelihood.wrapper import Held
from survfit.models.modes.labels import read_modes
from survfit.models.modes.series import Series, modes_of
from survfit.optimize.linalg import block_diagonal
from survfit.optimize.newton import Ascent, Maximum, Sums, maximise, newton
from survfit.utils.options import listing, plural
from survfit.utils.types import Array

# Where some modes are unknown, several starts are tried unless each mode has this many failures.
_ONE_PEAK = 50


class Modes(Series):
    """A series system with the way to fit it, and to say which mode can't be fitted."""

    def objective(self, likelihood: Likelihood) -> Likelihood:
        return super().objective(ByMode.of(likelihood))

    def read(self, rows: Rows) -> tuple[Sample, Array | None]:
        sample, tests = super().read(rows)
        (codes, found), labels = read_modes(rows, sample), self.labels
        if new := [i for i, label in enumerate(found) if label not in labels]:
            column = rows.labels["mode"]
            raise DataError(
                f"The mode {listing([found[i] for i in new])} was not in the fitted data: see "
                f"{name_of(column, 'mode')!r} in {rows_at(np.isin(codes, new), column.index)}."
            )
        if tests is not None and sample.between is not None:
            raise DataError(
                "This test has failures that went unseen, which have no row for their modes. Write "
                'it as Surv(lower, upper, type="interval2"), with a row for each failure.'
            )
        if sample.unit is not None and sample.between is not None:
            raise DataError(
                "With id=, CompetingModes needs the time of every failure, and some are known only "
                "to lie between inspections. Fit the system's life with WeibullAFT instead."
            )
        return replace(sample, mode=np.array([*map(labels.index, found), -1])[codes]), tests

    def sizes(self, objective: Objective) -> Array:
        """Count each mode's free coefficients."""
        return np.array([own.stop - own.start for own in self.thetas(objective)])

    def part(self, likelihood: Likelihood, j: int = 0, share: Any = None) -> Likelihood:
        """Return one mode's likelihood, in which the other modes' failures are survivors.

        That is exact if the data are `separable`. If not, it serves to start from and to plot: the
        mode gets a `share` of each unknown failure, and outlives half of each other's interval.
        """
        sample = likelihood.sample
        mode, time, between, lower = modes_of(sample), sample.time, None, None
        mine = mode == j
        if (sample.events * (mode < 0)).any():
            mine = np.where(mode < 0, 1 / len(self.parts) if share is None else share, mine)
        if sample.between is not None:
            between, lower = sample.between * mine, sample.lower
            time = np.where((sample.between > 0) & (mine == 0), self.middle(sample), time)
        survived = sample.units - sample.events * mine
        kept = Sample(time, sample.failed * mine, survived, between, lower, sample.entry)
        return likelihood.restrict(self.parts[j], self.spans[j], kept.pruned())

    def middle(self, sample: Sample) -> Array:
        """Return each row's time, or the middle of its interval."""
        if sample.between is None or sample.lower is None:
            return sample.time
        y = self.to_y((self.to_time(sample.lower) + self.to_time(sample.time)) / 2)
        return np.where((sample.between > 0) & np.isfinite(y), y, sample.time)

    def failures(self, objective: Objective) -> Array:
        """Count the failures of each mode, and last those of unknown mode."""
        size = len(self.parts) + 1

        def count(part: Likelihood) -> Array:
            return np.bincount(modes_of(part.sample) % size, part.sample.events, size)

        return np.sum(objective.each(count), axis=0)

    def maximise(self, likelihood: Likelihood) -> tuple[Likelihood, Maximum]:
        counts = self.failures(likelihood)
        known, parts, maxima = counts[:-1], {}, []
        shares = known / max(known.sum(), 1e-300)
        for j, label in enumerate(self.labels):
            alone = self.part(likelihood, j, shares[j])
            if alone.size and not known[j]:
                return likelihood, _nowhere(likelihood.size)
            alone, found = alone.model.maximise(alone)
            parts[label] = alone.model
            maxima.append(found)
        model = Modes(parts, self.left)
        likelihood = replace(likelihood, model=model)
        if separable(likelihood.sample):
            return likelihood, _joined(maxima)
        starts = [
            found.theta if found.converged[0] else part.start(model.part(likelihood, j))
            for j, (part, found) in enumerate(zip(model.parts, maxima, strict=True))
        ]
        start = np.hstack(starts)
        if counts[-1] and known.min() < _ONE_PEAK and len(known) > 1:
            trials = np.vstack([start, model._other_starts(likelihood, shares, starts)])
            found = newton(Ascent(likelihood), trials, 1e-6)
            regular = found.converged & ~model.degenerate(likelihood, found.theta)
            if regular.any():
                start = found.theta[[np.argmax(np.where(regular, found.value, -np.inf))]]
        return likelihood, maximise(likelihood, start, likelihood.tolerance)

    def _other_starts(self, likelihood: Likelihood, shares: Array, starts: list[Array]) -> Array:
        """Give each mode in turn all, the earlier or the later of the failures of unknown mode."""
        sample, modes = likelihood.sample, len(self.parts)
        late = sample.time > np.median(sample.time[(modes_of(sample) < 0) & (sample.events > 0)])
        given = np.array([late | ~late, ~late, late])
        fits = []
        for j, start in enumerate(starts):
            others = shares[j] / np.maximum(shares.sum() - shares, 1e-300)
            share = [np.where(given, i == j, others[i] * (i != j)) for i in range(modes)]
            found = fit_batch(self.part(likelihood, j, np.vstack(share)), start)
            fits.append(np.where(found.converged[:, None], found.theta, start))
        return np.hstack(fits)

    def refit(self, batch: Likelihood, start: Array | None) -> Maximum | None:
        if not separable(batch.sample):
            return None
        starts = [None if start is None else start[..., own] for own in self.thetas(batch)]
        return _joined([fit_batch(self.part(batch, j), each) for j, each in enumerate(starts)])

    def check_maximum(
        self, objective: Objective, coordinates: Coordinates, found: Maximum, levels: Levels
    ) -> None:
        """Let each mode judge its own parameters, and first the one that was still moving most."""
        places, order = self.thetas(objective), list(range(len(self.parts)))
        if not found.converged[0]:
            for j, count in enumerate(self.failures(objective)[:-1]):
                if not count and self.sizes(objective)[j]:
                    raise NoMaximumError(
                        f"No failure is known to be of mode {self.labels[j]!r}, so its life has no "
                        "estimate. Leave it out of family, and bound it with Weibayes; or give all "
                        "its parameters with fixed=."
                    )
            moving = np.nan_to_num(objective.in_units(found.theta, found.step)[:, 0], nan=np.inf)
            order.sort(key=lambda j: -moving[places[j]].max(initial=0.0))
        for j in order:
            held = Held(self, objective, j, found.theta[0])

            def own_levels(i: int, start: int = self.spans[j].start) -> dict[str, dict]:
                return levels(start + i)

            try:
                inner = coordinates.restrict(self.spans[j], f"{self.labels[j]}:")
                check_maximum(held, inner, found.part(places[j]), own_levels)
            except NoMaximumError as error:
                count = self.failures(objective)[j]
                cause = str(error).split("; with so little")[0].rstrip(".")
                raise NoMaximumError(
                    f"Mode {self.labels[j]!r} can't be fitted from its {count:,.6g} failure"
                    f"{plural(count)}. {cause}. {self._advice(j)}"
                ) from None

    def _advice(self, j: int) -> str:
        part = self.parts[j]
        shapes = [each.name for each in part.textbook if each.source]
        name = (shapes or [each.name for each in part.parameters[1:]] or ["Intercept"])[0]
        return (
            "For a mode with too few failures, give what is known of it, as in fixed="
            f'{{"{self.labels[j]}:{name}": ...}}; merge it with another; or bound it with Weibayes.'
        )

    def too_few(self, objective: Objective) -> list[str]:
        """Name the modes that have hardly more failures than it takes to fit them."""
        sizes = self.sizes(objective)
        few = np.flatnonzero((self.failures(objective)[:-1] <= sizes) & (sizes > 1))
        if not len(few):
            return []
        return [
            f"Mode {listing([self.labels[j] for j in few])} has too few failures for its estimates "
            f"and limits to be trusted. {self._advice(few[0])}"
        ]

    def equation(self, time: str, predictors: Mapping[int, str]) -> str:
        each: dict[str, list[str]] = {}
        for label, part, span in zip(self.labels, self.parts, self.spans, strict=True):
            each.setdefault(part.equation("T", {0: predictors[span.start]}), []).append(str(label))
        lives = (f"for {', '.join(labels)}: {text}" for text, labels in each.items())
        return f"{time} = the least of the modes' independent lives T; {'; '.join(lives)}"

    def contains(self, other: Model) -> list[int | None] | None:
        if not isinstance(other, Modes) or other.labels != self.labels:
            return None
        places: list[int | None] = []
        for part, inner, span in zip(self.parts, other.parts, self.spans, strict=True):
            own = part.contains(inner)
            if own is None or None in own:
                return None
            places += [span.start + place for place in own if place is not None]
        return places

    def learnt(self) -> dict[str, Any]:
        return {"modes": self.labels, "parts": [part.learnt() for part in self.parts]}


def _entangled(sample: Sample) -> Array:
    """Mark the rows whose likelihood is not a product over the modes, in any sample of a batch."""
    marks = (sample.failed > 0) & (modes_of(sample) < 0)
    if sample.between is not None:
        marks = marks | (sample.between > 0)
    if sample.truncation is not None:
        marks = marks | np.isfinite(sample.truncation)
    return np.asarray(marks if marks.ndim == 1 else marks.any(axis=0))


def separable(sample: Sample) -> bool:
    """Whether each mode can be fitted by itself."""
    return not _entangled(sample).any()


def _joined_sums(each: Sequence[Sums]) -> Sums:
    values, gradients, hessians = zip(*each, strict=True)
    return Sums(reduce(np.add, values), np.hstack(gradients), block_diagonal(hessians))


def _joined(maxima: Sequence[Maximum]) -> Maximum:
    sums = _joined_sums([Sums(*found[1:4]) for found in maxima])
    theta, step = (np.hstack([found[i] for found in maxima]) for i in (0, -1))
    return Maximum(theta, *sums, np.all([found.converged for found in maxima], axis=0), step)


def _nowhere(size: int) -> Maximum:
    nan = np.full((1, size, size), np.nan)
    return Maximum(nan[:, 0], nan[:, 0, 0], nan[:, 0], nan, np.array([False]), nan[:, 0])


class ByMode(Likelihood):
    """Rows that separate take each family's own short way. Simulated failures get modes."""

    model: Modes

    @cached_property
    def _split(self) -> tuple[list[Likelihood], Likelihood | None]:
        marks, joint, plain = _entangled(self.sample), None, Likelihood.of(self)
        if marks.all():
            return [], plain
        if marks.any():
            joint, plain = plain.rows(np.flatnonzero(marks)), plain.rows(np.flatnonzero(~marks))
        return [self.model.part(plain, j) for j in range(len(self.model.parts))], joint

    @property
    def effort(self) -> float:
        if separable(self.sample):
            return 2.5 * sum(part.effort for part in self.model.parts)
        return self.model.effort * (1 if self.sample.between is None else 5)

    def unpenalised(self, theta: Array) -> Sums:
        parts, joint = self._split
        each = [] if joint is None else [joint.unpenalised(theta)]
        if parts:
            places = zip(parts, self.model.thetas(self), strict=True)
            each.append(_joined_sums([part.unpenalised(theta[:, own]) for part, own in places]))
        return each[0] if len(each) == 1 else Sums(*map(np.add, *each))

    def row_scores(self, theta: Array) -> tuple[Array, Array]:
        parts, joint = self._split
        if joint is None:
            places = zip(parts, self.model.thetas(self), strict=True)
            values, scores = zip(*(p.row_scores(theta[..., own]) for p, own in places), strict=True)
            return reduce(np.add, values), np.concatenate(scores, axis=-2)
        each = [Likelihood.row_scores(chunk, theta) for chunk in self.chunks()]
        value, score = (np.concatenate(pieces, axis=-1) for pieces in zip(*each, strict=True))
        return value, score

    def simulate(
        self, plan: Plan, theta: Array, size: int, rng: np.random.Generator, by_unit: bool = False
    ) -> Sample:
        """Draw the system's lives, then their modes, and hide as large a share as the data do."""
        laws = replace(self, model=self.model.only(None)).laws(theta)
        model, eta = cast(Series, laws.distribution), laws.eta
        sample = plan.simulate(laws, size, rng, by_unit=by_unit)
        y, failing = sample.time, np.broadcast_to(sample.events > 0, (size, len(sample)))
        eta = [at_rows(each, np.asarray(sample.row)) for each in eta]
        if sample.between is not None and sample.lower is not None:  # draw the time that was hidden
            spent = np.where(sample.lower > -np.inf, model.cumulative_hazard(sample.lower, eta), 0)
            chance = np.expm1(spent - model.cumulative_hazard(y, eta)) * rng.random(failing.shape)
            y = np.where(sample.between > 0, model.quantile(spent - np.log1p(chance), eta), y)
        shares = model.shares(np.broadcast_to(y, failing.shape), eta)
        mode = (shares[:-1].cumsum(axis=0) < rng.random(failing.shape)).sum(axis=0)
        counts = self.model.failures(self)
        known = failing & (rng.random(failing.shape) * counts.sum() >= counts[-1])
        return replace(sample, mode=np.where(known, mode, -1))
