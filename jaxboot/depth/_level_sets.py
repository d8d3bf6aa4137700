"""The sets above a threshold for any depth, shared by data and by replicates."""

from __future__ import annotations

import warnings
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from jaxboot._core import backend
from jaxboot._core.notes import JaxbootWarning
from jaxboot._geometry.frame import Frame
from jaxboot._geometry.level_set import LevelSet
from jaxboot.depth._projection import N_REFINEMENTS, projection
from jaxboot.depth._registry import AnyDepth, function_of


@dataclass(frozen=True, eq=False)
class DepthFunction:
    """A depth among `rows`, as a function of whitened points.

    Attributes:
        refined: Whether projection depth turns its directions. Replicates are round and free of
            outliers, so for their regions the random directions serve, at a fraction of the cost.
    """

    name: AnyDepth
    frame: Frame
    rows: np.ndarray
    weights: np.ndarray | None = None
    refined: bool = False

    def __call__(self, points: np.ndarray) -> np.ndarray:
        with warnings.catch_warnings(action="ignore", category=JaxbootWarning):
            return self._evaluate(points)

    def notes(self) -> list[str]:
        """What is approximate about the depth itself."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            self._evaluate(np.zeros((1, self.frame.rank)))
        notes = [str(one.message).partition(" Pass ")[0] for one in caught]
        if self.name == "projection" and self.frame.rank > 1:
            notes.append("Projection depth is taken over seeded directions, not all of them.")
        return notes

    def in_data_units(self, value: float) -> float:
        """The depth that the public function gives where this one gives `value`."""
        if self.name != "oja":
            return value
        with np.errstate(over="ignore", divide="ignore"):
            return float(1 / (1 + np.exp(np.log(1 / value - 1) + self.frame.log_jacobian)))

    def above(self, threshold: float, points: np.ndarray, depths: np.ndarray) -> LevelSet:
        """The set at or above a positive threshold, given whitened points and their depths."""
        threshold *= 1 - max(16 * float(np.finfo(self.rows.dtype).eps), 1e-10)
        box = None
        if self.name == "simplicial" and self.frame.rank == 2:
            inside = points[depths >= threshold]
            box = np.array([inside.min(axis=0), inside.max(axis=0)])
        # A point between the deepest few is clear of the spike that a depth may have at a row.
        deepest = points[np.argsort(-depths)[: self.frame.rank + 1]]
        center = deepest.mean(axis=0)
        is_inside = self(center[None])[0] >= threshold
        return LevelSet(self, threshold, center if is_inside else deepest[0], box)

    def _evaluate(self, points: np.ndarray) -> np.ndarray:
        frame = self.frame
        if self.name == "oja":
            # In small units every Oja depth rounds to 1. Whitening keeps their order.
            rows = frame.whiten(self.rows)
        elif not isinstance(self.name, str):
            points, rows = frame.restore(points), self.rows
        else:
            # The data's own coordinates say which rows are collinear up to rounding.
            rows = self.rows[:, frame.free]
            points = _snapped(frame.restore(points)[:, frame.free], rows, frame)
        if self.name != "projection":
            return np.asarray(function_of(self.name)(points, rows, self.weights), np.float64)
        # A region asks about many numbers of points, and each would be a long compile.
        with backend.backend("auto") if backend.chosen() == "jax" else nullcontext():
            steps = N_REFINEMENTS if self.refined else 0
            return np.asarray(projection(points, rows, self.weights, n_refinements=steps), float)


def _snapped(points: np.ndarray, rows: np.ndarray, frame: Frame) -> np.ndarray:
    """Undo the rounding of whitening and restoring: a depth may jump at a row."""
    largest = np.finfo(rows.dtype).max
    points = np.clip(points, -largest, largest)
    for column, values, scale in zip(points.T, rows.T, frame.scale[frame.free], strict=True):
        known = np.unique(values).astype(np.float64)
        nearest = known[np.searchsorted(known[:-1] / 2 + known[1:] / 2, column)]
        close = abs(column - nearest) <= 1e-13 * scale + np.spacing(abs(nearest))
        column[close] = nearest[close]
    return points
