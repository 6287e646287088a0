"""Confidence intervals: one file a method, each written once for any scalar target."""

from survfit.intervals.dispatch import find_limits
from survfit.intervals.estimate import Estimate
from survfit.intervals.request import Limits, Request
from survfit.intervals.target import Target

__all__ = ["Estimate", "Limits", "Request", "Target", "find_limits"]
