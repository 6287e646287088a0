"""The estimator for two Weibull lines under joint censoring."""

__all__: list[str] = []
