"""Owen's empirical likelihood ratio for a mean, by Newton's method on its dual.

With `z = rows − mean`, `−log R` is the maximum over λ of `Σ counts · log(1 + λ·z)`. The method is
affine invariant, so it never forms λ: it carries the `ratios` `1 + λ·z` and an orthonormal basis
of the columns of `z / ratios`. The problem is then as well scaled beside the hull as at its centre.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxboot_kernels.base import loops
from jaxboot_kernels.base.arrays import matmul

MAX_STEPS = 1_000
"""Far more than is needed: about 6 steps, and one more for each halving of the gap to the hull."""


class _State(NamedTuple):
    basis: Float[Array, "d n"]
    ratios: Float[Array, "n"]
    decrement: Float[Array, ""]
    outside: Bool[Array, ""]
    steps: Int[Array, ""]


def log_ratio_statistic(
    columns: Float[Array, "d n"], counts: Float[Array, "#batch n"], means: Float[Array, "#batch d"]
) -> Float[Array, "batch"]:
    """−2 log R of each mean, each row of the data counted as often as `counts` says.

    Infinite outside the hull of the counted rows and within rounding of its boundary, and NaN if
    `MAX_STEPS` were too few.
    """
    (batch,) = jnp.broadcast_shapes(counts.shape[:1], means.shape[:1])
    counts, means = (jnp.broadcast_to(x, (batch, x.shape[1])) for x in (counts, means))
    return jax.vmap(_solve, (None, 0, 0))(columns, counts, means)


def _solve(columns: Array, counts: Array, mean: Array) -> Array:
    eps = float(np.finfo(columns.dtype).eps)

    def unfinished(state: _State) -> Array:
        return (state.decrement > eps**0.5) & ~state.outside & (state.steps < MAX_STEPS)

    def step(state: _State) -> _State:
        basis = _orthonormal(state.basis, counts, 64 * eps)
        gradient = matmul(basis, counts)
        growth = (gradient[:, None] * basis).sum(axis=0)
        # This damping maximizes a lower bound on the gain, so no line search is needed.
        factors = 1 + growth / (1 + jnp.maximum(-growth.min(), 0))
        ratios, decrement = state.ratios * factors, jnp.square(gradient).sum()
        # If no ratio is below 1 then λ separates the mean from the rows.
        separated = (ratios.min() >= 1) & (decrement > 0.5)
        outside = separated | (ratios.max() > 1 / (16 * eps))
        return _State(basis / factors, ratios, decrement, outside, state.steps + 1)

    deviations = jnp.where(counts > 0, columns - mean[:, None], 0)
    # In units of the largest deviation, no square overflows.
    deviations /= jnp.abs(deviations).max(axis=1, keepdims=True, initial=eps)
    beyond = (jnp.abs(mean) > 2 * jnp.abs(columns).max(axis=1)).any()
    start = _State(
        deviations, jnp.ones_like(counts), jnp.ones((), counts.dtype), beyond, jnp.int32(0)
    )
    end = loops.while_loop(unfinished, step, start)
    value = jnp.maximum(2 * matmul(jnp.log(end.ratios), counts), 0)
    return jnp.where(end.outside, np.inf, jnp.where(end.decrement <= eps**0.5, value, np.nan))


def _orthonormal(vectors: Float[Array, "d n"], counts: Float[Array, "n"], noise: float) -> Array:
    """Modified Gram–Schmidt. A vector that earlier ones explain up to `noise` becomes zero."""
    floors, done = noise**2 * matmul(jnp.square(vectors), counts), []
    for floor in floors:
        first, rest = vectors[0], vectors[1:]
        products = matmul(vectors * first, counts)
        inverse = jnp.where(products[0] > floor, 1 / products[0], 0)
        done.append(first * jnp.sqrt(inverse))
        vectors = rest - (products[1:] * inverse)[:, None] * first
    return jnp.stack(done)
