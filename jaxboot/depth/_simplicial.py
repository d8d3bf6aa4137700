"""Liu's simplicial depth."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import Literal

from numpy.typing import ArrayLike

from jaxboot._core.chunks import in_chunks
from jaxboot._core.types import KeyLike
from jaxboot.depth._calls import Query, over_points
from jaxboot.depth._subsets import (
    Simplices,
    centred,
    held_by,
    in_planes,
    mean_over_subsets,
    spans_of,
)
from jaxboot_kernels.affine import allowance
from jaxboot_kernels.base.arrays import AnyArray, namespace
from jaxboot_kernels.depth.angles import angular_orders, as_plane
from jaxboot_kernels.depth.simplices import as_rays, cones_hold
from jaxboot_kernels.depth.triangles import segment_shares, triangle_shares

SIMPLICIAL = Simplices("Simplicial", extra=1)


def simplicial(
    points: ArrayLike,
    data: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    method: Literal["auto", "exact", "sampled"] = "auto",
    n_simplices: int | None = None,
    key: KeyLike = 0,
) -> AnyArray:
    """Simplicial depth: the share of the closed simplices on `d + 1` rows that hold the point.

    Each subset of distinct rows weighs the product of its weights. Data in a lower-dimensional
    plane take the simplices of that plane, and points off it have depth 0.

    Args:
        points, data, weights: As for `tukey`, and so is the result.
        method: `"exact"`, `"sampled"`, or `"auto"`, which is exact in one and two dimensions and
            up to 100,000 simplices, and otherwise samples with a warning.
        n_simplices: How many to sample; 20,000 by default. Giving it silences the warning.
        key: An int or a JAX key that seeds the sample.

    Returns:
        Depths in [0, 1], shaped as for `tukey`.

    References:
        Liu (1990).

    Example:
        >>> simplicial([[1, 1], [1, 0.5], [3, 3]], [[0, 0], [2, 0], [0, 2], [2, 2]])
        array([1. , 0.5, 0. ])
    """
    plan = SIMPLICIAL.asked(method, n_simplices)
    return plan.answer(simplicial_depths, points, data, weights, key)


def simplicial_depths(words: AnyArray, query: Query, *, plan: Simplices) -> AnyArray:
    """`simplicial` of checked arguments."""
    xp, span = namespace(query), spans_of(query)
    shares = in_planes(lambda part: _shares(part, words, plan), query, span)
    return xp.where(held_by(span, query), xp.clip(shares, 0, 1), 0)


def _shares(query: Query, words: AnyArray, plan: Simplices) -> AnyArray:
    (n, d), traced, counts = query.data.shape, query.traced, query.counts
    if d > 2 or plan.samples(n, d):
        points, data, centre, scale = centred(query)
        slack = allowance(query.rounding) / 2 + query.rounding * (abs(centre) / scale).max()
        rays = replace(query, points=as_rays(points), data=as_rays(data))
        return mean_over_subsets(functools.partial(cones_hold, slack=slack), rays, words, plan)
    if d == 1:
        line = functools.partial(segment_shares, query.points[:, 0], query.data[:, 0])
        return in_chunks(lambda some: line(some, counts), query.weights, n // 8, traced)
    plane = as_plane(query.as_given(query.data))

    def at(points: AnyArray) -> AnyArray:
        orders = angular_orders(points, plane)
        cost = 2 * len(points) * n
        return in_chunks(lambda w: triangle_shares(orders, w, counts), query.weights, cost, traced)

    return over_points(at, query.points, 2 * n, traced)
