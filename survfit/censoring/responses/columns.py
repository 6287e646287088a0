"""Read columns as people have them, and say which rows are at fault when they can't be read."""

import datetime
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from survfit.exceptions import DataError, warn
from survfit.utils.lazy import refuse_dask
from survfit.utils.options import choose, listing
from survfit.utils.types import Array

TIME_UNITS = ("weeks", "days", "hours", "minutes", "seconds", "milliseconds")


def name_of(values: Any, default: str) -> str:
    """Return a Series' name, or `default`."""
    name = getattr(values, "name", None)
    return name if isinstance(name, str) and name else default


def rows_at(mask: Array, labels: pd.Index | None = None, values: Any = None) -> str:
    """Name the first rows under `mask` for a message, with their `values` if given."""
    places = np.flatnonzero(mask)
    first = places[:5]
    text = ", ".join(map(str, first if labels is None else labels[first]))
    text = f"row {text}" if len(places) == 1 else f"rows {text}"
    if len(places) > 5:
        text += f" and {len(places) - 5:,} more"
    return text if values is None else f"{text} ({listing(np.asarray(values)[first])})"


def _from_arrow(values: Any) -> pd.Series:
    return pd.Series(values.to_pandas(date_as_object=False).array)


def _from_polars(values: Any) -> pd.Series:
    kind, name = type(values.dtype).__name__, values.name or None
    if kind in ("Enum", "Categorical"):  # only an Enum's levels have an order
        levels = values.dtype.categories.to_list() if kind == "Enum" else None
        return pd.Series(pd.Categorical(values.to_numpy(), levels, kind == "Enum"), name=name)
    column = pd.Series(values.to_numpy(), name=name).infer_objects()
    zone = getattr(values.dtype, "time_zone", None)
    return column if zone is None else column.dt.tz_localize("UTC").dt.tz_convert(zone)


def without_arrow(column: pd.Series) -> pd.Series:
    """Give pandas' default dtype to a column that has Arrow's, or is text with pd.NA."""
    dtype = column.dtype
    if isinstance(dtype, pd.ArrowDtype):
        plain = _from_arrow(column.array.__arrow_array__())
        return plain.set_axis(column.index).rename(column.name)
    if isinstance(dtype, pd.StringDtype) and dtype.na_value is pd.NA:
        try:
            return column.astype(pd.StringDtype(dtype.storage, na_value=np.nan))
        except TypeError:  # before pandas 2.3
            return column.astype(object).where(column.notna(), np.nan)
    return column


def is_column(values: Any) -> bool:
    """Whether `values` is a column of a frame: of pandas, Polars or Arrow."""
    library = type(values).__module__.partition(".")[0]
    return isinstance(values, pd.Series) or (
        library in ("polars", "pyarrow") and hasattr(values, "null_count")
    )


def as_series(values: Any, name: str) -> pd.Series:
    """Return one column of any common kind as a Series, without changing it."""
    if isinstance(values, pd.Series):
        arrow = isinstance(values.dtype, pd.ArrowDtype) and values.dtype.kind not in "fiub"
        return without_arrow(values) if arrow else values
    refuse_dask(values)
    if isinstance(values, str):
        raise DataError(
            f"{name} must be a column of values, not the text {values!r}. In a formula, write "
            "the column's name without quotes; elsewhere, pass the column itself."
        )
    library = type(values).__module__.partition(".")[0]
    if library == "pyarrow" and hasattr(values, "null_count"):
        return _from_arrow(values)
    if library == "polars" and hasattr(values, "dtype"):
        return _from_polars(values)
    if isinstance(values, pd.api.extensions.ExtensionArray):
        return without_arrow(pd.Series(values))
    if hasattr(values, "to_numpy") and not isinstance(values, pd.Index | pd.Timedelta):
        values = values.to_numpy()
    if isinstance(values, np.ma.MaskedArray):
        values = values.tolist()
    if not isinstance(values, list | tuple | pd.Index):
        values = np.atleast_1d(np.asarray(values))
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = np.asarray(values)[:, 0]
    if np.ndim(values) != 1:
        raise DataError(f"{name} must be one column; got an array of shape {np.shape(values)}.")
    return pd.Series(values).infer_objects()


def is_duration(values: Any) -> bool:
    """Whether a column or a single value holds timedeltas."""
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    if kind != "O" or isinstance(values, int | float | str) or values is None:
        return kind == "m"
    if isinstance(values, datetime.timedelta):
        return True
    return pd.api.types.infer_dtype(as_series(values, "time"), skipna=True) == "timedelta"


