"""Answer a misspelt keyword with the nearest right one."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from survfit.exceptions import DataError
from survfit.utils.options import listing, nearest

F = TypeVar("F", bound=Callable[..., Any])


class UnknownOptionError(DataError, TypeError):
    """A keyword that the function doesn't have: bad input, and a TypeError as in any call."""


def checked_keywords(function: F) -> F:
    """Wrap a function so that an unknown keyword is refused with a suggestion."""
    parameters = inspect.signature(function).parameters.values()
    if any(each.kind is each.VAR_KEYWORD for each in parameters):
        return function
    known = [p.name for p in parameters if p.name != "self" and p.kind is not p.VAR_POSITIONAL]
    allowed = frozenset(known)

    @functools.wraps(function)
    def call(*args: Any, **options: Any) -> Any:
        if not allowed.issuperset(options):
            name = next(name for name in options if name not in allowed)
            owner = type(args[0]) if function.__name__ == "__init__" else function
            raise UnknownOptionError(
                f"{owner.__name__}() has no option {name!r}.{nearest(name, known)} "
                f"The options are {listing(known, 20)}."
            )
        return function(*args, **options)

    return cast(F, call)


class CheckedKeywords:
    """Inherit from this to have the constructor and every public method so wrapped."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name, member in list(vars(cls).items()):
            if inspect.isfunction(member) and (name == "__init__" or not name.startswith("_")):
                setattr(cls, name, checked_keywords(member))

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Store a constructor's `locals()` under their own names, as scikit-learn asks."""
        vars(self).update((k, v) for k, v in arguments.items() if k not in ("self", "__class__"))
