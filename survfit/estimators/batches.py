"""What a regression adds for random batches."""

from collections.abc import Sequence
from dataclasses import replace
from functools import wraps
from typing import Any, cast

import numpy as np
import pandas as pd

from survfit.censoring.responses.columns import rows_at
from survfit.censoring.sample import Sample
from survfit.diagnostics.batch_forecast import BatchFleet
from survfit.diagnostics.forecast import Fleet
from survfit.estimators.fleet import Units
from survfit.estimators.grid import Grid
from survfit.estimators.likelihood import LikelihoodEstimator
from survfit.estimators.quantity import predict_quantity
from survfit.estimators.summary import Description
from survfit.exceptions import DataError
from survfit.formula.factors import plain_level
from survfit.formula.model_data import Rows
from survfit.formula.parse import split, split_batch
from survfit.intervals.batches.draws import life_in_new_batch
from survfit.intervals.batches.limits import batch_limits, off_boundary
from survfit.intervals.estimand import Estimand
from survfit.intervals.options import IntervalOptions, Limits, join_notes
from survfit.likelihood.model import Model
from survfit.models.batch_likelihood import BatchLikelihood
from survfit.models.random_batch import MAX_BATCHES, RandomBatch
from survfit.utils.labels import warn_of_near_twins
from survfit.utils.options import listing
from survfit.utils.types import Array

#: The values of some options that allow for batches.
_ALLOWED: dict[str, list[Any]] = {
    "method": ["mle"],
    "bias_correction": [None],
    "cov_type": ["observed", "robust"],
}


def _numbered(rows: Rows) -> tuple[Array, pd.Index]:
    """Return the number of each row's batch, and the batches' labels in order."""
    column = rows.labels["batch"]
    try:
        return pd.factorize(column, sort=True)
    except TypeError:  # labels of mixed types have no order
        return pd.factorize(column)


def _batches_of(model: RandomBatch, units: Units) -> tuple[Array, str]:
    """Number the batches of a forecast's units, new ones last, and say which are taken as new."""
    name, fitted = model.column, len(model.labels)
    if units.table is None or name not in units.table:
        return np.full(len(units.ages), fitted), (
            f"The units have no column {name!r}, so all are taken to be of one new batch. If they "
            "come from several, or from fitted ones, give that column in X for narrower limits."
        )
    codes, labels = pd.factorize(column := units.table[name])
    if (codes < 0).any():
        raise DataError(
            f"{name!r} is missing in {rows_at(codes < 0, column.index)}. Give those units their "
            "batch, or a new label if it isn't a fitted one."
        )
    warn_of_near_twins(dict.fromkeys([*model.labels, *labels]), name)
    known = {label: i for i, label in enumerate(model.labels)}
    plain = [plain_level(label) for label in labels]
    numbers = np.array([known.get(label, fitted + i) for i, label in enumerate(plain)])
    new = [label for label in plain if label not in known]
    note = f"These values of {name!r} weren't fitted, and are taken as new batches: {listing(new)}."
    return numbers[codes], note * bool(new)


