"""The likelihood as a statsmodels model, and a fit as statsmodels results."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import (
    GenericLikelihoodModel,
    GenericLikelihoodModelResults,
)
from statsmodels.stats.contrast import WaldTestResults

from survfit.exceptions import DataError
from survfit.likelihood.batch import collapsed, refit_simulated, report_lost
from survfit.likelihood.covariance import covariance
from survfit.likelihood.fit import Fit
from survfit.likelihood.solve import climb, no_maximum
from survfit.likelihood.sums import Sums
from survfit.utils.types import Array, RandomState

_quiet = np.errstate(all="ignore")


class CensoredModel(GenericLikelihoodModel):
    """The one likelihood of all families and responses, in the reported parameters.

    Log-likelihoods are on the time scale, and include the ridge penalty if there is one.
    """

    def __init__(self, fit: Fit, terms: dict[str, tuple[int, int]]) -> None:
        self.source, self.terms = fit, terms
        names, p = fit.coordinates.names, fit.n_location
        time = fit.family.to_time(fit.sample.time) if fit.in_memory else np.empty(0)
        exog, constant = None, names[0] == "Intercept"
        if p and fit.in_memory:
            columns = np.linalg.solve(fit.coordinates.transform[:p, :p].T, fit.likelihood.x).T
            exog = pd.DataFrame(columns, columns=names[:p])
        super().__init__(pd.Series(time, name="time"), exog, hasconst=constant)
        self.data.xnames = list(names)
        self.k_extra, self.k_constant = len(names) - p, int(constant)
        self.df_model, self.df_resid = p - constant, fit.n_units - len(names)

    @_quiet
    def _sums(self, params: Any) -> tuple[Sums, Array]:
        """Return the sums in theta, and the derivatives of theta in the parameters."""
        theta = self.source.coordinates.theta(params)
        sums = self.source.likelihood.evaluate(theta[None])
        return sums, np.linalg.inv(self.source.coordinates.jacobian(theta))

    def loglike(self, params: Any) -> float:
        """Return the log-likelihood."""
        return float(self._sums(params)[0].value[0]) - self.source.log_jacobian

    def score(self, params: Any) -> Array:
        """Return the gradient of the log-likelihood."""
        sums, back = self._sums(params)
        return sums.gradient[0] @ back

    def hessian(self, params: Any) -> Array:
        """Return the Hessian of the log-likelihood."""
        sums, back = self._sums(params)
        logged = self.source.coordinates.logged
        bend = np.zeros(len(logged))
        bend[logged] = (sums.gradient[0] @ back)[logged] / np.asarray(params)[logged]
        return back.T @ sums.hessian[0] @ back - np.diag(bend)

    @_quiet
    def loglikeobs(self, params: Any) -> Array:
        """Return each row's log-likelihood, for all the units that it counts."""
        fit = self.source
        values = fit.likelihood.terms(fit.coordinates.theta(params))[0]
        return values - fit.family.log_time * fit.sample.failed * fit.sample.time

    @_quiet
    def score_obs(self, params: Any) -> Array:
        """Return each row's gradient."""
        coordinates = self.source.coordinates
        theta = coordinates.theta(params)
        scores = self.source.likelihood.row_scores(theta)[1]
        return np.linalg.solve(coordinates.jacobian(theta).T, scores).T

    @_quiet
    def fit(self, start_params: Any = None) -> "CensoredResults":
        """Maximise the likelihood by damped Newton steps."""
        fit = self.source
        start = fit.theta if start_params is None else fit.coordinates.theta(start_params)
        found = climb(fit.likelihood, start[None], 1e-9)
        vanished = bool(collapsed(fit.likelihood, found.theta)[0])
        if vanished or not found.converged[0]:
            raise no_maximum(fit.likelihood, fit.coordinates, found, vanished)
        cov = covariance(replace(fit, hessian=found.hessian[0]), "observed")
        return CensoredResults(self, found.theta[0], cov, "observed")


class CensoredResults(GenericLikelihoodModelResults):
    """statsmodels results, for Wald tests of any linear hypothesis."""

    def __init__(self, model: CensoredModel, theta: Array, cov: Array, cov_type: str) -> None:
        fit = model.source
        jacobian = fit.coordinates.jacobian(theta)
        self.model, self.endog, self.exog = model, model.endog, model.exog
        self.params, self.theta = fit.coordinates.reported(theta), theta
        self.normalized_cov_params, self.scale = jacobian @ cov @ jacobian.T, 1.0
        self.nobs, self.df_model, self.df_resid = fit.n_units, model.df_model, model.df_resid
        self.k_constant, self.cov_type, self._use_t = model.k_constant, cov_type, False
        self.mle_retvals = {"converged": True}
        self._cache: dict[str, Any] = {"llf": fit.loglik(theta)}

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: list[tuple[str, Any]] | None = None,
        combine_terms: list[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test that all the coefficients of a term are 0, for each term."""
        identity = np.eye(len(self.params))
        terms = {name: identity[slice(*span)] for name, span in self.model.terms.items()}
        tests = [(name, rows) for name, rows in terms.items() if len(rows) > skip_single]
        for part in combine_terms or []:
            matching = [rows for name, rows in terms.items() if part in name]
            if not matching:
                raise DataError(f"No term has {part!r} in its name.")
            tests.append((part, np.vstack(matching)))
        tests += extra_constraints or []
        results = [self.wald_test(rows, scalar=True) for _, rows in tests]
        table = pd.DataFrame(
            [(float(each.statistic), float(each.pvalue), int(each.df_denom)) for each in results],
            index=[name for name, _ in tests],
            columns=["statistic", "pvalue", "df_constraint"],
        )
        return WaldTestResults(None, "chi2", None, table=table)

    def bootstrap(
        self, nrep: int = 100, *, random_state: RandomState = None
    ) -> tuple[Array, Array, Array]:
        """Return the mean, standard deviation and values of refits under the test's own plan."""
        fit = self.model.source
        thetas, converged = refit_simulated(fit, self.theta, nrep, random_state=random_state)
        report_lost(converged, "are left out")
        values = fit.coordinates.reported(thetas[converged])
        return values.mean(axis=0), values.std(axis=0), values
