"""One estimator for each family. Their behaviour is in `Regression`."""

from survfit.estimators.regression import Regression
from survfit.families import catalogue


class WeibullAFT(Regression):
    """Weibull regression: log T = x'b + sigma Z, with Z smallest extreme value.

    The Weibull shape is 1 / sigma and its scale is exp(x'b).
    The options, attributes and methods are those of `Regression`.

    One right-censored sample can also be fitted by ``method="em"``, which keeps `history_`,
    `n_iter_` and `information_`.

    ``method="rank_regression"`` fits one right-censored sample by least squares of time on exact
    median ranks, and keeps `r_squared_`. ``"rank_regression_benard"`` takes Benard's ranks.

    Examples
    --------
    >>> import survfit as sf
    >>> data = sf.datasets.load("insulating_fluid")
    >>> model = sf.WeibullAFT("minutes ~ log(kv)").fit(data)
    >>> model.params_.round(2).to_dict()
    {'Intercept': 64.85, 'log(kv)': -17.73, 'sigma': 1.29}
    """

    family = catalogue.WEIBULL


class LogNormalAFT(Regression):
    """Lognormal regression: log T = x'b + sigma Z, with Z standard normal.

    The options, attributes and methods are those of `Regression`.

    One right-censored sample can also be fitted by ``method="em"``, which keeps `history_`,
    `n_iter_` and `information_`. ``method="amle"`` is the closed-form approximate MLE of one
    complete, Type-II or progressive sample.

    ``method="rank_regression"`` fits one right-censored sample by least squares of time on exact
    median ranks, and keeps `r_squared_`. ``"rank_regression_benard"`` takes Benard's ranks.

    Examples
    --------
    >>> import survfit as sf
    >>> data = sf.datasets.load("bearings")
    >>> model = sf.LogNormalAFT("hours ~ 1").fit(data)
    >>> model.textbook_params_.round(2).to_dict()
    {'mu': 5.35, 'sigma': 0.28}
    """

    family = catalogue.LOGNORMAL


class LogLogisticAFT(Regression):
    """Log-logistic regression: log T = x'b + sigma Z, with Z standard logistic.

    The shape is 1 / sigma and the scale, which is the median, is exp(x'b).
    The options, attributes and methods are those of `Regression`.

    ``method="rank_regression"`` fits one right-censored sample by least squares of time on exact
    median ranks, and keeps `r_squared_`. ``"rank_regression_benard"`` takes Benard's ranks.

    Examples
    --------
    >>> import survfit as sf
    >>> data = sf.datasets.load("bearings")
    >>> model = sf.LogLogisticAFT("hours ~ 1").fit(data)
    >>> model.textbook_params_.round(2).to_dict()
    {'shape': 6.87, 'scale': 202.69}
    """

    family = catalogue.LOGLOGISTIC


class ExponentialAFT(Regression):
    """Exponential regression, with mean life exp(x'b).

    The options, attributes and methods are those of `Regression`.

    ``method="rank_regression"`` fits one right-censored sample by least squares of time on exact
    median ranks, and keeps `r_squared_`. ``"rank_regression_benard"`` takes Benard's ranks.

    Examples
    --------
    >>> import survfit as sf
    >>> data = sf.datasets.load("bearings")
    >>> model = sf.ExponentialAFT("hours ~ 1").fit(data)
    >>> model.params_.round(2).to_dict()
    {'Intercept': 5.4}
    """

    family = catalogue.EXPONENTIAL


class GammaAFT(Regression):
    """Gamma regression, with scale exp(x'b) and a common shape.

    The options, attributes and methods are those of `Regression`.

    Examples
    --------
    >>> import survfit as sf
    >>> data = sf.datasets.load("bearings")
    >>> model = sf.GammaAFT("hours ~ 1").fit(data)
    >>> model.textbook_params_.round(2).to_dict()
    {'shape': 11.56, 'scale': 19.07}
    """

    family = catalogue.GAMMA


class GeneralizedGammaAFT(Regression):
    """Generalized gamma regression, in the form of Prentice (1974).

    q = 0 is the lognormal, q = 1 the Weibull and q = sigma the gamma.
    The options, attributes and methods are those of `Regression`.

    Examples
    --------
    >>> import survfit as sf
    >>> data = sf.datasets.load("insulating_fluid")
    >>> model = sf.GeneralizedGammaAFT("minutes ~ log(kv)").fit(data)
    >>> model.textbook_params_.round(2).to_dict()
    {'sigma': 1.35, 'q': 0.74}
    """

    family = catalogue.GENERALIZED_GAMMA


class NormalProgressive(Regression):
    """Normal regression for the response as given: Y = x'b + sigma Z.

    It takes every kind of censoring, progressive or not.
    The options, attributes and methods are those of `Regression`.

    One right-censored sample can also be fitted by ``method="em"``, which keeps `history_`,
    `n_iter_` and `information_`. ``method="amle"`` is the closed-form approximate MLE of one
    complete, Type-II or progressive sample.

    ``method="rank_regression"`` fits one right-censored sample by least squares of time on exact
    median ranks, and keeps `r_squared_`. ``"rank_regression_benard"`` takes Benard's ranks.

    Examples
    --------
    >>> import survfit as sf
    >>> data = sf.datasets.load("fluid_progressive")
    >>> model = sf.NormalProgressive("Progressive(log_minutes, removed) ~ 1").fit(data)
    >>> model.textbook_params_.round(2).to_dict()
    {'mu': 1.88, 'sigma': 1.62}
    """

    family = catalogue.NORMAL


class ExtremeValue(Regression):
    """Smallest extreme value regression for the response as given: Y = x'b + sigma Z.

    The options, attributes and methods are those of `Regression`.

    One right-censored sample can also be fitted by ``method="em"``, which keeps `history_`,
    `n_iter_` and `information_`.

    ``method="rank_regression"`` fits one right-censored sample by least squares of time on exact
    median ranks, and keeps `r_squared_`. ``"rank_regression_benard"`` takes Benard's ranks.

    Examples
    --------
    >>> import survfit as sf
    >>> data = sf.datasets.load("fluid_progressive")
    >>> model = sf.ExtremeValue("Progressive(log_minutes, removed) ~ 1").fit(data)
    >>> model.textbook_params_.round(2).to_dict()
    {'mu': 2.22, 'sigma': 1.03}
    """

    family = catalogue.EXTREME_VALUE
