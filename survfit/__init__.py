"""Life-test and survival inference, with intervals that hold their level in small samples."""

from survfit import datasets, plots
from survfit.censoring import MultiplyTypeII, Progressive, Scheme, Surv, TypeII
from survfit.estimators.aft import (
    ExponentialAFT,
    ExtremeValue,
    GammaAFT,
    GeneralizedGammaAFT,
    LogLogisticAFT,
    LogNormalAFT,
    NormalProgressive,
    WeibullAFT,
)
from survfit.estimators.birnbaum_saunders import BirnbaumSaunders
from survfit.estimators.exponential import *  # noqa: F403
from survfit.estimators.joint import *  # noqa: F403
from survfit.exceptions import DataError, NoMaximumError, SurvfitWarning
from survfit.hypotheses.goodness import *  # noqa: F403
from survfit.hypotheses.homogeneity import *  # noqa: F403
from survfit.hypotheses.precedence import *  # noqa: F403
from survfit.hypotheses.results import HypothesisResult
from survfit.planning import *  # noqa: F403
from survfit.workflow import *  # noqa: F403

__version__ = "0.1.0"

__all__ = [
    "BirnbaumSaunders",
    "DataError",
    "ExponentialAFT",
    "ExtremeValue",
    "GammaAFT",
    "GeneralizedGammaAFT",
    "HypothesisResult",
    "LogLogisticAFT",
    "LogNormalAFT",
    "MultiplyTypeII",
    "NoMaximumError",
    "NormalProgressive",
    "Progressive",
    "Scheme",
    "Surv",
    "SurvfitWarning",
    "TypeII",
    "WeibullAFT",
    "datasets",
    "plots",
]
