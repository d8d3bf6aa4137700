"""Data depth under observation weights: how central a point is among the data."""

from jaxboot.depth._deepest import deepest_point
from jaxboot.depth._oja import oja
from jaxboot.depth._peeling import peeling
from jaxboot.depth._projection import projection
from jaxboot.depth._simplicial import simplicial
from jaxboot.depth._standardized import mahalanobis, spatial
from jaxboot.depth._tukey import tukey

__all__ = [
    "deepest_point",
    "mahalanobis",
    "oja",
    "peeling",
    "projection",
    "simplicial",
    "spatial",
    "tukey",
]
