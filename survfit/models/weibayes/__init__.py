"""The Weibull model of a known shape."""

# Importing it makes it the inference of this package's models.
from survfit.models.weibayes import inference as inference
