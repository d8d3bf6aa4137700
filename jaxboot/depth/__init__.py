"""Data depth under observation weights: how central a point is among the data."""

from jaxboot.depth._deepest import deepest_point
from jaxboot.depth._tukey import tukey

__all__ = ["deepest_point", "tukey"]
