"""Lay out the rows of a prediction: each input row, by each value that was asked for."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from survfit.censoring.responses.columns import as_numbers, is_column, rows_at
from survfit.censoring.stress_profile import StressProfile
from survfit.estimators.base import with_method
from survfit.exceptions import DataError, held_warnings, warn
from survfit.formula import Table
from survfit.formula.model_data import describe_missing, gaps_in
from survfit.inference.options import IntervalOptions, Limits
from survfit.likelihood.distribution import Distributions
from survfit.likelihood.fit import Fit
from survfit.models.exposure.mission import under_profile
from survfit.utils.limits import MAX_CELLS
from survfit.utils.types import Array


@dataclass(frozen=True)
class Grid:
    """The output's rows. Those with a missing input stay in place, and get NaN."""

    index: pd.Index
    #: The input rows that have all their covariates.
    table: Table
    #: The columns that say what each output row is for: `p` or `t`, and `age`.
    columns: dict[str, Array]
    #: The output rows that can be computed, and for each its row of `table`.
    usable: Array
    source: Array

    def given(self, part: slice = slice(None)) -> dict[str, Array]:
        """Return the columns for the usable rows, or for a part of those."""
        return {name: column[self.usable[part]] for name, column in self.columns.items()}

    def refuse_negative(self, family: str) -> None:
        """Refuse times and ages below 0, for a family of positive lives."""
        for name in ("t", "until", "age"):
            if name in self.columns and (self.columns[name] < 0).any():
                raise DataError(f"{name} must be 0 or more for the {family} family.")

    def expand(self, values: Array) -> Array:
        """Return results for the usable rows as a column of the output."""
        column = np.full(len(self.index), np.nan)
        column[self.usable] = values
        return column

    def frame(self, results: dict[str, Array]) -> pd.DataFrame:
        """Return the output."""
        found = {name: self.expand(values) for name, values in results.items()}
        return pd.DataFrame({**self.columns, **found}, self.index)

    def report(
        self, estimate: Array, limits: Limits | None, request: IntervalOptions
    ) -> pd.DataFrame:
        """Return the output for some estimates, and for their limits if there are any."""
        if limits is None:
            return self.frame({"estimate": estimate})
        frame = self.frame({"estimate": estimate, "lower": limits.lower, "upper": limits.upper})
        return with_method(frame, limits, request)

    def repeated(self, count: int) -> "Grid":
        """Return the grid with each row so many times over."""
        columns = {name: column.repeat(count) for name, column in self.columns.items()}
        usable = (count * self.usable[:, None] + np.arange(count)).ravel()
        return Grid(
            self.index.repeat(count), self.table, columns, usable, self.source.repeat(count)
        )


def _read(value: Any, name: str, table: Table, unit: str | None) -> Array:
    values = as_numbers(table[value] if isinstance(value, str) else value, name, unit)
    table.check_order(value, name)
    if not len(values) and len(table):
        raise DataError(f"{name} is empty.")
    return values


