"""Solve many equations in one unknown at once, where no constrained fit is needed."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import elementwise

from survfit.utils.types import Array

# A limit further than this from the estimate, on the log scale, is unbounded.
_FAR = 200.0


def monotone_root(
    excess: Callable[[Array, Array], Array],
    start: Array,
    args: Array,
    tolerance: float,
    **bounds: Any,
) -> Array:
    """Return the root of each monotone `excess(x, args)`, or NaN where none is found.

    `bounds` are options of scipy's `bracket_root`.
    """
    around = elementwise.bracket_root(excess, start - 0.5, start + 0.5, args=(args,), **bounds)
    root = elementwise.find_root(
        excess, around.bracket, args=(args,), tolerances={"xatol": tolerance}
    )
    return np.where(root.success, root.x, np.nan)


def nearest_root(
    excess: Callable[[Array, Array], Array], z: Array, centre: float, count: float
) -> Array:
    """Return, for each z, the scale nearest `centre` at which `excess(scale, z)` rises past 0.

    It is 0 or inf if there is none. The first steps suit a sample of `count` failures.
    """
    near = np.zeros(len(z))
    at_near = excess(centre + near, z)
    side = np.where(at_near > 0, -1.0, 1.0)
    far, at_far, searching = near, at_near, np.ones(len(z), dtype=bool)
    step = 0.5 / np.sqrt(count)
    while searching.any() and step < _FAR:
        near, at_near = np.where(searching, far, near), np.where(searching, at_far, at_near)
        far = np.where(searching, side * step, far)
        at_far = excess(centre * np.exp(far), z)
        searching = ~(side * at_far >= 0)
        step *= 1.4
    for turn in range(60):  # a few halvings, then secants while they gain
        share = at_near / (at_near - at_far) if 6 <= turn < 14 else np.full(len(z), 0.5)
        middle = near + np.where(np.isfinite(share) & ~searching, share, 0.5) * (far - near)
        value = excess(centre * np.exp(middle), z)
        if (searching | (np.abs(value) < 1e-11)).all():
            break
        past = side * value >= 0
        far, at_far = np.where(past, middle, far), np.where(past, value, at_far)
        near, at_near = np.where(past, near, middle), np.where(past, at_near, value)
    return centre * np.exp(np.where(searching, side * np.inf, middle))
