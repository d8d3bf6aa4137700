"""The smallest convex region of the replicates: Hartigan's excess-mass set, at a given level."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from jaxboot._core.notes import warn
from jaxboot._core.ranks import rank_for
from jaxboot._geometry.polygon import Polygon
from jaxboot._geometry.polytope import Polytope
from jaxboot._geometry.region import Region
from jaxboot._geometry.shape import Point, Shape
from jaxboot.regions._cloud import Cloud
from jaxboot.regions._convex_search import Found, Polygons, distinct_points, exact_ring, grid_ring
from jaxboot.regions._depth import depth_region

_LEAST_INSIDE = 10
_TANGENTS = 12
_EXACT_VALUES = 256


def convex_region(cloud: Cloud, level: float) -> Region:
    """The convex set of least area that holds a share `level` of fresh points.

    A set that was fitted to points holds more of them than of fresh ones. So one half of the points
    gives the shape, and the other says how far to scale it about its centre.
    """
    rank = cloud.frame.rank
    if rank == 0:
        return cloud.region(Point(), level, "convex")
    if rank > 2:
        raise ValueError(
            f"method='convex' works in one or two dimensions, and the points span {rank}. "
            "Use method='minimum_volume' or 'depth', or fewer columns."
        )
    points, slack = cloud.whitened, cloud.frame.slack
    # Multiples of the golden ratio split the rows evenly, with no period.
    is_fitted = np.arange(len(points)) * ((5**0.5 - 1) / 2) % 1 < 0.5
    fitted, held_out = points[is_fitted], points[~is_fitted]
    rank_needed = rank_for(level, len(held_out))
    shape = None
    if _LEAST_INSIDE <= rank_needed <= len(held_out):
        shape = (_interval if rank == 1 else _polygon)(fitted, held_out, level, rank_needed, slack)
    if shape is None:
        note = warn(
            "The points are too few or too tied for a smallest convex region at this level, "
            "so this one is by Tukey depth."
        )
        region = depth_region(cloud, level)
        region.method, region.notes = "convex", (note, *region.notes)
        return region
    notes = (
        ["The shape was fitted to half of the points, on a grid unless they are heavily tied."]
        if rank == 2
        else []
    )
    share = shape.contains(held_out).mean()
    if share > rank_needed / len(held_out) + 0.01:
        notes.append(f"Points are tied on its edge, so the region holds about {share:.1%}.")
    return cloud.region(shape, level, "convex", notes)


def _interval(
    fitted: np.ndarray, held_out: np.ndarray, level: float, count: int, slack: float
) -> Shape:
    values = np.sort(fitted[:, 0])
    reach = math.ceil(level * len(values)) - 1
    first = (values[reach:] - values[: len(values) - reach]).argmin()
    center = (values[first] + values[first + reach]) / 2
    radius = np.partition(np.abs(held_out[:, 0] - center), count - 1)[count - 1]
    return Polytope(np.array([[1.0], [-1.0]]), np.array([center, -center]) + radius, slack)


def _polygon(
    fitted: np.ndarray, held_out: np.ndarray, level: float, count: int, slack: float
) -> Shape | None:
    if np.linalg.matrix_rank(fitted - fitted[0], tol=slack * math.sqrt(len(fitted))) < 2:
        return None
    choose, tail = partial(_holding, level), (1 - level) / 20
    values, masses = distinct_points(fitted)
    if len(values) <= min(_EXACT_VALUES, len(fitted) // 2):
        ring = exact_ring(values, masses, np.ones(len(values), bool), choose, slack)
    else:
        ring = grid_ring(fitted, choose, partial(np.quantile, q=[tail, 1 - tail]))
    polygon = Polygon(ring, slack)
    center, sides = polygon.centroid(), polygon.sides
    gaps = sides.offsets - sides.normals @ center
    if gaps.min() <= 100 * slack:
        return None
    steps, scales = np.asfortranarray(held_out - center), np.zeros(len(held_out))
    for normal in sides.normals / gaps[:, None]:
        np.maximum(scales, steps @ normal, out=scales)
    scale = np.partition(scales, count - 1)[count - 1]
    return Polygon(center + scale * (polygon.ring - center), slack)


def _holding(level: float, polygons: Polygons) -> Found:
    """The excess-mass polygon whose mass is nearest to `level`, preferring one that reaches it.

    Their masses are a concave function of their areas, so the slope of a chord is a density whose
    polygon lies between the chord's ends.
    """
    large = polygons.best(1e-12)
    small = Found(large.ring[[0, 0]], 0.0, 0.0)
    close = 0.03 * min(level, 1 - level)
    for step in range(_TANGENTS):
        if large.mass <= level + (close if step else 0) or large.area <= small.area:
            break
        middle = polygons.best((large.mass - small.mass) / (large.area - small.area))
        if not small.mass + 1e-9 < middle.mass < large.mass - 1e-9:
            break
        small, large = (small, middle) if middle.mass >= level - close else (middle, large)
    return small if level - small.mass < min(large.mass - level, level / 2) / 4 else large
