"""Depths of curves that are observed on one grid."""

from __future__ import annotations

from functools import partial
from typing import Any, Literal

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxboot._core import backend
from jaxboot._core.checks import check_choice
from jaxboot._core.chunks import in_chunks, map_rows
from jaxboot._core.notes import warn
from jaxboot._core.tables import Table, is_frame
from jaxboot.depth._calls import Located, each_row, for_each_vector, refuse_traced
from jaxboot.depth._inputs import WeightedData, as_numbers, as_points, as_weighted, place_points
from jaxboot.depth._registry import (
    DEPTHS,
    AnyDepth,
    DepthLike,
    approximation,
    as_depth,
    default_method,
    needs_host,
)
from jaxboot_kernels.affine import lower_hull
from jaxboot_kernels.base.arrays import AnyArray, bind, is_traced, namespace, pytree, static
from jaxboot_kernels.depth.curves import (
    CurveRanks,
    band_depths,
    curve_ranks,
    extremal_depths,
    pointwise_centrality,
)

CurveDepthLike = Literal["band", "extremal"] | DepthLike
# What each takes at one point of the grid, if the curves have several coordinates.
_POINTWISE = {"band": "simplicial", "extremal": "tukey"}


def functional(
    curves: ArrayLike,
    data: ArrayLike,
    weights: ArrayLike | None = None,
    depth: CurveDepthLike = "band",
) -> AnyArray:
    """The depth of each of some curves among the curves of `data`.

    All are observed at the same T points, and each point counts equally.

    - `"band"`, the modified band depth, is the share of the points at which a curve lies between
      two rows, on average over all pairs. Bands are closed, and a pair has the product of its
      weights. With d coordinates the band is the simplex on d + 1 rows.
    - `"extremal"` orders curves by their least central point, then by the next, and so on. It is
      the share of the weight that is at least as extreme, so it sees a short excursion.
    - Any other depth is taken at each point of the grid, and averaged: an integrated depth.

    Args:
        curves: Shaped like `data`, or like one of its rows for a single curve.
        data: `(n, T)`, an array or a frame with a row for each curve; or `(n, T, d)`.
        weights: `(n,)` or `(B, n)`. They need not sum to one. Equal by default.
        depth: `"band"`, `"extremal"`, or the name or function of a depth to integrate.

    Returns:
        Depths in [0, 1], shaped as for `tukey`.

    References:
        López-Pintado and Romo (2009); López-Pintado, Sun, Lin and Genton (2014); Narisetty and Nair
        (2016); Fraiman and Muniz (2001).

    Example:
        >>> curves = [[0, 0, 0], [1, 1, 1], [2, 2, 2], [3, 3, -9]]
        >>> functional(curves, curves).round(2)
        array([0.61, 0.83, 0.72, 0.5 ])
    """
    chosen, table = as_curve_depth(depth), as_curves(data, "data")
    _check_lengths(curves, "curves")
    grid, given = table.values.shape[1:], as_points(curves, table, "curves")
    if given.values.shape[given.values.ndim > len(grid) :] != grid:
        raise ValueError(
            f"curves has the shape {given.values.shape}, and each row of data has {grid}. "
            "Put all on one grid, as numpy.interp does."
        )
    single = given.values.ndim == len(grid)
    rows = given.values.reshape(1 if single else len(given.values), np.prod(grid, dtype=int))
    _check_complete(rows, "curves", grid)
    sample = weighted_curves(table, weights, rows)
    rows = place_points(Table(rows, None if single else given.names), sample.table)[0]
    found = depths_among(rows, sample, grid, chosen)
    return sample.shaped(found, () if single else (len(rows),))


def depths_among(
    rows: AnyArray, sample: WeightedData, grid: tuple[int, ...], depth: AnyDepth
) -> Float[AnyArray, "batch m"]:
    """`functional` of checked curves, which like those of `sample` are flattened."""
    refuse_traced(depth, rows, sample.data, sample.given)
    shape = grid[0], int(np.prod(grid[1:]))
    curves = Curves.of(rows.reshape(-1, *shape), sample.data.reshape(-1, *shape), depth)
    if (note := curves.note) and depth != "projection":
        warn(note)
    work = 8 * (rows.size + sample.data.size) * (1 if shape[1] == 1 else len(rows))
    cost = None if needs_host(depth) else work
    return for_each_vector(bind(Curves.depths, curves), sample, len(rows), cost, backend.DEPTHS)


