"""Depths, cuts and crossings in the plane whose errors are relative in each coordinate.

`cuts` and `clipping` resolve one scale. These resolve rows near 1 and near 1e300 at once: nothing
is centred, directions are ordered by their slopes, and a vertex is solved from its two lines.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jaxboot_kernels.base.arrays import AnyArray, namespace
from jaxboot_kernels.depth.clipping import NORMAL_X, OFFSET, Polygons, X, Y, moments, trim
from jaxboot_kernels.depth.cuts import Boxes

ERROR = 2.0**-49
"""The relative error that the arithmetic here stays within."""

_ON_LINE = 2.0**-52


def deeper_side(cloud: Boxes, query: Float[AnyArray, "2 batch"]) -> tuple[AnyArray, AnyArray]:
    """The depth of `query`, and a normal and bound with `normal · x <= bound` at deeper points.

    They lie in the hull of the boxes that the heaviest open half-plane holds whole.
    """
    xp, (places, errors, masses) = namespace(cloud, query), cloud
    n = masses.shape[1]
    offsets = (places - query[..., None])[:, :, None]
    widths = (2 * errors + ERROR / 2 * abs(query[..., None]))[:, :, None]
    moving = (masses[:, None] > 0) & (abs(offsets) > 1.01 * widths).any(axis=0)
    # A box comes in when its last corner does, and goes out with its first, half a turn later.
    side, (dx, dy), (ex, ey) = np.array([[-1.0], [1.0]]), offsets, widths
    cy = xp.where(dx + xp.where(dy > 0, side * ex, -side * ex) > 0, -side * ey, side * ey)
    cx = xp.where(dy + cy > 0, side * ex, -side * ex)
    x, y = side * (dx + cx), side * (dy + cy)
    late = ((y < 0) | ((y == 0) & (x < 0))).reshape(-1, 2 * n)
    keys = xp.where(y == 0, -np.inf, -x / xp.where(y == 0, 1, y)).reshape(-1, 2 * n)
    changes = xp.where(moving, -side * masses[:, None], 0).reshape(-1, 2 * n)

    order = xp.argsort(keys, axis=1)
    ranked, later, steps = (xp.take_along_axis(a, order, axis=1) for a in (keys, late, changes))
    sums = xp.concatenate([xp.where(later, 0, steps), xp.where(later, steps, 0)], 1).cumsum(axis=1)
    ends = xp.concatenate([ranked[:, 1:] != ranked[:, :-1], xp.ones_like(later[:, :1])], axis=1)
    stop = xp.where(xp.tile(ends, 2), sums, -np.inf).argmax(axis=1)[:, None]
    key, second = xp.take_along_axis(ranked, stop % (2 * n), axis=1), stop >= 2 * n
    past = xp.where(late == second, keys <= key, second)
    wraps = xp.where(late[:, :n] == late[:, n:], keys[:, :n] > keys[:, n:], late[:, :n])
    held = moving[:, 0] & (wraps ^ past[:, :n] ^ past[:, n:])

    # The last box to come in and the next to go out flank the rest. Their chord cuts off the query.
    turns = late + xp.where(past, 0, -2)
    last = _greatest(turns[:, :n], keys[:, :n], held)
    first = _greatest(-(late + xp.where(past, 2, 0))[:, n:], -keys[:, n:], held)
    corners = xp.stack([cx, cy])
    chord = (_pick(places, last) - _pick(places, first)) + (
        _pick(corners[:, :, 0], last) - _pick(corners[:, :, 1], first)
    )
    # At this length neither the normal's smaller part nor a product leaves the range.
    some, root = held.any(axis=1), xp.sqrt(abs(chord).max(axis=0))
    normal = xp.stack([-chord[1], chord[0]]) / xp.where(some, root * xp.sqrt(root), np.inf)
    tops = (normal[..., None] * places + abs(normal[..., None]) * errors).sum(axis=0)
    bound = xp.where(some, xp.where(held, tops, -np.inf).max(axis=1), -1)
    return xp.where(held, 0, masses).sum(axis=1), xp.concatenate([normal, bound[None]])


def _greatest(halves: AnyArray, keys: AnyArray, among: AnyArray) -> AnyArray:
    """The place of the greatest key in the greatest half-turn."""
    xp = namespace(halves, keys)
    among = among & (halves == xp.where(among, halves, -4).max(axis=1, keepdims=True))
    return (among & (keys == xp.where(among, keys, -np.inf).max(axis=1, keepdims=True))).argmax(1)


def _pick(values: Float[AnyArray, "2 batch n"], chosen: AnyArray) -> Float[AnyArray, "2 batch"]:
    return namespace(values, chosen).take_along_axis(values, chosen[None, :, None], axis=2)[..., 0]


def excess(places: AnyArray, line: Float[AnyArray, "3 batch"]) -> AnyArray:
    """How far each place lies beyond a line, relative to the terms that decide it."""
    along_x, along_y = places[X] * line[0], places[Y] * line[1]
    size = abs(along_x) + abs(along_y) + abs(line[2])
    return (along_x + along_y - line[2]) / namespace(size).where(size > 0, size, 1)


def clip(polygons: Polygons, line: Float[AnyArray, "3 batch"]) -> Polygons:
    """Keep where `normal · x <= bound`. The new edge records the line."""
    xp = namespace(polygons, line)

    def crossings(near: AnyArray, far: AnyArray) -> AnyArray:
        edges = xp.stack([near[:, 0], far[:, 1]], axis=1)[NORMAL_X : OFFSET + 1]
        (ax, ay, a), (bx, by, b) = edges, line[:, None]
        low, high = xp.minimum(near[:2], far[:2]), xp.maximum(near[:2], far[:2])
        determinant = ax * by - ay * bx
        crossed = determinant != 0
        x = xp.clip((a * by - b * ay) / xp.where(crossed, determinant, 1), low[X], high[X])
        # From the flatter line, y leaves the place on both to within rounding.
        ux, uy, bound = xp.where(abs(ax * by) <= abs(ay * bx), edges, line[:, None])
        y = xp.clip((bound - ux * x) / xp.where(crossed, uy, 1), low[Y], high[Y])
        return xp.where(crossed, xp.stack([x, y]), near[:2])

    return trim(polygons, line, excess(polygons.vertices, line), _ON_LINE, crossings)


def centroid(polygons: Polygons) -> Float[AnyArray, "2 batch"]:
    """With no area, the middle of the bounding box."""
    xp, places = namespace(polygons), polygons.vertices[:2]
    low, high = places.min(axis=1), places.max(axis=1)
    middle, extent = (low + high) / 2, xp.where(high > low, high - low, 1)
    sums = moments((places - middle[:, None]) / extent[:, None])
    return middle + extent * (sums[:2] / xp.where(sums[2] > 0, sums[2], 1))
