"""The convex polygon of greatest excess mass among those with corners at given points.

Mass and area are both sums over a polygon's sides: what lies under the upper ones, less what lies
under the lower ones. And a closed path is convex just when its sides come in order of angle. So the
best polygon is a longest path, found in one pass over the sorted sides.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxboot_kernels.arrays import matmul, take
from jaxboot_kernels.loops import fori_loop, scan


def masses_under(
    points: Float[Array, "n 2"],
    masses: Float[Array, "n"],
    corners: Int[Array, "m"],
    slack: Float[Array, ""],
) -> Float[Array, "m 2 m"]:
    """For corners i < j, the mass between them that is under their segment, and under or on it.

    `points` are sorted from left to right, and `corners` are increasing row numbers.
    """
    rows = jnp.arange(len(points))

    def from_corner(_: None, first: Array) -> tuple[None, Array]:
        x, y = (points - points[first]).T
        run, rise = take(x, corners)[:, None], take(y, corners)[:, None]
        heights, margin = run * y - rise * x, slack * jnp.hypot(run, rise)
        between = jnp.where((rows > first) & (rows < corners[:, None]), masses, 0)
        sides = (heights < -margin, heights <= margin)
        return None, jnp.stack([jnp.where(side, between, 0).sum(axis=1) for side in sides])

    return scan(from_corner, None, corners)[1]


def cells_under(
    cells: Float[Array, "k k"], lines: Float[Array, "2 k+1"], corners: Float[Array, "m 2"]
) -> Float[Array, "m m"]:
    """For corners i < j, the mass under their segment, if it is even within each cell of a grid.

    Each column of cells is cut at the height that the segment has midway across it.
    """
    (xs, ys), k = lines, len(cells)
    below = matmul(cells, jnp.triu(jnp.ones((k, k), cells.dtype), 1)).ravel()
    x, y = corners.T[:, :, None]

    def from_corner(_: None, first: Array) -> tuple[None, Array]:
        left, right = jnp.maximum(xs[:-1], first[0]), jnp.minimum(xs[1:], x)
        slopes = (y - first[1]) / jnp.where(x > first[0], x - first[0], 1)
        heights = first[1] + slopes * ((left + right) / 2 - first[0])
        places = jnp.clip((heights - ys[0]) / (ys[1] - ys[0]), 0, k)
        rows = jnp.minimum(places.astype(jnp.int32), k - 1)
        at = rows + k * jnp.arange(k, dtype=jnp.int32)
        under = take(below, at) + (places - rows) * take(cells.ravel(), at)
        return None, (under * jnp.maximum(right - left, 0)).sum(axis=1) / (xs[1] - xs[0])

    return scan(from_corner, None, corners)[1]


def longest_cycle(
    tails: Int[Array, "sides"],
    heads: Int[Array, "sides"],
    gains: Float[Array, "sides"],
    masses: Float[Array, "m"],
) -> tuple[Int[Array, ""], Bool[Array, "sides"]]:
    """The start of the best closed path that takes sides in the given order, and its trail.

    A path is worth the mass of its start plus the gains of its sides. The trail marks each side
    that bettered the way from that start to its head.
    """
    starts = jnp.where(jnp.eye(len(masses), dtype=bool), masses, -jnp.inf)

    def relax_all(side: Array, best: Array) -> Array:
        tail, head = take(tails, side), take(heads, side)
        better = jnp.maximum(take(best, head), take(best, tail) + take(gains, side))
        return best.at[head].set(better, mode="promise_in_bounds")

    def relax(best: Array, side: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        tail, head, gain = side
        old, new = best[head], best[tail] + gain
        return best.at[head].set(jnp.maximum(old, new)), new > old

    start = jnp.diagonal(fori_loop(0, len(gains), relax_all, starts)).argmax()
    return start, scan(relax, starts[start], (tails, heads, gains))[1]
