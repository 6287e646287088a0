"""The fits of one sample by EM and the approximate MLE (Ng, 2002), and by rank regression."""

from dataclasses import replace
from typing import cast

import numpy as np

from survfit.censoring import Sample
from survfit.censoring.plans.failure_plan import FailurePlan
from survfit.distribution_free.product_limit import risk_table
from survfit.families.family import Family
from survfit.likelihood.fit import Fit
from survfit.models.location_scale.em import em, missing_information
from survfit.models.location_scale.model import LocationScale
from survfit.models.location_scale.normal_amle import normal_amle
from survfit.models.location_scale.rank_regression import least_squares, median_ranks

#: Every failure is a point, also in a row with a count.
MOST_RANKED = 1_000_000
_FROM_LIKELIHOOD = (
    "The limits come from the likelihood: they are those of method='mle', and don't depend on the "
    "rank regression. Standard errors, too, rest on the likelihood's information."
)


def by_em(fit: Fit) -> Fit:
    """Return the fit by EM, with its path and its parts of the information."""
    family = cast(LocationScale, fit.model).family
    path = em(family, fit.sample)
    mu, sigma, steps = path.mu[-1], path.sigma[-1], len(path.mu) - 1
    complete, missing = missing_information(family, fit.sample, mu, sigma)
    kinds = ["start"] + ["em"] * steps
    facts = {"Estimation": f"EM, {steps:,} steps"}
    if path.finished_by_newton:
        kinds[-1] = "newton"
        facts["Estimation"] = f"EM, unconverged after {steps - 1:,} steps and finished by Newton"
    if fit.cov_type == "observed":
        facts["Covariance"] = "inverse of minus the Hessian"
    loglik = path.loglik - fit.objective.summary.log_jacobian
    extras = {
        "history": {"mu": path.mu, "sigma": path.sigma, "loglik": loglik, "step": kinds},
        "information": {"complete": complete, "missing": missing, "observed": complete - missing},
        "facts": facts,
    }
    return replace(fit, estimate=fit.coordinates.theta([mu, sigma]), extras=extras)


def by_amle(mle: Fit) -> Fit:
    """Return the fit by the approximate MLE."""
    sample = mle.sample
    plan = FailurePlan(sample)
    mu, sigma, information = normal_amle(sample.time[plan.row], plan.removed)
    facts = {"Estimation": "approximate MLE", "Covariance": "inverse of the AMLE's information"}
    extras = {"information": {"observed": information}, "facts": facts}
    return mle.restated([mu, sigma], np.linalg.inv(information), **extras)


def unrankable(sample: Sample, family: Family) -> str:
    """Return why rank regression can't take a sample, as the end of a sentence; empty if it can."""
    times = sample.time[sample.failed > 0]
    if (sample.failed % 1).any() or (sample.units % 1).any():
        return "ranks the units, so their counts or weights must be whole numbers"
    if sample.failed.sum() > MOST_RANKED:
        return f"takes at most {MOST_RANKED:,} failures"
    tied = family.has_sigma and len(times) and not np.ptp(times)
    return "needs failures at two different times to draw a line through" if tied else ""


def by_ranks(ranks: str, mle: Fit) -> Fit:
    """Return the fit by least squares of time on "exact" or "Benard's" median ranks."""
    table, family = risk_table(mle.sample), cast(LocationScale, mle.model).family
    y = np.repeat(table.time, table.failed.astype(int))
    hazard = -np.log1p(-median_ranks(table.at_risk, table.failed, ranks != "exact"))
    if family.has_sigma:
        *params, r_squared = least_squares(y, family.law.quantile(hazard), False)
    else:  # on exponential paper, the time itself is a line through the origin
        _, mean, r_squared = least_squares(np.exp(y - y[-1]), hazard, True)
        params = [y[-1] + np.log(mean)]
    words = f"rank regression of time on {ranks} median ranks, r squared {r_squared:.4f}"
    extras = {"r_squared": float(r_squared), "facts": {"Estimation": words}}
    return replace(mle, estimate=mle.coordinates.theta(params), extras=extras)


def for_limits(fit: Fit) -> Fit:
    """Return the fit at the MLE, if this is a rank regression.

    Wald's and simulated limits about the line's estimate would miss its greater variance.
    """
    if "r_squared" not in fit.extras:
        return fit
    return replace(fit, estimate=fit.theta, extras={"caveats": [_FROM_LIKELIHOOD]})