def is_missing(column: pd.Series) -> Array:
    """Mark missing values. Blank text counts as missing."""
    if column.dtype.kind == "f":
        return np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
    if column.dtype.kind in "iubmMc":
        return column.isna().to_numpy()
    try:
        codes, values = pd.factorize(column)
    except TypeError as error:
        raise DataError(
            f"{name_of(column, 'A column')!r} must hold one number or word a row ({error})."
        ) from None
    blank = [isinstance(value, str) and not value.strip() for value in values]
    return np.array([*blank, True])[codes]


def as_numbers(values: Any, name: str, unit: str | None = None, advice: str = "") -> Array:
    """Return a column as floats, with NaN where a value is missing.

    Timedeltas are counted in `unit`. Text is accepted only where every value is a plain number.
    The result may share memory with `values`, and must not be written to.
    """
    if isinstance(values, np.ndarray | pd.Series) and not isinstance(values, np.ma.MaskedArray):
        dtype = values.dtype
        if values.ndim == 1 and isinstance(dtype, np.dtype) and dtype.kind in "fiub":
            return np.asarray(values, dtype=float)
    if isinstance(values, int | float):
        return np.array([values], dtype=float)
    column = as_series(values, name)
    if column.dtype.kind in "fiub":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if is_duration(column):
        if unit is None:
            raise DataError(
                f"{name!r} holds timedeltas, where plain numbers are needed. Divide it by a unit, "
                'such as pd.Timedelta("1h").'
            )
        one = pd.Timedelta(**{choose("unit", unit, TIME_UNITS): 1})
        return (pd.to_timedelta(column) / one).to_numpy(dtype=float, na_value=np.nan)
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if column.dtype.kind == "M" or kind in ("date", "datetime", "period"):
        raise DataError(f"{name!r} holds dates. Subtract a start date to get a duration.")
    if column.dtype.kind == "c":
        raise DataError(f"Complex data not supported: {name!r} must hold real numbers.")
    missing = is_missing(column)
    text = column.astype(object).where(~missing, "nan").astype(str).str.strip()
    numbers = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    bad = np.isnan(numbers) & ~missing
    if bad.any():
        if not advice and text[bad].str.contains(r"\d").any():
            advice = (
                "Correct those values, or read the file with the decimal=, thousands= or "
                "na_values= of pd.read_csv."
            )
        raise DataError(
            f"{name!r} has text that is not a plain number, in "
            f"{rows_at(bad, column.index, column.astype(object))}. "
            + (advice or "Correct those values, or list them in na_values= of pd.read_csv.")
        )
    # pd.to_numeric can be a last digit out, which would part the equal bounds of an exact failure.
    return text.to_numpy(dtype=object).astype(float)


def as_counts(values: Any, name: str) -> Array:
    """Return case weights: finite numbers from 0 on, with NaN where missing."""
    counts = as_numbers(values, name)
    bad = (counts < 0) | np.isinf(counts)
    if bad.any():
        raise DataError(
            f"Weights count units, but {name!r} is negative or infinite in "
            f"{rows_at(bad, labels_of(values), counts)}."
        )
    return counts


def labels_of(values: Any) -> pd.Index | None:
    """Return a Series' index, or None."""
    return values.index if isinstance(values, pd.Series) else None


def warn_if_reordered(labels: pd.Index | None, other: Any, first: str, second: str) -> None:
    """Warn if a Series or a response has the same row labels as `labels`, in another order."""
    index = other.index if isinstance(other, pd.Series) else getattr(other, "labels", None)
    if labels is None or index is None or len(index) != len(labels) or index.equals(labels):
        return
    if index.is_unique and labels.is_unique and index.isin(labels).all():
        warn(
            f"{first!r} and {second!r} have the same index labels in different orders, and are "
            "matched by position. To match them by label, reindex one by the other; to keep the "
            "positions and silence this, pass arrays."
        )


def number_rows(columns: Iterable[Any], length: int) -> Array:
    """Number the distinct rows of some columns, in sorted order."""
    codes = np.zeros(length, dtype=np.intp)
    for column in columns:
        own, values = pd.factorize(column, sort=True, use_na_sentinel=False)
        codes = pd.factorize(codes * len(values) + own, sort=True)[0]
    return codes


def distinct_rows(columns: Iterable[Any], length: int) -> tuple[Array, Array]:
    """Return the place of the first row of each kind, and each row's kind."""
    kinds = number_rows(columns, length)
    return np.unique(kinds, return_index=True)[1], kinds
