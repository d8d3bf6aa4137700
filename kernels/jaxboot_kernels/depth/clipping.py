"""A batch of convex polygons in fixed slots, cut down one half-plane at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxboot_kernels.base.arrays import AnyArray, namespace

# The fields of a vertex: its place, the line of the edge that leaves it, and a flag.
X, Y, NORMAL_X, NORMAL_Y, OFFSET, CHECKED = range(6)

# A few roundings of coordinates near 1.
_ON_LINE = 2.0**-48


class Polygons(NamedTuple):
    """Vertices in anticlockwise order. Slots from `count` on repeat the first vertex."""

    vertices: Float[AnyArray, "6 slots batch"]
    count: Int[AnyArray, "batch"]


def rectangles(
    box: Float[AnyArray, "2 2 batch"], lines: Float[AnyArray, "2 2 batch"], slots: int
) -> Polygons:
    """From the lower corner of `box` to its upper. The edges record the sides of `lines`."""
    xp, ((left, bottom), (right, top)), (low, high) = namespace(box, lines), box, lines
    zero, one = xp.zeros_like(top), xp.ones_like(top)
    corners = [
        (right, bottom, one, zero, high[X], zero),
        (right, top, zero, one, high[Y], zero),
        (left, top, -one, zero, -low[X], zero),
        (left, bottom, zero, -one, -low[Y], zero),
    ]
    vertices = xp.stack([xp.stack(corner) for corner in corners], axis=1)
    order = np.where(np.arange(slots) < 4, np.arange(slots), 0)
    return Polygons(vertices[:, order], xp.full(len(top), 4, np.int32))


def gather(vertices: AnyArray, slots: Int[AnyArray, "m batch"]) -> AnyArray:
    """The vertices in the given slots of each polygon."""
    xp = namespace(vertices, slots)
    _, capacity, batch = vertices.shape
    flat = xp.clip(slots, 0, capacity - 1) * batch + np.arange(batch, dtype=np.int32)
    return xp.take(vertices.reshape(len(vertices), -1), flat, axis=1, mode="clip")


def clip(polygons: Polygons, line: Float[AnyArray, "3 batch"], bound: AnyArray) -> Polygons:
    """Keep where `normal · x <= bound`. The new edge records `line`: the normal and an offset.

    A polygon gains at most one vertex, for which the caller leaves a slot.
    """
    xp = namespace(polygons, line, bound)

    def excess(some: AnyArray) -> AnyArray:
        return some[X] * line[0] + some[Y] * line[1] - bound

    def crossings(near: AnyArray, far: AnyArray) -> AnyArray:
        gap = excess(near) - excess(far)
        share = xp.clip(excess(near) / xp.where(gap < 0, gap, -1), 0, 1)
        return near[:2] + share * (far[:2] - near[:2])

    return trim(polygons, line, excess(polygons.vertices), _ON_LINE, crossings)


def trim(
    polygons: Polygons,
    line: Float[AnyArray, "3 batch"],
    over: Float[AnyArray, "slots batch"],
    on_line: float,
    crossings: Callable[[AnyArray, AnyArray], AnyArray],
) -> Polygons:
    """Replace the vertices that are `over` the line by an edge along it.

    `crossings` places its ends, given the kept and the lost vertex beside each.
    """
    vertices, count = polygons
    xp = namespace(polygons, line, over)
    slot = np.arange(vertices.shape[1], dtype=np.int32)[:, None]
    size = xp.maximum(count, 1)

    def wrapped(slots: AnyArray) -> AnyArray:
        return xp.where(slots < 0, slots + size, xp.where(slots >= size, slots - size, slots))

    # Only the run around the worst vertex goes, so that rounding cannot split the polygon.
    # A vertex on the line goes too, or cuts that turn about one point would pile up copies of it.
    inside = (over <= xp.where(over.max(axis=0) > 0, -on_line, 0)) & (slot < count)
    worst = over.argmax(axis=0).astype(np.int32)
    ahead = wrapped(slot - worst)
    first = xp.where(inside, ahead, size).min(axis=0)
    last = xp.where(inside, ahead, -1).max(axis=0)
    kept = last - first + 1
    ends = gather(vertices, wrapped(worst + xp.stack([last, first, last + 1, first - 1])))
    near, far = ends[:, :2], ends[:, 2:]
    places = crossings(near, far)
    lines = xp.stack([line, far[NORMAL_X:CHECKED, 1]], axis=1)
    fresh = xp.concatenate([places, lines, xp.zeros_like(places[:1])])

    source = wrapped(wrapped(worst + first) + xp.where(slot < kept, slot, 0))
    untouched = first == 0
    source = xp.where(untouched, slot, xp.where(slot == kept, len(slot), source))
    source = xp.where(~untouched & (slot == kept + 1), len(slot) + 1, source)
    count = xp.where(last < 0, 0, xp.where(untouched, count, kept + 2))
    return Polygons(gather(xp.concatenate([vertices, fresh], axis=1), source), count)


def narrowed(
    deeper: Polygons,
    as_deep: Polygons,
    corner: Int[AnyArray, "batch"],
    verdicts: tuple[AnyArray, AnyArray, AnyArray],
    clip_where: Callable[[Polygons, AnyArray], Polygons],
) -> tuple[Polygons, Polygons, Bool[AnyArray, "batch"]]:
    """The two polygons of a search for a median after one query, and whether slots ran out.

    The query was inside `deeper`, or once that is empty, at the vertex `corner` of `as_deep`.
    `verdicts` say which searches are active, and where the query was better, and worse, than the
    best so far. `clip_where` applies its cut to the chosen ones of both polygons, side by side.
    """
    xp, (active, better, worse) = namespace(deeper, verdicts), verdicts
    (_, slots, batch), climbing = deeper.vertices.shape, deeper.count > 0
    passed = active & ~climbing & ~worse & (np.arange(slots, dtype=np.int32)[:, None] == corner)
    flag = (np.arange(6) == CHECKED)[:, None, None]
    as_deep = Polygons(xp.where(flag & passed, 1, as_deep.vertices), as_deep.count)
    as_deep = jax.tree.map(lambda a, b: xp.where(better, a, b), deeper, as_deep)
    # While climbing, a full outer polygon can skip a cut: its vertices are checked later.
    room = as_deep.count < xp.where(climbing, slots // 2, slots)
    both = jax.tree.map(lambda *pair: xp.concatenate(pair, axis=-1), deeper, as_deep)
    both = clip_where(both, xp.concatenate([active, worse & room]))
    deeper = jax.tree.map(lambda a: a[..., :batch], both)
    as_deep = jax.tree.map(lambda a: a[..., batch:], both)
    return deeper, as_deep, (deeper.count > slots) | (worse & ~climbing & ~room)


def moments(vertices: AnyArray) -> Float[AnyArray, "3 batch"]:
    """The integrals of x, y and 1 over each polygon."""
    xp = namespace(vertices)
    apex = vertices[:2, :1]
    here, there = vertices[:2, 1:-1] - apex, vertices[:2, 2:] - apex
    areas = abs(here[X] * there[Y] - here[Y] * there[X]) / 2
    middles = apex + (here + there) / 3
    return (xp.concatenate([middles, xp.ones_like(middles[:1])]) * areas).sum(axis=1)


def unchecked(polygons: Polygons) -> Bool[AnyArray, "slots batch"]:
    """Which slots hold a vertex whose flag is not set."""
    slot = np.arange(polygons.vertices.shape[1], dtype=np.int32)[:, None]
    return (polygons.vertices[CHECKED] == 0) & (slot < polygons.count)


def next_to_check(polygons: Polygons) -> Int[AnyArray, "batch"]:
    """The slot of the sharpest unchecked vertex; once half the slots are full, of the flattest.

    A sharp vertex has the most to lose. But a cut leaves flatter vertices, so taking those finishes
    one stretch before it starts another, which makes the checked runs that `shed_ear` needs.
    """
    vertices, count = polygons
    xp = namespace(polygons)
    slot = np.arange(vertices.shape[1], dtype=np.int32)[:, None]
    normals = vertices[NORMAL_X:OFFSET]
    (ax, ay), (bx, by) = gather(normals, xp.where(slot > 0, slot, count) - 1), normals
    along, across = ax * bx + ay * by, abs(ax * by - ay * bx)
    flatness = along / xp.maximum(abs(along) + across, 1e-30)
    merit = xp.where(count >= len(slot) // 2, flatness, -flatness)
    return xp.where(unchecked(polygons), merit, -2).argmax(axis=0).astype(np.int32)


def shed_ear(polygons: Polygons, wanted: Bool[AnyArray, "batch"]) -> tuple[Polygons, AnyArray]:
    """Free a slot: drop a checked vertex between two others, and give the lost `moments`."""
    vertices, count = polygons
    xp = namespace(polygons, wanted)
    slot = np.arange(vertices.shape[1], dtype=np.int32)[:, None]
    checked = (vertices[CHECKED] > 0) & (slot < count)
    ears = checked[:-2] & checked[1:-1] & checked[2:] & wanted
    found, before = ears.any(axis=0), ears.argmax(axis=0).astype(np.int32)
    lost = xp.where(found, moments(gather(vertices[:2], before + slot[:3])), 0)
    source = xp.where(found & (slot > before), (slot + 1) % len(slot), slot)
    return Polygons(gather(vertices, source), count - found.astype(np.int32)), lost
