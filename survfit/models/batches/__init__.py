"""A random effect of the batch."""

# Importing it makes it the inference of this package's models.
from survfit.models.batches import inference as inference
