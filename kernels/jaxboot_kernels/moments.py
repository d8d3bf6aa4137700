"""Weighted means of columns: the whole cost of most smooth statistics."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxboot_kernels.arrays import AnyArray, matmul, namespace, row_sums, take
from jaxboot_kernels.resamples import Indices

# Past this many columns, one scatter and one matrix product beat a pass for each column.
_FEW_COLUMNS = 3


def standardize(columns: Float[AnyArray, "n d"]) -> tuple[AnyArray, AnyArray, AnyArray]:
    """Return `(z, center, scale)` with `columns = center + scale * z` and `|z| < 2`.

    The centre is the observation nearest the mean and the scale is a power of two, so whole
    numbers stay exact and a constant column becomes exactly zero.
    """
    xp = namespace(columns)
    nearest = abs(columns - (columns / len(columns)).sum(axis=0)).argmin(axis=0)
    center = xp.take_along_axis(columns, nearest[None], axis=0)[0]
    _, exponent = xp.frexp(abs(columns - center).max(axis=0))
    scale = xp.ldexp(xp.ones_like(center), exponent - 1)
    return (columns - center) / scale, center, scale


def weighted_sums(
    features: Float[Array, "p size+1"], weights: Float[Array, "batch size"]
) -> Float[Array, "batch p"]:
    """Sum each feature under each weight vector."""
    if len(features) > _FEW_COLUMNS:
        return matmul(weights, features[:, :-1].T)
    return jnp.stack([matmul(weights, feature[:-1]) for feature in features], axis=1)


def indexed_sums(features: Float[Array, "p size+1"], indices: Indices) -> Float[Array, "batch p"]:
    """Sum each feature over each set of rows. The last entry, for unused slots, must be zero."""
    if len(features) > _FEW_COLUMNS:
        return weighted_sums(features, indices.as_weights(features.dtype).values)
    pieces = indices.pieces()
    sums = [row_sums(sum(take(feature, piece) for piece in pieces)) for feature in features]
    return jnp.stack(sums, axis=1)
