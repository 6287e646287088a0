"""Limits that don't trust the model, for few clusters: the jackknife's variance, with Student's t.

The sandwich is far too small when the clusters are few. Leaving each out in turn allows for its
leverage. Under cov_type="robust" each unit is a cluster.

References
----------
Lipsitz, Dear and Zhao (1994), Biometrics 50, 842-846.
MacKinnon, Nielsen and Webb (2023), Journal of Applied Econometrics 38, 671-694.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import stats

from survfit.inference import rules
from survfit.inference.estimand import Estimand
from survfit.inference.options import IntervalOptions, Limits
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.optimize.linalg import dot, inverse
from survfit.optimize.newton import Ascent, newton
from survfit.utils.types import Array

# The clusters that are refitted without, and the most of those times the rows.
_MOST_REFITS, _CELLS = 400, 2_000_000
# A step for differences, in standard errors.
_STEP = 0.01


def _expanded(likelihood: Likelihood, fit: Fit, scores: Callable[[Array], Array]) -> Array:
    """Return the change in theta without each cluster, to second order.

    With J the information, g and H the cluster's score and Hessian, and T the third derivative of
    the log-likelihood, the first order is d = -g / J, and the second adds (T d d / 2 - H d) / J.
    """
    cov = inverse(-fit.hessian)
    root, first = np.linalg.cholesky(cov), -scores(fit.theta) @ cov
    second = np.zeros(first.shape)
    for step, along in zip(_STEP * root.T, np.linalg.solve(root, first.T) / _STEP, strict=True):
        up, down = likelihood.evaluate(fit.theta + np.array([step, -step])).hessian
        change = first @ (up - down) / 2 - (scores(fit.theta + step) - scores(fit.theta - step))
        second += along[:, None] * change / 2
    return np.array([first, second @ cov])


def _left_out(fit: Fit) -> tuple[Array, Array]:
    """Return the change in theta without each cluster, and the number of clusters like each.

    Among many clusters, only those whose expansion converges most slowly are refitted without.
    """
    likelihood, clusters = fit.likelihood, fit.clusters
    if clusters is None:  # each unit is one, and leaving it out takes a share of its row
        likelihood = likelihood.by_outcome()
        clusters, like = np.arange(len(likelihood.sample)), likelihood.sample.units
    else:
        like = np.ones(clusters.max() + 1)
    share, most = 1 / np.maximum(like, 1.0), min(_MOST_REFITS, 1 + _CELLS // len(clusters))

    def scores(theta: Array) -> Array:
        totals = [np.bincount(clusters, each) for each in likelihood.row_scores(theta)[1]]
        return np.transpose(totals * share)

    changes, refitted = np.empty((len(like), len(fit.theta))), np.arange(len(like))
    if len(like) > most:
        first, second = _expanded(likelihood, fit, scores)
        changes, refitted = first + second, np.argsort(dot(second @ fit.hessian, second))[:most]
    weights = 1 - (refitted[:, None] == clusters) * share[refitted, None]
    batch = replace(likelihood, sample=likelihood.sample.weighted(weights))
    start = np.tile(fit.theta, (len(refitted), 1))
    found, sums = newton(Ascent(batch), start, 1e-7, 25), batch.evaluate(start)
    # Where a cluster alone fixes a coefficient there is no maximum without it, but there is a step.
    step = np.linalg.solve(-sums.hessian - 1e-8 * fit.hessian, sums.gradient[..., None])[..., 0]
    changes[refitted] = np.where(found.converged[:, None], found.theta - fit.theta, step)
    return changes, like


def jackknife(fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    """Return limits that are symmetric on the link scale, about the bias-corrected estimate."""
    changes, like = _left_out(fit)
    count, (psi, gradient, _) = like.sum(), estimand.derivatives(fit.estimate)
    se, df = np.empty((2, len(psi)))
    for part in np.array_split(np.arange(len(psi)), 1 + len(psi) * len(like) // 2**20):
        squares = (gradient[part] @ changes.T) ** 2
        total = squares @ like
        se[part] = np.sqrt(total * (count - 1) / count)
        # Satterthwaite's, from the spread of the squares, so that one cluster may count for much.
        df[part] = np.minimum(count - 1, rules.JACKKNIFE_FACTOR * total**2 / (squares**2 @ like))
    # A coefficient of the location has no bias to speak of, and a correction would only add noise.
    biased = gradient[:, fit.objective.n_location :].any(axis=1)
    psi = psi - biased * (gradient @ (like @ changes)) * (count - 1) / count
    reach = stats.t.isf(request.tail, df) * se
    if estimand.null is None:
        return Limits(psi - reach, psi + reach, "jackknife")
    t = (psi - estimand.null) / se
    return Limits(psi - reach, psi + reach, "jackknife", "", *stats.t.sf([t, -t], df))
