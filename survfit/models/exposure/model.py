"""Lives under stresses that change: the cumulative exposure model.

A unit uses up its life at the rate exp(-mu) of its present stress, whatever came before. With w(t)
the integral of that rate, S(t) = S0(w(t)), and the density is g0(w(t)) exp(-mu(t)).

References
----------
Nelson (1980), IEEE Transactions on Reliability 29, 103-108.
Cox and Oakes (1984), Analysis of Survival Data, section 5.2.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from survfit.censoring import Sample, Surv
from survfit.censoring.plans.plan import positions
from survfit.censoring.responses.histories import in_order
from survfit.exceptions import DataError, warn
from survfit.families.law import Terms
from survfit.formula.model_data import Rows
from survfit.likelihood.coordinates import Coordinates
from survfit.likelihood.distribution import Eta
from survfit.likelihood.existence import Levels, check_levels, level_somewhere, runaway
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood, projection
from survfit.likelihood.model import Model
from survfit.likelihood.objective import Objective
from survfit.likelihood.wrapper import Wrapper
from survfit.models.batches.likelihood import BatchLikelihood
from survfit.models.exposure.likelihood import Exposures, SteppedBatches, SteppedModes
from survfit.models.exposure.mission import clocks
from survfit.models.exposure.steps import ONLY_TIME, step_keys
from survfit.models.modes.model import ByMode
from survfit.optimize.newton import Ascent, Maximum, maximise, newton
from survfit.utils.types import Array

_FEW_FAILURES = 30
# A peak this near the highest lies within its 95% profile limits.
_RIVAL = 1.92
_PEAKS = (
    "The likelihood is about as high, or higher, far from the estimate, which is the highest peak "
    "found. That happens when the first failure is next to a step. The data barely tell the "
    "effect of stress from the spread, so don't rely on the limits; fix one of the two with fixed=."
)

_STEPPED: dict[type, type[Exposures]] = {BatchLikelihood: SteppedBatches, ByMode: SteppedModes}


class CumulativeExposure(Wrapper):
    """A family of log time, for units of several rows. Under constant stress it is that family.

    It lies inside any other wrapper, whose likelihood it turns into `Exposures`.
    """

    def __init__(self, base: Model) -> None:
        if not base.log_time:
            raise DataError(
                f"id= fits cumulative exposure, in which stress speeds up time, but the "
                f"{base.label} family is not of log time. Use WeibullAFT, LogNormalAFT or the like."
            )
        super().__init__(base)
        self.shift, self.has_sigma = base.shift, base.has_sigma

    @staticmethod
    def learn(options: Mapping[str, Any], rows: Rows) -> dict[str, Any] | None:
        """Return the keywords of the model, if the response has id=."""
        return {} if "id" in rows.response.columns else None

    def read(self, rows: Rows) -> tuple[Sample, Array | None]:
        if "id" not in rows.response.columns:
            return super().read(rows)
        rows.response.check_positive(self.label)
        sample = cast(Surv, rows.response)._histories(rows.weights)
        for name in sorted(rows.labels.keys() & {"cluster", "batch"}):
            codes = pd.Series(pd.factorize(rows.labels[name])[0])
            rows.response.refuse(
                (codes != codes.groupby(sample.unit).transform("first")).to_numpy(),
                f"The {name} changes within a unit",
                f"All the rows of a unit belong to one {name}.",
            )
        if "cluster" in rows.labels:
            rows.labels["cluster"] = rows.labels["cluster"].iloc[last_rows(sample)]
        return sample.log(), None

    @property
    def law(self) -> Model:
        return self.base

    def mean(self, eta: Eta, age: Any = None) -> Array:
        return self.base.mean(eta, age)

    def outcome_terms(self, sample: Sample, eta: Eta) -> Terms:
        return self.base.outcome_terms(sample, eta)

    def quantile(self, hazard: Any, eta: Eta) -> Array:
        return self.base.quantile(hazard, eta)

    def log_cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        return self.base.log_cumulative_hazard(y, eta)

    def objective(self, likelihood: Likelihood) -> Likelihood:
        """Regroup rows by unit. If no stress changes, the result is the plain regression's."""
        if likelihood.sample.unit is not None:
            likelihood = _by_unit(likelihood)
        if "step_start" in likelihood.extras:
            return _STEPPED.get(type(likelihood), Exposures).of(likelihood)
        model = self.base if likelihood.model is self else likelihood.model
        return self.base.objective(replace(likelihood, model=model))

    def start(self, likelihood: Likelihood, effect: float = 0.0) -> Array:
        """Start from stresses that change mu by about `effect`, as far as the formula allows."""
        units = cast(Exposures, likelihood)
        steps, matrix, sample = units.steps, projection(units.steps.x), units.sample
        level = sample.time.mean() + effect * steps.depth / max(steps.depth.max(), 1)
        beta = matrix @ (level - steps.offset)
        # What is left is one sample of log exposures, to which the family gives its own start.
        plain = units.as_rows(units.exposures(beta), np.ones((1, len(sample))))
        theta = self.base.start(plain)
        return np.hstack([beta + theta[:, :1] * matrix.sum(axis=1), theta[:, 1:]])

    def maximise(self, likelihood: Likelihood) -> tuple[Likelihood, Maximum]:
        """The likelihood isn't concave, so with few failures it is maximised from three starts."""
        if likelihood.summary.n_events > _FEW_FAILURES:
            found = likelihood.find_maximum()
            if found.converged[0]:
                return likelihood, found
        starts = np.vstack([self.start(likelihood, effect) for effect in (0.0, -3.0, 3.0)])
        tried = newton(Ascent(likelihood), starts, likelihood.tolerance)
        if not tried.converged.any():
            return likelihood, tried.take([0])
        best = [np.argmax(np.where(tried.converged, tried.value, -np.inf))]
        below = tried.value[best] - tried.value
        if np.where(tried.converged, (below > 1e-4) & (below < _RIVAL), below < -1e-4).any():
            warn(_PEAKS)
        return likelihood, maximise(likelihood, tried.theta[best], likelihood.tolerance)

    def check_maximum(
        self, objective: Objective, coordinates: Coordinates, found: Maximum, levels: Levels
    ) -> None:
        """Refuse what the family would: a plateau, or a peak that a limit of the family beats."""
        if not found.converged[0] or level_somewhere(objective, found):
            check_levels(levels(0))
            raise runaway(objective, coordinates, found)
        self.check_peak(objective, found, lambda: objective.each(self.start)[0])

    def equation(self, time: str, predictors: Mapping[int, str]) -> str:
        return f"{super().equation(time, predictors)}, under constant stress"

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
    later, driven = np.flatnonzero(depth), [span.start for _, span in clocks(rows.model)]
    designs = {i: each[:, order] for i, each in enumerate(rows.designs) if each is not None}
    if any(_varies(each, later) for i, each in designs.items() if i not in driven):
        raise DataError(f"{ONLY_TIME.format('a unit')}, so they may differ between units only.")
    stresses: dict[str, Array] = {}
    for i in driven:
        offset = np.broadcast_to(rows.offsets.get(i, 0.0), len(order))
        stresses |= zip(step_keys(i), (designs[i], offset[order]), strict=True)
    place = np.argsort(order[last])
    kept = order[last][place]
    units = rows.rows(kept, replace(sample.rows(kept), entry=None, unit=None).pruned())
    extras = {**units.extras, "last_row": kept}
    if any(_varies(each, later) for each in stresses.values()):
        start = cast(Array, sample.entry)[order]
        history = _history_codes([start, *np.vstack([*stresses.values()])], first, owner)
        donor = _longest_lived(history, sample.time[order], last, owner)
        donor = np.where(sample.events[order[last]] > 0, donor, np.arange(len(last)))
        _, chosen, profile = np.unique(history[last[donor]], True, True)
        sizes = (last - first + 1)[donor[chosen]]
        which, depth = positions(sizes)
        steps, ends = first[donor[chosen]][which] + depth, np.cumsum(sizes)
        extras |= {key: each[..., steps] for key, each in stresses.items()}
        extras |= {"step_start": start[steps], "step_row": order[steps]}
        extras["first_row"] = order[first][place]
        extras |= {"first": (ends - sizes)[profile][place], "last": (ends - 1)[profile][place]}
        extras["held"] = (donor == np.arange(len(last)))[place] & (units.sample.events > 0)
    return replace(units, extras=extras)


def by_last_row(fit: Fit) -> Fit:
    """Make each unit of a fit to rows with id= stand for its last row in the input."""
    units, kept = fit.likelihood, fit.source.kept
    if "last_row" not in units.extras:
        return fit
    extras = dict(units.extras)
    if kept is not None:  # count the rows that were dropped too
        extras |= {key: kept[rows] for key, rows in extras.items() if key.endswith("_row")}
    source = replace(fit.source, kept=extras.pop("last_row"))
    return replace(fit, objective=replace(units, extras=extras), source=source)
