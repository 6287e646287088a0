"""The functions that a formula can call."""

from typing import Any, NamedTuple

import numpy as np
import patsy.builtins

from survfit.censoring import RESPONSES
from survfit.censoring.columns import as_numbers, labels_of, name_of, rows_at
from survfit.exceptions import DataError
from survfit.utils.types import Array

#: Boltzmann's constant in eV per kelvin (exact in the 2019 SI).
BOLTZMANN = 1.380649e-23 / 1.602176634e-19


class Categorical(NamedTuple):
    """What ``C(data, contrast, levels)`` gives: a column to be read as a factor."""

    data: Any
    contrast: Any = None
    levels: Any = None


def arrhenius(celsius: Any) -> Array:
    """Return 1 / kT from degrees Celsius, so that the slope is an activation energy in eV."""
    name = name_of(celsius, "the temperature")
    kelvin = as_numbers(celsius, name) + 273.15
    if (kelvin <= 0).any():
        raise DataError(
            f"arrhenius() takes degrees Celsius, but {name!r} is at or below absolute zero in "
            f"{rows_at(kelvin <= 0, labels_of(celsius), kelvin - 273.15)}."
        )
    return 1 / (BOLTZMANN * kelvin)


def offset(values: Any) -> Any:
    """Mark a term whose coefficient is fixed at 1."""
    return values


def namespace() -> dict[str, Any]:
    """Return the names that every formula sees, beside the data and the context."""
    return {**_NAMES, **RESPONSES}


_NAMES = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **{each.__name__: each for each in (abs, bool, float, int, len, list, range, round, str)},
    **{each.__name__: each for each in (np.log, np.log2, np.log10, np.exp, np.sqrt)},
    "np": np,
    "C": Categorical,
    "offset": offset,
    "arrhenius": arrhenius,
}
