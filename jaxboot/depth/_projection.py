"""Projection depth, by a search for each point's most outlying direction.

The points share a pool: seeded random directions, and those that some rows have turned to as
scouts. Each point turns the best of them, or its own way out from the centre. Turning may use a
sample of the rows, but every value is that of a direction among all of them.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxboot._core import backend
from jaxboot._core.checks import check_count
from jaxboot._core.chunks import in_chunks
from jaxboot._core.types import KeyLike
from jaxboot.depth._calls import Call, Query, each_row, normal_draws, over_points, seed_words
from jaxboot.depth._scatter import bulk_in_chunks
from jaxboot_kernels import native
from jaxboot_kernels.affine import (
    FAR,
    Span,
    allowance,
    divide,
    drawn_in,
    lengths,
    max_normalized,
    span_of,
    unit_vectors,
)
from jaxboot_kernels.base.arrays import (
    AnyArray,
    bind,
    is_traced,
    matmul,
    namespace,
    pytree,
    row_sums,
    static,
)
from jaxboot_kernels.depth.frames import RoundFrame, own_axes, round_frame
from jaxboot_kernels.depth.outlyingness import (
    core_span,
    heavy_facets,
    outlyingness,
    turned_outwards,
)
from jaxboot_kernels.depth.weighted_rows import (
    distinct_shares,
    even_levels,
    even_split,
    median_and_mad,
    rows_at_quantiles,
    systematic_sample,
)

N_DIRECTIONS, N_REFINEMENTS = 1000, 20
_MOST_DIRECTIONS = 10**6

_SCOUTS, _SAMPLE = 64, 4096
# The first and the last turn, in radians. Both shrink where the pool leaves smaller gaps.
_WIDEST, _NARROWEST = 0.3, 0.008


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
    method = bind(projection_depths, words, count=count, steps=steps)
    return call.answer(method, work, "projection", backend.SEARCHES)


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


@pytree
class Pool:
    """Linear functions of deviations, with the median and MAD of each, and its rounding error."""

    functionals: Float[AnyArray, "batch k d"]
    centre: Float[AnyArray, "batch k 1"]
    mad: Float[AnyArray, "batch k 1"]
    slack: Float[AnyArray, "batch k 1"]

    def ratios(self, deviations: Float[AnyArray, "batch m d"]) -> Float[AnyArray, "batch k m"]:
        """How many MADs out each point is along each."""
        return self.of_heights(matmul(self.functionals, deviations.mT))

    def joined(self, other: Pool) -> Pool:
        """One pool with the functionals of both."""
        xp = namespace(self, other)
        return jax.tree.map(lambda *parts: xp.concatenate(parts, axis=1), self, other)

    def of_heights(self, heights: AnyArray) -> AnyArray:
        """`ratios`, given the values of the functionals at the points."""
        return outlyingness(heights, self.centre, self.mad, self.slack)


@pytree
class WeightedRows:
    """The data as deviations in a `span`, with the usual `errors` of those in each column."""

    span: Span
    deviations: Float[AnyArray, "batch n d"]
    weights: Float[AnyArray, "batch n"]
    errors: Float[AnyArray, "batch d 1"]
    rounding: float = static()
    weight_rounding: float = static()

    @staticmethod
    def of(query: Query, span: Span, weights: AnyArray) -> WeightedRows:
        """The query's data under these weights."""
        deviations, rounding = span.deviations(query.data), query.rounding
        errors = rounding * abs(span.anchor / span.scale).mT
        if query.data.shape[1] > 1:
            usual = median_and_mad(deviations.mT, weights, query.weight_rounding)[1]
            # A column that the others explain has their rounding errors in its ties.
            errors = errors + allowance(rounding) * usual + (span.noise * ~span.free[:, None]).mT
        return WeightedRows(span, deviations, weights, errors, rounding, query.weight_rounding)

    def along(self, functionals: Float[AnyArray, "batch k d"]) -> Pool:
        """The median, the MAD and the rounding error along each of these functionals."""
        (batch, n), traced = self.weights.shape, is_traced(self, functionals)
        twin = not traced and backend.natively()
        columns = np.ascontiguousarray(self.deviations.mT) if twin else self.deviations.mT

        def natively(functionals: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> AnyArray:
            tie = even_split(self.weight_rounding, np.float64)
            inputs = native.reals(functionals), columns, native.reals(weights), tie
            return np.split(native.kernels.medians_and_mads(*inputs), 2, axis=1)

        def summarize(some: AnyArray) -> list[AnyArray]:
            some = some.swapaxes(0, 1)
            if twin:
                summary = each_row(natively, some, columns, self.weights)
            else:
                summary = median_and_mad(matmul(some, columns), self.weights, self.weight_rounding)
            return [part.swapaxes(0, 1) for part in summary]

        cost = min(batch * n // 16, 256) if twin else batch * n
        summary = in_chunks(summarize, functionals.swapaxes(0, 1), cost, traced)
        centre, mad = (part.swapaxes(0, 1) for part in summary)
        slack = matmul(abs(functionals), self.errors)
        return Pool(functionals, centre, mad, slack + allowance(self.rounding) * abs(centre))

    def known_ties(self, data: Float[AnyArray, "n d"]) -> Pool:
        """The directions whose MAD is often 0: the columns, and across the heaviest few rows."""
        xp, (batch, _, d) = namespace(self, data), self.deviations.shape
        columns = self.along(xp.broadcast_to(xp.eye(d, dtype=data.dtype), (batch, d, d)))
        shares, rows = distinct_shares(*_fixed((data, self.weights))), _fixed(self.deviations)
        through, normals = heavy_facets(rows, shares, self.rounding)
        centre = row_sums(normals * through)[..., None]
        slack = self.rounding**0.5 * (1 + row_sums(abs(normals * through))[..., None])
        return columns.joined(Pool(normals, centre, 0 * centre, slack))


@pytree
class Search:
    """The refinement of directions: the bulk's `frame`, and in it the rows or a `sample` of them.

    Attributes:
        flat: A plane that holds over half of the weight, and is usually the whole space. A turn
            comes near to its normal, whose MAD is 0, but never reaches it.
    """

    rows: WeightedRows
    frame: RoundFrame
    sample: Float[AnyArray, "batch s d"]
    shares: Float[AnyArray, "batch s"]
    angles: Float[AnyArray, "batch steps"]
    pool: Pool
    flat: Span

    @staticmethod
    def of(
        query: Query, rows: WeightedRows, pool: Pool, directions: AnyArray, steps: int
    ) -> Search:
        """`pool` gains these `directions` in the frame of the bulk, and then the scouts."""
        xp, (data, weights) = namespace(query, rows), _fixed((query.data, rows.weights))
        trust = bulk_in_chunks(data, weights, query.rounding).trust
        frame, span = round_frame(data, weights * trust, query.rounding)
        whitened = xp.where(weights[..., None] > 0, _kept_near(frame.whiten(data)), 0)
        scouts = rows_at_quantiles(lengths(whitened), weights, 1 - even_levels(_SCOUTS) ** 1.5)
        if len(data) > _SAMPLE:
            picked = systematic_sample(weights, _SAMPLE)
            whitened = xp.take_along_axis(whitened, picked[..., None], axis=1)
            weights = xp.ones(picked.shape, weights.dtype)
        rank = xp.maximum(row_sums(span.free.astype(data.dtype)), 2)[:, None]
        gap = 3 * pool.centre.shape[1] ** (-1 / (rank - 1))
        angles = xp.minimum(gap, _WIDEST) * np.geomspace(
            1, _NARROWEST / _WIDEST, steps, dtype=data.dtype
        )
        shares = weights / row_sums(weights)[:, None]
        spread = matmul(directions, frame.whitener.mT) * rows.span.scale / frame.unit
        pool = pool.joined(rows.along(_fixed(max_normalized(spread))))
        search = Search(rows, frame, whitened, shares, angles, pool, span)
        found = search._turned(xp.asarray(data)[scouts])[1]
        flat = _fixed(search._flat_near(_fixed(found), data))
        return replace(search, pool=pool.joined(found), flat=flat)

    def _flat_near(self, scouts: Pool, data: Float[AnyArray, "n d"]) -> Span:
        """The span of the tightest half of the rows along a scout, if that is truly over half."""
        xp, rows, weights = namespace(self, scouts), self.rows, self.rows.weights
        normals = matmul(scouts.functionals * self.frame.unit / rows.span.scale, self.frame.root.mT)
        widths = xp.where(
            lengths(normals) > 0, divide(scouts.mad[..., 0], lengths(normals)), np.inf
        )
        tightest = widths.argmin(axis=1)[:, None, None]
        one = jax.tree.map(lambda part: xp.take_along_axis(part, tightest, axis=1), scouts)
        inner = (
            abs(matmul(one.functionals, rows.deviations.mT) - one.centre)
            <= 1.5 * one.mad + one.slack
        )[:, 0]
        most = row_sums(weights * inner) > (0.5 + rows.rounding**0.5) * row_sums(weights)
        return span_of(
            drawn_in(data, rows.rounding), weights * (inner | ~most[:, None]), rows.rounding
        )

    def most_outlying(self, points: Float[AnyArray, "m d"]) -> Float[AnyArray, "batch m"]:
        """The most MADs out along the pool, and along each point's own direction."""
        most, own = self._turned(points)
        heights = row_sums(own.functionals * self.rows.span.deviations(points))
        xp = namespace(most)
        most = xp.maximum(most, own.of_heights(heights[..., None])[..., 0])
        return xp.where(self.flat.holds(points), most, np.inf)

    def _turned(self, points: Float[AnyArray, "*#batch m d"]) -> tuple[AnyArray, Pool]:
        """Each point's outlyingness along the pool, and the direction that it turns to."""
        xp, frame, span = namespace(self, points), self.frame, self.rows.span
        ratios = self.pool.ratios(span.deviations(points))
        most, stretch = ratios.max(axis=1), frame.unit / span.scale
        # Scouts may end at one direction, and rounding must not choose among them.
        chosen = (ratios >= most[:, None] * (1 - 1e-6)).argmax(axis=1)
        best = xp.take_along_axis(self.pool.functionals, chosen[..., None], axis=1)
        whitened = _kept_near(frame.whiten(points))
        starts = xp.stack(
            [max_normalized(matmul(max_normalized(best * stretch), frame.root.mT)), whitened], 1
        )
        rounding = self.rows.weight_rounding
        turn = _natively if xp is np and backend.natively() else turned_outwards
        inputs = whitened, unit_vectors(starts), self.sample, self.shares, self.angles
        normals = each_row(partial(turn, rounding=rounding), *_fixed(inputs))
        return most, self.rows.along(
            _fixed(max_normalized(matmul(normals, frame.whitener.mT) / stretch))
        )


def _natively(
    points: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    angles: np.ndarray,
    rounding: float,
) -> np.ndarray:
    arrays = map(native.reals, (points, starts, rows.T, weights))
    return native.kernels.turned_outwards(
        *arrays, angles.tolist(), even_split(rounding, rows.dtype)
    )


def _fixed(tree: Any) -> Any:
    """A derivative needs only the directions that are found, and not the way to them."""
    return jax.lax.stop_gradient(tree) if is_traced(tree) else tree


def _kept_near(whitened: AnyArray) -> AnyArray:
    """Far points moved in along their rays, until their products keep the digits of the bulk."""
    reach = abs(whitened).max(axis=-1, keepdims=True) / (FAR if whitened.itemsize < 8 else FAR**2)
    return whitened / namespace(whitened).maximum(reach, 1)
