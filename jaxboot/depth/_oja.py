"""Oja's simplicial volume depth."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np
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
from jaxboot_kernels.base.arrays import AnyArray, namespace
from jaxboot_kernels.depth.simplices import volumes
from jaxboot_kernels.depth.triangles import mean_areas, mean_lengths

OJA = Simplices("Oja", extra=0)


def oja(
    points: ArrayLike,
    data: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    method: Literal["auto", "exact", "sampled"] = "auto",
    n_simplices: int | None = None,
    key: KeyLike = 0,
) -> AnyArray:
    """Oja depth: `1 / (1 + mean volume)` of the simplices on the point and `d` rows.

    Each subset of distinct rows weighs the product of its weights. Volumes are in the data's
    units, so an affine map keeps the order of the depths but not their values. Data in a
    lower-dimensional plane take the simplices of that plane, and points off it have depth 0.

    Args:
        points, data, weights: As for `tukey`, and so is the result.
        method, n_simplices, key: As for `simplicial`.

    Returns:
        Depths in [0, 1], shaped as for `tukey`.

    References:
        Oja (1983).

    Example:
        >>> oja([[1, 1], [0, 0]], [[0, 0], [2, 0], [0, 2], [2, 2]]).round(3)
        array([0.6, 0.5])
    """
    plan = OJA.asked(method, n_simplices)
    return plan.answer(oja_depths, points, data, weights, key)


def oja_depths(words: AnyArray, query: Query, *, plan: Simplices) -> AnyArray:
    """`oja` of checked arguments."""
    xp, span = namespace(query), spans_of(query)

    def logarithms(part: Query) -> AnyArray:
        means, scale = _mean_volumes(part, words, plan)
        if part.counts and not plan.samples(*part.data.shape):
            means = means * _share_distinct(part.weights, part.data.shape[1])[:, None]
        with np.errstate(divide="ignore"):
            return xp.log(means) + xp.log(scale).sum()

    logs = in_planes(logarithms, query, span) + span.log_stretch()[:, None]
    values = xp.where(span.free.any(axis=1)[:, None], 1 / (1 + xp.exp(logs)), 1)
    return xp.where(held_by(span, query), values, 0)


def oja_scores(words: AnyArray, query: Query, *, plan: Simplices) -> AnyArray:
    """Numbers in the order of the depths, which themselves all round to 1 in small units."""
    span = spans_of(query)
    means = in_planes(lambda part: _mean_volumes(part, words, plan)[0], query, span)
    return 1 / namespace(means).maximum(means, np.finfo(means.dtype).tiny)


def _mean_volumes(query: Query, words: AnyArray, plan: Simplices) -> tuple[AnyArray, AnyArray]:
    """The means in rescaled columns, and each column's unit."""
    (n, d), traced = query.data.shape, query.traced
    points, data, _, scale = centred(query)
    if d > 2 or plan.samples(n, d):
        # A simplex on two copies of a row is flat, so listing those would change no ranking.
        counts = query.counts and plan.samples(n, d)
        scaled = replace(query, points=points, data=data, counts=counts)
        return mean_over_subsets(volumes, scaled, words, plan), scale

    def under(weights: AnyArray) -> AnyArray:
        if d == 1:
            return mean_lengths(points[:, 0], data[:, 0], weights)
        cost = len(weights) * n
        return over_points(lambda some: mean_areas(some, data, weights), points, cost, traced)

    return in_chunks(under, query.weights, n // 8, traced), scale


def _share_distinct(counts: AnyArray, k: int) -> AnyArray:
    """Of the subsets of `k` rows so repeated, the share with no two copies. The others are flat."""
    xp, total = namespace(counts), counts.sum(axis=1, keepdims=True)
    ending = counts / total
    for size in range(1, k):
        ending = (xp.cumsum(ending, axis=1) - ending) * counts * (size + 1) / (total - size)
    return ending.sum(axis=1)
