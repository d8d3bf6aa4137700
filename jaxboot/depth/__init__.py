"""Data depth under observation weights: how central a point is among the data."""

import importlib as _importlib
import typing as _typing

from jaxboot.depth._bagplot import Bagplot, bagplot
from jaxboot.depth._central import central_region
from jaxboot.depth._contour import contour, surface
from jaxboot.depth._ddplot import DDPlot, ddplot
from jaxboot.depth._deepest import deepest_point
from jaxboot.depth._functional import functional
from jaxboot.depth._functional_boxplot import FunctionalBoxplot, functional_boxplot
from jaxboot.depth._outliers.function import Outliers, outliers
from jaxboot.depth._peeling import peeling
from jaxboot.depth._projection import projection
from jaxboot.depth._ranks import ranks
from jaxboot.depth._scatter import Scatter, scatter
from jaxboot.depth._simplices import oja, simplicial
from jaxboot.depth._standardized import mahalanobis, spatial
from jaxboot.depth._tukey.depth import tukey
from jaxboot.depth._tukey.median import tukey_median
from jaxboot.depth._zonoid import zonoid

if _typing.TYPE_CHECKING:
    from jaxboot._depth_inference.scale_curve import ScaleCurve, scale_curve
    from jaxboot._depth_inference.two_samples import test

__all__ = [
    "Bagplot",
    "DDPlot",
    "FunctionalBoxplot",
    "Outliers",
    "ScaleCurve",
    "Scatter",
    "bagplot",
    "central_region",
    "contour",
    "ddplot",
    "deepest_point",
    "functional",
    "functional_boxplot",
    "mahalanobis",
    "oja",
    "outliers",
    "peeling",
    "projection",
    "ranks",
    "scale_curve",
    "scatter",
    "simplicial",
    "spatial",
    "surface",
    "test",
    "tukey",
    "tukey_median",
    "zonoid",
]

# These resample, and the engine that does so is built on this package.
_ABOVE = {"ScaleCurve": "scale_curve", "scale_curve": "scale_curve", "test": "two_samples"}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> _typing.Any:
        if name not in _ABOVE:
            raise AttributeError(f"module 'jaxboot.depth' has no attribute {name!r}")
        return getattr(_importlib.import_module(f"jaxboot._depth_inference.{_ABOVE[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
