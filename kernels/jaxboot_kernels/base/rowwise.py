"""Selection along each row of a batch, in NumPy or JAX."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxboot_kernels.base.arrays import AnyArray, is_traced, namespace, take
from jaxboot_kernels.base.loops import repeat, repeat_while


def pick(values: AnyArray, places: Int[AnyArray, "batch m"]) -> AnyArray:
    """`values[b, places[b, i]]` of `(batch, n)` values, for places known to be in range."""
    batch, n = values.shape
    flat = places.astype(np.int32) + n * np.arange(batch, dtype=np.int32)[:, None]
    return take(values.ravel(), flat) if is_traced(values, places) else values.ravel()[flat]


def running_max(values: Int[AnyArray, "m n"]) -> Int[AnyArray, "m n"]:
    """The cumulative maximum along each row."""
    return jax.lax.cummax(values, axis=1) if is_traced(values) else np.maximum.accumulate(values, 1)


def lower_quantiles(
    values: Float[AnyArray, "... n"], masses: Float[AnyArray, "... n"], target: AnyArray
) -> Float[AnyArray, "..."]:
    """The least value with `target` mass at or below it, by bisection between observations."""
    xp = namespace(values, masses, target)

    def halve(bounds: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, AnyArray]:
        low, high = bounds
        middle = low / 2 + high / 2
        below = values <= xp.where((low <= middle) & (middle < high), middle, low)[..., None]
        enough = xp.where(below, masses, 0).sum(axis=-1) >= target
        side = enough[..., None]
        nearest = xp.where(below == side, xp.where(side, -values, values), np.inf).min(axis=-1)
        moving = low < high
        return xp.where(moving & ~enough, nearest, low), xp.where(moving & enough, -nearest, high)

    shape = np.broadcast_shapes(values.shape, masses.shape)[:-1]
    start = xp.broadcast_to(values.min(axis=-1), shape), xp.broadcast_to(values.max(axis=-1), shape)
    return repeat_while(lambda bounds: (bounds[0] < bounds[1]).any(), halve, start, xp)[1]


def select(values: Float[Array, "n"], rank: Int[Array, ""] | int) -> Float[Array, ""]:
    """`sort(values)[rank]`, or a value that shares its leading 48 bits, within float32's range.

    It counts, since an accelerator sorts float64 slowly.
    """
    # Without the barrier a compiler may drop the rounding, and every remainder with it.
    leading = jax.lax.optimization_barrier(values.astype(np.float32))
    keys = _in_order(leading)
    key = _select_key(keys, rank)
    rests = _in_order(jnp.where(jnp.isfinite(leading), values - leading, 0).astype(np.float32))
    rests = jnp.where(keys == key, rests, np.uint32(2**32 - 1))
    rest = _select_key(rests, rank - (keys < key).sum(dtype=np.int32))
    return jnp.where(rests == rest, values, -np.inf).max()


def _in_order(values: Array) -> Array:
    """Unsigned integers that compare as the float32 values do."""
    bits, sign = jax.lax.bitcast_convert_type(values, np.uint32), np.uint32(2**31)
    return jnp.where(bits >= sign, ~bits, bits | sign)


def _select_key(keys: Array, rank: Array | int) -> Array:
    """The greatest integer with at most `rank` keys below it, found a bit at a time."""

    def refine(step: Array, found: Array) -> Array:
        trial = found | (np.uint32(2**31) >> step.astype(np.uint32))
        return jnp.where((keys < trial).sum(dtype=np.int32) <= rank, trial, found)

    return repeat(32, refine, jnp.uint32(0), True)
