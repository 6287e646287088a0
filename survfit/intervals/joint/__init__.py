"""Confidence limits and regions for two Weibull lines under joint censoring."""
