"""The units that a forecast is for: their ages, their groups, and the periods that count."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survfit.censoring import Sample
from survfit.censoring.plans.follow_up import chained
from survfit.censoring.responses.columns import (
    as_counts,
    as_numbers,
    as_series,
    is_column,
    name_of,
    number_rows,
    rows_at,
)
from survfit.censoring.stress_profile import StressProfile
from survfit.diagnostics.scene import fitted_rows
from survfit.estimators.scoring import scored_rows
from survfit.exceptions import DataError, held_warnings, warn
from survfit.formula import Table
from survfit.formula.expression import expression
from survfit.formula.model_data import gaps_in
from survfit.formula.parse import split
from survfit.inference.forecast import Fleet
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.models.exposure.likelihood import Exposures
from survfit.models.exposure.mission import profile_extras
from survfit.utils.labels import warn_of_near_twins
from survfit.utils.limits import MAX_CELLS
from survfit.utils.options import listing, nearest
from survfit.utils.types import Array


class Units(NamedTuple):
    """Units in service, or still to be shipped."""

    likelihood: Likelihood
    ages: Array
    #: Their columns; None for the fitted survivors, if the data weren't given.
    table: Table | None
    #: For the fitted survivors, their rows of the fitted sample.
    rows: Array | None = None


def _rounded(values: Array, digits: int = 12) -> Array:
    """Round to significant digits, which undoes the error of a transform and its inverse."""
    scale = 10.0 ** (digits - np.ceil(np.log10(np.abs(values) + 1e-290)))
    return np.round(values * scale) / scale + 0.0


def _check_times(fit: Fit, data: Any) -> None:
    """Refuse data whose times aren't the fit's: without covariates, nothing else would show it."""
    formula, sample = fit.source.options["formula"], fit.sample
    if formula is None or split(formula)[0] is None:
        return
    with held_warnings():
        time = scored_rows(fit, data, None, None, fit.model.positive).response.columns["time"]
    if len(time) == len(sample) and not np.allclose(time, fit.model.to_time(sample.time), 1e-9, 0):
        raise DataError(
            "data must be what the model was fitted to, in the same order, but its times differ. "
            "To forecast for other units, give them as X, with age=."
        )


def survivors(fit: Fit, data: Any) -> Units:
    """Return the fitted data's survivors, each at the age at which it was last seen."""
    likelihood, sample = fit.likelihood, fit.sample
    in_service = fit.extras.get("in_service", sample.survived)
    if in_service is None:
        raise DataError(
            "No unit survived in the fitted data. Describe the units in service with age= and "
            "count=, as in forecast(100, age=0, count=500) for new ones."
        )
    if chained(sample):
        warn(
            "Rows start where others stop, as when one unit has several rows, but the forecast "
            "counts each row that ends without a failure as a unit in service. If so, give each "
            "unit's last row as X, with age=."
        )
    rows, table = np.flatnonzero(in_service), None
    if data is not None:
        table = fitted_rows(fit, data).take(rows)
        _check_times(fit, data)
    alive = Sample(sample.time[rows], np.zeros(len(rows)), in_service[rows])
    ages = _rounded(fit.model.to_time(alive.time), 14) if fit.model.log_time else alive.time
    return Units(likelihood.rows(rows, alive), ages, table, rows)


