"""Read an event column: 1 for a failure, 0 for a censored unit, NaN where missing."""

from typing import Any

import numpy as np
import pandas as pd

from survfit.censoring.responses.columns import as_numbers, as_series
from survfit.exceptions import DataError, warn
from survfit.utils.options import listing
from survfit.utils.types import Array

_FAILED = {"failed", "fail", "failure", "yes", "y", "true", "t", "dead", "died", "death", "event"}
_CENSORED = {
    *("suspended", "suspension", "s", "no", "n", "false", "alive"),
    *("censored", "c", "survived", "running"),
}


def _refuse(name: str, values: list[Any]) -> DataError:
    column = name if name.isidentifier() else f"Q({name!r})"
    if len(values) > 12 and not any(isinstance(value, str) for value in values):
        return DataError(
            f"{name!r} is in the place of the event, but holds {len(values):,} different numbers. "
            "The forms are Surv(time, event), Surv(entry, time, event) and Surv(lower, upper, "
            f'type="interval2"). If it is a code for the outcome, write Surv(t, {column} == …).'
        )
    example = '"…"' if any(isinstance(value, str) for value in values) else "…"
    return DataError(
        f"Can't tell which values of {name!r} mean a failure: it holds {listing(values)}. "
        f"Say which, as in Surv(t, {column} == {example})."
    )


def _from_numbers(events: Array, name: str) -> tuple[Array, bool]:
    other = (events != 0) & (events != 1)
    if not other.any() or np.isnan(events[other]).all():
        return events, False
    seen = np.unique(events[~np.isnan(events)]).tolist()
    if not set(seen) <= {1, 2}:
        raise _refuse(name, [int(value) if value.is_integer() else value for value in seen])
    warn(f"{name!r} is coded 1/2, and is read as R reads it: 1 = censored, 2 = failed.")
    return events - 1, True


def read_events(values: Any, name: str) -> tuple[Array, bool]:
    """Read booleans, 0/1, R's 1/2, or the usual words in any case; say too if it was R's 1/2."""
    if getattr(getattr(values, "dtype", None), "kind", "O") in "fiub":
        return _from_numbers(as_numbers(values, name), name)
    codes, distinct = pd.factorize(as_series(values, name))
    words = [str(value).strip().casefold() for value in distinct]
    meaning = {"": np.nan} | dict.fromkeys(_FAILED, 1.0) | dict.fromkeys(_CENSORED, 0.0)
    seen = set(words)
    # "F" is False beside "T" and Failed beside "S"; alone, it could be either.
    as_false = bool(seen & {"t", "true"})
    as_failed = bool(seen & (_CENSORED - {"false", "no", "n"} | {"failed", "fail", "failure"}))
    if as_false != as_failed:
        meaning["f"] = float(as_failed)
    digits = {word: float(word) for word in seen if word in ("0", "1", "2", "0.0", "1.0", "2.0")}
    mixed_with_two = 2 in digits.values() and seen - set(digits) - {""}
    if mixed_with_two or not seen <= set(meaning) | set(digits):
        raise _refuse(name, list(distinct))
    meaning |= digits
    return _from_numbers(np.array([*(meaning[word] for word in words), np.nan])[codes], name)
