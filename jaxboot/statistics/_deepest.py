"""The deepest observation as a statistic."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxboot._core import backend
from jaxboot._core.backend import DEPTHS
from jaxboot._core.chunks import chunk_elements, map_rows
from jaxboot._core.layout import Layout
from jaxboot._core.lazy import Deferred
from jaxboot._core.notes import warn
from jaxboot._core.samples import Sample
from jaxboot._core.traits import Traits
from jaxboot.depth._deepest import deepest_and_tied, deepest_by, native_deepest, own_columns
from jaxboot.depth._registry import (
    AnyDepth,
    DepthLike,
    approximation,
    has_native_depths,
    program_of,
)
from jaxboot.depth._ties import says_nothing
from jaxboot.depth._tukey.exact import pad_orders
from jaxboot.statistics._abilities import Approximate, NativeTwin
from jaxboot.statistics._base import Prepared
from jaxboot.statistics._by_depth import ByDepth
from jaxboot.statistics._columns import weight_rounding
from jaxboot.statistics._evaluators import Cost
from jaxboot_kernels.base.arrays import (
    AnyArray,
    is_traced,
    matmul,
    namespace,
    pad_rows,
    pytree,
    static,
    take,
)
from jaxboot_kernels.base.integer_weights import mean_of_chosen, mean_of_deepest, to_integers
from jaxboot_kernels.base.x64 import call_wide
from jaxboot_kernels.depth.angles import Orders, Plane, angular_orders, as_plane
from jaxboot_kernels.depth.deepest import (
    BLOCK,
    Strips,
    block_of,
    deepest_of,
    strip_bounds,
    strips_of,
)
from jaxboot_kernels.depth.halfspaces import Ranks, lightest_halfplanes, line_masses, line_ranks
from jaxboot_kernels.random.resamples import Weights

# Tables of n × n entries give the tightest bounds, and spare a program all sorting.
_MOST_IN_TABLES = 2048


@dataclass(frozen=True)
class DeepestPoint(ByDepth):
    """The deepest observation of positive weight, as `jaxboot.depth.deepest_point` finds it.

    Under a scheme that draws rows, it is the deepest point of the rows drawn. Peeling depth
    runs on the host. A depth that is approximated says so in the result's `notes`.

    Args:
        depth: The name of a depth, or a function of `(points, data, weights)`.

    References:
        Zuo and Serfling (2000).

    Example:
        >>> data = [[0, 0], [4, 0], [0, 4], [1, 1]]
        >>> result = jb.bootstrap(data, jb.statistics.DeepestPoint("tukey"), key=0)
        >>> print(np.round(result.estimate, 2))
        [1. 1.]
    """

    depth: DepthLike = "tukey"

    traits = Traits("deepest", smooth=False)

    def layout(self, sample: Sample) -> Layout:
        return Layout(sample.row_shape, sample.names)

    def prepare(self, sample: Sample) -> Prepared:
        data = sample.matrix
        hull = self.hull_of(data)
        if self.depth != "tukey" or data.shape[1] > 2 or hull:
            return _AnyDepth(data, own_columns(data, hull), self.chosen)
        if data.shape[1] == 2:
            make = _Tables.of if sample.n <= _MOST_IN_TABLES else _Sweeps.of
            candidates = Deferred(partial(make, data, sample.size))
            if is_traced(data):
                candidates.value  # noqa: B018  (It belongs to this trace.)
            return _InPlane(pad_rows(data, sample.size), np.int32(sample.n), candidates)
        padded = namespace(data).pad(data, [(0, sample.size - sample.n), (0, 0)], mode="edge")
        return _OnLine(padded, line_ranks(padded[:, 0], padded[:, 0]), np.int32(sample.n))

    def n_points(self, n: int) -> int:
        return n

    def on_host(self, data: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return deepest_by(data, data, weights, 0.0, depth=self.chosen)


@pytree
class _OnLine(NativeTwin):
    """The deepest row by Tukey depth in one dimension, from the ranks."""

    data: Float[AnyArray, "size 1"]
    ranks: Ranks
    n: Int[AnyArray, ""]

    def from_weights(self, weights: Weights) -> Float[Array, "batch 1"]:
        columns, whole, tie = _integer_weights(weights)
        return mean_of_deepest(self.data, columns, line_masses(self.ranks, whole), tie)

    def native(self) -> Callable[[Any], np.ndarray]:
        def values(batch: Any) -> np.ndarray:
            weights = np.zeros((batch.count, len(self.data)), self.data.dtype)
            weights[:, : self.n] = batch.weights()
            return np.asarray(self.from_weights(Weights(weights, batch.sampler.counts)))  # type: ignore[arg-type]

        return values

    def cost(self) -> Cost:
        return Cost(8 * len(self.data))


@pytree
class _Tables:
    """Candidates for the deepest row in the plane, with n × n tables that bound their depths.

    The `rows` come with the most central first. Each has the angular order of the others around it,
    and the half-plane through it that holds the fewest data.
    """

    rows: Int[AnyArray, "m"]
    orders: Orders
    halfplanes: Float[AnyArray, "m size"]

    @staticmethod
    def of(data: Float[AnyArray, "n 2"], size: int) -> _Tables:
        n, xp, traced, plane = len(data), namespace(data), is_traced(data), as_plane(data)

        def tables(some: AnyArray) -> tuple[Orders, AnyArray]:
            orders = angular_orders(some, plane)
            halfplanes = xp.pad(lightest_halfplanes(orders), [(0, 0), (0, size - n)])
            return pad_orders(orders, len(some), size), halfplanes

        orders, halfplanes = map_rows(tables, data, chunk_elements(traced) // n, traced)
        rows = _in_blocks(xp.argsort(-halfplanes.sum(axis=1, dtype=np.int32), stable=True), size)
        orders = jax.tree.map(lambda table: table[rows], orders)
        return _Tables(rows, orders, halfplanes[rows].astype(np.float32))

    def bounds(self, whole: Int[Array, "size batch"]) -> Float[Array, "m batch"]:
        # The factor covers the worst rounding of such a sum.
        factor = np.float32(1 + (len(whole) + 4) * np.finfo(np.float32).eps)
        return matmul(self.halfplanes, whole.astype(np.float32)) * factor

    def orders_of(self, first: Array, points: Array) -> Orders:
        return block_of(self.orders, first)


@pytree
class _Sweeps:
    """As `_Tables`, in linear memory: strips give the bounds, and angles are sorted on demand."""

    rows: Int[AnyArray, "m"]
    plane: Plane
    strips: Strips

    @staticmethod
    def of(data: Float[AnyArray, "n 2"], size: int) -> _Sweeps:
        plane = as_plane(data)
        strips = strips_of(plane)
        return _Sweeps(_in_blocks(strips.central, size), plane, strips)

    def bounds(self, whole: Int[Array, "size batch"]) -> Float[Array, "m batch"]:
        bounds = strip_bounds(self.strips, whole[: len(self.strips.central)])
        return take(bounds, abs(self.rows)).astype(np.float32)

    def orders_of(self, first: Array, points: Array) -> Orders:
        def wide(*inputs: Any) -> Orders:
            return angular_orders(*jax.tree.map(lambda leaf: leaf.astype(np.float64), inputs))

        return call_wide(wide, block_of(points, first), self.plane)


def _in_blocks(rows: AnyArray, size: int) -> AnyArray:
    """A row of -1 marks padding, which is never eligible."""
    return pad_rows(rows.astype(np.int32), -(-size // BLOCK) * BLOCK, fill=-1)


@pytree
class _InPlane(NativeTwin):
    """The deepest row by Tukey depth in the plane. Only candidates with a high bound are swept."""

    data: Float[AnyArray, "size 2"]
    n: Int[AnyArray, ""]
    candidates: Deferred[Any]

    costly: ClassVar[bool] = True

    def from_weights(self, weights: Weights) -> Float[Array, "batch 2"]:
        (columns, whole, tie), candidates = _integer_weights(weights), self.candidates.value
        rows, compact = candidates.rows, backend.as_accelerator()
        shares = jax.numpy.where((rows >= 0)[:, None], take(columns, abs(rows)), 0)
        points, bounds = take(self.data, abs(rows)), candidates.bounds(whole)
        orders_of = partial(candidates.orders_of, points=points)
        deepest = deepest_of(orders_of, bounds, whole, shares > 0, tie, compact)
        return mean_of_chosen(points, shares, deepest)

    def native(self) -> Callable[[Any], np.ndarray]:
        dtype = self.data.dtype
        return native_deepest(self.data[: self.n], float(np.finfo(dtype).eps), dtype == np.float32)

    def cost(self) -> Cost:
        # The running sums are vectorized over replicates, and a chunk reads the tables once.
        return Cost(2 * BLOCK * len(self.data), min_chunk=64, program=DEPTHS)


@pytree
class _AnyDepth(NativeTwin, Approximate):
    """The deepest row by any depth. Unpadded, since the number of rows decides the method."""

    data: Float[AnyArray, "n d"]
    coordinates: Float[AnyArray, "n rank"]
    depth: AnyDepth = static()

    def from_weights(self, weights: Weights) -> Float[Array, "batch d"]:
        values, rounding = weights.values[:, : len(self.data)], weight_rounding(weights)
        return deepest_by(
            self.data, self.coordinates, values, rounding, weights.counts, depth=self.depth
        )

    def native(self) -> Callable[[Any], np.ndarray] | None:
        if not has_native_depths(self.depth, self.coordinates.shape[1]):
            return None

        def values(batch: Any) -> np.ndarray:
            weights = batch.weights().astype(self.data.dtype, copy=False)
            return np.asarray(self.from_weights(Weights(weights, batch.sampler.counts)))

        return values

    def estimate(self) -> Float[np.ndarray, "d"] | None:
        if is_traced(self):
            return None
        ones = np.ones((1, len(self.data)))
        *deepest, tied = deepest_and_tied(self.data, self.coordinates, ones, 0.0, depth=self.depth)[
            0
        ]
        if note := says_nothing(self.depth, self.data, self.coordinates.shape[1], tied):
            warn(note)
        return np.array(deepest, self.data.dtype)

    def cost(self) -> Cost:
        # The weight vectors of a chunk share the sorting.
        program = program_of(self.depth, len(self.data), *self.coordinates.shape)
        return Cost(4 * self.data.size, min_chunk=16, program=program)

    def notes(self) -> tuple[str, ...]:
        note = approximation(self.depth, len(self.data), *self.coordinates.shape)
        return (note,) if note else ()


def _integer_weights(weights: Weights) -> tuple[Array, Array, Array]:
    """The weights with replicates last, the same as integers, and the gap that counts as a tie."""
    columns = weights.values.T
    return columns, *to_integers(columns, weight_rounding(weights))
