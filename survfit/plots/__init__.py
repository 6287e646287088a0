"""Plots of plans, tests and regions. A fitted model has its own, such as `plot_probability`.

matplotlib is imported only when a plot is made.
"""

from survfit.plots.planning import frontier, oc_curve, power_curve, scheme
from survfit.plots.regions import joint_region

__all__ = ["frontier", "joint_region", "oc_curve", "power_curve", "scheme"]