def other_units(fit: Fit, X: Any, age: Any, count: Any) -> Units:
    """Return the units that a caller describes."""
    if age is None:
        raise DataError(
            "Give the units' present ages with age=, which is 0 for new units. If X is what the "
            "model was fitted to, pass it as data= instead, to forecast for its survivors."
        )
    profile = X if isinstance(X, StressProfile) else None
    table = Table(X if profile is None else profile.to_frame()[:1], 1, fit.source.columns)
    age, count = (table[v] if isinstance(v, str) else v for v in (age, count))
    ages, counts = as_numbers(age, "age", fit.source.unit), as_counts(count, "count")
    size = len(table) if len(table) != 1 else max(len(ages), len(counts))
    for name, values in (("age", ages), ("count", counts)):
        if len(values) not in (1, size):
            raise DataError(f"{name} has {len(values):,} values, for {size:,} rows of units.")
    if not size:
        raise DataError("There are no units to forecast for.")
    table = table if len(table) == size else table.take(np.zeros(size, dtype=np.intp))
    ages, counts = np.broadcast_to(ages, size), np.broadcast_to(counts, size)
    gaps = gaps_in(table, fit.required(table))
    for name, mask in {**gaps, "age": ~np.isfinite(ages), "count": np.isnan(counts)}.items():
        if mask.any():
            raise DataError(
                f"{name!r} is missing or infinite in {rows_at(mask, table.index)}. Leaving those "
                "units out would lower the forecast, so fill the values in or drop the rows."
            )
    sample = Sample(_on_y_scale(fit, ages), np.zeros(size), counts)
    units = fit.likelihood_of(sample, table)
    if profile is not None:
        units = Exposures.of(replace(units, extras=profile_extras(fit, profile, size)))
    return Units(units, ages, table)


def _on_y_scale(fit: Fit, ages: Array) -> Array:
    """Where lives are positive, a unit of negative age is as new."""
    return fit.model.to_y(np.maximum(ages, 0.0) if fit.model.positive else ages)


def _column(units: Units, name: str, option: str) -> pd.Series:
    if units.table is None:
        raise DataError(f"{option}={name!r} names a column, so it needs the units as X or data=.")
    return units.table[name]


def read_times(fit: Fit, horizon: Any) -> Array:
    """Return horizons that all rows share."""
    values = np.array(as_numbers(horizon, "horizon", fit.source.unit))
    if not (len(values) and (values > 0).all()):
        raise DataError(f"horizon must be one or more times above 0; got {horizon!r}.")
    return values


def read_horizons(fit: Fit, units: Units, horizon: Any) -> Array:
    """Return the horizons, with shape (horizons, 1), or (1, rows) if each row has its own."""
    if isinstance(horizon, str):
        column = _column(units, horizon, "horizon")
        values = as_numbers(column, horizon, fit.source.unit)
        bad = ~(values >= 0)
        if bad.any():
            where = rows_at(bad, column.index, values)
            raise DataError(f"The horizon {horizon!r} is negative or missing in {where}.")
        return values[None]
    values = read_times(fit, horizon)
    if units.table is not None and is_column(horizon) and len(values) == len(units.table) > 1:
        warn(
            "horizon has one value for each row of X, but each is applied to all the units. To "
            "give each row its own, pass the column's name; to silence this, pass a list."
        )
    if len(values) * len(units.ages) > MAX_CELLS // 4:
        raise DataError(
            f"{len(values):,} horizons by {len(units.ages):,} rows are more than "
            f"{MAX_CELLS // 4:,} chances. Ask for fewer at a time, or merge rows with count=."
        )
    return values[:, None]


def read_warranty(fit: Fit, units: Units, warranty: Any) -> Array:
    """Return the age past which no failure counts, for all rows or for each."""
    if warranty is None:
        return np.array([np.inf])
    given = _column(units, warranty, "warranty") if isinstance(warranty, str) else warranty
    values = as_numbers(given, "warranty", fit.source.unit)
    if len(values) not in (1, len(units.ages)):
        raise DataError(f"warranty has {len(values):,} values, for {len(units.ages):,} rows.")
    if not (values > 0).all():
        where = rows_at(~(values > 0), getattr(units.table, "index", None), values)
        found = f"it isn't in {where}" if len(values) > 1 else f"got {values[0]:g}"
        raise DataError(f"warranty is the age at which cover ends, and must be above 0; {found}.")
    return values


def make_fleet(
    fit: Fit, units: Units, horizons: Array, warranty: Array, cumulative: bool
) -> tuple[Fleet, Array]:
    """Return the fleet, and which rows are in service and under warranty within each period."""
    earlier = np.zeros_like(horizons)
    if not cumulative:
        earlier[1:] = horizons[:-1]
        if (horizons <= earlier)[1:].any():
            raise DataError("With cumulative=False, the horizons end successive periods, so rise.")
    start, end = units.ages + earlier, np.minimum(units.ages + horizons, warranty)
    at_risk = (start < warranty) & ((end > 0) | (units.ages >= 0) | (not fit.model.positive))
    first = np.where(earlier == 0, units.likelihood.sample.time, _on_y_scale(fit, start))
    last = np.where(at_risk & (end > start), _on_y_scale(fit, end), first)
    return Fleet(units.likelihood, first, last), at_risk


