"""The approximate Tukey median: climbs from the centre of the bulk, and their rivals.

Depth jumps where rows tie, and no climb would land there. With a rare 0/1 column, say, every point
off the plane of the zeros is shallow. So the climb is repeated within such planes, and a search
for light half-spaces judges among the points that it reaches, the nearest ties and the best row.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxboot._core import backend
from jaxboot.depth._calls import each_row, normal_draws, seed_words
from jaxboot.depth._scatter import KnownBulk, bulk_in_chunks
from jaxboot.depth._tukey.depth import MOST_DIMENSIONS, N_REFINEMENTS, exact_work
from jaxboot.depth._tukey.directions import searched
from jaxboot.depth._tukey.exact import tukey_masses
from jaxboot_kernels import native
from jaxboot_kernels.affine import drawn_in
from jaxboot_kernels.base.arrays import AnyArray, namespace, pytree, row_sums, static
from jaxboot_kernels.base.loops import repeat_while, where_needed, while_loop
from jaxboot_kernels.depth.angles import Plane, as_plane, rescaled
from jaxboot_kernels.depth.frames import round_frame
from jaxboot_kernels.depth.medians import whole_masses
from jaxboot_kernels.depth.space_medians import BINS, climbed, schedules, starts_for
from jaxboot_kernels.depth.weighted_rows import merge_copies, quantile_ends

# Outliers with less than this share are never followed. It is the exact median's in large samples.
_BREAKDOWN = 1 / 3
# A column is tied if this share of the weight, in several rows, is at its median.
_TIED = 0.05
# A plane is climbed in if less than this share of the weight is off it.
_MOST_OFF_PLANE = 0.4
# The median of the rows in a plane is nearly always deeper than this share of them.
_USUAL_DEPTH = 0.15
_MOST_CLIMBS = 10
_JUDGING_DIRECTIONS = 256
# The search overrates a central point by less than this factor, and exact depth this quick is used.
_OVERRATING, _QUICK = 4 / 3, 10**8


@pytree
class _Weighted:
    """The weights, and which rows they make outliers. These do not change from climb to climb.

    Attributes:
        trust: A factor for each mass, which is tiny for an outlier.
        eligible: The rows that may be the median.
    """

    masses: Float[AnyArray, "batch n"]
    tie: Float[AnyArray, "batch"]
    trust: Float[AnyArray, "batch n"]
    in_plane: Bool[AnyArray, "batch n"]
    eligible: Bool[AnyArray, "batch n"]


@pytree
class _Rows:
    """The data, with the relative `rounding` that they came with."""

    data: Float[AnyArray, "n d"]
    plane: Plane
    rounding: float = static()


class _Search(NamedTuple):
    """The best point so far, and the next climb: among which rows, and whether outliers count."""

    point: Float[AnyArray, "batch d"]
    depth: Float[AnyArray, "batch"]
    kept: Bool[AnyArray, "batch n"]
    classical: Bool[AnyArray, "batch"]
    climbs: Int[AnyArray, "batch"]
    active: Bool[AnyArray, "batch"]


class _Ties(NamedTuple):
    """The planes that may hold many rows: each column's at its median, and last the core's.

    Attributes:
        tied: Whether enough of a column is at its median to make that value worth a try.
        off: The share of the weight that is off each plane; infinite if none is.
    """

    middle: Float[AnyArray, "batch d"]
    tied: Bool[AnyArray, "batch d"]
    planes: Bool[AnyArray, "batch k n"]
    off: Float[AnyArray, "batch k"]

    @staticmethod
    def of(rows: _Rows, weighted: _Weighted, masses: Float[AnyArray, "batch n"]) -> _Ties:
        xp = namespace(rows, weighted, masses)
        columns = xp.broadcast_to(rows.data.T, (len(masses), *rows.data.T.shape))
        middle = quantile_ends(columns, masses[:, None], 0.5, 0.0)[..., 0]
        at_middle = (columns == middle[..., None]) & (masses[:, None] > 0)
        planes = xp.concatenate([at_middle, weighted.in_plane[:, None]], axis=1)
        off = row_sums(~planes * masses[:, None]) / row_sums(masses)[:, None]
        tied = (at_middle.sum(axis=2, dtype=np.int32) > 1) & (off[:, :-1] <= 1 - _TIED)
        return _Ties(middle, tied, planes, xp.where(off > 0, off, np.inf))

    def within(self, limit: Any) -> Bool[AnyArray, "batch n"]:
        """The rows in all the planes that less than `limit` is off."""
        return (self.planes | (self.off >= limit)[..., None]).all(axis=1)


def approximate_medians(
    given: Float[AnyArray, "n d"],
    masses: Float[AnyArray, "batch n"],
    tie: Float[AnyArray, "batch"],
    known: KnownBulk | None = None,
) -> Float[AnyArray, "batch d"]:
    """The median in float64 under each vector of whole-number masses, whose sums tie within `tie`.

    The `known` bulk of these rows saves most of the time.
    """
    xp, (rows, weighted) = namespace(given, masses), _prepared(given, masses, tie, known)
    data, batch = rows.data, len(masses)
    zeros = xp.zeros(batch)
    start = xp.zeros((batch, data.shape[1])), zeros - np.inf, _first_rows(rows, weighted)
    state = _Search(*start, zeros > 0, zeros.astype(np.int32), zeros == 0)
    if xp is not np:
        return while_loop(lambda s: s.active.any(), lambda s: _next(rows, weighted, s), state).point
    with np.errstate(all="ignore"):
        while len(some := np.flatnonzero(state.active)):
            found = _next(rows, *_take((weighted, state), some))
            for whole, part in zip(state, found, strict=True):
                whole[some] = part
    return state.point


def _prepared(
    given: AnyArray, masses: AnyArray, tie: AnyArray, known: KnownBulk | None
) -> tuple[_Rows, _Weighted]:
    xp, rounding = namespace(given, masses), float(np.finfo(given.dtype).eps)
    data = given.astype(np.float64)
    plane = jax.tree.map(lambda part: part.astype(np.float64), as_plane(given))
    masses = merge_copies(data, xp.where(row_sums(masses)[:, None] > 0, masses, 1.0))
    shares = masses / row_sums(masses)[:, None]
    bulk = known.under(data, shares, rounding) if known else bulk_in_chunks(data, shares, rounding)
    eligible = (masses > 0) & ((bulk.trust == 1) | (shares > _BREAKDOWN))
    return _Rows(data, plane, rounding), _Weighted(masses, tie, bulk.trust, bulk.in_plane, eligible)


def _first_rows(rows: _Rows, weighted: _Weighted) -> Bool[AnyArray, "batch n"]:
    """The rows of the first plane to climb in. A point off it is no deeper than the mass off it."""
    xp, d = namespace(rows, weighted), rows.data.shape[1]

    def flatten(state: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, AnyArray]:
        masses = weighted.masses * state[0]
        ties = _Ties.of(rows, weighted, masses)
        rarest = ties.off.min(axis=1)
        # Some point has a depth of 1 / (d + 1).
        limit = xp.maximum(xp.minimum(2 * rarest, _USUAL_DEPTH), 1 / (d + 1))
        flatter = state[0] & ties.within(limit[:, None])
        share = row_sums(masses * flatter) / row_sums(masses)
        sure = (share > 0) & (rarest < xp.maximum(_USUAL_DEPTH * share, 1 / (d + 1)))
        return xp.where(sure[:, None], flatter, state[0]), sure

    start = xp.ones_like(weighted.eligible), xp.ones_like(weighted.eligible[:, 0])
    return repeat_while(lambda state: state[1].any(), flatten, start, xp)[0]


def _next(rows: _Rows, weighted: _Weighted, state: _Search) -> _Search:
    """One climb, and the choice of the next."""
    xp, masses = namespace(rows, weighted, state), weighted.masses * state.kept
    trust = xp.where(state.classical[:, None], 1, weighted.trust)
    point, depth, of_rows = _climb(rows, masses, trust)
    of_rows = xp.where(weighted.eligible, of_rows, -1)

    ties = _Ties.of(rows, weighted, masses)
    best_row = xp.asarray(rows.data)[of_rows.argmax(axis=1)]
    rivals = [point, xp.where(ties.tied, ties.middle, point), best_row]

    # The rarest departures from a plane go first.
    rarest = ties.off.min(axis=1, keepdims=True)
    flatter = state.kept & ties.within(xp.minimum(1.5 * rarest, _MOST_OFF_PLANE))
    has_plane = (rarest[:, 0] < _MOST_OFF_PLANE) & (row_sums(masses * flatter) > 0)
    # Only outliers with over a third of the weight can make a point outside the bulk that deep.
    third = _BREAKDOWN * row_sums(weighted.masses)
    classical = (state.climbs == 0) & (row_sums(masses * (weighted.trust < 1)) > third)
    classical = classical & (rarest[:, 0] > _BREAKDOWN)

    contested = (
        (state.climbs > 0) | has_plane | classical | ties.tied.any(axis=1) | ~state.kept.all(axis=1)
    )
    contested = state.active & (contested | (of_rows.max(axis=1) >= depth))
    # Depths of zero leave an uncontested climb's point the winner.
    inputs, zeros = (weighted, xp.stack(rivals, axis=1)), xp.zeros((len(masses), len(rivals)))
    depths = where_needed(contested, lambda some: _judged(rows, *some), inputs, zeros)
    point, depth = state.point, state.depth
    for rival, own in zip(rivals, depths.T, strict=True):
        deeper = state.active & (own > depth + weighted.tie) & (~state.classical | (own > third))
        point, depth = xp.where(deeper[:, None], rival, point), xp.where(deeper, own, depth)

    # No point of a plane is much deeper than half of the mass in it.
    has_plane = has_plane & (row_sums(masses * flatter) > 1.5 * depth) & ~classical
    kept = xp.where(has_plane[:, None], flatter, state.kept)
    active = state.active & (has_plane | classical) & (state.climbs < _MOST_CLIMBS)
    return _Search(point, depth, kept, classical, state.climbs + 1, active)


def _climb(rows: _Rows, masses: AnyArray, trust: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
    """`climbed` in each vector's own frame, with the point in the data's coordinates."""
    xp, d = namespace(rows, masses, trust), rows.data.shape[1]
    frames, span = round_frame(rows.data, masses * trust * 2.0**-50, rows.rounding)
    whitened = frames.whiten(drawn_in(rows.data, rows.rounding))
    whitened = xp.where(masses[..., None] > 0, whitened, 0)
    ranks = span.free.sum(axis=1, dtype=np.int32)
    plans = schedules(row_sums((masses > 0).astype(masses.dtype)))
    if xp is np and backend.natively():
        inputs = *map(native.reals, (whitened, masses)), ranks, *map(native.reals, plans)
        found = native.kernels.climbed(*inputs, BINS, starts_for(d))
        points, depths, of_rows = found[:, :d], found[:, d], found[:, d + 1 :]
    else:
        points, depths, of_rows = each_row(climbed, whitened, masses, ranks, *plans)
    return frames.restore(points[:, None])[:, 0], depths, of_rows


def _judged(
    rows: _Rows,
    weighted: _Weighted,
    points: Float[AnyArray, "#batch m d"],
    steps: int = N_REFINEMENTS,
) -> Float[AnyArray, "batch m"]:
    """Upper bounds on the masses of the points' lightest half-spaces."""
    xp, masses, plane = namespace(rows, weighted, points), weighted.masses, rows.plane
    pool = normal_draws(seed_words(0), _JUDGING_DIRECTIONS, points.shape[2], np.float64)
    whole = masses.astype(np.int64) << 10
    bounds = xp.broadcast_to(whole.sum(axis=1)[:, None], (len(whole), points.shape[1]))
    if steps:
        for side in (rows.data >= points[:, :, None], rows.data <= points[:, :, None]):
            held = (side * whole[:, None, :, None]).sum(axis=2).min(axis=2)
            bounds = xp.minimum(bounds, held)
    trusted = masses * weighted.trust * 2.0**-50
    found = searched(plane, rescaled(points, plane), whole, trusted, bounds, pool, steps)
    return (found >> 10).astype(np.float64)


