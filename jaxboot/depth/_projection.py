"""Projection depth."""

from __future__ import annotations

from numpy.typing import ArrayLike

from jaxboot._core.checks import check_count
from jaxboot._core.types import KeyLike
from jaxboot.depth._calls import Call, Method, Query, in_chunks, over_points, seed_words, uniforms
from jaxboot_kernels.affine import allowance
from jaxboot_kernels.base.arrays import AnyArray, matmul, namespace
from jaxboot_kernels.depth.frames import own_axes
from jaxboot_kernels.depth.outlyingness import core_span, outlyingness
from jaxboot_kernels.depth.weighted_rows import median_and_mad

N_DIRECTIONS = 1000
_MOST_DIRECTIONS = 10**6


def projection(
    points: ArrayLike,
    data: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    n_directions: int = N_DIRECTIONS,
    key: KeyLike = 0,
) -> AnyArray:
    """Projection depth: `1 / (1 + the most MADs from the median in any direction)`.

    Exact in one dimension. Above, it is an upper bound from seeded directions, which are drawn in
    whitened coordinates that turn with the data, so that the bound is affine invariant too. The
    MAD is not rescaled; where it is zero, any point but the median has depth 0. Data in a
    lower-dimensional plane are measured in it, and points off it have depth 0.

    Args:
        points, data, weights: As for `tukey`, and so is the result.
        n_directions: How many directions to try. More can only lower the depth.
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
    words = seed_words(key)
    call = Call.of(points, data, weights, words)
    m, n, d = call.sizes
    work = (m + 16 * n) * (count if d > 1 else 1)
    return call.answer(Method.of(projection_depths, words, count=count), work)


def projection_depths(query: Query, words: AnyArray, *, count: int) -> AnyArray:
    """`projection` of checked arguments."""
    xp, traced, (n, d) = namespace(query), query.traced, query.data.shape
    if d == 1:
        directions = xp.ones((1, 1), query.data.dtype)
    else:
        draws = uniforms(words, count, 2 * d, query.data.dtype)
        directions = xp.sqrt(-xp.log(draws[:, 0::2])) * xp.cos(xp.pi * draws[:, 1::2])

    def under(weights: AnyArray) -> AnyArray:
        span = core_span(query.data, weights, query.rounding)
        axes, columns = own_axes(span, query.data, weights), span.deviations(query.data).mT

        def summarize(some: AnyArray) -> tuple[AnyArray, ...]:
            values = matmul(matmul(some, axes), columns)
            summary = median_and_mad(values, weights, query.weight_rounding)
            return tuple(part.swapaxes(0, 1) for part in summary)

        summary = in_chunks(summarize, directions, len(weights) * n, traced)
        centre, mad = (part.swapaxes(0, 1) for part in summary)
        functionals = matmul(directions, axes)
        slack = query.rounding * matmul(abs(functionals), abs(span.anchor / span.scale).mT)
        slack = slack + allowance(query.rounding) * abs(centre)

        def at(points: AnyArray) -> AnyArray:
            values = matmul(functionals, span.deviations(points).mT)
            depth = 1 / (1 + outlyingness(values, centre, mad, slack))
            return xp.where(span.holds(points), depth, 0)

        return over_points(at, query.points, centre.size, traced)

    return in_chunks(under, query.weights, n * max(d, len(directions)), traced)
