"""Regions of a set shape around the replicates: an ellipsoid, and a box."""

from __future__ import annotations

import numpy as np

from jaxboot._geometry.parallelotope import Parallelotope
from jaxboot._geometry.polytope import Polytope
from jaxboot._geometry.region import Region
from jaxboot._geometry.shape import Point
from jaxboot.regions._cloud import Cloud
from jaxboot.regions._depth import depth_region
from jaxboot.regions._tukey_ends import fit_ends


def ellipsoid_region(cloud: Cloud, level: float) -> Region:
    """The ellipsoid of the points' mean and covariance that holds a share `level` of fresh ones."""
    region = depth_region(cloud, level, depth="mahalanobis")
    region.method, region.threshold = "ellipsoid", None
    return region


def box_region(cloud: Cloud, level: float) -> Region:
    """Simultaneous intervals, with the same share of the points beyond each end of each.

    This is the Tukey region along the columns' directions alone.
    """
    frame = cloud.frame
    if frame.rank == 0:
        return cloud.region(Point(), level, "box")
    axes = _column_axes((frame.root @ frame.lift).T[frame.scale > 0], frame.rank)
    normals = np.concatenate([axes, -axes])
    order, offsets = fit_ends(cloud, normals, level)
    notes = []
    if order < 1:
        notes.append(
            f"The ranges of the {len(cloud.points):,} points hold too few fresh ones, so the box "
            "reaches beyond them. More points would give true quantiles."
        )
    kind = Parallelotope if len(axes) == frame.rank else Polytope
    return cloud.region(kind(normals, offsets, frame.slack), level, "box", notes)


def _column_axes(slopes: np.ndarray, rank: int) -> np.ndarray:
    """The whitened direction in which each column grows; proportional columns share one."""
    axes = slopes / np.linalg.norm(slopes, axis=1, keepdims=True)
    if len(axes) == rank:
        return axes
    distinct = axes[~np.tril(np.abs(axes @ axes.T) > 1 - 1e-12, -1).any(axis=1)]
    return distinct if len(distinct) >= rank else axes
