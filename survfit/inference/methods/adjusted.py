"""The adjusted likelihood root for complete and failure-censored samples.

It approximates the exact conditional interval of a location-scale model, by the tail area
P = Phi(R) + phi(R) (1/R - 1/q), whose other form is Barndorff-Nielsen's R* = R + log(q / R) / R.
The q of DiCiccio, Field and Fraser depends on the coordinates, which must be linear in the
coefficients and the log spread, as the solver's are. Outside location-scale models no coordinates
are right, and the q of Fraser, Reid and Wu takes its place. Within them it is the same, except
for a curved estimand such as the mean, where only it is right.

References
----------
Barndorff-Nielsen (1986), Biometrika 73, 307-322.
DiCiccio, Field and Fraser (1990), Biometrika 77, 77-95; DI of Thiagarajah (1992), section 2.16.4.
Fraser, Reid and Wu (1999), Biometrika 86, 249-264.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from survfit.families.normal import normal_hazard
from survfit.inference import rules
from survfit.inference.estimand import Estimand
from survfit.inference.inversion import cautious_root, faded, invert
from survfit.inference.options import IntervalOptions, Limits
from survfit.inference.profile import ConstrainedFit, Departure, Profile
from survfit.inference.search import Statistic
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.optimize.linalg import times
from survfit.utils.types import Array


def tangent_departure(likelihood: Likelihood, maxima: Array, theta: Array) -> Departure:
    """Take for phi the likelihood's slope as the times move with theta at fixed quantiles."""
    k = len(likelihood.designs)
    model, sample, eta = likelihood.model, likelihood.sample, likelihood.predictors(maxima)
    slopes = model.log_survivor(sample.time, *eta)[1 : 1 + k]
    hazard = slopes[0] if model.location else np.exp(model.log_hazard(sample.time, eta))
    moves = likelihood.chain([slope / hazard for slope in slopes])
    step = 0.0 if model.location else 1e-3 * np.minimum(model.centre(eta)[1], 1 / hazard)

    def canonical(theta: Array) -> tuple[Array, Array]:
        if model.location:  # a row's slope in its time is minus that in its location
            terms = likelihood.terms(theta)
            in_time = [terms[1], *terms[1 + k : 1 + 2 * k]]
        else:
            moved = (replace(sample, time=sample.time + h) for h in (step, -step))
            up, down = (model.terms(each, likelihood.predictors(theta)) for each in moved)
            in_time = [(a - b) / (2 * step) for a, b in zip(up[: 1 + k], down, strict=False)]
        return times(moves, in_time[0]), moves @ likelihood.chain(in_time[1:]).transpose(0, 2, 1)

    (top, top_slope), (here, slope) = canonical(maxima), canonical(theta)
    return top_slope, slope, top - here


def needs_tangent(likelihood: Likelihood, curved: bool = False) -> bool:
    """Whether a failure-censored sample calls for, and allows, the q of Fraser, Reid and Wu."""
    plain = likelihood.sample.between is None and not likelihood.sample.truncated
    return plain and (curved or not (likelihood.model.group_coordinates and likelihood.one_shape))


def adjusted_root(
    profile: Profile,
    constrained: ConstrainedFit,
    tangent: bool = False,
    fallback: Statistic = cautious_root,
) -> Array:
    """Return the normal score of P = Phi(R) + phi(R) (1/R - 1/q).

    P leaves [0, 1] in far tails, and much sooner with many coefficients. The other form of the
    same approximation, R* = R + log(q / R) / R, never does, but is less exact in small samples.
    So the score is kept within a margin of R*, chosen by simulation against the exact pivots.
    """
    root, size = constrained.root, np.abs(constrained.root)
    if tangent:
        departure = tangent_departure(profile.likelihood, profile.maxima, constrained.theta)
        log_ratio = constrained.log_departure(*departure) - np.log(size)
    else:
        # q is minus the profile's slope, times the root of det J(nuisance) / det J(MLE).
        log_ratio = np.log(-constrained.tangent.slope / root) - constrained.log_volume
    # R* = R + log(q / R) / R.
    modified = root + log_ratio / root
    # The tail area is Phi(-|R|) (1 + factor), as phi / Phi(-|R|) is the normal hazard.
    factor = normal_hazard(size) * np.expm1(-log_ratio) / size
    log_tail = np.where(factor > -1, special.log_ndtr(-size) + np.log1p(factor), -np.inf)
    score = -np.sign(root) * np.where(log_tail < 0, special.ndtri_exp(log_tail), np.inf)
    margin = max(rules.SCORE_MARGIN[0], rules.SCORE_MARGIN[1] / max(1, len(profile.likelihood.x)))
    bounded = np.minimum(np.maximum(score, modified - margin), modified + margin)
    return faded(bounded, fallback(profile, constrained), constrained)


def adjusted(fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    """Return the limits at which the adjusted root reaches the normal points."""
    at_failures = fit.plan.stops_at_failures or request.method == "auto"
    tangent = at_failures and needs_tangent(fit.likelihood, estimand.curved)
    statistic = partial(adjusted_root, tangent=tangent)
    return invert(Profile.of(fit, estimand), statistic, request, "adjusted")
