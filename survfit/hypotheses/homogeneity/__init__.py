"""Homogeneity tests."""

__all__: list[str] = []