def or_deeper_rows(
    found: np.ndarray, given: np.ndarray, weights: np.ndarray, rounding: float, known: KnownBulk
) -> np.ndarray:
    """Medians under some weights, each replaced by the deepest row of the bulk if that is deeper.

    It runs on the host, by exact depth where that is quick.
    """
    rows, weighted = _prepared(given, *whole_masses(weights, rounding), known)
    (n, d), points = given.shape, found.astype(np.float64)
    depths = _judged(rows, weighted, points[:, None])
    bounds = _judged(rows, weighted, rows.data[None], steps=0) * weighted.eligible
    exact = d <= MOST_DIMENSIONS and exact_work(1, n, d) <= _QUICK
    for at in np.flatnonzero(bounds.max(axis=1) * _OVERRATING > depths[:, 0]):
        own, least = _take(weighted, [at]), depths[at, 0]
        whole = own.masses.T.astype(np.int64)
        if exact:
            least = tukey_masses(points[[at]].astype(given.dtype), given, whole)[0, 0]
        rivals = np.flatnonzero(bounds[at] > least + own.tie)
        masses = np.zeros(len(rivals))
        for part in np.array_split(np.arange(len(rivals)), len(rivals) * n * d // 2**22 + 1):
            if len(part):
                masses[part] = _judged(rows, own, rows.data[None, rivals[part]])[0]
        rivals, masses = (part[masses > least + own.tie] for part in (rivals, masses))
        if exact:
            masses = tukey_masses(given[rivals], given, whole)[:, 0]
        if (masses > least + own.tie).any():
            points[at] = rows.data[rivals[masses.argmax()]]
    return points.astype(found.dtype)


def _take(tree: Any, chosen: Any) -> Any:
    return jax.tree.map(lambda part: part[chosen], tree)
