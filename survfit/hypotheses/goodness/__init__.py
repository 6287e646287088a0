"""Goodness-of-fit tests."""

from survfit.hypotheses.goodness.edf import EDFTest
from survfit.hypotheses.goodness.spacings import SpacingsTest

__all__ = ["EDFTest", "SpacingsTest"]
