"""Read a ship-and-return table, or Nevada chart, as counted lifetimes."""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survfit.censoring.responses.columns import as_numbers, is_missing, rows_at
from survfit.exceptions import DataError, warn
from survfit.formula import Table
from survfit.utils.keywords import checked_keywords
from survfit.utils.labels import warn_of_near_twins
from survfit.utils.options import choose, listing, plural, whole
from survfit.utils.types import Array
from survfit.workflow import periods

_TOTAL = re.compile(
    r"\b((sub)?totals?|sum|summe|gesamt|totale|totaal|ytd|cumulative)\b|^\s*all\s*$", re.I
)
_BLANK = re.compile(r"[-\u2010-\u2015\u2212.]*|n/?a", re.I)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([,'\u2019\s]\d{3})+(\.0+)?")


class _Dates(NamedTuple):
    #: Whether the newest row is first, and the day of the oldest if it is known.
    backward: bool
    first: float | None


def _names(table: Table, names: Any) -> list[Hashable]:
    several = np.iterable(names) and not isinstance(names, str) and not _is_name(table, names)
    for name in (names := list(names) if several else [names]):
        if not isinstance(name, Hashable):
            raise DataError(f"Columns are given by name; got a {type(name).__name__}.")
    return [table.spelt(name) for name in names]


def _is_name(table: Table, names: Any) -> bool:
    return isinstance(names, tuple) and names in table


def _cell(value: Any) -> Any:
    """Read a dash as a blank, and take the separators out of a number such as 1,200."""
    if not isinstance(value, str):
        return value
    text = value.strip()
    if _THOUSANDS.fullmatch(text):
        return re.sub(r"[^\d.]", "", text)
    return None if _BLANK.fullmatch(text) else text


def _counts(column: pd.Series) -> Array:
    """Return a column of whole numbers, with NaN for its blanks."""
    name = str(column.name)
    values = as_numbers(column.astype(object).map(_cell), name)
    bad = (values < 0) | np.isinf(values) | (np.abs(values - np.round(values)) > 1e-9)
    if bad.any():
        raise DataError(
            f"{name!r} must count units, in whole numbers from 0 on, but doesn't in "
            f"{rows_at(bad, column.index, values)}. If a point marks the thousands, read the file "
            'with thousands=".".'
        )
    return np.round(values)


def _other_columns(table: Table, used: list[Hashable]) -> pd.DataFrame:
    """Return the columns that describe the shipments, with an index that labels them."""
    index = table.index
    frame = pd.DataFrame({name: table[name].array for name in table.names if name not in used})
    frame = frame.reindex(range(len(table)))
    if any(index.names) or index.dtype.kind not in "iu":
        for i, name in enumerate(index.names):
            name = name or "cohort" + (f"_{i}" if index.nlevels > 1 else "")
            if name not in frame:
                frame.insert(i, name, index.get_level_values(i))
    if taken := [name for name in ("lower", "upper", "count") if name in frame]:
        raise DataError(f"The result has its own {listing(taken)}. Rename that in the table.")
    return frame


def _totals(others: pd.DataFrame, cells: Array, columns: list[Hashable], labels: pd.Index) -> Array:
    """Mark the rows that add up other rows. `cells` has the shipments, and then the returns."""
    counts, named = np.nan_to_num(cells), np.zeros(len(cells), dtype=bool)
    for _, column in others.items():
        found = np.array([isinstance(v, str) and bool(_TOTAL.search(v)) for v in column])
        named |= found & (2 * found.sum() <= len(found))  # or else it is a name, as of a customer
    rest = counts[:-1][~named[:-1]]
    if len(rest) > 1 and (rest.sum(axis=0) == counts[-1]).all():
        # A shipment can equal the others' sum by chance, but has no returns before it is made.
        named[-1] |= counts[-1, 1 : 1 + len(rest)].any()
    running = np.cumsum(counts * ~named[:, None], axis=0)
    since = np.diff(running[named], axis=0, prepend=0)
    given, wrong = cells[named], np.zeros(cells.shape, dtype=bool)
    wrong[named] = (given != since) & (given != running[-1]) & ~np.isnan(given)
    if wrong.any():
        j = int(wrong.any(axis=0).argmax())
        what = f"returns in {columns[j]!r}" if j else "shipments"
        raise DataError(
            f"A total is not the sum of the {what}, in {rows_at(wrong[:, j], labels, cells[:, j])}"
            f"; they come to {running[-1, j]:,.0f} in all. Look for a lost row, or drop the total."
        )
    return named


def _row_dates(others: pd.DataFrame, labels: pd.Index, newest_first: bool | None) -> _Dates:
    """Find the order of the rows. Warn if they have dates, and none go by a period a row."""
    doubts = []
    for name, column in others.items():
        if len(column) > 1 and (reading := periods.best_reading(column)) is not None:
            steps = periods.steps(reading[0])
            backward = bool((steps < 0).all()) if newest_first is None else newest_first
            uneven = steps != (-1 if backward else 1)
            if not uneven.any():
                return _Dates(backward, reading[0].min() if reading[1] else None)
            where = rows_at(np.r_[False, uneven], labels, column.astype(str))
            side = "before" if backward else "after"
            doubts.append(
                (backward, f"{name!r} is not one period {side} the row above, in {where}.")
            )
    if not doubts:
        return _Dates(bool(newest_first), None)
    warn(
        f"{doubts[0][1]} Each row is read as the next period all the same. Put the rows in order, "
        "give a period without shipments a row of 0, and name any product lines with by=."
    )
    return _Dates(doubts[0][0], None)


def _shipments(
    others: pd.DataFrame, by: list[Hashable], labels: pd.Index, newest_first: bool | None
) -> tuple[Array, float | None]:
    """Return each row's shipment period, from 0, and the day of the first if it is known."""
    lines = Table(others).groups(by)
    for name in by:
        warn_of_near_twins(others[name].unique(), str(name))
    if np.ptp(sizes := np.bincount(lines)):
        raise DataError(
            f"The groups of {listing(by)} have from {sizes.min()} to {sizes.max()} rows. Give "
            "each a row for every period, with 0 where nothing was shipped."
        )
    dates = _row_dates(others[lines == 0], labels[lines == 0], newest_first)
    return pd.Series(lines).groupby(lines).cumcount(not dates.backward).to_numpy(), dates.first


def _check_sums(returned: Array, names: list[Hashable]) -> None:
    """Refuse a column that is called a total, and warn of one that adds up its neighbours."""
    for name in names if len(names) > 1 else ():
        if _TOTAL.search(re.sub(r"_", " ", str(name))):
            raise DataError(f"{name!r} is a total, not a period. Leave it out of returns.")
    counts = np.nan_to_num(returned)
    totals = np.cumsum(counts.sum(axis=0))
    for j, column in enumerate(counts.T):
        # The one run of columns before it, and the one after it, that could have its total.
        start = np.searchsorted(np.r_[0, totals], totals[j] - 2 * column.sum())
        stop = np.searchsorted(totals, totals[j] + column.sum(), "right")
        for run in (counts[:, start:j], counts[:, j + 1 : stop]):
            telling = run.any(axis=0).sum() > 1 and (column > 0).sum() > 1 and column.sum() >= 10
            if telling and (run.sum(axis=1) == column).all():
                warn(
                    f"{names[j]!r} is in every row the sum of {run.shape[1]} columns beside it, "
                    "but is read as a period. If it is a total, leave it out of returns."
                )
                return


def _in_order(
    returned: Array, names: list[Hashable], first_shipped: float | None
) -> tuple[Array, list[Hashable]]:
    """Put dated or numbered columns in order, with a blank one for each period that they skip."""
    headers = pd.Series(names, dtype=object)
    reading = periods.best_reading(headers)
    values = periods.numbers(headers) if reading is None else reading[0]
    if values is None or not np.ptp(values):
        return returned, names
    steps = periods.steps(values)
    if reading is None and (steps < 0).any() and (steps > 0).any():  # as months 11, 12, 1
        steps = periods.steps(np.unwrap(values, period=values.max()))
    if (steps < 0).all():
        returned, names, steps = returned[:, ::-1], names[::-1], -steps[::-1]
    if (steps <= 0).any():
        j = int((steps <= 0).argmax())
        raise DataError(
            f"returns must be in order of time, but {names[j + 1]!r} follows {names[j]!r}."
        )
    if reading is not None and reading[1] and first_shipped is not None:
        lead = round((values.min() - first_shipped) / (np.ptp(values) / steps.sum()))
        if lead not in (0, 1):
            warn(
                f"The returns start with {names[0]!r}, {abs(lead)} period{plural(abs(lead))} "
                f"{'after' if lead > 0 else 'before'} the first shipment, yet that is read as its "
                "first period in service. If it isn't, add or drop columns until it is."
            )
    if (steps == 1).all():
        return returned, names
    j, places = int((steps > 1).argmax()), np.r_[0, np.cumsum(steps)].astype(np.intp)
    if places[-1] >= 4 * len(names):
        raise DataError(
            f"returns must be periods of one length, but many lie between {names[j]!r} and "
            f"{names[j + 1]!r}."
        )
    warn(
        f"The columns skip from {names[j]!r} to {names[j + 1]!r}. Periods without a column are "
        "taken to have had no returns; to say so, give them one of 0."
    )
    filled = np.full((len(returned), places[-1] + 1), np.nan)
    labels = dict(zip(places, names, strict=True))
    filled[:, places] = returned
    return filled, [labels.get(place, "a missing period") for place in range(places[-1] + 1)]


def _by_calendar(returned: Array, shipment: Array, labels: pd.Index) -> Array:
    """Move returns by period in service to their calendar periods.

    The table ends when the oldest shipment has reached the last column, or else the newest the
    first.
    """
    count = max(returned.shape[1], shipment.max() + 1)
    place = shipment[:, None] + np.arange(returned.shape[1])
    if (late := ((returned > 0) & (place >= count)).any(axis=1)).any():
        raise DataError(
            f'With layout="age", {rows_at(late, labels)} can\'t have been in service long enough '
            "for its returns. Check the order of the rows; and if shipping has stopped, give each "
            "period since then a row of 0."
        )
    moved = np.full((len(returned), place.max() + 1), np.nan)
    np.put_along_axis(moved, place, returned, axis=1)
    return moved[:, :count]


def _check_returns(
    cells: Array, shipment: Array, columns: list[Hashable], labels: pd.Index
) -> tuple[Array, Array]:
    """Return the returns and the units left; refuse counts that can't be."""
    shipped, returned = cells[:, 0], np.nan_to_num(cells[:, 1:])
    if np.isnan(shipped).any():
        raise DataError(
            f"{columns[0]!r} is blank in {rows_at(np.isnan(shipped), labels)}. Write 0 for a "
            "period without shipments, and drop a row that is no period."
        )
    if np.isnan(cells[:, -1]).all():
        raise DataError(
            f"The last period, {columns[-1]!r}, is wholly blank. If it is still to come, leave it "
            "out of returns; if nothing came back in it, write a 0."
        )
    early = (returned > 0) & (np.arange(returned.shape[1]) < shipment[:, None])
    if early.any():
        j = int(early.any(axis=0).argmax())
        raise DataError(
            f"{columns[j + 1]!r} has returns from before their shipment, left of the diagonal, in "
            f"{rows_at(early[:, j], labels, returned[:, j].astype(int))}. Row i enters service in "
            "the i-th column of returns. If the columns count periods in service, give "
            'layout="age"; if the newest shipment is first, newest_first=True; and if the table '
            "holds several product lines, name their column with by=."
        )
    left = shipped - returned.sum(axis=1)
    if (left < 0).any():
        raise DataError(
            f"There are more returns than {columns[0]!r} has units shipped, in "
            f"{rows_at(left < 0, labels, shipped.astype(int))}. A cell counts one period's "
            "returns, not their running total, and a replacement's return is left out."
        )
    return returned, left


@checked_keywords
def warranty_data(
    table: Any,
    shipped: Any,
    returns: Any,
    timing: str = "within",
    *,
    warranty: int | None = None,
    by: Any = None,
    layout: str = "calendar",
    newest_first: bool | None = None,
) -> pd.DataFrame:
    """Turn a table of shipments and returns (a Nevada chart) into counted lifetimes.

    A row is a shipment period, and the i-th oldest has its first period in service in the i-th
    column of `returns`. A blank or a dash among the returns is 0. Empty rows and totals are left
    out. Dates and numbers that head the columns are read, and put them in order.

    Parameters
    ----------
    table : frame, dict or list of dicts
    shipped : str
        The column of units shipped.
    returns : list of str
        The columns of units returned, one for each period, oldest first.
    timing : {"within", "end"}
        Whether a return in its k-th period failed in (k - 1, k], or at k, as in Weibull++.
    warranty : int, optional
        The periods for which returns are recorded. Older units are censored at that age.
    by : str or list of str, optional
        Columns that tell product lines apart, if each has its own row for every period.
    layout : {"calendar", "age"}
        Whether the columns are calendar periods, or the first, second, ... period in service.
    newest_first : bool, optional
        Whether the rows go back in time. By default their dates tell, and else they don't.

    Returns
    -------
    DataFrame
        ``count`` units failed between the ages ``lower`` and ``upper``, in periods. Those still
        in service have their age as ``lower``, and inf as ``upper``. The table's other columns
        follow, as does an index of labels, which is called ``cohort`` if it has no name.

    References
    ----------
    Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapters 2 and 12.

    Examples
    --------
    >>> import survfit as sf
    >>> table = {"month": ["May", "June"], "sold": [80, 90], "june": [1, None], "july": [3, 2]}
    >>> data = sf.warranty_data(table, "sold", ["june", "july"])
    >>> data
       lower  upper  count month
    0    0.0    1.0      1   May
    1    1.0    2.0      3   May
    2    2.0    inf     76   May
    3    0.0    1.0      2  June
    4    1.0    inf     88  June
    >>> formula = 'Surv(lower, upper, type="interval2", count=count) ~ 1'
    >>> sf.WeibullAFT(formula).fit(data).n_units_
    170
    """
    choose("timing", timing, ("within", "end"))
    choose("layout", layout, ("calendar", "age"))
    if not isinstance(newest_first, bool | np.bool_ | None):
        raise DataError(f"newest_first must be True, False or None; got {newest_first!r}.")
    source = Table(table)
    first, later = _names(source, shipped), _names(source, returns)
    columns = first + later
    if len(first) != 1 or not later or len(set(columns)) < len(columns):
        raise DataError(
            "shipped names one column, and returns one or more others, each once; got "
            f"[{listing(first)}] and [{listing(later)}]."
        )
    others, labels = _other_columns(source, columns), source.index
    cells = np.column_stack([_counts(source[name]) for name in columns])
    if not (cells[:, 0] > 0).any():
        raise DataError(f"Nothing was shipped: {columns[0]!r} has no count above 0.")
    # An empty row is a spacer if periods have labels. After the last count, any row is a remark.
    filled = ~np.isnan(cells).all(axis=1)
    labelled = np.any([filled, *(~is_missing(each) for _, each in others.items())], axis=0)
    kept = (labelled | others.empty) & (np.cumsum(filled[::-1])[::-1] > 0)
    kept[kept] = ~_totals(others[kept], cells[kept], columns, labels[kept])
    others, cells, labels = others[kept].infer_objects(), cells[kept], labels[kept]

    lines = [] if by is None else _names(Table(others), by)
    shipment, first_day = _shipments(others, lines, labels, newest_first)
    _check_sums(cells[:, 1:], later)
    returned, later = _in_order(cells[:, 1:], later, first_day)
    if layout == "age":  # no return is recorded past the last column
        warranty = len(later) if warranty is None else min(whole("warranty", warranty), len(later))
        returned = _by_calendar(returned, shipment, labels)
        later = [f"calendar period {j + 1}" for j in range(returned.shape[1])]
    returned, left = _check_returns(np.c_[cells[:, 0], returned], shipment, first + later, labels)
    age = len(later) - shipment
    if (waiting := (age <= 0) & (left > 0)).any():
        warn(
            f"The units of {rows_at(waiting, labels)} have had no period in service. They get "
            "lower = 0, and a fit leaves them out, as does a forecast of its survivors. To count "
            f"them, give forecast the units as X, these with ages of {listing(age[waiting])}."
        )
    if warranty is not None:
        age = np.minimum(age, whole("warranty", warranty))
        late = returned * (np.arange(len(later)) >= (shipment + age)[:, None])
        if late.any():
            warn(f"{late.sum():,.0f} returns came past the warranty, and count as outliving it.")
        returned, left = returned - late, left + late.sum(axis=1)
    counts = np.column_stack([returned, left])
    row, column = np.nonzero(counts)
    working, end = column == len(later), column + 1.0 - shipment[row]
    lives = {
        "lower": np.where(working, np.maximum(age[row], 0), end - (timing == "within")),
        "upper": np.where(working, np.inf, end),
        "count": counts[row, column].astype(np.int64),
    }
    return pd.concat([pd.DataFrame(lives), others.iloc[row].reset_index(drop=True)], axis=1)
