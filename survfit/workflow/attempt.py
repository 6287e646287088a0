"""Run one fit of many, keeping its refusal and its warnings instead of passing them on."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from survfit.exceptions import DataError, SurvfitWarning


class Attempt(NamedTuple):
    """A result, or the error that took its place."""

    result: Any
    error: DataError | None
    warnings: list[str]


def attempt(task: Callable[..., Any], *arguments: Any, **options: Any) -> Attempt:
    """Call `task`. Only survfit's own errors and warnings are held back."""
    result, refusal = None, None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SurvfitWarning)
        try:
            result = task(*arguments, **options)
        except DataError as error:
            refusal = error.with_traceback(None)
    for each in caught:
        if each.category is not SurvfitWarning:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    own = [str(each.message) for each in caught if each.category is SurvfitWarning]
    return Attempt(result, refusal, list(dict.fromkeys(own)))