def make_grid(
    table: Table, required: list[Hashable], at: dict[str, Any], age: Any, unit: str | None
) -> Grid:
    """Cross the table's rows with the one entry of `at`, if there is one.

    A list or array is crossed with the rows. A Series or a column's name gives one value a row, as
    does any `age` that isn't a single number. A table of one row is repeated to match.
    """
    gaps, per_row, crossed = gaps_in(table, required), {}, {}
    for name, value in {**at, **({} if age is None else {"age": age})}.items():
        values = _read(value, name, table, unit)
        lined_up = is_column(value) and len(values) == len(table)
        if name == "age" or isinstance(value, str | pd.Series) or lined_up:
            per_row[name] = values
        elif np.isnan(values).any():
            raise DataError(f"{name} has a missing value (NaN).")
        else:
            crossed[name] = values
    rows = np.arange(len(table))
    if len(table) == 1:
        rows = np.zeros(max(map(len, per_row.values()), default=1), dtype=np.intp)
    for name, values in per_row.items():
        if len(values) not in (1, len(rows)):
            hint = "" if name == "age" else " To cross the values with the rows, pass a list."
            raise DataError(f"{name} has {len(values):,} values, for {len(rows):,} rows.{hint}")

    repeats = max(map(len, crossed.values()), default=1)
    if len(rows) * repeats > MAX_CELLS // 8:
        raise DataError(
            f"{len(rows):,} rows by {repeats:,} values would give more than {MAX_CELLS // 8:,} "
            "predictions. For one value a row, pass a Series or a column's name."
        )
    columns = {name: np.tile(values, len(rows)) for name, values in crossed.items()}
    columns |= {k: np.repeat(np.broadcast_to(v, len(rows)), repeats) for k, v in per_row.items()}
    rows = np.repeat(rows, repeats)
    index = table.index if len(rows) == len(table) else table.index[rows]
    if "p" in columns:
        bad = (columns["p"] <= 0) | (columns["p"] >= 1)
        if bad.any():
            raise DataError(
                "p is the share that has failed, strictly between 0 and 1 (0.1 for the B10 life); "
                f"got {columns['p'][bad][0]:g}."
            )
    if "age" in columns and np.isposinf(columns["age"]).any():
        raise DataError(f"age is infinite in {rows_at(np.isposinf(columns['age']), index)}.")

    lost = {name: mask[rows] for name, mask in gaps.items()}
    lost |= {name: np.isnan(v) for name, v in columns.items() if np.isnan(v).any()}
    if not lost:
        return Grid(index, table, columns, np.arange(len(rows)), rows)
    usable = np.flatnonzero(~np.logical_or.reduce(list(lost.values())))
    counts = {name: int(mask.sum()) for name, mask in lost.items()}
    warn(f"The prediction is NaN for {describe_missing(counts, len(rows) - len(usable))}.")
    kept, source = np.unique(rows[usable], return_inverse=True)
    return Grid(index, table.take(kept), columns, usable, source)


def paired(
    sides: Mapping[str, tuple[Any, Any]], at: dict[str, Any]
) -> tuple[Grid, list[Distributions]]:
    """Lay out a comparison, and return the two distributions in each of its rows.

    Each side is an estimator with its covariates, under the name of its argument. Rows are paired
    in order, and a single row goes with every row of the other side.
    """
    with held_warnings():
        grids = [model._grid(X, {}, None) for model, X in sides.values()]
    sizes = [len(each.index) for each in grids]
    for name, side in zip(sides, grids, strict=True):
        if not 0 < len(side.usable) == len(side.index):
            raise DataError(f"{name} is empty, or has a missing value in a covariate.")
    if min(sizes) not in (1, max(sizes)):
        first, second = sides
        raise DataError(
            f"{first} has {sizes[0]:,} rows and {second} has {sizes[1]:,}. Give them the same "
            "number, or one of them a single row."
        )
    model, X = list(sides.values())[sizes[0] < sizes[1]]
    grid = model._grid(X, at, None)
    each = zip(sides.values(), grids, sizes, strict=True)
    return grid, [m._laws(side.table).take(grid.source % size) for (m, _), side, size in each]


class _Profiled(Table):
    """The one row of a prediction under a profile of stress."""

    def __init__(self, profile: StressProfile) -> None:
        super().__init__(None, 1)
        self.profile = profile


def fit_grid(fit: Fit, X: Any, at: dict[str, Any], age: Any) -> Grid:
    """Lay out a prediction from a fit, for new data or a `StressProfile`."""
    stepped = isinstance(X, StressProfile)
    table = _Profiled(X) if stepped else Table(X, 1, fit.source.columns)
    grid = make_grid(table, [] if stepped else fit.required(table), at, age, fit.source.unit)
    if fit.model.positive:
        grid.refuse_negative(fit.model.label)
    return grid


def distributions(fit: Fit, table: Table) -> Distributions:
    """Return the distribution of life in each row of a grid's table."""
    if isinstance(table, _Profiled):
        return under_profile(fit, table.profile)
    return fit.distributions(table)
