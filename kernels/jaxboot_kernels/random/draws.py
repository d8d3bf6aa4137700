"""Drawing rows and weights from a stream."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, UInt32

from jaxboot_kernels.base.arrays import materialize, matmul, pytree, take
from jaxboot_kernels.base.platforms import by_platform
from jaxboot_kernels.random.gamma import GammaSampler
from jaxboot_kernels.random.resamples import Indices, Weights
from jaxboot_kernels.random.stream import Stream

_MAX_ONE_HOT = 2**22
# The Poisson(1) distribution function in units of 2⁻³². Counts above 12 are rarer than one unit.
POISSON_STEPS = np.round(
    np.cumsum([2**32 / math.e / math.factorial(count) for count in range(12)])
).astype(np.uint32)


@pytree
class Pools:
    """For each slot the rows it may draw: `members[start : start + count]`."""

    members: Int[Array, "size"]
    start: Int[Array, "slots"]
    count: Int[Array, "slots"]


def draw_rows(
    pools: Pools | Int[Array, ""],
    length: Int[Array, ""],
    stream: Stream,
    *,
    slots: int,
    size: int,
    wide: bool,
) -> Indices:
    """Fill `length` slots with replacement, from their pools or from the first `pools` rows."""

    def draw() -> tuple[Array, ...]:
        if not isinstance(pools, Pools):
            return stream.integers(slots, pools, wide=wide)
        parts = stream.integers(slots, pools.count, wide=wide)
        starts = (pools.start[offset :: len(parts)] for offset in range(len(parts)))
        return tuple(take(pools.members, a + b) for a, b in zip(starts, parts, strict=True))

    step = 1 if wide else 2
    used = [jnp.arange(offset, slots, step, dtype=jnp.int32) < length for offset in range(step)]
    if wide or size >= 2**16:

        def filled() -> tuple[Array, ...]:
            return tuple(jnp.where(*pair, size) for pair in zip(used, draw(), strict=True))

        return Indices(materialize(filled, stream.always), length, size)

    def pack(even: Array, odd: Array) -> Array:
        return even | odd << 16

    # With one output XLA runs Threefry once for both words; with two, once for each.
    kept = pack(*(part.astype(jnp.int32) * 0xFFFF for part in used))
    blanks = pack(*((~part).astype(jnp.int32) * size for part in used))
    packed = materialize(lambda: pack(*draw()) & kept | blanks, stream.always)
    return Indices((packed & 0xFFFF, packed >> 16 & 0xFFFF), length, size)


def draw_twice(draw: Callable[[Stream], Indices], n_inner: Array, stream: Stream) -> Indices:
    """Replicate `i` is a resample of the resample `i // n_inner`."""
    # A slot keeps the stratum of its row, so the same sampler serves for the inner draw.
    outer = draw(replace(stream, index=stream.index // n_inner)).in_order()
    inner = draw(stream.fork("inner"))
    parts = [
        jnp.take_along_axis(outer, part, axis=1, mode="fill", fill_value=inner.size)
        for part in inner.parts
    ]
    return replace(inner, parts=tuple(parts))


def keep_all(n: Int[Array, ""], stream: Stream, *, size: int, dtype: Any) -> Weights:
    """Every replicate is the data themselves."""
    return Weights(blank_padding(jnp.ones((len(stream.index), size), dtype), n), counts=True)


def keep_counts(counts: Float[Array, "size"], n: Int[Array, ""], stream: Stream) -> Weights:
    """`keep_all`, for `n` rows that have counts."""
    return Weights(jnp.broadcast_to(counts, (len(stream.index), len(counts))), counts=True)


def leave_copies_out(counts: Array, steps: Array, n: Array, stream: Stream) -> Weights:
    """Replicate `i` has `steps[i]` fewer copies of row `i`."""
    own = jnp.arange(len(counts), dtype=jnp.uint32)[None] == stream.index[:, None]
    return Weights(counts[None] - own * steps[None], counts=True)


def leave_out(places: Array, n: Array, group: Array, stream: Stream, *, dtype: Any) -> Weights:
    """Replicate `i` leaves out the `i`-th run of `group` places, wrapping round."""
    offsets = places - group * stream.index.astype(jnp.int32)[:, None]
    kept = jnp.where(offsets < 0, offsets + n, offsets) >= group
    return Weights(blank_padding(kept.astype(dtype), n), counts=True)


def blank_padding(values: Float[Array, "batch size"], n: Int[Array, ""]) -> Array:
    """Zero all but the first `n` columns."""
    return jnp.where(jnp.arange(values.shape[1], dtype=jnp.int32) < n, values, 0)


def draw_exponential(n: Int[Array, ""], stream: Stream, *, size: int, dtype: Any) -> Weights:
    """Independent exponential weights, which normalize to a flat Dirichlet vector."""
    # These are `stream.exponential`, in short passes: a CPU overlaps the work of those better.
    uniform = materialize(lambda: stream.uniform(size, jnp.float32), stream.always)
    values = materialize(lambda: blank_padding(-jnp.log(uniform), n), stream.always)
    return Weights(values.astype(dtype))


def draw_gamma(
    gamma: GammaSampler,
    n: Int[Array, ""],
    strata: Int[Array, "size"] | None,
    stream: Stream,
    *,
    n_strata: int,
    size: int,
    dtype: Any,
) -> Weights:
    """Independent gamma weights, up to a factor for each stratum."""
    logs = gamma.log_ratio(stream, size, dtype)
    if not gamma.boosted:
        return Weights(blank_padding(jnp.exp(logs), n))
    # All the draws of a small shape may underflow, so measure them against the largest.
    real = jnp.arange(size, dtype=jnp.int32) < n
    stored = materialize(lambda: jnp.where(real, logs, -jnp.inf), stream.always)
    if strata is None:
        largest = stored.max(axis=1, keepdims=True)
    else:
        largest = take(jax.ops.segment_max(stored.T, strata, n_strata), strata).T
    return Weights(jnp.exp(stored - largest))


def draw_poisson(n: Int[Array, ""], stream: Stream, *, size: int, dtype: Any) -> Weights:
    """Independent Poisson(1) counts, by inversion."""
    bits = stream.bits(size)

    def counts() -> Array:
        passed = [(bits >= step).astype(jnp.int32) for step in POISSON_STEPS]
        return blank_padding(sum(passed[1:], passed[0]), n)

    return Weights(materialize(counts, stream.always).astype(dtype), counts=True)


def draw_choices(steps: UInt32[Array, "options-1"], stream: Stream, *, n: int) -> Weights:
    """One of a few options for each of `n` units, from the steps of their distribution function."""
    bits = stream.bits(n)
    passed = [(bits >= step).astype(jnp.int32) for step in steps]
    return Weights(sum(passed[1:], passed[0]), counts=True)


def group_sums(
    values: Float[Array, "batch size"], groups: Int[Array, "size"], n_groups: int
) -> Float[Array, "batch n_groups"]:
    """Sum the columns of each group."""
    if len(groups) * n_groups <= _MAX_ONE_HOT:
        return matmul(values, jax.nn.one_hot(groups, n_groups, dtype=values.dtype))

    def scattered() -> Array:
        return jax.ops.segment_sum(values.T, groups, n_groups).T

    if not jnp.issubdtype(values.dtype, jnp.floating):
        return scattered()
    return by_platform(cpu=scattered, default=lambda: _sums_of_runs(values, groups, n_groups))


def sums_by(groups: np.ndarray | None, rows: np.ndarray) -> np.ndarray:
    """On the host, the sum of the rows of each group. Without groups, each row is one."""
    if groups is None:
        return rows
    return np.stack([np.bincount(groups, column) for column in rows.T], axis=1)


def _sums_of_runs(values: Array, groups: Array, n_groups: int) -> Array:
    """`group_sums` in a fixed order of additions, which a GPU's float scatter does not keep."""
    order = jnp.argsort(groups, stable=True)
    ordered = jnp.asarray(groups)[order]

    def add(left: tuple[Array, Array], right: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.where(left[1] == right[1], left[0], 0) + right[0], right[1]

    running = jax.lax.associative_scan(add, (take(values.T, order), ordered[:, None]))[0]
    wanted = jnp.arange(n_groups, dtype=ordered.dtype)
    last = jnp.maximum(jnp.searchsorted(ordered, wanted, side="right") - 1, 0)
    return jnp.where((ordered[last] == wanted)[:, None], take(running, last), 0).T


def of_real_units(
    draw: Callable[[Stream], Weights | Indices],
    n: Int[Array, ""],
    stream: Stream,
    *,
    size: int,
    dtype: Any,
) -> Weights:
    """The first `n` weights that `draw` gives, padded. With an invalid one, a resample is empty."""
    drawn = draw(stream).as_weights(dtype)
    values = drawn.values[:, :size]
    values = blank_padding(jnp.pad(values, [(0, 0), (0, size - values.shape[1])]), n)
    valid = (jnp.isfinite(values) & (values >= 0)).all(axis=1, keepdims=True)
    return Weights(jnp.where(valid, values, 0), drawn.counts)


def balance_strata(
    draw: Callable[[Stream], Weights | Indices],
    strata: Int[Array, "size"],
    totals: Float[Array, "n_strata"],
    stream: Stream,
) -> Weights:
    """Rescale the weights that `draw` gives, so that each stratum's sum is its total."""
    values = draw(stream).as_weights(totals.dtype).values
    factors = totals / group_sums(values, strata, len(totals))
    return Weights(values * take(factors.T, strata).T)


def shrink_to_one(
    draw: Callable[[Stream], Weights],
    shares: Float[Array, "size"],
    n: Int[Array, ""],
    stream: Stream,
) -> Weights:
    """Keep only a share of the distance from 1 of each weight that `draw` gives."""
    return Weights(blank_padding(draw(stream).values * shares[None] + (1 - shares[None]), n))


def cross(draws: Sequence[Callable[[Stream], Weights]], stream: Stream) -> Weights:
    """The product of independent weights, one from each factor of clusters."""
    found = draws[0](stream)
    for at, draw in enumerate(draws[1:], 1):
        found = Weights(found.values * draw(stream.fork(f"crossed {at}")).values, found.counts)
    return found


def spread_over_clusters(
    draw: Callable[[Stream], Weights | Indices],
    clusters: Int[Array, "size"],
    n: Int[Array, ""],
    stream: Stream,
    *,
    dtype: Any,
) -> Weights:
    """Give every row the weight that `draw` gives its cluster."""
    drawn = draw(stream).as_weights(dtype)
    return Weights(blank_padding(take(drawn.values.T, clusters).T, n), drawn.counts)
