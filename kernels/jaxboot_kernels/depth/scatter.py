"""Which rows belong to the bulk, by an estimate of scatter with a high breakdown point.

1. The core is the half of the weight that is least outlying along any of some directions
   (Donoho and Gasko, 1992).
2. It is concentrated as for the minimum covariance determinant (Rousseeuw and Van Driessen, 1999).
3. Every row that is plausible beside it is taken back.

A rare column or heavy ties put the core in a hyperplane, where its covariance is singular. Rows
off that plane are then judged by the columns that vary within it, and in the others by each other.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxboot_kernels.affine import FAR, Span, divide, drawn_in, lengths, span_of, unit_vectors
from jaxboot_kernels.base.arrays import AnyArray, is_traced, matmul, namespace, pytree, row_sums
from jaxboot_kernels.base.loops import repeat
from jaxboot_kernels.depth.weighted_rows import (
    distinct_shares,
    even_levels,
    median_and_mad,
    quantile_ends,
    rows_at_quantiles,
    systematic_sample,
)

TAIL, _TAIL_QUANTILE = 0.002, 2.878
"""The share of normal rows that is rejected, and the standard normal's quantile there."""

# All but the last step work on a sample of this many rows, or of this many for each column.
_SAMPLE, _SAMPLE_PER_COLUMN = 4096, 16
_CONCENTRATION_STEPS, _REWEIGHTING_STEPS = 2, 3
# In MADs. A row of the core is never this far out along a column, even in skewed data.
_PLAINLY_OUT = 12.0
_FAR_LEVELS = np.array([0.651, 0.751, 0.851, 0.931, 0.971])
# Most of the rows that are off a tie may be outliers, so their usual distance is this low quantile.
_AMONG_OTHERS = 0.2
# A row may be this many times as far off the core's plane as is usual among those that are off it.
_OFF_PLANE = 40.0
# An outlier adds this share of what a row at the cutoff would. It keeps the data's full rank.
_REJECTED = 1e-6

# These were tuned on clusters of 5 to 40% of 200 to 1,000 rows, in 5 to 50 dimensions.
_MOST_STARTS = 64
_SPLITTING_STEPS, _NARROWING_STEPS = 20, 4
# In standard deviations from the mean, the middle of the gap to a cluster of 20, 30 and 45%.
_GAPS = (0.8, 0.4, 0.1)
# In MADs from the median. It is a little over 2 so that no row of a lattice is on the edge.
_NEAR = 2.001


@pytree
class Bulk:
    """Which rows the robust scatter takes for outliers.

    Attributes:
        trust: A factor for its weight: 1, or for an outlier so little that it moves nothing.
        in_plane: Whether it lies in the core's plane, which is usually the whole space.
    """

    trust: Float[AnyArray, "batch n"]
    in_plane: Bool[AnyArray, "batch n"]


def bulk_of(
    data: Float[AnyArray, "n d"], weights: Float[AnyArray, "batch n"], rounding: float
) -> Bulk:
    """Find the outliers, so that the moments under `weights * trust` resist them.

    `rounding` is the relative error of the data.
    """
    xp, traced, (n, d) = namespace(data, weights), is_traced(data, weights), data.shape
    shares, share_of_row = weights / row_sums(weights)[:, None], _typical_share(data, weights)
    data = xp.asarray(drawn_in(data, rounding))
    rows, own = data[None], shares
    if n > (size := max(_SAMPLE, _SAMPLE_PER_COLUMN * d)):
        rows = data[systematic_sample(shares, size)]
        own = xp.full((len(shares), size), 1 / size, shares.dtype)
        share_of_row = xp.maximum(share_of_row, 1 / size)

    def reweigh(_: Any, kept: AnyArray) -> AnyArray:
        return excess_of(rows, own, kept, kept) <= 1

    def excess_of(points: AnyArray, shares: AnyArray, fitted: Any, kept: AnyArray) -> AnyArray:
        span, count = span_of(rows, own * kept, rounding), row_sums(own * kept) / share_of_row
        return _excess(span, count, points, shares, fitted, rounding)

    core = _core(rows, own, share_of_row, rounding)
    kept = repeat(_REWEIGHTING_STEPS, reweigh, core, traced)
    excess = excess_of(data, shares, kept if n <= size else True, kept)
    trust = xp.where(excess <= 1, 1, _REJECTED / xp.maximum(excess, 1))
    return Bulk(trust, span_of(rows, own * core, rounding).holds(data))