def _covariates(fit: Fit, rows: Array) -> dict[Hashable, Any]:
    """Read back from the design the columns that are terms as they stand, or in C()."""
    found, coordinates = fit.likelihood.labels(rows), fit.coordinates
    parts = fit.designs, fit.likelihood.designs, coordinates.spans, coordinates.slices
    for design, x, span, part in zip(*parts, strict=True):
        if design is None or x is None or len(x) != len(design.names):
            continue
        matrix, first = np.linalg.solve(coordinates.transform[span, part].T, x[:, rows]), 0
        for block in design.blocks:
            widths = [design.factors[k]["width"] if c is None else c.shape[1] for k, c in block]
            own, first = matrix[first : first + int(np.prod(widths))], first + int(np.prod(widths))
            if len(block) != 1:
                continue
            (code, coding), term = block[0], expression(block[0][0])
            names = [name for name in term.names if name in design.columns]
            if coding is None and term.bare in design.columns:
                digits = 11 - int(np.ceil(np.log10(np.abs(own).max() + 1e-290)))
                found[term.bare] = np.round(own[0], digits) + 0.0
            elif coding is not None and len(names) == 1:
                levels, name = design.factors[code]["levels"], names[0]
                if term.bare == name or code.startswith((f"C({name})", f"C({name},")):
                    distance = (coding**2).sum(axis=1)[:, None] - 2 * coding @ own
                    found[name] = pd.Series(levels).array[distance.argmin(axis=0)]
    return found


def _label(fit: Fit, units: Units, name: Any) -> Any:
    table = units.table
    if table is not None and name in table:
        return table[name].array
    if name in ("age", "cohort") and (table is not None or name not in fit.source.columns):
        return units.ages
    if table is not None:
        return table[name]  # which refuses it
    assert units.rows is not None
    if name in (known := _covariates(fit, units.rows)):
        return known[name]
    known_names = listing(["age", *known])
    raise DataError(
        f"The model doesn't keep the column {name!r}."
        f"{'' if name in fit.source.columns else nearest(name, fit.source.columns)} Pass the data "
        f"that it was fitted to, as in forecast(..., by={name!r}, data=frame). Without them, by= "
        f"can be {known_names}."
    )


def read_groups(fit: Fit, units: Units, by: Any) -> tuple[pd.DataFrame, Array]:
    """Return each group's labels, and each row's group."""
    if by is None:
        return pd.DataFrame(index=[0]), np.zeros(len(units.ages), dtype=np.intp)
    columns = {}
    for each in by if isinstance(by, list | tuple) else [by]:
        if isinstance(each, Hashable) and not is_column(each):
            values = _label(fit, units, each)
            columns["age" if values is units.ages else each] = values
            continue
        column = as_series(each, "by")
        if len(column) != len(units.ages):
            raise DataError(
                f"by has {len(column):,} values, for {len(units.ages):,} rows of units in service. "
                "Give a column's name instead, with the frame as X or data=."
            )
        columns[name_of(column, "group")] = column.array
    taken = set(columns) & {"horizon", "at_risk", "estimate", "lower", "upper"}
    if taken or not columns:
        raise DataError(
            "by must name one or more columns, and none that the forecast has itself; got "
            f'[{listing(columns)}]. For the units\' present ages, write by="age".'
        )
    frame = pd.DataFrame(columns)
    for name, column in frame.items():
        warn_of_near_twins(column.unique(), str(name))
    # Words keep the order in which they come, since months would sort badly.
    keys = [
        pd.factorize(each, sort=each.dtype.kind != "O" or each.dtype == "category")[0]
        for _, each in frame.items()
    ]
    codes = number_rows([key % (len(frame) + 1) for key in keys], len(frame))  # missing ones last
    return frame.iloc[np.unique(codes, return_index=True)[1]], codes