@pytree
class Curves:
    """Curves and the `data` among which they get a depth, with the work on those alone done.

    Attributes:
        points: The curves; for the extremal depth, followed by the data, which it also orders.
        ranks: Of the points among the data, if the depth needs nothing else.
    """

    points: Float[AnyArray, "m T d"]
    data: Float[AnyArray, "n T d"]
    ranks: CurveRanks | None
    depth: AnyDepth = static()
    count: int = static()

    @staticmethod
    def of(curves: AnyArray, data: AnyArray, depth: AnyDepth) -> Curves:
        """For `(m, T, d)` curves."""
        points, ranks = curves, None
        same = curves is data or (not is_traced(curves, data) and np.array_equal(curves, data))
        if depth == "extremal" and not same:
            points = namespace(curves, data).concatenate([curves, data])
        if depth in _POINTWISE and data.shape[2] == 1:
            ranks = curve_ranks(None if same else points[..., 0].T, data[..., 0].T)
        return Curves(points, data, ranks, depth, len(curves))

    @property
    def pointwise(self) -> AnyDepth:
        """The depth that is taken at each point of the grid."""
        return _POINTWISE.get(self.depth, self.depth)  # type: ignore[arg-type]

    @property
    def note(self) -> str | None:
        """How that depth is approximated, if it is."""
        return approximation(self.pointwise, len(self.points), len(self.data), self.data.shape[2])

    def depths(
        self, weights: Float[AnyArray, "batch n"], rounding: float, counts: bool = False
    ) -> Float[AnyArray, "batch m"]:
        """`rounding` is the relative error of the weights. With `counts` they stand for copies."""
        traced = is_traced(self, weights)

        def under(weights: AnyArray) -> AnyArray:
            if self.ranks and self.depth == "band":
                return band_depths(self.ranks, weights, counts)
            if self.ranks:
                values = pointwise_centrality(self.ranks, weights)
            else:
                values = self._at_each_point(weights, rounding, counts)
            if self.depth != "extremal":
                return values.mean(axis=2)
            slack = max(4 * rounding, 16 * float(np.finfo(values.dtype).eps))
            found = each_row(partial(extremal_depths, slack=slack), values, weights)
            return found[:, : self.count]

        # Weight vectors that go together share the sorting of a pointwise depth.
        each = (len(self.points) + len(self.data)) * self.data.shape[1] // (2 if self.ranks else 64)
        return in_chunks(under, weights, each, traced)

    def _at_each_point(
        self, weights: AnyArray, rounding: float, counts: bool
    ) -> Float[AnyArray, "batch m T"]:
        xp, traced = namespace(self, weights), is_traced(self, weights)

        def at(place: AnyArray) -> AnyArray:
            points, data = (xp.asarray(one)[:, place[0]] for one in (self.points, self.data))
            # Curves often all start at one point, or along one line.
            hull = None if traced or callable(self.depth) else lower_hull(data)
            located = Located.of(points, data, hull)
            method = default_method(self.pointwise, len(points), len(data), len(located.free))
            return located.depths(method, weights, rounding, counts)[None]

        places = np.arange(self.data.shape[1], dtype=np.int32)
        found = map_rows(at, places, 1, True) if traced else np.vstack([*map(at, places[:, None])])
        return found.transpose(1, 2, 0)


def as_curve_depth(depth: Any) -> AnyDepth:
    """Check a user's depth of curves."""
    if callable(depth):
        return as_depth(depth)
    return check_choice("depth", depth, [*_POINTWISE, *DEPTHS])


def as_curves(data: Any, argument: str) -> Table:
    """Check a sample of curves."""
    _check_lengths(data, argument)
    table = as_numbers(data, argument)
    check_curves(table.values.shape, argument)
    _check_complete(table.matrix, argument, table.values.shape[1:])
    return table


def check_curves(shape: tuple[int, ...], argument: str) -> None:
    """Refuse a shape that is not of enough curves."""
    if len(shape) not in (2, 3) or not all(shape[1:]):
        raise ValueError(
            f"{argument} has the shape {shape}. Pass a row for each curve: (n, T) for T points, or "
            "(n, T, d) if each point has d coordinates."
        )
    if shape[0] < (fewest := 1 + (*shape, 1)[2]):
        raise ValueError(
            f"{argument} has {shape[0]} of the {fewest} or more curves that a depth needs. Its "
            f"shape is {shape}, and each curve is a row."
        )


def weighted_curves(table: Table, weights: Any, *others: Any) -> WeightedData:
    """The curves as flat rows, with their checked weights."""
    sample = as_weighted(table.matrix, weights, *others)
    flat = Table(sample.data, table.names, table.library)
    return WeightedData(
        flat, sample.given, sample.batch_shape, sample.traced, sample.on_accelerator
    )


def _check_lengths(data: Any, argument: str) -> None:
    if not (is_frame(data) or is_traced(data)) and np.iterable(data):
        is_numbers = getattr(data, "dtype", object) != object  # noqa: E721
        lengths = set() if is_numbers else {len(list(row)) for row in data if np.iterable(row)}
        if len(lengths) > 1:
            raise ValueError(
                f"The curves of {argument} have from {min(lengths):,} to {max(lengths):,} points. "
                "Put them on one grid, as numpy.interp(grid, times, values) does for each."
            )


def _check_complete(rows: AnyArray, argument: str, grid: tuple[int, ...]) -> None:
    if not is_traced(rows) and (missing := ~np.isfinite(rows)).any():
        row, place = divmod(int(missing.argmax()), rows.shape[1])
        point = np.unravel_index(place, grid)[0]
        raise ValueError(
            f"Curve {row} of {argument} has NaN or an infinity at point {point} (counting from 0); "
            f"{missing.any(axis=1).sum():,} of {len(rows):,} curves have missing points. Fill them "
            "by interpolation, as numpy.interp does, or drop those curves or points."
        )
