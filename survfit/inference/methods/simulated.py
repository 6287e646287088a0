"""Intervals from refits of the test, simulated under the response's own plan.

The bootstrap is studentised. Under failure censoring in a location-scale model, its errors of a
coefficient and of sigma are the exact pivots P1 and P3 of Ng.

The pivots (estimated b - b) / estimated sigma, and estimated sigma / sigma, have a law that is free
of the parameters there. Each simulated pair is solved for the (b, sigma) that would have given the
observed estimates. Quantiles over those are exact limits for a coefficient, sigma, a quantile of
life or a survival probability, and approximate ones for a mean, a hazard or anything given an age.

References
----------
Davison and Hinkley (1997), Bootstrap Methods and their Application, section 5.2.
Ng (2002), section 7.6.
"""

from collections.abc import Callable

import numpy as np

from survfit.exceptions import DataError
from survfit.inference.estimand import Estimand
from survfit.inference.methods.wald import standard_errors
from survfit.inference.options import IntervalOptions, Limits
from survfit.likelihood.batch import simulate_fits
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.optimize.linalg import inverse
from survfit.optimize.newton import Maximum
from survfit.utils.arrays import slices
from survfit.utils.limits import MAX_CELLS, MAX_RESAMPLES
from survfit.utils.options import whole
from survfit.utils.types import Array

_CELLS = 2**21


def _estimates(_: Likelihood, found: Maximum) -> tuple[Array, Array, Array]:
    kept = found.converged
    hessian = np.where(kept[:, None, None], found.hessian, -np.eye(found.theta.shape[1]))
    return found.theta, inverse(-hessian), kept


def bootstrap(fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    """Return the limits from `request.n_resamples` refits."""
    most = MAX_CELLS // len(fit.theta) ** 2
    count = whole("n_resamples, for a model this wide,", request.n_resamples, most=most)
    refits = simulate_fits(fit.likelihood, fit.theta, count, _estimates, **request.simulation)
    (thetas, covs), note = refits.kept()

    def draw(part: Estimand) -> Array:
        psi, se = standard_errors(part, fit.theta, inverse(-fit.hessian))
        values, slopes, _ = part.local(part.predictors(thetas[:, None]))
        gradient = np.einsum("kbt,tkp->btp", slopes, part.loading)
        errors = np.sqrt(np.einsum("btp,btp->bt", gradient @ covs, gradient))
        return psi + part.from_relative(se / errors * part.to_relative(psi - values))

    return limits_from_draws(draw, len(thetas), estimand, request, "bootstrap", note)


def pivotal(fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    """Return the limits from `request.n_resamples` refits."""
    refits = simulate_fits(fit.likelihood, fit.theta, request.n_resamples, **request.simulation)
    (thetas,), note = refits.kept()
    errors = thetas - fit.theta
    if fit.objective.concave:
        errors[:, :-1] *= np.exp(-errors[:, -1:])
    solved = (fit.theta - errors)[:, None]
    return limits_from_draws(
        lambda part: part.value(solved), len(solved), estimand, request, "pivotal", note
    )


def _ranked(values: Array) -> tuple[Array, Array]:
    """Return the draws for each side. One that can't be computed counts against both limits."""
    lost = np.isnan(values)
    return np.where(lost, -np.inf, values), np.where(lost, np.inf, values)


def order_limits(values: Array, request: IntervalOptions) -> Array:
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
    draw: Callable[[Estimand], Array],
    size: int,
    estimand: Estimand,
    request: IntervalOptions,
    method: str,
    note: str,
) -> Limits:
    """Read limits, and p-values that agree with them, off `draw(some estimands)`.

    That has shape (size, estimands).
    """
    lower, upper, greater, less = np.full((4, len(estimand)), np.nan)
    for part in slices(len(estimand), _CELLS // (size * estimand.loading.shape[-1])):
        values = draw(estimand.take(part))
        lower[part], upper[part] = order_limits(values, request)
        if estimand.null is not None:
            null, (low, high) = estimand.null[part], _ranked(values)
            greater[part] = np.where(
                np.isnan(null), null, (1 + (low <= null).sum(axis=0)) / (size + 1)
            )
            less[part] = np.where(
                np.isnan(null), null, (1 + (high >= null).sum(axis=0)) / (size + 1)
            )
    return Limits(lower, upper, method, note, *(() if estimand.null is None else (greater, less)))
