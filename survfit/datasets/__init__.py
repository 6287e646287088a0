"""Published life-test data, each with its units and its source.

Examples
--------
>>> import survfit as sf
>>> sf.datasets.load("bearings").shape
(10, 1)
"""

from survfit.datasets.catalogue import describe, load

__all__ = ["describe", "load"]
