"""Depths in coordinates where the weighted data have mean 0 and unit covariance."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from jaxboot._core.chunks import in_chunks
from jaxboot.depth._calls import Call, Query, over_points
from jaxboot_kernels.affine import lengths, span_of
from jaxboot_kernels.base.arrays import AnyArray, bind, matmul, namespace, row_sums


def mahalanobis(points: ArrayLike, data: ArrayLike, weights: ArrayLike | None = None) -> AnyArray:
    """Mahalanobis depth: `1 / (1 + squared distance)` from the weighted mean.

    The covariance divides by the total weight, not by `n - 1`. Data in a lower-dimensional plane
    are measured in it, and points off it have depth 0. Arguments and result are as for `tukey`.

    Returns:
        Depths in [0, 1], shaped as for `tukey`.

    References:
        Mahalanobis (1936); Zuo and Serfling (2000).

    Example:
        >>> mahalanobis([[1, 1], [0, 0]], [[0, 0], [2, 0], [0, 2], [2, 2]]).round(3)
        array([1.   , 0.333])
    """
    call = Call.of(points, data, weights)
    m, n, d = call.sizes
    return call.answer(MAHALANOBIS, 8 * (m + n) * d * d)


def spatial(points: ArrayLike, data: ArrayLike, weights: ArrayLike | None = None) -> AnyArray:
    """Spatial depth: 1 less the length of the mean unit vector from the point to the data.

    The data are first whitened by their weighted covariance, which makes it affine invariant. A
    row at the point adds a zero vector. Data in a lower-dimensional plane are measured in it, and
    points off it have depth 0. Arguments and result are as for `tukey`.

    Returns:
        Depths in [0, 1], shaped as for `tukey`.

    References:
        Serfling (2002).

    Example:
        >>> spatial([2, 3, 9], [1, 2, 3, 4])
        array([0.75, 0.75, 0.  ])
    """
    call = Call.of(points, data, weights)
    m, n, d = call.sizes
    return call.answer(SPATIAL, 4 * m * n * d)


def _mahalanobis_depths(query: Query) -> AnyArray:
    """`mahalanobis` of checked arguments."""
    xp, traced = namespace(query), query.traced

    def under(weights: AnyArray) -> AnyArray:
        span = span_of(query.data, weights, query.rounding)

        def at(points: AnyArray) -> AnyArray:
            return xp.where(span.holds(points), 1 / (1 + row_sums(span.whiten(points) ** 2)), 0)

        return over_points(at, query.points, span.free.size, traced)

    return in_chunks(under, query.weights, query.data.size, traced)


def _spatial_depths(query: Query) -> AnyArray:
    """`spatial` of checked arguments."""
    xp, traced = namespace(query), query.traced

    def under(weights: AnyArray) -> AnyArray:
        span = span_of(query.data, weights, query.rounding)
        shares = (weights / row_sums(weights)[:, None])[:, None]
        columns = xp.where(shares > 0, span.whiten(query.data).mT, 0)[:, None]
        columns = columns if traced else np.ascontiguousarray(columns)
        slack = lengths(matmul(span.noise, abs(span.whitener)))[:, :, None]

        def at(points: AnyArray) -> AnyArray:
            whitened = span.whiten(points)
            offsets = columns - whitened[..., None]
            distances = xp.sqrt((offsets * offsets).sum(axis=2))
            apart = distances > slack + 4 * query.rounding * lengths(whitened)[..., None]
            pulls = shares / xp.where(apart, distances, np.inf)
            pull = lengths(matmul(offsets, pulls[..., None])[..., 0])
            # Beyond the ends of a line the unit vectors sum to 1, give or take their rounding.
            floor = 8 * np.finfo(pull.dtype).eps
            return xp.where(span.holds(points) & (1 - pull > floor), 1 - pull, 0)

        return over_points(at, query.points, columns.size, traced)

    return in_chunks(under, query.weights, query.data.size * min(len(query.points), 8), traced)


MAHALANOBIS, SPATIAL = bind(_mahalanobis_depths), bind(_spatial_depths)
