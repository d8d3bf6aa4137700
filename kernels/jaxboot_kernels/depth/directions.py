"""Upper bounds on half-space masses in any dimension, from chosen directions.

Whatever rounding does to the choice of a direction, its mass counts every observation that
rounding could put inside, so it is never below the depth.
"""

from __future__ import annotations

from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int, UInt32

from jaxboot_kernels.base.arrays import AnyArray, is_traced, matmul, namespace, pytree, row_sums
from jaxboot_kernels.base.loops import repeat
from jaxboot_kernels.depth.angles import as_plane, rescaled
from jaxboot_kernels.depth.halfspaces import Ranks, line_masses
from jaxboot_kernels.random.stream import threefry

_WHITENING_ROUNDS = 8
# The first and last turn of the refinement in radians, and its smoothing in proportion to the turn.
_FIRST_TURN, _LAST_TURN, _SMOOTHING = 0.4, 0.02, 1.0


@pytree
class RoundRows:
    """Whitened rows, and how far rounding may have moved each."""

    values: Float[AnyArray, "d n"]
    slack: Float[AnyArray, "n"]


def whiten(
    points: Float[AnyArray, "m d"], data: Float[AnyArray, "n d"]
) -> tuple[RoundRows, RoundRows]:
    """Both in coordinates where the bulk of the data is round.

    The scatter gives far rows less weight, and every step of it is affine equivariant.
    """
    xp, frame = namespace(points, data), as_plane(data)
    values = frame.coordinates
    d, n = values.shape
    eps, tiny = np.finfo(values.dtype).eps, np.finfo(values.dtype).tiny

    def fit(shares: AnyArray) -> tuple[AnyArray, AnyArray]:
        centre = matmul(values, shares / shares.sum())[:, None]
        centred = (values - centre) * xp.sqrt(shares / shares.sum())
        # The floors keep a constant column, or a flat of any rank, from being blown up to noise.
        noise = frame.rounding**0.75 * abs(centre)
        sizes = abs(centred).max(axis=1, keepdims=True) + noise
        sizes = xp.where(sizes > 0, sizes, 1)
        variances, axes = xp.linalg.eigh(matmul(centred / sizes, (centred / sizes).T))
        floor = d * max(eps, frame.rounding**1.5) * xp.maximum(variances[-1], 1)
        return centre, (axes / sizes / xp.sqrt(xp.maximum(variances, floor))).T

    def reweigh(_: Any, shares: AnyArray) -> AnyArray:
        centre, matrix = fit(shares)
        squares = (matmul(matrix, values - centre) ** 2).sum(axis=0)
        usual = xp.maximum(2 * xp.median(squares), xp.sqrt(tiny))
        usual = xp.maximum(usual, matmul(squares, shares) / shares.sum() / n**2)
        return (usual / xp.maximum(squares, usual)) ** 2

    centre, matrix = fit(
        repeat(_WHITENING_ROUNDS, reweigh, xp.ones(n, values.dtype), is_traced(values))
    )

    def cloud(rows: AnyArray) -> RoundRows:
        errors = frame.rounding * abs(rows) + frame.floor[:, None] + d * eps * abs(rows - centre)
        slack = xp.sqrt((matmul(abs(matrix), errors) ** 2).sum(axis=0))
        return RoundRows(matmul(matrix, rows - centre), 2 * slack)

    return cloud(rescaled(points, frame).T), cloud(values)


def random_directions(
    key: UInt32[AnyArray, "2"], count: int, data: RoundRows
) -> Float[AnyArray, "count d"]:
    """Uniform unit vectors. Direction `i` comes from replicate `i` of the stream with this key.

    Whitening leaves a rotation free. The axes here are random combinations of the observations, so
    they turn with the data, and an affine map of the data moves the directions along with it.
    """
    xp, (d, n) = namespace(key, data), data.values.shape

    def normals(rows: int, start: int) -> AnyArray:
        counters = xp.arange(rows, dtype=np.uint32), xp.arange(start, start + d, dtype=np.uint32)
        words = threefry(key, *xp.meshgrid(*counters, indexing="ij"))
        radius, angle = (((word >> 9).astype(data.values.dtype) + 0.5) * 2.0**-23 for word in words)
        return xp.sqrt(-2 * xp.log(radius)) * xp.cos(2 * np.pi * angle)

    shrunk = data.values / xp.sqrt(1 + (data.values**2).sum(axis=0))
    axes, triangle = xp.linalg.qr(matmul(shrunk, normals(n, d)))
    axes = xp.where(xp.diagonal(triangle) < 0, -axes, axes)
    return _unit(matmul(normals(count, 0), axes.T))


