"""The studentised parametric bootstrap, simulated under the response's own plan.

Under failure censoring in a location-scale model, the studentised errors of a coefficient and of
sigma are the exact pivots P1 and P3 of Ng (2002), section 7.6.
"""

import numpy as np

from survfit.intervals.draws import limits_from_draws
from survfit.intervals.estimate import Estimate
from survfit.intervals.request import Limits, Request
from survfit.intervals.target import Target
from survfit.intervals.wald import standard_errors
from survfit.likelihood import Likelihood, Maximum, report_lost, simulate_fits
from survfit.likelihood.linalg import inverse
from survfit.utils.limits import MAX_CELLS
from survfit.utils.options import whole
from survfit.utils.types import Array


def _estimates(_: Likelihood, found: Maximum) -> tuple[Array, Array, Array]:
    kept = found.converged
    return found.theta[kept], inverse(-found.hessian[kept]), kept


def bootstrap(estimate: Estimate, target: Target, request: Request) -> Limits:
    """Return the limits from `request.n_resamples` refits."""
    fit = estimate.fit
    most = MAX_CELLS // len(fit.theta) ** 2
    count = whole("n_resamples, for a model this wide,", request.n_resamples, most=most)
    blocks = simulate_fits(
        fit.likelihood, fit.plan, fit.theta, _estimates, count, **request.simulation
    )
    thetas, covs, converged = map(np.concatenate, zip(*blocks, strict=True))
    note = report_lost(converged, "are left out")

    def draw(part: Target) -> Array:
        psi, se = standard_errors(part, fit.theta, inverse(-fit.hessian))
        values, slopes, _ = part.local(part.predictors(thetas[:, None]))
        gradient = np.einsum("kbt,tkp->btp", slopes, part.loading)
        errors = np.sqrt(np.einsum("btp,btp->bt", gradient @ covs, gradient))
        return psi + part.from_relative(se / errors * part.to_relative(psi - values))

    return limits_from_draws(draw, len(thetas), target, request, "bootstrap", note)
