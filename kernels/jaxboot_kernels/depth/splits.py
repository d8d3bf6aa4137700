"""Directions along which whitened rows part into a bulk and outliers.

A cluster of outliers hides in the classical covariance: after whitening by it, no row is far out.
But along one direction the rows fall into two groups, and projection pursuit looks for that.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxboot_kernels.affine import unit_vectors
from jaxboot_kernels.base.arrays import AnyArray, is_traced, matmul, namespace, row_sums
from jaxboot_kernels.base.loops import repeat
from jaxboot_kernels.depth.weighted_rows import even_levels, median_and_mad, rows_at_quantiles

# These were tuned on clusters of 5 to 40% of 200 to 1,000 rows, in 5 to 50 dimensions.
_MOST_STARTS = 64
_SPLITTING_STEPS, _NARROWING_STEPS = 20, 4
# In standard deviations from the mean, the middle of the gap to a cluster of 20, 30 and 45%.
_GAPS = (0.8, 0.4, 0.1)
# In MADs from the median. It is a little over 2 so that no row of a lattice is on the edge.
_NEAR = 2.001


def splitting_directions(
    rows: Float[AnyArray, "batch n d"], shares: Float[AnyArray, "batch n"], rounding: float
) -> Float[AnyArray, "batch k d"]:
    """Unit vectors, for rows of mean 0 and unit covariance under shares that sum to 1.

    They start along the third moment and towards rows, most of them far ones. A copy of each is
    moved by the fixed-point steps of Hyvärinen (1999), with a soft step as the contrast. Then all
    turn so that the rows near the median spread less.
    """
    xp, traced, dtype = namespace(rows, shares), is_traced(rows, shares), rows.dtype
    count, squares = min(8 + 2 * rows.shape[2], _MOST_STARTS), row_sums(rows * rows)
    picked = rows_at_quantiles(squares, shares, 1 - even_levels(count - 1) ** 1.5)
    skew = matmul((shares * squares)[:, None], rows)
    starts = xp.concatenate([skew, xp.take_along_axis(rows, picked[:, :, None], axis=1)], axis=1)
    # The third moment of symmetric rows is nothing but rounding.
    starts = unit_vectors(xp.where(row_sums(starts**2)[:, :, None] > rounding, starts, 0))
    gaps, weighted = np.resize(_GAPS, (count, 1)).astype(dtype), rows * shares[:, :, None]

    def split(_: Any, directions: AnyArray) -> AnyArray:
        heights = 2 * (matmul(directions, rows.mT) - gaps)
        bend = 1 / xp.sqrt(1 + heights * heights)
        slope = 2 * matmul(bend * bend * bend, shares[:, :, None])
        moved = matmul(heights * bend, weighted) - slope * directions
        return unit_vectors(xp.where(row_sums(moved**2)[:, :, None] > rounding, moved, directions))

    def narrow(_: Any, directions: AnyArray) -> AnyArray:
        heights = matmul(directions, rows.mT)
        centre, mad = median_and_mad(heights, shares, rounding)
        near = shares[:, None] * (abs(heights - centre) <= _NEAR * mad + rounding**0.5)
        near = near / row_sums(near)[:, :, None]
        slope = matmul(near * (heights - row_sums(near * heights)[:, :, None]), rows)
        along = row_sums(slope * directions)[:, :, None]
        return unit_vectors(directions - (slope - along * directions))

    directions = xp.concatenate([starts, repeat(_SPLITTING_STEPS, split, starts, traced)], axis=1)
    return repeat(_NARROWING_STEPS, narrow, directions, traced)
