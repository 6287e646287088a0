"""Plotting positions: the share failed to draw at each failure time, under any censoring.

References
----------
Johnson (1964), The Statistical Treatment of Fatigue Experiments, for median and mean ranks.
Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapter 6.
"""

import numpy as np

from survfit.censoring import Sample
from survfit.distribution_free.product_limit import (
    failed_quantile,
    kaplan_meier,
    ranks_known,
    risk_table,
    step_moments,
)
from survfit.distribution_free.turnbull import turnbull
from survfit.utils.types import Array

POSITIONS = ("median", "mean", "midpoint")


@np.errstate(all="ignore")
def positions(
    sample: Sample, method: str = "median", tolerance: float = 1e-7, most_tied: int = 1
) -> tuple[Array, Array]:
    """Return the failure times and their positions, strictly between 0 and 1.

    Tied failures get up to `most_tied` points, from their first rank to their last; a single point
    is at their middle rank. Where the order of the failures is unknown, the positions come from
    Turnbull's estimate, found within `tolerance`.
    """
    if not ranks_known(sample):
        steps = turnbull(sample, tolerance)
        middle = (np.r_[1.0, steps.survival][:-1] + steps.survival) / 2
        survival = np.where(steps.after == steps.time, middle, steps.survival)
        return steps.time[survival > 0], 1 - survival[survival > 0]
    table = risk_table(sample)
    some = table.failed > 0
    seen = np.bincount(np.searchsorted(table.time, sample.time), sample.failed)[some]
    time, at_risk, failed = table.time[some], table.at_risk[some], table.failed[some]
    if method == "midpoint":
        before = np.r_[1.0, kaplan_meier(table)[0]][:-1][some]
        survival = before * (1 - (failed - seen / 2) / at_risk)
        return time[survival > 0], 1 - survival[survival > 0]
    whole = step_moments(at_risk, failed)
    points = np.clip(seen, 1, most_tied).astype(int)
    tie = np.repeat(np.arange(len(time)), points)
    later = np.cumsum(points)[tie] - 1 - np.arange(len(tie))
    after = (seen[tie] - 1) * np.where(points[tie] > 1, later / (points[tie] - 1), 0.5)
    earlier = (np.cumsum(whole, axis=1) - whole)[:, tie]
    time, moments = time[tie], earlier + step_moments(at_risk[tie], failed[tie] - after)
    return time, -np.expm1(moments[0]) if method == "mean" else failed_quantile(moments, 0.5)
