"""Estimates for two Weibull lines with one shape, under balanced joint progressive censoring.

After Mondal and Kundu. `y` holds ordered log times along its last axis, and `counts` the units
that each failure costs a line (their c_i). A line's survivor function is exp(-rate t^shape).

References
----------
Mondal and Kundu, Inference on Weibull Parameters under a Balanced Two-Sample Type-II Progressive
    Censoring Scheme, sections 3.1 (MLE) and 3.2 (approximate MLE).
"""

from typing import Any, NamedTuple

import numpy as np

from survfit.censoring import Sample, Scheme
from survfit.censoring.joint import draw_joint
from survfit.censoring.plans.order_statistics import at_risk
from survfit.families import get_family
from survfit.formula.model_data import Source
from survfit.likelihood.batch import Refits, fit_batch, resample
from survfit.likelihood.coordinates import Coordinates
from survfit.likelihood.fit import Fit
from survfit.models.location_scale.model import one_sample, regression
from survfit.utils.types import Array


def log_exposure(y: Array, counts: Array, shape: Array | float) -> Array:
    """Return log A(shape), where A is the sum of c_i t_i^shape: a line's hazard per unit rate."""
    last = y[..., -1]
    powers = np.exp(np.asarray(shape)[..., None] * (y - last[..., None]))
    return shape * last + np.log(powers @ counts)


def mle_shape(y: Array, counts: Array) -> Array:
    """Return each sample's maximum likelihood shape (eq. 8), or NaN where there is none.

    The lines don't enter: it is the shape of one progressive Weibull sample.
    """
    sample = Sample(y - y[:, -1:], np.ones(len(counts)), counts - 1.0)
    found = fit_batch(one_sample(get_family("weibull"), sample))
    return np.where(found.converged, np.exp(-found.theta[:, 1]), np.nan)


def amle_shape(y: Array, counts: Array) -> Array:
    """Return each sample's approximate MLE of the shape (eqs. 11-12), or NaN if all times tie.

    The score is expanded about the log of each failure's expected cumulative hazard.
    """
    hazard = np.cumsum(1 / at_risk(counts - 1))
    weights, k = counts * hazard, len(counts)
    centred = y - y[:, -1:]
    centred -= (centred @ weights / weights.sum())[:, None]
    square, linear = centred**2 @ weights, centred @ (weights * (1 - np.log(hazard)) - 1)
    return 2 * k / np.where(square > 0, linear + np.sqrt(linear**2 + 4 * k * square), np.nan)


SHAPE_SOLVERS = {"mle": mle_shape, "amle": amle_shape}


@np.errstate(all="ignore")
def estimate(y: Array, line: Array, counts: Array, method: str) -> Array:
    """Return (shape, log rate_1, log rate_2) for each sample; not finite without a maximum."""
    shape, second = SHAPE_SOLVERS[method](y, counts), line.sum(axis=1)
    failures = np.c_[len(counts) - second, second]
    return np.c_[shape, np.log(failures) - log_exposure(y, counts, shape)[:, None]]


class JointFit(NamedTuple):
    """One sample, in the order of its failures, with its estimates."""

    y: Array
    #: Each failure's line, 0 or 1.
    line: Array
    counts: Array
    method: str
    shape: float
    log_rates: Array

    @property
    def scheme(self) -> Scheme:
        return Scheme(self.counts - 1)

    @property
    def failures(self) -> Array:
        """The failures of each line."""
        return np.bincount(self.line, minlength=2)

    def log_exposure(self, shape: Array | float) -> Array:
        """Return log A for any number of shapes, in bounded memory."""
        flat = np.ravel(shape)
        parts = np.array_split(flat, 1 + len(flat) * len(self.y) // 2**20)
        values = [log_exposure(self.y, self.counts, part) for part in parts]
        return np.concatenate(values).reshape(np.shape(shape))

    def profile(self, shape: Array | float) -> Array:
        """Return the log-likelihood of shapes, each at its best rates, less a constant."""
        return len(self.y) * (np.log(shape) + shape * self.y.mean() - self.log_exposure(shape))

    @property
    def covariance(self) -> Array:
        """The inverse observed information, for the logs of (shape, rate_1, rate_2)."""
        z = self.shape * self.y
        weights = self.counts * np.exp(z - self.log_exposure(self.shape))
        mean = weights @ z
        variance = 1 / (len(z) * (1 + weights @ (z - mean) ** 2))
        along = np.array([1, -mean, -mean])
        return variance * np.outer(along, along) + np.diag([0, *(1 / self.failures)])

    def loglik(self, y: Array, line: Array, counts: Array) -> float:
        """Return the log-likelihood of a sample at these estimates, on the time scale."""
        hazards = np.log(self.shape) + self.log_rates[line] + (self.shape - 1) * y
        with np.errstate(over="ignore"):
            spent = np.exp(self.log_rates + log_exposure(y, counts, self.shape))
        return float(hazards.sum() - spent.sum())

    def refit_simulated(self, n_resamples: int, **options: Any) -> Refits:
        """Return `estimate` for samples simulated from this fit."""
        scheme = self.scheme

        def block(size: int, rng: np.random.Generator) -> tuple[Array, Array]:
            y, line = draw_joint(scheme, self.shape, self.log_rates, size, rng)
            found = estimate(y, line, self.counts, self.method)
            return found, np.isfinite(found.sum(axis=1))

        return resample(block, n_resamples, width=scheme.m, **options)


def as_theta(found: Array) -> Array:
    """Turn (shape, log rate_1, log rate_2) into a Weibull regression's (mu_1, mu_2, log sigma)."""
    return np.concatenate([-found[..., 1:] / found[..., :1], -np.log(found[..., :1])], axis=-1)


@np.errstate(all="ignore")
def as_regression(joint: JointFit, source: Source, extras: dict[str, Any]) -> Fit:
    """Return a joint fit as a Weibull regression on the line, with two rows a failure."""
    y, line, counts = joint[:3]
    failed = np.repeat([1.0, 0.0], len(y))
    sample = Sample(np.tile(y, 2), failed, np.tile(counts, 2) - failed)
    likelihood = regression(get_family("weibull"), sample, np.eye(2)[:, np.r_[line, 1 - line]])
    own = as_theta(np.r_[joint.shape, joint.log_rates])
    theta = own
    if joint.method != "mle":
        theta = as_theta(estimate(y[None], line[None], counts, "mle")[0])
    (value,), _, (hessian,) = likelihood.evaluate(theta[None])
    jacobian = -np.c_[np.r_[own[:2], 1.0], np.eye(3, 2) / joint.shape]
    names, links = ["mu_1", "mu_2", "sigma"], ["identity", "identity", "log"]
    coordinates = Coordinates(names, np.eye(3), np.zeros(3), links, [2, 1])
    found = theta, value, hessian, own, jacobian @ joint.covariance @ jacobian.T
    return Fit(likelihood, coordinates, [None, None], source, *found, extras=extras)
