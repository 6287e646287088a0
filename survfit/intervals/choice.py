"""Which interval methods apply to a fit, and which one "auto" takes."""

from typing import Any

import numpy as np

from survfit.censoring.plans.failure_plan import stopped_at_failures
from survfit.exceptions import DataError
from survfit.intervals.large_data import FEW_FAILURES, too_large
from survfit.intervals.methods.empirical import enough_rows
from survfit.intervals.options import IntervalOptions, join_notes
from survfit.likelihood import rules
from survfit.likelihood.fit import Fit
from survfit.likelihood.model import Model
from survfit.utils.parallel import generator

#: The score's expectations hold some fifty nodes for each row.
MOST_SCORE_ROWS = 200_000
#: The share of lives past their right truncation, above which the limits carry a caution.
MOST_UNSEEN = 0.05

_TOO_LARGE = "Wald limits are used, as the data are too large for another method to be quick."
_STOPPED_AT_FAILURES = (
    "Every survivor left at a failure time, so the limits are those of a test that was stopped at "
    "a failure. If it was stopped by the clock, say so with Surv(..., limit=)."
)
_PERHAPS_AT_FAILURES = (
    "Every survivor left at a failure time, which the rounding of the times may explain. If the "
    'test was stopped at a failure, say so with Surv(..., censoring="failure").'
)
_SANDWICH = (
    "Wald limits are used, as only they can follow the {} covariance here. They are too narrow if "
    "a few of the clusters or units carry most of the information."
)
_TOO_FEW_ROWS = (
    "Fell back on profile likelihood limits: there are too few distinct rows for the empirical "
    "adjustment."
)
_UNSEEN = (
    "By the fit, {:.0%} of lives end past the truncation ages, where none could be seen. Upper "
    "limits of life then miss less often than stated, may be infinite, and rest on the family."
)
_FROM_LIKELIHOOD = (
    "The limits come from the likelihood, so they don't depend on the method of estimation."
)


def obstacle(fit: Fit, method: str) -> str:
    """Return why a method doesn't apply, as the end of a sentence; empty if it does."""
    if method in ("auto", "wald"):
        return ""
    if method in ("conditional", "cube_root"):
        return "is for TwoParameterExponential"
    if method in fit.model.own_methods(fit):
        return ""
    if method == "integrated":
        return "is for an unpenalised fit with a (1 | batch) term"
    if method == "fiducial":
        return "is for an unpenalised fit with an estimated threshold"
    if not fit.objective.in_memory:
        return "needs all the rows in memory, and this fit is to a Dask frame"
    likelihood, model, plan = fit.likelihood, fit.model, fit.plan
    if likelihood.penalty is not None:
        return "needs an unpenalised likelihood"
    if reason := model.obstacle(method):
        return reason
    if method in ("asymptotic", "score") and not plan.known:
        return (
            "needs the expected information, and so a known plan: complete data, failure "
            "censoring, or time censoring with Surv(..., limit=)"
        )
    if method == "jackknife" and not (
        fit.robust and (fit.clusters is not None or fit.cov_type == "robust")
    ):
        return 'needs a fit with cov_type="robust" or "cluster", made by this version of survfit'
    if method == "jackknife" and (
        likelihood.extras or fit.sample.batch is not None or model.needs_peak
    ):
        return f"isn't offered for this {model.label} model"
    if method == "averaged" and not can_simulate(fit):
        return "needs a test that can be simulated, with whole counts and known inspections"
    if method == "score" and len(fit.sample) > MOST_SCORE_ROWS:
        return f"takes at most {MOST_SCORE_ROWS:,} rows, and there are {len(fit.sample):,}"
    if method == "pivotal" and not (model.pivotal and plan.has_pivots and likelihood.one_shape):
        return (
            "needs a location-scale family with one sigma, and complete or failure-censored data "
            "without late entry or truncation"
        )
    if method == "exact" and not (
        len(fit.theta) == 1
        and model.known_shape(likelihood)
        and plan.stops_at_failures
        and fit.sample.between is None
        and np.ptp(likelihood.x) == 0
    ):
        return "exists only for one exponential sample that is complete, Type-II or progressive"
    return ""


