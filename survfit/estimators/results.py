"""The likelihood as a statsmodels model, and a fit as statsmodels results."""

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import (
    GenericLikelihoodModel,
    GenericLikelihoodModelResults,
)
from statsmodels.stats.contrast import MultiCompResult, WaldTestResults, t_test_multi

from survfit.exceptions import DataError
from survfit.likelihood.batch import simulate_fits
from survfit.likelihood.covariance import covariance, outer_scores
from survfit.likelihood.existence import check_maximum
from survfit.optimize.linalg import inverse
from survfit.optimize.newton import Sums, maximise
from survfit.utils.options import choose, probability
from survfit.utils.types import Array, RandomState


def _refused(name: str, advice: str) -> Any:
    def refuse(*args: Any, **options: Any) -> NoReturn:
        raise UnsupportedError(f"{name} doesn't apply to a survfit model. {advice}")

    refuse.__doc__ = f"Not available. {advice}"
    return refuse


class UnsupportedError(DataError, NotImplementedError):
    """An inherited method that has no meaning here."""


_FIXED = "Use the estimator's option fixed=."
_quiet = np.errstate(all="ignore")


class CensoredModel(GenericLikelihoodModel):
    """The one likelihood of all families and responses, in the reported parameters.

    Log-likelihoods are on the time scale, and include the ridge penalty if there is one.
    """

    def __init__(self, estimator: Any) -> None:
        self.estimator, self.source = estimator, estimator._fitted
        fit, coordinates = self.source, self.source.coordinates
        #: For each term, its design and its place among the parameters.
        self.terms: dict[str, tuple[Any, slice]] = {}
        parameters = zip(fit.model.parameters, fit.designs, coordinates.spans, strict=True)
        for each, design, span in parameters:
            for name, (start, stop) in design.terms.items() if design else ():
                self.terms[each.label + name] = design, slice(span.start + start, span.start + stop)
        names, p = coordinates.free_names, fit.objective.n_location
        in_memory = fit.objective.in_memory
        time = fit.model.to_time(fit.sample.time) if in_memory else np.empty(0)
        exog, constant = None, names[:1] == ["Intercept"]
        if p and in_memory:
            block = coordinates.transform[coordinates.free][:p, :p]
            exog = pd.DataFrame(np.linalg.solve(block.T, fit.likelihood.x).T, columns=names[:p])
        super().__init__(pd.Series(time, name="time"), exog, hasconst=constant)
        self.data.xnames = list(coordinates.names)
        self.k_extra, self.k_constant = len(names) - p, int(constant)
        self.df_model, self.df_resid = p - constant, fit.n_units - len(names)

    from_formula = _refused("from_formula", "Give the formula to the estimator.")
    hessian_factor = _refused("hessian_factor", "Use hessian.")
    expandparams, reduceparams = _refused("expandparams", _FIXED), _refused("reduceparams", _FIXED)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.estimator,)

    def _back(self, theta: Array) -> Array:
        """Return the derivatives of theta in the parameters, which are 0 for a fixed one."""
        coordinates = self.source.coordinates
        back = np.zeros(coordinates.transform.T.shape)
        back[:, coordinates.free] = np.linalg.inv(coordinates.jacobian(theta)[coordinates.free])
        return back

    @_quiet
    def _sums(self, params: Any) -> tuple[Sums, Array]:
        """Return the sums in theta, and the derivatives of theta in the parameters."""
        theta = self.source.coordinates.theta(params)
        sums = self.source.likelihood.evaluate(theta[None])
        return sums, self._back(theta)

    def loglike(self, params: Any) -> float:
        """Return the log-likelihood."""
        return float(self._sums(params)[0].value[0]) - self.source.objective.summary.log_jacobian

    def nloglike(self, params: Any) -> float:
        """Return minus the log-likelihood."""
        return -self.loglike(params)

    def information(self, params: Any) -> Array:
        """Return the observed information."""
        return -self.hessian(params)

    @_quiet
    def predict(self, params: Any, exog: Any = None) -> Array:
        """Return the median life for data as the estimator takes them, or for the fitted rows."""
        theta = self.source.coordinates.theta(params)
        if exog is None:
            rows = np.arange(len(self.source.sample))
            laws = self.source.likelihood.laws(theta)
            return self.source.model.to_time(laws.quantile(np.full(len(rows), np.log(2)), rows))
        return self.estimator._with(replace(self.source, estimate=theta)).predict(exog)

    def score(self, params: Any) -> Array:
        """Return the gradient of the log-likelihood."""
        sums, back = self._sums(params)
        return sums.gradient[0] @ back

    def hessian(self, params: Any) -> Array:
        """Return the Hessian of the log-likelihood."""
        sums, back = self._sums(params)
        first, second = self.source.coordinates.slopes(self.source.coordinates.theta(params))
        of_links = np.diag(sums.gradient[0] @ back * second / first**2)
        return back.T @ sums.hessian[0] @ back - of_links

    @_quiet
    def loglikeobs(self, params: Any) -> Array:
        """Return each row's log-likelihood, for all the units that it counts."""
        fit = self.source
        values = fit.likelihood.row_scores(fit.coordinates.theta(params))[0]
        return values - fit.model.log_time * fit.sample.failed * fit.sample.time

    @_quiet
    def score_obs(self, params: Any) -> Array:
        """Return each row's gradient."""
        theta = self.source.coordinates.theta(params)
        return self.source.likelihood.row_scores(theta)[1].T @ self._back(theta)

    @_quiet
    def fit(self, start_params: Any = None) -> "CensoredResults":
        """Maximise the likelihood by damped Newton steps."""
        fit = self.source
        start = fit.theta if start_params is None else fit.coordinates.theta(start_params)
        found = maximise(fit.likelihood, start[None], 1e-9)
        check_maximum(fit.likelihood, fit.coordinates, found, lambda _: {})
        cov = inverse(-found.hessian[0])
        return CensoredResults(self, found.theta[0], cov, "observed")


