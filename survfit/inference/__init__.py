"""The theory that every model inherits: limits, future lives, forecasts and tests."""
