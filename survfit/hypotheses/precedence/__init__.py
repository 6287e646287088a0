"""Precedence tests."""

__all__: list[str] = []
