"""Barndorff-Nielsen's R* = R + log|u / R| / R, with u from covariances of scores.

Severini's empirical estimate of those needs only each independent unit's log-likelihood and score,
so it holds for any model and any censoring, with no model of the censoring. With few failures for
each parameter it corrects too little. Skovgaard's takes the covariances under the fitted model,
here from replicates of the test, and then corrects too much by about as far. The method "averaged"
takes the mean of the two.

References
----------
Barndorff-Nielsen (1986), Biometrika 73, 307-322.
Severini (1999), Biometrika 86, 235-247.
Skovgaard (1996), Bernoulli 2, 145-165.
"""

import numpy as np
from scipy import linalg

from survfit.censoring.sample import Sample
from survfit.inference.estimand import Estimand
from survfit.inference.inversion import cautious_root, faded, invert
from survfit.inference.options import IntervalOptions, Limits
from survfit.inference.profile import ConstrainedFit, Departure, Profile
from survfit.inference.search import Statistic
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.optimize.linalg import times
from survfit.utils.parallel import generator
from survfit.utils.types import Array

#: Replicated units behind Skovgaard's covariances, for each parameter.
REPLICATES = 150


def enough_rows(fit: Fit) -> bool:
    """Whether the units' scores vary in every direction, as the adjustment needs."""
    scores = fit.likelihood.contributions(fit.theta)[1]
    return bool(linalg.eigvalsh(scores @ scores.T, -fit.hessian)[0] > 1e-6)


def empirical_departure(units: Likelihood, maxima: Array, theta: Array) -> Departure:
    """Let sums over the units stand for the covariances of the score at the maximum.

    They are those with itself, with the score at theta, and with the change in log-likelihood.
    """
    values, scores = units.contributions(maxima)
    null_values, null_scores = units.contributions(theta)
    return scores @ scores.mT, scores @ null_scores.mT, times(scores, values - null_values)


def empirical_root(
    profile: Profile,
    constrained: ConstrainedFit,
    replicates: Likelihood | None = None,
    fallback: Statistic = cautious_root,
) -> Array:
    """Return R* = R + log|u / R| / R."""
    units, root = replicates or profile.likelihood, constrained.root
    departure = empirical_departure(units, profile.maxima, constrained.theta)
    log_u = constrained.log_departure(*departure)
    shift = (log_u - np.log(np.abs(root))) / root
    return faded(root + shift, fallback(profile, constrained), constrained)


def empirical(fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    """Return the limits at which R* reaches the normal points."""
    return invert(Profile.of(fit, estimand), empirical_root, request, "empirical")


def replicated(fit: Fit) -> Likelihood:
    """Return several runs of the test under the fit, from a fixed seed, as one sample."""
    likelihood, rng, parts = fit.merged.likelihood, generator(0), []
    runs = int(np.clip(np.ceil(REPLICATES * len(fit.theta) / fit.n_events), 4, 200))
    for some in np.array_split(range(runs), min(runs, 1 + runs * len(likelihood.sample) // 2**21)):
        batch = likelihood.simulate(likelihood.plan, fit.theta, len(some), rng)
        shape = len(some), len(batch)
        flat = Sample(**{k: np.broadcast_to(v, shape).ravel() for k, v in batch.arrays().items()})
        parts.append(flat.rows(flat.units > 0).merged().arrays())
    joined = Sample(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    return likelihood.on(joined.merged())


def averaged(fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    """Return the limits at which R* reaches the normal points."""
    replicates = replicated(fit)

    def statistic(profile: Profile, constrained: ConstrainedFit) -> Array:
        observed = empirical_root(profile, constrained)
        return (observed + empirical_root(profile, constrained, replicates)) / 2

    return invert(Profile.of(fit, estimand), statistic, request, "averaged")
