"""Exact Tukey regions in three dimensions, and the centroid of the deepest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jaxboot._geometry.frame import Frame
from jaxboot._geometry.polytope import Polytope, centre_of_mass
from jaxboot.depth._tukey.exact import merge_repeats, tukey_masses
from jaxboot.depth._tukey.polygons import upper_end
from jaxboot_kernels import native
from jaxboot_kernels.affine import drawn_in, medians_and_scales
from jaxboot_kernels.base.integer_weights import power_of_two
from jaxboot_kernels.depth.medians import whole_masses
from jaxboot_kernels.depth.polytopes import ERROR, OFFSET, DeepestSolid, Space, deepest_solid

MOST_ROWS = 500
"""The most distinct rows. The time grows nearly as their fourth power."""

# With fewer rows, a guess at the depth saves less than it takes to check it.
_GUESS_FROM = 30
# In units of the data's spread. Float64 has digits to spare for planes that meet at a small angle.
_THINNEST = 2.0**-33
# In the same units. Planes through rows beyond this meet at angles too small to resolve.
_FAR = 2.0**20


@dataclass(frozen=True, eq=False)
class TukeyPolytopes:
    """The Tukey regions of distinct `rows`, which are `centre + scale * x` for x in the `space`."""

    rows: np.ndarray
    masses: np.ndarray
    tie: float
    centre: np.ndarray
    scale: np.ndarray
    space: Space

    @staticmethod
    def of(data: np.ndarray, weights: np.ndarray, rounding: float) -> TukeyPolytopes:
        """Merge and rescale finite `(n, 3)` data, whose dtype says how much of them is rounding."""
        whole, tie = whole_masses(weights[None].astype(np.float64), rounding)
        rows, masses = merge_repeats(data[whole[0] > 0], whole[0, whole[0] > 0])
        eps = float(np.finfo(data.dtype).eps)
        wide = drawn_in(rows.astype(np.float64), eps)
        centre, scale = medians_and_scales(wide, eps)
        scale = power_of_two(scale)
        places = (wide - centre) / scale
        order = abs(places).max(axis=1).argsort(kind="stable")
        # Three rows of no mass make any data span the space.
        places = np.vstack([places[order[0]] + np.eye(3), places[order]])
        blur = eps * (abs(centre) / scale + (64 if data.dtype == np.float64 else 1))
        space = Space(places.T, np.append(np.zeros(3), masses[order]), blur, eps)
        return TukeyPolytopes(rows, masses, float(tie[0]), centre, scale, space)

    def holding(self, share: float, frame: Frame) -> tuple[float, Polytope]:
        """The greatest depth whose region holds a share of the rows, and that region."""
        total = self.masses.sum()
        depth = float(upper_end(self._depths(self.rows), self.masses, share * total))
        need = max(depth - self.tie, 1)
        cuts = np.unique(self._solid(need, need, 0, skip=True).cuts.reshape(-1, 5), axis=0)
        slopes, free = cuts[:, :3] / self.scale, frame.free
        shift = (frame.anchor[free] - self.centre) + frame.shift * frame.scale[free]
        normals = slopes @ frame.axes[:, free].T
        lengths = np.linalg.norm(normals, axis=1)
        room = np.maximum(cuts[:, ERROR] - frame.slack / 2 * lengths, 0)
        offsets = cuts[:, OFFSET] + room - slopes @ shift
        return depth / total, Polytope(normals / lengths[:, None], offsets / lengths, frame.slack)

    def median(self) -> np.ndarray:
        """The centroid of the deepest region, or a row if fill values have made that shallower."""
        point, far = self._searched(), abs(self.space[0]).max() > _FAR
        tried = self.rows[far | (3 * self.masses > self.masses.sum())]
        if not len(tried):
            return point
        depths = self._depths(np.vstack([point, tried]))
        return tried[depths[1:].argmax()] if depths.max() > depths[0] + self.tie else point

    def _searched(self) -> np.ndarray:
        total = self.masses.sum()
        guess = total / 2 - 0.8 * np.linalg.norm(self.masses)
        if len(self.rows) >= _GUESS_FROM and guess > total / 4:
            solid = self._solid(guess, np.inf, self.tie, skip=True)
            if len(solid.vertices):
                point = self._centroid(solid)
                if self._depths(point[None])[0] >= solid.depth - self.tie:
                    return point
        # The greatest depth is at least a quarter.
        least = max(total / 4 - 2 * self.tie - 1, 1)
        return self._centroid(self._solid(least, total, self.tie, skip=False))

    def _depths(self, points: np.ndarray) -> np.ndarray:
        whole = self.masses.astype(np.int64)[:, None]
        return tukey_masses(points.astype(self.rows.dtype), self.rows, whole)[:, 0]

    def _solid(self, least: float, most: float, tie: float, skip: bool) -> DeepestSolid:
        columns, masses, blur, relative = self.space
        low, high = -upper_end(-columns, masses, least), upper_end(columns, masses, least)
        box = np.array([low, high])
        pads = 4 * (relative * abs(box).max(axis=0) + blur)
        box, limits = box + np.array([-pads, pads]), (least, most, tie, skip)
        if native.kernels is None:
            solid = deepest_solid(self.space, box, *limits)
        else:
            given = native.reals(np.vstack([columns, masses])), blur.tolist(), relative
            rows = native.kernels.deepest_solid(*given, *box.tolist(), *limits)
            solid = DeepestSolid.from_native(rows)
        # The box's own faces were widened too.
        widths = abs(solid.cuts[..., :3]) @ pads * (solid.cuts[..., ERROR] == 0)
        solid.cuts[..., OFFSET] -= widths
        solid.cuts[..., ERROR] += widths
        return solid

    def _centroid(self, solid: DeepestSolid) -> np.ndarray:
        cuts = solid.cuts.reshape(-1, 5)
        width = max(_THINNEST, 4 * self.space.blur.max())
        # Undo the widening. Each vertex of the region is where the faces of one of these meet.
        systems = solid.cuts[abs(np.linalg.det(solid.cuts[..., :3])) > 1e-13]
        corners = np.linalg.solve(systems[..., :3], systems[..., OFFSET, None])[..., 0]
        inside = (corners @ cuts[:, :3].T <= cuts[:, OFFSET] + 2 * cuts[:, ERROR]).all(axis=1)
        point, rank = centre_of_mass(corners[inside] if inside.any() else solid.vertices, width)
        # A flat region's centroid is then put on its planes to the last digit.
        misses = cuts[:, OFFSET] - cuts[:, :3] @ point
        near = abs(misses) <= width
        if rank < 3 and near.any():
            errors = cuts[near, ERROR]
            left, sizes, right = np.linalg.svd(cuts[near, :3] / errors[:, None], False)
            known = (np.arange(len(sizes)) < 3 - rank) & (sizes > 1e-6 * sizes[0])
            point = point + (misses[near] / errors) @ left[:, known] / sizes[known] @ right[known]
        found = np.clip(
            self.centre + self.scale * point, self.rows.min(axis=0), self.rows.max(axis=0)
        )
        with np.errstate(over="ignore"):
            gaps = (abs(self.rows - found) / self.scale).max(axis=1)
        # An observation that is the whole region comes back to the last digit.
        return self.rows[gaps.argmin()] if rank == 0 and gaps.min() <= width else found