def cutoff_ratio(rank: AnyArray) -> AnyArray:
    """The χ² quantile at 1 - `TAIL` over its median, by Wilson and Hilferty's cube root."""
    variance = 2 / (9 * namespace(rank).maximum(rank, 1))
    return (1 + _TAIL_QUANTILE * variance**0.5 / (1 - variance)) ** 3


def _typical_share(data: AnyArray, weights: AnyArray) -> Float[AnyArray, "batch"]:
    """The geometric mean share of a distinct row, which is what stands for 1 / n."""
    xp, shares = namespace(data, weights), distinct_shares(data, weights)
    logs = xp.log(xp.where(shares > 0, shares, 1))
    return xp.exp(row_sums(logs) / row_sums((shares > 0).astype(weights.dtype)))


def _core(
    rows: Float[AnyArray, "#batch n d"],
    shares: Float[AnyArray, "batch n"],
    share_of_row: Float[AnyArray, "batch"],
    rounding: float,
) -> Bool[AnyArray, "batch n"]:
    """The tightest (n + d + 1) / 2 rows found.

    The columns only rule out rows that are plainly outlying. So an affine map of the data changes
    the core only where the equivariant search would have taken such a row.
    """
    xp, scaled = namespace(rows, shares), _standardized(rows, shares, rounding)
    reach = xp.maximum(abs(scaled).max(axis=2, keepdims=True) / FAR, 1)
    plain = _plain_outlyingness(scaled / reach, shares, rounding)
    eligible = plain <= xp.maximum(_lower_quantile(plain, shares, 0.5, rounding), _PLAINLY_OUT)

    span = span_of(rows, shares / reach[:, :, 0] ** 2, rounding)
    rank = row_sums(span.free.astype(shares.dtype))
    size = xp.minimum((1 + (rank + 1) * share_of_row) / 2, row_sums(shares * eligible))

    def least(scores: AnyArray) -> AnyArray:
        scores = xp.where(eligible, scores, np.inf)
        edge = _lower_quantile(scores, shares, size, rounding**0.5)
        return eligible & (scores <= edge * (1 + rounding**0.5))

    def concentrate(_: Any, core: AnyArray) -> AnyArray:
        own = span_of(rows, shares * core, rounding)
        return least(xp.where(own.holds(rows), lengths(own.whiten(rows)), np.inf))

    whitened = xp.where(shares[:, :, None] > 0, span.whiten(rows), 0) / reach
    heights = matmul(splitting_directions(whitened, shares, rounding), whitened.mT)
    centre, mad = median_and_mad(heights, shares, rounding)
    scores = (abs(heights - centre) / xp.maximum(mad, rounding**0.5)).max(axis=1)
    return repeat(_CONCENTRATION_STEPS, concentrate, least(scores), is_traced(rows, shares))


def _standardized(rows: AnyArray, shares: AnyArray, rounding: float) -> AnyArray:
    """Each column less its median, over its MAD; or with many ties, over a usual other distance."""
    xp = namespace(rows, shares)
    columns = xp.broadcast_to(rows.mT, (len(shares), *rows.mT.shape[1:]))
    centre = quantile_ends(columns, shares[:, None], 0.5, rounding)[..., :1]
    offsets = columns - centre
    apart = (abs(offsets) > 4 * rounding * abs(centre)) & (shares[:, None] > 0)
    others = (shares[:, None] * apart).reshape(-1, 1, shares.shape[1])
    level = xp.maximum(1 - 0.5 / xp.maximum(row_sums(others)[:, 0], 0.5), _AMONG_OTHERS)
    scale = quantile_ends(abs(offsets).reshape(others.shape), others, level, rounding)[:, 0, 0]
    scale = (scale * 0.5 / level).reshape(centre.shape)
    far = float(np.finfo(rows.dtype).max) ** 0.3
    return xp.where(apart, xp.clip(divide(offsets, scale), -far, far), 0).mT