class CensoredResults(GenericLikelihoodModelResults):
    """statsmodels results, for Wald tests of any linear hypothesis."""

    def __init__(self, model: CensoredModel, theta: Array, cov: Array, cov_type: str) -> None:
        fit = model.source
        self.model, self.endog, self.exog = model, model.endog, model.exog
        self.params, self.theta = fit.coordinates.reported(theta), theta
        self.normalized_cov_params, self.scale = self._reported(cov), 1.0
        self.nobs, self.df_model, self.df_resid = fit.n_units, model.df_model, model.df_resid
        self.k_constant, self.cov_type, self._use_t = model.k_constant, cov_type, False
        self.mle_retvals = {"converged": True}
        self._cache: dict[str, Any] = {"llf": fit.loglik(theta)}
        self._cov = cov

    get_prediction = _refused("get_prediction", "Use the estimator's predict_quantile(level=).")
    get_nlfun = _refused("get_nlfun", "Use the estimator's confint or its predictions.")
    remove_data = _refused("remove_data", "Most of the results are computed from the rows.")
    initialize = _refused("initialize", "Use model.fit(start_params).")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.theta, self._cov, self.cov_type)

    @property
    def tvalues(self) -> Array:
        """Wald's z against 0; NaN for a parameter that is fixed or, like sigma, can't be 0."""
        coordinates = self.model.source.coordinates
        plain = coordinates.free & (np.array(coordinates.links) == "identity")
        return self.params / np.where(plain, self.bse, np.nan)

    @property
    def pvalues(self) -> Array:
        """The two-sided p-values of `tvalues`."""
        return 2 * self._law.sf(np.abs(self.tvalues))

    @property
    def _law(self) -> Any:
        return stats.t(self.df_resid) if self.use_t else stats.norm

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> Array:
        """Return Wald limits, which for a positive parameter are symmetric in its log."""
        reach = np.outer(self.bse, [-1, 1]) * self._law.isf(probability("alpha", alpha) / 2)
        limits = self.params[:, None] + reach
        for i, link in self.model.source.coordinates.linked:
            value = self.params[i]
            if slope := link.slopes(value)[0]:
                limits[i] = link.inverse(link.forward(value) + reach[i] / slope)
            elif self.model.source.coordinates.free[i]:  # on a boundary, Wald has no limits
                limits[i] = np.sort(link.inverse(np.array([-np.inf, np.inf])))
        return limits if cols is None else limits[cols]

    def _reported(self, cov: Array) -> Array:
        jacobian = self.model.source.coordinates.jacobian(self.theta)
        return jacobian @ cov @ jacobian.T

    @property
    @_quiet
    def covjac(self) -> Array:
        """The covariance from the outer products of the units' scores."""
        return self._reported(inverse(outer_scores(self.model.source.likelihood, self.theta)))

    @property
    @_quiet
    def covjhj(self) -> Array:
        """The sandwich covariance, in which each unit of a counted row is independent."""
        likelihood = self.model.source.likelihood
        hessian = likelihood.evaluate(self.theta[None]).hessian[0]
        return self._reported(covariance(likelihood, self.theta, hessian, "robust"))

    def predict(self, exog: Any = None, transform: bool = True) -> Array:
        """Return the median life of each row of `exog`, or of each row that was fitted."""
        if not transform:
            raise UnsupportedError("predict takes data as the estimator does, not a design matrix.")
        return self.model.predict(self.params, exog)

    def t_test_pairwise(
        self, term_name: str, method: Any = "hs", alpha: float = 0.05, factor_labels: Any = None
    ) -> MultiCompResult:
        """Compare each pair of a factor's levels, with p-values corrected for their number."""
        design, span = self.model.terms[choose("term_name", term_name, self.model.terms)]
        alone = [b[0] for b in design.blocks if len(b) == 1 and term_name.endswith(b[0][0])]
        code, coding = max(alone, key=lambda each: len(each[0]), default=("", None))
        if coding is None or term_name.removesuffix(code)[:-1] in design.factors:
            raise DataError(f"t_test_pairwise needs a factor by itself; {term_name!r} is not one.")
        levels = design.factors[code]["levels"] if factor_labels is None else factor_labels
        if len(levels) != len(coding):
            raise DataError(
                f"{term_name!r} has {len(coding)} levels, but got {len(levels)} labels."
            )
        first, second = np.triu_indices(len(coding), 1)
        contrasts = np.zeros((len(first), len(self.params)))
        contrasts[:, span] = coding[second] - coding[first]
        labels = [f"{levels[j]}-{levels[i]}" for i, j in zip(first, second, strict=True)]
        frame = t_test_multi(self, contrasts, method, alpha, contrast_names=labels)
        about = {"contrast_labels": labels, "term": term_name, "term_encoding_matrix": coding}
        return MultiCompResult(result_frame=frame, contrasts=contrasts, **about)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: list[tuple[str, Any]] | None = None,
        combine_terms: list[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test that all the coefficients of a term are 0, for each term."""
        identity = np.eye(len(self.params))
        free = self.model.source.coordinates.free
        terms = {name: identity[span][free[span]] for name, (_, span) in self.model.terms.items()}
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
        refits = simulate_fits(fit.likelihood, self.theta, nrep, random_state=random_state)
        (thetas,), _ = refits.kept()
        values = fit.coordinates.reported(thetas)
        return values.mean(axis=0), values.std(axis=0), values
