"""Exact Tukey depth in up to three dimensions, in chunks of points and of weight vectors."""

from __future__ import annotations

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxboot._core import backend, devices
from jaxboot._core.chunks import chunk_bytes, chunk_elements, map_rows
from jaxboot.depth._tukey.packed import PackedSweeps
from jaxboot_kernels.base.arrays import AnyArray, is_traced, namespace, pad_rows
from jaxboot_kernels.depth.angles import Orders, angular_orders, as_plane
from jaxboot_kernels.depth.halfspaces import BLOCK, line_masses, line_ranks, plane_masses
from jaxboot_kernels.depth.halfspaces_3d import heavier_rays, pencil_orders, rays_from

# Below this many sweeps x rows x weight vectors, NumPy is done before XLA has compiled.
_COMPILE_FROM = 2**26
_BATCH = 128
# With more weight vectors than this the sums, not the sorting, take the time.
_PACKED_BATCH = 15
_PACKED_CHUNKS = 4
# Among more rows than this, some two angles about nearly every point are too close to pack.
_PACKED_ROWS = 50_000
# From this many sweeps, looking for repeated rows costs little beside them.
_MERGE_FROM = 256
_compiled_masses = devices.compiled(plane_masses)


def tukey_masses(
    points: Float[AnyArray, "m d"], data: Float[AnyArray, "n d"], whole: Int[AnyArray, "n batch"]
) -> Int[AnyArray, "m batch"]:
    """Exact depths as sums of the whole-number weights, for `d` up to 3."""
    # One program: a bare vmap would otherwise compile each operation by itself, and the orders of
    # concrete points would be built into a caller's program as an m x n constant.
    return (_traced_masses if is_traced(points, data, whole) else _masses)(points, data, whole)


def _masses(points: AnyArray, data: AnyArray, whole: AnyArray) -> AnyArray:
    (m, d), batch, traced = points.shape, whole.shape[1], is_traced(points, data, whole)
    if m == 0 or batch == 0:
        return np.zeros((m, batch), whole.dtype)
    if d == 1:
        return line_masses(line_ranks(points[:, 0], data[:, 0]), whole)
    if not traced and m * len(data) ** (d - 2) >= _MERGE_FROM:
        data, whole = _merge_repeats(data, whole)
    route = _in_plane if d == 2 else _in_space
    return route(points, data, whole, traced)


_traced_masses = jax.jit(_masses)


def _merge_repeats(data: np.ndarray, whole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.lexsort(data.T)
    rows = data[order]
    starts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
    return rows[starts], np.add.reduceat(whole[order], starts)


def _in_plane(points: AnyArray, data: AnyArray, whole: AnyArray, traced: bool) -> AnyArray:
    plane = as_plane(data)
    add_up, step = _summer(whole, len(points), traced)

    def careful(some: AnyArray) -> AnyArray:
        return add_up(angular_orders(some, plane))

    if traced or whole.shape[1] > _PACKED_BATCH or len(data) > _PACKED_ROWS:
        return map_rows(careful, points, step, traced)
    sweeps = PackedSweeps(plane, whole, len(points))
    masses, doubtful = sweeps.map(sweeps.about_points, points, _packed_step(whole))
    if doubtful.any():
        masses[doubtful] = map_rows(careful, points[doubtful], step, traced)
    return masses


def _in_space(points: AnyArray, data: AnyArray, whole: AnyArray, traced: bool) -> AnyArray:
    space, n, xp = as_plane(data), len(data), namespace(points, data, whole)
    add_up, step = _summer(whole, len(points) * n, traced)

    def careful(point: AnyArray, axes: AnyArray) -> AnyArray:
        rays = rays_from(point, space)

        def about(some: AnyArray) -> AnyArray:
            orders, sides = pencil_orders(rays, some, space.rounding)
            return (add_up(orders) - heavier_rays(sides, whole)).min(axis=0)

        if not traced:
            return np.min([about(axes[at : at + step]) for at in range(0, len(axes), step)], axis=0)
        size = min(step, n)
        # The padding repeats axis 0, which changes no minimum.
        return jax.lax.map(about, pad_rows(axes, -(-n // size) * size).reshape(-1, size)).min(0)

    axes = xp.arange(n, dtype=np.int32)
    if traced:
        return map_rows(jax.vmap(lambda point: careful(point, axes)), points, step // n, traced)
    if whole.shape[1] > _PACKED_BATCH:
        return map_rows(lambda some: careful(some[0], axes)[None], points, 1, traced)
    sweeps, packed_step = PackedSweeps(space, whole, len(points) * n), _packed_step(whole)

    def quick(some: np.ndarray) -> np.ndarray:
        masses, doubtful = sweeps.about_axes(some, packed_step)
        for at in np.flatnonzero(doubtful.any(axis=1)):
            masses[at, doubtful[at]] = careful(some[at], axes[doubtful[at]])
        return masses.min(axis=1)

    return sweeps.map(quick, points, packed_step // n)


def _packed_step(whole: np.ndarray) -> int:
    # Larger than the cache would like, or the threads spend their time waiting for the interpreter.
    return max(_PACKED_CHUNKS * chunk_elements(traced=False) // whole.size, 1)


def _summer(whole: AnyArray, sweeps: int, traced: bool) -> tuple[Callable[[Orders], AnyArray], int]:
    """`plane_masses` under `whole`, and how many of the `sweeps` to give it at a time."""
    (n, batch), room = whole.shape, chunk_elements(traced)
    if not traced and batch > _PACKED_BATCH and sweeps * n * batch >= _COMPILE_FROM:
        return _summer_on_device(whole)

    def add_up(orders: Orders) -> AnyArray:
        width = max(room // orders.rows.size, _BATCH if traced else 1)
        if traced or batch <= width:
            return map_rows(lambda part: plane_masses(orders, part.T).T, whole.T, width, traced).T
        parts = [plane_masses(orders, whole[:, at : at + width]) for at in range(0, batch, width)]
        return np.concatenate(parts, axis=1)

    # An accelerator sums every weight vector of a chunk at once.
    at_once = min(batch, _BATCH) if traced and backend.as_accelerator() else 1
    return add_up, max(room // (n * at_once), 1)


def _summer_on_device(whole: np.ndarray) -> tuple[Callable[[Orders], np.ndarray], int]:
    """Sum the host's orders in compiled code, which pays for many weight vectors."""
    n, batch = whole.shape
    size = devices.padded_size(n)
    width = min(_BATCH, 1 << (batch - 1).bit_length())
    step = max(chunk_bytes() // (8 * size * width), BLOCK)

    def padded(part: np.ndarray) -> jax.Array:
        return jax.device_put(np.pad(part, [(0, size - n), (0, width - part.shape[1])]))

    def add_up(orders: Orders) -> np.ndarray:
        with devices.precision(np.float64):
            placed = jax.device_put(pad_orders(orders, step, size))
            masses = [_compiled_masses(placed, part) for part in parts]
        return np.concatenate(masses, axis=1)[: len(orders.rows), :batch]

    with devices.precision(np.float64):
        parts = [padded(whole[:, at : at + width]) for at in range(0, batch, width)]
    return add_up, step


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
