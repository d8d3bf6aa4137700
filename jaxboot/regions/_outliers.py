"""Choudhuri's (1998) measures of what an outlier does to a region."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxboot._geometry.cells import CellUnion
from jaxboot._geometry.frame import Frame
from jaxboot._geometry.region import Region
from jaxboot._geometry.shape import Shape

_STARTS = 8
_STEPS = 500
_TOLERANCE = 1e-12


def inflation(region: Region, point: ArrayLike) -> float:
    """The distance from `point` to the farthest point of `region`, in the data's units.

    Choudhuri's U, when the region is made from all the data and `point` is the mean without the
    outlier. Above three dimensions, for a depth region, it comes from a search and may fall short.

    Returns:
        The distance. It is approximate if the region's boundary is.

    References:
        Choudhuri (1998).

    Example:
        >>> round(jb.regions.inflation(jb.regions.normal([1, 2, 3, 4, 5]), 0), 2)
        4.39
    """
    point = _one_point(region, point)
    frame, shape = region._frame, region._shape
    unit, axes, target, height = _in_plane(frame, point)
    if frame.rank == 0:
        return unit * height
    if frame.rank == 1:
        points = shape.intervals(np.ones(1)).reshape(-1, 1)
    else:
        points = np.concatenate(shape.outline(np.eye(2))) if frame.rank == 2 else shape.surface()
    steps = points @ axes - target
    lengths = np.linalg.norm(steps, axis=1)
    best = lengths.max()
    if shape.is_convex and best > 0:
        # Moving to the extreme point in the direction of the last one can only lengthen the step.
        steps = np.vstack([steps[np.argsort(lengths)[-_STARTS:]], shape.centroid() @ axes - target])
        steps = steps[steps.any(axis=1)]
        for _ in range(_STEPS):
            before = steps
            steps = _support(shape, axes, steps) - target
            best = max(best, np.linalg.norm(steps, axis=1).max())
            if np.abs(steps - before).max() <= _TOLERANCE**0.5 * best / 100:
                break
    return unit * math.hypot(height, best)


def shift(region: Region, point: ArrayLike) -> float:
    """The distance from `point` to the nearest point of `region`: 0 if it contains `point`.

    Choudhuri's L, when the region is made from all the data and `point` is the mean without the
    outlier.

    Returns:
        The distance. It is approximate if the region's boundary is.

    References:
        Choudhuri (1998).

    Example:
        >>> round(jb.regions.shift(jb.regions.normal([1, 2, 3, 4, 5]), 0), 2)
        1.61
    """
    point = _one_point(region, point)
    if region.contains(point[None])[0]:
        return 0.0
    frame, shape = region._frame, region._shape
    unit, axes, target, height = _in_plane(frame, point)
    if frame.rank == 0 or shape.contains(np.linalg.solve(axes.T, target)[None])[0]:
        return unit * height
    if frame.rank == 1:
        gap = np.abs(shape.intervals(np.ones(1)) * axes - target).min()
    elif frame.rank == 2 and not shape.is_convex:
        gap = min(_to_ring(ring @ axes - target) for ring in shape.outline(np.eye(2)))
    elif isinstance(shape, CellUnion):
        gap = _to_cells(shape.centers @ axes - target, shape.width / 2 * axes)
    else:
        gap = _to_hull(shape, axes, target)
    return unit * math.hypot(height, gap)


def _one_point(region: Region, point: Any) -> np.ndarray:
    if not isinstance(region, Region):
        raise TypeError(f"region must be a Region, not a {type(region).__name__}.")
    values = region._coordinates(point)
    if values.size != region._n_columns:
        raise ValueError(
            f"point has shape {values.shape}. Pass one point, such as the mean of the rows "
            "other than the outlier."
        )
    if not np.isfinite(values).all():
        raise ValueError(f"point must be finite, not {values.ravel().tolist()}.")
    return values.ravel()


def _in_plane(frame: Frame, point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, float]:
    """A unit of length, and in it the frame's axes, the point's foot and its height over the plane.

    The axes and the foot are in orthonormal coordinates of the plane.
    """
    offset = point - frame.anchor - frame.shift @ frame.lift * frame.scale
    unit = float(max(np.abs(frame.axes).max(initial=0), np.abs(offset).max())) or 1.0
    axes, offset = frame.axes / unit, offset / unit
    if frame.rank == len(point):
        return unit, axes, offset, 0.0
    basis = np.linalg.qr(axes.T).Q
    foot = offset @ basis
    return unit, axes @ basis, foot, float(np.linalg.norm(offset - basis @ foot))


def _support(shape: Shape, axes: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """`shape.support`, with directions and points both in the plane's orthonormal coordinates."""
    whitened = directions @ axes.T
    return shape.support(whitened / np.linalg.norm(whitened, axis=1, keepdims=True)) @ axes


def _to_ring(ring: np.ndarray) -> float:
    """The distance from the origin to the sides of a closed ring."""
    starts, sides = ring[:-1], np.diff(ring, axis=0)
    squares = np.square(sides).sum(axis=1)
    along = np.clip(-(starts * sides).sum(axis=1) / np.where(squares > 0, squares, 1), 0, 1)
    return float(np.linalg.norm(starts + along[:, None] * sides, axis=1).min())


def _to_cells(centers: np.ndarray, half_edges: np.ndarray) -> float:
    """The distance from the origin to a union of like cells, tried in order of a lower bound."""
    from scipy.optimize import lsq_linear

    lengths = np.linalg.norm(centers, axis=1)
    bounds = lengths - np.abs(centers @ half_edges.T).sum(axis=1) / lengths
    best = float(lengths.min())
    for cell in np.argsort(bounds):
        if bounds[cell] >= best:
            break
        fit = lsq_linear(half_edges.T, -centers[cell], (-1, 1), "bvls", tol=_TOLERANCE)
        best = min(best, float(np.linalg.norm(fit.fun)))
    return best


def _to_hull(shape: Shape, axes: np.ndarray, target: np.ndarray) -> float:
    """The distance to the set's convex hull, by Wolfe's method: add the corner that helps most."""
    from scipy.optimize import nnls

    corners = _support(shape, axes, np.eye(len(target))[:1]) - target
    nearest, scale = corners[0], np.linalg.norm(corners[0])
    for _ in range(_STEPS):
        length = float(np.linalg.norm(nearest))
        if length <= _TOLERANCE * scale:
            break
        corner = _support(shape, axes, -nearest[None]) - target
        if length - corner[0] @ nearest / length <= _TOLERANCE * scale:
            break
        corners = np.vstack([corners, corner])
        lifted = np.vstack([corners.T / scale, np.ones(len(corners))])
        weights = nnls(lifted, np.eye(len(lifted))[-1])[0]
        nearest, corners = weights @ corners / weights.sum(), corners[weights > 0]
        if np.linalg.norm(nearest) >= length:
            break
    return length
