"""Lives that begin at a threshold."""

# Importing it makes it the inference of this package's models.
from survfit.models.threshold import inference as inference
