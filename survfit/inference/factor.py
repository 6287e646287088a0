"""What one fit brings to the limits of a function of several: a likelihood, and its correction.

Every form of R* rests on a vector phi(theta). For independent fits the log-likelihoods add and the
vectors are stacked, so each fit keeps the form that its own default has.

References
----------
Fraser, Reid and Wu (1999), Biometrika 86, 249-264.
Fraser, Reid, Marras and Yi (2010), Journal of the Royal Statistical Society B 72, 631-654.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from survfit.inference import rules
from survfit.inference.methods.adjusted import needs_tangent, tangent_departure
from survfit.inference.methods.empirical import empirical_departure, replicated
from survfit.inference.profile import Departure
from survfit.likelihood.fit import Fit
from survfit.likelihood.product import Quadratic
from survfit.optimize.linalg import inverse
from survfit.utils.types import Array


class Factor(NamedTuple):
    #: An objective and its maximum.
    fit: Fit
    #: Each gives the departure at some thetas. The roots from two of them are averaged.
    departures: Sequence[Callable[[Array], Departure]]
    #: The sd of the fit's signed root, by whose square its log-likelihood is divided.
    widening: float = 1.0
    #: Whether R* is in doubt, so that it may widen the limits but never narrow them.
    cautious: bool = False


def score_departure(fit: Fit, theta: Array) -> Departure:
    """Take minus the score for phi.

    For a linear estimand that gives the tail area of the posterior under a flat prior. For a curved
    one it adds the term that turns a posterior's tail area into a confidence one.
    """
    sums = fit.objective.evaluate(theta)
    return -fit.hessian[None], -sums.hessian, sums.gradient


def plain_factor(fit: Fit, widening: float = 1.0, cautious: bool = False) -> Factor:
    """Return a factor that needs nothing but the objective's derivatives."""
    return Factor(fit, [partial(score_departure, fit)], widening, cautious)


def normal_factor(fit: Fit, widening: float) -> Factor:
    """Return the factor of an estimate that is taken as normal, with its own covariance."""
    objective = Quadratic(fit.objective, fit.estimate, fit.cov)
    normal = replace(fit, objective=objective, theta=fit.estimate, value=0.0)
    return plain_factor(replace(normal, hessian=-inverse(fit.cov)), widening)


def regular_factor(fit: Fit, method: str, z: float) -> Factor:
    """Return the factor of a fit whose default is a method of the regular theory."""
    likelihood, top = fit.likelihood, fit.theta[None]
    if method in ("empirical", "averaged", "widened"):
        units = [likelihood, replicated(fit)] if method == "averaged" else [likelihood]
        departures = [partial(empirical_departure, each, top) for each in units]
        if method != "widened":
            return Factor(fit, departures)
        margin = rules.WIDENED_MARGIN / np.sqrt(fit.n_events)
        return Factor(fit, departures, 1 + min(margin / max(abs(z), 1e-9), 1.0), True)
    if method == "adjusted" and needs_tangent(likelihood, True):
        return Factor(fit, [partial(tangent_departure, likelihood, top)])
    return plain_factor(fit, cautious=method == "profile")
