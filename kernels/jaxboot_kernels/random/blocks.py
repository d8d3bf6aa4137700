"""Resampling a series in blocks of consecutive rows."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Int, UInt32

from jaxboot_kernels.base.arrays import materialize, take
from jaxboot_kernels.base.loops import scan
from jaxboot_kernels.base.platforms import by_platform
from jaxboot_kernels.random.resamples import Indices
from jaxboot_kernels.random.stream import Stream

_CONTINUE = -(2**31)


def draw_fixed_blocks(
    n: Int[Array, ""],
    length: Int[Array, ""],
    n_starts: Int[Array, ""],
    stream: Stream,
    *,
    blocks: int,
    size: int,
) -> Indices:
    """Join up to `blocks` blocks of `length` rows, each starting below `n_starts`, to make `n`."""
    starts = materialize(lambda: stream.integers(blocks, n_starts, wide=True)[0], stream.always)
    slot = jnp.arange(size, dtype=jnp.int32)
    block, within = materialize(lambda: jnp.divmod(slot, length), stream.always)
    rows = take(starts.T, jnp.minimum(block, blocks - 1)).T + within
    return _series(rows, n)


def draw_geometric_blocks(
    n: Int[Array, ""], limit: UInt32[Array, ""], stream: Stream, *, size: int
) -> Indices:
    """Join blocks to make `n` rows. A new one begins at each slot whose word is at most `limit`."""
    slot = jnp.arange(size, dtype=jnp.int32)

    def draw_shifts() -> Array:
        begins = (stream.fork("breaks").bits(size) <= limit) | (slot == 0)
        return jnp.where(begins, stream.integers(size, n, wide=True)[0] - slot, _CONTINUE)

    shifts = materialize(draw_shifts, stream.always)
    filled = by_platform(shifts, cpu=fill_in_turn, default=fill_in_parallel)
    return _series(filled + slot, n)


def fill_in_turn(shifts: Int[Array, "batch size"]) -> Int[Array, "batch size"]:
    """Carry each block's shift over its slots. On a CPU this beats XLA's cumulative operations."""
    return scan(lambda last, new: (_latest(last, new),) * 2, shifts[:, 0], shifts.T)[1].T


def fill_in_parallel(shifts: Int[Array, "batch size"]) -> Int[Array, "batch size"]:
    """The same in a logarithmic number of steps, for an accelerator."""
    return jax.lax.associative_scan(_latest, shifts, axis=1)


def _latest(last: Array, new: Array) -> Array:
    return jnp.where(new == _CONTINUE, last, new)


def _series(rows: Int[Array, "batch size"], n: Int[Array, ""]) -> Indices:
    """Wrap rows past the end around to the start, and blank the slots past `n`."""
    size = rows.shape[1]
    used = jnp.arange(size, dtype=jnp.int32) < n
    return Indices((jnp.where(used, jnp.where(rows < n, rows, rows - n), size),), n, size)
