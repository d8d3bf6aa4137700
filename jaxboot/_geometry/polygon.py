"""Convex polygons, which may be a segment or a point. Corners run anticlockwise."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxboot._geometry.polytope import Polytope, convex_ring
from jaxboot._geometry.shape import Shape, ring_centroid, signed_area


@dataclass(frozen=True, eq=False)
class Polygon(Shape):
    """The inside of a closed convex `ring`, and whatever is within `slack` of its sides."""

    ring: np.ndarray
    slack: float

    @staticmethod
    def around(points: np.ndarray, slack: float) -> Polygon:
        """The hull of whitened points."""
        return Polygon(convex_ring(points), slack)

    @cached_property
    def sides(self) -> Polytope:
        """The polygon as an intersection of half-planes. A box closes the ends of a thin one."""
        steps = np.diff(self.ring, axis=0) if len(self.ring) > 2 else np.array([[1.0, 0.0]])
        lengths = np.hypot(*steps.T)
        along = steps / lengths[:, None]
        normals = along[:, ::-1] * [1, -1]
        box = np.array([along[lengths.argmax()], normals[lengths.argmax()]])
        normals = np.concatenate([normals, box, -box])
        return Polytope(normals, (self.ring @ normals.T).max(axis=0), self.slack)

    def reach(self, center: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """How many of each of the `steps` lead from a `center` in the polygon to its edge."""
        gaps = np.maximum(self.sides.offsets - self.sides.normals @ center, 0)
        speeds = steps @ self.sides.normals.T
        leaving = speeds > self.slack
        return np.where(leaving, gaps / np.where(leaving, speeds, 1), np.inf).min(axis=1)

    def contains(self, points: np.ndarray) -> np.ndarray:
        return self.sides.contains(points)

    def log_volume(self) -> float:
        return math.log(signed_area(self.ring)) if len(self.ring) > 3 else -np.inf

    def centroid(self) -> np.ndarray:
        return ring_centroid(self.ring) if len(self.ring) > 3 else self.ring[:-1].mean(axis=0)

    def outline(self, plane: np.ndarray) -> list[np.ndarray]:
        return [self.ring[:: 1 if np.linalg.det(plane) > 0 else -1] @ plane]

    def surface(self) -> np.ndarray:
        return self.ring[:-1]


def clip(corners: np.ndarray, normal: np.ndarray, offset: float) -> np.ndarray:
    """The corners of the part with `normal @ x <= offset`; none if there is no such part."""
    excess = corners @ normal - offset
    outside = excess > 0
    if not outside.any() or outside.all():
        return corners[~outside]
    following = np.append(np.arange(1, len(corners)), 0)
    at = np.flatnonzero(outside != outside[following])
    # Each crossing is measured from its nearer end, which keeps its digits on a very long side.
    swap = abs(excess[at]) > abs(excess[following[at]])
    near, far = np.where(swap, following[at], at), np.where(swap, at, following[at])
    share = excess[near] / (excess[near] - excess[far])
    crossings = corners[near] + share[:, None] * (corners[far] - corners[near])
    order = np.argsort(np.concatenate([np.flatnonzero(~outside), at + 0.5]))
    return np.concatenate([corners[~outside], crossings])[order]


def without_straight_corners(corners: np.ndarray, slack: float) -> np.ndarray:
    """Drop the corners that are within `slack` of the side that would replace them."""
    while len(corners) > 3:
        before, after = np.roll(corners, 1, axis=0) - corners, np.roll(corners, -1, 0) - corners
        cross = abs(before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0])
        heights = cross / np.maximum(np.hypot(*(after - before).T), slack)
        if heights.min() > slack:
            break
        corners = np.delete(corners, heights.argmin(), axis=0)
    return corners
