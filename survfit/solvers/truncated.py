"""Expectations over the life that a censored unit had left."""

import numpy as np

from survfit.utils.types import Array

_LOG_NODES = np.arange(-126, 14) * 0.3

#: Past a censoring time, a unit's further cumulative hazard is standard exponential under any
#: law. These are the nodes and weights of the trapezoid rule in its log.
FURTHER_HAZARDS: Array = np.exp(_LOG_NODES)
FURTHER_WEIGHTS: Array = np.exp(_LOG_NODES - FURTHER_HAZARDS)
FURTHER_WEIGHTS /= FURTHER_WEIGHTS.sum()
