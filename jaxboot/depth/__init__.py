"""Data depth under observation weights: how central a point is among the data."""

from jaxboot.depth._bagplot import Bagplot, bagplot
from jaxboot.depth._central import central_region
from jaxboot.depth._contour import contour, surface
from jaxboot.depth._deepest import deepest_point
from jaxboot.depth._peeling import peeling
from jaxboot.depth._projection import projection
from jaxboot.depth._scatter import Scatter, scatter
from jaxboot.depth._simplices import oja, simplicial
from jaxboot.depth._standardized import mahalanobis, spatial
from jaxboot.depth._tukey.depth import tukey
from jaxboot.depth._tukey.median import tukey_median

__all__ = [
    "Bagplot",
    "Scatter",
    "bagplot",
    "central_region",
    "contour",
    "deepest_point",
    "mahalanobis",
    "oja",
    "peeling",
    "projection",
    "scatter",
    "simplicial",
    "spatial",
    "surface",
    "tukey",
    "tukey_median",
]
