"""Goodness-of-fit tests."""

__all__: list[str] = []
