"""The linear model of a life or its log, and its further estimators for one sample."""

# Importing it makes it the inference of this package's models.
from survfit.models.location_scale import inference as inference
