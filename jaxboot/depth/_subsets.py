"""Means over subsets of the rows, for simplicial and Oja depth: all of them, or a sample."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxboot._core.checks import check_choice, check_count
from jaxboot._core.chunks import in_chunks
from jaxboot._core.notes import warn
from jaxboot.depth._calls import Call, Query, over_points, seed_words, uniforms
from jaxboot_kernels.affine import (
    Span,
    divide,
    drawn_in,
    medians_and_scales,
    outlier_discounts,
    span_of,
)
from jaxboot_kernels.base.arrays import AnyArray, bind, matmul, namespace, pad_rows, row_sums
from jaxboot_kernels.base.loops import repeat
from jaxboot_kernels.depth.simplices import all_subsets, draw_subsets, subset_weights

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
        """What to say when it does."""
        return (
            f"{self.name} depth of {n:,} rows in {d} dimensions is estimated from "
            f"{self.count:,} random simplices."
        )

    def answer(
        self, compute: Callable[..., AnyArray], points: Any, data: Any, weights: Any, key: Any
    ) -> AnyArray:
        """A user's call. Refuses too many simplices, and warns of a sample not asked for."""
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
