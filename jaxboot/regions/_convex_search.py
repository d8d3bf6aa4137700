"""Hartigan's search for the convex polygon that maximizes mass less `density` times area."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxboot._core.devices import compiled, padded_size, precision
from jaxboot._geometry.directions import own_basis
from jaxboot._geometry.polygon import Polygon
from jaxboot._geometry.polytope import convex_ring
from jaxboot._geometry.shape import ring_centroid, signed_area
from jaxboot_kernels.affine import thin
from jaxboot_kernels.base.arrays import pad_rows
from jaxboot_kernels.sets.convex_sets import cells_under, longest_cycle, masses_under

_LINES = 11
_RAYS = 24
_CELLS = 96
_ZOOMS = 8
_FILLED = 0.12
_SAMPLE = 20_000
_BANDS = (0.2, 0.12, 0.06, 0.03)
# Rounded data line up with the axes. After this turn no two points are above one another.
_TURN = np.array([[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]])

_masses_under = compiled(masses_under)
_cells_under = compiled(cells_under)
_longest_cycle = compiled(longest_cycle)


class Found(NamedTuple):
    """A convex polygon as a closed ring, which may be a segment or a point."""

    ring: np.ndarray
    mass: float
    area: float


class Polygons:
    """All the convex polygons on some corners, which are sorted from left to right."""

    def __init__(
        self, corners: np.ndarray, masses: np.ndarray, under: np.ndarray, under_or_on: np.ndarray
    ) -> None:
        left, right = np.triu_indices(len(corners), 1)
        steps = corners[right] - corners[left]
        order = np.argsort(np.arctan2(steps[:, 1], steps[:, 0]))
        left, right = left[order], right[order]
        x, y = (corners - np.median(corners, axis=0)).T
        areas = (x[left] * y[right] - x[right] * y[left]) / 2
        self._corners, self._own = corners, masses
        # The lower sides run to the right, and then the upper ones back.
        self._tails = np.concatenate([left, right]).astype(np.int32)
        self._heads = np.concatenate([right, left]).astype(np.int32)
        self._areas = np.concatenate([areas, -areas])
        self._masses = np.append(-under[left, right], under_or_on[left, right] + masses[right])

    def best(self, density: float) -> Found:
        """The polygon of greatest excess mass."""
        size = padded_size(len(self._corners))
        sides = size * (size - 1)
        with precision(np.float64):
            start, trail = _longest_cycle(
                pad_rows(self._tails, sides),
                pad_rows(self._heads, sides),
                pad_rows(self._masses - density * self._areas, sides, -np.inf),
                pad_rows(self._own, size, -np.inf),
            )
        path, corner = [], int(start)
        for side in np.flatnonzero(np.asarray(trail))[::-1]:
            if self._heads[side] == corner:
                path.append(side)
                corner = self._tails[side]
        ring = convex_ring(self._corners[[corner, *self._heads[path]]])
        mass = self._own[corner] + self._masses[path].sum()
        return Found(ring, float(mass), max(signed_area(ring), 0.0))


def distinct_points(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of `(m, 2)` points, and the share of each."""
    values, counts = np.unique(points[:, 0] + 1j * points[:, 1], return_counts=True)
    return np.column_stack([values.real, values.imag]), counts / len(points)


def exact_ring(
    points: np.ndarray,
    masses: np.ndarray,
    is_corner: np.ndarray,
    choose: Callable[[Polygons], Found],
    slack: float,
) -> np.ndarray:
    """The ring that `choose` picks among distinct points, with corners where they may be."""
    turned = points @ _TURN
    order = np.lexsort(turned.T[::-1])
    turned, masses, corners = turned[order], masses[order], np.flatnonzero(is_corner[order])
    m, size = len(corners), padded_size(len(points))
    with precision(np.float64):
        padded = pad_rows(turned, size), pad_rows(masses, size), pad_rows(corners, padded_size(m))
        under, under_or_on = map(np.asarray, _masses_under(*padded, slack))
    polygons = Polygons(turned[corners], masses[corners], under, under_or_on)
    return choose(polygons).ring @ _TURN.T


