"""Covariances of the estimates, in the solver's coordinates."""

import numpy as np

from survfit.censoring import UnitPlan
from survfit.exceptions import DataError, warn
from survfit.likelihood.fit import Fit
from survfit.likelihood.linalg import inverse
from survfit.likelihood.sums import CHUNK, Likelihood
from survfit.utils.types import Array

COV_TYPES = ("observed", "expected", "robust", "cluster")


def unit_scores(likelihood: Likelihood, theta: Array) -> tuple[Array, Array, Array]:
    """Return one unit's score (size, rows) for each outcome of each row, its count and its row."""
    split = likelihood.sample.by_outcome()
    assert split.row is not None
    return likelihood.on(split).row_scores(theta)[1] / split.units, split.units, split.row


def outer_scores(likelihood: Likelihood, theta: Array) -> Array:
    """Return the sum over units of the outer products of their scores."""
    total = np.zeros((likelihood.size, likelihood.size))
    for chunk in likelihood.chunks():
        scores, counts, _ = unit_scores(chunk, theta)
        total += (scores * counts) @ scores.T
    return total


def _outer_cluster_scores(fit: Fit, clusters: Array) -> Array:
    count = clusters.max() + 1
    if count < 2:
        raise DataError('cov_type="cluster" needs at least two clusters, but there is one.')
    if count <= len(fit.theta):
        warn(
            f"There are only {count} clusters for {len(fit.theta)} parameters, so the clustered "
            "standard errors are unreliable."
        )
    scores = fit.likelihood.row_scores(fit.theta)[1]
    totals = np.array([np.bincount(clusters, each) for each in scores])
    return totals @ totals.T


@np.errstate(all="ignore")
def expected_information(fit: Fit, theta: Array) -> Array:
    """Return the information that the fit's plan is expected to give under theta."""
    likelihood = fit.likelihood
    total = np.zeros((likelihood.size,) * 2) if likelihood.penalty is None else likelihood.penalty
    # Independent units are taken a chunk at a time, since each needs some fifty nodes.
    whole = fit.tests is not None or len(fit.sample) <= CHUNK
    for part in [likelihood] if whole else likelihood.chunks():
        plan = fit.plan if whole else UnitPlan(part.sample)
        nodes = part.on(plan.expected(part.laws(theta)))
        total = total - nodes.unpenalised(theta[None]).hessian[0]
    return total


@np.errstate(all="ignore")
def covariance(fit: Fit, cov_type: str, clusters: Array | None = None) -> Array:
    """Return the covariance of theta. As in R, the sandwich has no small-sample factor."""
    if cov_type == "expected":
        return inverse(expected_information(fit, fit.theta))
    bread = inverse(-fit.hessian)
    if cov_type == "observed":
        return bread
    if clusters is None:
        return bread @ outer_scores(fit.likelihood, fit.theta) @ bread
    return bread @ _outer_cluster_scores(fit, clusters) @ bread
