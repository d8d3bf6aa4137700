"""Simplices in any dimension: drawing them, what they hold, and their volumes."""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxboot_kernels.affine import lengths, max_normalized, orthogonalize, unit_vectors
from jaxboot_kernels.base.arrays import AnyArray, is_traced, matmul, namespace, row_sums
from jaxboot_kernels.base.loops import repeat

_MOST_FACES = 2**16


def all_subsets(n: int, k: int, repeats: bool = False) -> Int[np.ndarray, "s k"]:
    """Every choice of `k` of `n` rows, in lexicographic order; with `repeats`, with replacement."""
    choose = itertools.combinations_with_replacement if repeats else itertools.combinations
    rows = itertools.chain.from_iterable(choose(range(n), k))
    return np.fromiter(rows, np.int32).reshape(-1, k)


def subset_weights(
    subsets: Int[AnyArray, "s k"], weights: Float[AnyArray, "batch n"], counts: bool
) -> Float[AnyArray, "batch s"]:
    """The product of each subset's weights; with `counts`, the ways to pick it from the copies."""
    xp = namespace(subsets, weights)
    factors = xp.take(weights, subsets, axis=1, mode="clip")
    if counts:
        earlier = np.tri(subsets.shape[1], k=-1, dtype=bool)
        used = ((subsets[:, :, None] == subsets[:, None]) & earlier).sum(axis=2)
        used = used.astype(weights.dtype)
        factors = xp.maximum(factors - used, 0) / (used + 1)
    return factors.prod(axis=2)


def draw_subsets(
    uniforms: Float[AnyArray, "s k"], weights: Float[AnyArray, "n"], counts: bool
) -> tuple[Int[AnyArray, "s k"], Float[AnyArray, "s"]]:
    """Subsets, and the importance that makes each count as the product of its weights.

    The weights lie end to end on a line. Each draw falls on what is left of it, and cuts out its
    row, or with `counts` one copy. Counts so draw what the rows, so repeated, would.
    """
    xp, (size, k) = namespace(uniforms, weights), uniforms.shape
    weights = xp.asarray(weights)
    ends = xp.cumsum(weights)
    last = len(weights) - 1 - (weights[::-1] > 0).argmax()

    def draw(step: Any, state: tuple[AnyArray, ...]) -> tuple[AnyArray, ...]:
        rows, cuts, widths, importance = state
        left = xp.maximum(ends[-1] - row_sums(widths), np.finfo(ends.dtype).eps * ends[-1])
        place = xp.asarray(uniforms)[:, step] * left
        passed = cuts <= place[:, None]
        skipped = row_sums(widths * passed)
        row = xp.minimum(xp.searchsorted(ends, place + skipped, side="right"), last)
        width = xp.ones_like(place) if counts else weights[row]
        cut = xp.floor(place) if counts else ends[row] - width - skipped
        here = xp.arange(k, dtype=np.int32) == step
        return (
            xp.where(here, row.astype(np.int32)[:, None], rows),
            xp.where(here, cut[:, None], cuts - width[:, None] * ~passed),
            xp.where(here, width[:, None], widths),
            importance * left / ends[-1],
        )

    blank = xp.zeros((size, k), ends.dtype)
    start = (xp.zeros((size, k), np.int32), blank, blank, xp.ones(size, ends.dtype))
    rows, _, _, importance = repeat(k, draw, start, is_traced(uniforms, weights))
    return rows, importance


def as_rays(points: Float[AnyArray, "m d"]) -> Float[AnyArray, "m d+1"]:
    """Unit vectors along `(1, point)`. A simplex becomes a cone, and no point is far away."""
    xp = namespace(points)
    return unit_vectors(max_normalized(xp.concatenate([xp.ones_like(points[:, :1]), points], 1)))


def cones_hold(
    corners: Float[AnyArray, "s k k"], rays: Float[AnyArray, "m k"], slack: Any
) -> Bool[AnyArray, "s m"]:
    """Whether each closed cone holds each ray, when all are known to within `slack`.

    A flat cone is the union of its faces with independent corners (Carathéodory), so those are
    tried in turn, as far as is needed.
    """
    xp, k, traced = namespace(corners, rays), rays.shape[1], is_traced(corners, rays)
    equal = (corners[:, :, None] == corners[:, None]).all(axis=3)
    corners = corners * ~(equal & np.tri(k, k=-1, dtype=bool)).any(axis=2)[:, :, None]
    held, spanned, rank = _face_holds(corners, rays, slack)
    spare = corners.any(axis=2).sum(axis=1) - rank
    spare = xp.where((spanned & ~held).any(axis=1), spare, 0)
    faces, n_faces = _faces(k)
    unsettled = slice(None) if traced else spare > 0
    flat = corners[unsettled]

    def add(step: Any, found: AnyArray) -> AnyArray:
        return found | _face_holds(flat * xp.asarray(faces)[step, :, None], rays, slack)[0]

    found = repeat(xp.asarray(n_faces)[spare.max()], add, held[unsettled], traced)
    if traced:
        return found
    held[unsettled] = found
    return held


@functools.cache
def _faces(k: int) -> tuple[np.ndarray, np.ndarray]:
    """Masks that drop one corner, then two, and so on; and how many drop at most each number."""
    drops = (drop for size in range(1, k) for drop in itertools.combinations(range(k), size))
    masks = [[c not in drop for c in range(k)] for drop in itertools.islice(drops, _MOST_FACES)]
    dropped = k - np.sum(masks, axis=1)
    return np.array(masks), np.searchsorted(dropped, np.arange(k + 1), "right").astype(np.int32)


def _face_holds(corners: AnyArray, rays: AnyArray, slack: Any) -> tuple[AnyArray, ...]:
    """The rays that the first independent corners hold, those that they span, and their number."""
    xp, (size, k, _) = namespace(corners, rays), corners.shape
    basis, recipes, heights = orthogonalize(corners, slack * xp.ones((1, k), corners.dtype))
    duals = matmul(recipes.mT, basis)

    def apply(matrices: AnyArray) -> AnyArray:
        return matmul(matrices.reshape(-1, k), rays.T).reshape(size, k, len(rays))

    # Each row is the unit normal of a facet, so its product with a ray is a distance.
    inside = apply(unit_vectors(duals)).min(axis=1) >= -4 * slack
    rank = (heights > 0).sum(axis=1)
    if not is_traced(rank) and (rank == k).all():
        return inside, inside, rank
    beyond = xp.eye(k, dtype=corners.dtype) - matmul(basis.mT, basis)
    spanned = abs(apply(beyond)).max(axis=1) <= 4 * slack
    return inside & spanned, spanned, rank


def volumes(
    bases: Float[AnyArray, "s d d"], points: Float[AnyArray, "m d"]
) -> Float[AnyArray, "s m"]:
    """The volume of the simplex on each base of `d` corners and each point; `d` is 2 or more."""
    xp, d = namespace(bases, points), points.shape[1]
    edges = bases[:, 1:] - bases[:, :1]
    basis, _, heights = orthogonalize(edges, 4 * np.finfo(edges.dtype).eps * lengths(edges))
    beyond = xp.eye(d, dtype=bases.dtype) - matmul(basis.mT, basis)
    normals = beyond[xp.arange(len(bases)), lengths(beyond).argmax(axis=1)]
    normals = normals * (heights.prod(axis=1) / lengths(normals))[:, None]
    offsets = row_sums(normals * bases[:, 0])
    return abs(matmul(normals, points.T) - offsets[:, None]) / float(math.factorial(d))
