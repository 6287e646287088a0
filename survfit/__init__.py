"""Life-test and survival inference, with intervals that hold their level in small samples."""

from survfit import datasets, plots
from survfit.censoring import MultiplyTypeII, Progressive, Scheme, Surv, TypeII
from survfit.censoring.joint import JointProgressive
from survfit.censoring.stress_profile import StressProfile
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
from survfit.estimators.exponential import TwoParameterExponential
from survfit.estimators.joint import JointWeibull
from survfit.estimators.life_model import AFT, LifeModel
from survfit.estimators.modes import CompetingModes
from survfit.estimators.populations import LimitedFailure, Mixture
from survfit.estimators.weibayes import Weibayes
from survfit.exceptions import DataError, NoMaximumError, SurvfitWarning
from survfit.hypotheses.goodness import EDFTest, SpacingsTest
from survfit.hypotheses.homogeneity import HomogeneityResult, HomogeneityTest
from survfit.hypotheses.log_rank import LogRankTest
from survfit.hypotheses.precedence import PrecedenceTest
from survfit.hypotheses.results import HypothesisResult
from survfit.planning import (
    compare_schemes,
    demonstration_test,
    optimal_joint_scheme,
    optimal_scheme,
    sample_size,
    sampling_plan,
    scheme_frontier,
)
from survfit.planning.accelerated import accelerated_plan
from survfit.workflow import (
    anova,
    compare,
    concordance_scorer,
    fit_groups,
    nonparametric,
    plotting_positions,
)
from survfit.workflow.stress_strength import stress_strength
from survfit.workflow.systems import System, k_out_of_n, parallel, series
from survfit.workflow.warranty import warranty_data

__version__ = "0.1.0"

__all__ = [
    "AFT",
    "BirnbaumSaunders",
    "CompetingModes",
    "DataError",
    "EDFTest",
    "ExponentialAFT",
    "ExtremeValue",
    "GammaAFT",
    "GeneralizedGammaAFT",
    "HomogeneityResult",
    "HomogeneityTest",
    "HypothesisResult",
    "JointProgressive",
    "JointWeibull",
    "LifeModel",
    "LimitedFailure",
    "LogLogisticAFT",
    "LogNormalAFT",
    "LogRankTest",
    "Mixture",
    "MultiplyTypeII",
    "NoMaximumError",
    "NormalProgressive",
    "PrecedenceTest",
    "Progressive",
    "Scheme",
    "SpacingsTest",
    "StressProfile",
    "Surv",
    "SurvfitWarning",
    "System",
    "TwoParameterExponential",
    "TypeII",
    "Weibayes",
    "WeibullAFT",
    "accelerated_plan",
    "anova",
    "compare",
    "compare_schemes",
    "concordance_scorer",
    "datasets",
    "demonstration_test",
    "fit_groups",
    "k_out_of_n",
    "nonparametric",
    "optimal_joint_scheme",
    "optimal_scheme",
    "parallel",
    "plots",
    "plotting_positions",
    "sample_size",
    "sampling_plan",
    "scheme_frontier",
    "series",
    "stress_strength",
    "warranty_data",
]
