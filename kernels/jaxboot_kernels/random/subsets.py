"""Subsets without replacement: the rows with the smallest random keys, found without a sort."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Int, UInt32

from jaxboot_kernels.base.arrays import AnyArray, materialize, pytree, take
from jaxboot_kernels.base.loops import while_loop
from jaxboot_kernels.random.draws import group_sums
from jaxboot_kernels.random.resamples import Weights
from jaxboot_kernels.random.stream import Stream

_NEVER = np.uint32(2**32 - 1)
_EXACT_IN_FLOAT32 = 2**24


@pytree
class Quotas:
    """How many rows each stratum has and how many to take. No `strata` means one stratum."""

    available: Int[AnyArray, "n_strata"]
    wanted: Int[AnyArray, "n_strata"]
    strata: Int[Array, "size"] | None

    def per_row(self, values: UInt32[Array, "batch n_strata"]) -> UInt32[Array, "batch #size"]:
        """Each row's stratum's value."""
        return values if self.strata is None else take(values.T, self.strata).T

    def count(self, flags: Bool[Array, "batch size"]) -> Int[Array, "batch n_strata"]:
        """The flagged rows of each stratum."""
        if self.strata is None:
            return flags.sum(axis=1, keepdims=True, dtype=jnp.int32)
        dtype = jnp.float32 if flags.shape[1] <= _EXACT_IN_FLOAT32 else jnp.int32
        return group_sums(flags.astype(dtype), self.strata, len(self.wanted)).astype(jnp.int32)


def draw_subset(quotas: Quotas, stream: Stream, *, size: int, dtype: Any) -> Weights:
    """Weight 1 for a uniformly drawn subset of each stratum, and 0 for the other rows."""

    def draw_keys() -> Array:
        real = jnp.arange(size, dtype=jnp.int32) < quotas.available.sum(dtype=jnp.int32)
        return jnp.where(real, jnp.minimum(stream.bits(size), _NEVER - 1), _NEVER)

    keys = materialize(draw_keys, stream.always)
    return Weights(smallest(keys, quotas, stream.fork("ties").bits(1)).astype(dtype), counts=True)


def smallest(
    keys: UInt32[Array, "batch size"], quotas: Quotas, shuffle: UInt32[Array, "batch 1"]
) -> Bool[Array, "batch size"]:
    """Flag exactly the wanted number of smallest keys. Padding has the largest word for its key.

    Tied rows are ranked by their position xor `shuffle`, which is fair if that word is random.
    """
    shape = len(keys), len(quotas.wanted)
    cut, taken = _threshold(keys, quotas, jnp.zeros(shape, jnp.uint32), jnp.zeros(shape, jnp.int32))
    cut = quotas.per_row(cut)
    ranks = (jnp.arange(keys.shape[1], dtype=jnp.uint32) ^ shuffle >> 1) + 1
    keys = jnp.where(keys < cut, 0, jnp.where(keys == cut, ranks, _NEVER))
    # Without a tie at the cut, this search is over before its first step.
    cut, _ = _threshold(keys, quotas, jnp.ones(shape, jnp.uint32), taken)
    return keys < quotas.per_row(cut)


def _threshold(keys: Array, quotas: Quotas, low: Array, below_low: Array) -> tuple[Array, Array]:
    """Raise `low` until the wanted number of keys lie below it, or a tie prevents that.

    The keys are uniform, so interpolation needs far fewer passes than halving would.
    """

    def is_open(state: tuple[Array, ...]) -> Array:
        low, below_low, high, _ = state
        return (below_low < quotas.wanted) & (high - low > 1)

    def narrow(state: tuple[Array, ...]) -> tuple[Array, ...]:
        low, below_low, high, below_high = state
        missing = (quotas.wanted - below_low).astype(jnp.float32)
        share = (missing + 0.5) / (below_high - below_low + 1).astype(jnp.float32)
        step = ((high - low).astype(jnp.float32) * jnp.minimum(share, 0.999)).astype(jnp.uint32)
        guess = low + jnp.maximum(step, 1)
        below = quotas.count(keys < quotas.per_row(guess))
        rise = is_open(state) & (below <= quotas.wanted)
        fall = is_open(state) & (below > quotas.wanted)
        return (
            jnp.where(rise, guess, low),
            jnp.where(rise, below, below_low),
            jnp.where(fall, guess, high),
            jnp.where(fall, below, below_high),
        )

    top = jnp.full_like(low, _NEVER), jnp.broadcast_to(quotas.available, low.shape)
    start: tuple[Array, ...] = (low, below_low, *top)
    low, below_low, _, _ = while_loop(lambda state: is_open(state).any(), narrow, start)
    return low, below_low
