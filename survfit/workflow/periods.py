"""Read the labels of a table's rows or columns as periods: dates, months, quarters or numbers."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from survfit.utils.types import Array

# Every separator is first turned into a space.
_FORMATS = [
    *("%Y %m", "%m %Y", "%Y %m %d", "%m %d %Y", "%d %m %Y", "%m %d %y", "%d %m %y", "%m %y"),
    *("%b %Y", "%b %y", "%Y %b", "%y %b", "%d %b %Y", "%d %b %y", "%b %d %Y", "%b"),
]
_MONTH = re.compile(r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*")
_CLOCK = re.compile(r"[ t]\d\d?:\d\d.*")
_QUARTER = re.compile(r"(?:(\d{4}) )?q ([1-4])(?: (\d{4}|\d\d))?")
_WEEK = re.compile(r"(\d{4}) w (\d\d?)")
_DAYS_A_MONTH = 365.25 / 12


def _words(label: object) -> str:
    """Return a label's runs of letters and of digits, with a space between each two."""
    if isinstance(label, pd.Period):
        label = label.to_timestamp()
    text = _MONTH.sub(r"\1", _CLOCK.sub("", str(label).lower()))
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)?$", r"\1 \2 \3", text.removesuffix(".0"))
    return " ".join(re.findall(r"[a-z]+|\d+", text))


def days(labels: pd.Series) -> Iterator[tuple[Array, bool]]:
    """Yield each way to read labels as days, and whether it has their years.

    01/02/2024 has two, and a label that is no date has none.
    """
    words = pd.Series([_words(label) for label in labels])
    quarters, weeks = ([form.fullmatch(word) for word in words] for form in (_QUARTER, _WEEK))
    if all(quarters):
        parts = np.array([[int(m[1] or m[3] or 0), int(m[2])] for m in quarters if m])
        values = (parts[:, 0] % 100 + 30) * 365.25 + (parts[:, 1] - 1) * 3 * _DAYS_A_MONTH
        yield (values, True) if parts[:, 0].all() else (np.unwrap(values, period=365.25), False)
    if all(weeks):
        words = words.str.replace(" w ", " ") + " 1"
    for form in ["%G %V %u"] if all(weeks) else _FORMATS:
        dates = pd.to_datetime(words, format=form, errors="coerce")
        if dates.notna().all():
            values = ((dates - pd.Timestamp("1970")) / pd.Timedelta(days=1)).to_numpy()
            yield (np.unwrap(values, period=365), False) if form == "%b" else (values, True)


def numbers(labels: pd.Series) -> Array | None:
    """Return the numbers of labels such as 1, 2, 4 or "month 1", "month 2"; else None."""
    found = [re.fullmatch(r"([a-z ]*)(\d+)([a-z ]*)", _words(label)) for label in labels]
    if not all(found) or len({(each[1], each[3]) for each in found if each}) > 1:
        return None
    return np.array([float(each[2]) for each in found if each])


def steps(values: Array) -> Array:
    """Return the periods from each value to the next, where the shortest gap is one period."""
    gaps = np.diff(values)
    sizes = np.abs(gaps[gaps != 0])
    return np.round(gaps / sizes[sizes < 1.5 * sizes.min()].mean())


def best_reading(labels: pd.Series) -> tuple[Array, bool] | None:
    """Return the way to read labels as dates that leaves the fewest uneven steps, if any does."""
    readings = [each for each in days(labels) if np.ptp(each[0])]

    def faults(reading: tuple[Array, bool]) -> tuple[int, float]:
        found = steps(reading[0])
        # 1/1, 2/1 and 3/1 are as even in days as in months, and months are likelier.
        return min((found != 1).sum(), (found != -1).sum()), -np.ptp(reading[0])

    return min(readings, key=faults, default=None)
