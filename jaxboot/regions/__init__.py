"""Confidence and credible regions."""

from jaxboot._geometry.region import Region
from jaxboot.regions._likelihood import empirical_likelihood
from jaxboot.regions._mean import hotelling, normal
from jaxboot.regions._outliers import inflation, shift
from jaxboot.regions._registry import from_points

__all__ = [
    "Region",
    "empirical_likelihood",
    "from_points",
    "hotelling",
    "inflation",
    "normal",
    "shift",
]
