"""Median rank regression: the least-squares line of time on the scale of probability paper.

Each failure is a point. Tied failures take consecutive ranks, and come before the units that were
suspended at the same time. A failure with r units at risk, itself included, leaves r / (r + 1) of
the distance from the rank before it to n + 1, which is Johnson's adjustment for suspensions.

References
----------
Johnson (1964), The Statistical Treatment of Fatigue Experiments.
Benard and Bos-Levenbach (1953), Statistica Neerlandica 7, 163-173.
"""

import numpy as np
from scipy import special

from survfit.utils.types import Array


def median_ranks(at_risk: Array, failed: Array, benard: bool) -> Array:
    """Return the share failed at each failure, from whole counts at the distinct times in order."""
    n, counts = at_risk[0], failed.astype(int)
    earlier_ties = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    left = -np.cumsum(np.log1p(1 / (np.repeat(at_risk, counts) - earlier_ties)))
    rank = -(n + 1) * np.expm1(left)
    if benard:
        return (rank - 0.3) / (n + 0.4)
    return special.betaincinv(rank, (n + 1) * np.exp(left), 0.5)


def least_squares(y: Array, z: Array, through_origin: bool) -> tuple[float, float, float]:
    """Return the intercept and slope of y on z, and their squared correlation (1 for a point)."""
    dy, dz = y - y.mean(), z - z.mean()
    r_squared = (dy @ dz) ** 2 / ((dy @ dy) * (dz @ dz)) if np.ptp(y) else float(len(y) == 1)
    if through_origin:
        return 0.0, y @ z / (z @ z), r_squared
    slope = dy @ dz / (dz @ dz)
    return y.mean() - slope * z.mean(), slope, r_squared
