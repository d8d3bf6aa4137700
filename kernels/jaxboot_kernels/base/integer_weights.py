"""Weights as integers, so that sums of them are exact in any order and on any device."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from jaxboot_kernels.base.arrays import AnyArray, matmul, namespace


def to_integers(
    weights: Float[AnyArray, "n batch"], rounding: float
) -> tuple[Int[AnyArray, "n batch"], Int[AnyArray, "batch"]]:
    """Each column as integers of the same width, and the gap within which two sums of them tie.

    A column is scaled by a power of two, which keeps counts exact, to a total near 2^30 or 2^62.
    `rounding` is the relative error that the weights came with.
    """
    xp = namespace(weights)
    width = weights.dtype.itemsize
    integer = np.dtype(f"int{8 * width}")
    total = matmul(xp.ones(len(weights), weights.dtype), weights)
    top = 2.0 ** (8 * width - 3)
    scaled = weights / power_of_two(total) * top
    whole = xp.rint(scaled)
    moved = matmul(xp.ones(len(weights), weights.dtype), xp.abs(whole - scaled))
    return whole.astype(integer), (moved + 4 * rounding * top).astype(integer)


def power_of_two(values: Float[AnyArray, "k"]) -> Float[AnyArray, "k"]:
    """The largest power of two not above each value; 1 for zero. Dividing by it is exact."""
    shift = np.finfo(values.dtype).nmant
    bits = values.view(f"int{8 * values.dtype.itemsize}")
    power = (bits >> shift << shift).view(values.dtype)
    return power + (power == 0).astype(values.dtype)


def mean_of_deepest(
    data: Float[AnyArray, "n d"],
    weights: Float[AnyArray, "n batch"],
    depths: AnyArray,
    tie: AnyArray,
) -> Float[AnyArray, "batch d"]:
    """The weighted mean of the rows of positive weight whose depth is within `tie` of the best."""
    xp = namespace(data, weights, depths)
    depths = xp.where(weights > 0, depths, -1)
    return mean_of_chosen(data, weights, depths >= depths.max(axis=0) - tie)


def mean_of_chosen(
    data: Float[AnyArray, "n d"], weights: Float[AnyArray, "n batch"], chosen: AnyArray
) -> Float[AnyArray, "batch d"]:
    """For each column of weights, the weighted mean of the rows that are `chosen` in it."""
    xp, n = namespace(data, weights, chosen), len(data)
    shares = xp.where(chosen, weights, 0)
    # Measured from one of the chosen rows, so that a lone winner comes back to the last digit.
    first = xp.where(chosen, xp.arange(n, dtype=np.int32)[:, None], n - 1).min(axis=0)
    anchor = xp.asarray(data)[first]
    ones = xp.ones(n, weights.dtype)
    moments = [
        matmul(ones, shares * (data[:, column, None] - anchor[:, column]))
        for column in range(data.shape[1])
    ]
    return anchor + xp.stack(moments, axis=1) / matmul(ones, shares)[:, None]
