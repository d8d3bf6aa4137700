"""The deepest observation as a statistic."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxboot._core import devices
from jaxboot._core.layout import Layout
from jaxboot._core.samples import Sample
from jaxboot.depth._chunks import chunk_elements, map_rows
from jaxboot.depth._deepest import deepest_by
from jaxboot.depth._registry import DEPTHS
from jaxboot.depth._tukey import check_dimension, pad_orders, tukey
from jaxboot.statistics._builtin import Builtin, Prepared
from jaxboot_kernels.angles import Orders, angular_orders, as_plane
from jaxboot_kernels.arrays import AnyArray, is_traced, namespace, pad_rows, pytree, static, take
from jaxboot_kernels.halfspaces import (
    BLOCK,
    Ranks,
    contending_masses,
    lightest_halfplanes,
    line_masses,
    line_ranks,
)
from jaxboot_kernels.masses import mean_of_deepest, to_units
from jaxboot_kernels.resamples import Weights

_MOST_ROWS = 10_000
# Ten for each pair of rows in the tables, on the host and again on the device.
_BYTES_PER_PAIR = 20


@dataclass(frozen=True)
class DeepestPoint(Builtin):
    """The deepest observation of positive weight, as `jaxboot.depth.deepest_point` finds it.

    With Tukey depth in two dimensions it keeps tables of n × n entries, and takes at most 10,000
    rows.

    Args:
        depth: The name of a depth.
    """

    depth: str = "tukey"

    smooth: ClassVar[bool] = False

    def __post_init__(self) -> None:
        DEPTHS[self.depth]

    def layout(self, sample: Sample) -> Layout:
        if DEPTHS[self.depth] is tukey:
            check_dimension(sample.matrix.shape)
        return Layout(sample.row_shape, sample.names)

    def prepare(self, sample: Sample) -> Prepared:
        data, depth = sample.matrix, DEPTHS[self.depth]
        if depth is tukey and data.shape[1] == 2:
            return _prepare_plane(data, sample.size)
        padded = namespace(data).pad(data, [(0, sample.size - sample.n), (0, 0)], mode="edge")
        if depth is tukey:
            return _OnLine(padded, line_ranks(padded[:, 0], padded[:, 0]))
        return _ByDepth(padded, depth)

    def points_footprint(self, n_points: int, n_columns: int) -> int:
        return 8 * n_points * (1 if n_columns == 1 else n_points)


@pytree
class _OnLine(Prepared):
    data: Float[AnyArray, "size 1"]
    ranks: Ranks

    def from_weights(self, weights: Weights) -> Float[Array, "batch 1"]:
        columns, units, tie = _columns(weights)
        return mean_of_deepest(self.data, columns, line_masses(self.ranks, units), tie)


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
        columns, units, tie = _columns(weights)
        present = (self.rows >= 0)[:, None]
        shares = jax.numpy.where(present, take(columns, abs(self.rows)), 0)
        masses = contending_masses(self.orders, self.halfplanes, units, shares > 0, tie)
        return mean_of_deepest(self.candidates, shares, masses, tie)

    def footprint(self) -> int:
        size = self.halfplanes.shape[1]
        return size * (2 if devices.default_device().platform == "cpu" else 2 * BLOCK)


@pytree
class _ByDepth(Prepared):
    data: Float[AnyArray, "size d"]
    depth: Callable[..., AnyArray] = static()

    def from_weights(self, weights: Weights) -> Float[Array, "batch d"]:
        return deepest_by(self.depth, self.data, weights.values)


def _columns(weights: Weights) -> tuple[Array, Array, Array]:
    """The weights with replicates last, the same as integers, and the gap that counts as a tie."""
    columns = weights.values.T
    rounding = 0.0 if weights.counts else float(np.finfo(columns.dtype).eps)
    return columns, *to_units(columns, rounding)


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
