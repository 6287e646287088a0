"""Simulated scores. A sample costs one draw a failure of y, however many units are on test."""

from collections.abc import Sequence

import numpy as np

from survfit.hypotheses.precedence.alternatives import Alternative
from survfit.hypotheses.precedence.statistics import Statistic
from survfit.hypotheses.simulator import Simulator
from survfit.utils.types import Array


def simulate_scores(
    simulator: Simulator, statistics: Sequence[Statistic], alternative: Alternative
) -> Array:
    """Simulate one sample of x for each statistic, all against the same y.

    The shape is (statistics, 2, n_resamples): the least and the greatest score over tie
    orders, which differ only for discrete distributions.
    """
    risk = statistics[0].scheme.at_risk

    def block(size: int, rng: np.random.Generator) -> Array:
        hazard = np.cumsum(rng.standard_exponential((size, len(risk))) / risk, axis=1)
        cdf, atom = alternative.x_cdf(hazard)
        if atom is not None:
            cdf = np.stack([cdf - atom, cdf], axis=-1).reshape(size, -1)
        # Tied failures of y, and rounding, can put the edges out of order.
        edges = np.maximum.accumulate(np.c_[np.zeros(size), cdf], axis=1)
        shares = np.diff(edges, append=1.0)
        ranges = []
        for statistic in statistics:
            counts = np.cumsum(rng.multinomial(statistic.n1, shares), axis=1)[:, :-1]
            if atom is None:
                ranges.append([statistic.score(counts)] * 2)
            else:
                before = _first_of_ties(counts[:, ::2], cdf[:, 1::2], atom)
                ranges.append(list(statistic.score_range(before, counts[:, 1::2])))
        return np.array(ranges)

    return simulator.run(block, len(risk) + 1)


def _first_of_ties(counts: Array, cdf: Array, atom: Array) -> Array:
    """Give tied failures of y the count of the first of them."""
    new = (np.diff(cdf, prepend=-1.0) != 0) | (atom == 0)
    return np.maximum.accumulate(np.where(new, counts, 0), axis=1)
