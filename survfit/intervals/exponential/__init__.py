"""Confidence limits for the two-parameter exponential, whose location is not regular."""
