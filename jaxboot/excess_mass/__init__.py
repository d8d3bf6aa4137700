"""Excess-mass sets, minimum-volume ellipsoids and the test for a second mode."""

from jaxboot.excess_mass._ellipsoids import ellipsoid, minimum_volume_ellipsoid

__all__ = ["ellipsoid", "minimum_volume_ellipsoid"]
