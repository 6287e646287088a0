"""The two-parameter exponential estimator."""

__all__: list[str] = []
