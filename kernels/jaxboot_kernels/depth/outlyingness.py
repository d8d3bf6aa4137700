"""How far points lie from the weighted median of projected data, in MADs."""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxboot_kernels.affine import (
    FAR,
    Span,
    divide,
    lengths,
    orthogonalize,
    outlier_discounts,
    span_of,
    unit_vectors,
)
from jaxboot_kernels.base.arrays import AnyArray, is_traced, matmul, namespace, row_sums
from jaxboot_kernels.base.loops import repeat
from jaxboot_kernels.depth.weighted_rows import median_and_mad

_SHRINKING_STEPS = 5
# outlyingness.cpp has the same. The bandwidth, in MADs, is this many times the angle of a turn.
_BANDWIDTH, _MOMENTUM, _LEAST_MAD = 4.0, 0.5, 1e-6
_GRID = 2.0**20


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
) -> Float[AnyArray, "batch k m"]:
    """MADs from the median. With a zero MAD, 0 at the median and infinite elsewhere."""
    xp, distances = namespace(values, centre), abs(values - centre)
    # A MAD that is lost in rounding may belong to a direction just beside the normal of a tie.
    zero = (mad <= slack) & ((mad == 0) | (distances > FAR * slack))
    ratios = xp.where(zero, np.inf, divide(distances, xp.maximum(mad, slack)))
    return xp.where(distances > slack, ratios, 0)


def turned_outwards(
    points: Float[AnyArray, "m d"],
    starts: Float[AnyArray, "2 m d"],
    rows: Float[AnyArray, "n d"],
    weights: Float[AnyArray, "n"],
    angles: Float[AnyArray, "steps"],
    rounding: float,
) -> Float[AnyArray, "m d"]:
    """For each point, the most outlying direction met in turns from its better start.

    All are whitened. A turn goes up the gradient of the outlyingness, in which the median and the
    MAD move with the rows near them. `rounding` is the relative error of the weights.
    """
    xp, traced = namespace(points, starts, rows, weights), is_traced(points, starts, rows, weights)
    angles, starts = xp.asarray(angles, rows.dtype), _on_grid(starts)

    def look(normals: AnyArray, best: AnyArray, most: AnyArray) -> tuple[AnyArray, ...]:
        """The rows and the points in MADs from the median, and the best so far."""
        heights = matmul(normals, rows.T)
        centre, mad = (part[0] for part in median_and_mad(heights[None], weights[None], rounding))
        mad = xp.maximum(mad, _LEAST_MAD)
        own = (row_sums(normals * points)[:, None] - centre) / mad
        better = abs(own) > most * (1 + _LEAST_MAD)
        scores = xp.clip((heights - centre) / mad, -FAR, FAR)
        return scores, own, xp.where(better, normals, best), xp.where(better, abs(own), most)

    def turn(step: Any, state: tuple[AnyArray, ...]) -> tuple[AnyArray, ...]:
        normals, move, *best = state
        scores, own, *best = look(normals, *best)

        def near(gaps: AnyArray) -> AnyArray:
            pulls = weights / (1 + (gaps / (_BANDWIDTH * angles[step])) ** 2) ** 2
            return divide(pulls, row_sums(pulls)[:, None])

        edges = own * near(abs(scores) - 1) * xp.clip(scores, -1, 1)
        slope = points - matmul(near(scores) * (1 - row_sums(edges)[:, None]) + edges, rows)
        slope = slope - normals * row_sums(slope * normals)[:, None]
        slope = xp.where(own < 0, -slope, slope)
        move = _MOMENTUM * move + slope / (lengths(slope)[:, None] + _LEAST_MAD * (1 + abs(own)))
        return _on_grid(unit_vectors(normals + angles[step] * move)), _on_grid(move), *best

    def consider(at: Any, best: tuple[AnyArray, ...]) -> tuple[AnyArray, ...]:
        return look(starts[at], *best)[2:]

    normals, most = repeat(2, consider, (starts[0], 0 * starts[0, :, :1]), traced)
    last, _, *best = repeat(len(angles), turn, (normals, 0 * normals, normals, most), traced)
    return look(last, *best)[2]


def _on_grid(values: AnyArray) -> AnyArray:
    """Rounded, lest each turn multiply the rounding errors of the last."""
    return namespace(values).rint(values * _GRID) / _GRID


def heavy_facets(
    rows: Float[AnyArray, "batch n d"], shares: Float[AnyArray, "batch n"], rounding: float
) -> tuple[Float[AnyArray, "batch k d"], Float[AnyArray, "batch k d"]]:
    """Hyperplanes of MAD 0 that no turn would quite reach: those through the heaviest few rows.

    They are the facets that hold over half of the weight, of the simplex on the d + 1 heaviest of
    the distinct rows. The first is opposite the heaviest row, and the others pass through it.

    Returns:
        A row on each facet, and its normal; zeros for a light one.
    """
    xp, d = namespace(rows, shares), rows.shape[2]
    places = np.minimum(np.arange(d + 1), rows.shape[1] - 1)
    heaviest = xp.argsort(-shares, axis=1, stable=True)[:, places]
    own = xp.take_along_axis(shares, heaviest, axis=1) * (places == np.arange(d + 1))
    corners = xp.take_along_axis(rows, heaviest[..., None], axis=1)
    edges = xp.where(own[:, 1:, None] > 0, corners[:, 1:] - corners[:, :1], 0)
    basis, combinations, heights = orthogonalize(edges, rounding**0.5 * lengths(edges))
    normals = matmul(combinations.mT, basis)
    normals = xp.concatenate([normals.sum(axis=1, keepdims=True), normals], axis=1)
    own = own * xp.concatenate([own[:, :1], heights], axis=1).astype(bool)
    heavy = row_sums(own)[:, None] - own > 0.5 + rounding**0.5
    other = xp.take_along_axis(corners[:, 1:], (heights > 0).argmax(axis=1)[:, None, None], axis=1)
    through = xp.where(np.arange(d + 1)[:, None] == 0, other, corners[:, :1])
    return through, xp.where(heavy[..., None], normals, 0)
