"""Tukey's half-space depth."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxboot._core import devices
from jaxboot._core.checks import check_choice
from jaxboot.depth._chunks import chunk_elements, map_rows
from jaxboot.depth._inputs import as_points, as_weighted
from jaxboot_kernels.angles import Orders, angular_orders, as_plane
from jaxboot_kernels.arrays import AnyArray, is_traced, namespace, pad_rows
from jaxboot_kernels.halfspaces import BLOCK, line_masses, line_ranks, plane_masses
from jaxboot_kernels.masses import to_units

# Below this many points x rows x weight vectors, NumPy is done before XLA has compiled.
_COMPILE_FROM = 2**26
_BATCH = 128
_compiled_masses = devices.compiled(plane_masses)


def tukey(points: Any, data: Any, weights: Any = None, *, method: str = "auto") -> AnyArray:
    """Tukey depth: the least share of the weight in a closed half-space that holds the point.

    Exact in one and two dimensions. Observations at the point count, and observations that are
    collinear up to the rounding of their coordinates count as collinear. Inside `jit` or `vmap`,
    where values cannot be checked, bad weights or coordinates give NaN.

    Args:
        points: `(m, d)`, or `(d,)` for one point; in one dimension `(m,)` or a number.
        data: `(n, d)` or `(n,)`. If both are frames, their columns are matched by name.
        weights: `(n,)`, or `(B, n)` for many weight vectors, which share the sorting. They need
            not sum to one. Equal by default.
        method: `"auto"` or `"exact"`, which are the same in one and two dimensions.

    Returns:
        Depths in [0, 1] of shape `(m,)` or `(B, m)`, without the last axis for one point. NumPy
        values unless an argument is traced.

    Example:
        >>> tukey([[1, 1], [0, 0], [3, 3]], [[0, 0], [2, 0], [0, 2], [2, 2]])
        array([0.5 , 0.25, 0.  ])
    """
    check_choice("method", method, ("auto", "exact"))
    sample = as_weighted(data, weights, points)
    check_dimension(sample.data.shape)
    queries, shape = as_points(points, sample.table)
    units, _ = to_units(sample.weights.T, sample.rounding)
    masses = tukey_masses(queries, sample.data, units)
    real = sample.weights.dtype
    depths = masses.astype(real) / units.sum(axis=0, dtype=units.dtype).astype(real)
    if is_traced(queries):
        depths = namespace(queries).where((queries == queries).all(axis=1)[:, None], depths, np.nan)
    return sample.finish(depths.T, shape)


def check_dimension(shape: tuple[int, ...]) -> None:
    """Refuse data of more columns than Tukey depth is offered for."""
    if shape[1] > 2:
        raise ValueError(
            f"Tukey depth takes data of 1 or 2 columns, but data has shape {shape}. "
            "Choose one or two columns, with the observations along axis 0."
        )


def tukey_masses(
    points: Float[AnyArray, "m d"], data: Float[AnyArray, "n d"], units: Int[AnyArray, "n batch"]
) -> Int[AnyArray, "m batch"]:
    """Depths in the integer units of the weights, in chunks of points and of weight vectors."""
    # One program: a bare vmap would otherwise compile each operation by itself, and the orders of
    # concrete points would be built into a caller's program as an m x n constant.
    return (_traced_masses if is_traced(points, data, units) else _masses)(points, data, units)


def _masses(points: AnyArray, data: AnyArray, units: AnyArray) -> AnyArray:
    (n, batch), traced = units.shape, is_traced(points, data, units)
    if len(points) == 0 or batch == 0:
        return np.zeros((len(points), batch), units.dtype)
    if data.shape[1] == 1:
        return line_masses(line_ranks(points[:, 0], data[:, 0]), units)
    plane, room = as_plane(data), chunk_elements(traced)
    if not traced and batch >= 16 and len(points) * n * batch >= _COMPILE_FROM:
        return _on_device(points, data, units)

    def sweep(some: AnyArray) -> AnyArray:
        orders = angular_orders(some, plane)
        width = max(room // (len(some) * n), _BATCH if traced else 1)
        if traced or batch <= width:
            return map_rows(lambda part: plane_masses(orders, part.T).T, units.T, width, traced).T
        parts = [plane_masses(orders, units[:, at : at + width]) for at in range(0, batch, width)]
        return np.concatenate(parts, axis=1)

    return map_rows(sweep, points, room // n, traced)


_traced_masses = jax.jit(_masses)


def _on_device(points: np.ndarray, data: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Sort on the host and sum in compiled code, which pays for many weight vectors."""
    plane, (n, batch) = as_plane(data), units.shape
    size = devices.padded_size(n)
    width = min(_BATCH, 1 << (batch - 1).bit_length())
    step = max(devices.chunk_bytes() // (8 * size * width), BLOCK)

    def padded(part: np.ndarray) -> jax.Array:
        return jax.device_put(np.pad(part, [(0, size - n), (0, width - part.shape[1])]))

    def sweep(some: np.ndarray) -> np.ndarray:
        orders = jax.device_put(pad_orders(angular_orders(some, plane), step, size))
        masses = [_compiled_masses(orders, part) for part in parts]
        return np.concatenate(masses, axis=1)[: len(some), :batch]

    with devices.precision(np.float64):
        parts = [padded(units[:, at : at + width]) for at in range(0, batch, width)]
        return map_rows(sweep, points, step, traced=False)


def pad_orders(orders: Orders, n_points: int, size: int) -> Orders:
    """Orders for `n_points` points and `size` rows, of which those added must weigh nothing."""
    xp = namespace(orders)
    m, n = orders.rows.shape
    widths = [(0, n_points - m), (0, size - n)]
    return Orders(
        xp.pad(orders.rows, widths, constant_values=size - 1),
        xp.pad(orders.lower, widths),
        xp.pad(orders.ends, widths),
        pad_rows(orders.coincident, n_points),
    )
