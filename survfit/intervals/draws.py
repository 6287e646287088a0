"""Limits and p-values from simulated values of a target."""

from collections.abc import Callable

import numpy as np

from survfit.exceptions import DataError
from survfit.intervals.request import Limits, Request
from survfit.intervals.target import Target
from survfit.utils.limits import MAX_RESAMPLES
from survfit.utils.types import Array

_CELLS = 2**21


def _ranked(values: Array) -> tuple[Array, Array]:
    """Return the draws for each side. One that can't be computed counts against both limits."""
    lost = np.isnan(values)
    return np.where(lost, -np.inf, values), np.where(lost, np.inf, values)


def order_limits(values: Array, request: Request) -> Array:
    """Return the lower and the upper limits from draws that run along the first axis.

    A limit is the order statistic beyond which the Monte Carlo test rejects.
    """
    size, rarest = len(values), min(request.tail, 1 - request.tail)
    if rarest * (size + 1) + 1e-9 < 1:
        needed = int(np.ceil(1 / rarest - 1e-6))
        advice = f"raise n_resamples to at least {needed:,}"
        raise DataError(
            f"{size:,} simulated samples are too few for level={request.level:.12g}; "
            f"{advice if needed <= MAX_RESAMPLES else 'use a method that does not simulate'}."
        )
    rank = min(int(request.tail * (size + 1) + 1e-9), size)
    sides = zip(_ranked(values), (rank - 1, size - rank), strict=True)
    return np.array([np.partition(side, place, axis=0)[place] for side, place in sides])


def limits_from_draws(
    draw: Callable[[Target], Array],
    size: int,
    target: Target,
    request: Request,
    method: str,
    note: str,
) -> Limits:
    """Read limits, and p-values that agree with them, off `draw(some targets)`.

    That has shape (size, targets).
    """
    lower, upper, greater, less = np.full((4, len(target)), np.nan)
    step = max(1, _CELLS // (size * target.loading.shape[-1]))
    for first in range(0, len(target), step):
        part = slice(first, first + step)
        values = draw(target.take(part))
        lower[part], upper[part] = order_limits(values, request)
        if target.null is not None:
            null, (low, high) = target.null[part], _ranked(values)
            greater[part] = np.where(
                np.isnan(null), null, (1 + (low <= null).sum(axis=0)) / (size + 1)
            )
            less[part] = np.where(
                np.isnan(null), null, (1 + (high >= null).sum(axis=0)) / (size + 1)
            )
    return Limits(lower, upper, method, note, *(() if target.null is None else (greater, less)))
