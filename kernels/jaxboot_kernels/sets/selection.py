"""Order statistics by counting, since an accelerator sorts float64 slowly."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxboot_kernels.base.loops import repeat


def select(values: Float[Array, "n"], rank: Int[Array, ""] | int) -> Float[Array, ""]:
    """`sort(values)[rank]`, or a value that shares its leading 48 bits, within float32's range."""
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
