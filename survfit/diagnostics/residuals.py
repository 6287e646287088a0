"""Residuals and influence, for one unit of each outcome of each row.

Every function takes a likelihood whose sample is split `by_outcome`. Callers silence numpy's
floating-point warnings.

References
----------
Cox and Snell (1968), Journal of the Royal Statistical Society B 30, 248-275.
Therneau, Grambsch and Fleming (1990), Biometrika 77, 147-160.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from survfit.censoring import Sample
from survfit.censoring.plans.laws import Laws
from survfit.families.law import log1mexp
from survfit.families.normal import Normal
from survfit.likelihood.loglik import Likelihood
from survfit.utils.types import Array

RESIDUALS = ("standardized", "cox_snell", "martingale", "deviance")
STATUSES = ("failed", "right-censored", "left-censored", "interval-censored")


def one_unit_each(likelihood: Likelihood) -> tuple[Likelihood, Array]:
    """Return the likelihood of one unit of each outcome, in the order of the rows, and counts."""
    split = likelihood.sample.by_outcome()
    assert split.row is not None
    split = split.rows(np.argsort(split.row, kind="stable"))
    return likelihood.on(split.map_counts(np.sign)), split.units


def statuses(sample: Sample) -> Array:
    """Return each row's place in `STATUSES`."""
    codes = np.where(sample.failed > 0, 0, 1)
    if sample.between is None or sample.lower is None:
        return codes
    return np.where(sample.between > 0, 3 - np.isneginf(sample.lower), codes)


def hazard_at(sample: Sample, laws: Laws, y: Array) -> Array:
    """Return the cumulative hazard of a unit, given that it would be seen."""
    rows, age = np.arange(len(sample)), sample.truncation
    hazard = np.where(np.isneginf(y), 0.0, laws.cumulative_hazard(y, rows))
    if age is None:
        return hazard
    # The survivor function is then (S(y) - S(age)) / (1 - S(age)).
    last = laws.cumulative_hazard(age, rows)
    return hazard - log1mexp(last - hazard) + log1mexp(last)


def _hazard_reached(likelihood: Likelihood, theta: Array) -> Array:
    """Return the cumulative hazard at each time, or its mean over a failure's interval."""
    sample, laws = likelihood.sample, likelihood.laws(theta)
    hazard = hazard_at(sample, laws, sample.time)
    if sample.between is None or sample.lower is None:
        return hazard
    start = hazard_at(sample, laws, sample.lower)
    width = hazard - start
    inside = np.where(width < 1e-4, width / 2 - width**2 / 12, 1 - width / np.expm1(width))
    return np.where(sample.between > 0, start + np.where(np.isinf(width), 1.0, inside), hazard)


def cox_snell(likelihood: Likelihood, theta: Array) -> Array:
    """Return the cumulative hazard that each unit went through while it was observed."""
    hazard, sample = _hazard_reached(likelihood, theta), likelihood.sample
    if sample.entry is None:
        return hazard
    return hazard - hazard_at(sample, likelihood.laws(theta), sample.entry)


def martingale(likelihood: Likelihood, theta: Array) -> Array:
    """Return each unit's failures, 0 or 1, less those expected."""
    return likelihood.sample.events - cox_snell(likelihood, theta)


def standardized(likelihood: Likelihood, theta: Array) -> Array:
    """Return (y - mu) / sigma; or the normal score, if a shape takes the place of sigma."""
    model, sample, y = likelihood.model, likelihood.sample, likelihood.sample.time
    if not (model.has_sigma or model.pivotal):
        return (model.error_law or Normal()).quantile(_hazard_reached(likelihood, theta))
    eta = likelihood.predictors(theta)
    if sample.between is not None:
        whole = replace(likelihood, sample=replace(sample, truncation=None))
        y = np.where(sample.between > 0, model.quantile(_hazard_reached(whole, theta), eta), y)
    return (y - eta[0]) / model.units(eta)[0]


def _best_location(likelihood: Likelihood, theta: Array) -> tuple[Array, Array]:
    """Return the location that suits each unit best, at the fitted shape, and its likelihood."""
    model, sample = likelihood.model, likelihood.sample
    shape = likelihood.predictors(theta)[1:]
    # Bisect on the log cumulative hazard at the unit's start, which has one range for every law.
    anchor = sample.time
    if sample.between is not None and sample.lower is not None:
        anchor = np.where((sample.between > 0) & np.isfinite(sample.lower), sample.lower, anchor)
    log_hazard = np.full(len(sample), -12.0)
    for step in 15 * 0.5 ** np.arange(30):
        mu = anchor - model.quantile(np.exp(log_hazard), [0.0, *shape])
        value, slope = model.terms(sample, [mu, *shape])[:2]
        log_hazard += np.where(slope < 0, step, -step)
    return mu, value


def deviance(likelihood: Likelihood, theta: Array) -> Array:
    """Return the signed root of twice what each unit's log-likelihood lacks of its greatest.

    As in survreg, the greatest is over the unit's own location, and a long life is positive. Where
    there is no location, or right truncation leaves it free, it is over a factor of the hazard.
    """
    if not likelihood.model.location or likelihood.sample.truncation is not None:
        hazard, events = cox_snell(likelihood, theta), likelihood.sample.events
        lack = hazard - events - special.xlogy(events, hazard)
        return np.sign(hazard - events) * np.sqrt(2 * np.maximum(lack, 0.0))
    sample, status = likelihood.sample, statuses(likelihood.sample)
    best, place = np.zeros(len(sample)), np.where(status == 1, np.inf, -np.inf)
    rows = np.flatnonzero((status == 0) | (status == 3))
    first = like = np.arange(len(rows))
    if likelihood.one_shape and sample.entry is None:  # one search serves all of one width
        width = 0 * best if sample.lower is None else np.where(status == 3, sample.widths, 0)
        _, first, like = np.unique(width[rows], return_index=True, return_inverse=True)
    if len(rows):
        mu, value = _best_location(likelihood.rows(rows[first]), theta)
        best[rows] = value[like]
        place[rows] = sample.time[rows] + (mu - sample.time[rows[first]])[like]
    lack = np.maximum(best - likelihood.terms(theta)[0], 0.0)
    return np.sign(place - likelihood.predictors(theta)[0]) * np.sqrt(2 * lack)


def residuals(kind: str, likelihood: Likelihood, theta: Array) -> Array:
    """Return one of `RESIDUALS`, a chunk of rows at a time."""
    likelihood = likelihood.at_constant_stress(theta)  # a life's residual is that of its exposure
    function = (standardized, cox_snell, martingale, deviance)[RESIDUALS.index(kind)]
    return np.concatenate([function(chunk, theta) for chunk in likelihood.chunks()])


def influence(likelihood: Likelihood, theta: Array, response: Array) -> Array:
    """Return each unit's score times `response`, the change in the estimates per unit of score."""
    return np.concatenate([c.row_scores(theta)[1].T @ response.T for c in likelihood.chunks()])
