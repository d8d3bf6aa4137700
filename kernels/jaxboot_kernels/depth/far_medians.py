"""The planar median of rows on several scales, such as a bulk and a large share of fill values.

It is the search of `medians`, on slower arithmetic. `cuts` and `clipping` resolve one scale. Here
errors are relative in each coordinate, which resolves rows near 1 and near 1e300 at once: nothing
is centred, directions are ordered by their slopes, and a vertex is solved from its two lines.

Far from the bulk, floats are spaced too widely to tell its rows apart. A region there may hold no
float, or be made by rounding alone. So its centroid is measured again, and gives way to an
observation that is as deep.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxboot_kernels.base.arrays import AnyArray, namespace
from jaxboot_kernels.base.integer_weights import power_of_two
from jaxboot_kernels.base.loops import repeat_while
from jaxboot_kernels.depth.clipping import (
    CHECKED,
    NORMAL_X,
    OFFSET,
    Polygons,
    X,
    Y,
    gather,
    moments,
    narrowed,
    rectangles,
    trim,
    unchecked,
)
from jaxboot_kernels.depth.cuts import Boxes
from jaxboot_kernels.depth.sharp_depths import deepest_row, sharp_depth

# Between rows this far out on either side, in units of the box, `cuts` cannot order the angles.
_REMOTE = 2.0**16
# A region no wider than this many rounding errors is a segment or a point.
_THIN = 16

# The relative error that the arithmetic here stays within.
ERROR = 2.0**-49
_ON_LINE = 2.0**-52


class _Search(NamedTuple):
    deeper: Polygons
    as_deep: Polygons
    best: Float[AnyArray, "batch"]
    witness: Float[AnyArray, "2 batch"]
    stuck: Bool[AnyArray, "batch"]  # The last cut missed `deeper`, whose centroid was rounded.
    active: Bool[AnyArray, "batch"]
    failed: Bool[AnyArray, "batch"]
    steps: Int[AnyArray, ""]


def on_several_scales(
    data: Float[AnyArray, "2 #batch n"],
    masses: Float[AnyArray, "batch n"],
    box: Float[AnyArray, "2 2 batch"],
    scale: Float[AnyArray, "2 batch"],
    rounding: float,
) -> Bool[AnyArray, "batch"]:
    """Whether a search in units of `scale` would blur a cluster, or the order of remote rows.

    A cluster that matters is at an end of the `box`, or so near zero that the floats are finer.
    """
    xp, present = namespace(data, masses), masses > 0
    anchors = xp.concatenate([box, xp.zeros_like(box[:1])])
    gaps, noise = abs(data - anchors[..., None]), 4 * rounding * abs(anchors)

    def clustered(radius: float, share: float) -> AnyArray:
        near = present & (gaps < radius * scale[..., None])
        top, bottom = (xp.where(near, side * data, -np.inf).max(axis=3) for side in (1, -1))
        mass = xp.where(near & (gaps > noise[..., None]), masses, 0).sum(axis=3)
        return (mass >= share * masses.sum(axis=1)) & (top + bottom > noise)

    tight = clustered(2.0**-6, 1 / 4) | clustered(max(2.0**-16, 2.0**14 * rounding), 1 / 16)
    offsets, reach = xp.where(present, data - box[0, ..., None], 0), _REMOTE * scale
    remote = (offsets.max(axis=2) > reach) & (offsets.min(axis=2) < -reach)
    overflows = abs(offsets).max(axis=2) * 2.0**-900 > scale
    return (tight.any(axis=0) | remote | overflows).any(axis=0)


def far_medians(
    data: Float[AnyArray, "2 #batch n"],
    masses: Float[AnyArray, "batch n"],
    tie: Float[AnyArray, "batch"],
    box: Float[AnyArray, "2 2 batch"],
    wanted: Bool[AnyArray, "batch"],
    rounding: float,
    slots: int,
) -> Float[AnyArray, "2 batch"]:
    """The `wanted` medians, between the corners of `box`; NaN where out of slots or steps."""
    xp, n = namespace(data, masses), data.shape[2]
    data = xp.where(masses > 0, data, 0)
    top = abs(data).max(axis=2)
    top = xp.where(top > 0, top, 1)
    least = xp.where(data != 0, abs(data), top[..., None]).min(axis=2)
    # A power of two in the middle of each column's range keeps every product finite.
    unit = power_of_two(xp.sqrt(top) * xp.maximum(xp.sqrt(least), xp.sqrt(top) * 2.0**-520))
    places, least = data / unit[..., None], xp.maximum(least / unit, 2.0**-520)
    relative = rounding / 2 + ERROR
    cloud = Boxes(places, relative * (abs(places) + least[..., None]), masses)
    corners, margin = box / unit, relative * (abs(box / unit) + least)
    wide = xp.stack([corners[0] - margin[0], corners[1] + margin[1]])
    start = rectangles(wide, wide, slots)

    def unfinished(state: _Search) -> AnyArray:
        return state.active.any() & (state.steps < 1000 + 16 * n)

    zeros, never = xp.zeros((2, len(masses))), xp.zeros_like(wanted)
    state = _Search(start, start, zeros[0], zeros, never, wanted, never, xp.zeros((), np.int32))
    found = repeat_while(unfinished, partial(_step, cloud, tie), state, xp)
    point = _middle(found, cloud, tie, least, rounding) * unit
    return xp.where(found.failed | found.active, np.nan, point)


def _step(cloud: Boxes, tie: AnyArray, state: _Search) -> _Search:
    xp, (deeper, as_deep), active = namespace(cloud, state), state[:2], state.active
    climbing = deeper.count > 0
    corner = unchecked(as_deep).argmax(axis=0).astype(np.int32)
    inner = xp.where(state.stuck, deeper.vertices[:2, 0], centroid(deeper))
    query = xp.where(climbing, inner, gather(as_deep.vertices[:2], corner[None])[:, 0])
    depth, line = deeper_side(cloud, query)

    better = active & climbing & (depth > state.best + tie)
    worse = active & (depth < state.best - tie) & (climbing | (excess(query, line) > 0))
    stuck = excess(deeper.vertices, line).max(axis=0) <= 0

    def clip_where(both: Polygons, chosen: AnyArray) -> Polygons:
        return clip(both, xp.where(chosen, xp.tile(line, 2), 0))

    deeper, as_deep, full = narrowed(deeper, as_deep, corner, (active, better, worse), clip_where)
    # With fused operations a cut may leave its vertex in place. That is then on it, up to rounding.
    is_left = (as_deep.vertices[:2] == query[:, None]).all(axis=0) & (worse & ~climbing)[None]
    passed = (np.arange(6) == CHECKED)[:, None, None] & is_left[None]
    as_deep = Polygons(xp.where(passed, 1, as_deep.vertices), as_deep.count)
    failed = state.failed | full
    return _Search(
        deeper,
        as_deep,
        xp.where(better, depth, state.best),
        xp.where(better, query, state.witness),
        stuck,
        active & ~failed & ((deeper.count > 0) | unchecked(as_deep).any(axis=0)),
        failed,
        state.steps + 1,
    )


def _middle(
    found: _Search, cloud: Boxes, tie: AnyArray, least: AnyArray, rounding: float
) -> Float[AnyArray, "2 batch"]:
    """The centroid of the region, or the observation that stands for it."""
    xp, (places, errors, masses) = namespace(found, cloud), cloud
    (vertices, count), present = found.as_deep, cloud.masses > 0
    corners = xp.where(count > 0, vertices[:2], found.witness[:, None])
    (ux, uy), bounds = vertices[NORMAL_X:OFFSET], vertices[OFFSET]
    low, high = corners.min(axis=1), corners.max(axis=1)
    blur = (rounding / 2 + ERROR) * (xp.maximum(abs(low), abs(high)) + least)
    widths = bounds - (ux[:, None] * corners[0] + uy[:, None] * corners[1]).min(axis=1)
    thin = (count == 0) | (widths <= _THIN * (abs(ux) * blur[0] + abs(uy) * blur[1])).any(axis=0)
    point = xp.where(thin, (low + high) / 2, centroid(found.as_deep))

    # A region along a row or column of tied values lies on it to the last digit.
    gaps = xp.where(present, abs(places - point[..., None]), np.inf)
    level = (high - low <= _THIN * blur) & (gaps.min(axis=2) <= 4 * blur)
    nearest = xp.take_along_axis(places, gaps.argmin(axis=2)[..., None], axis=2)[..., 0]
    point = xp.where(level, nearest, point)

    ux, uy = ux[..., None], uy[..., None]
    misses = abs(ux * places[0] + uy * places[1] - bounds[..., None])

    def passes(blur_x: AnyArray, blur_y: AnyArray) -> Bool[AnyArray, "slots batch n"]:
        near = misses <= _THIN / 2 * (abs(ux) * blur_x + abs(uy) * blur_y)
        return near & present & (count > 0)[:, None]

    # If every edge passes by one observation, the rest of the region is that one's rounding error.
    whole = passes(*errors).all(axis=0)
    row = xp.take_along_axis(places, whole.argmax(axis=1)[None, :, None], axis=2)[..., 0]
    point = xp.where(whole.any(axis=1), row, point)

    # It is measured as the caller will get it.
    spacing = power_of_two(xp.maximum(abs(point), least * rounding)) * rounding
    point = xp.rint(point / spacing) * spacing

    # Where floats are coarse, rounding may have made a region on a tied value or on three rows.
    coarse, is_row = 2.0**10 * blur > least, whole.any(axis=1)
    crowded = (count == 0) | _three_apart(places, passes(*(errors + blur[..., None]))).any(axis=0)
    made = (coarse.all(axis=0) & crowded) | (coarse & (level | is_row)).any(axis=0)
    made = made & ~_collinear(cloud)
    own, best = sharp_depth(places, masses, point)[0], found.best
    doubtful = (own < best - tie) & (coarse.all(axis=0) | level.any(axis=0) | is_row)
    depth, row = deepest_row(places, masses, tie, doubtful)
    return xp.where(doubtful & (depth >= xp.where(made, own, best) - tie), row, point)


def _three_apart(places: AnyArray, among: Bool[AnyArray, "slots batch n"]) -> AnyArray:
    """Whether the rows in each set have three different values in a column."""
    xp, values = namespace(places, among), places[:, None]
    low = xp.where(among, values, np.inf).min(axis=3, keepdims=True)
    high = xp.where(among, values, -np.inf).max(axis=3, keepdims=True)
    return (among & (low < values) & (values < high)).any(axis=(0, 3))


def _collinear(cloud: Boxes) -> Bool[AnyArray, "batch"]:
    """Whether every row is within its own rounding of the line from the least to the greatest."""
    xp, (places, errors, masses) = namespace(cloud), cloud
    sizes = abs(places).sum(axis=0)
    ends = xp.where(masses > 0, sizes, np.inf).argmin(axis=1), sizes.argmax(axis=1)
    first, last = (xp.take_along_axis(places, end[None, :, None], axis=2) for end in ends)
    along = (last - first) / xp.where(last != first, abs(last - first), 1).max(axis=0)
    misses = abs(along[0] * (places[1] - first[1]) - along[1] * (places[0] - first[0]))
    near = misses <= _THIN * (abs(along[::-1]) * errors).sum(axis=0)
    return (near | (masses == 0)).all(axis=1)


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
    """The centroid of each polygon; for one with no area, the middle of its bounding box."""
    xp, places = namespace(polygons), polygons.vertices[:2]
    low, high = places.min(axis=1), places.max(axis=1)
    middle, extent = (low + high) / 2, xp.where(high > low, high - low, 1)
    sums = moments((places - middle[:, None]) / extent[:, None])
    return middle + extent * (sums[:2] / xp.where(sums[2] > 0, sums[2], 1))
