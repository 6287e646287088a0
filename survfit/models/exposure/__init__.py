"""Lives under stresses that change: cumulative exposure."""

# Data that 1e0a344 simulated under steps, and pickled, look for their plan here.
from survfit.models.exposure.likelihood import _ProfilePlan as _ProfilePlan
