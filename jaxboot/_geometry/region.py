"""The one type that every construction of a set returns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxboot._core.checks import check_flag
from jaxboot._core.tables import as_floats, is_frame, values_by_name
from jaxboot._geometry import drawing
from jaxboot._geometry.frame import Frame
from jaxboot._geometry.rows import check_concrete, choose_columns, labels
from jaxboot._geometry.shape import Shape

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Columns = Sequence[int | str] | int | str | None


class Region:
    """A set of points, such as a confidence or credible region.

    Regions come from `result.region` and functions such as `from_points`; do not construct one.

    Attributes:
        level: The probability that the region is meant to hold.
        method: The name of the construction.
        names: The names of the columns, or `None`.
        notes: Sentences on whatever is approximate or unusual about this region.
        threshold: The least depth, or the largest value of a test statistic, in a region that is
            cut at one; otherwise `None`.
        adjusted_level: If calibrated, the nominal level that was used; otherwise `None`.

    Example:
        >>> points = np.random.RandomState(0).normal(size=(60, 2))
        >>> region = jb.regions.hotelling(points)
        >>> print(region.contains([[0, 0], [1, 1]]), f"{region.volume:.2f}")
        [ True False] 0.37
    """

    adjusted_level: float | None = None

    def __init__(
        self,
        frame: Frame,
        shape: Shape,
        *,
        level: float,
        method: str,
        names: tuple[str, ...] | None = None,
        notes: Iterable[str] = (),
        threshold: float | None = None,
    ) -> None:
        self._frame = frame
        self._shape = shape
        self._n_columns = len(frame.anchor)
        self.level = level
        self.method = method
        self.names = names
        self.threshold = threshold
        self.notes = (*notes, *shape.notes)

    @property
    def dimension(self) -> int:
        """The dimension of the region's plane: the number of columns, unless some are redundant."""
        return self._frame.rank

    @property
    def volume(self) -> float:
        """The length, area or volume within the region's plane; 0 for a single point."""
        with np.errstate(over="ignore", under="ignore"):
            return float(np.exp(self._shape.log_volume() + self._frame.log_jacobian))

    @property
    def center(self) -> np.ndarray:
        """The centre of mass of the set, `(d,)`."""
        return self._frame.restore(self._shape.centroid())

    @property
    def bounds(self) -> np.ndarray:
        """The smallest box around the region, `(2, d)`: `low, high = region.bounds`."""
        return self._bounds.copy()

    def contains(self, points: ArrayLike) -> Any:
        """Whether points lie in the region: a bool for one point, an array for several.

        Coordinates go on the last axis, which a region of one column does not need. A frame that
        has the region's column names is read by name. A point with a NaN is not contained.
        """
        values = self._coordinates(points)
        rows = values.reshape(-1, self._n_columns)
        # Whatever overflows is far outside.
        with np.errstate(over="ignore", invalid="ignore"):
            whitened = self._frame.whiten(rows)
            inside = np.isfinite(whitened).all(axis=1) & self._frame.in_plane(rows)
            inside[inside] = self._shape.contains(whitened[inside])
        return inside.reshape(values.shape[:-1]) if values.ndim > 1 else bool(inside[0])

    def boundary(self, *, columns: Columns = None, pieces: bool = False) -> Any:
        """The edge of the region as an array, whose form depends on the number of columns.

        - One: the ends of the intervals in increasing order; `[low, high]` for a convex region.
        - Two: `(k, 2)` vertices, anticlockwise, the first repeated at the end. If there are several
          rings a row of NaN parts them, the largest comes first, and holes run clockwise.
        - More: `(k, d)` points on the boundary, in no order; up to three dimensions, the vertices.

        Args:
            columns: One or two names or positions, for the edge of the projection on them.
            pieces: Return a list with one array for each interval or ring.
        """
        check_flag("pieces", pieces)
        if columns is None and self._n_columns > 2:
            parts = [self._frame.restore(self._surface())]
        else:
            parts = self._project(choose_columns(columns, self.names, self._n_columns))
        if pieces:
            return parts
        if parts[0].ndim == 2:
            gap = np.full((1, parts[0].shape[1]), np.nan)
            parts = [block for part in parts for block in (gap, part)][1:]
        return np.concatenate(parts)

    def plot(self, ax: Axes | None = None, *, columns: Columns = None, **style: Any) -> Axes:
        """Draw the region, or its projection on two `columns` (by default the first two).

        `style` goes to the matplotlib patch: `color`, `label`, `linestyle`, `fill` and so on.
        """
        chosen = choose_columns(columns, self.names, self._n_columns)
        names = labels(self.names, self._n_columns)
        ax = drawing.axes_or_new(ax)
        style.setdefault("label", f"{drawing.percent(self.level)} {self.method} region")
        drawing.draw_set(ax, self._project(chosen), **style)
        drawing.name_axes(ax, [names[column] for column in chosen])
        return ax

    def summary(self) -> dict[str, Any]:
        """The main facts as plain numbers, text and lists, fit for JSON."""
        low, high = self._bounds.tolist()
        return {
            "method": self.method,
            "level": self.level,
            "adjusted_level": self.adjusted_level,
            "dimension": self.dimension,
            "names": list(self.names) if self.names else None,
            "volume": self.volume if np.isfinite(self.volume) else None,
            "center": self.center.tolist(),
            "bounds": {"low": low, "high": high},
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return (
            f"Region(method={self.method!r}, level={self.level:g}, dimension={self.dimension}, "
            f"volume={self.volume:.4g})"
        )

    @cached_property
    def _bounds(self) -> np.ndarray:
        ends = [np.concatenate(self._project([column])) for column in range(self._n_columns)]
        return np.array([[end.min(), end.max()] for end in ends]).T

    def _project(self, columns: list[int]) -> list[np.ndarray]:
        """The intervals or rings of the projection on one or two columns, in the data's units."""
        origin, axes = self._frame.origin[columns], self._frame.axes[:, columns]
        sizes = np.abs(axes).max(axis=0, initial=0)
        if not sizes.any():
            return [np.repeat(origin, 2) if len(columns) == 1 else np.tile(origin, (2, 1))]
        plane, spread, _ = np.linalg.svd(axes / np.where(sizes > 0, sizes, 1), full_matrices=False)
        if len(spread) == 2 and spread[1] > 1e-13 * spread[0]:
            steps = plane.T @ axes
            turn = 1 if np.linalg.det(steps / sizes) > 0 else -1
            return [origin + ring[::turn] @ steps for ring in self._shape.outline(plane)]
        direction = plane[:, 0] * np.sign(plane[:, 0] @ axes[:, sizes.argmax()])
        spans = origin + self._shape.intervals(direction)[:, :, None] * (direction @ axes)
        return list(spans[:, :, 0] if len(columns) == 1 else spans[:, [0, 1, 0]])

    def _surface(self) -> np.ndarray:
        if self.dimension == 1:
            return self._shape.intervals(np.ones(1)).reshape(-1, 1)
        if self.dimension == 2:
            return np.concatenate([ring[:-1] for ring in self._shape.outline(np.eye(2))])
        return self._shape.surface()

    def _coordinates(self, points: Any) -> np.ndarray:
        """`points` as an array whose last axis has this region's columns."""
        width = self._n_columns
        check_concrete(points, "points")
        if is_frame(points):
            points = values_by_name(points, self.names, "points")
        values = np.asarray(as_floats(points, "points"), np.float64)
        if width == 1 and (values.ndim < 2 or values.shape[-1] != 1):
            values = values[..., None]
        if values.shape == (0,):
            return values.reshape(0, width)
        if values.shape[-1:] != (width,):
            raise ValueError(
                f"points has shape {values.shape}, but the region has {width} columns. "
                f"Pass one point of shape ({width},) or many of shape (m, {width})."
            )
        return values


def plane_notes(frame: Frame) -> list[str]:
    """The notes for a region whose points span fewer dimensions than they have columns."""
    if frame.rank == 0:
        return ["All the points are equal, so the region is that point."]
    if frame.rank == len(frame.anchor):
        return []
    return [
        f"The points span {frame.rank} of {len(frame.anchor)} dimensions. The region lies in "
        "their plane, and its volume is measured there."
    ]
