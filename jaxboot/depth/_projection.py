"""Projection depth."""

from __future__ import annotations

from numpy.typing import ArrayLike

from jaxboot._core.checks import check_count
from jaxboot._core.chunks import in_chunks
from jaxboot._core.types import KeyLike
from jaxboot.depth._calls import (
    Call,
    Query,
    normal_draws,
    over_points,
    seed_words,
)
from jaxboot.depth._outlyingness import Search, WeightedRows
from jaxboot_kernels.base.arrays import AnyArray, bind, matmul, namespace
from jaxboot_kernels.depth.frames import own_axes
from jaxboot_kernels.depth.outlyingness import core_span

N_DIRECTIONS, N_REFINEMENTS = 1000, 20
_MOST_DIRECTIONS = 10**6


def projection(
    points: ArrayLike,
    data: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    n_directions: int = N_DIRECTIONS,
    n_refinements: int = N_REFINEMENTS,
    key: KeyLike = 0,
) -> AnyArray:
    """Projection depth: `1 / (1 + the most MADs from the median in any direction)`.

    Exact in one dimension. Above, it is an upper bound: each point takes the best of some shared
    directions and turns it further, in coordinates that `scatter` makes round. Data in a
    lower-dimensional plane are measured in it, and points off it have depth 0.

    The MAD is not rescaled. It is 0 along a direction in which over half of the weight ties, as
    in most 0/1 columns, and across any d of fewer than 2d rows. Every point off that tie then has
    depth 0, and those on it are judged by the other directions. A warning says when that leaves
    most of the rows with depth 0.

    Args:
        points, data, weights: As for `tukey`, and so is the result.
        n_directions: How many random directions to try.
        n_refinements: How many times each point then turns its best direction. With 0 it tries
            the random ones alone, which is far quicker, and misses outliers in many dimensions.
        key: An int or a JAX key that seeds them.

    Returns:
        Depths in [0, 1], shaped as for `tukey`.

    References:
        Donoho and Gasko (1992); Zuo and Serfling (2000).

    Example:
        >>> projection([3, 4, 6], [1, 2, 3, 4, 50])
        array([1.  , 0.5 , 0.25])
    """
    count = check_count("n_directions", n_directions, maximum=_MOST_DIRECTIONS)
    steps = check_count("n_refinements", n_refinements, minimum=0)
    words = seed_words(key)
    call = Call.of(points, data, weights, words)
    m, n, d = call.sizes
    work = (m + 16 * n) * count + 16 * steps * m * n if d > 1 else m + 16 * n
    return call.answer(bind(projection_depths, words, count=count, steps=steps), work, "projection")


def projection_depths(words: AnyArray, query: Query, *, count: int, steps: int) -> AnyArray:
    """`projection` of checked arguments."""
    xp, traced, (n, d) = namespace(query), query.traced, query.data.shape
    data = query.data
    directions = (
        xp.ones((1, 1), data.dtype) if d == 1 else normal_draws(words, count, d, data.dtype)
    )

    def under(weights: AnyArray) -> AnyArray:
        span = core_span(data, weights, query.rounding)
        rows = WeightedRows.of(query, span, weights)
        pool, search = rows.along(matmul(directions, own_axes(span, data, weights))), None
        if d > 1 and steps:
            search = Search.of(query, rows, pool, directions[: -(-count // 2)], steps)
            pool = rows.known_ties(data)

        def at(points: AnyArray) -> AnyArray:
            most = pool.ratios(span.deviations(points)).max(axis=1)
            if search:
                most = xp.maximum(most, search.most_outlying(points))
            return xp.where(span.holds(points), 1 / (1 + most), 0)

        each = len(directions) if not traced or not search else max(len(directions), n)
        return over_points(at, query.points, len(weights) * each // (4 if search else 1), traced)

    return in_chunks(under, query.weights, n * max(d, len(directions)), traced)
