"""The adjusted likelihood root of DiCiccio, Field and Fraser (1990).

It is DI of Thiagarajah (1992), section 2.16.4, and approximates the exact conditional interval of
a location-scale model under failure censoring. Their q depends on the coordinates, which must be
linear in the coefficients and the log spread, as the solver's are. Outside location-scale models
no coordinates are right, and the q of Fraser, Reid and Wu (1999) takes its place. That one is the
same within them.
"""

from functools import partial

import numpy as np
from scipy import special

from survfit.families.normal import normal_hazard
from survfit.intervals.constrained import Held, Profile
from survfit.intervals.estimate import Estimate
from survfit.intervals.request import Limits, Request
from survfit.intervals.search import invert
from survfit.intervals.target import Target
from survfit.likelihood import Likelihood
from survfit.likelihood.linalg import times
from survfit.utils.types import Array


def _tangent_log_q(profile: Profile, held: Held) -> Array:
    """Return log|q| from the likelihood's slope as the times move with theta at fixed quantiles."""
    likelihood, k = profile.likelihood, profile.likelihood.family.size
    mu, *shape = likelihood.predictors(profile.maxima)
    slopes = likelihood.family.log_survivor(likelihood.sample.time - mu, *shape)[1 : 1 + k]
    moves = likelihood.spread([slope / slopes[0] for slope in slopes])

    def canonical(theta: Array) -> tuple[Array, Array]:
        terms = likelihood.terms(theta)  # a row's slope in its time is minus that in its mu
        second = likelihood.spread(terms[1 + k : 1 + 2 * k])
        return times(moves, terms[1]), moves @ second.transpose(0, 2, 1)

    (top, top_slope), (here, slope) = canonical(profile.maxima), canonical(held.theta)
    return held.log_departure(top_slope, slope, top - here)


def needs_tangent(likelihood: Likelihood) -> bool:
    """Whether a failure-censored sample calls for, and allows, the q of Fraser, Reid and Wu."""
    plain = likelihood.sample.between is None and likelihood.sample.entry is None
    return plain and not (likelihood.family.location_scale and likelihood.z is None)


def adjusted_root(profile: Profile, held: Held, tangent: bool = False) -> Array:
    """Return the normal score of P = Phi(R) + phi(R) (1/R - 1/q).

    P leaves [0, 1] in far tails, and much sooner with many coefficients. The other form of the
    same approximation, R* = R + log(q / R) / R, never does, but is less exact in small samples.
    So the score is kept within a margin of R*, chosen by simulation against the exact pivots.
    """
    root, size = held.root, np.abs(held.root)
    if tangent:
        log_ratio = _tangent_log_q(profile, held) - np.log(size)
    else:
        log_ratio = np.log(-held.tangent.slope / root) - held.log_volume
    modified = root + log_ratio / root
    factor = normal_hazard(size) * np.expm1(-log_ratio) / size
    log_tail = np.where(factor > -1, special.log_ndtr(-size) + np.log1p(factor), -np.inf)
    score = -np.sign(root) * np.where(log_tail < 0, special.ndtri_exp(log_tail), np.inf)
    margin = max(0.12, 0.4 / max(1, len(profile.likelihood.x)))
    bounded = np.minimum(np.maximum(score, modified - margin), modified + margin)
    return np.where(np.isfinite(modified), bounded, root)


def adjusted(estimate: Estimate, target: Target, request: Request) -> Limits:
    """Return the limits at which the adjusted root reaches the normal points."""
    fit = estimate.fit
    tangent = fit.censoring in ("complete", "failure") and needs_tangent(fit.likelihood)
    statistic = partial(adjusted_root, tangent=tangent)
    return invert(Profile.of(fit, target), statistic, request, "adjusted")
