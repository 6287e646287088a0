"""Limited failure populations and finite mixtures."""

# Importing it makes it the inference of this package's models.
from survfit.models.populations import inference as inference
