"""The depth of one point in each of a batch of weighted clouds, and a line that cuts it off.

Each observation is a box as wide as its rounding error. It counts with twice that error in a
depth and once in a cut, so the cut always removes the point.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxboot_kernels.base.arrays import AnyArray, materialize, namespace
from jaxboot_kernels.base.rowwise import greatest, least, pick, total
from jaxboot_kernels.depth.running_sums import NEVER, key_of_least, place_bits, place_of

_HALVINGS = 4
_FAR = 1e30


class Boxes(NamedTuple):
    """Observations, the half-widths of their boxes, and masses that are whole numbers."""

    places: Float[AnyArray, "2 batch n"]
    errors: Float[AnyArray, "2 batch n"]
    masses: Float[AnyArray, "batch n"]


def lightest_halfplane(cloud: Boxes, query: Float[AnyArray, "2 batch"]) -> tuple[AnyArray, ...]:
    """The depth of `query`, and a normal and bound with `normal · x <= bound` at deeper points.

    A half-plane turns once about the query, and each observation enters it and leaves it.
    """
    xp = namespace(cloud, query)
    places, errors, masses = cloud
    n, bits = masses.shape[1], place_bits(2 * masses.shape[1])
    if xp is np:
        keys = _events(cloud, query)
    else:
        keys = materialize(lambda: _events(cloud, query), query[0, 0] != _FAR)
    enters, leaves, keys = keys[:, 0], keys[:, 1], keys.reshape(-1, 2 * n)
    before = key_of_least(keys, xp.concatenate([masses, -masses], 1))
    stop = before[:, None]
    ahead = least(xp.where(keys == NEVER, NEVER, (keys - stop - 1) & NEVER))
    after = (before + 1 + ahead) & NEVER
    outside = (enters != NEVER) & ((enters > leaves) ^ (enters <= stop) ^ (leaves > stop))
    depth = total(xp.where(outside, 0, masses))

    # The deeper points are in the hull of those outside, which the last to leave and the next to
    # enter flank. Their chord gives the cut its direction, unless it points at the query.
    flanks = place_of(xp.stack([before, after], axis=1), 2 * n) % n
    (ax, bx), (ay, by) = pick(places[0], flanks).T, pick(places[1], flanks).T
    start, end = (before >> bits) / 2.0 ** (61 - bits), (after >> bits) / 2.0 ** (61 - bits)
    turn = ((start + end) / 2 + xp.where(after < before, 2, 0)) % 4
    cosine = abs(turn - 2) - 1
    sine = xp.where(turn < 2, 1, -1) * (1 - abs(cosine))
    normals = xp.stack([xp.stack([by - ay, sine]), xp.stack([ax - bx, -cosine])])
    length = abs(normals).sum(axis=0)
    normals = normals / xp.where(length > 0, length, 1)
    bounds = greatest(xp.where(outside, sum(_heights(cloud, normals)), -_FAR))
    gain = (normals[:, 0] * query).sum(axis=0) - bounds[0]
    chord = gain > (abs(normals[:, 0]) * errors.min(axis=2)).sum(axis=0) / 2
    return depth, xp.where(chord, normals[:, 0], normals[:, 1]), xp.where(chord, *bounds)


def _events(cloud: Boxes, query: Float[AnyArray, "2 batch"]) -> Int[AnyArray, "batch 2 n"]:
    """Keys in the order in which the boxes enter the half-plane, and leave it."""
    xp = namespace(cloud, query)
    n, bits = cloud.masses.shape[1], place_bits(2 * cloud.masses.shape[1])
    (dx, dy), (ex, ey) = (cloud.places - query[..., None])[:, :, None], 2 * cloud.errors[:, :, None]
    # A box that touches the query would leave and enter at one angle, in either order.
    moving = (cloud.masses[:, None] > 0) & ((abs(dx) > 1.01 * ex) | (abs(dy) > 1.01 * ey))
    # A box enters with its first corner and leaves, half a turn later, with its last.
    side = np.array([[1.0], [-1.0]])
    x = dx + xp.where(dy > 0, side * ex, -side * ex)
    y = dy - xp.where(x > 0, side * ey, -side * ey)
    x = dx + xp.where(y > 0, side * ex, -side * ex)
    # Distance round the unit diamond stands in for the angle: a whole turn is 4.
    ratio = x / xp.where(moving, abs(x) + abs(y), 1)
    angle = xp.where(y > 0, 1 - ratio, 3 + ratio) + (1 - side)
    angle = xp.where(moving, xp.where(angle >= 4, angle - 4, angle), 0)
    # In two halves, since few CPUs convert a vector to 64-bit integers.
    high = (angle * 2.0**29).astype(np.int32)
    low = ((angle * 2.0**29 - high) * 2.0 ** (32 - bits)).astype(np.int32)
    keys = high.astype(np.int64) << 32 | low.astype(np.int64) << bits
    keys = keys | xp.arange(2 * n, dtype=np.int64).reshape(2, n)
    return xp.where(moving, keys, NEVER)


def cut(
    cloud: Boxes,
    normal: Float[AnyArray, "2 batch"],
    bound: Float[AnyArray, "batch"],
    witness: Float[AnyArray, "2 batch"],
    mass: Float[AnyArray, "batch"],
) -> tuple[Float[AnyArray, "3 batch"], Float[AnyArray, "batch"]]:
    """A line and bound for `clip`, moved towards `witness` while less than `mass` lies beyond.

    Points beyond the moved line have a depth below `mass`, so it may go this much further.
    """
    xp = namespace(cloud, normal)
    heights, blur = _heights(cloud, normal)
    tops = xp.where(cloud.masses > 0, heights + blur, -_FAR)

    limit, stride = bound, xp.maximum(bound - (normal * witness).sum(axis=0), 0)
    for halving in range(1, _HALVINGS + 1):
        nearer = limit - stride / 2**halving
        light = total(xp.where(tops > nearer[:, None], cloud.masses, 0)) < mass
        limit = xp.where(light, nearer, limit)
    kept = tops <= limit[:, None]
    offset = greatest(xp.where(kept & (cloud.masses > 0), heights, -_FAR))
    return xp.concatenate([normal, offset[None]]), greatest(xp.where(kept, tops, -_FAR))


def _heights(cloud: Boxes, normal: AnyArray) -> tuple[AnyArray, AnyArray]:
    """How far along `normal` each observation lies, and how much further its box reaches."""
    (x, y), (ex, ey), (ux, uy) = cloud.places, cloud.errors, normal[..., None]
    return ux * x + uy * y, abs(ux) * ex + abs(uy) * ey
