"""The errors and the warning that survfit raises."""

import os
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_PACKAGE = os.path.dirname(__file__) + os.sep
_HELD: ContextVar[list[str] | None] = ContextVar("held", default=None)


class DataError(ValueError):
    """The data or an option can't be used. The message names the cause.

    Examples
    --------
    >>> import survfit as sf
    >>> sf.WeibullAFT().fit(None, sf.TypeII([1.0, 2.0, 3.0], n=2))
    Traceback (most recent call last):
    survfit.exceptions.DataError: TypeII has more failures (3) than units (n = 2)...
    """


class NoMaximumError(DataError):
    """The likelihood has no finite maximum, so there is no estimate to report.

    Examples
    --------
    >>> import survfit as sf
    >>> sf.WeibullAFT().fit(None, sf.Surv([5.0, 8.0], [0, 0]))
    Traceback (most recent call last):
    survfit.exceptions.NoMaximumError: There are no failures...
    """


class UnavailableError(DataError, AttributeError):
    """What this fit doesn't have. To `hasattr`, and so to a notebook, it is a missing attribute."""


class SurvfitWarning(UserWarning):
    """survfit went on, but made a choice that you should know of.

    Examples
    --------
    To stop a pipeline on any such choice:

    >>> import warnings
    >>> import survfit as sf
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", sf.SurvfitWarning)
    ...     response = sf.Surv([5.0, 8.0], [1, 0])
    """


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect the messages of `warn` instead of issuing them. Other threads are not affected."""
    messages: list[str] = []
    token = _HELD.set(messages)
    try:
        yield messages
    finally:
        _HELD.reset(token)


def warn(message: str) -> None:
    """Issue a `SurvfitWarning` that points at the user's call into the package."""
    held = _HELD.get()
    if held is not None:
        held.append(message)
        return
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    inside = [i for i, frame in enumerate(frames) if frame.f_code.co_filename.startswith(_PACKAGE)]
    warnings.warn(message, SurvfitWarning, stacklevel=inside[-1] + 2)
