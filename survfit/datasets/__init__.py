"""Published life-test data, each with its units and its source."""

from survfit.datasets.catalogue import describe, load

__all__ = ["describe", "load"]
