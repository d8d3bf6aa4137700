"""A box, as whitened coordinates see it."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxboot._geometry.polytope import Polytope, convex_ring

_CORNERS_RANK = 10


@dataclass(frozen=True, eq=False)
class Parallelotope(Polytope):
    """A polytope of `rank` normals and then their opposites, whose measures have closed forms."""

    @property
    def notes(self) -> tuple[str, ...]:
        return ()

    def log_volume(self) -> float:
        return float(np.linalg.slogdet(2 * self._half_edges)[1])

    def centroid(self) -> np.ndarray:
        upper, lower = np.split(self.offsets, 2)
        return np.linalg.solve(self.normals[: self.rank], (upper - lower) / 2)

    def outline(self, plane: np.ndarray) -> list[np.ndarray]:
        # Walking the edges' shadows in order of angle goes half way round the shadow of the box.
        steps = self._half_edges @ plane
        steps *= np.where(np.signbit(steps[:, 1:]), -1, 1)
        steps = steps[np.argsort(np.arctan2(steps[:, 1], steps[:, 0]))]
        half = 2 * steps.cumsum(axis=0) - steps.sum(axis=0)
        return [convex_ring(self.centroid() @ plane + np.concatenate([half, -half]))]

    def surface(self) -> np.ndarray:
        if self.rank <= _CORNERS_RANK:
            signs = np.array(list(itertools.product([-1, 1], repeat=self.rank)))
        else:
            signs = np.random.RandomState(0).choice([-1, 1], (2**_CORNERS_RANK, self.rank))
        return self.centroid() + signs @ self._half_edges

    def _extreme_points(self, axes: np.ndarray) -> np.ndarray:
        steps = np.where(axes @ self._half_edges.T < 0, -1, 1) @ self._half_edges
        return self.centroid() + np.concatenate([steps, -steps])

    @cached_property
    def _half_edges(self) -> np.ndarray:
        upper, lower = np.split(self.offsets, 2)
        return (
            np.maximum(upper + lower, 0)[:, None] / 2 * np.linalg.inv(self.normals[: self.rank]).T
        )
