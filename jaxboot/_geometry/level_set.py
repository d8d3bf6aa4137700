"""The set on which a function reaches a threshold."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxboot._geometry.directions import spread_directions
from jaxboot._geometry.polytope import convex_ring
from jaxboot._geometry.shape import Shape, ring_centroid, signed_area, star_mass

_PLANE_AXES = 90
_SPACE_AXES = 500
_DOUBLINGS = 80
_HALVINGS = 20
_GRID = 101


@dataclass(frozen=True, eq=False)
class LevelSet(Shape):
    """The bounded set of points with `function(points) >= threshold`.

    `contains` asks the function. The measures come from rays out of `center`, a point of the set.
    In the plane, a `box` around the set, `(2, 2)`, has them taken from a grid instead, for a set
    that is not star-shaped.
    """

    function: Callable[[np.ndarray], np.ndarray]
    threshold: float
    center: np.ndarray
    box: np.ndarray | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        if self.box is not None:
            source = f"a {_GRID} by {_GRID} grid, which misses smaller pieces"
        else:
            source = f"{len(self._directions):,} rays, each taken to leave the set once"
        return (f"The boundary, volume and center come from {source}; contains does not.",)

    def contains(self, points: np.ndarray) -> np.ndarray:
        return self.function(points) >= self.threshold if len(points) else np.zeros(0, bool)

    def log_volume(self) -> float:
        if len(self.center) != 2:
            return star_mass(self._spokes)[0]
        area = sum(map(signed_area, self._rings))
        return math.log(area) if area > 0 else -np.inf

    def centroid(self) -> np.ndarray:
        if len(self.center) != 2:
            return self.center + star_mass(self._spokes)[1]
        rings = [ring for ring in self._rings if signed_area(ring)]
        if not rings:
            return self.center
        areas = list(map(signed_area, rings))
        return np.average(list(map(ring_centroid, rings)), axis=0, weights=areas)

    def intervals(self, direction: np.ndarray) -> np.ndarray:
        pieces = self._rings if len(self.center) == 2 else [self.surface()]
        ends = [piece @ direction for piece in pieces]
        lows, highs = np.array(sorted((end.min(), end.max()) for end in ends)).T
        highs = np.maximum.accumulate(highs)
        gaps = lows[1:] > highs[:-1]
        return np.column_stack([lows[np.r_[True, gaps]], highs[np.r_[gaps, True]]])

    def outline(self, plane: np.ndarray) -> list[np.ndarray]:
        if len(self.center) != 2:
            return [convex_ring(self.surface() @ plane)]
        return [ring[:: 1 if np.linalg.det(plane) > 0 else -1] @ plane for ring in self._rings]

    def surface(self) -> np.ndarray:
        return self.center + self._spokes

    @property
    def _directions(self) -> np.ndarray:
        rank = len(self.center)
        return spread_directions(rank, _PLANE_AXES if rank == 2 else _SPACE_AXES)

    @cached_property
    def _spokes(self) -> np.ndarray:
        """Steps from the centre to the last point found inside, along each ray."""
        rays = self._directions
        low, high, going = np.zeros(len(rays)), np.ones(len(rays)), np.arange(len(rays))
        for _ in range(_DOUBLINGS):
            going = going[self.contains(self.center + high[going, None] * rays[going])]
            low[going], high[going] = high[going], 2 * high[going]
        if len(going):
            raise ValueError("The region is unbounded, so it has no boundary. Use a lower level.")
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            inside = self.contains(self.center + middle[:, None] * rays)
            low, high = np.where(inside, middle, low), np.where(inside, high, middle)
        return low[:, None] * rays

    @cached_property
    def _rings(self) -> list[np.ndarray]:
        if self.box is not None:
            # A coarse pass finds the set, so that far rows do not cost the fine one its detail.
            found = np.concatenate([self.surface(), *self._contour(self.box, _GRID // 3)])
            if rings := self._contour(np.array([found.min(axis=0), found.max(axis=0)]), _GRID):
                return rings
        tips = self.surface() if self._spokes.any() else self.center[None]
        return [np.concatenate([tips, tips[:1]])]

    def _contour(self, box: np.ndarray, size: int) -> list[np.ndarray]:
        from contourpy import contour_generator

        margin = 0.05 * (box[1] - box[0])
        if not margin.all():
            return []
        x, y = np.meshgrid(*np.linspace(box[0] - margin, box[1] + margin, size).T)
        values = self.function(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
        generator = contour_generator(x, y, values, fill_type="ChunkCombinedOffset")
        (points,), (offsets,) = generator.filled(self.threshold, np.inf)  # type: ignore[misc]
        if points is None or offsets is None:
            return []
        return sorted(np.split(points, offsets[1:-1]), key=signed_area, reverse=True)
