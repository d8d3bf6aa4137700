"""Liu's simplicial depth and Oja's: means over all simplices on the rows, or over a sample."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxboot._core.checks import check_choice, check_count
from jaxboot._core.chunks import in_chunks
from jaxboot._core.notes import warn
from jaxboot._core.types import KeyLike
from jaxboot.depth._calls import Call, Query, over_points, seed_words, uniforms
from jaxboot_kernels.affine import (
    Span,
    allowance,
    divide,
    drawn_in,
    medians_and_scales,
    outlier_discounts,
    span_of,
)
from jaxboot_kernels.base.arrays import AnyArray, bind, matmul, namespace, pad_rows, row_sums
from jaxboot_kernels.base.loops import repeat
from jaxboot_kernels.depth.angles import angular_orders, as_plane
from jaxboot_kernels.depth.simplices import (
    all_subsets,
    as_rays,
    cones_hold,
    draw_subsets,
    subset_weights,
    volumes,
)
from jaxboot_kernels.depth.triangles import (
    mean_areas,
    mean_lengths,
    segment_shares,
    triangle_shares,
)

N_SIMPLICES = 20_000
_AUTO_EXACT = 100_000
_MOST_SIMPLICES = 10_000_000
_BLOCK = 256
_POINTS = 2048


@dataclass(frozen=True)
class Simplices:
    """Which simplices a depth averages over.

    Attributes:
        extra: Corners taken from the data, beyond the dimension.
        quiet: Whether sampling needs no warning, having been asked for or recorded elsewhere.
    """

    name: str
    extra: int
    method: str = "auto"
    count: int = N_SIMPLICES
    quiet: bool = True

    def asked(self, method: Any, n_simplices: Any) -> Simplices:
        """The plan for a user's options."""
        check_choice("method", method, ("auto", "exact", "sampled"))
        if n_simplices is None:
            return replace(self, method=method, quiet=method != "auto")
        if method == "exact":
            raise ValueError(
                f"n_simplices={n_simplices!r} has no use with method='exact'. Leave one out."
            )
        count = check_count("n_simplices", n_simplices, maximum=_MOST_SIMPLICES)
        return replace(self, method=method, count=count)

    def samples(self, n: int, d: int) -> bool:
        """Whether `n` rows that span `d` dimensions get a sample of the simplices."""
        if self.method == "auto":
            return d > 2 and math.comb(n, d + self.extra) > max(_AUTO_EXACT, self.count)
        return self.method == "sampled" and d + self.extra > 1

    def note(self, n: int, d: int) -> str:
        """The note that says that the depth is estimated from a sample of simplices."""
        return (
            f"{self.name} depth of {n:,} rows in {d} dimensions is estimated from "
            f"{self.count:,} random simplices."
        )

    def answer(
        self, compute: Callable[..., AnyArray], points: Any, data: Any, weights: Any, key: Any
    ) -> AnyArray:
        """The depths for a user's call. Refuses too many simplices, and warns if it samples."""
        words = seed_words(key)
        call = Call.of(points, data, weights, words)
        m, n, d = call.sizes
        total = math.comb(n, d + self.extra)
        if self.method == "exact" and d > 2 and total > _MOST_SIMPLICES:
            raise ValueError(
                f"Exact {self.name} depth of {n:,} rows in {d} dimensions takes {total:,} "
                f"simplices, and the limit is {_MOST_SIMPLICES:,}. Use method='sampled'."
            )
        if self.samples(n, d) and not self.quiet:
            warn(f"{self.note(n, d)} Pass method='sampled' or n_simplices to accept that.")
        each = self.count if self.samples(n, d) else total if d > 2 else n
        return call.answer(bind(compute, words, plan=self), 16 * m * each)


SIMPLICIAL, OJA = Simplices("Simplicial", extra=1), Simplices("Oja", extra=0)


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
    """The share of the `k`-subsets of repeated rows that take no row twice. Others are flat."""
    xp, total = namespace(counts), counts.sum(axis=1, keepdims=True)
    ending = counts / total
    for size in range(1, k):
        ending = (xp.cumsum(ending, axis=1) - ending) * counts * (size + 1) / (total - size)
    return ending.sum(axis=1)


def spans_of(query: Query) -> Span:
    """The plane of the rows of positive weight, however small, under each weight vector."""
    data = drawn_in(query.data, query.rounding)
    discounts = outlier_discounts(data, query.rounding)[None]

    def spans(weights: AnyArray) -> Span:
        return span_of(data, namespace(query).where(weights > 0, discounts, 0), query.rounding)

    if not query.traced and query.weights.all():
        one, batch = spans(query.weights[:1]), len(query.weights)
        return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (batch, *leaf.shape[1:])), one)
    return in_chunks(spans, query.weights, query.data.size, query.traced)


