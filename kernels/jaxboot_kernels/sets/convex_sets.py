"""The convex polygon of greatest excess mass among those with corners at given points.

Mass and area are both sums over a polygon's sides: what lies under the upper ones, less what lies
under the lower ones. And a closed path is convex just when its sides come in order of angle. So the
best polygon is a longest path, found in one pass over the sorted sides.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxboot_kernels.base.arrays import matmul, take
from jaxboot_kernels.base.loops import fori_loop, scan

_UNROLL = 4


def masses_under(
    points: Float[Array, "n 2"],
    masses: Float[Array, "n"],
    corners: Int[Array, "m"],
    slack: Float[Array, ""],
) -> tuple[Float[Array, "m m"], Float[Array, "m m"]]:
    """For corners i < j, the mass between them that is under their segment, and under or on it.

    `points` are sorted from left to right, `corners` are increasing row numbers, and 4 divides n.
    """
    x, y = take(points, corners).T[:, :, None]
    run, rise = x.T - x, y.T - y
    margin = slack * jnp.hypot(run, rise)

    # Adding point by point is many times faster on a CPU than a reduction over the points.
    def add(block: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        under, under_or_on = sums
        for offset in range(_UNROLL):
            row = block * _UNROLL + offset
            heights = run * (points[row, 1] - y) - rise * (points[row, 0] - x)
            mass = jnp.where((corners[:, None] < row) & (row < corners), masses[row], 0)
            under += jnp.where(heights < -margin, mass, 0)
            under_or_on += jnp.where(heights <= margin, mass, 0)
        return under, under_or_on

    return fori_loop(0, len(points) // _UNROLL, add, (jnp.zeros_like(run), jnp.zeros_like(run)))


def cells_under(
    cells: Float[Array, "k k"], lines: Float[Array, "2 k+1"], corners: Float[Array, "m 2"]
) -> Float[Array, "m m"]:
    """For corners i < j, the mass under their segment, if it is even within each cell of a grid.

    Each column of cells is cut at the height that the segment has midway across it.
    """
    (xs, ys), k = lines, len(cells)
    below = matmul(cells, jnp.triu(jnp.ones((k, k), cells.dtype), 1))
    x, y = corners.T[:, :, None]
    slopes = (y.T - y) / jnp.where(x < x.T, x.T - x, 1)

    def add(column: Array, total: Array) -> Array:
        left, right = jnp.maximum(xs[column], x), jnp.minimum(xs[column + 1], x.T)
        heights = y + slopes * ((left + right) / 2 - x)
        places = jnp.clip((heights - ys[0]) * (1 / (ys[1] - ys[0])), 0, k)
        rows = jnp.minimum(places.astype(jnp.int32), k - 1)
        under = take(below[column], rows) + (places - rows) * take(cells[column], rows)
        return total + under * jnp.maximum(right - left, 0)

    return fori_loop(0, k, add, jnp.zeros_like(slopes)) / (xs[1] - xs[0])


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
