"""The deepest observation as a statistic."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxboot._core import backend, devices
from jaxboot._core.chunks import chunk_elements, map_rows
from jaxboot._core.layout import Layout
from jaxboot._core.samples import Sample
from jaxboot.depth._deepest import deepest_by, own_columns
from jaxboot.depth._defaults import approximation
from jaxboot.depth._tukey.exact import pad_orders
from jaxboot.statistics._builtin import Prepared
from jaxboot.statistics._by_depth import ByDepth
from jaxboot_kernels.affine import lower_hull
from jaxboot_kernels.base.arrays import (
    AnyArray,
    is_traced,
    namespace,
    pad_rows,
    pytree,
    static,
    take,
)
from jaxboot_kernels.base.integer_weights import mean_of_deepest, to_integers
from jaxboot_kernels.depth.angles import Orders, angular_orders, as_plane
from jaxboot_kernels.depth.halfspaces import (
    BLOCK,
    Ranks,
    contending_masses,
    lightest_halfplanes,
    line_masses,
    line_ranks,
)
from jaxboot_kernels.random.resamples import Weights

_MOST_ROWS = 10_000
# Ten for each pair of rows in the tables, on the host and again on the device.
_BYTES_PER_PAIR = 20


@dataclass(frozen=True)
class DeepestPoint(ByDepth):
    """The deepest observation of positive weight, as `jaxboot.depth.deepest_point` finds it.

    Under a scheme that draws rows, it is the deepest point of the rows drawn. With Tukey depth in
    two dimensions it keeps tables of n × n entries, and takes at most 10,000 rows. Peeling depth
    runs on the host. A depth that is approximated says so in the result's `notes`.

    Args:
        depth: The name of a depth.
    """

    depth: str = "tukey"

    def layout(self, sample: Sample) -> Layout:
        return Layout(sample.row_shape, sample.names)

    def prepare(self, sample: Sample) -> Prepared:
        data = sample.matrix
        hull = None if is_traced(data) else lower_hull(data)
        if self.depth != "tukey" or data.shape[1] > 2 or hull:
            return _ByDepth(data, own_columns(data, hull), self.depth)
        if data.shape[1] == 2:
            return _prepare_plane(data, sample.size)
        padded = namespace(data).pad(data, [(0, sample.size - sample.n), (0, 0)], mode="edge")
        return _OnLine(padded, line_ranks(padded[:, 0], padded[:, 0]))

    def n_points(self, n: int) -> int:
        return n

    def on_host(self, data: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return deepest_by(data, data, weights, 0.0, depth=self.depth)


@pytree
class _OnLine(Prepared):
    data: Float[AnyArray, "size 1"]
    ranks: Ranks

    def from_weights(self, weights: Weights) -> Float[Array, "batch 1"]:
        columns, whole, tie = _columns(weights)
        return mean_of_deepest(self.data, columns, line_masses(self.ranks, whole), tie)


@pytree
class _InPlane(Prepared):
    """The observations as candidates, the most central first; `rows` says which each one is."""

    candidates: Float[AnyArray, "m 2"]
    rows: Int[AnyArray, "m"]
    orders: Orders
    halfplanes: Float[AnyArray, "m size"]

    # The running sums are vectorized over replicates, and a chunk reads the tables once.
    min_chunk: ClassVar[int] = 64

    def from_weights(self, weights: Weights) -> Float[Array, "batch 2"]:
        columns, whole, tie = _columns(weights)
        present = (self.rows >= 0)[:, None]
        shares = jax.numpy.where(present, take(columns, abs(self.rows)), 0)
        compact = backend.as_accelerator()
        masses = contending_masses(self.orders, self.halfplanes, whole, shares > 0, tie, compact)
        return mean_of_deepest(self.candidates, shares, masses, tie)

    def footprint(self) -> int:
        size = self.halfplanes.shape[1]
        return size * (2 * BLOCK if backend.as_accelerator() else 2)


@pytree
class _ByDepth(Prepared):
    """Unpadded, since the number of rows decides between exact and sampled methods."""

    data: Float[AnyArray, "n d"]
    coordinates: Float[AnyArray, "n rank"]
    depth: str = static()

    # The weight vectors of a chunk share the sorting.
    min_chunk: ClassVar[int] = 16

    def from_weights(self, weights: Weights) -> Float[Array, "batch d"]:
        values = weights.values[:, : len(self.data)]
        rounding = 0.0 if weights.counts else float(np.finfo(values.dtype).eps)
        return deepest_by(
            self.data, self.coordinates, values, rounding, weights.counts, depth=self.depth
        )

    def estimate(self) -> Float[np.ndarray, "d"] | None:
        if is_traced(self):
            return None
        ones = np.ones((1, len(self.data)))
        deepest = deepest_by(self.data, self.coordinates, ones, 0.0, depth=self.depth)
        return deepest[0].astype(self.data.dtype)

    def footprint(self) -> int:
        return 4 * self.data.size

    def notes(self) -> tuple[str, ...]:
        note = approximation(self.depth, len(self.data), *self.coordinates.shape)
        return (note,) if note else ()


def _columns(weights: Weights) -> tuple[Array, Array, Array]:
    """The weights with replicates last, the same as integers, and the gap that counts as a tie."""
    columns = weights.values.T
    rounding = 0.0 if weights.counts else float(np.finfo(columns.dtype).eps)
    return columns, *to_integers(columns, rounding)


def _prepare_plane(data: Float[AnyArray, "n 2"], size: int) -> _InPlane:
    n, xp, traced = len(data), namespace(data), is_traced(data)
    _check_size(n, size)
    plane = as_plane(data)

    def tables(some: AnyArray) -> tuple[Orders, AnyArray]:
        orders = angular_orders(some, plane)
        halfplanes = xp.pad(lightest_halfplanes(orders), [(0, 0), (0, size - n)])
        return pad_orders(orders, len(some), size), halfplanes

    orders, halfplanes = map_rows(tables, data, chunk_elements(traced) // n, traced)
    rows = xp.argsort(-halfplanes.sum(axis=1, dtype=np.int32), stable=True).astype(np.int32)
    # A row of -1 marks padding, which repeats the last observation's tables and is never eligible.
    rows = pad_rows(rows, -(-size // BLOCK) * BLOCK, fill=-1)
    orders = jax.tree.map(lambda table: table[rows], orders)
    return _InPlane(data[rows], rows, orders, halfplanes[rows].astype(np.float32))


def _check_size(n: int, size: int) -> None:
    what, n_bytes = f"The deepest point of {n:,} rows", _BYTES_PER_PAIR * size**2
    remedy = (
        "Use the statistic 'median' for a robust centre of each column, or fewer rows; "
        "jaxboot.depth.deepest_point gives the estimate alone in little memory."
    )
    if n > _MOST_ROWS:
        raise ValueError(
            f"{what} needs {n_bytes / 1e9:,.1f} GB of tables to resample, and the limit is "
            f"{_MOST_ROWS:,} rows. {remedy}"
        )
    devices.check_fits(what, n_bytes, remedy)
