"""Hartigan's search for the convex polygon that maximizes mass less `density` times area."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxboot._core.devices import compiled, padded_size, precision
from jaxboot._geometry.directions import own_basis
from jaxboot._geometry.frame import thin
from jaxboot._geometry.polytope import convex_ring
from jaxboot._geometry.shape import ring_centroid, signed_area
from jaxboot_kernels.arrays import pad_rows
from jaxboot_kernels.convex_sets import cells_under, longest_cycle, masses_under

_LINES = 13
_RAYS = 32
_CELLS = 96
_ZOOMS = 12
_BANDS = (0.12, 0.06, 0.03)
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


def exact_ring(
    points: np.ndarray, masses: np.ndarray, is_corner: np.ndarray, density: float, slack: float
) -> np.ndarray:
    """The best ring among distinct points with these masses, with corners where they may be."""
    turned = points @ _TURN
    order = np.lexsort(turned.T[::-1])
    turned, masses, corners = turned[order], masses[order], np.flatnonzero(is_corner[order])
    m, size = len(corners), padded_size(len(points))
    with precision(np.float64):
        padded = pad_rows(turned, size), pad_rows(masses, size), pad_rows(corners, padded_size(m))
        under = np.asarray(_masses_under(*padded, slack))
    polygons = Polygons(turned[corners], masses[corners], under[:, 0], under[:, 1])
    return polygons.best(density).ring @ _TURN.T


def grid_ring(points: np.ndarray, choose: Callable[[Polygons], Found]) -> np.ndarray:
    """The ring that `choose` picks on grids that close in on it, first whole and then its edge."""
    basis = own_basis(points)
    points = np.asfortranarray(points @ basis.T)
    low, high = points.min(axis=0), points.max(axis=0)
    sample = thin(points, 20_000)
    for _ in range(_ZOOMS):
        lines = np.linspace(low, high, _LINES)
        corners = np.stack(np.meshgrid(*lines.T), axis=-1).reshape(-1, 2)
        ring = choose(_on_cells(points, corners)).ring
        if len(ring) <= 3:
            # The set is smaller than a cell, so look where the points are thickest.
            box = [(low[axis], high[axis]) for axis in (0, 1)]
            counts = np.histogram2d(sample[:, 0], sample[:, 1], _LINES - 1, box)[0]
            cell = np.array(np.unravel_index(counts.argmax(), counts.shape))
            ring = lines[[cell, cell + 1, cell], [0, 1]]
        step, before = lines[1] - lines[0], high - low
        low = np.maximum(ring.min(axis=0) - 1.5 * step, low)
        high = np.minimum(ring.max(axis=0) + 1.5 * step, high)
        if (high - low > 0.7 * before).all():
            break
    for turn, width in enumerate(_BANDS):
        if len(ring) > 3:
            ring = choose(_on_cells(points, _band(ring, width, turn / len(_BANDS)))).ring
    return convex_ring(ring @ basis)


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
