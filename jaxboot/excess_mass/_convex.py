"""Hartigan's excess-mass convex set."""

from __future__ import annotations

from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from jaxboot._core.checks import check_choice, check_number
from jaxboot._core.notes import warn
from jaxboot._geometry.frame import Frame
from jaxboot._geometry.polygon import Polygon
from jaxboot._geometry.polytope import Polytope
from jaxboot._geometry.region import Region, plane_notes
from jaxboot._geometry.rows import as_rows
from jaxboot._geometry.shape import Point, Shape, signed_area
from jaxboot.excess_mass._intervals import best_intervals
from jaxboot.regions._convex_search import Polygons, distinct_points, exact_ring, grid_ring

_AUTO_EXACT = 512
_MAX_EXACT = 2_048
_POLISH_CORNERS = 192
_POLISH_ROWS = 16_384


class ConvexSet(Region):
    """A `Region` whose `level` is the share of the data in it.

    Attributes:
        density: The height of the contour that the set estimates.
        excess_mass: `level - density * volume`.
        exact: Whether the search covered all convex sets.
    """

    density: float
    excess_mass: float
    exact: bool

    def summary(self) -> dict[str, Any]:
        """The main facts as plain numbers, text and lists, fit for JSON."""
        own = {"density": self.density, "excess_mass": self.excess_mass, "exact": self.exact}
        return super().summary() | own


def convex_set(
    data: ArrayLike, density: float, *, method: Literal["auto", "exact", "grid"] = "auto"
) -> ConvexSet:
    """The convex set that maximizes its share of the data less `density` times its area.

    It estimates the set where the data's density is at least `density` (Hartigan, 1987).

    Args:
        data: `(n, 2)` observations, or `(n,)` for an interval.
        density: The height of the contour, in probability per unit of area.
        method: `"exact"`, for up to 2,048 distinct rows; `"grid"`; or `"auto"`, which is exact up
            to 512. An interval is always exact.

    Returns:
        A region whose `level` is the share of the data in it, with its `excess_mass` and whether
        the search was `exact`.

    Example:
        >>> points = np.random.RandomState(0).normal(size=(60, 2))
        >>> print(f"{jb.excess_mass.convex_set(points, 0.05).level:.2f}")
        0.73
    """
    density = check_number("density", density, above=0)
    check_choice("method", method, ["auto", "exact", "grid"])
    table = as_rows(data)
    rows = np.asarray(table.matrix)
    frame = Frame.of(rows).resistant(rows)
    if frame.rank > 2:
        raise ValueError(
            f"convex_set works in one or two dimensions, and data spans {frame.rank}. "
            "Use excess_mass.ellipsoid, or fewer columns."
        )
    points, notes, exact = frame.whiten(rows), plane_notes(frame), True
    height = float(np.exp(np.clip(np.log(density) + frame.log_jacobian, -300, 300)))
    shape: Shape = Point()
    if frame.rank == 1:
        values = np.sort(points[:, 0])
        ends = values[best_intervals(values, height, 1)[0][0]]
        shape = Polytope(np.array([[-1.0], [1.0]]), ends * [-1, 1], frame.slack)
    elif frame.rank == 2:
        shape, exact = _polygon(points, height, method, frame.slack)
    if not exact:
        notes.append("The search ran on a grid, so a set of more excess mass may exist.")
    share = float(shape.contains(points).mean())
    if frame.rank and shape.log_volume() == -np.inf:
        notes.append(
            warn(f"The set has no volume: density={density:g} is too high for the data. Lower it.")
        )
    region = ConvexSet(frame, shape, level=share, method="convex", names=table.names, notes=notes)
    region.density, region.exact = density, exact
    region.excess_mass = share - density * region.volume
    return region


def _polygon(points: np.ndarray, density: float, method: str, slack: float) -> tuple[Polygon, bool]:
    """The best polygon that `method` finds, and whether there can be none better."""
    distinct, masses = distinct_points(points)
    choose = partial(Polygons.best, density=density)
    if method == "exact" and len(distinct) > _MAX_EXACT:
        raise ValueError(
            f"method='exact' takes up to {_MAX_EXACT:,} distinct rows, and data has "
            f"{len(distinct):,}: its time grows as their cube. Use method='grid'."
        )
    if method == "exact" or (method == "auto" and len(distinct) <= _AUTO_EXACT):
        ring = exact_ring(distinct, masses, np.ones(len(distinct), bool), choose, slack)
        return Polygon(ring, slack), True

    ring = grid_ring(points, choose, partial(_extent, density))
    rough = Polygon(ring, slack)
    inside = distinct[rough.contains(distinct)]
    found = [Polygon.around(distinct[[masses.argmax()]], slack)]
    found += [Polygon.around(inside, slack)] if len(inside) else []
    found += _polished(found[-1] if len(inside) else rough, distinct, masses, density)

    def excess(polygon: Polygon) -> float:
        return masses[polygon.contains(distinct)].sum() - density * signed_area(polygon.ring)

    return max(found, key=excess), False


def _extent(density: float, values: np.ndarray) -> np.ndarray:
    """The ends of sorted values, less tails too thin to hold even a narrow part of the set."""
    width = 0.02 * min(1, density**-0.5)
    intervals = best_intervals(values, density * width, 4)[0]
    counts = intervals[:, 1] - intervals[:, 0]
    return values[intervals[counts >= counts.max() / 10].ravel()[[0, -1]]]


def _polished(
    polygon: Polygon, points: np.ndarray, masses: np.ndarray, density: float
) -> list[Polygon]:
    """The best polygon on the points nearest to this one's edge, unless it would cost too much."""
    beyond = np.full(len(points), -np.inf)
    for normal, offset in zip(polygon.sides.normals, polygon.sides.offsets, strict=True):
        np.maximum(beyond, points @ normal - offset, out=beyond)
    is_corner = np.zeros(len(points), bool)
    is_corner[np.argsort(np.abs(beyond))[:_POLISH_CORNERS]] = True
    near = beyond <= beyond[is_corner].max() + polygon.slack
    if near.sum() > _POLISH_ROWS:
        return []
    choose = partial(Polygons.best, density=density)
    ring = exact_ring(points[near], masses[near], is_corner[near], choose, polygon.slack)
    return [Polygon(ring, polygon.slack)]
