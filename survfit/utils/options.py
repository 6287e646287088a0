"""Checks of the options that users pass, with one wording for all."""

import difflib
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from survfit.exceptions import DataError


class Unset(int):
    """A default that can be told from the same number given by the user, also after cloning."""


N_RESAMPLES: int = Unset(9999)


def nearest(word: object, choices: Iterable[object]) -> str:
    """Return " Did you mean ...?" if a choice is close to `word`, else an empty string."""
    folded = {str(choice).strip().casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(word).strip().casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Quote the first few items for a message."""
    plain = [item.item() if isinstance(item, np.generic) else item for item in items]
    shown = ", ".join(repr(item) for item in plain[:most])
    return shown + (f" and {len(plain) - most} more" if len(plain) > most else "")


def plural(count: float) -> str:
    """Return the ending of a noun for so many things."""
    return "" if count == 1 else "s"


def choose(name: str, value: Any, choices: Iterable[Any]) -> Any:
    """Return `value` if it is one of `choices`; otherwise refuse it and suggest the nearest."""
    choices = list(choices)
    if (value is None or isinstance(value, str)) and value in choices:
        return value
    raise DataError(
        f"{name} must be one of {listing(choices, 20)}; got {value!r}.{nearest(value, choices)}"
    )


def is_number(value: Any) -> bool:
    """Whether a value is a real number, and no bool."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def probability(name: str, value: Any) -> float:
    """Check a number strictly between 0 and 1."""
    if is_number(value) and 0 < value < 1:
        return float(value)
    percent = is_number(value) and 1 < value < 100
    hint = f" For {value:g}%, write {value / 100:g}." if percent else ""
    raise DataError(f"{name} must lie strictly between 0 and 1; got {value!r}.{hint}")


def positive(name: str, value: Any, *, zero: bool = False) -> float:
    """Check a finite number above 0, or from 0 on if `zero`."""
    if is_number(value) and np.isfinite(value) and (value > 0 or (zero and value == 0)):
        return float(value)
    bound = "0 or more" if zero else "above 0"
    raise DataError(f"{name} must be a finite number, {bound}; got {value!r}.")


def whole(name: str, value: Any, *, least: int = 1, most: int | None = None) -> int:
    """Check a whole number in a range."""
    if not (is_number(value) and np.isfinite(value) and value == int(value) and value >= least):
        raise DataError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    if most is not None and value > most:
        raise DataError(f"{name} is {int(value):,}, and the limit is {most:,}.")
    return int(value)


def only_mle(options: Mapping[str, Any], cov_types: list[str], reason: str) -> None:
    """Refuse all but maximum likelihood with some covariances. The cure follows `reason`."""
    allowed: dict[str, Any] = {"method": ["mle"], "bias_correction": [None], "cov_type": cov_types}
    for name, values in allowed.items():
        if options.get(name, values[0]) not in values:
            cure = f"{name}={' or '.join(map(repr, values))}"
            raise DataError(f"{name}={options[name]!r} {reason} {cure}.")
