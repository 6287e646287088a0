"""The two-parameter exponential, whose location is no regular parameter."""
