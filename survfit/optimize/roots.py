"""The root finder: many equations in one unknown each, solved at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from survfit.utils.types import Array


@np.errstate(all="ignore")
def find_root(
    excess: Callable[[Array], Any],
    start: Any,
    step: Any = 0.5,
    *,
    reach: float = 700.0,
    tolerance: Any = 1e-12,
    growth: float = 2.0,
    most: int = 200,
) -> Array:
    """Return where each element of ``excess(x)`` rises through 0, nearest to its `start`.

    `excess` returns its values, or a tuple of them and their slopes. Newton's or the secant's
    steps are held to a stride that grows from `step` until the root is bracketed, and after that
    give way to bisection unless they halve (Press et al., 2007, section 9.4). A root further than
    `reach` steps away is infinite, and one that can't be found is NaN. Where `excess` is NaN away
    from the start, the search takes that as past the root.
    """
    x = start = np.array(start, dtype=float)
    low, high, root = np.full(x.shape, -np.inf), np.full(x.shape, np.inf), np.full(x.shape, np.nan)
    last, last_value, moved, before = x, np.nan * x, high, high
    going, stride = np.isfinite(x), step
    for turn in range(most):
        found = excess(x)
        value, slope = found if isinstance(found, tuple) else (found, None)
        if slope is None:
            slope = (value - last_value) / (x - last)
        undefined = np.isnan(value)
        if undefined.any():
            going = going & ~(undefined & (x == start))
            value = np.where(undefined, (x - start) * np.inf, value)
        low, high = np.where(value < 0, x, low), np.where(value > 0, x, high)
        change = np.where((slope > 0) & (slope < np.inf), -value / slope, -value * np.inf)
        change = np.where(value == 0, 0.0, change)
        close = np.maximum(tolerance, 4e-16 * np.abs(x))
        # A secant through a distant point may be far too steep, so its step proves nothing.
        settled = (np.abs(change) <= close) & (isinstance(found, tuple) | (moved < 1e-3 * step))
        settled |= value == 0
        bracketed, middle = np.isfinite(high - low), (low + high) / 2
        far = ~bracketed & (np.abs(x - start) > reach * step)
        done = going & (settled | (high - low <= close) | far)
        answer = np.where(settled, x + change, np.where(far, -value * np.inf, middle))
        root, going = np.where(done, answer, root), going & ~done
        if not going.any():
            break
        change = np.copysign(np.maximum(np.abs(change), close), change)
        swift = (x + change > low) & (x + change < high) & (np.abs(change) < before / 2)
        outward = np.where(turn < 30, np.clip(change, -stride, stride), np.sign(change) * stride)
        trial = np.where(bracketed, np.where(swift, x + change, middle), x + outward)
        last, last_value, x = x, value, np.where(going, trial, x)
        before, moved, stride = moved, np.abs(x - last), stride * growth
    return root
