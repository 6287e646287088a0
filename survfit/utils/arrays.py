"""Work on arrays in parts: chunks that bound the memory, and results put back in their places."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from survfit.utils.types import Array


def slices(count: int, size: int) -> list[slice]:
    """Return the slices that take `count` items `size` at a time, or singly if that is under 1."""
    size = max(1, size)
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def assign(wholes: Iterable[Array], places: Any, parts: Iterable[Any], some: Any = ...) -> None:
    """Set ``whole[places] = part[some]`` for each of several arrays, such as a tuple's fields."""
    for whole, part in zip(wholes, parts, strict=True):
        whole[places] = part[some]


def once_if_shared(values: Any) -> Array:
    """Cut a last axis of equal values down to one, so that costly work on them is done once."""
    values = np.asarray(values)
    return values[..., :1] if values.ndim and (values == values[..., :1]).all() else values