def masses_along(
    direction: Float[AnyArray, "d"],
    points: RoundRows,
    data: RoundRows,
    whole: Int[AnyArray, "n batch"],
) -> Int[AnyArray, "m batch"]:
    """The lighter of the two half-spaces through each point with this normal."""
    xp = namespace(direction, points, data)
    heights = matmul(direction, data.values)
    rows = xp.argsort(heights)
    ordered, slack = heights[rows], data.slack[rows]
    highs: AnyArray
    lows: AnyArray
    if xp is np:
        highs = np.maximum.accumulate(ordered + slack)
        lows = np.minimum.accumulate((ordered - slack)[::-1])[::-1]
    else:
        highs, lows = jax.lax.cummax(ordered + slack), jax.lax.cummin(ordered - slack, reverse=True)
    levels = heights if points is data else matmul(direction, points.values)
    needles = [levels - points.slack, levels + points.slack]
    if xp is not np:
        found = xp.searchsorted(highs, needles[0]), xp.searchsorted(lows, needles[1], side="right")
        return line_masses(Ranks(rows, *found), whole)
    # NumPy's search is several times faster when what it looks for is in order.
    order = rows if points is data else np.argsort(levels)
    below, through = np.empty((2, len(order)), np.intp)
    below[order] = highs.searchsorted(needles[0][order])
    through[order] = lows.searchsorted(needles[1][order], side="right")
    return line_masses(Ranks(rows, below, through), whole)


def refined_masses(
    points: RoundRows,
    starts: Float[AnyArray, "k d"],
    data: RoundRows,
    whole: Int[AnyArray, "#k n"],
    steps: int,
) -> Int[AnyArray, "k"]:
    """The mass of the lightest half-space met in `steps` turns about each point.

    It starts from the best of `starts`, their opposites and the direction away from the centre.
    Each turn goes down the gradient of a smoothed mass, by a shrinking angle.
    """
    xp, origins = namespace(points, starts, data, whole), points.values.T
    (d, _), single = data.values.shape, np.float32
    # The search needs few digits. A row of ones makes a product subtract the point too.
    lifted = xp.concatenate([data.values, xp.ones_like(data.values[:1])])
    sizes = (origins**2).sum(axis=1)[:, None] + (data.values**2).sum(axis=0)
    squares = (sizes - 2 * matmul(origins, data.values)).astype(single)
    apart = squares > sizes.astype(single) * single(1e-6)
    nearness = apart / xp.sqrt(abs(squares) + single(1e-30))
    rows, centres, weights = lifted.astype(single), origins.astype(single), whole.astype(single)
    pulls = nearness * weights

    def lift(normals: AnyArray, through: AnyArray) -> AnyArray:
        return xp.concatenate([normals, -(normals * through).sum(axis=1, keepdims=True)], axis=1)

    def look(normals: AnyArray) -> tuple[AnyArray, AnyArray]:
        """The sines of the observations above the boundary, and the mass left out below it."""
        sines = matmul(lift(normals, centres), rows)
        sines *= nearness
        below = (sines < 0).astype(single)
        return sines, matmul(below, weights[0]) if len(weights) == 1 else row_sums(below * weights)

    def keep(best: AnyArray, most: AnyArray, normals: AnyArray, out: AnyArray) -> tuple[Any, Any]:
        return xp.where((out > most)[:, None], normals, best), xp.maximum(out, most)

    def turn(step: Any, state: tuple[AnyArray, ...]) -> tuple[AnyArray, ...]:
        normals, best, most = state
        angle = _FIRST_TURN * (_LAST_TURN / _FIRST_TURN) ** (step / max(steps - 1, 1))
        angle = xp.asarray(angle, single)
        bump, out = look(normals)
        bump *= bump
        bump += (_SMOOTHING * angle) ** 2 / d
        bump *= bump
        moments = matmul(pulls / bump, rows.T)
        slope = moments[:, :d] - moments[:, d:] * centres
        slope = _unit(slope - normals * (slope * normals).sum(axis=1, keepdims=True))
        return _unit(normals - angle * slope), *keep(best, most, normals, out)

    best = starts.astype(single)
    most = look(best)[1]
    for normals in (-best, _unit(centres)):
        best, most = keep(best, most, normals, look(normals)[1])
    last, best, most = repeat(steps, turn, (best, best, most), is_traced(best, most, pulls))
    best = keep(best, most, last, look(last)[1])[0].astype(origins.dtype)
    outside = matmul(lift(best, origins), lifted) + data.slack < -points.slack[:, None]
    return (whole * ~outside).sum(axis=1, dtype=whole.dtype)


def _unit(rows: Float[AnyArray, "k d"]) -> Float[AnyArray, "k d"]:
    """Rows of length 1; a row of zeros stays."""
    xp = namespace(rows)
    largest = abs(rows).max(axis=1, keepdims=True)
    rows = rows / xp.where(largest > 0, largest, 1)
    return rows / xp.sqrt(xp.maximum((rows * rows).sum(axis=1, keepdims=True), 1))
