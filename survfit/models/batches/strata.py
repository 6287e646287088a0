"""How a fit's information divides into that between batches and that within them."""

from typing import cast

import numpy as np

from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import products
from survfit.models.batches.likelihood import BatchLikelihood
from survfit.utils.types import Array


class Strata:
    """The normal linear model that has the same information as a fit, given the batches' shifts.

    It gives the degrees of freedom, and the prior against which the likelihood is integrated:
    flat in the coefficients, the log spread and log(sd^2 + v), where v is the sampling variance of
    a batch's location. For balanced normal data, away from sd = 0, that gives the exact t limits.

    References
    ----------
    Box and Tiao (1973), Bayesian Inference in Statistical Analysis, section 5.2.
    """

    def __init__(self, fit: Fit) -> None:
        self.likelihood = likelihood = cast(BatchLikelihood, fit.likelihood)
        constant, model = likelihood.at_constant_stress(fit.theta), likelihood.model
        self.theta, self.x, x = fit.theta, constant.x, constant.x
        layout, eta = likelihood.layout, constant.predictors(fit.theta)
        mu, *shape, sd = eta
        shifts = likelihood.integrals(fit.theta).shift[0, likelihood.extras["batch"]]
        curvature = model.base.terms(constant.sample, [mu + shifts, *shape])[2 + len(shape)]
        rows = np.maximum(-curvature, 0)
        #: The information on each batch's location, and the batches' mean rows of the design.
        self.information = layout.add(rows) + 1e-12 * rows.sum() + 1e-100
        self.means = layout.add(x * rows) / self.information
        # The information within batches is the total less that between them, as in an ANOVA.
        total = (x * rows) @ x.T + 1e-9 * self.information.sum() * np.eye(len(x))
        self.within = total - (self.means * self.information) @ self.means.T
        if fit.sample.between is None:
            # What a batch's failures lead one to expect doesn't rise and fall with its shift.
            expected = layout.add(fit.sample.failed * np.exp(-2 * model.log_spread(eta))) + 1e-100
            self.information = (expected / expected.sum() + 1e-12) * self.information.sum()
        self.sd, self.variance = float(sd[0]), 1 / self.information.mean()
        moved = np.vstack([fit.theta, np.eye(len(fit.theta)) + fit.theta])
        both = model.log_spread(likelihood.typical(moved)) + np.zeros(len(moved))
        #: The gradient in theta of the log of the spread within batches.
        self.spread_slope = both[1:] - both[0]
        leverage = np.einsum("pn,pn->n", np.linalg.solve(total, x), x).max()
        #: How many failures' worth of information the least known row's location rests on.
        self.support = np.exp(2 * both[0]) / leverage
        #: How many of the coefficients are estimated from the differences between batches.
        self.between = self.leverages(np.array([self.sd**2 + self.variance]))[1].sum()
        #: And how many within batches.
        self.inner = len(x) - self.between
        # Under heavy time censoring, and at a step of stress, the data tell of a hazard ratio. That
        # is a function of b / sigma, so there the prior is flat in b / sigma instead of b. The
        # coefficients that rest on steps are counted as tr((total + J)^-1 J), where J is the
        # information in the last stress less the mean one. This rule is survfit's own.
        jumps = ((likelihood.x - x) * rows) @ (likelihood.x - x).T
        stepped = np.trace(np.linalg.solve(total + jumps, jumps))
        #: The power of the spread in the prior.
        self.power = -stepped - (len(x) - stepped) * fit.time_censored
        #: A likelihood that levels off in q has no integral, so the prior fades past this |q|.
        self.bound = np.inf
        if model.flat(likelihood.widths) and likelihood.widths[2] is None:
            self.bound = max(2.5, abs(shape[1].item()) + 1.5)
        #: No prior gives exact tails under time censoring. Their error falls as this does.
        self.mismatch = np.sqrt(max(fit.time_censored, 0.0) / fit.n_events)

    def leverages(self, squares: Array) -> tuple[Array, Array]:
        """Return the precision and the leverage of each batch's location, for some sd^2."""
        weights = 1 / (1 / self.information + squares[:, None])
        weighted = self.means * weights[:, None]
        solved = np.linalg.solve(self.within + weighted @ self.means.T, weighted)
        return weights, (solved * self.means).sum(axis=1)

    def log_spread(self, theta: Array) -> Array:
        """Return the log of the spread within batches, relative to its estimate."""
        return (theta - self.theta) @ self.spread_slope

    def log_jeffreys(self, theta: Array) -> Array | float:
        """Return the log of Jeffreys's factor for the coefficients, under time censoring.

        A row's information is about its chance of failing by the end of the test.
        """
        likelihood, sample = self.likelihood, self.likelihood.sample
        right_censored = sample.between is None and not sample.truncated
        if not (self.mismatch and right_censored and sample.survived is not None):
            return 0.0
        eta, rows = likelihood.predictors(theta), slice(None)
        laws = likelihood.given(theta, np.zeros(len(self.information)))
        end = np.where(sample.survived > 0, sample.time, sample.time.max())
        median = laws.quantile(np.log([2.0]), rows)
        ratio = eta[-1] * np.exp(-likelihood.model.log_spread(eta))  # sd / sigma
        shrunk = median + (end - median) / np.hypot(1, ratio)
        failures = sample.units * -np.expm1(-laws.cumulative_hazard(shrunk, rows))
        return np.linalg.slogdet(products(self.x, failures, self.x))[1] / 2

    def variances(self, theta: Array) -> tuple[Array, Array]:
        """Return sd^2 and v."""
        sd = theta[:, -1] if self.likelihood.free_sd else np.full(len(theta), self.sd)
        return sd * sd, self.variance * np.exp(2 * self.log_spread(theta))
