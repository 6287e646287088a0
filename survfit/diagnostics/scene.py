"""Sort a regression's units into the groups of a plot, each at one set of covariates."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survfit.censoring import Sample
from survfit.censoring.plans.laws import Laws, at_rows
from survfit.censoring.plans.plan import Plan, join
from survfit.exceptions import DataError, held_warnings
from survfit.formula import Table
from survfit.formula.model_data import Source, gaps_in
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.wrapper import Wrapper
from survfit.plots.canvas import MOST_GROUPS
from survfit.plots.curves import Paper
from survfit.utils.options import listing
from survfit.utils.types import Array

# The covariates are compared on about this many rows.
_CHECKED = 2000


class PlotGroup(NamedTuple):
    """One line of a plot: its covariates, as a single row, and its units on the time scale."""

    label: str
    X: Any
    sample: Sample | None
    #: The fitted estimator whose line it is, if not the one that draws.
    model: Any = None
    #: Its rows of the fit, and the conditions to which their times were moved, if they were.
    rows: Any = slice(None)
    conditions: Likelihood | None = None


class Scene(NamedTuple):
    """What a plot of a fit shows."""

    groups: list[PlotGroup]
    paper: Paper
    #: The label of the time axis, and the heading of the legend.
    time: str
    heading: str | None = None


def fitted_rows(fit: Fit, data: Any) -> Table:
    """Return the rows of `data` that the fit used; refuse data that aren't those it was given."""
    likelihood, kept = fit.likelihood, fit.source.kept
    table, count = Table(data, 0, fit.source.columns), len(likelihood.sample)
    problem = "data must be what the model was fitted to, in the same order, but "
    if len(table) != count if kept is None else len(table) <= kept.max():
        raise DataError(problem + f"it has {len(table):,} rows where the fit used {count:,}.")
    table = table if kept is None else table.take(kept)
    places = np.arange(0, count, max(1, count // _CHECKED))
    some, expected = table.take(places), likelihood.rows(places)
    if not gaps_in(some, fit.required(table)):
        with held_warnings():
            given = fit.likelihood_of(expected.sample, some).designs
        pairs = zip(given, expected.designs, strict=True)
        if all(x is None or np.allclose(ours, x, atol=1e-4) for ours, x in pairs):  # type: ignore[arg-type]
            return table
    raise DataError(problem + "its covariates differ.")


def time_label(source: Source, plan: Plan) -> str:
    """Return the label of a time axis."""
    if plan.inspected and source.time_name != "time":  # the column holds inspections, not lives
        return f"time ({source.unit or f'units of {source.time_name}'})"
    return source.time_name + (f" ({source.unit})" if source.unit else "")


def given_rows(fit: Fit, data: Any) -> Table:
    """Return `fitted_rows`, or ask for the data."""
    if data is None:
        raise DataError(
            "This plot needs the data that the model was fitted to, which the model doesn't keep. "
            "Pass them as the first argument."
        )
    return fitted_rows(fit, data)


def one_row(table: Table, place: int, names: Sequence[Hashable]) -> pd.DataFrame:
    """Return some columns of one row, to predict at."""
    row = table.take(np.array([place]))
    return pd.DataFrame({name: row[name].array for name in names}, index=[0])


def describe_row(row: pd.DataFrame, names: Sequence[Hashable]) -> str:
    """Write out some values of a row."""
    values = [row[name].iloc[0] for name in names]
    texts = [f"{v:.6g}" if isinstance(v, float | np.floating) else str(v) for v in values]
    return ", ".join(f"{name} = {text}" for name, text in zip(names, texts, strict=True))


def split_rows(table: Table, names: Sequence[Hashable]) -> list[Array] | None:
    """Return the places of each combination of some columns, or None if there are too many."""
    for some in (table.take(np.arange(min(len(table), 1000))), table):
        codes = some.groups(names)
        if codes.max() >= MOST_GROUPS:
            return None
    return [np.flatnonzero(codes == code) for code in range(codes.max() + 1)]


def grouped(table: Table, names: list[Hashable], by: Any) -> tuple[list[Hashable], list[Array]]:
    """Return the columns that make a plot's groups, `by` or else the covariates, and their rows."""
    keys = names if by is None else [*map(table.spelt, by if isinstance(by, list) else [by])]
    parts = split_rows(table, keys)
    if parts is None and by is not None:
        raise DataError(
            f"{listing(keys)} makes more than {MOST_GROUPS} groups, which a plot can't tell "
            "apart. Bin the values, as with pd.qcut, or leave by= out."
        )
    return (keys, parts) if parts else ([], [np.arange(len(table))])


def middle_unit(fit: Fit, places: Array) -> int:
    """Return the row, among some, with the median value of the first parameter that varies."""
    eta = fit.likelihood.rows(places).predictors(fit.estimate)
    first = next((each for each in eta if np.ptp(each) > 1e-9), eta[0])
    return int(places[np.argpartition(first, len(first) // 2)[len(first) // 2]])


def _with_unseen(sample: Sample, laws: Laws) -> Sample:
    """Add as survivors the units that right truncation should have hidden (Turnbull, 1976)."""
    if sample.truncation is None:
        return sample
    rows, age = np.arange(len(sample)), sample.truncation
    spent = 0.0 if sample.entry is None else laws.cumulative_hazard(sample.entry, rows)
    hidden = sample.units / np.expm1(laws.cumulative_hazard(age, rows) - spent)
    unseen = Sample(age, 0 * hidden, hidden, entry=sample.entry, row=rows).rows(hidden > 0)
    return join([replace(sample, truncation=None, width=None, row=rows), unseen])


@np.errstate(all="ignore")
def moved(likelihood: Likelihood, theta: Array, to: Likelihood, unseen: bool = True) -> Sample:
    """Return the sample on the time scale, with each time at its own quantile of other rows."""
    own, model = likelihood.laws(theta), likelihood.model
    sample = replace(likelihood.sample, limit=None)
    sample = _with_unseen(sample, own) if unseen else sample
    rows = np.arange(len(sample)) if sample.row is None else sample.row

    defective = np.isfinite(own.cumulative_hazard(np.array([np.inf]), slice(None))).any()

    def move(y: Array) -> Array:
        if to is likelihood:
            return y
        # A unit's quantile may not exist where fewer can fail, so there it keeps its residual.
        if model.location and likelihood.ordinary and (likelihood.one_shape or defective):
            (mu, *shape), (goal, *other) = likelihood.predictors(theta), to.predictors(theta)
            growth = np.expm1(other[0] - shape[0]) if model.has_sigma else 0.0
            # Rounding keeps ties, and equal laws' order.
            change = np.round(goal - mu, 12)[rows] + at_rows(growth, rows) * (y - mu[rows])
            return np.where(np.isinf(y), y, y + change)
        old, new = own, to.laws(theta)
        if defective and isinstance(model, Wrapper) and len(model.parts) == 1:
            # Among the units that can fail, since on the plateau all times have the same hazard.
            old, new = (model.part(v).laws(theta[model.thetas(v)[0]]) for v in (likelihood, to))
        return np.where(np.isinf(y), y, new.quantile(old.cumulative_hazard(y, rows), rows))

    def as_time(y: Array) -> Array:
        return np.where(np.isneginf(y), y, model.to_time(y))

    return replace(sample.map_times(move).map_times(as_time), row=None)


def _group(fit: Fit, table: Table, places: Array, by: list[Hashable]) -> PlotGroup:
    likelihood, theta, names = fit.likelihood, fit.estimate, fit.covariates
    middle, own = middle_unit(fit, places), likelihood.rows(places)
    row = one_row(table, middle, list(dict.fromkeys([*names, *by])))
    to = fit.likelihood_of(own.sample.rows([0]), Table(row))
    some = table.take(places)
    varying = [name for name in names if name not in by and some[name].nunique(dropna=False) > 1]
    label = describe_row(row, by) or "All units"
    if varying:
        goal = describe_row(row, varying) if len(varying) == 1 else "the middle unit"
        label += f", adjusted to {goal}"
    return PlotGroup(label, row, moved(own, theta, to), None, places, to)


def paper_of(fit: Fit) -> Paper:
    """Return the probability paper of a fit."""
    model = fit.model
    return Paper(model.label, model.positive, *model.paper(fit.likelihood.predictors(fit.estimate)))


def regression_scene(fit: Fit, data: Any, by: Any, at: Any) -> Scene:
    """Return the groups that `by` or the covariates make, and one more for each row of `at`."""
    names, likelihood, theta = fit.covariates, fit.likelihood, fit.estimate
    if not names and by is None:
        sample = moved(likelihood, theta, likelihood)
        groups = [PlotGroup(f"{fit.model.label} fit", None, sample)]
    else:
        table = given_rows(fit, data)
        keys, parts = grouped(table, names, by)
        groups = [_group(fit, table, places, keys) for places in parts]
    if at is not None:
        extra = Table(at, 1, fit.source.columns)
        if not names or len(extra) > MOST_GROUPS:
            raise DataError(f"at= takes up to {MOST_GROUPS} rows, for a model with covariates.")
        rows = [one_row(extra, i, names) for i in range(len(extra))]
        if any(row.isna().any(axis=None) for row in rows):
            raise DataError("at= has a missing value.")
        tested = {group.label for group in groups}
        for row in rows:
            label = describe_row(row, names)
            label = f"{label} (asked for)" if label in tested else label
            groups.append(PlotGroup(label, row, None))
    return Scene(groups, paper_of(fit), time_label(fit.source, fit.plan))
