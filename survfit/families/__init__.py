"""Distributions: error laws with their derivatives, and the families built on them."""

from survfit.families.catalogue import get_family
from survfit.families.family import FAMILIES, Family, Shape
from survfit.families.law import PAIRS, Law, Terms

__all__ = ["FAMILIES", "PAIRS", "Family", "Law", "Shape", "Terms", "get_family"]
