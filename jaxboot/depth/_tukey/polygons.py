"""Exact Tukey regions in the plane.

Along each direction, the region of depth `need` ends at the largest projection that has that much
mass at or beyond it. Only directions normal to a pair of rows can give a side. They are found by
halving arcs of directions: an arc keeps just the rows that may set the end somewhere in it, and is
dropped once it cannot cut the polygon found so far.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxboot._core.notes import warn
from jaxboot._geometry.directions import spread_axes, spread_directions
from jaxboot._geometry.frame import Frame
from jaxboot._geometry.polygon import Polygon, clip, without_straight_corners
from jaxboot.depth._tukey.exact import tukey_masses

_FEW_ROWS = 12
_ALL_DEPTHS = 500
_BOUND_AXES = 180
_NARROWEST = 1e-14
# A corner this many whitened units out leaves the sides through it too few digits.
_UNRESOLVED = 1e12


def doubts(polygon: Polygon, name: str) -> list[str]:
    """A warning, given and returned, if the polygon reaches too far to be trusted."""
    if abs(polygon.ring).max() <= _UNRESOLVED:
        return []
    return [
        warn(
            f"The {name} reaches rows so far out that its outline cannot tell the others apart. "
            "If those rows are fill values, leave them out."
        )
    ]


def upper_end(values: np.ndarray, masses: np.ndarray, need: float) -> np.ndarray:
    """Along the last axis, the largest value that has a mass of `need` at or above it."""
    order = np.argsort(-values, axis=-1)
    place = (np.cumsum(masses[order], axis=-1) < need).sum(axis=-1, keepdims=True)
    rows = np.take_along_axis(order, np.minimum(place, len(masses) - 1), axis=-1)
    return np.take_along_axis(values, rows, axis=-1)[..., 0]


def masses_along(
    points: np.ndarray, whole: np.ndarray, axes: np.ndarray, slack: float
) -> np.ndarray:
    """Each row's Tukey depth over these axes alone, in `whole`: an upper bound."""
    least = np.full(len(points), whole.sum())
    for axis in axes:
        values = points @ axis
        order = np.argsort(values)
        values, sums = values[order], np.append(0, np.cumsum(whole[order]))
        below = sums[values.searchsorted(values + slack, "right")]
        above = sums[-1] - sums[values.searchsorted(values - slack)]
        least[order] = np.minimum(least[order], np.minimum(below, above))
    return least


@dataclass(frozen=True, eq=False)
class TukeyPolygons:
    """The Tukey regions of distinct `rows` that span a plane, under positive integer `whole`.

    Depths within `tie` of each other differ only by the rounding of the weights.
    """

    frame: Frame
    rows: np.ndarray
    whole: np.ndarray
    tie: int

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first release pickled the weights under another name.
        vars(self).update({"whole" if name == "units" else name: v for name, v in state.items()})

    @cached_property
    def points(self) -> np.ndarray:
        """The rows, whitened."""
        return self.frame.whiten(self.rows)

    def holding(self, mass: float) -> tuple[int, Polygon]:
        """The greatest depth whose region holds `mass` of the rows, and that region.

        The polygon checks the bounds, so only rows near its edge need their exact depth.
        """
        depths, is_exact = self._bounds
        while True:
            depth = int(upper_end(depths, self.whole, mass))
            polygon = self.at(max(depth - self.tie, 1))
            doubtful = (depths >= depth) & ~is_exact
            if polygon is not None:
                doubtful[doubtful] = ~polygon.contains(self.points[doubtful])
            if doubtful.any():
                depths[doubtful], is_exact[doubtful] = self._exact(doubtful), True
            elif polygon is None:
                return depth, Polygon.around(self.points[depths >= depth], self.frame.slack)
            else:
                return depth, polygon

    def at(self, need: int) -> Polygon | None:
        """The points of depth `need` or more, if there are any."""
        slack = self.frame.slack
        loose, cuts = _search(self.points, self.whole, need, slack)
        if not len(loose):
            return None
        corners = loose
        for normal, offset in cuts:
            corners = clip(corners, normal, offset)
        if len(corners) > 2 and _extents(corners)[1] > slack:
            corners = without_straight_corners(corners, slack / 8)
            return Polygon(np.concatenate([corners, corners[:1]]), slack)
        # Rounding may lose a segment or a point, so it is read from the widened polygon.
        length, _, along = _extents(loose)
        if length <= min(1e4 * slack, max(1e-3, 8 * slack)):
            return Polygon(np.tile(loose.mean(axis=0), (2, 1)), max(slack, length))
        return Polygon(loose[[along.argmin(), along.argmax(), along.argmin()]], 4 * slack)

    @cached_property
    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """An upper bound on each row's depth, and where it is exact. `holding` tightens them."""
        is_exact = np.full(len(self.rows), len(self.rows) <= _ALL_DEPTHS)
        if is_exact.all():
            return self._exact(is_exact), is_exact
        axes = spread_axes(2, _BOUND_AXES)
        return masses_along(self.points, self.whole, axes, 2 * self.frame.slack), is_exact

    def _exact(self, chosen: np.ndarray) -> np.ndarray:
        rows = self.rows[:, self.frame.free]
        return np.asarray(tukey_masses(rows[chosen], rows, self.whole[:, None]))[:, 0]


