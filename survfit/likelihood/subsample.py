"""A few weighted rows on which to try many starts. Nothing but a start is ever taken from them."""

import numpy as np

from survfit.likelihood.loglik import Likelihood


def subsample(likelihood: Likelihood, size: int, earliest: int = 0) -> Likelihood:
    """Return so many rows of each outcome, at even steps in time, and the `earliest` failures."""
    if likelihood.sample.batched or len(likelihood.sample) <= 2 * (size + earliest):
        return likelihood
    likelihood = likelihood.by_outcome()
    sample = likelihood.sample
    weights, order = np.zeros(len(sample)), np.argsort(sample.time)
    weights[order[sample.events[order] > 0][:earliest]] = 1.0
    for units in sample.counts().values():
        rows = order[(units[order] > 0) & (weights[order] == 0)]
        if len(rows) <= size:
            weights[rows] = 1.0
            continue
        total = np.cumsum(units[rows])
        chosen = rows[np.searchsorted(total, total[-1] * (np.arange(size) + 0.5) / size)]
        np.add.at(weights, chosen, total[-1] / size / units[chosen])
    kept = np.flatnonzero(weights)
    return likelihood.rows(kept, sample.rows(kept).weighted(weights[kept]))
