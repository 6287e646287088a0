"""Limits and p-values from simulated values of a target."""

from collections.abc import Callable

import numpy as np

from survfit.exceptions import DataError
from survfit.intervals.request import Limits, Request
from survfit.intervals.target import Target
from survfit.utils.types import Array

_CELLS = 2**21


def limits_from_draws(
    draw: Callable[[Target], Array],
    size: int,
    target: Target,
    request: Request,
    method: str,
    note: str,
) -> Limits:
    """Read limits off `draw(some targets)`, which has shape (size, targets).

    A limit is the order statistic beyond which the Monte Carlo test rejects, so that limits and
    p-values agree exactly.
    """
    rank = int(request.tail * (size + 1) + 1e-9)
    if not rank:
        raise DataError(
            f"{size:,} simulated samples are too few for level={request.level:g}; raise "
            f"n_resamples to at least {int(np.ceil(1 / request.tail)):,}."
        )
    lower, upper, greater, less = np.full((4, len(target)), np.nan)
    step = max(1, _CELLS // (size * target.loading.shape[-1]))
    for first in range(0, len(target), step):
        part = slice(first, first + step)
        values = draw(target.take(part))
        # A draw that can't be computed counts against both limits.
        low, high = (np.where(np.isnan(values), end, values) for end in (-np.inf, np.inf))
        lower[part] = np.partition(low, rank - 1, axis=0)[rank - 1]
        upper[part] = np.partition(high, size - rank, axis=0)[size - rank]
        if target.null is not None:
            null = target.null[part]
            greater[part] = np.where(
                np.isnan(null), null, (1 + (low <= null).sum(axis=0)) / (size + 1)
            )
            less[part] = np.where(
                np.isnan(null), null, (1 + (high >= null).sum(axis=0)) / (size + 1)
            )
    return Limits(lower, upper, method, note, *(() if target.null is None else (greater, less)))
