"""Quantiles of resamples by bisection on ranks: the data are sorted once, a resample never."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.lax import cummax, stop_gradient
from jaxtyping import Float, Int

from jaxboot_kernels.base import loops
from jaxboot_kernels.base.arrays import row_sums, take
from jaxboot_kernels.random.resamples import Indices, Weights

# Sampling weights such as 1, 3 and 7 can put a level exactly on a step of the CDF. A mass that
# falls short of it by the rounding of a float64 sum has reached it.
_REACHED = 1 - 2.0**-44


def quantile_of_rows(
    ordered: Float[Array, "size"], ranks: Int[Array, "size+1"], q: Array, indices: Indices
) -> Float[Array, "batch"]:
    """NumPy's default quantile of each set of rows. `ranks[size]` must be `size`."""
    size = len(ordered)
    tally: Any = jnp.float32 if size < 2**24 else jnp.int32
    narrow: Any = jnp.int16 if size < 2**15 else jnp.int32
    table = ranks.astype(narrow)
    drawn = [take(table, piece) for piece in indices.pieces()]

    def count_up_to(rank: Array) -> Array:
        limit = rank.astype(narrow)[:, None]
        return row_sums(
            reduce(jnp.add, [(piece <= limit).astype(narrow) for piece in drawn]).astype(tally)
        )

    def next_above(rank: Array) -> Array:
        limit = rank.astype(narrow)[:, None]
        later = reduce(jnp.minimum, [jnp.where(piece > limit, piece, size) for piece in drawn])
        return later.min(axis=1).astype(jnp.int32)

    total = jnp.full(len(drawn[0]), indices.length, ordered.dtype)
    return _interpolate(ordered, q, total, count_up_to, next_above)


def quantile_of_weights(
    ordered: Float[Array, "size"], ranks: Int[Array, "size+1"], q: Array, weights: Weights
) -> Float[Array, "batch"]:
    """For counts, NumPy's default quantile of the repeated rows; else the inverse of the CDF."""
    size, values, ranks = len(ordered), weights.values, ranks[:-1]

    def mass_up_to(rank: Array) -> Array:
        return row_sums(jnp.where(ranks <= rank[:, None], values, 0))

    def next_above(rank: Array) -> Array:
        return jnp.where((ranks > rank[:, None]) & (values > 0), ranks, size).min(axis=1)

    total = row_sums(values)
    if weights.counts:
        return _interpolate(ordered, q, total, mass_up_to, next_above)
    rank, _ = _bisect(
        mass_up_to, lambda mass: (mass >= _REACHED * q * total) & (mass > 0), size, total
    )
    # Rounding in the sums must not skip a last row of tiny weight, nor land on the padding.
    last = jnp.where(values > 0, ranks, 0).max(axis=1)
    return take(ordered, jnp.where(q < 1, jnp.minimum(rank, last), last))


def _interpolate(
    ordered: Array,
    q: Array,
    total: Array,
    count_up_to: Callable[[Array], Array],
    next_above: Callable[[Array], Array],
) -> Array:
    position = q * (total - 1)
    below = jnp.floor(position)
    fraction = position - below
    rank, count = _bisect(count_up_to, lambda count: count > below, len(ordered), total)
    upper = jnp.where((count > below + 1) | (fraction == 0), rank, next_above(rank))
    low, high = take(ordered, rank), take(ordered, jnp.minimum(upper, len(ordered) - 1))
    return jnp.where(total > 0, low + fraction * (high - low), jnp.nan)


def _bisect(
    mass_up_to: Callable[[Array], Array], enough: Callable[[Array], Array], size: int, total: Array
) -> tuple[Array, Array]:
    """The lowest rank up to which the mass is enough, and that mass."""

    def halve(_: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, high, mass_at_high = state
        middle = (low + high) >> 1
        mass = mass_up_to(middle).astype(total.dtype)
        reached = enough(mass)
        return (
            jnp.where(reached, low, jnp.minimum(middle + 1, high)),
            jnp.where(reached, middle, high),
            jnp.where(reached, mass, mass_at_high),
        )

    low = jnp.zeros(total.shape, jnp.int32)
    _, rank, mass = loops.fori_loop(
        0, (size - 1).bit_length(), halve, (low, low + (size - 1), total)
    )
    return rank, mass


def quantiles_in_order(
    ordered: Float[Array, "#batch size"], levels: Float[Array, "q"], weights: Weights
) -> Float[Array, "batch q"]:
    """`quantile_of_weights` for many levels from one running sum. The weights follow `ordered`."""
    running = _running_mass(weights)
    total, levels = running[:, -1:], levels[None]
    if not weights.counts:
        reached = _reaching(ordered, running, _REACHED * levels * total)
        last = jnp.where(weights.values > 0, ordered, -jnp.inf).max(axis=1, keepdims=True)
        return jnp.where(total > 0, jnp.where(levels < 1, reached, last), jnp.nan)
    position = levels * (total - 1)
    below = jnp.floor(position)
    masses = jnp.concatenate([below + 1, jnp.minimum(below + 2, total)], axis=1)
    low, high = jnp.split(_reaching(ordered, running, masses), 2, axis=1)
    return jnp.where(total > 0, low + (position - below) * (high - low), jnp.nan)


def trimmed_mean_in_order(
    ordered: Float[Array, "#batch size"], cut: Float[Array, "batch"], weights: Weights
) -> Float[Array, "batch"]:
    """The mean once the mass `cut` is gone from each end. The weights follow `ordered`.

    It is the Winsorized sum less what was moved to the two ends. In that form the outliers never
    enter a sum, and the derivative in the weights is the influence function.
    """
    running = _running_mass(weights)
    masses = jnp.stack([cut + weights.counts, running[:, -1] - cut], axis=1)
    ends = _reaching(ordered, running, stop_gradient(masses))
    low, high = ends[:, :1], ends[:, 1:]
    winsorized = row_sums(weights.values * (jnp.clip(ordered, low, high) - low))
    kept = row_sums(weights.values) - 2 * cut
    return low[:, 0] + (winsorized - cut * (high - low)[:, 0]) / kept


def _running_mass(weights: Weights) -> Array:
    values = stop_gradient(weights.values)
    running = jnp.cumsum(values, axis=1)
    # Sums taken as a tree can step up, by rounding, at a row that has no weight.
    return running if weights.counts else cummax(jnp.where(values > 0, running, 0), axis=1)


def _reaching(ordered: Array, running: Array, masses: Float[Array, "batch q"]) -> Array:
    """The first value at which the running mass is positive and at least each of `masses`."""

    def at(table: Array, ranks: Array) -> Array:
        return jnp.take_along_axis(table, ranks, axis=1, mode="promise_in_bounds")

    ranks, _ = _bisect(
        lambda ranks: at(running, ranks),
        lambda mass: (mass >= masses) & (mass > 0),
        running.shape[1],
        masses,
    )
    return at(ordered, ranks)
