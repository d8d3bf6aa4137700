"""A union of cells of a cubic grid."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxboot._geometry.shape import Shape, signed_area

OFF_GRID = -1
_PIXELS = 400


def cell_keys(points: np.ndarray, width: float) -> np.ndarray:
    """One integer for the cell of each point, or `OFF_GRID`. A cell is centred on the origin."""
    base = _base(points.shape[1])
    keys, on_grid = np.zeros(len(points), np.int64), np.ones(len(points), bool)
    for column in points.T:
        index = np.rint(np.clip(column / width, -base // 2, base // 2))
        on_grid &= np.abs(index) < base // 2
        keys = keys * base + (index.astype(np.int64) + base // 2)
    return np.where(on_grid, keys, OFF_GRID)


def cell_indices(keys: np.ndarray, rank: int) -> np.ndarray:
    """The `(k, rank)` grid positions of the cells with these keys."""
    base = _base(rank)
    return keys[:, None] // base ** np.arange(rank)[::-1] % base - base // 2


def _base(rank: int) -> int:
    return 2 ** min(62 // rank, 40)


@dataclass(frozen=True, eq=False)
class CellUnion(Shape):
    """The cells of side `width` that have these `keys`."""

    keys: np.ndarray
    width: float
    rank: int

    @cached_property
    def _indices(self) -> np.ndarray:
        return cell_indices(self.keys, self.rank)

    @property
    def centers(self) -> np.ndarray:
        """The middle of each cell, `(k, rank)`."""
        return self.width * self._indices

    def contains(self, points: np.ndarray) -> np.ndarray:
        return np.isin(cell_keys(points, self.width), self.keys)

    def log_volume(self) -> float:
        return math.log(len(self.keys)) + self.rank * math.log(self.width)

    def centroid(self) -> np.ndarray:
        return self.width * self._indices.mean(axis=0)

    def intervals(self, direction: np.ndarray) -> np.ndarray:
        centers, length = np.sort(self._indices @ direction), np.abs(direction).sum()
        gaps = np.diff(centers) > length * (1 + 1e-6)
        lows, highs = centers[np.r_[True, gaps]], centers[np.r_[gaps, True]]
        return self.width * np.column_stack([lows - length / 2, highs + length / 2])

    def outline(self, plane: np.ndarray) -> list[np.ndarray]:
        used = np.abs(plane).max(axis=1) > 1e-12
        if used.sum() > 2:
            pixels, size = _shadow(self._indices @ plane, plane)
            return [self.width * size * ring for ring in _trace(pixels)]
        turn = 1 if np.linalg.det(plane[used]) > 0 else -1
        return [self.width * ring[::turn] @ plane[used] for ring in _trace(self._indices[:, used])]

    def surface(self) -> np.ndarray:
        """The corners at which fewer than all the adjoining cells belong to the set."""
        steps = np.array(list(itertools.product([0, 1], repeat=self.rank)))
        corners = (self._indices[:, None] + steps).reshape(-1, self.rank)
        _, first, counts = np.unique(cell_keys(corners, 1), return_index=True, return_counts=True)
        return self.width * (corners[first[counts < len(steps)]] - 0.5)


Cells = CellUnion  # The name in pickles of the first release.


def _shadow(centers: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, float]:
    """The pixels under oblique cells, and their size: each centre is swept along every edge."""
    reach = np.abs(edges).sum(axis=0) / 2
    size = float((np.ptp(centers, axis=0) + 2 * reach).max()) / _PIXELS
    margin = len(edges) + 1
    corner = np.floor((centers.min(axis=0) - reach) / size).astype(int) - margin
    image = np.zeros((_PIXELS + 2 * margin + 2,) * 2, bool)
    image[tuple((np.rint(centers / size).astype(int) - corner).T)] = True
    for edge in edges / size:
        along = np.linspace(-0.5, 0.5, 2 * math.ceil(np.abs(edge).max()) + 1)
        shifts = np.unique(np.rint(np.outer(along, edge)).astype(int), axis=0)
        image = np.any([np.roll(image, shift, axis=(0, 1)) for shift in shifts], axis=0)
    return np.argwhere(image) + corner, size


def _trace(squares: np.ndarray) -> list[np.ndarray]:
    """The rings around unit squares centred on integer points, largest first."""
    keys, first = np.unique(cell_keys(squares, 1), return_index=True)
    squares = squares[first]
    # Each free side, by the corner at which it starts and its heading, the square on its left.
    sides: dict[tuple[int, int, int, int], None] = {}
    for start, (dx, dy) in [
        ((0, 0), (1, 0)),
        ((1, 0), (0, 1)),
        ((1, 1), (-1, 0)),
        ((0, 1), (0, -1)),
    ]:
        is_free = ~np.isin(cell_keys(np.add(squares, (dy, -dx)), 1), keys)
        sides.update({(x, y, dx, dy): None for x, y in (squares[is_free] + start).tolist()})
    rings, unused = [], dict(sides)
    while unused:
        side = start_side = unused.popitem()[0]
        corners = []
        while True:
            x, y, dx, dy = side
            x, y = x + dx, y + dy
            # Turning left first keeps apart squares that only touch at a corner.
            turns = [(x, y, -dy, dx), (x, y, dx, dy), (x, y, dy, -dx)]
            side = next(turn for turn in turns if turn in sides)
            if side[2:] != (dx, dy):
                corners.append((x, y))
            if side == start_side:
                break
            del unused[side]
        rings.append(np.array([*corners, corners[0]]) - 0.5)
    return sorted(rings, key=signed_area, reverse=True)
