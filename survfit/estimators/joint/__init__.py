"""The estimator for two Weibull lines under joint censoring."""

from survfit.censoring import JointProgressive
from survfit.estimators.joint.weibull import JointWeibull

__all__ = ["JointProgressive", "JointWeibull"]
