"""What works on several fits."""

__all__: list[str] = []
