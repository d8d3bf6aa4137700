"""A solid ellipsoid."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from jaxboot._geometry.directions import spread_directions
from jaxboot._geometry.shape import Shape, log_ball_volume

_OUTLINE_AXES = 180
_SURFACE_AXES = 1_000


@dataclass(frozen=True, eq=False)
class Ellipsoid(Shape):
    """The points `center + z @ root` with `|z| <= radius`, for an invertible `root`.

    Points within about `slack` of it count as inside.
    """

    center: np.ndarray
    root: np.ndarray
    radius: float = 1.0
    slack: float = 0.0
    is_convex = True

    @staticmethod
    def of_moments(points: np.ndarray, weights: np.ndarray) -> Ellipsoid:
        """The points within one standard deviation of the weighted mean."""
        shares = weights / weights.sum()
        mean = shares @ points
        steps: np.ndarray = np.sqrt(shares)[:, None] * (points - mean)
        return Ellipsoid(mean, np.asarray(np.linalg.qr(steps, mode="r")))

    def distances(self, points: np.ndarray) -> np.ndarray:
        """For each point, the radius that would put it on the boundary."""
        return np.linalg.norm((points - self.center) @ np.linalg.inv(self.root), axis=1)

    def contains(self, points: np.ndarray) -> np.ndarray:
        return self.distances(points) <= self.radius + self.slack / np.linalg.norm(self.root, -2)

    def log_volume(self) -> float:
        if self.radius == 0:
            return -np.inf
        rank = len(self.center)
        stretch = float(np.linalg.slogdet(self.root)[1])
        return log_ball_volume(rank) + rank * math.log(self.radius) + stretch

    def centroid(self) -> np.ndarray:
        return self.center

    def intervals(self, direction: np.ndarray) -> np.ndarray:
        half = self.radius * np.linalg.norm(self.root @ direction)
        return self.center @ direction + np.array([[-half, half]])

    def outline(self, plane: np.ndarray) -> list[np.ndarray]:
        if self.radius == 0:
            return [np.tile(self.center @ plane, (2, 1))]
        root = np.linalg.qr(self.root @ plane, mode="r")
        circle = spread_directions(2, _OUTLINE_AXES)[:: 1 if np.linalg.det(root) > 0 else -1]
        ring = self.center @ plane + self.radius * circle @ root
        return [np.concatenate([ring, ring[:1]])]

    def surface(self) -> np.ndarray:
        sphere = spread_directions(len(self.center), _SURFACE_AXES)
        return self.center + self.radius * sphere @ self.root

    def support(self, directions: np.ndarray) -> np.ndarray:
        sphere = directions @ self.root.T
        sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
        return self.center + self.radius * sphere @ self.root
