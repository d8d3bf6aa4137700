"""Replicates that are listed and not drawn: the jackknife's, and those that a survey supplies.

A sample's own replicates are numbered from `first`. In any other it keeps the weights of the data.
These also run in NumPy, where the weights have no padding.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from jaxboot_kernels.base.arrays import AnyArray, namespace, pad_rows
from jaxboot_kernels.random.resamples import Weights
from jaxboot_kernels.random.stream import Stream


def delete_one(
    units: Int[AnyArray, "n"],
    strata: Int[AnyArray, "n_units"],
    boosts: Float[AnyArray, "n_units"],
    first: Int[AnyArray, ""],
    stream: Stream,
    *,
    size: int,
    counts: bool,
) -> Weights:
    """Replicate u drops the rows of unit u, and multiplies the rest of its stratum by its boost.

    A row whose unit is -1 always has the weight 1.
    """
    xp = namespace(stream.index)
    unit, is_own = _own_number(stream, first, len(strata))
    strata, boosts = xp.asarray(strata), xp.asarray(boosts)
    is_boosted = is_own & (units[None] >= 0) & (strata[units][None] == strata[unit])
    values = xp.where(is_own & (units[None] == unit), 0, xp.where(is_boosted, boosts[unit], 1))
    return Weights(_padded(values.astype(boosts.dtype), size), counts)


def supplied(
    factors: Float[AnyArray, "count n"], first: Int[AnyArray, ""], stream: Stream, *, size: int
) -> Weights:
    """Replicate r has the weights `factors[r]`."""
    xp = namespace(stream.index)
    number, is_own = _own_number(stream, first, len(factors))
    return Weights(_padded(xp.where(is_own, xp.asarray(factors)[number[:, 0]], 1), size))


def _own_number(stream: Stream, first: AnyArray, count: int) -> tuple[AnyArray, AnyArray]:
    """As columns: each replicate's number among the sample's own, and whether it is one of them."""
    number = stream.index.astype("int32")[:, None] - first
    return number.clip(0, count - 1), (number >= 0) & (number < count)


def _padded(values: AnyArray, size: int) -> AnyArray:
    return values if isinstance(values, np.ndarray) else pad_rows(values.T, size).T
