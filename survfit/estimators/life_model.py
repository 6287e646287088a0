"""The estimators for a likelihood of the user's own, and for any scipy distribution."""

from collections.abc import Mapping
from typing import Any, ClassVar

from survfit.estimators.likelihood import LikelihoodEstimator
from survfit.estimators.regression import Regression
from survfit.likelihood.model import Model
from survfit.models.numerical.own import OwnModel


class LifeModel(LikelihoodEstimator):
    """The base class for a model of your own: write its likelihood, and get all of the inference.

    A subclass has `parameters`, a dict from each name to its link ("log", "identity" or "logit"),
    and the methods ``log_density(self, t, ...)`` and ``log_survivor(self, t, ...)``. They take
    numpy arrays, with the parameters by name and on their own scale. It may add ``log_cdf``, for
    very small chances of failing, and ``start(self, times)``, which returns rough values from the
    failure times. The attributes and methods are those of `WeibullAFT`.

    Parameters
    ----------
    formula : str, optional
        Its right side is the linear predictor of the first parameter, on the scale of its link.
    formulas : dict, optional
        A right side for any other parameter, as in ``{"growth": "~ lot"}``.
    fixed, prior, cov_type, cluster, penalty, missing, context
        As for `WeibullAFT`.

    Examples
    --------
    >>> import numpy as np
    >>> import survfit as sf
    >>> class Gompertz(sf.LifeModel):
    ...     parameters = {"rate": "log", "growth": "identity"}
    ...
    ...     def log_density(self, t, rate, growth):
    ...         return np.log(rate) + growth * t + self.log_survivor(t, rate, growth)
    ...
    ...     def log_survivor(self, t, rate, growth):
    ...         return -rate * np.expm1(growth * t) / growth
    >>> model = Gompertz("hours ~ 1").fit(sf.datasets.load("bearings"))
    >>> model.textbook_params_.round(4).to_dict()
    {'rate': 0.0011, 'growth': 0.0086}
    """

    parameters: ClassVar[Mapping[str, str]]

    def __init__(
        self,
        formula: str | None = None,
        *,
        formulas: Mapping[str, str] | None = None,
        fixed: Mapping[str, float] | None = None,
        cov_type: str = "observed",
        cluster: str | None = None,
        penalty: float = 0.0,
        missing: str = "drop",
        context: Mapping[str, Any] | None = None,
        prior: Mapping[str, Any] | None = None,
    ) -> None:
        self._keep(locals())

    def _model(self, options: dict[str, Any], **learnt: Any) -> Model:
        owner = self._with(None)
        owner.__dict__.update(options)
        return OwnModel(owner, **learnt)


class AFT(Regression):
    """Accelerated life regression with any continuous scipy distribution on the positive line.

    The distribution's scale is exp(x'b), and its shapes follow in `params_` under scipy's names.
    The attributes and methods are those of `WeibullAFT`.

    Parameters
    ----------
    formula : str, optional
    family : scipy distribution or str, default "weibull"
        Such as ``scipy.stats.invgauss``, or the name of that or of one of survfit's families.
    formulas : dict, optional
        A right side for any shape, as in ``{"c": "~ lot"}``. A positive one is modelled by its log.
    fixed, prior, cov_type, cluster, penalty, missing, context, scale_formula
        As for `WeibullAFT`.
    method, threshold
        As for `WeibullAFT`. Like ``id=`` and ``(1 | batch)``, they need one of survfit's families.

    Examples
    --------
    >>> import survfit as sf
    >>> from scipy import stats
    >>> fluid = sf.datasets.load("insulating_fluid")
    >>> sf.AFT("minutes ~ log(kv)", stats.weibull_min).fit(fluid).params_.round(2).to_dict()
    {'Intercept': 64.85, 'log(kv)': -17.73, 'c': 0.78}
    """

    def __init__(
        self,
        formula: str | None = None,
        family: Any = "weibull",
        *,
        formulas: Mapping[str, str] | None = None,
        fixed: Mapping[str, float] | None = None,
        cov_type: str = "observed",
        cluster: str | None = None,
        penalty: float = 0.0,
        missing: str = "drop",
        context: Mapping[str, Any] | None = None,
        method: str = "mle",
        scale_formula: str | None = None,
        threshold: bool = False,
        prior: Mapping[str, Any] | None = None,
    ) -> None:
        self._keep(locals())
