"""Regions that allow for a small sample, and the choice among them."""

from __future__ import annotations

import numpy as np

from jaxboot._geometry.drawing import percent
from jaxboot._geometry.ellipsoid import Ellipsoid
from jaxboot._geometry.region import Region
from jaxboot._geometry.shape import Point
from jaxboot.regions._cloud import Cloud, Unbounded
from jaxboot.regions._depth import depth_region
from jaxboot.regions._studentized import studentized_region


def expanded_region(cloud: Cloud, level: float) -> Region:
    """The ellipsoid of the replicates, widened as Hotelling's law is wider than chi-square."""
    from scipy.special import chdtri, fdtri

    source, rank = cloud.source_for("expanded"), cloud.frame.rank
    if rank == 0:
        return cloud.region(Point(), level, "expanded")
    share, degrees = source.freedom().min(axis=1)
    if degrees <= rank - 1:
        raise Unbounded(
            f"A region in {rank} dimensions needs at least {rank} degrees of freedom, and the data "
            f"have {degrees:.3g}. Use fewer components, or interval(simultaneous=True)."
        )
    spare, points = degrees - rank + 1, cloud.whitened
    widening = rank * degrees / spare * fdtri(rank, spare, level) / chdtri(rank, 1 - level) / share
    center, root = points.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(points.T))).T
    squares = (((points - center) @ np.linalg.inv(root)) ** 2).sum(axis=1)
    radius = float(np.sqrt(widening * np.quantile(squares, level)))
    return cloud.region(Ellipsoid(center, root, radius, cloud.frame.slack), level, "expanded")


def best_region(cloud: Cloud, level: float) -> Region:
    """The method with the best measured coverage for this kind of statistic."""
    best = cloud.source_for("best").best
    if best == "depth":
        return depth_region(cloud, level)
    if best == "expanded":
        return expanded_region(cloud, level)
    try:
        return studentized_region(cloud, level)
    except Unbounded:
        region = expanded_region(cloud, level)
    region.notes += (f"The {percent(level)} studentized region would have been unbounded.",)
    return region
