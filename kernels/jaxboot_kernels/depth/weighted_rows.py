"""Quantiles, subsamples and copies of rows, under each of a batch of weight vectors.

Each depends on the weighted distribution alone: a row of weight 2 is two rows, and one of weight 0
is none.
"""

from __future__ import annotations

from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxboot_kernels import native
from jaxboot_kernels.affine import allowance
from jaxboot_kernels.base.arrays import AnyArray, is_traced, namespace, row_sums
from jaxboot_kernels.base.integer_weights import to_integers
from jaxboot_kernels.base.rowwise import lower_quantiles

# No sum of equal weights falls on a level that is shifted by this share of the gap between levels.
_OFF_GRID = (5**0.5 - 1) / 2


def quantile_ends(
    values: Float[AnyArray, "batch k n"],
    weights: Float[AnyArray, "batch #k n"],
    level: Float[AnyArray, "#batch"] | float,
    rounding: float,
) -> Float[AnyArray, "batch k 2"]:
    """The lower and the upper quantile, which differ where the weight splits at `level`.

    `rounding` is the relative error of the weights. With no weight at all the value is arbitrary.
    """
    xp, (batch, k, n) = namespace(values, weights, level), values.shape
    tie = even_split(rounding, values.dtype)
    levels = xp.reshape(xp.asarray(level, values.dtype), (-1, 1)) * np.array([1 - tie, 1 + tie])
    levels = xp.broadcast_to(xp.minimum(levels, 1 - tie), (batch, 2)).astype(values.dtype)
    if xp is np and native.kernels is not None:
        found = native.kernels.quantile_ends(*map(native.reals, (values, weights, levels)))
        return found.reshape(batch, k, 2)
    if xp is not np:
        return _by_bisection(xp.asarray(values), xp.asarray(weights), levels)
    rows = xp.argsort(values, axis=2)
    running = xp.cumsum(xp.take_along_axis(xp.asarray(weights), rows, axis=2), axis=2)
    targets = running[..., -1:] * levels[:, None]
    places = [(running <= targets[..., end, None]).sum(axis=2, dtype=np.int32) for end in (0, 1)]
    chosen = xp.take_along_axis(rows, xp.minimum(xp.stack(places, axis=2), n - 1), axis=2)
    return xp.take_along_axis(values, chosen, axis=2)


def _by_bisection(values: AnyArray, weights: AnyArray, levels: AnyArray) -> AnyArray:
    """`quantile_ends` with no sort, which would take an accelerator's compiler many seconds."""
    jnp, most = jax.numpy, np.finfo(values.dtype).max
    fixed, weights = jax.lax.stop_gradient((jnp.clip(values, -most, most), weights))
    targets = row_sums(weights)[..., None] * jax.lax.stop_gradient(levels)[:, None]
    both = jnp.broadcast_to(fixed[:, :, None], (*fixed.shape[:2], 2, fixed.shape[2]))
    found = lower_quantiles(both, weights[:, :, None], targets)
    return jnp.take_along_axis(values, (both == found[..., None]).argmax(axis=3), axis=2)


def even_split(rounding: float, dtype: Any) -> float:
    """The relative gap within which two sums of weights of this `rounding` are equal."""
    return max(4 * rounding, allowance(float(np.finfo(dtype).eps)) / 2)


def median_and_mad(
    values: Float[AnyArray, "batch k n"], weights: Float[AnyArray, "batch n"], rounding: float
) -> tuple[Float[AnyArray, "batch k 1"], Float[AnyArray, "batch k 1"]]:
    """Weighted medians; where the weight splits evenly, the midpoint, as for repeated rows."""

    def median(values: AnyArray) -> AnyArray:
        return quantile_ends(values, weights[:, None], 0.5, rounding).mean(axis=2, keepdims=True)

    centre = median(values)
    return centre, median(abs(values - centre))


def even_levels(count: int) -> np.ndarray:
    """`count` evenly spaced shares in (0, 1)."""
    return (np.arange(count) + _OFF_GRID) / count


def rows_at_quantiles(
    keys: Float[AnyArray, "batch n"], weights: Float[AnyArray, "batch n"], levels: np.ndarray
) -> Int[AnyArray, "batch k"]:
    """The rows at which the weight, summed in the order of `keys`, passes each of `levels`."""
    xp = namespace(keys, weights)
    order = xp.argsort(keys, axis=1)
    places = _passing(xp.take_along_axis(xp.asarray(weights), order, axis=1), levels)
    return xp.take_along_axis(order, places, axis=1)


def systematic_sample(weights: Float[AnyArray, "batch n"], count: int) -> Int[AnyArray, "batch k"]:
    """`count` rows that each stand for an equal share of the weight, at places with no period."""
    steps = np.arange(count)
    return _passing(weights, (steps + (steps + 1) * _OFF_GRID % 1) / count)


def _passing(weights: AnyArray, levels: np.ndarray) -> AnyArray:
    xp = namespace(weights)
    running = xp.cumsum(weights, axis=1)
    targets = running[:, -1:] * levels.astype(weights.dtype)
    if xp is np:
        found = np.array([*map(np.searchsorted, running, targets)])
    else:
        found = jax.vmap(xp.searchsorted)(running, targets)
    return xp.minimum(found, weights.shape[1] - 1).astype(np.int32)


def merge_copies(data: Float[AnyArray, "n d"], whole: AnyArray) -> AnyArray:
    """`(batch, n)` whole-number masses, with those of equal rows all moved to the first of them."""
    xp, n = namespace(data), len(data)
    # Equal rows are brought together by a hash, since a sort by every column is slow to compile.
    unsigned = xp.where(data == 0, 0, data)
    words = (unsigned if is_traced(data) else np.ascontiguousarray(unsigned)).view(np.uint32)
    factors = (np.arange(words.shape[1], dtype=np.uint32) * np.uint32(0x9E3779B1)) ** 2 | 1
    mixed = (words ^ words >> 15) * np.uint32(0x85EBCA6B)
    hashes = ((mixed ^ mixed >> 13) * factors).sum(axis=1, dtype=np.uint32)
    order = xp.argsort(hashes, stable=True)
    rows = data[order]
    starts = xp.concatenate([xp.ones(1, bool), (rows[1:] != rows[:-1]).any(axis=1)])
    if not is_traced(data, whole):
        if starts.all():
            return whole
        merged = np.zeros_like(whole)
        merged[:, order[starts]] = np.add.reduceat(whole[:, order], np.flatnonzero(starts), axis=1)
        return merged
    jnp = jax.numpy
    firsts = jnp.asarray(order)[jax.lax.cummax(jnp.where(starts, jnp.arange(n, dtype="int32"), 0))]
    return jnp.zeros_like(whole).at[:, firsts].add(jnp.asarray(whole)[:, order])


def distinct_shares(
    data: Float[AnyArray, "n d"], weights: Float[AnyArray, "batch n"]
) -> Float[AnyArray, "batch n"]:
    """Each distinct row's share of the weight, at its first copy; 0 at the other copies."""
    masses = merge_copies(data, to_integers(weights.T, 0.0)[0].T).astype(weights.dtype)
    return masses / row_sums(masses)[:, None]
