"""How far points lie from the weighted median of projected data, in MADs."""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxboot_kernels.affine import (
    Span,
    divide,
    lengths,
    outlier_discounts,
    span_of,
)
from jaxboot_kernels.base.arrays import AnyArray, is_traced, namespace, row_sums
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
