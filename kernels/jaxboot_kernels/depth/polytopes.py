"""Tukey regions in three dimensions, from the planes through all triples of rows. NumPy only.

The region of depth k is the intersection of the half-spaces that leave out less mass than k. So a
box is cut by them in the order of that mass, and the cut that empties it gives the greatest depth.
Each half-space is widened by the error of its plane, which makes a deepest polygon, segment or
point a thin solid, and leaves three faces at every vertex.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

# The columns of a cut, which keeps `normal @ x <= offset + error`.
OFFSET, ERROR, MASS = 3, 4, 5
_BLOCK = 2**18


class Space(NamedTuple):
    """Rows that span the space, the innermost first, and their whole-number masses.

    A coordinate x is trusted to within `relative * |x| + blur`.
    """

    columns: Float[np.ndarray, "3 n"]
    masses: Float[np.ndarray, "n"]
    blur: Float[np.ndarray, "3"]
    relative: float


class DeepestSolid(NamedTuple):
    """A Tukey region: its vertices, the three cuts that meet at each, and its depth.

    A cut is a normal, an `OFFSET` and an `ERROR`.
    """

    vertices: Float[np.ndarray, "m 3"]
    cuts: Float[np.ndarray, "m 3 5"]
    depth: float

    @staticmethod
    def from_native(rows: Float[np.ndarray, "m 19"]) -> DeepestSolid:
        """The native kernel gives a row for each vertex, with the three fields side by side."""
        vertices, cuts, depths = np.split(rows, [3, 18], axis=1)
        return DeepestSolid(vertices, cuts.reshape(-1, 3, 5), depths.max(initial=0))


class _Solid(NamedTuple):
    """Face k of a vertex lies between its edges k and k + 1. Edge k of vertex v is number 3v + k.

    `links` has each edge's number at its other end.
    """

    places: Float[np.ndarray, "m 3"]
    faces: Int[np.ndarray, "m 3"]
    links: Int[np.ndarray, "3m"]


_CUBE = np.array([own[:: (-1) ** sum(own)] for own in product([0, 3], [1, 4], [2, 5])])
_EDGES = [(own[k - 1], own[k]) for own in _CUBE for k in range(3)]
_LINKS = np.array([_EDGES.index(edge[::-1]) for edge in _EDGES])


def deepest_solid(
    space: Space, box: Float[np.ndarray, "2 3"], least: float, most: float, tie: float, skip: bool
) -> DeepestSolid:
    """The deepest region, of a depth from `least` to `most`; no vertices if it is shallower.

    The `box` holds the region of depth `least`. `skip` ignores planes that miss it, which is right
    if any point of the answer has that depth.
    """
    cuts = _halfspaces(space, box, least, most, skip)
    sides = np.column_stack([np.vstack([-np.eye(3), np.eye(3)]), (box * [[-1], [1]]).ravel()])
    cuts = np.vstack([np.pad(sides, [(0, 0), (0, 2)]), cuts[cuts[:, MASS].argsort(kind="stable")]])
    solid, depth, at, step = _Solid(np.array([*product(*box.T)]), _CUBE, _LINKS), most, 6, 16
    states = [(-1.0, solid)]
    while at < len(cuts):
        some = cuts[at : at + step]
        # A plane that repeats a face up to its error would only add slivers.
        bites = (solid.places @ some[:, :3].T).max(axis=0) > some[:, OFFSET] + 2 * some[:, ERROR]
        if not bites.any():
            at, step = at + step, min(2 * step, 1024)
            continue
        at, step = at + int(bites.argmax()), 16
        solid = _clip(solid, cuts[at], at)
        if not len(solid.places):
            depth = cuts[at, MASS]
            break
        states = [*states[sum(one[0] < cuts[at, MASS] - tie for one in states[1:]) :]]
        states.append((cuts[at, MASS], solid))
        at += 1
    if depth - tie < least:
        return DeepestSolid(np.empty((0, 3)), np.empty((0, 3, 5)), 0)
    places, faces, _ = [one for mass, one in states if mass < depth - tie][-1]
    return DeepestSolid(places, cuts[faces, :MASS], depth)


def _clip(solid: _Solid, cut: np.ndarray, name: int) -> _Solid:
    """A new vertex goes on each edge that is cut. No rounding can break the links."""
    places, faces, links = solid
    heights = places @ cut[:3] - (cut[OFFSET] + cut[ERROR])
    kept, old = heights <= 0, len(links)
    edges = np.flatnonzero(kept.repeat(3) & ~kept[links // 3])
    inner, outer, new = edges // 3, links[edges] // 3, old + 3 * np.arange(len(edges))
    share = heights[inner] / (heights[inner] - heights[outer])
    places = np.vstack([places, places[inner] + share[:, None] * (places[outer] - places[inner])])
    beside = [faces[inner, (edges + 2) % 3], 0 * edges + name, faces[inner, edges % 3]]
    faces, links = np.vstack([faces, np.column_stack(beside)]), np.append(links, edges.repeat(3))
    links[edges] = new
    for start in new.tolist():
        end = links[start]
        while end < old:
            end = links[end - end % 3 + (end + 2) % 3]
        links[start + 1], links[end + 2] = end + 2, start + 1
    kept = np.append(kept, np.ones(len(edges), bool))
    return _Solid(places[kept], faces[kept], (kept.repeat(3).cumsum() - 1)[links[kept.repeat(3)]])


def _halfspaces(space: Space, box: np.ndarray, least: float, most: float, skip: bool) -> np.ndarray:
    """Cuts through three rows, with less than `most` beyond, and `least` or more on or beyond."""
    rows, masses, found = space.columns.T, space.masses, []
    errors, n, one, two = space.relative * abs(rows) + space.blur, len(rows), [1, 2, 0], [2, 0, 1]
    for first in range(n - 2):
        steps, blurs = rows - rows[first], errors + errors[first]
        middle, half = box.mean(axis=0) - rows[first], (box[1] - box[0]) / 2
        pairs = np.column_stack(np.triu_indices(n - first - 1, 1)) + first + 1
        for part in np.array_split(pairs, len(pairs) * n // _BLOCK + 1):
            (u, v), (du, dv) = steps[part.T], blurs[part.T]
            normals = u[:, one] * v[:, two] - u[:, two] * v[:, one]
            tilts = abs(u[:, one]) * dv[:, two] + du[:, one] * abs(v[:, two])
            tilts += abs(u[:, two]) * dv[:, one] + du[:, two] * abs(v[:, one])
            proper = (abs(normals) > tilts).any(axis=1)
            size = abs(normals[proper]).max(axis=1, keepdims=True)
            normals = normals[proper] / size
            tilts = tilts[proper] / size + space.relative * abs(normals)
            shifts = 2 * abs(normals) @ errors[first]
            widths = shifts + tilts @ (abs(middle) + half)
            near = (abs(normals @ middle) <= abs(normals) @ half + widths) | (not skip)
            normals, widths = normals[near], widths[near]
            heights, limits = normals @ steps.T, tilts[near] @ abs(steps).T + shifts[near, None]
            above, below = (heights > limits) @ masses, (heights < -limits) @ masses
            for sign, out, other in ((1, above, below), (-1, below, above)):
                wanted = (out < most) & (masses.sum() - other >= least)
                own = sign * normals[wanted]
                found.append(np.column_stack([own, own @ rows[first], widths[wanted], out[wanted]]))
    return np.vstack(found)
