"""Central regions of the replicates by any depth, and two special cases: an ellipsoid and a box."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from jaxboot._core.notes import warn
from jaxboot._core.ranks import rank_for
from jaxboot._geometry.directions import tukey_axes
from jaxboot._geometry.ellipsoid import Ellipsoid
from jaxboot._geometry.frame import Frame
from jaxboot._geometry.polytope import EXACT_RANK, Parallelotope, Polytope, hull_of
from jaxboot._geometry.region import Region
from jaxboot._geometry.shape import Point
from jaxboot.depth._level_sets import DepthFunction
from jaxboot.depth._registry import AnyDepth, DepthLike, as_depth
from jaxboot.regions._cloud import Cloud
from jaxboot.regions._tukey_batch import TukeyBatch, suits_device
from jaxboot.regions._tukey_ends import EXACT_VALUES, fit_ends
from jaxboot_kernels.affine import thin

_PILOT_ROWS = 2_000

# For depths other than Tukey's: the points that define the depth, and that set its threshold.
_REFERENCE = 1_000
# The share held then has a standard error of at most 0.0025.
_CALIBRATION = 40_000

_PRODUCTS_AT_ONCE = 2**22


def depth_region(cloud: Cloud, level: float, *, depth: DepthLike = "tukey") -> Region:
    """The smallest depth region that holds a share `level` of fresh points."""
    chosen = as_depth(depth)
    if chosen == "tukey" and (region := _on_device(cloud, level)) is not None:
        return region
    if cloud.frame.rank == 0:
        return cloud.region(Point(), level, "depth")
    if chosen == "mahalanobis":
        shape = moment_ellipsoid(cloud, level)
        return cloud.region(shape, level, "depth", threshold=1 / (1 + shape.radius**2))
    notes = []
    if chosen != "tukey":
        if (region := reference_region(cloud, level, chosen)) is not None:
            return region
        notes.append(
            warn(
                f"The points are too few or too tied for a region by {chosen} depth at this level, "
                "so this one is by Tukey depth."
            )
        )
    points, slack = cloud.whitened, cloud.frame.slack
    axes, is_exact = _choose_axes(points)
    normals = np.concatenate([axes, -axes])
    order, offsets = fit_ends(cloud, normals, level)
    notes += _notes(len(points), len(normals), order, is_exact)
    return cloud.region(Polytope(normals, offsets, slack), level, "depth", notes)


def _on_device(cloud: Cloud, level: float) -> Region | None:
    """The Tukey region, unless the cloud is small or irregular."""
    m, d = cloud.points.shape
    if not suits_device(1, m, d, cloud.on_device):
        return None
    batch = TukeyBatch.of(cloud.points[None], [level])
    if batch is None or not batch.done[0]:
        return None
    frame, shape = batch.region(0)
    order = float(batch.found.orders[0, 0])
    notes = _notes(m, len(shape.normals), order, is_exact=d == 1)
    return cloud.region(shape, level, "depth", notes, frame=frame)


def _notes(m: int, n_normals: int, order: float, is_exact: bool) -> list[str]:
    notes = []
    if not is_exact:
        notes.append(f"Tukey depth is taken over {n_normals:,} directions, not all of them.")
    if order < 1:
        notes.append(
            f"The hull of the {m:,} points holds too few fresh ones, so the region "
            "reaches beyond it. More points would give a true depth region."
        )
    return notes


def _choose_axes(points: np.ndarray) -> tuple[np.ndarray, bool]:
    """The axes to project on, and whether every edge of every Tukey region is normal to one."""
    rank = points.shape[1]
    if rank == 1:
        return np.ones((1, 1)), True
    axes = tukey_axes(points)
    if rank == 2:
        for rows in (thin(points, _PILOT_ROWS), points):
            values = np.unique(rows[:, 0] + 1j * rows[:, 1])
            if len(values) > EXACT_VALUES:
                return axes, False
        first, second = np.triu_indices(len(values), 1)
        normals = 1j * (values[first] - values[second])
        normals /= np.abs(normals)
        # Squaring makes opposite normals equal. Points on a lattice have many parallel pairs.
        normals = normals[np.unique(np.round(normals**2, 12), return_index=True)[1]]
        return np.concatenate([axes[::10], np.column_stack([normals.real, normals.imag])]), True
    return axes, False


def moment_ellipsoid(cloud: Cloud, level: float) -> Ellipsoid:
    """The ellipsoid of the points' moments, with each point judged by the moments of the others."""
    points, m = cloud.whitened, len(cloud.points)
    unit = Ellipsoid.of_moments(points, np.ones(m))
    square = np.sort(unit.distances(points))[-1 - cloud.n_outside(level)] ** 2
    # A point that alone spans a direction is infinitely far from the others.
    square *= m / max(m - 1 - square, 1)
    return replace(unit, radius=math.sqrt(square), slack=cloud.frame.slack)


