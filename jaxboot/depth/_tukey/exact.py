"""Exact Tukey depth in up to five dimensions, in chunks of points and of weight vectors."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxboot._core import backend, devices
from jaxboot._core.chunks import chunk_elements, map_rows
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import AnyArray, is_traced, namespace, pad_rows
from jaxboot_kernels.depth.angles import Orders, Plane, angular_orders, as_plane, rescaled
from jaxboot_kernels.depth.halfspaces import (
    heavier_rays,
    line_masses,
    line_ranks,
    orders_about_axes,
    plane_masses,
    projected,
    rays_from,
)

_BATCH = 128
# From this many sweeps, looking for repeated rows costs little beside them.
_MERGE_FROM = 256
# A thread starts in about the time of this many steps of a sweep.
_STEPS_FOR_THREAD = 2**18


def tukey_masses(
    points: Float[AnyArray, "m d"], data: Float[AnyArray, "n d"], whole: Int[AnyArray, "n batch"]
) -> Int[AnyArray, "m batch"]:
    """Exact depths as sums of the whole-number weights, for `d` up to 5."""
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
        data, whole = merge_repeats(data, whole)
    if not traced and backend.natively():
        return _natively(points, data, whole)
    route = _in_plane if d == 2 else _in_space
    return route(points, data, whole, traced)


_traced_masses = jax.jit(_masses)


def merge_repeats(data: np.ndarray, whole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, each with the mass of its copies."""
    order = np.lexsort(data.T)
    rows = data[order]
    starts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
    return rows[starts], np.add.reduceat(whole[order], starts)


def native_plane(plane: Plane) -> Any:
    """The observations as native kernels take them."""
    return native.kernels.Plane(plane.coordinates, plane.floor.tolist(), plane.rounding)


def _natively(points: np.ndarray, data: np.ndarray, whole: np.ndarray) -> np.ndarray:
    plane, (n, d), wide = as_plane(data), data.shape, np.ascontiguousarray(whole, np.int64)
    masses, steps = native_plane(plane).masses, n ** (d - 1) * (1 + whole.shape[1] // 8)
    share = max(-(-len(points) // (4 * devices.host_threads())), _STEPS_FOR_THREAD // steps)
    origins = native.reals(rescaled(points, plane))
    found = map_rows(lambda some: masses(some, wide), origins, share, traced=False)
    return found.astype(whole.dtype, copy=False)


def _in_plane(points: AnyArray, data: AnyArray, whole: AnyArray, traced: bool) -> AnyArray:
    plane, (add_up, step) = as_plane(data), _summer(whole, traced)
    return map_rows(lambda some: add_up(angular_orders(some, plane)), points, step, traced)


def sorted_about(points: Float[np.ndarray, "m 2"], data: Float[np.ndarray, "n 2"]) -> Orders:
    """The angular order of the data about each point, found on the host."""
    plane, step = as_plane(data), chunk_elements(False) // len(data)
    return map_rows(lambda some: angular_orders(some, plane), points, step, traced=False)


def sorted_masses(orders: Orders, whole: Int[AnyArray, "n batch"]) -> Int[AnyArray, "m batch"]:
    """`tukey_masses` in the plane, for a program that is given what `sorted_about` finds."""
    add_up, step = _summer(whole, traced=True)
    if len(orders.rows) <= step:
        return add_up(orders)

    def of_points(numbers: AnyArray) -> AnyArray:
        return add_up(jax.tree.map(lambda table: table[numbers], orders))

    return map_rows(of_points, np.arange(len(orders.rows), dtype=np.int32), step, traced=True)


def _in_space(points: AnyArray, data: AnyArray, whole: AnyArray, traced: bool) -> AnyArray:
    space, n, (add_up, step) = as_plane(data), len(data), _summer(whole, traced)
    size = min(step, n)
    # The padding repeats axis 0, which changes no minimum.
    axes = pad_rows(np.arange(n, dtype=np.int32), -(-n // size) * size).reshape(-1, size)

    # Some order of the axes finds the lightest half-space, and then the rising one does.
    earlier = np.array([*combinations_with_replacement(range(n), data.shape[1] - 3)], np.int32)

    def smallest(function: Callable[[AnyArray], AnyArray], choices: AnyArray) -> AnyArray:
        if len(choices) == 1:
            return function(choices[0])
        each = jax.lax.map(function, choices) if traced else np.array([*map(function, choices)])
        return each.min(axis=0)

    def least(point: AnyArray) -> AnyArray:
        whole_rays = rays_from(point, space)

        def after(chosen: AnyArray) -> AnyArray:
            rays, left_out = whole_rays, 0 * whole[0]
            for axis in chosen[:, None]:
                rays, sides = projected(rays, axis, space.rounding)
                left_out = left_out + heavier_rays(sides, whole)[0]

            def about(some: AnyArray) -> AnyArray:
                orders, sides = orders_about_axes(rays, some, space.rounding)
                return (add_up(orders) - heavier_rays(sides, whole)).min(axis=0)

            return smallest(about, axes) - left_out

        return smallest(after, earlier)

    if traced:
        return map_rows(jax.vmap(least), points, step // n, traced)
    return map_rows(lambda some: least(some[0])[None], points, 1, traced)


def _summer(whole: AnyArray, traced: bool) -> tuple[Callable[[Orders], AnyArray], int]:
    """`plane_masses` under `whole`, and how many sweeps to give it at a time."""
    (n, batch), room = whole.shape, chunk_elements(traced)

    def add_up(orders: Orders) -> AnyArray:
        width = max(room // orders.rows.size, _BATCH if traced else 1)
        if traced or batch <= width:
            return map_rows(lambda part: plane_masses(orders, part.T).T, whole.T, width, traced).T
        parts = [plane_masses(orders, whole[:, at : at + width]) for at in range(0, batch, width)]
        return np.concatenate(parts, axis=1)

    # An accelerator sums every weight vector of a chunk at once.
    at_once = min(batch, _BATCH) if traced and backend.as_accelerator() else 1
    return add_up, max(room // (n * at_once), 1)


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
