"""Covariances of the estimates, in the solver's coordinates."""

from typing import cast

import numpy as np

from survfit.exceptions import DataError, warn
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.objective import Objective
from survfit.optimize.linalg import inverse
from survfit.utils.types import Array

COV_TYPES = ("observed", "expected", "robust", "cluster")


def outer_scores(objective: Objective, theta: Array) -> Array:
    """Return the sum over independent units of the outer products of their scores."""

    def part(likelihood: Likelihood) -> Array:
        scores = (chunk.contributions(theta)[1] for chunk in likelihood.chunks())
        return np.sum([each @ each.T for each in scores], axis=0)

    return np.sum(objective.each(part), axis=0)


def _outer_cluster_scores(likelihood: Likelihood, theta: Array, clusters: Array) -> Array:
    count = clusters.max() + 1
    if count < 2:
        raise DataError('cov_type="cluster" needs at least two clusters, but there is one.')
    if count <= len(theta):
        warn(
            f"There are only {count} clusters for {len(theta)} parameters, so the clustered "
            "standard errors are unreliable."
        )
    totals = np.array([np.bincount(clusters, each) for each in likelihood.row_scores(theta)[1]])
    return totals @ totals.T


@np.errstate(all="ignore")
def expected_information(objective: Objective, theta: Array) -> Array:
    """Return the information that the plan is expected to give under theta."""

    def part(likelihood: Likelihood) -> Array:
        # Independent units are taken a chunk at a time, since each needs some fifty nodes.
        chunks = likelihood.chunks() if likelihood.tests is None else [likelihood]
        nodes = (each.on(each.plan.expected(each.laws(theta))) for each in chunks)
        return -np.sum([each.unpenalised(theta[None]).hessian[0] for each in nodes], axis=0)

    total = np.sum(objective.each(part), axis=0)
    return total if objective.penalty is None else total + objective.penalty


@np.errstate(all="ignore")
def covariance(
    objective: Objective, theta: Array, hessian: Array, cov_type: str, clusters: Array | None = None
) -> Array:
    """Return the covariance of theta.

    As in R, the sandwich (Huber, 1967; White, 1982) has no small-sample factor.
    """
    if cov_type == "expected":
        return inverse(expected_information(objective, theta))
    # The sandwich is J^-1 (sum of s s') J^-1, for the scores s of the independent units.
    bread = inverse(-hessian)
    if cov_type == "observed" or not len(theta):
        return bread
    if clusters is None:
        return bread @ outer_scores(objective, theta) @ bread
    return bread @ _outer_cluster_scores(cast(Likelihood, objective), theta, clusters) @ bread
