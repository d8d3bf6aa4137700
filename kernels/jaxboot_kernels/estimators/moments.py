"""Weighted means of columns: the whole cost of most smooth statistics."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxboot_kernels.base.arrays import AnyArray, matmul, namespace, pieces, row_sums, take
from jaxboot_kernels.random.resamples import Indices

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


def table_length(size: int, n_features: int) -> int:
    """The length to pad features to with zeros: past `size`, which marks an unused slot.

    A short table gets a power of two, so that a mask can stand in for XLA's clamp of each index.
    """
    return 1 << size.bit_length() if size < 2**16 and n_features <= _FEW_COLUMNS else size + 1


def weighted_sums(
    features: Float[Array, "p length"], weights: Float[Array, "batch size"]
) -> Float[Array, "batch p"]:
    """Sum each feature under each weight vector."""
    features = features[:, : weights.shape[1]]
    if len(features) > _FEW_COLUMNS:
        return matmul(weights, features.T)
    return jnp.stack([sum_under(weights, feature) for feature in features], axis=1)


def sum_under(weights: Float[Array, "batch size"], feature: Array | None = None) -> Array:
    """The sum of each weight vector, or of `feature` under it."""
    terms = pieces(weights, 8)
    if feature is not None:
        terms = list(map(jnp.multiply, terms, pieces(feature[None], 8)))
    return row_sums(sum(terms))


def indexed_sums(features: Float[Array, "p length"], indices: Indices) -> Float[Array, "batch p"]:
    """Sum each feature over each set of rows."""
    if len(features) > _FEW_COLUMNS:
        return weighted_sums(features, indices.as_weights(features.dtype).values)
    drawn, last = indices.pieces(), features.shape[1] - 1
    if last & (last + 1) == 0:
        drawn = [piece & last for piece in drawn]
    sums = [row_sums(sum(take(feature, piece) for piece in drawn)) for feature in features]
    return jnp.stack(sums, axis=1)
