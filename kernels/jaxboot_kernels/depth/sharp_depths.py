"""Planar depth with no allowance for rounding, and the deepest observation by it.

Seen from a fill value, all the other rows lie at one angle to the last digit. So offsets and
slopes are each held as two floats, the second for what the first rounds off.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float

from jaxboot_kernels.base.arrays import AnyArray, namespace
from jaxboot_kernels.base.integer_weights import power_of_two
from jaxboot_kernels.base.loops import repeat_while

_GOLDEN = 0.6180339887498949


def sharp_depth(
    places: Float[AnyArray, "2 batch n"],
    masses: Float[AnyArray, "batch n"],
    query: Float[AnyArray, "2 batch"],
) -> tuple[Float[AnyArray, "batch"], Bool[AnyArray, "batch n"]]:
    """The depth of `query`, and the rows outside its lightest half-plane, which may be deeper."""
    xp, n = namespace(places, masses, query), masses.shape[1]
    (x, y), (x_rest, y_rest) = _sum(places, -query[..., None])
    lower, moving = (y < 0) | ((y == 0) & (x < 0)), (masses > 0) & ((x != 0) | (y != 0))
    divisor = xp.where(y == 0, 1, y)
    slope = x / divisor
    (a, b), (c, d) = _halves(slope), _halves(divisor)
    rest = ((x - a * c - a * d - b * c - b * d) + (x_rest - slope * y_rest)) / divisor
    key, rest = _sum(-slope, -rest)
    known = xp.isfinite(key) & xp.isfinite(rest) & (y != 0)
    key, rest = xp.where(known, key, xp.where(y == 0, -np.inf, -slope)), xp.where(known, rest, 0)

    # The upper half-plane turns, losing the upper rows and gaining the lower ones.
    order = xp.lexsort((rest, key), axis=1)
    changes = xp.where(moving, xp.where(lower, masses, -masses), 0)
    keys, rests, steps = (xp.take_along_axis(v, order, axis=1) for v in (key, rest, changes))
    ends = (keys[:, 1:] != keys[:, :-1]) | (rests[:, 1:] != rests[:, :-1])
    ends = xp.concatenate([ends, xp.ones_like(lower[:, :1])], axis=1)
    lead = 2 * steps.cumsum(axis=1) - changes.sum(axis=1, keepdims=True)
    stop = xp.where(ends, abs(lead), -1).argmax(axis=1)[:, None] % n
    last, its_rest, lead = (xp.take_along_axis(v, stop, axis=1) for v in (keys, rests, lead))
    past = (key < last) | ((key == last) & (rest <= its_rest))
    held = moving & ((lower == past) == (lead >= 0))
    return xp.where(held, 0, masses).sum(axis=1), held


def deepest_row(
    places: Float[AnyArray, "2 batch n"],
    masses: Float[AnyArray, "batch n"],
    tie: Float[AnyArray, "batch"],
    wanted: Bool[AnyArray, "batch"],
) -> tuple[Float[AnyArray, "batch"], Float[AnyArray, "2 batch"]]:
    """Its depth and place. Each row tried, in a scattered order, rules out a share of the rest."""
    xp = namespace(places, masses, tie, wanted)
    turns = np.arange(masses.shape[1]) * _GOLDEN % 1

    def step(state: tuple[AnyArray, ...]) -> tuple[AnyArray, ...]:
        waiting, best, found = state
        chosen = xp.where(waiting, turns, 1).argmin(axis=1)
        row = xp.take_along_axis(places, chosen[None, :, None], axis=2)[..., 0]
        depth, held = sharp_depth(places, masses, row)
        better = waiting.any(axis=1) & (depth > best + tie)
        return waiting & held, xp.where(better, depth, best), xp.where(better, row, found)

    start = (masses > 0) & wanted[:, None], xp.zeros_like(tie), xp.zeros_like(places[..., 0])
    return repeat_while(lambda state: state[0].any(), step, start, xp)[1:]


def _sum(one: AnyArray, other: AnyArray) -> tuple[AnyArray, AnyArray]:
    """The rounded sum, and exactly what it lacks (Knuth's two-sum)."""
    total = one + other
    part = total - one
    return total, (one - (total - part)) + (other - part)


def _halves(values: AnyArray) -> tuple[AnyArray, AnyArray]:
    """The leading 26 bits and the rest, so that products of such parts are exact."""
    unit = power_of_two(abs(values))
    high = namespace(values).rint(values / unit * 2.0**25) * 2.0**-25 * unit
    return high, values - high