def reference_region(cloud: Cloud, level: float, depth: AnyDepth) -> Region | None:
    """The region by any depth; `None` if the points are too few or too tied to give it one.

    A point is deeper among points that include it than a fresh one would be. So a reference subset
    defines the depth, and other points set the threshold. That also bounds the cost.
    """
    m, frame = len(cloud.points), cloud.frame
    # NumPy keeps this generator's stream fixed.
    order = np.random.RandomState(0).permutation(m)
    size = min(m // 2, _REFERENCE)
    reference, others = order[:size], order[size : size + _CALIBRATION]
    n_outside = len(others) - rank_for(level, len(others))
    if n_outside < 0 or size <= frame.rank or Frame.of(cloud.points[reference]).rank < frame.rank:
        return None
    function = DepthFunction(depth, frame, cloud.points[reference])
    points, corners = cloud.whitened[others], cloud.whitened[reference]
    depths = function(points)
    threshold = float(np.partition(depths, n_outside)[n_outside])
    notes = [
        f"{str(depth).capitalize()} depth is taken among {size:,} of the points, and its "
        f"threshold is set on {len(others):,} others.",
        *function.notes(),
    ]
    if threshold > 0 and depth != "peeling":
        shape = function.above(threshold, points, depths)
        return cloud.region(shape, level, "depth", notes, function.in_data_units(threshold))
    if threshold > 0:
        corners = corners[function(corners) >= threshold]
        notes.append("Layers come whole, so the nearest one's hull is scaled to hold the level.")
    elif depth in ("peeling", "simplicial", "zonoid"):
        notes.append(
            "Too many points have depth 0, so the region is the hull, scaled to hold them."
        )
    else:
        return None
    return cloud.region(
        _scaled_hull(corners, points, n_outside, frame.slack), level, "depth", notes
    )


def _scaled_hull(corners: np.ndarray, points: np.ndarray, n_outside: int, slack: float) -> Polytope:
    """The hull of `corners`, scaled about their mean until it leaves out `n_outside` points."""
    hull, center = hull_of(corners, slack), corners.mean(axis=0)
    gaps = hull.offsets - hull.normals @ center
    if gaps.min() <= slack:
        return hull
    poles = hull.normals.T / gaps
    blocks = np.array_split(points - center, min(len(points) * len(gaps) // 2**18 + 1, len(points)))
    factor = np.sort(np.concatenate([(block @ poles).max(axis=1) for block in blocks]))
    return replace(hull, offsets=hull.offsets + (factor[-1 - n_outside] - 1) * gaps)


def ellipsoid_region(cloud: Cloud, level: float) -> Region:
    """The ellipsoid of the points' mean and covariance that holds a share `level` of fresh ones."""
    region = depth_region(cloud, level, depth="mahalanobis")
    region.method, region.threshold = "ellipsoid", None
    return region


def box_region(cloud: Cloud, level: float) -> Region:
    """Simultaneous intervals, with the same share of the points beyond each end of each.

    This is the Tukey region along the columns' directions alone.
    """
    frame = cloud.frame
    if frame.rank == 0:
        return cloud.region(Point(), level, "box")
    slopes = (frame.root @ frame.lift).T
    axes, owners = _column_axes(slopes[frame.scale > 0], frame.rank)
    normals = np.concatenate([axes, -axes])
    order, offsets = fit_ends(cloud, normals, level)
    notes = []
    if order < 1:
        notes.append(
            f"The ranges of the {len(cloud.points):,} points hold too few fresh ones, so the box "
            "reaches beyond them. More points would give true quantiles."
        )
    kind = Parallelotope if len(axes) == frame.rank else Polytope
    region = cloud.region(kind(normals, offsets, frame.slack), level, "box", notes)
    if frame.rank > EXACT_RANK:
        # These are the intervals. Finding them again would take two linear programs for each.
        steps = np.einsum("ij,ij->i", frame.axes.T[frame.scale > 0], axes[owners])
        reach = np.array([-offsets[len(axes) + owners], offsets[owners]]) * steps
        region._bounds = np.array([frame.origin] * 2)
        region._bounds[:, frame.scale > 0] += np.sort(reach, axis=0)
    return region


def _column_axes(slopes: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """The whitened directions in which columns grow, and each one's. Proportional ones share."""
    axes, own = slopes / np.linalg.norm(slopes, axis=1, keepdims=True), np.arange(len(slopes))
    if len(axes) == rank:
        return axes, own
    blocks = np.array_split(axes, len(axes) ** 2 // _PRODUCTS_AT_ONCE + 1)
    firsts = np.concatenate([(abs(block @ axes.T) > 1 - 1e-12).argmax(axis=1) for block in blocks])
    distinct, owners = np.unique(firsts, return_inverse=True)
    return (axes[distinct], owners) if len(distinct) >= rank else (axes, own)
