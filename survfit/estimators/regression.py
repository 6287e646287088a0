"""The estimator behind every location-scale family."""

import inspect
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pandas as pd
from sklearn.utils import Bunch

from survfit.censoring import Sample
from survfit.estimators.extensions import extended
from survfit.estimators.likelihood import LikelihoodEstimator
from survfit.estimators.methods import ESTIMATIONS, LAYOUTS, layout_of, refuse_options, require
from survfit.exceptions import DataError
from survfit.families.catalogue import get_family
from survfit.families.family import Family
from survfit.formula.design import Design
from survfit.likelihood.fit import Fit
from survfit.likelihood.model import Model
from survfit.models.numerical.scipy_laws import model_of
from survfit.utils.types import Array

_SHARED_HELP = "The options, attributes and methods are those of `Regression`.\n"


class Regression(LikelihoodEstimator):
    """A linear model for a lifetime or its log, fitted by maximum likelihood.

    Parameters
    ----------
    formula : str, optional
        ``"Surv(time, event) ~ x"`` reads the response from the data; ``"~ x"`` takes it from `y`.
        Without a formula, every column of `X` is a covariate.
    method : str, default "mle"
        How to estimate. Some families have other methods for samples without covariates.
    scale_formula : str, optional
        A right side, such as ``"~ lot"``, for the log of sigma, alpha or the gamma's shape.
    cov_type : {"observed", "expected", "robust", "cluster"}, default "observed"
        "expected" needs a known plan: complete data, or failure or time censoring.
    cluster : str, optional
        The column that labels the clusters, for ``cov_type="cluster"``.
    penalty : float, default 0
        Ridge penalty: half of it, times the sum of the squared slopes per standard deviation of
        their columns, is taken off the log-likelihood.
    missing : {"drop", "raise"}, default "drop"
        What to do with rows that lack a value that the model uses. Dropping warns.
    context : dict, optional
        Further names for the formulas, such as your own functions.
    fixed : dict, optional
        Known values, by any name in `params_` or `textbook_params_`, as in ``{"shape": 2}``. They
        stay there with a standard error of 0, and `aic_` doesn't count them.
    prior : dict, optional
        What is known of any parameters that `fixed` takes, as in ``{"shape": (1.5, 3)}``: a range
        that holds 99% of a normal law (lognormal for a positive parameter, logit-normal for a
        share), or a frozen scipy law. Estimates are then posterior medians, and limits credible.
    threshold : bool, default False
        For a model of log time, whether life begins at a threshold, which then ends `params_`.

    Attributes
    ----------
    params_, bse_ : Series
        The coefficients, then the spread and shape; and their standard errors.
    textbook_params_ : Series
    cov_ : DataFrame
    coef_ : ndarray
    intercept_, loglik_, aic_, bic_, n_units_, n_events_ : float
    results_ : statsmodels results
    """

    family: Any
    _extensions = ("threshold", "exposure", "batch")

    def __init__(
        self,
        formula: str | None = None,
        *,
        method: str = "mle",
        scale_formula: str | None = None,
        cov_type: str = "observed",
        cluster: str | None = None,
        penalty: float = 0.0,
        missing: str = "drop",
        context: Mapping[str, Any] | None = None,
        fixed: Mapping[str, float] | None = None,
        threshold: bool = False,
        prior: Mapping[str, Any] | None = None,
    ) -> None:
        self._keep(locals())

    def __init_subclass__(cls, **options: Any) -> None:
        # help(WeibullAFT) should list the options, not point to a class that isn't exported.
        super().__init_subclass__(**options)
        own, shared = (inspect.cleandoc(each.__doc__ or "") for each in (cls, Regression))
        if _SHARED_HELP in own:
            sections = shared[shared.index("Parameters\n") :]
            own = own.replace(_SHARED_HELP, "").replace("\n\n\n", "\n\n")
            cls.__doc__ = own.replace("Examples\n", f"{sections}\n\nExamples\n")

    def _model(self, options: dict[str, Any], **learnt: Any) -> Model:
        asked: dict[str, Any] = {"threshold": {}} if options.get("threshold") else {}
        return extended(options.get("family", self.family), **asked | learnt)

    @property
    def _methods(self) -> dict[str, Collection[str]]:  # type: ignore[override]
        """The family's methods of estimation, each with the layouts of data that it takes."""
        family: Any = getattr(model_of(self.family), "family", None)
        own = ESTIMATIONS.items() if isinstance(family, Family) else ()
        return {"mle": LAYOUTS} | {name: each.layouts for name, each in own if each.serves(family)}

    def _check_options(self, cluster: Any) -> None:
        super()._check_options(cluster)
        if self.method != "mle":
            refuse_options(self, f"method={self.method!r}", ESTIMATIONS[self.method].own_covariance)

    def _check_data(
        self, sample: Sample, designs: Sequence[Design | None], tests: Array | None
    ) -> None:
        if self.method != "mle":
            require("method", self.method, layout_of(sample, designs, tests), self._methods)
            if problem := ESTIMATIONS[self.method].obstacle(sample, get_family(self.family)):
                raise DataError(f"method={self.method!r} {problem}. Use method='mle'.")

    def _estimate(self, mle: Fit) -> Fit:
        return mle if self.method == "mle" else ESTIMATIONS[self.method].estimate(mle)

    def _kept(self, key: str, attribute: str) -> Any:
        if key not in self._fitted.extras:
            raise AttributeError(
                f"A fit by method={self._fitted.source.options['method']!r} has no {attribute}."
            )
        return self._fitted.extras[key]

    @property
    def history_(self) -> pd.DataFrame:
        """The iterates of EM or Monte Carlo EM, one a row, with the start as row 0.

        Examples
        --------
        >>> import survfit as sf
        >>> y = sf.Progressive([1.2, 2.0, 2.3, 3.1], removed=[1, 0, 0, 2])
        >>> model = sf.NormalProgressive(method="em").fit(None, y)
        >>> list(model.history_.columns)
        ['mu', 'sigma', 'loglik', 'step']
        """
        return pd.DataFrame(self._kept("history", "history_")).rename_axis("iteration")

    @property
    def n_iter_(self) -> int:
        """The number of steps that EM or Monte Carlo EM made."""
        return len(pd.DataFrame(self._kept("history", "n_iter_"))) - 1

    @property
    def information_(self) -> Bunch:
        """The information for `params_` under "em" or "amle": frames, by attribute or by key.

        For EM, ``complete`` is the expected information had no unit been withdrawn, ``missing``
        the part that the withdrawals cost, and ``observed`` their difference. `cov_` does not
        invert that difference: it follows `cov_type`, as for "mle", and by default inverts minus
        the Hessian. The two agree for the normal and lognormal, but not for the extreme value
        and Weibull.

        For the AMLE there is only ``observed``, from the approximated likelihood equations, and
        `cov_` is its inverse.

        Examples
        --------
        >>> import survfit as sf
        >>> data = sf.datasets.load("fluid_progressive")
        >>> model = sf.WeibullAFT("Progressive(minutes, removed) ~ 1", method="em").fit(data)
        >>> model.information_.missing.round(2)
                   Intercept  sigma
        Intercept      10.44  12.00
        sigma          12.00  19.44
        """
        names, parts = self._fitted.coordinates.names, self._kept("information", "information_")
        return Bunch(**{k: pd.DataFrame(v, names, names, copy=True) for k, v in parts.items()})

    @property
    def r_squared_(self) -> float:
        """The squared correlation of a rank regression's points on their probability paper.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.WeibullAFT(method="rank_regression").fit(None, [16, 34, 53, 75, 93, 120])
        >>> round(model.r_squared_, 3)
        0.991
        """
        return self._kept("r_squared", "r_squared_")
