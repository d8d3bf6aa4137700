"""Excess-mass sets, minimum-volume ellipsoids and the test for a second mode."""

from jaxboot.excess_mass._convex import convex_set
from jaxboot.excess_mass._ellipsoids import ellipsoid, minimum_volume_ellipsoid
from jaxboot.excess_mass._modes import statistic, test
from jaxboot.excess_mass._silhouette import silhouette

__all__ = ["convex_set", "ellipsoid", "minimum_volume_ellipsoid", "silhouette", "statistic", "test"]
