"""The smallest depth region that holds a share of the data."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxboot._core.checks import check_level
from jaxboot._core.notes import JaxbootWarning, warn
from jaxboot._geometry.directions import n_tukey_axes, spread_axes, tukey_axes
from jaxboot._geometry.ellipsoid import Ellipsoid
from jaxboot._geometry.frame import Frame
from jaxboot._geometry.polytope import Polytope, hull_of
from jaxboot._geometry.region import Region, plane_notes
from jaxboot._geometry.shape import Point, Shape
from jaxboot.depth._calls import eps_of
from jaxboot.depth._inputs import as_one_sample
from jaxboot.depth._level_sets import DepthFunction
from jaxboot.depth._registry import AnyDepth, DepthLike, as_depth
from jaxboot.depth._scatter import bulk_in_chunks
from jaxboot.depth._ties import may_tie, remedy, says_nothing, tied_shares
from jaxboot.depth._tukey.depth import tukey
from jaxboot.depth._tukey.polygons import TukeyPolygons, doubts, masses_along, upper_end
from jaxboot.depth._tukey.polytopes import MOST_ROWS, TukeyPolytopes
from jaxboot_kernels.affine import max_normalized, unit_vectors
from jaxboot_kernels.base.integer_weights import to_integers
from jaxboot_kernels.depth.frames import round_frame
from jaxboot_kernels.depth.weighted_rows import systematic_sample

_ROWS_TO_FIND_TIES = 256


def central_region(
    data: ArrayLike, level: float, *, depth: DepthLike = "tukey", weights: ArrayLike | None = None
) -> Region:
    """The smallest depth region that holds a share `level` of the data's weight.

    Tukey regions are exact in one and two dimensions, and in three up to 500 distinct rows.
    Mahalanobis and peeling regions are exact in any. The region's `notes`
    say what is approximate about the others. If most rows tie at the least depth, as they do for
    Tukey's in many dimensions, a warning names a depth that works.

    Args:
        data: `(n, d)` or `(n,)`; an array or a frame.
        level: The share to hold. Rows of equal depth come together, so it may hold more.
        depth: The name of a depth, or a function of `(points, data, weights)`.
        weights: `(n,)`. They need not sum to one. Equal by default.

    Returns:
        A `Region`, whose `threshold` is the least depth in it.

    References:
        Zuo and Serfling (2000).

    Example:
        >>> region = central_region([1, 2, 3, 4, 50], 0.5)
        >>> region.boundary(), region.threshold
        (array([2., 4.]), 0.4)
    """
    level = check_level(level)
    return CentralRegions.of(data, weights, depth).region(level)


@dataclass(frozen=True, eq=False)
class CentralRegions:
    """What the regions of one data set share.

    Attributes:
        data, present: Every row, and whether it has positive weight.
        weights: The weights of the rows that are present.
        rounding: The relative error that the weights came with.
    """

    depth: AnyDepth
    data: np.ndarray
    present: np.ndarray
    weights: np.ndarray
    rounding: float
    names: tuple[str, ...] | None

    @staticmethod
    def of(data: Any, weights: Any, depth: DepthLike | AnyDepth) -> CentralRegions:
        """Check a user's arguments."""
        chosen = as_depth(depth)
        sample = as_one_sample(data, weights, "a region")
        rows, given = np.asarray(sample.data), np.asarray(sample.weights[0])
        # Equal weights are exact, whatever the precision of the data.
        rounding = float(np.finfo(float).eps) if weights is None else sample.rounding
        return CentralRegions(
            chosen, rows, given > 0, given[given > 0], rounding, sample.table.names
        )

    @cached_property
    def rows(self) -> np.ndarray:
        """The rows of positive weight."""
        return self.data[self.present]

    @cached_property
    def frame(self) -> Frame:
        """The plane of those rows, whitened so as to resist outliers."""
        return Frame.of(self.rows).resistant(self.rows)

    @cached_property
    def points(self) -> np.ndarray:
        """The rows of positive weight, in the coordinates of `frame`."""
        return self.frame.whiten(self.rows)

    @cached_property
    def tukey(self) -> TukeyPolygons:
        """The distinct rows with integer weights; in a plane, their Tukey regions."""
        whole, tie = to_integers(self.weights[:, None], self.rounding)
        rows, copies = np.unique(self.rows, axis=0, return_inverse=True)
        merged = np.zeros(len(rows), whole.dtype)
        np.add.at(merged, copies.ravel(), whole[:, 0])
        return TukeyPolygons(self.frame, rows[merged > 0], merged[merged > 0], int(np.max(tie)))

    def region(self, level: float) -> Region:
        """The central region of a checked level."""
        shape, threshold, notes = self._shape(level)
        if caution := self._caution(level):
            warn(caution)
            notes = [*notes, caution]
        notes = [
            f"The region is where {self.depth} depth is at least {threshold:.6g}.",
            *notes,
            *plane_notes(self.frame),
        ]
        return Region(
            self.frame,
            shape,
            level=level,
            method="depth",
            names=self.names,
            notes=notes,
            threshold=threshold,
        )

    def _caution(self, level: float) -> str | None:
        """A warning if so many rows tie at the least depth that the region means little."""
        rank = self.frame.rank
        if self.depth == "mahalanobis" or not may_tie(self.depth, rank):
            return None
        if note := says_nothing(self.depth, self.rows, rank, self._tied):
            return note
        if self._tied <= max(1 - level, 0.5) or level > 0.9:
            return None
        return (
            f"{self._tied:.0%} of the data tie at the least {self.depth} depth, so no region of it "
            f"holds about {level:.0%} of them. {remedy(self.rows, rank)}"
        )

    @cached_property
    def _tied(self) -> float:
        """The share of the weight at the least depth. For Tukey's it is taken from a sample."""
        if self.depth != "tukey":
            depths = self._depths[1][None]
            return float(tied_shares(self.depth, self.rows, self.weights[None], depths)[0])
        rows, whole = self.tukey.rows, self.tukey.whole
        some = systematic_sample(whole[None] * 1.0, _ROWS_TO_FIND_TIES)[0]
        some, copies = np.unique(some, return_counts=True)
        with warnings.catch_warnings(action="ignore", category=JaxbootWarning):
            depths = tukey(rows[some], rows, whole, method="directions")
        return float(np.average(depths <= 1.00001 * whole[some] / whole.sum(), weights=copies))

    def _shape(self, level: float) -> tuple[Shape, float, list[str]]:
        if self.frame.rank == 0:
            return Point(), 1.0, []
        # A share that equals the level but for rounding is enough.
        share, slack = level * (1 - max(1e-12, 2 * self.rounding)), self.frame.slack
        if self.depth == "tukey":
            return self._tukey_shape(share)
        mass = share * self.weights.sum()
        if self.depth == "mahalanobis":
            unit = Ellipsoid.of_moments(self.points, self.weights)
            radius = -float(upper_end(-unit.distances(self.points), self.weights, mass))
            return replace(unit, radius=radius, slack=slack), 1 / (1 + radius**2), []
        function, depths = self._depths
        threshold = float(upper_end(depths, self.weights, mass))
        if self.depth == "peeling":
            return hull_of(self.points[depths >= threshold], slack), threshold, []
        notes = []
        if threshold <= 0 and self.depth == "projection" and self.frame.rank > 1:
            function = replace(function, refined=False)
            depths = function(self.points)
            threshold = float(upper_end(depths, self.weights, mass))
            notes = [
                f"Less than level={level:g} of the data has positive projection depth, so the "
                "region leaves out the directions whose MAD is 0: it takes only the random ones."
            ]
            warn(f"{notes[0]} {remedy(self.rows, self.frame.rank)}")
        if threshold <= 0:
            raise ValueError(
                f"Less than level={level:g} of the data has positive {self.depth} depth, so the "
                "region would be the whole space. Use a lower level, or depth='tukey'."
            )
        shape = function.above(threshold, self.points, depths)
        return shape, function.in_data_units(threshold), [*function.notes(), *notes]

    def _tukey_shape(self, share: float) -> tuple[Shape, float, list[str]]:
        points, whole, slack = self.tukey.points, self.tukey.whole, self.frame.slack
        total = int(whole.sum())
        if self.frame.rank == 2:
            depth, polygon = self.tukey.holding(share * total)
            return polygon, depth / total, doubts(polygon, "region")
        if self.frame.rank == 3 and len(points) <= MOST_ROWS:
            rows = self.rows[:, self.frame.free]
            solids = TukeyPolytopes.of(rows, self.weights, self.rounding)
            threshold, polytope = solids.holding(share, self.frame)
            return polytope, threshold, []
        axes, masses = self._along_axes
        depth = int(upper_end(masses, whole, share * total))
        normals, need = np.concatenate([axes, -axes]), max(depth - self.tukey.tie, 1)
        offsets = np.array([upper_end(points @ normal, whole, need) for normal in normals])
        note = (
            f"Tukey depth is taken over {len(normals):,} directions, not all of them. Regions are "
            f"exact in two dimensions, and in three up to {MOST_ROWS} distinct rows."
        )
        return Polytope(normals, offsets, slack), depth / total, [note] * (self.frame.rank > 2)

    @cached_property
    def _along_axes(self) -> tuple[np.ndarray, np.ndarray]:
        axes = tukey_axes(self.points)
        if self.frame.rank > 2:
            axes = np.concatenate([axes, self._axes_of_bulk()])
        return axes, masses_along(self.tukey.points, self.tukey.whole, axes, self.frame.slack / 2)

    def _axes_of_bulk(self) -> np.ndarray:
        """The columns, and directions spread in the frame of the bulk, as whitened normals."""
        frame, rounding, weights = self.frame, eps_of(self.rows), self.weights[None]
        rows = self.rows[:, frame.free].astype(np.float64)
        trust = bulk_in_chunks(rows, weights, rounding).trust
        own = round_frame(rows, weights * trust, rounding)[0]
        spread = spread_axes(frame.rank, n_tukey_axes(frame.rank))
        functionals = spread @ own.whitener[0].T / own.unit[0]
        normals = np.concatenate([frame.axes.T, functionals @ frame.axes[:, frame.free].T])
        return unit_vectors(max_normalized(normals[normals.any(axis=1)]))

    @cached_property
    def _depths(self) -> tuple[DepthFunction, np.ndarray]:
        function = DepthFunction(self.depth, self.frame, self.rows, self.weights, refined=True)
        return function, function(self.points)
