"""How far each of a batch of ellipsoids must be inflated to cover k points, for every k."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jaxboot_kernels.base.arrays import AnyArray, matmul, namespace

_MOST_UNROLLED = 6


def squared_radii(
    columns: Float[Array, "d size"],
    n: Int[Array, ""],
    centers: Float[Array, "batch d"],
    metrics: Float[Array, "batch d d"],
) -> Float[Array, "batch size"]:
    """`|(x - center) @ metric|²` for the first `n` points, and infinity for the padding."""
    d, size = columns.shape
    if d > _MOST_UNROLLED:
        images = matmul(metrics.mT, columns - centers[:, :, None])
        squares = (images * images).sum(axis=1)
    else:
        # Written out, the products fuse into one pass.
        steps = [columns[i] - centers[:, i, None] for i in range(d)]
        parts = [sum(steps[i] * metrics[:, i, j, None] for i in range(d)) for j in range(d)]
        squares = jnp.asarray(sum(part * part for part in parts))
    return jnp.where(jnp.arange(size, dtype=jnp.int32) < n, squares, jnp.inf)


def count_within(
    columns: Float[Array, "d size"],
    n: Int[Array, ""],
    centers: Float[Array, "batch d"],
    metrics: Float[Array, "batch d d"],
    bound: Float[Array, ""],
) -> Int[Array, "batch"]:
    """How many of the squared radii of each ellipsoid are below `bound`."""
    return (squared_radii(columns, n, centers, metrics) < bound).sum(axis=1, dtype=jnp.int32)


def least_by_rank(
    squares: Float[AnyArray, "batch size"],
) -> tuple[Float[AnyArray, "size"], Int[AnyArray, "size"]]:
    """For each k, the least k-th smallest value of any row, and the first row that has it."""
    ordered = namespace(squares).sort(squares, axis=1)
    least = ordered.min(axis=0)
    return least, (ordered == least).argmax(axis=0)
