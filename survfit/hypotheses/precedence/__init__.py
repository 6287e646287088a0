"""Precedence tests: two designs compared by the order of their first failures."""

from survfit.hypotheses.precedence.procedure import PrecedenceTest

__all__ = ["PrecedenceTest"]
