"""Tests of whether several groups share one parameter of their lifetime distribution."""

from survfit.hypotheses.homogeneity.homogeneity import HomogeneityTest
from survfit.hypotheses.homogeneity.result import HomogeneityResult

__all__ = ["HomogeneityResult", "HomogeneityTest"]
