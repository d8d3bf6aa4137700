"""Bounded intersections of half-spaces, among them boxes and convex hulls."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxboot._geometry.directions import spread_axes
from jaxboot._geometry.shape import Shape, star_mass

EXACT_RANK = 3
"""Up to this many dimensions the vertices are found."""
_RAYS = 20_000
_SURFACE_POINTS = 2_000
_OUTLINE_AXES = 24
_BLOCK = 2**17
# Whitened widths below this are beyond Qhull and the linear programs, and count as zero.
_FLAT = 1e-7
_ROUNDING = 1e-14
_FAR = 1e50

_CORNERS_RANK = 10


@dataclass(frozen=True, eq=False)
class Polytope(Shape):
    """The points with `normals @ x <= offsets`, for unit normals; it may be flat but not empty.

    Points within `slack` of it count as inside, so that rounding cannot lose a vertex.
    """

    normals: np.ndarray
    offsets: np.ndarray
    slack: float
    is_convex = True

    @property
    def rank(self) -> int:
        """The dimension of the space."""
        return self.normals.shape[1]

    @property
    def notes(self) -> tuple[str, ...]:
        if self.rank <= EXACT_RANK:
            return ()
        return (f"The volume and the center are estimates from {2 * _RAYS:,} fixed random rays.",)

    def contains(self, points: np.ndarray) -> np.ndarray:
        limits = self.offsets + self.slack
        inside = np.linalg.norm(points, axis=1) <= limits.min()
        for rows in self._blocks(np.flatnonzero(~inside)):
            excess = (points[rows] @ self.normals.T - limits).max(axis=1)
            # The rounding of a far vertex outgrows the slack.
            inside[rows] = excess <= _ROUNDING * np.abs(points[rows]).max(axis=1)
        return inside

    def log_volume(self) -> float:
        return self._mass[0]

    def centroid(self) -> np.ndarray:
        return self._mass[1]

    def outline(self, plane: np.ndarray) -> list[np.ndarray]:
        directions = spread_axes(2, _OUTLINE_AXES) @ plane.T
        return [convex_ring(self._extreme_points(directions) @ plane)]

    def surface(self) -> np.ndarray:
        if self.rank <= EXACT_RANK:
            return self._vertices
        return self._ball[0] + self._spokes(_SURFACE_POINTS // 2)

    @cached_property
    def _ball(self) -> tuple[np.ndarray, float]:
        """The centre and radius of a good-sized ball inside."""
        if self.offsets.min() > 0.25 * np.median(self.offsets) > _FLAT:
            return np.zeros(self.rank), float(self.offsets.min())
        lifted = np.column_stack([self.normals, np.ones(len(self.normals))])
        center = _maximize(np.eye(self.rank + 1)[-1], lifted, self.offsets)[:-1]
        return center, float((self.offsets - self.normals @ center).min())

    @property
    def _is_flat(self) -> bool:
        return self._ball[1] <= max(_FLAT, self.slack)

    @cached_property
    def _gaps(self) -> np.ndarray:
        """The distance to each face from the ball's centre; a flat set is given a little width."""
        return np.maximum(self.offsets - self.normals @ self._ball[0], _FLAT / 100)

    @cached_property
    def _vertices(self) -> np.ndarray:
        from scipy.spatial import HalfspaceIntersection

        if self.rank == 1:
            signs = self.normals[:, 0]
            return np.array([[-self.offsets[signs < 0].min()], [self.offsets[signs > 0].min()]])
        if self._is_flat:
            axes = spread_axes(self.rank, _OUTLINE_AXES)
            return _distinct(self._support_points(axes))
        faces = np.column_stack([self.normals, -self._gaps])
        corners = HalfspaceIntersection(faces, np.zeros(self.rank)).intersections
        return self._ball[0] + _distinct(corners)

    @cached_property
    def _mass(self) -> tuple[float, np.ndarray]:
        """The log volume and the centroid, from cones with their apex inside."""
        rank = self.rank
        if self._is_flat:
            return -np.inf, centre_of_mass(self.surface(), 100 * max(_FLAT, self.slack))[0]
        if rank == 1:
            return math.log(np.ptp(self._vertices)), self._vertices.mean(axis=0)
        if rank > EXACT_RANK:
            log_volume, shift = star_mass(self._spokes(_RAYS))
            return log_volume, self._ball[0] + shift
        log_volume, shift = _cones(self._vertices - self._ball[0])
        return log_volume, self._ball[0] + shift

    def _spokes(self, n_axes: int) -> np.ndarray:
        """Steps from the ball's centre to the boundary, both ways along each axis."""
        axes = np.random.RandomState(1).standard_normal((n_axes, self.rank))
        poles = (self.normals / self._gaps[:, None]).T
        spokes = []
        for block in self._blocks(axes):
            gauges = block @ poles
            spokes += [block / gauges.max(axis=1)[:, None], block / gauges.min(axis=1)[:, None]]
        return np.concatenate(spokes)

    def _extreme_points(self, axes: np.ndarray) -> np.ndarray:
        return self._vertices if self.rank <= EXACT_RANK else self._support_points(axes)

    def _support_points(self, axes: np.ndarray) -> np.ndarray:
        return self._ball[0] + np.array([self._farthest(goal) for goal in (*axes, *-axes)])

    def _farthest(self, goal: np.ndarray) -> np.ndarray:
        """Solve with the faces that look towards `goal`, and add those that the answer breaks."""
        step, box = 4 * self.rank + 16, self.rank * self._gaps.max() * 1e3
        active = np.argsort(-(self.normals @ goal) / self._gaps)[:step]
        flat_top = (self.normals @ goal).max() > (1 - _FLAT) * np.linalg.norm(goal)
        while True:
            point = _maximize(goal, self.normals[active], self._gaps[active], box)
            excess = self.normals @ point - self._gaps
            excess[active] = 0
            broken = np.argsort(-excess)[: min(step, np.count_nonzero(excess > _FLAT / 100))]
            if not len(broken):
                return point
            active = np.concatenate([active, broken])
            # With a face square to `goal`, the answer wanders over it and breaks a few at a time.
            if flat_top and len(active) > 3 * step:
                active = np.arange(len(self.normals))

    def _blocks(self, rows: np.ndarray) -> list[np.ndarray]:
        return np.array_split(rows, len(rows) * len(self.normals) // _BLOCK + 1)


def centre_of_mass(corners: np.ndarray, width: float) -> tuple[np.ndarray, int]:
    """The centroid and dimension of the corners' hull. Extents up to `width` count as none."""
    middle = corners.mean(axis=0)
    axes = np.linalg.svd(corners - middle, full_matrices=False).Vh
    along = (corners - middle) @ axes.T
    wide = np.ptp(along, axis=0) > width
    along, rank = along[:, wide], int(wide.sum())
    if rank == 1:
        return middle + (along.min() + along.max()) / 2 * axes[wide][0], rank
    if not 1 < rank <= EXACT_RANK:
        return middle, rank
    sizes = np.ptp(along, axis=0)
    return middle + _cones(along / sizes)[1] * sizes @ axes[wide], rank


def _cones(corners: np.ndarray) -> tuple[float, np.ndarray]:
    """The log volume and the centroid of a hull that holds the origin."""
    from scipy.spatial import ConvexHull, QhullError

    rank = corners.shape[1]
    try:
        facets = corners[ConvexHull(corners).simplices]
    except QhullError:  # Joggling never fails, but can lose a millionth of the volume.
        facets = corners[ConvexHull(corners, qhull_options="QJ").simplices]
    weights = np.abs(np.linalg.det(facets))
    centroid = weights @ facets.sum(axis=1) / ((rank + 1) * weights.sum())
    return math.log(weights.sum() / math.factorial(rank)), centroid


def convex_ring(points: np.ndarray) -> np.ndarray:
    """The closed anticlockwise hull of whitened 2-D points, which may be a segment or a point."""
    from scipy.spatial import ConvexHull

    points = _distinct(points)
    centred = points - points.mean(axis=0)
    # A fill value among the points would overflow a square, or leave Qhull no width to see.
    centred = centred / max(abs(centred).max() / _FAR, 1)
    along, across = np.linalg.eigh(centred.T @ centred).eigenvectors.T[::-1] @ centred.T
    if np.ptp(across) > max(_FLAT, _ROUNDING * np.ptp(along)):
        order = list(ConvexHull(centred).vertices)
    else:
        order = list(dict.fromkeys([along.argmin(), along.argmax()]))
    return points[[*order, order[0]]]


def _distinct(points: np.ndarray) -> np.ndarray:
    """The points without those that repeat an earlier one up to rounding."""
    from scipy.spatial import KDTree

    norm = 2 if abs(points).max() < _FAR else np.inf
    repeats = KDTree(points).query_pairs(_FLAT, norm, output_type="ndarray")[:, 1]
    return np.delete(points, repeats, axis=0)


def _maximize(
    goal: np.ndarray, normals: np.ndarray, offsets: np.ndarray, box: float = np.inf
) -> np.ndarray:
    from scipy.optimize import linprog

    solution = linprog(
        -goal,
        A_ub=normals,
        b_ub=offsets,
        bounds=(-max(box, 1), max(box, 1)),
        options={"presolve": False, "primal_feasibility_tolerance": _FLAT / 100},
    )
    if solution.x is None:
        raise RuntimeError(f"The extent of the region could not be found: {solution.message}")
    return solution.x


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


def hull_of(points: np.ndarray, slack: float) -> Polytope:
    """The convex hull of whitened points, which may be flat."""
    facets, _ = hull_facets(points, slack)
    return Polytope(facets[:, :-1], -facets[:, -1], slack)


def hull_facets(rows: np.ndarray, slack: float) -> tuple[np.ndarray, np.ndarray]:
    """Facets `(normal, offset)` and corners. A flat hull gets two facets for each missing axis."""
    from scipy.spatial import ConvexHull

    # Everything is measured from the innermost row at hand: a far one has lost the digits.
    radii, d = np.abs(rows).max(axis=1), rows.shape[1]
    centre = rows[radii.argmin()]
    steps = rows - centre
    axes = np.linalg.svd(steps, full_matrices=len(rows) < d).Vh
    along = steps @ axes.T
    low, high = along.min(axis=0), along.max(axis=0)
    wide = high - low > slack + 1e-13 * (high - low).max()
    normals, offsets = np.concatenate([axes, -axes]), np.concatenate([-high, low])
    corners: np.ndarray = np.arange(len(rows))
    if wide.sum() > 1:
        sizes = (high - low)[wide]
        hull = ConvexHull(along[:, wide] / sizes, qhull_options="Q12 Qx" if d > 4 else "Q12")
        tilted = hull.equations[:, :-1] / sizes
        tilted = tilted / np.linalg.norm(tilted, axis=1, keepdims=True) @ axes[wide]
        inner = hull.simplices[np.arange(len(tilted)), radii[hull.simplices].argmin(axis=1)]
        normals = np.concatenate([normals, tilted])
        offsets = np.concatenate([offsets, -np.einsum("fd,fd->f", tilted, steps[inner])])
        corners = hull.vertices if wide.all() else corners
    return np.column_stack([normals, offsets - normals @ centre]), corners
