"""The sets of units that a new component of a mixture is tried on. Nothing in them is random."""

import numpy as np
from scipy import special

from survfit.likelihood.loglik import Likelihood
from survfit.utils.types import Array

# A component may take these shares of the failures at either end, or so many of them.
_EARLY, _LATE, _ENDS = (0.1, 0.25, 0.5, 0.75), (0.1,), (2, 3)
# Or the most crowded run of so many failures, or of such a share of them.
_RUNS, _LONG_RUNS = (3, 4, 6, 9), (0.12, 0.25, 0.5)
# The slopes that are tried with opposite signs in two components.
_MOST_CROSSED = 3


def candidates(pooled: Likelihood, theta: Array) -> Array:
    """Return the part of each row that is given over, with shape (samples, starts, rows).

    `theta` holds the fits of a single population, by which the units are put in order.
    """
    sample, eta = pooled.sample, pooled.predictors(theta)
    place = -np.expm1(-pooled.model.cumulative_hazard(sample.time, eta))
    if sample.between is not None and sample.lower is not None:
        before = -np.expm1(-pooled.model.cumulative_hazard(sample.lower, eta))
        place = np.where(sample.between > 0, (place + before) / 2, place)
    events = np.broadcast_to(sample.events, place.shape)
    failed, order = events > 0, np.argsort(np.where(events > 0, place, 2.0), axis=1, kind="stable")
    ordered, count = np.take_along_axis(place, order, axis=1), failed.sum(axis=1, keepdims=True)
    total = np.cumsum(np.take_along_axis(events, order, axis=1), axis=1)

    def at(rank: Array) -> Array:
        return np.take_along_axis(ordered, np.clip(rank, 0, count - 1), axis=1)

    def rank_of(share: float) -> Array:
        return (total < share * total[:, -1:]).sum(axis=1, keepdims=True)

    early = [np.maximum(rank_of(share), 3 + i) for i, share in enumerate(_EARLY)]
    early = [np.minimum(rank, count - 3) for rank in early] + [0 * count + n - 1 for n in _ENDS]
    late = [np.minimum(rank_of(1 - share), count - 4) for share in _LATE]
    late += [count - n for n in _ENDS]
    sets = [failed & (place <= at(rank)) for rank in early]
    sets += [place >= at(rank) for rank in late]
    sets += [failed & (place >= at(late[0])), failed & (place <= at(count - 2))]
    ranks = np.arange(place.shape[1])
    lengths = [0 * count + n for n in _RUNS] + [np.ceil(s * count).astype(int) for s in _LONG_RUNS]
    for length in lengths:
        length = np.maximum(np.minimum(length, count - 2), 2)
        span = at(ranks + length - 1) - ordered
        # A run that is too tight, in normal scores, would only lead to a spike.
        wide = (special.ndtri(ordered + span) - special.ndtri(ordered)) * length > 0.6
        span = np.where((ranks + length <= count) & wide, span, np.inf)
        first = span.argmin(axis=1)[:, None]
        sets.append(failed & (place >= at(first)) & (place <= at(first + length - 1)))
    slopes = [x for x in pooled.x if np.ptp(x) > 1e-9][:_MOST_CROSSED]
    sets += [(place > at(rank_of(0.5))) ^ (x > x.mean()) for x in slopes]
    return np.stack(sets, axis=1).astype(float)
