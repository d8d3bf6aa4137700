"""Confidence and credible regions."""

from jaxboot._geometry.region import Region
from jaxboot.regions._registry import from_points

__all__ = ["Region", "from_points"]