def _search(
    points: np.ndarray, whole: np.ndarray, need: int, slack: float
) -> tuple[np.ndarray, list[tuple[np.ndarray, float]]]:
    """The region widened by `slack`, and the half-planes that came near enough to matter."""
    start = spread_directions(2, 2)
    right, top, left, bottom = ends = upper_end(start @ points.T, whole, need)
    if min(right + left, top + bottom) < -2 * slack:
        return np.empty((0, 2)), []
    signs = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])
    corners = signs * (
        np.array([[right, top], [left, top], [left, bottom], [right, bottom]]) + slack
    )
    cuts = list(zip(start, ends, strict=True))
    arcs = deque((start[[at - 1, at]], points, whole, need) for at in range(4))
    while arcs and len(corners):
        arc, rows, masses, rest = arcs.popleft()
        middle = arc.sum(axis=0) / np.linalg.norm(arc.sum(axis=0))
        # Seen from the polygon's farthest corner, projections change little over the arc.
        pivot = corners[(corners @ middle).argmax()]
        values = arc @ (rows - pivot).T
        spans = np.array([values.min(axis=0), values.max(axis=0)])
        lowest, highest = upper_end(spans, masses, rest)
        if ((corners - pivot) @ arc.T).max() <= lowest:
            continue
        above = spans[0] > highest
        kept = ~above & (spans[1] >= lowest)
        rows, masses, rest = rows[kept], masses[kept], rest - int(masses[above].sum())
        normals = _pair_normals(rows, arc, slack)
        if normals is None:
            normals = middle[None]
            if np.linalg.norm(arc[0] - arc[1]) > _NARROWEST:
                arcs += [(np.array([edge, middle]), rows, masses, rest) for edge in arc]
        offsets = upper_end(normals @ rows.T, masses, rest)
        near = (corners @ normals.T).max(axis=0) > offsets
        for normal, offset in zip(normals[near], offsets[near], strict=True):
            corners = clip(corners, normal, offset + slack)
            cuts.append((normal, offset))
    return corners, cuts


def _pair_normals(rows: np.ndarray, arc: np.ndarray, slack: float) -> np.ndarray | None:
    """The directions in the arc at which two rows change places; `None` if there are too many."""
    if len(rows) <= _FEW_ROWS:
        steps = (rows[:, None] - rows).reshape(-1, 2)
    else:
        offsets = rows - rows[0]
        step = offsets[np.abs(offsets).sum(axis=1).argmax()]
        if np.abs(offsets @ [step[1], -step[0]]).max() > slack / 8 * np.hypot(*step):
            return None
        steps = np.array([step, -step])
    first, last = arc @ steps.T
    crossing = (first > 0) & (last < 0)
    normals = np.outer(first[crossing], arc[1]) - np.outer(last[crossing], arc[0])
    return normals / np.hypot(*normals.T)[:, None]


def _extents(corners: np.ndarray) -> tuple[float, float, np.ndarray]:
    """The length and width of a polygon, and the place of each corner along its length."""
    centred = corners - corners.mean(axis=0)
    along, across = np.linalg.svd(centred).Vh @ centred.T
    return float(np.ptp(along)), float(np.ptp(across)), along
