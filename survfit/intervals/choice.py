"""Which interval methods apply to a fit, and which one "auto" takes."""

import numpy as np

from survfit.intervals.empirical import enough_rows
from survfit.intervals.estimate import Estimate
from survfit.intervals.request import Request, join_notes
from survfit.likelihood import Fit

#: With this many failures, in all and for each parameter, Wald's limits serve as well as any.
MANY_FAILURES, FAILURES_PER_PARAMETER = 2000, 100
#: That is, if the location of every row is known as well as from this many.
FAILURES_PER_ROW = 20
#: Past these sizes the constrained fits would take minutes. The first yields to few failures.
MANY_ROWS, FEW_FAILURES, MOST_WORK = 200_000, 200, 2e10
#: The score's expectations hold some fifty nodes for each row.
MOST_SCORE_ROWS = 200_000

_WALD_AGREES = "Wald limits are used, as with so many failures the other methods agree with them."
_TOO_LARGE = (
    "Wald limits are used, as the data are too large for another method to be quick. For a "
    'parameter that rests on few failures, ask for method="empirical".'
)
_STOPPED_AT_FAILURES = (
    "Every survivor left at a failure time. If the test was stopped at a failure, these limits are "
    'too narrow: say so with Surv(..., censoring="failure"), TypeII or Progressive.'
)
_TOO_FEW_ROWS = (
    "Fell back on profile likelihood limits: there are too few distinct rows for the empirical "
    "adjustment."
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
    if not fit.in_memory:
        return "needs all the rows in memory, and this fit is to a Dask frame"
    likelihood, by_failures = fit.likelihood, fit.censoring in ("complete", "failure")
    if likelihood.penalty is not None:
        return "needs an unpenalised likelihood"
    if method in ("asymptotic", "score") and not (by_failures or fit.censoring == "time"):
        return (
            "needs the expected information, and so a known plan: complete data, failure "
            "censoring, or time censoring with Surv(..., limit=)"
        )
    if method == "score" and len(fit.sample) > MOST_SCORE_ROWS:
        return f"takes at most {MOST_SCORE_ROWS:,} rows, and there are {len(fit.sample):,}"
    if method == "pivotal" and not (
        fit.family.location_scale and by_failures and likelihood.z is None and not fit.late_entry
    ):
        return (
            "needs a location-scale family with one sigma, and complete or failure-censored data "
            "without late entry"
        )
    if method == "exact" and not (
        fit.family.size == len(fit.theta) == 1
        and by_failures
        and fit.sample.between is None
        and np.ptp(likelihood.x) == 0
    ):
        return "exists only for one exponential sample that is complete, Type-II or progressive"
    return ""


def _default(estimate: Estimate) -> tuple[str, str]:
    fit, size = estimate.fit, len(estimate.theta)
    if estimate.cov_type in ("robust", "cluster"):
        return (
            "wald",
            f"Wald limits are used, as only they can follow the {estimate.cov_type} covariance.",
        )
    if not obstacle(fit, "exact"):
        return "exact", ""
    reason = obstacle(fit, "profile")
    if reason:
        return "wald", f"Fell back on Wald limits: a better method {reason}."
    rows = len(fit.sample)
    many = fit.n_events >= max(MANY_FAILURES, FAILURES_PER_PARAMETER * size)
    if many and rows <= MANY_ROWS and _well_supported(estimate):
        return "wald", _WALD_AGREES
    most_work = MOST_WORK / 20 if many else MOST_WORK
    if (rows > MANY_ROWS and fit.n_events > FEW_FAILURES) or rows * size**3 > most_work:
        return "wald", _TOO_LARGE
    if fit.censoring == "failure":  # the empirical adjustment takes the failures' number as random
        return "adjusted", ""
    if fit.censoring == "complete" and not fit.late_entry:
        # Outside location-scale models the two are as good, unless the units are very few.
        return "adjusted" if fit.family.location_scale or rows < 4 * size else "empirical", ""
    return "empirical", _STOPPED_AT_FAILURES if _left_at_failures(fit) else ""


def _well_supported(estimate: Estimate) -> bool:
    """Whether no row's location rests on few failures, as a rare level's does in a large fit."""
    likelihood, family = estimate.fit.likelihood, estimate.fit.family
    x, spread = likelihood.x, 0.0
    if family.size > 1:
        coefficients = estimate.theta[likelihood.slices[1]]
        spread = family.spread_power * float(coefficients @ likelihood.middle)
    # Given the spread, a location known from r failures has a variance of about spread^2 / r.
    cov = np.linalg.inv(-estimate.fit.hessian[: len(x), : len(x)])
    variance = np.einsum("pn,pn->n", cov @ x, x).max()
    return bool(variance * FAILURES_PER_ROW < np.exp(2 * spread))


def _left_at_failures(fit: Fit) -> bool:
    """Whether data with no stated plan look like a Type-II or progressive test."""
    sample = fit.sample
    if fit.censoring != "random" or fit.late_entry or sample.survived is None:
        return False
    return bool(np.isin(sample.time[sample.survived > 0], sample.time[sample.failed > 0]).all())


def choose_method(estimate: Estimate, request: Request) -> tuple[str, str]:
    """Return the method to run, and a note on why if it isn't what one would expect."""
    fit, method, note = estimate.fit, request.method, ""
    request.check_method(lambda each: obstacle(fit, each))
    if method == "auto":
        method, note = _default(estimate)
    elif method != "wald" and estimate.cov_type in ("robust", "cluster"):
        note = f"These limits trust the model, and don't use the {estimate.cov_type} covariance."
    if method == "empirical" and not enough_rows(fit.likelihood, fit.theta, fit.hessian):
        method, note = "profile", join_notes(_TOO_FEW_ROWS, note)
    if method not in ("wald", "asymptotic") and not np.allclose(estimate.theta, fit.theta, 0, 1e-5):
        note = join_notes(note, _FROM_LIKELIHOOD)
    return method, note
