"""An approximate Tukey median above two dimensions, for whitened rows under one weight vector.

Each round turns some half-spaces about the present point until they are light, and adds their
normals to a pool. The point then climbs the least mass along the pool. Short steps and an average
over the later rounds leave little noise.

Everything is in float64, and masses are whole numbers whose sums are exact.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxboot_kernels.affine import lengths, unit_vectors
from jaxboot_kernels.base.arrays import AnyArray, is_traced, matmul, namespace
from jaxboot_kernels.base.loops import repeat
from jaxboot_kernels.depth.profiles import binned, both_sides, masses_above
from jaxboot_kernels.depth.turning import rounded_rays, turned

ROUNDS, BINS = 14, 255
# space_medians.cpp has the same constants.
_TURNS, _STEPS, _AVERAGED_ROUNDS = 12, 16, 5
_SOFTNESS, _DECAY, _NUDGE, _LEASH = 0.8, 0.2, 1e-3, 4.0
# Normals are rounded to this grid, lest one round multiply the last one's rounding errors.
_GRID = 2.0**12


@cache
def starts_for(d: int) -> Float[np.ndarray, "rounds k d"]:
    """The normals that each round starts from, before they are scaled to length 1."""
    # NumPy keeps this generator's stream fixed.
    return np.random.RandomState(0).standard_normal((ROUNDS, min(4 * d, 64), d))


def schedules(
    count: Float[AnyArray, "*batch"],
) -> tuple[Float[AnyArray, "*batch turns"], Float[AnyArray, "*batch rounds"]]:
    """The widths of the turns and each round's first step, among about `count` rows."""
    xp, count = namespace(count), count[..., None]
    narrowest = xp.minimum(0.02 * xp.sqrt(200 / count), 0.1)
    shortest = xp.minimum(xp.maximum(1.5 / count, 0.03 / xp.sqrt(count)), 0.05)
    widths = 0.6 * (narrowest / 0.6) ** np.linspace(0, 1, _TURNS)
    return widths, 0.15 * (shortest / 0.15) ** np.linspace(0, 1, ROUNDS)


def climbed(
    rows: Float[AnyArray, "n d"],
    masses: Float[AnyArray, "n"],
    rank: Int[AnyArray, ""],
    widths: Float[AnyArray, "turns"],
    strides: Float[AnyArray, "rounds"],
) -> tuple[Float[AnyArray, "d"], Float[AnyArray, ""], Float[AnyArray, "n"]]:
    """The point reached from the origin; and its depth and each row's, roughly, by the pool.

    The rows' coordinates beyond `rank` are zero.
    """
    xp, traced, (n, d) = namespace(rows, masses), is_traced(rows, masses), rows.shape
    starts = unit_vectors(starts_for(d) * (xp.arange(d, dtype=np.int32) < rank))
    total, size = masses.sum(), starts.shape[1]
    round_of = np.arange(ROUNDS * size, dtype=np.int32) // size

    def masses_at(point: AnyArray, pool: AnyArray, above: AnyArray, last: Any) -> AnyArray:
        cells, parts = binned(matmul(pool, point)[:, None], BINS)
        here, beyond = (xp.take_along_axis(above, cells + step, axis=1) for step in (0, 1))
        return xp.where(round_of <= last, (here + parts * (beyond - here))[:, 0], np.inf)

    def put(table: AnyArray, at: Any, part: AnyArray) -> AnyArray:
        if traced:
            return table.at[at].set(part)
        table[at] = part
        return table

    def one_round(at: Any, state: tuple[AnyArray, ...]) -> tuple[AnyArray, ...]:
        point, points, normals, profiles, depths = state
        rays, there, back = rounded_rays(unit_vectors(rows - point), masses)
        # Outliers draw the point their way, and few turns would find the light half-space there.
        outwards = unit_vectors(matmul(point + _NUDGE * starts[at, 0], there))
        found = xp.concatenate([outwards[None], starts[at, 1:]])
        found = turned(rays, masses, found, widths, rank)[0]
        found = unit_vectors(matmul(xp.rint(found * _GRID), back))
        cells = binned(matmul(found, rows.T), BINS)[0]
        own = masses_above(cells, masses, BINS)
        normals, profiles = put(normals, at, found), put(profiles, at, own)
        pool, above = normals.reshape(-1, d), profiles.reshape(-1, BINS + 1)

        def climb(step: Any, state: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, AnyArray]:
            moved, sums = state
            # A traced step is an int32, whose quotient JAX would round to float32.
            stride = strides[at] * _DECAY ** (xp.asarray(step, np.float64) / _STEPS)
            held = masses_at(moved, pool, above, at)
            pulls = (1 + (held - held.min()) / (_SOFTNESS * stride * total)) ** -4
            way = moved - stride * xp.sqrt(rank * 1.0) * matmul(pulls, pool) / pulls.sum() - point
            # Farther off, the pool says little of which half-spaces are light.
            moved = point + way / xp.maximum(lengths(way) / (_LEASH * strides[at]), 1)
            return moved, sums + xp.where(2 * step >= _STEPS, moved, 0)

        point = repeat(_STEPS, climb, (point, 0 * point), traced)[1] / (_STEPS / 2)
        depths = xp.minimum(depths, both_sides(own, cells).min(axis=(0, 1)))
        return point, put(points, at, point), normals, profiles, depths

    shapes = (d,), (ROUNDS, d), starts.shape, (ROUNDS, size, BINS + 1)
    start = *map(xp.zeros, shapes), xp.full(n, total)
    _, points, normals, profiles, depths = repeat(ROUNDS, one_round, start, traced)
    point = points[-_AVERAGED_ROUNDS:].mean(axis=0)
    held = masses_at(point, normals.reshape(-1, d), profiles.reshape(-1, BINS + 1), ROUNDS)
    return point, held.min(), xp.where(masses > 0, depths, 0)
