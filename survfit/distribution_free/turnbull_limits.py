"""Pointwise limits for Turnbull's estimate.

The variance at each step comes from the observed information of the cumulative hazards at the
steps. The limits are Clopper and Pearson's for the binomial count that has that variance, and so
exactly theirs when every unit is seen at every inspection.

Where inspections differ from unit to unit, the estimate pools neighbouring inspections into one
step and is not asymptotically normal. Its error over the standard error of the step still has a
limiting law that is free of the unknown distribution, with longer tails than the normal. The
variance is raised for that, in proportion to the share of the failures' times that were pooled.

Under truncation, few units may be at risk where the hazard starts to add up. A sample that happens
to have few failures there has both too low a hazard and too low a variance. So the one further
failure that Clopper and Pearson's limits allow for is put where it would weigh most.

References
----------
Turnbull (1976), Journal of the Royal Statistical Society B 38, 290-295, for the information.
Korn and Graubard (1998), Survey Methodology 24, 193-201, for the effective sample size.
Fay and Feuer (1997), Statistics in Medicine 16, 791-801, for the failure of greatest weight.
Deng, Han and Zhang (2021), Annals of Statistics 49, 2021-2052, for the limiting law.
"""

import numpy as np
from scipy import sparse, special

from survfit.censoring import Sample
from survfit.distribution_free.turnbull import Steps
from survfit.inference import rules
from survfit.utils.types import Array

# With more steps than this, the variance is found at so many of them, and interpolated.
_MOST_KNOTS = 600


def _variances(hazard: Array, first: Array, stop: Array, weights: Array) -> Array:
    """Return the variance of ``hazard[1:]``, where `weights` units failed in (first, stop]."""
    last = len(hazard) - 1
    knots = np.arange(last + 1)
    if last > _MOST_KNOTS:  # closest in the tails
        angles = np.linspace(0, np.pi / 2, _MOST_KNOTS)
        knots = np.unique(np.round(last * np.sin(angles) ** 2).astype(int))
    place = np.interp(hazard, hazard[knots], np.arange(len(knots)))
    below = np.minimum(place.astype(int), len(knots) - 2)
    shares = np.r_[below + 1 - place, place - below]
    basis = sparse.csr_array((shares, (np.tile(np.arange(last + 1), 2), np.r_[below, below + 1])))
    odds, spans = 1 / np.expm1(hazard[stop] - hazard[first]), basis[stop] - basis[first]
    curvature = sparse.diags_array(weights * odds * (1 + odds))
    information = (spans.T @ (curvature @ spans)).toarray()[1:, 1:]
    # Late entry can leave a hazard undetermined; the ridge then gives it a huge variance.
    ridge = np.diag(1e-12 * (np.diag(information) + weights.sum()))
    return np.interp(hazard[1:], hazard[knots[1:]], np.diag(np.linalg.inv(information + ridge)))


def _heaviest_failure(sample: Sample, times: Array) -> Array:
    """Return the variance that a failure adds in the least risk set so far, over that at each."""
    if sample.entry is None:
        return np.zeros(len(times))
    entered, left = (
        np.bincount(np.searchsorted(times, ages, "right"), sample.units, len(times) + 1).cumsum()
        for ages in (sample.entry, sample.time)
    )
    risk = np.maximum(entered - left, sample.units[sample.units > 0].min())[:-1]
    # Before the first step, the units at risk grow from those that entered first.
    early = (sample.units[sample.entry == sample.entry.min()].sum() + risk[0]) / 2
    return np.minimum(np.minimum.accumulate(risk), early) ** -2.0 - risk**-2.0


def effective_units(sample: Sample, steps: Steps) -> Array:
    """Return for each step the size of a binomial sample that is as precise as the estimate.

    The first row is for the lower limits, and the second for the upper.
    """
    if not len(steps.time):
        return np.empty((2, 0))
    split = sample.by_outcome()
    split = split.rows(split.events > 0)
    first, stop = (np.searchsorted(steps.time, split.time, side) for side in ("left", "right"))
    if split.between is not None and split.lower is not None:
        first = np.where(
            split.between > 0, np.searchsorted(steps.time, split.lower, "right"), first
        )
    survival = np.r_[1.0, steps.survival]
    last, units = np.count_nonzero(steps.survival), np.empty(len(steps.time))
    if last:
        hazard, some = -np.log(survival[: last + 1]), (stop <= last) & (first < stop)
        variances = _variances(hazard, first[some], stop[some], split.units[some])
        variances += _heaviest_failure(sample, steps.time[:last])
        units[:last] = np.expm1(hazard[1:]) / variances
    # Once the estimate is 0, the log-likelihood falls at this rate as it is raised.
    ending = (first <= last) & (stop > last)
    units[last:] = np.sum(split.units[ending] / survival[first[ending]])
    pooled = max(1 - len(steps.time) / len(np.unique(split.time)), 0.0)
    # Failures seen exactly hold their steps in place, and make the estimate normal again.
    added = np.array(rules.TURNBULL_POOLING)[:, None] * pooled * np.mean(steps.after < steps.time)
    return units / (1 + added)


def binomial_limits(survival: Array, units: Array, tail: float) -> dict[str, Array]:
    """Return the "lower" and "upper" limits, made to fall with time as the survival does."""
    alive, failed = units * survival, units * (1 - survival)
    lower = np.where(survival > 0, special.betaincinv(alive[0], failed[0] + 1, tail), 0.0)
    upper = np.where(survival < 1, special.betainccinv(alive[1] + 1, failed[1], tail), 1.0)
    return {
        "lower": np.maximum.accumulate(lower[::-1])[::-1],
        "upper": np.minimum.accumulate(upper),
    }
