"""The deepest observations of the plane, from the depths of the few that could be.

Any half-plane through a point bounds its depth from above. Points are swept, the most central
first, until no bound that is left reaches the best depth found.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxboot_kernels.base import loops
from jaxboot_kernels.base.arrays import AnyArray, matmul, namespace, pytree, static, take
from jaxboot_kernels.base.loops import next_part
from jaxboot_kernels.depth.angles import Orders, Plane
from jaxboot_kernels.depth.halfspaces import plane_masses

T = TypeVar("T")

BLOCK = 8
"""Points swept together. Every padded size is a multiple of it."""

# Turned so that no grid of data lines up with one.
_ANGLES = 0.1 + np.arange(8) * np.pi / 8
_AXES = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)


@pytree
class Strips:
    """The plane cut into `count` parallel strips across each of a few axes.

    Attributes:
        cells: For each observation and axis its strip, and the first and the last that could hold
            an observation that is level with it up to rounding.
        central: The observations, the most central first.
    """

    cells: Int[AnyArray, "3 n axes"]
    central: Int[AnyArray, "n"]
    count: int = static()


def strips_of(plane: Plane) -> Strips:
    """Strips that are narrowest where the deepest points are. Any would give valid bounds."""
    xp, values = namespace(plane), plane.coordinates
    n, dtype = values.shape[1], values.dtype
    errors = 16 * (plane.rounding * abs(values) + plane.floor[:, None])
    # Standardized columns have a sum and a difference that are uncorrelated.
    for matrix in (np.array([[1, 1], [1, -1]], dtype), _AXES.astype(dtype)):
        values = values - xp.median(values, axis=1, keepdims=True)
        sizes = abs(values)
        spread = xp.median(sizes, axis=1, keepdims=True)
        spread = xp.where(spread > 0, spread, sizes.mean(axis=1, keepdims=True))
        spread = xp.maximum(spread, 2.0**-40 * sizes.max(axis=1, keepdims=True))
        spread = xp.where(spread > 0, spread, 1)
        values, errors = matmul(matrix, values / spread), matmul(abs(matrix), errors / spread)
        errors = errors + 4 * np.finfo(dtype).eps * abs(values).max(axis=0)
    half = math.ceil(3 * math.sqrt(n))
    heights = xp.stack([values.T, (values - errors).T, (values + errors).T])
    cells = half + xp.copysign(half - half / (1 + abs(heights)), heights)
    central = xp.argsort((values * values).sum(axis=0), stable=True)
    return Strips(cells.astype(np.int32), central.astype(np.int32), 2 * half + 1)


def strip_bounds(strips: Strips, whole: Int[Array, "n batch"]) -> Int[Array, "n batch"]:
    """The least mass on one side of each observation, along any axis."""
    total = whole.sum(axis=0, dtype=whole.dtype)

    def along(bounds: Array, cells: Array) -> tuple[Array, None]:
        own, low, high = cells
        below = jax.ops.segment_sum(whole, own + 1, strips.count + 1).cumsum(0, dtype=whole.dtype)
        sides = jnp.minimum(take(below, high + 1), total - take(below, low))
        return jnp.minimum(bounds, sides), None

    start = jnp.broadcast_to(total, whole.shape)
    return loops.scan(along, start, jnp.moveaxis(strips.cells, 2, 0))[0]


def deepest_of(
    orders_of: Callable[[Array], Orders],
    bounds: Float[Array, "m batch"],
    whole: Int[Array, "n batch"],
    eligible: Bool[Array, "m batch"],
    tie: Int[Array, "batch"],
    compact: bool,
) -> Bool[Array, "m batch"]:
    """Which eligible points have `plane_masses` within `tie` of the deepest.

    `orders_of(first)` gives those of a block of points. `bounds` are float32, which is twice as
    fast. `compact` sweeps a block only under the weight vectors that need it, a part at a time.
    """
    m, batch = bounds.shape
    bounds = jnp.where(eligible, bounds, -np.inf).reshape(m // BLOCK, BLOCK, batch).max(axis=1)
    blocks = np.arange(m // BLOCK, dtype=np.int32)

    def sweep(state: tuple[Array, ...]) -> tuple[Array, ...]:
        block, pending, best, masses = state
        some = orders_of(block * BLOCK)
        allowed, known = block_of((eligible, masses), block * BLOCK)
        if compact:
            chosen = next_part(pending[block])
            found = jnp.where(allowed[:, chosen], plane_masses(some, whole[:, chosen]), -1)
            found = known.at[:, chosen].set(found, unique_indices=True)
            pending = pending.at[block, chosen].set(False, unique_indices=True)
        else:
            found = jnp.where(allowed, plane_masses(some, whole), -1)
            pending = pending.at[block].set(False)
        best = jnp.maximum(best, found.max(axis=0))
        contends = bounds >= (best - tie).astype(np.float32)
        contends = contends if compact else contends.any(axis=1, keepdims=True)
        masses = jax.lax.dynamic_update_slice_in_dim(masses, found, block * BLOCK, axis=0)
        pending = pending & contends
        return jnp.where(pending.any(axis=1), blocks, len(blocks)).min(), pending, best, masses

    unknown = jnp.full((m, batch), -1, whole.dtype)
    pending = jnp.ones((m // BLOCK, batch if compact else 1), bool)
    start: tuple[Array, ...] = (jnp.int32(0), pending, unknown[0], unknown)
    *_, best, masses = loops.while_loop(lambda state: state[0] < len(blocks), sweep, start)
    return masses >= best - tie


def block_of(tables: T, first: Array) -> T:
    """The rows of one block of points in each of the tables."""
    return jax.tree.map(lambda table: jax.lax.dynamic_slice_in_dim(table, first, BLOCK), tables)
