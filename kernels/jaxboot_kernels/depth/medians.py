"""The centroid of the deepest region on a line and in the plane, for a batch of data sets.

In the plane this is a cutting-plane search. Each observation is a box as wide as its rounding
error, which makes a deepest segment or point a thin polygon. The lightest half-plane through a
query point gives its depth, and a cut that removes it but no deeper point. One polygon encloses
whatever is deeper than the best depth so far, and is queried at its centroid until it is empty.
Another encloses whatever is as deep, and is then queried at its vertices until all of them are.
Cuts pass through an observation, parallel to a pair of them, so there are finitely many.

Everything is in float64, and masses are whole numbers whose sums are exact. Rows on several
scales, which one frame cannot resolve, go to `far_medians`.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxboot_kernels.base.arrays import AnyArray, namespace, take
from jaxboot_kernels.base.loops import finish_in_parts, map_in_program, repeat_while
from jaxboot_kernels.base.rowwise import lower_quantiles
from jaxboot_kernels.depth.clipping import (
    NORMAL_X,
    OFFSET,
    Polygons,
    clip,
    gather,
    moments,
    narrowed,
    next_to_check,
    rectangles,
    shed_ear,
    unchecked,
)
from jaxboot_kernels.depth.cuts import Boxes, cut, lightest_halfplane, place_bits
from jaxboot_kernels.depth.far_medians import far_medians, on_several_scales

SLOTS = 24
"""Vertices held at once. A region may have more: those already checked make room."""

# A region no wider than this many rounding errors is a segment or a point.
_THIN = 4
# A line through distant rows is blurred more than that. Float64 has digits to spare for it.
_THINNEST = 2.0**-36
_RIDGE = 1e-7
_FAR_PARTS = 16


class _Frame(NamedTuple):
    """Weighted data, and the origin, units and rounding margin in which each is searched."""

    data: Float[AnyArray, "2 #batch n"]
    masses: Float[AnyArray, "batch n"]
    centre: Float[AnyArray, "2 batch"]
    scale: Float[AnyArray, "2 batch"]
    margin: Float[AnyArray, "2 batch"]
    relative: float

    def boxes(self) -> Boxes:
        offsets = namespace(self).where(self.masses > 0, self.data - self.centre[..., None], 0)
        return self._around(offsets / self.scale[..., None], self.masses, self.margin)

    def some_boxes(self, chosen: Int[Array, "part"]) -> Boxes:
        """Without a division, which XLA would store. The 4 keeps any reciprocal a normal float."""
        data = self.data if self.data.shape[1] == 1 else self.data[:, chosen]
        masses = take(self.masses, chosen)
        offsets = jnp.where(masses > 0, data - self.centre[:, chosen, None], 0)
        places = offsets * (4 / self.scale[:, chosen, None]) / 4
        return self._around(places, masses, self.margin[:, chosen])

    def _around(self, places: AnyArray, masses: AnyArray, margin: AnyArray) -> Boxes:
        errors = margin[..., None] + self.relative * abs(places)
        return Boxes(places, errors, masses.astype(np.float64, copy=False))


class _Search(NamedTuple):
    deeper: Polygons
    as_deep: Polygons
    shed: Float[AnyArray, "3 batch"]
    span: Float[AnyArray, "4 batch"]  # The greatest x, y, -x and -y of the checked vertices.
    best: Float[AnyArray, "batch"]
    witness: Float[AnyArray, "2 batch"]
    active: Bool[AnyArray, "batch"]
    failed: Bool[AnyArray, "batch"]
    steps: Int[AnyArray, "batch"]


def whole_masses(weights: Float[AnyArray, "batch n"], rounding: float) -> tuple[AnyArray, AnyArray]:
    """Whole numbers with a total below 2^53, and the gap within which two sums of them tie."""
    xp = namespace(weights)
    total = weights.sum(axis=1, keepdims=True)
    # A power of two keeps counts exact.
    exponent = xp.floor(xp.log2(xp.where(total > 0, total, 1))).astype(np.int32)
    scaled = weights * xp.ldexp(1.0, 25 - exponent // 2) * xp.ldexp(1.0, 25 - (exponent + 1) // 2)
    whole = xp.rint(scaled)
    return whole, abs(whole - scaled).sum(axis=1) + rounding * 2.0**51


def line_medians(
    values: Float[AnyArray, "batch n"], masses: Float[AnyArray, "batch n"], tie: AnyArray
) -> Float[AnyArray, "batch"]:
    """The middle of the deepest interval."""
    low, high = _both_ends(values, masses, (masses.sum(axis=1) - tie) / 2)
    return namespace(low).where(low == high, low, low / 2 + high / 2)


def plane_medians(
    data: Float[AnyArray, "2 #batch n"],
    masses: Float[AnyArray, "batch n"],
    tie: Float[AnyArray, "batch"],
    rounding: float,
    slots: int = SLOTS,
    compact: bool = False,
    mark_far: bool = False,
) -> Float[AnyArray, "2 batch"]:
    """The centroid of the deepest region; NaN where the search ran out of slots or steps.

    `rounding` is the spacing of the floating-point numbers that the data came in. `compact`
    is for an accelerator: it steps only unfinished searches, and stores no boxes between steps.
    `mark_far` gives infinity for rows on several scales, in place of their own search.
    """
    xp = namespace(data, masses)
    n = data.shape[2]
    data, tie = xp.asarray(data), xp.asarray(tie)
    stored, masses = xp.asarray(masses), masses.astype(np.float64, copy=False)
    total = masses.sum(axis=1)
    # The greatest depth is at least a third, and so the region lies between the quartiles.
    low, high = _both_ends(data, masses, total / 4)
    centre, reach = low / 2 + high / 2, high / 2 - low / 2
    offsets = xp.where(masses > 0, data - centre[..., None], 0)
    # Quartiles that differ by rounding alone say nothing of the scale.
    scale = xp.where(reach > 4 * rounding * abs(centre), reach, abs(centre))
    shares = masses / xp.maximum(total, 1)[:, None]
    scale = xp.where(scale > 0, scale, (abs(offsets) * shares).sum(axis=2))
    scale = xp.where(scale > 0, scale, 1)
    floor = 2.0 ** max(-44, place_bits(2 * n) - 57)
    relative = rounding / 2 + floor
    margin = rounding / 2 * abs(centre) / scale + relative
    frame = _Frame(data, stored, centre, scale, margin, relative)
    cloud = frame.boxes()

    def step_part(chosen: AnyArray, state: _Search) -> _Search:
        return _step(frame.some_boxes(chosen), tie[chosen], state)

    def unfinished(state: _Search) -> AnyArray:
        # A region has at most n edges, and each takes a few steps.
        return state.active & (state.steps < 1000 + 16 * n)

    box = xp.stack([low, high])
    far = (total > 0) & on_several_scales(data, masses, box, scale, rounding)
    lines, wide = (xp.stack([-a, a]) for a in (reach / scale, reach / scale + (margin + relative)))
    region, active, zeros = rectangles(wide, lines, slots), total > 0, xp.zeros((3, len(total)))
    span, steps = xp.full((4, len(total)), -np.inf), zeros[0].astype(np.int32)
    start = _Search(region, region, zeros, span, zeros[0], zeros[:2], active, ~active, steps)
    if compact:
        found = finish_in_parts(unfinished, step_part, start)
    else:
        found = repeat_while(lambda s: unfinished(s).any(), partial(_step, cloud, tie), start, xp)
    point, degenerate = _centroid(found, cloud, margin + relative)
    # An observation that is the whole region comes back to the last digit.
    distance = (abs(cloud.places - point[..., None]) / cloud.errors).max(axis=0)
    distance = xp.where(masses > 0, distance, np.inf)
    nearest = distance.argmin(axis=1)[:, None]
    observed = xp.take_along_axis(data, nearest[None], axis=2)[..., 0]
    is_row = (distance.min(axis=1) <= 1) | _is_all_rounding(found, cloud, nearest)
    point = xp.clip(xp.where(degenerate & is_row, observed, centre + scale * point), low, high)
    point = xp.where(found.failed | found.active, np.nan, point)
    far = far | found.active
    if mark_far:
        return xp.where(far, np.inf, point)

    def again(some: Int[AnyArray, "part"]) -> Float[AnyArray, "part 2"]:
        rows = data if data.shape[1] == 1 else data[:, some]
        inputs = rows, stored[some].astype(np.float64), tie[some], box[..., some], far[some]
        search = partial(far_medians, rounding=rounding, slots=2 * slots)
        usual = point[:, some]
        if xp is np:
            with np.errstate(all="ignore"):
                own = search(*inputs)
        else:
            own = jax.lax.cond(far[some].any(), search, lambda *_: usual, *inputs)
        return xp.where(far[some] & ~xp.isnan(own), own, usual).T

    if xp is not np:
        # It holds many times as much for each search, and is seldom needed.
        every = jnp.arange(len(far), dtype=np.int32)
        return map_in_program(again, every, -(-len(far) // _FAR_PARTS)).T
    if far.any():
        point[:, far] = again(np.flatnonzero(far)).T
    return point


def _is_all_rounding(found: _Search, cloud: Boxes, row: Int[AnyArray, "batch 1"]) -> AnyArray:
    """Whether every edge passes by this observation: its box can draw out into a long needle."""
    xp, (vertices, count) = namespace(found, cloud), found.as_deep
    normals = vertices[NORMAL_X:OFFSET]
    place, error = (xp.take_along_axis(a, row[None], axis=2).mT for a in cloud[:2])
    misses = abs((normals * (vertices[:2] - place)).sum(axis=0))
    close = misses <= _THIN * (abs(normals) * error).sum(axis=0)
    # An edge that was shed may have been the far end of a segment.
    return (count > 0) & (found.shed[2] == 0) & close.all(axis=0)


def _both_ends(values: AnyArray, masses: AnyArray, target: AnyArray) -> tuple[AnyArray, AnyArray]:
    """The values at which `target` mass is reached from below, and from above."""
    low, high = lower_quantiles(namespace(values).stack([values, -values]), masses, target)
    return low, -high


def _step(cloud: Boxes, tie: AnyArray, state: _Search) -> _Search:
    xp = namespace(cloud, state)
    slots = state.deeper.vertices.shape[1]
    deeper, as_deep, active = state.deeper, state.as_deep, state.active
    climbing = deeper.count > 0
    corner = next_to_check(as_deep)
    vertex = gather(as_deep.vertices[:2], corner[None])[:, 0]
    query = xp.where(climbing, _inner_point(deeper), vertex)
    depth, normal, shallow = lightest_halfplane(cloud, query)
    line, bound = cut(cloud, normal, shallow, state.witness, state.best - tie)

    better = active & climbing & (depth > state.best + tie)
    worse = active & (depth < state.best - tie)
    sound = active & ~climbing & ~worse

    def clip_where(both: Polygons, chosen: AnyArray) -> Polygons:
        return clip(both, xp.tile(line, 2), xp.where(chosen, xp.tile(bound, 2), 1e30))

    deeper, as_deep, full = narrowed(deeper, as_deep, corner, (active, better, worse), clip_where)
    as_deep, lost = shed_ear(as_deep, active & (as_deep.count > slots // 2))
    failed = state.failed | full
    return _Search(
        deeper,
        as_deep,
        state.shed + lost,
        xp.maximum(state.span, xp.where(sound, xp.concatenate([query, -query]), -np.inf)),
        xp.where(better, depth, state.best),
        xp.where(better, query, state.witness),
        active & ~failed & ((deeper.count > 0) | unchecked(as_deep).any(axis=0)),
        failed,
        state.steps + 1,
    )


def _inner_point(polygons: Polygons) -> AnyArray:
    xp = namespace(polygons)
    sums = moments(polygons.vertices)
    solid = sums[2] > 0
    return xp.where(solid, sums[:2] / xp.where(solid, sums[2], 1), polygons.vertices[:2, 0])


def _centroid(
    found: _Search, cloud: Boxes, margin: Float[AnyArray, "2 batch"]
) -> tuple[AnyArray, AnyArray]:
    """The centroid of the region, and whether that is a segment or a point."""
    vertices, count = found.as_deep
    xp = namespace(vertices)
    sums = moments(vertices) + found.shed
    places = vertices[:2]
    # An end of a segment may be among the vertices that were shed.
    low = xp.minimum(places.min(axis=1), -found.span[2:])
    high = xp.maximum(places.max(axis=1), found.span[:2])
    extent = high - low
    width = xp.maximum(_THIN * margin[::-1], _THINNEST)
    thin = (count == 0) | (sums[2] <= (extent * width).sum(axis=0))
    middle = xp.where(count > 0, (low + high) / 2, found.witness)

    # Undo the thickening: the nearest point to the lines of the edges that pass close by.
    ux, uy = vertices[NORMAL_X], vertices[NORMAL_X + 1]
    misses = vertices[OFFSET] - ux * middle[0] - uy * middle[1]
    close = abs(misses) <= 64 * (abs(ux) * margin[0] + abs(uy) * margin[1])
    close = close & (np.arange(len(ux))[:, None] < count)
    across = abs(ux * _row(uy, close.argmax(axis=0)) - uy * _row(ux, close.argmax(axis=0)))
    chosen = close.argmax(axis=0), xp.where(close, across, -1).argmax(axis=0)
    lines = [
        _through_rows(cloud, middle, *(_row(a, at) for a in (ux, uy, misses))) for at in chosen
    ]
    (ux, uy, misses), close = xp.stack(lines, axis=1), close.any(axis=0)
    terms = xp.stack([ux * ux, ux * uy, uy * uy, ux * misses, uy * misses])
    xx, xy, yy, along_x, along_y = xp.where(close, terms, 0).sum(axis=1)
    xx, yy = xx + _RIDGE, yy + _RIDGE
    shift = xp.stack([yy * along_x - xy * along_y, xx * along_y - xy * along_x]) / (xx * yy - xy**2)
    middle = xp.where(count > 0, xp.clip(middle + shift, low - margin, high + margin), middle)
    return xp.where(thin, middle, sums[:2] / xp.where(thin, 1, sums[2])), thin


def _row(values: AnyArray, chosen: Int[AnyArray, "batch"]) -> AnyArray:
    return namespace(values, chosen).take_along_axis(values, chosen[None], axis=0)[0]


def _through_rows(
    cloud: Boxes, point: Float[AnyArray, "2 batch"], ux: AnyArray, uy: AnyArray, miss: AnyArray
) -> Float[AnyArray, "3 batch"]:
    """A line as through the outermost observations on it, since a cut may be tilted by rounding."""
    xp, (dx, dy), (ex, ey) = namespace(cloud, point), cloud.places - point[..., None], cloud.errors
    nx, ny = ux[:, None], uy[:, None]
    blur = 64 * (abs(nx) * ex + abs(ny) * ey)
    on, along = (abs(nx * dx + ny * dy) <= blur) & (cloud.masses > 0), nx * dy - ny * dx
    ends = (xp.where(on, sign * along, -np.inf).argmax(axis=1) for sign in (-1, 1))
    (ax, ay), (bx, by) = ((_row(dx.T, at), _row(dy.T, at)) for at in ends)
    length = abs(bx - ax) + abs(by - ay)
    known = length > 64 * _row(blur.T, on.argmax(axis=1))
    vx, vy = xp.stack([by - ay, ax - bx]) / xp.where(known, length, 1)
    nearer = abs(ax) + abs(ay) < abs(bx) + abs(by)
    own = vx * xp.where(nearer, ax, bx) + vy * xp.where(nearer, ay, by)
    return xp.where(known, xp.stack([vx, vy, own]), xp.stack([ux, uy, miss]))