def _plain_outlyingness(scaled: AnyArray, shares: AnyArray, rounding: float) -> AnyArray:
    """The most MADs out along a standardized column, or along the way to one of some far rows."""
    xp = namespace(scaled, shares)
    picked = rows_at_quantiles(lengths(scaled), shares, _FAR_LEVELS)
    ways = xp.take_along_axis(scaled, picked[:, :, None], axis=1)
    along = _standardized(matmul(scaled, ways.mT), shares, rounding**0.5)
    columns = abs(scaled).max(axis=2)
    both = xp.maximum(columns, abs(along).max(axis=2))
    # A way that is nearly along a tied column has nearly no MAD, and would put most rows out.
    return xp.where(_lower_quantile(both, shares, 0.5, rounding) <= _PLAINLY_OUT, both, columns)


def _excess(
    span: Span,
    count: Float[AnyArray, "batch"],
    rows: Float[AnyArray, "... n d"],
    shares: Float[AnyArray, "batch n"],
    fitted: Any,
    rounding: float,
) -> Float[AnyArray, "batch n"]:
    """Each row's squared distance over the cutoff, from the `span` of `count` `fitted` rows."""
    xp, count = namespace(span, rows, shares), count[:, None]
    rank = row_sums(span.free.astype(shares.dtype))[:, None]
    # A row that had no part in a fit is farther from it, by about the mean of Hotelling's T².
    inflation = (count + rank) / xp.maximum(count - rank - 1, 1 / count)
    squares = xp.minimum(row_sums(span.whiten(rows) ** 2), float(np.finfo(rows.dtype).max) ** 0.9)
    squares = squares / xp.where(fitted, 1, xp.maximum(inflation, 1))
    usual = xp.maximum(_lower_quantile(squares, shares, 0.5, rounding), rank / 2)
    within = divide(squares, usual * cutoff_ratio(rank))

    gaps = abs(matmul(span.deviations(rows) - span.mean, span.combinations.mT))
    in_plane = span.free[:, None] | (gaps <= span.thickness) | span.holds(rows)[:, :, None]
    gaps = xp.where(in_plane, 0, gaps).mT
    judges = (shares * (within <= 1))[:, None] * (gaps > 0)
    usual = _OFF_PLANE * quantile_ends(gaps, judges, _AMONG_OTHERS, rounding)[..., :1]
    judged = row_sums(judges)[:, :, None] > 0
    ratios = xp.where(judged, divide(gaps, usual), 0).max(axis=1)
    return xp.maximum(within, xp.minimum(ratios, float(np.finfo(rows.dtype).max) ** 0.4) ** 2)


def _lower_quantile(values: AnyArray, shares: AnyArray, level: Any, rounding: float) -> AnyArray:
    return quantile_ends(values[:, None], shares[:, None], level, rounding)[:, 0, :1]


def splitting_directions(
    rows: Float[AnyArray, "batch n d"], shares: Float[AnyArray, "batch n"], rounding: float
) -> Float[AnyArray, "batch k d"]:
    """Unit vectors that part a bulk from outliers, among whitened rows whose shares sum to 1.

    A cluster of outliers hides in the classical covariance: after whitening by it, no row is far
    out. But along one direction the rows fall into two groups, and projection pursuit looks for it.

    The vectors start along the third moment and towards rows, most of them far ones. A copy of each
    is moved by the fixed-point steps of Hyvärinen (1999), with a soft step as the contrast. Then
    all turn so that the rows near the median spread less.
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
