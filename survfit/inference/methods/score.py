"""Bartlett's score interval, corrected for bias and skewness.

The expectations come from the plan's quadrature nodes. Those of third derivatives, and the
derivatives of the information, are central differences of the Hessian over the nodes.

References
----------
Bartlett (1953), Biometrika 40, 306-317; BI of Thiagarajah (1992), section 2.16.3.
"""

from functools import partial

import numpy as np

from survfit.censoring import Plan
from survfit.inference.estimand import Estimand
from survfit.inference.inversion import invert
from survfit.inference.options import IntervalOptions, Limits
from survfit.inference.profile import ConstrainedFit, Profile
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.optimize.linalg import dot, inverse, solve_definite, times
from survfit.optimize.newton import Ascent
from survfit.utils.types import Array

_STEP = 5e-4


def score_moments(
    likelihood: Likelihood, plan: Plan, constrained: ConstrainedFit
) -> tuple[Array, Array, Array]:
    """Return the variance, bias and third cumulant of the profile's slope at constrained fits."""
    theta, (normal, constraint_hessian, *_) = constrained.theta, constrained.tangent

    def nodes(truth: Array) -> Likelihood:
        return likelihood.on(plan.expected(likelihood.laws(truth)))

    here = nodes(theta)

    def derivative(direction: Array, of_information: bool) -> Array:
        """Differentiate E(Hessian) at a fixed truth (kappa), or the information (D)."""
        step = (
            _STEP / np.maximum(Ascent(likelihood).step_size(theta, direction)[0], 1e-100)[:, None]
        )
        ends = [theta + step * direction, theta - step * direction]
        up, down = ((nodes(at) if of_information else here).evaluate(at).hessian for at in ends)
        return (down - up if of_information else up - down) / (2 * step[..., None])

    information = -here.evaluate(theta).hessian
    usable = solve_definite(information, normal)[1]
    cov = inverse(np.where(usable[:, None, None], information, np.eye(likelihood.size)))
    pull = times(cov, normal)
    variance = np.where(usable, 1 / dot(pull, normal), np.nan)
    c = pull * variance[:, None]
    nuisance = cov - c[..., None] * pull[:, None]
    kappa = derivative(c, False)
    curvature = 0.0 if constraint_hessian is None else variance[:, None, None] * constraint_hessian
    bias = (nuisance * (kappa - curvature)).sum((1, 2))
    for t in range(likelihood.size):
        axis = np.broadcast_to(np.eye(likelihood.size)[t], theta.shape)
        bias += 2 * dot(times(derivative(axis, True), nuisance[:, t]), c)
    return variance, -bias / 2, dot(times(2 * kappa + 3 * derivative(c, True), c), c)


def corrected_score(
    plan: Plan, z: float | None, profile: Profile, constrained: ConstrainedFit
) -> Array:
    """Return the statistic for the normal point z; without z, the point that it would equal."""
    variance, bias, third = score_moments(profile.likelihood, plan, constrained)
    score, skew = (constrained.tangent.slope - bias) / np.sqrt(variance), third / variance**1.5
    score[np.isnan(constrained.root)] = np.nan
    if z is not None:
        return skew * (z * z - 1) / 6 - score
    centred = score + skew / 6
    # Past the turning point of the quadratic, the statistic goes on as a straight line.
    return -2 * centred / (1 + np.sqrt(np.maximum(1 + 2 * skew * centred / 3, 0)))


def score(fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    """Return the limits at which the corrected score reaches the normal points."""
    statistic, test = (partial(corrected_score, fit.plan, z) for z in (request.z, None))
    return invert(Profile.of(fit, estimand), statistic, request, "score", test)
