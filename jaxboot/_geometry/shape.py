"""What a region needs to know of its set. A new kind of set is one subclass of `Shape`."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np


class Shape(ABC):
    """A set in the whitened coordinates of a frame, which spare it units, origin and rank."""

    is_convex: ClassVar[bool] = False
    """Whether the set is known to be convex, and `support` exact."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What is approximate about the measures below."""
        return ()

    @abstractmethod
    def contains(self, points: np.ndarray) -> np.ndarray:
        """Whether each of finite `(m, rank)` points belongs to the set."""

    @abstractmethod
    def log_volume(self) -> float:
        """The logarithm of the volume; minus infinity if the set is flat."""

    @abstractmethod
    def centroid(self) -> np.ndarray:
        """The centre of mass, `(rank,)`."""

    def intervals(self, direction: np.ndarray) -> np.ndarray:
        """The projection on a unit vector: `(k, 2)` disjoint intervals in increasing order.

        The default is for a connected set.
        """
        ends = self._extreme_points(direction[None]) @ direction
        return np.array([[ends.min(), ends.max()]])

    @abstractmethod
    def outline(self, plane: np.ndarray) -> list[np.ndarray]:
        """The projection on two orthonormal columns, `(rank, 2)`, as closed `(k, 2)` rings.

        The set lies to the left of each ring, so holes run clockwise.
        """

    @abstractmethod
    def surface(self) -> np.ndarray:
        """Points of the boundary, `(k, rank)`."""

    def support(self, directions: np.ndarray) -> np.ndarray:
        """The point of the set that is farthest along each of `(k, rank)` unit vectors."""
        points = self._extreme_points(directions)
        return points[(directions @ points.T).argmax(axis=1)]

    def _extreme_points(self, axes: np.ndarray) -> np.ndarray:
        """Points of the set that include the farthest both ways along each axis."""
        return self.surface()


class Point(Shape):
    """The only set in a frame of rank 0."""

    def contains(self, points: np.ndarray) -> np.ndarray:
        return np.ones(len(points), bool)

    def log_volume(self) -> float:
        return -np.inf

    def centroid(self) -> np.ndarray:
        return np.zeros(0)

    def outline(self, plane: np.ndarray) -> list[np.ndarray]:
        return [np.zeros((2, 2))]

    def surface(self) -> np.ndarray:
        return np.zeros((1, 0))


def signed_area(ring: np.ndarray) -> float:
    """The area inside a closed ring; negative if it runs clockwise."""
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def ring_centroid(ring: np.ndarray) -> np.ndarray:
    """The centre of mass inside a closed ring that has some area."""
    steps = ring - ring[0]
    areas = steps[:-1, 0] * steps[1:, 1] - steps[1:, 0] * steps[:-1, 1]
    return ring[0] + areas @ (steps[:-1] + steps[1:]) / (3 * areas.sum())


def log_ball_volume(rank: int) -> float:
    """The logarithm of the volume of the unit ball."""
    return rank / 2 * math.log(math.pi) - math.lgamma(rank / 2 + 1)


def star_mass(spokes: np.ndarray) -> tuple[float, np.ndarray]:
    """The log volume and centroid of a set, from steps to its edge in evenly spread directions."""
    rank, lengths = spokes.shape[1], np.linalg.norm(spokes, axis=1)
    if not lengths.any():
        return -np.inf, np.zeros(rank)
    weights = (lengths / lengths.max()) ** rank
    log_volume = log_ball_volume(rank) + rank * math.log(lengths.max()) + math.log(weights.mean())
    return log_volume, rank / (rank + 1) * weights @ spokes / weights.sum()
