"""The version of pickled estimators, and the way up from older ones.

A pickle calls `blank` with the estimator's public name, and holds only built-in values and numpy
arrays beside the options that the user gave. To change what is stored, raise `FORMAT_VERSION`, add
a migration, and add a pickle of the new format to the tests beside the old ones.
"""

import importlib
from collections.abc import Callable
from typing import Any

from survfit.exceptions import DataError

FORMAT_VERSION = 1

#: For each older version, a function that returns its state in the next version's format.
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}


def migrate(state: dict[str, Any]) -> dict[str, Any]:
    """Bring a pickled state up to the current format."""
    version = state["format_version"]
    if version > FORMAT_VERSION:
        raise DataError(
            f"This estimator was saved in format {version} by a newer survfit; this one reads up "
            f"to format {FORMAT_VERSION}. Upgrade survfit to open it."
        )
    for older in range(version, FORMAT_VERSION):
        state = _MIGRATIONS[older](state)
    return state


def blank(name: str) -> Any:
    """Return an empty estimator to unpickle into. Pickles name this function: never move it."""
    cls = getattr(importlib.import_module("survfit"), name)
    return cls.__new__(cls)