def grid_ring(
    points: np.ndarray,
    choose: Callable[[Polygons], Found],
    extent: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """The ring that `choose` picks on grids that close in on it, first whole and then its edge.

    `extent` gives the two ends of the part of a sorted column in which the ring should lie.
    """
    # The rows of `axes` are the grid's unit steps.
    axes = own_basis(points)
    points = np.asfortranarray(points @ axes.T)
    ends = np.column_stack([extent(np.sort(column)) for column in thin(points, _SAMPLE).T])
    for _ in range(_ZOOMS):
        margin = np.where(ends[1] > ends[0], ends[1] - ends[0], np.inf) / 4
        low = np.maximum(ends[0] - margin, points.min(axis=0))
        high = np.minimum(ends[1] + margin, points.max(axis=0))
        corners = np.stack(np.meshgrid(*np.linspace(low, high, _LINES).T), axis=-1).reshape(-1, 2)
        found = choose(_on_cells(points, corners))
        ring = found.ring
        is_cramped = np.isclose((ring - low) / (high - low), [[[0]], [[1]]]).any(axis=1) & (
            np.array([low > points.min(axis=0), high < points.max(axis=0)])
        )
        if found.area >= _FILLED * (high - low).prod() and not is_cramped.any():
            break
        # The next grid is square in coordinates that make the set round and keep areas.
        core = _core(thin(points, _SAMPLE), ring, low, high)
        if len(core) < 8 or np.linalg.cond(covariance := np.cov(core.T)) > 1e12:
            break
        root = np.linalg.cholesky(covariance).T
        root /= np.sqrt(root[0, 0] * root[1, 1])
        core, ring, points = (rows @ np.linalg.inv(root) for rows in (core, ring, points))
        axes, ends = root @ axes, np.array([core.min(axis=0), core.max(axis=0)])
    for turn, width in enumerate(_BANDS):
        if len(ring) > 3:
            ring = choose(_on_cells(points, _band(ring, width, turn / len(_BANDS)))).ring
    return convex_ring(ring @ axes)


def _core(points: np.ndarray, ring: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The points in the ring or, if it has no inside, in the fullest cell of the grid."""
    if len(ring) > 3:
        return points[Polygon(ring, 0.0).contains(points)]
    points = points[((points >= low) & (points <= high)).all(axis=1)]
    cells = ((points - low) / (high - low) * (_LINES - 1)).astype(np.intp) @ [_LINES, 1]
    return points[cells == np.bincount(cells, minlength=1).argmax()]


def _band(ring: np.ndarray, width: float, phase: float) -> np.ndarray:
    """The ring's corners, and points to either side of it, evenly spaced along it."""
    center = ring_centroid(ring)
    along = np.append(0, np.hypot(*np.diff(ring, axis=0).T).cumsum())
    places = (np.arange(_RAYS) + phase) * along[-1] / _RAYS
    spokes = np.column_stack([np.interp(places, along, column) for column in (ring - center).T])
    scales = 1 + width * np.array([-1, -0.4, 0.4, 1])
    band = center + (scales[:, None, None] * spokes).reshape(-1, 2)
    return np.concatenate([thin(ring[:-1], padded_size(_LINES**2) - len(band)), band])


def _on_cells(points: np.ndarray, corners: np.ndarray) -> Polygons:
    """The polygons on these corners, with masses from a fine histogram of the points."""
    corners = corners[np.lexsort(corners.T[::-1])]
    low, high = corners.min(axis=0), corners.max(axis=0)
    # Cell 0 and the last are for points off the grid; the far edge belongs to the cell before it.
    places = (points - low) * (_CELLS * (1 - 1e-12) / (high - low)) + 1
    columns, rows = np.clip(places, 0, _CELLS + 1).astype(np.intp).T
    counts = np.bincount(columns * (_CELLS + 2) + rows, minlength=(_CELLS + 2) ** 2)
    cells = counts.reshape(_CELLS + 2, -1)[1:-1, 1:-1] / len(points)
    lines = np.linspace(low, high, _CELLS + 1).T
    with precision(np.float64):
        under = np.asarray(_cells_under(cells, lines, pad_rows(corners, padded_size(_LINES**2))))
    return Polygons(corners, np.zeros(len(corners)), under, under)
