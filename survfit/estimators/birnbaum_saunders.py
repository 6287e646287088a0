"""The Birnbaum-Saunders estimator."""

from survfit.estimators.regression import Regression
from survfit.families import catalogue


class BirnbaumSaunders(Regression):
    """The Birnbaum-Saunders fatigue life model, with shape alpha and median beta = exp(x'b).

    With covariates it is the log-linear model of Rieck and Nedelman (1991).
    The options, attributes and methods are those of `Regression`.

    Examples
    --------
    >>> import survfit as sf
    >>> data = sf.datasets.load("bearings")
    >>> model = sf.BirnbaumSaunders("hours ~ 1").fit(data)
    >>> model.textbook_params_.round(2).to_dict()
    {'alpha': 0.28, 'beta': 212.05}
    """

    family = catalogue.BIRNBAUM_SAUNDERS
