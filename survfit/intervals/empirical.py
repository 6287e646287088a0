"""Severini's (1999) empirical adjustment of the likelihood root.

It needs only each unit's log-likelihood and score, so it holds for any family and any censoring,
with no model of the censoring.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from survfit.intervals.constrained import Held, Profile
from survfit.intervals.estimate import Estimate
from survfit.intervals.request import Limits, Request
from survfit.intervals.search import invert
from survfit.intervals.target import Target
from survfit.likelihood import Likelihood
from survfit.likelihood.linalg import times
from survfit.utils.types import Array


def _unit_terms(units: Likelihood, theta: Array) -> tuple[Array, Array]:
    """Return each row's log-likelihood and score, over the root of its count."""
    counts = units.sample.units
    values, scores = units.row_scores(theta)
    scale = np.where(counts > 0, counts, 1.0) ** -0.5
    return values * scale, scores * scale[..., None, :]


def _by_outcome(likelihood: Likelihood) -> Likelihood:
    return likelihood.on(replace(likelihood.sample, row=None).by_outcome())


def enough_rows(likelihood: Likelihood, theta: Array, hessian: Array) -> bool:
    """Whether the units' scores vary in every direction, as the adjustment needs."""
    scores = _unit_terms(_by_outcome(likelihood), theta)[1]
    return bool(linalg.eigvalsh(scores @ scores.T, -hessian)[0] > 1e-6)


def empirical_root(profile: Profile, held: Held) -> Array:
    """Return R* = R + log|u / R| / R."""
    units, root = _by_outcome(profile.likelihood), held.root
    values, scores = _unit_terms(units, profile.maxima)
    held_values, held_scores = _unit_terms(units, held.theta)
    log_u = held.log_departure(
        scores @ scores.transpose(0, 2, 1),
        scores @ held_scores.transpose(0, 2, 1),
        times(scores, values - held_values),
    )
    shift = (log_u - np.log(np.abs(root))) / root
    return np.where(np.isfinite(shift), root + shift, root)


def empirical(estimate: Estimate, target: Target, request: Request) -> Limits:
    """Return the limits at which R* reaches the normal points."""
    return invert(Profile.of(estimate.fit, target), empirical_root, request, "empirical")
