"""Half-spaces through a point, turned until they hold little of the weight.

Only the directions from the point to the rows matter, so the rows are unit vectors here: `rays`.
A row at the point is a ray of zeros. Masses are whole numbers, whose sums are exact in any order.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Float, Num

from jaxboot_kernels.affine import divide, unit_vectors
from jaxboot_kernels.base.arrays import AnyArray, is_traced, matmul, namespace, row_sums
from jaxboot_kernels.base.loops import repeat

# turning.hpp has the same constants. They were tuned against exact depths in 4 and 5 dimensions.
_ROUNDING_STEPS = 2
_STRIDE, _MOMENTUM, _DAMPING, _REACH = 1.5, 0.5, 0.1, 5.0


def rounded_rays(
    rays: Float[AnyArray, "n d"], masses: Num[AnyArray, "n"]
) -> tuple[Float[AnyArray, "n d"], Float[AnyArray, "d d"], Float[AnyArray, "d d"]]:
    """The rays spread more evenly over the sphere, by steps of Tyler's (1987) whitening.

    Seen from a point near the hull, or beside a cluster, the rays crowd into a narrow cone.

    Returns:
        The new rays; and the matrices that take a normal, as a row, to their coordinates and back.
    """
    xp, d = namespace(rays, masses), rays.shape[1]
    shares = masses.astype(rays.dtype)
    shares, identity = divide(shares, shares.sum()), xp.eye(d, dtype=rays.dtype)

    def spread(_: Any, state: tuple[AnyArray, ...]) -> tuple[AnyArray, ...]:
        rays, there, back = state
        moments = matmul(rays.T * shares, rays) + _hair(rays) * identity
        whitener = _inverse_root(moments)
        there = matmul(there, matmul(moments, whitener))
        return unit_vectors(matmul(rays, whitener)), there, matmul(whitener.T, back)

    rays, there, back = repeat(
        _ROUNDING_STEPS, spread, (rays, identity, identity), is_traced(rays, masses)
    )
    return rays, there, back


def masses_inside(sines: Float[AnyArray, "k n"], masses: Num[AnyArray, "n"]) -> Num[AnyArray, "k"]:
    """The mass of each closed half-space, given the rays' sines above its boundary."""
    inside = namespace(sines, masses).where(sines >= -_hair(sines), masses, 0)
    return inside.sum(axis=1, dtype=masses.dtype)


def turned(
    rays: Float[AnyArray, "n d"],
    masses: Num[AnyArray, "n"],
    normals: Float[AnyArray, "k d"],
    widths: Float[AnyArray, "steps"],
    rank: AnyArray,
) -> tuple[Float[AnyArray, "k d"], Num[AnyArray, "k"]]:
    """For each unit normal, the lightest half-space met in a turn for each width, and its mass.

    A turn is a step of reweighted least squares. It asks that the rays near the boundary lie one
    width outside it, and gives up on those that are over four widths inside.
    """
    xp, traced = namespace(rays, masses, normals), is_traced(rays, masses, normals, widths)
    pulls = xp.where(row_sums(abs(rays)) > 0, masses, 0).astype(rays.dtype)
    pulls, rank = divide(pulls, pulls.sum()), xp.maximum(rank, 1).astype(rays.dtype)
    widths = xp.asarray(widths, rays.dtype) / xp.sqrt(rank)

    def keep(normals: AnyArray, sines: AnyArray, best: AnyArray, least: AnyArray) -> Any:
        found = masses_inside(sines, masses)
        return xp.where((found < least)[:, None], normals, best), xp.minimum(found, least)

    def turn(step: Any, state: tuple[AnyArray, ...]) -> tuple[AnyArray, ...]:
        normals, move, *best = state
        sines = matmul(normals, rays.T)
        misses = sines / widths[step] + 1
        near = xp.where(misses > 0, pulls * xp.maximum(1 - (misses / _REACH) ** 2, 0) ** 2, 0)
        slope = matmul(near * misses, rays)
        slope = slope - normals * row_sums(slope * normals)[:, None]
        bend = divide(row_sums(near * matmul(slope, rays.T) ** 2), row_sums(slope * slope))
        bend = bend + _DAMPING * row_sums(near) / rank
        move = _MOMENTUM * move + _STRIDE * widths[step] * divide(slope, bend[:, None])
        return unit_vectors(normals - move), move, *keep(normals, sines, *best)

    most = xp.full(len(normals), masses.sum(dtype=masses.dtype))
    last, _, *best = repeat(len(widths), turn, (normals, 0 * normals, normals, most), traced)
    return keep(last, matmul(last, rays.T), *best)


def _hair(values: AnyArray) -> float:
    """A sine that is not quite 0, so that rounding decides nothing in the search."""
    return 1e-6 if values.dtype == np.float64 else 1e-4


def _inverse_root(matrix: Float[AnyArray, "d d"]) -> Float[AnyArray, "d d"]:
    """The upper triangle T for which Tᵀ `matrix` T is the identity."""
    xp, d = namespace(matrix), len(matrix)
    if xp is np:
        return np.linalg.inv(np.linalg.cholesky(matrix)).T
    places = np.arange(d, dtype=np.int32)

    # A loop of the program compiles for every device, and sooner than a factorization and a solve.
    def eliminate(at: Any, both: AnyArray) -> AnyArray:
        pivot = xp.maximum(both[at, at], _hair(matrix) / 2)
        factors = xp.where(places > at, both[at] / pivot, 0)
        both = both - both[:, at, None] * factors
        return both * xp.where(places == at, pivot**-0.5, 1)

    start = xp.concatenate([matrix, xp.eye(d, dtype=matrix.dtype)])
    return repeat(d, eliminate, start, traced=True)[d:]