def in_planes(
    compute: Callable[[Query], AnyArray], query: Query, span: Span
) -> Float[AnyArray, "batch m"]:
    """`compute` on the free columns of each weight vector's plane; 1 where there are none."""
    n, d, m = len(query.data), len(query.free), len(query.points)

    def on(columns: AnyArray, weights: AnyArray) -> AnyArray:
        if len(columns) == 0:
            return namespace(weights).ones_like(weights, shape=(len(weights), m))
        points, data = query.points[:, columns], query.data[:, columns]
        return compute(replace(query, points=points, data=data, weights=weights))

    if not query.traced:
        values = np.empty((len(query.weights), m))
        for free in np.unique(span.free, axis=0):
            alike = (span.free == free).all(axis=1)
            values[alike] = on(np.flatnonzero(free), query.weights[alike])
        return values

    xp = jax.numpy
    ranks = span.free.sum(axis=1, dtype=np.int32)
    flat = xp.argsort(ranks, stable=True)
    branches = [lambda order, row, r=r: on(order[:r], row[None])[0] for r in range(min(d, n))]

    def redo(step: Any, values: AnyArray) -> AnyArray:
        at = flat[step]
        order = xp.argsort(~span.free[at], stable=True)
        return values.at[at].set(jax.lax.switch(ranks[at], branches, order, query.weights[at]))

    # Weight vectors that span the whole plane share their work; the few others are redone singly.
    values = on(query.free if n > d else np.arange(0), query.weights)
    if d == 0:
        return values
    return repeat((ranks < d).sum(dtype=np.int32), redo, values, traced=True)


def held_by(span: Span, query: Query) -> AnyArray:
    """`span.holds(query.points)`, in chunks."""
    return over_points(span.holds, query.points, span.free.size, query.traced)


def centred(query: Query) -> tuple[AnyArray, AnyArray, AnyArray, AnyArray]:
    """Points and data about the columns' medians in units of a typical deviation, and those two."""
    xp = namespace(query)
    centre, scale = medians_and_scales(query.data, query.rounding)
    far = float(np.finfo(scale.dtype).max) ** 0.4
    points = xp.clip((query.points - centre) / scale, -far, far)
    return points, (query.data - centre) / scale, centre, scale


def mean_over_subsets(
    measure: Callable[[AnyArray, AnyArray], AnyArray],
    query: Query,
    words: AnyArray,
    plan: Simplices,
) -> Float[AnyArray, "batch m"]:
    """The weighted mean of `measure(corners, points)`, `(s, m)`, over subsets of the rows.

    The query's points and data are in the coordinates that `measure` takes, with a column for
    each corner.
    """
    xp, traced, (n, k) = namespace(query), query.traced, query.data.shape
    block = max(_BLOCK, 2**16 // (k * max(min(len(query.points), _POINTS), k)))

    def mean(subsets: AnyArray, weigh: Callable[[AnyArray, Any], AnyArray], batch: int) -> AnyArray:
        size = min(block, len(subsets))
        blocks = xp.asarray(pad_rows(subsets, -(-len(subsets) // size) * size)).reshape(-1, size, k)

        def at(points: AnyArray) -> AnyArray:
            def add(step: Any, sums: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, AnyArray]:
                places = step * size + xp.arange(size, dtype=np.int32)
                shares = xp.where(places < len(subsets), weigh(blocks[step], places), 0)
                values = measure(query.data[blocks[step]], points).astype(shares.dtype)
                return sums[0] + matmul(shares, values), sums[1] + row_sums(shares)

            start = (xp.zeros((batch, len(points)), points.dtype), xp.zeros(batch, points.dtype))
            sums, total = repeat(len(blocks), add, start, traced)
            return divide(sums, total[:, None])

        return over_points(at, query.points, _BLOCK // 8, traced)

    if not plan.samples(n, k - plan.extra):

        def weigh(subsets: AnyArray, _: Any) -> AnyArray:
            return subset_weights(subsets, query.weights, query.counts)

        return mean(all_subsets(n, k, query.counts), weigh, len(query.weights))

    draws = uniforms(words, plan.count, k, query.data.dtype)

    def sampled(weights: AnyArray) -> AnyArray:
        subsets, importance = draw_subsets(draws, weights[0], query.counts)
        return mean(subsets, lambda _, places: xp.take(importance, places, mode="clip")[None], 1)

    return in_chunks(sampled, query.weights, 2**62, traced)
