"""A test of fit for any model, from the distance of its residuals and refits of the test.

Under the model, the cumulative hazard U that a unit goes through is standard exponential. Given
what was seen of unit i, U <= u has a chance P_i(u): 0 or 1 for a failure at a known time, and in
between for a censored one. Whatever the censoring, P_i(u) has the mean 1 - exp(-u). With d_i the
difference, the statistic is the mean of (sum d_i)^2 / sum d_i^2 over quantiles u of the failures'
residuals. So scaled, its law depends little on the parameters, which a bootstrap needs if it is to
hold its size. That form is survfit's own.

References
----------
Cox and Snell (1968), Journal of the Royal Statistical Society B 30, 248-275.
Stute, Gonzalez Manteiga and Presedo Quindimil (1993), Metrika 40, 243-256, for the bootstrap.
"""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from survfit.censoring import Sample
from survfit.censoring.plans.laws import Laws
from survfit.diagnostics.residuals import hazard_at
from survfit.exceptions import NoMaximumError, held_warnings
from survfit.inference.base import Inference
from survfit.inference.null_law import bootstrap_size, sequential_pvalue
from survfit.likelihood.batch import fit_batch, resample, simulated_rows
from survfit.utils.limits import MAX_RESAMPLES
from survfit.utils.options import Unset, whole
from survfit.utils.parallel import generator, one_blas_thread
from survfit.utils.types import Array, RandomState

_QUANTILES = (np.arange(24) + 0.5) / 24


class Replicates(NamedTuple):
    """A sample and its fitted laws, with the way to get more such."""

    sample: Sample
    laws: Laws
    #: Simulates so many samples; returns them, their own fitted laws, and which have a maximum.
    again: Callable[[int, np.random.Generator], tuple[Sample, Laws, Array]]
    #: About how many rows a simulated sample has, and the cost of each beside the Weibull's.
    rows: int
    effort: float = 1.0


@np.errstate(all="ignore")
def replicates_of(inference: Inference) -> Replicates:
    """Return the replicates of a fit by maximum likelihood."""
    fit = inference.fit.merged
    likelihood, theta, plan = fit.likelihood, fit.theta, fit.evident_plan
    if likelihood.penalty is not None:  # or else the shrinkage would count as misfit
        likelihood, best = fit.model.maximise(replace(likelihood, penalty=None))
        if not best.converged[0]:
            raise NoMaximumError("A test of fit drops the penalty, and then there is no maximum.")
        theta = best.theta[0]

    def again(size: int, rng: np.random.Generator) -> tuple[Sample, Laws, Array]:
        batch = likelihood.on(likelihood.simulate(plan, theta, size, rng))
        found = fit_batch(batch, theta)
        thetas = np.where(found.converged[:, None], found.theta, theta)
        return batch.sample, inference.residual_laws(batch, thetas), found.converged

    laws = inference.residual_laws(likelihood, theta[None])
    rows = max(simulated_rows(likelihood, theta, plan), len(theta) ** 2)
    return Replicates(fit.sample, laws, again, rows, likelihood.effort)


@np.errstate(all="ignore")
def distance(sample: Sample, laws: Laws) -> Array:
    """Return the statistic of each sample of a batch."""
    start = 0.0 if sample.entry is None else hazard_at(sample, laws, sample.entry)
    high = low = np.atleast_2d(hazard_at(sample, laws, sample.time) - start)
    if sample.between is not None and sample.lower is not None:
        before = np.fmax(hazard_at(sample, laws, sample.lower) - start, 0)
        low = np.where(sample.between > 0, before, high)
    # Each failure's residual is at the median of its interval.
    middle, events = np.broadcast_arrays(np.log(2) - np.logaddexp(-low, -high), sample.events)
    middle = np.where(low == high, high, middle)
    order = np.argsort(middle, axis=1)
    counted, total = np.take_along_axis(events, order, 1).cumsum(axis=1), np.zeros(len(high))
    for share in _QUANTILES:
        place = (counted < share * counted[:, -1:]).sum(axis=1, keepdims=True)
        u = np.take_along_axis(middle, np.take_along_axis(order, place, 1), 1)
        # P(U <= u) for a unit with each outcome.
        chances = {"failed": np.heaviside(u - high, 0.5)}
        chances["survived"] = -np.expm1(np.fmin(high - u, 0))
        if sample.between is not None:
            chances["between"] = np.fmin(np.fmax(np.expm1(low - u) / np.expm1(low - high), 0), 1)
        gaps = [(n, chances[name] + np.expm1(-u)) for name, n in sample.counts().items()]
        first, second = (sum((n * d**power).sum(axis=1) for n, d in gaps) for power in (1, 2))
        total += first**2 / (second + 1e-300)
    return total / len(_QUANTILES)


@one_blas_thread
def judge_fit(
    replicates: Replicates, n_resamples: int, random_state: RandomState, **options: Any
) -> tuple[dict[str, Any], str]:
    """Return the `statistic` with the parts of `sequential_pvalue`, and its note."""
    statistic, usual = float(distance(*replicates[:2])[0]), isinstance(n_resamples, Unset)
    most = whole("n_resamples", n_resamples, most=MAX_RESAMPLES)
    most = bootstrap_size(replicates.rows * replicates.effort) if usual else most
    # With one seed for all data, every test of a design would share its simulation error.
    rng = generator(round(1e4 * statistic) if random_state is None else random_state)

    def block(size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        batch, laws, exists = replicates.again(size, rng)
        return distance(batch, laws), exists

    simulate = partial(resample, block, width=replicates.rows, random_state=rng, **options)
    with held_warnings() if usual else nullcontext():
        found, note = sequential_pvalue(simulate, statistic, most, usual, "are left out")
    return found | {"statistic": statistic}, note
