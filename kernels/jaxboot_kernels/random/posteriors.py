"""Draws from the posterior of a Dirichlet process: weights on the rows, then on new atoms."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxboot_kernels.base import loops
from jaxboot_kernels.base.arrays import AnyArray, materialize, namespace, row_sums
from jaxboot_kernels.random.distributions import in_round, log_gamma_of_shapes
from jaxboot_kernels.random.draws import blank_padding, draw_exponential, draw_rows
from jaxboot_kernels.random.gamma import GammaSampler
from jaxboot_kernels.random.gamma_process import log_sticks
from jaxboot_kernels.random.resamples import Points, Weights
from jaxboot_kernels.random.stream import Stream

MIN_ROUND = 256
"""Muliere and Secchi's rows are drawn in rounds of `n`, or of this many if that is more."""


def lo_weights(
    n: Int[Array, ""], mass: GammaSampler, stream: Stream, *, size: int, count: int, dtype: Any
) -> Float[Array, "batch size+count"]:
    """Rubin's weights on the rows, and a Gamma(concentration) mass broken into `count` sticks."""
    sticks = log_sticks(jnp.asarray(mass.shape, dtype), stream.fork("sticks"), count)
    prior = jnp.exp(sticks + mass.log_draw(stream.fork("prior mass"), 1, dtype))
    return jnp.concatenate([draw_exponential(n, stream, size=size, dtype=dtype).values, prior], 1)


def muliere_secchi_weights(
    n: Int[Array, ""],
    m: Int[Array, ""],
    rate: Float[Array, ""],
    shape: Float[Array, ""],
    stream: Stream,
    *,
    size: int,
    count: int,
    wide: bool,
) -> Float[Array, "batch size+count"]:
    """Gamma(`shape`) weights on `m` draws, each a row with probability `exp(-rate)` or else new.

    A row that is drawn k times gets one Gamma(k shape) weight, which is the law of their sum.
    """
    # The new atoms lie geometric gaps apart among the draws. Both precisions must find as many.
    gaps = jnp.floor(stream.fork("gaps").exponential(count, jnp.float32) / rate) + 1
    is_new = jnp.cumsum(gaps, axis=1) <= m.astype(jnp.float32)
    from_rows = m - is_new.sum(axis=1, keepdims=True, dtype=jnp.int32)
    length, slots = jnp.maximum(n, MIN_ROUND), max(size + size % 2, MIN_ROUND)

    def tally(number: Array, counts: Array) -> Array:
        wanted = jnp.minimum(from_rows - number * length, length)
        current = in_round(stream.fork("rows"), number)
        rows = draw_rows(n, wanted, current, slots=slots, size=size, wide=wide)
        return counts + rows.as_weights(jnp.int32).values

    counts = jnp.zeros((len(stream.index), size), jnp.int32)
    counts = loops.fori_loop(jnp.int32(0), (m - 1) // length + 1, tally, counts)
    # The new atoms are drawn first, so that padding does not move their place in the stream.
    shapes = shape * jnp.concatenate([is_new, counts], axis=1).astype(shape.dtype)
    logs = jnp.roll(log_gamma_of_shapes(stream.fork("weights"), shapes), -count, axis=1)
    return jnp.exp(logs - logs.max(axis=1, keepdims=True))


def on_rows(weights: Callable[[Stream], Array], stream: Stream) -> Weights:
    """A draw that has no new atoms."""
    return Weights(weights(stream))


def split_atoms(
    draw: Callable[[Stream], Array], stream: Stream, *, shapes: tuple[tuple[int, ...], ...]
) -> tuple[Array, ...]:
    """The atoms that `draw` gives, as an array for each table, whose rows have these `shapes`."""
    return as_tables(draw(stream), shapes)


def as_tables(atoms: AnyArray, shapes: Sequence[tuple[int, ...]]) -> tuple[AnyArray, ...]:
    """Share the columns of `(batch, count, columns)` atoms among tables with rows of `shapes`."""
    parts = namespace(atoms).split(
        atoms, np.cumsum([math.prod(shape) for shape in shapes])[:-1], axis=2
    )
    return tuple(
        part.reshape(*atoms.shape[:2], *shape) for part, shape in zip(parts, shapes, strict=True)
    )


def draw_points(
    tables: Sequence[Float[Array, "size ..."]],
    weights: Callable[[Stream], Array],
    base: Callable[[Stream], Sequence[Array]],
    stream: Stream,
) -> Points:
    """The rows of each table followed by new atoms from `base`."""
    atoms = materialize(lambda: base(stream.fork("base")), stream.always)
    arrays = tuple(
        jnp.concatenate([jnp.broadcast_to(table, (len(new), *table.shape)), new], axis=1)
        for table, new in zip(tables, atoms, strict=True)
    )
    return Points(arrays, materialize(lambda: weights(stream), stream.always))


def distances_from_ecdf(
    rows: Float[Array, "size"],
    is_first: Bool[Array, "size"],
    is_last: Bool[Array, "size"],
    n: Int[Array, ""],
    weights: Float[Array, "batch size+count"],
    atoms: Float[Array, "batch count"] | None,
) -> Float[Array, "batch"]:
    """The largest gap between each weighted CDF and the empirical CDF of the sorted `rows`.

    The empirical CDF is flat between rows, so the gap peaks just before the first of a run of
    equal rows, or at the last.
    """
    size = len(rows)
    weights = weights / row_sums(weights)[:, None]
    # Summing the differences keeps float32 accurate for millions of rows.
    excess = blank_padding(weights[:, :size] - 1 / n.astype(weights.dtype), n)
    at = jnp.cumsum(excess, axis=1)
    before = at - excess
    if atoms is not None:
        atoms, prior = jax.lax.sort((atoms, weights[:, size:]), num_keys=1)
        masses = jnp.pad(jnp.cumsum(prior, axis=1), [(0, 0), (1, 0)])

        def below(atoms: Array, masses: Array) -> tuple[Array, ...]:
            return tuple(masses[jnp.searchsorted(atoms, rows, side)] for side in ("left", "right"))

        strictly, weakly = jax.vmap(below)(atoms, masses)
        before, at = before + strictly, at + weakly
    gaps = jnp.maximum(jnp.where(is_first, abs(before), 0), jnp.where(is_last, abs(at), 0))
    return gaps.max(axis=1)
