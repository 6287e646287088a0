"""Decide what is a factor, find its levels, and catch text that only looks like one."""

import re
from typing import Any

import numpy as np
import pandas as pd

from survfit.censoring.responses.columns import rows_at
from survfit.exceptions import DataError
from survfit.utils.labels import warn_of_near_twins
from survfit.utils.options import listing, nearest
from survfit.utils.types import Array

_NUMBER = re.compile(r"\s*['(]?[-+\u2212$€£\s]*[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?[-)%$€£\s]*")
#: pandas' names for the kinds of numbers that a column of objects can hold.
NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal"}
_NOT_TEXT = {*NUMBERS, "empty", "timedelta", "date", "datetime", "period"}


def is_text(column: pd.Series) -> bool:
    """Whether a column holds words, or a mix of words and other things."""
    if column.dtype.kind not in "OUS" or isinstance(column.dtype, pd.CategoricalDtype):
        return False
    return pd.api.types.infer_dtype(column, skipna=True) not in _NOT_TEXT


def is_factor(column: pd.Series) -> bool:
    """Whether a column is read as a factor without being wrapped in C()."""
    kind = column.dtype.kind
    return kind == "b" or (kind in "OUS" and (column.dtype == "category" or is_text(column)))


def refuse_numbers_as_text(
    column: pd.Series, name: str, distinct: Any = None, counts: Array | None = None
) -> None:
    """Refuse a text column in which half of the rows or of the distinct values are numbers.

    `counts` gives the rows that each entry stands for, if not one.
    """
    values = list((column.dropna().unique() if distinct is None else distinct)[:1000])
    numbers = [
        v for v in values if not isinstance(v, bool | np.bool_) and _NUMBER.fullmatch(str(v))
    ]
    if numbers and (
        2 * len(numbers) >= len(values) or np.average(column.isin(numbers), weights=counts) >= 0.5
    ):
        odd = [v for v in values if pd.isna(pd.to_numeric(str(v).strip(), errors="coerce"))]
        shown = column.isin(odd or numbers).to_numpy(dtype=bool)
        raise DataError(
            f"{name!r} holds numbers, but is stored as text: see "
            f"{rows_at(shown, column.index, column.astype(object))}. Convert it with "
            "pd.to_numeric, or read the file with the decimal=, thousands= or na_values= of "
            f"pd.read_csv. If it is meant as a factor, write C({name})."
        )


def find_levels(column: pd.Series, name: str, *, declared: bool) -> tuple[Array, list[Any]]:
    """Return a column's codes, and the levels that occur, in their proper order.

    `declared` says that the user asked for a factor, so that numbers as text are in order.
    """
    codes, distinct = pd.factorize(column)
    values = distinct.tolist()
    if not declared and is_text(column):
        refuse_numbers_as_text(column, name, values)
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = np.argsort(column.cat.categories.get_indexer(values)).tolist()
    else:
        try:
            order = sorted(range(len(values)), key=values.__getitem__)
        except TypeError:
            order = sorted(range(len(values)), key=lambda i: str(values[i]))
    warn_of_near_twins(values, name)
    levels = [values[i] for i in order]
    return np.r_[np.argsort(order), -1].astype(np.intp)[codes], levels


def plain_level(level: Any) -> Any:
    """Return a level as a built-in value, which any later version can unpickle."""
    level = level.item() if isinstance(level, np.number | np.bool_ | np.str_) else level
    return level if isinstance(level, str | int | float) else str(level)


def code_levels(column: pd.Series, levels: list[Any], name: str) -> Array:
    """Return each row's place among known levels; refuse a level that isn't among them."""
    codes, distinct = pd.factorize(column)
    place = {level: i for i, level in enumerate(levels)}

    def find(value: Any) -> int:
        if value in place or not isinstance(value, float):
            return place.get(value, -1)
        with np.errstate(over="ignore"):  # one of the two may have been held as a float32
            short = {
                each: float(np.float32(each)) for each in [value, *levels] if type(each) is float
            }
        same = [i for each, i in place.items() if value == short.get(each) or each == short[value]]
        return same[0] if len(same) == 1 else -1

    known = np.array([*(find(plain_level(v)) for v in distinct.tolist()), -1])[codes]
    if (known < 0).any():
        first = plain_level(column.iloc[np.argmax(known < 0)])
        raise DataError(
            f"{name!r} has the level {first!r}, which the model doesn't have, in "
            f"{rows_at(known < 0, column.index)}.{nearest(first, levels)} The levels are "
            f"{listing(levels)}."
        )
    return known
