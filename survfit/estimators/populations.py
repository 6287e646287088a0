"""The estimators for a population whose units are not all of one kind."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from survfit.diagnostics.residuals import one_unit_each
from survfit.estimators.extensions import extended
from survfit.estimators.likelihood import LikelihoodEstimator
from survfit.exceptions import DataError
from survfit.likelihood.fit import Fit
from survfit.likelihood.model import Model
from survfit.models.numerical.scipy_laws import model_of
from survfit.models.populations.inference import LimitedInference
from survfit.models.populations.limited_failure import LimitedPopulation
from survfit.models.populations.mixture import MOST_COMPONENTS, FiniteMixture
from survfit.utils.options import whole


class _Subpopulations(LikelihoodEstimator):
    @property
    def _populations(self) -> Any:
        return self._fitted.model

    def _parts(self) -> list[Any]:
        """Return the names of the subpopulations."""
        return list(range(1, self._populations.components + 1))

    def membership(self, data: Any = None, y: Any = None) -> pd.DataFrame:
        """Return each unit's probability of belonging to each subpopulation, given its outcome.

        Parameters
        ----------
        data : frame, dict or array, optional
            Units with their covariates and response, as for `fit`. By default, those of the fit.
        y : response, optional
            Needed with `data` unless the formula has a left side.

        Returns
        -------
        DataFrame
            One row a row of the data, adding up to 1. The columns are a `Mixture`'s components,
            from 1, or "can fail" and "never fails". Rows that lack a value are absent. As in
            `residuals`, a row of a life test appears once for its failure, and again for the units
            withdrawn at it.

        References
        ----------
        McLachlan and Peel (2000), Finite Mixture Models, chapter 1: Bayes' rule at the estimates.

        Examples
        --------
        >>> import survfit as sf
        >>> hours = sf.Surv([2, 5, 6, 9, 14, 10, 200], [1, 1, 1, 1, 1, 0, 0], count=[1] * 6 + [20])
        >>> sf.LimitedFailure().fit(None, hours).membership().tail(3).round(2)
             can fail  never fails
        row
        4        1.00         0.00
        5        0.05         0.95
        6        0.00         1.00
        """
        fit = self._fitted
        if data is None and y is None:
            likelihood, kept = fit.likelihood, fit.source.kept
            index = pd.Index(np.arange(len(fit.sample)) if kept is None else kept, name="row")
        else:
            rows, likelihood = self._other_rows(data, y, None)
            index = rows.table.index[likelihood.extras.get("last_row", slice(None))]
        units = one_unit_each(likelihood)[0]
        with np.errstate(all="ignore"):
            parts = [self._populations.membership(each, fit.estimate) for each in units.chunks()]
        shares = np.concatenate(parts, axis=1).T
        if np.isnan(shares).any():
            raise DataError(
                f"{np.isnan(shares).any(axis=1).sum():,} rows lie so far outside every component "
                "that their membership can't be computed. Check the unit of their times."
            )
        return pd.DataFrame(shares, index[units.sample.row], self._parts())


class LimitedFailure(_Subpopulations):
    """A population of which only a fraction can ever fail, such as the units with a defect.

    The share failed by t is ``fraction * G(t)``, with G from `family`. It is also called a
    defective subpopulation or a mixture cure model. The attributes and methods are those of
    `WeibullAFT`, and `membership`. `params_` ends with "fraction". Predictions are for the whole
    population, so the mean, and a quantile beyond the fraction, are infinite. A fraction of 1 is
    a fit like any other, with a lower limit and a note.

    Parameters
    ----------
    formula : str, optional
        Its right side is for the life of the units that can fail.
    family : str or scipy distribution, default "weibull"
        As for `AFT`.
    fraction_formula : str, optional
        A right side, such as ``"~ plant"``, for the logit of the fraction.
    scale_formula, fixed, prior, cov_type, cluster, penalty, missing, context
        As for `WeibullAFT`.

    References
    ----------
    Meeker (1987), Technometrics 29, 51-65.

    Examples
    --------
    >>> import survfit as sf
    >>> hours = sf.Surv([2, 5, 6, 9, 14, 200], [1, 1, 1, 1, 1, 0], count=[1, 1, 1, 1, 1, 20])
    >>> sf.LimitedFailure().fit(None, hours).params_.round(2).to_dict()
    {'Intercept': 2.1, 'sigma': 0.54, 'fraction': 0.2}
    """

    _extensions = ("exposure",)

    def __init__(
        self,
        formula: str | None = None,
        family: Any = "weibull",
        fraction_formula: str | None = None,
        *,
        fixed: Mapping[str, float] | None = None,
        cov_type: str = "observed",
        cluster: str | None = None,
        penalty: float = 0.0,
        missing: str = "drop",
        context: Mapping[str, Any] | None = None,
        scale_formula: str | None = None,
        prior: Mapping[str, Any] | None = None,
    ) -> None:
        self._keep(locals())

    def _model(self, options: dict[str, Any], **learnt: Any) -> Model:
        found, own = learnt.pop("found", None), learnt.pop("base", {})
        base = extended(options["family"], **own | learnt)
        return LimitedPopulation(base, options["fraction_formula"] is not None, found)

    def _formulas(self, options: dict[str, Any], model: Model) -> dict[str, tuple[str, Any]]:
        formula = options["fraction_formula"]
        own = {} if formula is None else {"fraction": ("fraction_formula", formula)}
        return super()._formulas(options, model) | own

    def _parts(self) -> list[Any]:
        return ["can fail", "never fails"]

    def _estimate(self, mle: Fit) -> Fit:
        """On the boundary every score for the fraction is 0, so only its curvature serves."""
        if mle.cov_type == "observed" or not LimitedInference(mle).on_boundary:
            return mle
        if mle.cov_type == "expected":
            raise DataError(
                "The fraction is on its boundary of 1, where there is no expected information for "
                'it. Use cov_type="observed", or fit the family alone.'
            )
        cov = mle.cov.copy()
        cov[-1, -1] = -1 / mle.hessian[-1, -1]
        return replace(mle, cov=cov)


class Mixture(_Subpopulations):
    """Two or more subpopulations of one family, where it isn't known which a unit belongs to.

    Each component has its own coefficients and spread. They are numbered from the shortest median
    life, at the average covariates. `params_` has "1:Intercept", "1:sigma", "2:Intercept" and so
    on, and then "1:weight" up to the last weight but one. The estimate is the highest peak of the
    likelihood that is not a spike on a few failures. Its search has no random starts, so every run
    gives the same answer. The attributes and methods are those of `WeibullAFT`, and `membership`.

    Parameters
    ----------
    formula : str, optional
    family : str or scipy distribution, default "weibull"
        As for `AFT`.
    components : int, default 2
        From 2 to 5.
    scale_formula, fixed, prior, cov_type, cluster, penalty, missing, context
        As for `WeibullAFT`; for example ``fixed={"1:shape": 1}``.

    References
    ----------
    McLachlan and Peel (2000), Finite Mixture Models, chapters 3 and 10.

    Examples
    --------
    >>> import numpy as np
    >>> import survfit as sf
    >>> rng = np.random.default_rng(0)
    >>> hours = np.r_[100 * rng.weibull(1.5, 30), 1000 * rng.weibull(5, 70)]
    >>> sf.Mixture().fit(None, hours).weights_.round(2).to_dict()
    {1: 0.31, 2: 0.69}
    """

    def __init__(
        self,
        formula: str | None = None,
        family: Any = "weibull",
        components: int = 2,
        *,
        fixed: Mapping[str, float] | None = None,
        cov_type: str = "observed",
        cluster: str | None = None,
        penalty: float = 0.0,
        missing: str = "drop",
        context: Mapping[str, Any] | None = None,
        scale_formula: str | None = None,
        prior: Mapping[str, Any] | None = None,
    ) -> None:
        self._keep(locals())

    def _model(self, options: dict[str, Any], **learnt: Any) -> Model:
        count = whole("components", options["components"], least=2, most=MOST_COMPONENTS)
        return FiniteMixture(model_of(options["family"], **learnt.pop("base", {})), count, **learnt)

    @property
    def weights_(self) -> pd.Series:
        """The share of the population in each component."""
        weights = self.params_.iloc[1 - self._populations.components :].to_numpy()
        return pd.Series([*weights, 1 - weights.sum()], self._parts())