class Batches(LikelihoodEstimator):
    """A part of `Regression`."""

    def _labels(self, options: dict[str, Any]) -> dict[str, Any]:
        formula = options["formula"]
        column = None if formula is None else split_batch(split(formula)[1])[1]
        return super()._labels(options) | ({} if column is None else {"batch": column})

    def _learn(self, options: dict[str, Any], rows: Rows) -> dict[str, Any]:
        learnt = super()._learn(options, rows)
        if "batch" not in rows.labels:
            return learnt
        column, labels = str(self._labels(options)["batch"]), _numbered(rows)[1]
        warn_of_near_twins(labels, column)
        if len(labels) > MAX_BATCHES:
            raise DataError(
                f"{column!r} has {len(labels):,} batches, and the limit is {MAX_BATCHES:,}. If it "
                "is an ID, leave it out."
            )
        for name, values in _ALLOWED.items():
            if options.get(name, values[0]) not in values:
                raise DataError(
                    f"{name}={options[name]!r} can't go with (1 | {column}), in which the batches "
                    f"are the independent units. Use {name}={' or '.join(map(repr, values))}."
                )
        fixed = options.get("fixed")
        absent = isinstance(fixed, dict) and np.array_equal(fixed.get(f"sd({column})", 1), 0)
        plain = [plain_level(label) for label in labels]
        return learnt | {"batch": {"column": column, "labels": plain, "absent": absent}}

    def _sample(self, model: Model, rows: Rows) -> tuple[Sample, Array | None]:
        sample, tests = super()._sample(model, rows)
        if "batch" not in rows.labels:
            return sample, tests
        if not isinstance(model, RandomBatch):
            raise DataError(f"{type(self).__name__} takes no random effect such as (1 | batch).")
        return replace(sample, batch=_numbered(rows)[0]), tests

    def _find_limits(self, estimand: Estimand, request: IntervalOptions) -> Limits:
        if isinstance(self._fitted.model, RandomBatch):
            return batch_limits(self._fitted, estimand, request)
        return super()._find_limits(estimand, request)

    def _describe(self) -> Description:
        about, likelihood = super()._describe(), self._fitted.objective
        if not isinstance(likelihood, BatchLikelihood):
            return about
        units = likelihood.layout.add(likelihood.sample.units)
        sizes = " to ".join(f"{each:,.10g}" for each in np.unique([units.min(), units.max()]))
        facts = {**about.facts, "Batches": f"{len(units):,}, of size {sizes}"}
        return replace(about, title=f"{about.title} with random batches", facts=facts)

    def _parameters(self, names: Sequence[Any]) -> tuple[Estimand, list[bool]]:
        """Draw sd on a linear axis, since it may be 0."""
        estimand, logged = super()._parameters(names)
        sd = getattr(self._fitted.model, "sd_name", None)
        return estimand, [on and name != sd for name, on in zip(names, logged, strict=True)]

    @property
    def random_effects_(self) -> pd.Series:
        """Each batch's predicted shift of the location, by its label, for a ``(1 | batch)`` term.

        It is the mean of the shift given the batch's data, at the estimates.

        Examples
        --------
        >>> import survfit as sf
        >>> data = {"hours": [95, 120, 108, 210, 180, 240, 150, 130, 190], "lot": [*"aaabbbccc"]}
        >>> model = sf.LogNormalAFT("hours ~ 1 + (1 | lot)").fit(data)
        >>> model.random_effects_.round(2).to_dict()
        {'a': -0.31, 'b': 0.29, 'c': 0.02}
        """
        fit = self._fitted
        if not isinstance(fit.model, RandomBatch):
            raise AttributeError("Only a fit with a (1 | batch) term has random_effects_.")
        with np.errstate(all="ignore"):
            shifts = cast(BatchLikelihood, fit.likelihood).integrals(fit.estimate).shift[0]
        labels = pd.Index(fit.model.labels, name=fit.model.column, tupleize_cols=False)
        return pd.Series(shifts + 0.0, labels, name="shift")

    @wraps(LikelihoodEstimator.plot_profile)
    def plot_profile(self, parm: str, **options: Any) -> Any:
        fit = self._fitted
        inside = self._with(fit if parm == getattr(fit.model, "sd_name", "") else off_boundary(fit))
        return super(Batches, inside).plot_profile(parm, **options)

    @wraps(LikelihoodEstimator.plot_contours)
    def plot_contours(self, *args: Any, **options: Any) -> Any:
        inside = self._with(off_boundary(self._fitted))
        return super(Batches, inside).plot_contours(*args, **options)

    def _quantity(
        self, kind: str, grid: Grid, request: IntervalOptions | None
    ) -> tuple[Array, Limits | None]:
        if not isinstance(self._fitted.model, RandomBatch):
            return super()._quantity(kind, grid, request)
        hooks = self._distributions, self._find_limits, life_in_new_batch
        values, limits = predict_quantity(self._fitted, kind, grid, request, *hooks)
        if limits is not None and (column := self._fitted.model.column) in grid.table:
            note = (
                f"These are for a unit of a new batch: the column {column!r} is not used. "
                "random_effects_ has the fitted batches' shifts, and forecast allows for them."
            )
            limits = replace(limits, note=join_notes(limits.note, note))
        return values, limits

    def _fleet(self, fleet: Fleet, units: Units) -> Fleet:
        fit, model = self._fitted, self._fitted.model
        if not isinstance(model, RandomBatch) or fit.plain is not fit:
            return fleet
        if units.rows is not None:
            return BatchFleet.of(fit, fleet, fit.likelihood.extras["batch"][units.rows], "")
        return BatchFleet.of(fit, fleet, *_batches_of(model, units))

    def _count_limits(
        self, fleet: Fleet, groups: list[Array], method: str, request: IntervalOptions
    ) -> Limits:
        if isinstance(fleet, BatchFleet):
            return fleet.limits(groups, method, request)
        return super()._count_limits(fleet, groups, method, request)