def can_simulate(fit: Fit) -> bool:
    try:
        fit.likelihood.simulate(fit.plan, fit.theta, 1, generator(0))
    except DataError:
        return False
    return True


def _default(fit: Fit) -> tuple[str, str]:
    plan, size = fit.plan, len(fit.theta)
    if fit.robust:
        sandwich = obstacle(fit, "jackknife") or too_large(fit)
        return ("wald", _SANDWICH.format(fit.cov_type)) if sandwich else ("jackknife", "")
    if not obstacle(fit, "exact"):
        return "exact", ""
    reason = obstacle(fit, "profile")
    if reason:
        return "wald", f"Fell back on Wald limits: a better method {reason}."
    if too_large(fit):
        return "wald", _TOO_LARGE
    if own := fit.model.default_method(fit):
        return own, ""
    if fit.model.flat(fit.objective):
        return "widened", ""
    if plan.has_pivots:
        return "adjusted" if plan.censored else complete_method(fit.model, size, fit.n_units), ""
    plain = not fit.likelihood.extras
    if (
        plain
        and not obstacle(fit, "adjusted")
        and stopped_at_failures(fit.sample, fit.model.to_time)
    ):
        return "adjusted", _STOPPED_AT_FAILURES
    note = _PERHAPS_AT_FAILURES if _left_at_failures(fit) else ""
    if crowded(size, fit.n_events) and plain and not obstacle(fit, "averaged"):
        return "averaged", note
    return "empirical", note


def complete_method(model: Model, size: int, units: float) -> str:
    """Return the default for a small complete sample. The empirical adjustment needs some units."""
    return "adjusted" if units < rules.EMPIRICAL_UNITS * size else model.complete_method


def crowded(size: int, failures: Any) -> Any:
    """Whether there are so few failures a parameter that the empirical adjustment falls short."""
    return (size > 3) & (failures < rules.EMPIRICAL_FAILURES * size)


def _left_at_failures(fit: Fit) -> bool:
    """Whether data with no stated plan look like a Type-II or progressive test."""
    sample = fit.sample
    if fit.plan.known or fit.plan.inspected or sample.truncated or sample.survived is None:
        return False
    stops, times = (np.unique(sample.time[n > 0]) for n in (sample.survived, sample.failed))
    # Counts by period, as of a warranty table, have survivors and tied failures at every age.
    tabulated = len(stops) > 1 and 2 * len(times) <= sample.failed.sum()
    return not tabulated and bool(np.isin(stops, times).all())


def _truncation_note(fit: Fit) -> str:
    """Say so if right truncation hides enough lives to leave a small sample's scale in doubt."""
    if not fit.objective.in_memory or fit.n_events > FEW_FAILURES:
        return ""
    sample = fit.sample
    if sample.truncation is None:
        return ""
    laws = fit.likelihood.laws(fit.theta)
    hazard = laws.cumulative_hazard(sample.truncation, np.arange(len(sample)))
    unseen = np.average(np.exp(-np.ravel(hazard)), weights=sample.units)
    return _UNSEEN.format(unseen) * bool(unseen > MOST_UNSEEN)


def choose_method(fit: Fit, request: IntervalOptions) -> tuple[str, str]:
    """Return the method to run, and a note on why if it isn't what one would expect."""
    method, note = request.method, ""
    request.check_method(lambda each: obstacle(fit, each))
    if not len(fit.theta):
        return "wald", "Every parameter is fixed, so nothing is uncertain."
    if method == "auto":
        method, note = _default(fit)
        note = join_notes(note, _truncation_note(fit))
    elif method not in ("wald", "jackknife") and fit.robust:
        note = f"These limits trust the model, and don't use the {fit.cov_type} covariance."
    if method in ("empirical", "averaged") and not enough_rows(
        fit.likelihood, fit.theta, fit.hessian
    ):
        method, note = "profile", join_notes(_TOO_FEW_ROWS, note)
    if method not in ("wald", "asymptotic", "jackknife") and not np.allclose(
        fit.estimate, fit.theta, 0, 1e-5
    ):
        note = join_notes(note, _FROM_LIKELIHOOD)
    return method, note
