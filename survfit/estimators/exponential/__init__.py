"""The two-parameter exponential estimator."""

from survfit.estimators.exponential.estimator import TwoParameterExponential

__all__ = ["TwoParameterExponential"]
