"""How far points lie from the weighted median of projected data, in MADs."""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxboot_kernels.affine import (
    FAR,
    Span,
    allowance,
    divide,
    lengths,
    outlier_discounts,
    span_of,
)
from jaxboot_kernels.base.arrays import AnyArray, is_traced, matmul, namespace, row_sums
from jaxboot_kernels.base.loops import repeat

_SHRINKING_STEPS = 5


def core_span(
    data: Float[AnyArray, "n d"], weights: Float[AnyArray, "batch n"], rounding: float
) -> Span:
    """The span once far rows are weighted down, lest they flatten the rest. Affine equivariant."""
    xp = namespace(data, weights)

    def shrink(_: Any, weights: AnyArray) -> AnyArray:
        span = span_of(data, weights, rounding)
        limit = 4 * (1 + row_sums(span.free.astype(data.dtype)))[:, None]
        radii = xp.where(weights > 0, lengths(span.whiten(data)), 0)
        return weights / xp.maximum(radii**2 / limit, 1)

    if data.shape[1] > 1:
        weights = weights * outlier_discounts(data, rounding)[None]
        weights = repeat(_SHRINKING_STEPS, shrink, weights, is_traced(data, weights))
    return span_of(data, weights, rounding)


def own_axes(
    span: Span, data: Float[AnyArray, "n d"], weights: Float[AnyArray, "batch n"]
) -> Float[AnyArray, "batch d d"]:
    """Functionals of deviations, as rows: whitened axes that turn with the data.

    Each aims at the farthest row that those before it leave unexplained. Beyond the rank they
    are zero.
    """
    xp, d = namespace(span, data), data.shape[1]

    def add(step: Any, state: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, AnyArray]:
        rest, axes = state
        radii = lengths(rest)
        farthest = (radii >= radii.max(axis=1, keepdims=True) * (1 - 1e-4)).argmax(axis=1)
        axis = rest[xp.arange(len(rest)), farthest][:, None]
        axis = divide(axis, lengths(axis)[:, :, None])
        axis = axis * (step < span.free.sum(axis=1))[:, None, None]
        here = xp.arange(d, dtype=np.int32)[:, None] == step
        return rest - matmul(rest, axis.mT) * axis, xp.where(here, axis, axes)

    rows = xp.where(weights[:, :, None] > 0, span.whiten(data), 0)
    # What rounding leaves of a gross outlier would otherwise be the farthest row again.
    start = (
        rows / xp.maximum(lengths(rows) / FAR, 1)[:, :, None],
        xp.zeros_like(span.combinations),
    )
    return matmul(repeat(d, add, start, is_traced(span, data))[1], span.whitener.mT)


def median_and_mad(
    values: Float[AnyArray, "batch k n"], weights: Float[AnyArray, "batch n"], rounding: float
) -> tuple[Float[AnyArray, "batch k 1"], Float[AnyArray, "batch k 1"]]:
    """Weighted medians; where the weight splits evenly, the midpoint, as for repeated rows."""
    xp, n = namespace(values, weights), values.shape[2]
    equal = not is_traced(values, weights) and (weights == weights[:, :1]).all()

    def median(values: AnyArray) -> AnyArray:
        if equal:
            ordered = np.sort(values, axis=2)
            return (ordered[..., (n - 1) // 2, None] + ordered[..., n // 2, None]) / 2
        rows = xp.argsort(values, axis=2)
        running = xp.cumsum(xp.asarray(weights)[xp.arange(len(rows))[:, None, None], rows], axis=2)
        half = running[..., -1:] / 2
        tie = half * max(4 * rounding, allowance(float(np.finfo(half.dtype).eps)) / 2)
        ends = [(running > half + side * tie).argmax(axis=2) for side in (-1, 1)]
        middle = xp.take_along_axis(rows, xp.stack(ends, axis=2), axis=2)
        return xp.take_along_axis(values, middle, axis=2).mean(axis=2, keepdims=True)

    centre = median(values)
    return centre, median(abs(values - centre))


def outlyingness(
    values: Float[AnyArray, "batch k m"],
    centre: Float[AnyArray, "batch k 1"],
    mad: Float[AnyArray, "batch k 1"],
    slack: Float[AnyArray, "batch k 1"],
) -> Float[AnyArray, "batch m"]:
    """The most MADs from the median. With a zero MAD, 0 at the median and infinite elsewhere."""
    xp, distances = namespace(values, centre), abs(values - centre)
    ratios = xp.where(mad > slack, divide(distances, mad), np.inf)
    return xp.where(distances > slack, ratios, 0).max(axis=1)
