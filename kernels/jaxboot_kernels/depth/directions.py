"""Upper bounds on Tukey depth in any dimension, under one weight vector.

The points share a pool of directions, and each then turns its best one. Whatever rounding does to
that search, the half-space that it ends with is weighed in the data's own coordinates, with every
row that rounding could put inside. So its mass is never below the depth.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxboot_kernels.affine import max_normalized, unit_vectors
from jaxboot_kernels.base.arrays import AnyArray, matmul, namespace, pytree, row_sums
from jaxboot_kernels.depth.angles import Plane, snap
from jaxboot_kernels.depth.frames import RoundFrame
from jaxboot_kernels.depth.profiles import binned, both_sides, masses_above, n_bins
from jaxboot_kernels.depth.turning import masses_inside, rounded_rays, turned
from jaxboot_kernels.depth.weighted_rows import systematic_sample

SAMPLE = 4096
"""Among over three times this many rows, a point turns among this many and as many near it."""

TWO_STARTS_UP_TO = 2048
"""Among so few rows a point turns both of its starts, and otherwise the better."""


@pytree
class Cloud:
    """The rows under one weight vector.

    Attributes:
        frame: It whitens the coordinates of `plane`, and has `rank` of its own.
        whitened: The rows in it.
        coarse: `whole` with so few digits that a float64 sums it exactly.
        sample: Rows that stand for equal shares of the weight; none if the rows are few.
    """

    plane: Plane
    frame: RoundFrame
    rank: Int[AnyArray, ""]
    whitened: Float[AnyArray, "n d"]
    whole: Int[AnyArray, "n"]
    coarse: Int[AnyArray, "n"]
    sample: Int[AnyArray, "s"]

    @staticmethod
    def of(plane: Plane, frame: RoundFrame, rank: AnyArray, whole: AnyArray) -> Cloud:
        """The cloud under the integer weights `whole`."""
        coarse, sample = whole >> (10 if whole.dtype.itemsize == 8 else 0), np.zeros(0, np.int32)
        if len(whole) > 3 * SAMPLE:
            sample = systematic_sample(coarse[None].astype(frame.unit.dtype), SAMPLE)[0]
        return Cloud(plane, frame, rank, frame.whiten(plane.coordinates.T), whole, coarse, sample)

    @property
    def n_near(self) -> int:
        """The number of sampled rows that stand for about three quarters of `SAMPLE` rows."""
        return max(3 * SAMPLE * SAMPLE // (4 * len(self.whole)), 4)

    def offsets(self, point: Float[AnyArray, "d"], rows: Any = slice(None)) -> tuple[Any, Any]:
        """The rows less a rescaled point, and the errors of that."""
        plane = self.plane
        values = plane.coordinates.T[rows]
        errors = plane.rounding * abs(values) + (plane.rounding * abs(point) + 2 * plane.floor)
        return snap(values - point, errors), errors


def lightest_of_pool(
    cloud: Cloud, whitened: Float[AnyArray, "m d"], pool: Float[AnyArray, "k d"]
) -> tuple[Int[AnyArray, "m"], Int[AnyArray, "m"]]:
    """Each point's least binned mass, and where: 2i for direction i, 2i + 1 for its opposite."""
    bins = n_bins(len(cloud.coarse))
    above = masses_above(binned(matmul(pool, cloud.whitened.T), bins)[0], cloud.coarse, bins)
    sides = both_sides(above, binned(matmul(pool, whitened.T), bins)[0]).reshape(-1, len(whitened))
    return sides.min(axis=0), sides.argmin(axis=0).astype(np.int32)


def lightest_mass(
    cloud: Cloud, point: Float[AnyArray, "d"], start: Float[AnyArray, "d"], widths: AnyArray
) -> Int[AnyArray, ""]:
    """The lighter of the half-space with the normal `start`, and the one that turning finds."""
    xp, normals = namespace(cloud, point, start), start[None]
    if len(widths):
        normals = xp.stack([start, _turned_normal(cloud, point, start, widths)])
    functionals = max_normalized(matmul(normals, cloud.frame.whitener.T) / cloud.frame.unit)
    offsets, errors = cloud.offsets(point)
    errors = 2 * errors + len(point) * np.finfo(offsets.dtype).eps * abs(offsets)
    outside = matmul(functionals, offsets.T) < -matmul(abs(functionals), errors.T)
    return xp.where(outside, 0, cloud.whole).sum(axis=1, dtype=cloud.whole.dtype).min()


def _turned_normal(cloud: Cloud, point: AnyArray, start: AnyArray, widths: AnyArray) -> AnyArray:
    """The lightest normal found by turning two starts.

    One is the better of `start` and the way outwards, and the other leads from the rays' mean.
    """
    xp, frame = namespace(cloud, point, start), cloud.frame
    whitened = frame.whiten(point[None])[0]
    starts = unit_vectors(xp.stack([start, whitened]))
    rows, masses = _working_rows(cloud, whitened, starts)
    far = float(np.finfo(point.dtype).max) / 8
    steps = max_normalized(xp.clip(cloud.offsets(point, rows)[0] / frame.unit, -far, far))
    rays, there, back = rounded_rays(unit_vectors(matmul(steps, frame.whitener)), masses)

    def better(normals: AnyArray) -> AnyArray:
        return normals[masses_inside(matmul(normals, rays.T), masses).argmin()]

    away = -matmul(masses.astype(rays.dtype) / masses.sum().astype(rays.dtype), rays)
    starts = xp.stack([better(unit_vectors(matmul(starts, there))), unit_vectors(away)])
    if len(cloud.whole) > TWO_STARTS_UP_TO:
        starts = better(starts)[None]
    normals, found = turned(rays, masses, starts, widths, cloud.rank)
    return matmul(normals[found.argmin()], back)


def _working_rows(cloud: Cloud, whitened: AnyArray, starts: AnyArray) -> tuple[Any, AnyArray]:
    """All the rows; or those nearest to the better start's boundary, and a sample for the rest."""
    if not len(cloud.sample):
        return slice(None), cloud.coarse
    xp, n = namespace(cloud, whitened, starts), len(cloud.coarse)
    heights = matmul(starts, cloud.whitened[cloud.sample].T) - matmul(starts, whitened)[:, None]
    normal = starts[(heights >= 0).sum(axis=1).argmin()]
    gaps = abs(matmul(cloud.whitened, normal) - row_sums(normal * whitened))
    limit = xp.sort(gaps[cloud.sample])[cloud.n_near] * (1 - 1e-6)
    is_near = (gaps < limit) & (cloud.coarse > 0)
    near = xp.searchsorted(xp.cumsum(is_near, dtype=np.int32), np.arange(SAMPLE) + 1)
    own, near = near < n, xp.minimum(near, n - 1)
    # If more rows are near than there is room for, the sample stands for the later ones.
    sampled = (gaps[cloud.sample] >= limit) | (cloud.sample > near[-1])
    each = cloud.coarse.sum(dtype=cloud.coarse.dtype) // SAMPLE
    masses = [xp.where(sampled, each, 0), xp.where(own, cloud.coarse[near], 0)]
    return xp.concatenate([cloud.sample, near]), xp.concatenate(masses)
