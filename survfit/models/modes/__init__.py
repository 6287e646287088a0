"""Competing modes of failure."""

# Importing it makes it the inference of this package's models.
from survfit.models.modes import inference as inference
