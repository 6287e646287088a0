"""Inference under a user's priors: estimates are posterior medians, and limits its quantiles."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from survfit.exceptions import DataError
from survfit.formula.table import Table
from survfit.inference.base import Inference
from survfit.inference.estimand import Estimand
from survfit.inference.limits import Method
from survfit.inference.options import IntervalOptions, Limits
from survfit.inference.posterior_draws import posterior_draws
from survfit.inference.predictions import ages_of, estimand_of
from survfit.inference.quantiles import COSTLY_DRAWS, quantile_limits, quantiles
from survfit.inference.sampler import Draws, predictive_life
from survfit.likelihood.distribution import Distributions
from survfit.likelihood.fit import Fit
from survfit.likelihood.posterior import Posterior
from survfit.likelihood.prior import Prior, read_priors
from survfit.utils.types import Array


def priors_of(fit: Fit) -> list[Prior]:
    """Return a fit's priors."""
    if "priors" not in fit.memo:
        fit.memo["priors"] = read_priors(fit.model, fit.designs, fit.source.options)
    return fit.memo["priors"]


class PosteriorInference(Inference):
    """It serves a fit of any model that has a prior. ``extras["posterior"]`` is the mode."""

    credible = True

    @property
    @np.errstate(all="ignore")
    def posterior(self) -> Draws:
        """The draws, which are kept as long as the fit is, but are not stored."""
        fit = self.fit
        if "posterior" not in fit.memo:
            density = Posterior(fit.merged.likelihood, fit.coordinates, priors_of(fit))
            fit.memo["posterior"] = posterior_draws(density, fit.extras["posterior"])
        return fit.memo["posterior"]

    @property
    def methods(self) -> Mapping[str, Method]:
        return {}

    def obstacle(self, method: str) -> str:
        return "" if method in ("auto", "posterior") else "takes no account of the prior"

    def default(self) -> tuple[str, str]:
        return "posterior", ""

    def choose(self, request: IntervalOptions) -> tuple[str, str]:
        request.check_method(self.obstacle)
        return self.default()

    def estimates(self, estimand: Estimand, theta: Array) -> Array:
        return quantiles(self.posterior, estimand, np.array([0.5]))[0]

    def limits(self, estimand: Estimand, request: IntervalOptions) -> Limits:
        self.choose(request)
        return quantile_limits(self.posterior, estimand, request).noted(*self.caveats())

    def prediction_limits(
        self, kind: str, rows: Distributions, given: dict[str, Array], request: IntervalOptions
    ) -> Limits:
        if kind != "life":
            return self.limits(estimand_of(kind, rows, given), request)
        draws = self.posterior.first(COSTLY_DRAWS)
        life = predictive_life(draws, self.fit.theta, rows, ages_of(rows, given), request)
        return life.noted(*self.caveats())

    def draws(self, method: str, request: IntervalOptions, rng: np.random.Generator) -> Draws:
        if reason := self.obstacle(method):
            raise DataError(f"method={method!r} {reason}. Leave it out.")
        return self.posterior

    def factor(self, request: IntervalOptions) -> None:
        return None

    @property
    def _own(self) -> Inference:
        return Inference.for_model(self.fit.model)(self.fit)

    def unused(self, table: Table) -> str:
        return self._own.unused(table)

    def fleet(self, fleet: Any, table: Table | None, rows: Array | None) -> Any:
        return self._own.fleet(fleet, table, rows)
