"""The one rank rule, and the whitening that follows from it.

A column is free unless the earlier ones explain it to within its noise: `orthogonalize` decides.
`AffineHull` asks that of a table on the host, once, for depths and regions alike. `span_of` asks it
again in fixed shapes for each weight vector, whose rows may span less.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxboot_kernels.base.arrays import AnyArray, is_traced, matmul, namespace, pytree, row_sums
from jaxboot_kernels.base.integer_weights import power_of_two
from jaxboot_kernels.base.loops import repeat

FAR = 1e4
"""A row this many deviations out is a gross outlier."""

FIT_ROWS = 20_000
"""A typical value is taken from at most this many rows."""

_COLUMNS_AT_ONCE = 128


def allowance(rounding: float) -> float:
    """The relative error allowed for arithmetic. Float64 has digits to spare."""
    return rounding * (8 if rounding > 1e-10 else 256)


def lengths(vectors: Float[AnyArray, "... d"]) -> Float[AnyArray, "..."]:
    """Euclidean norms along the last axis."""
    return namespace(vectors).sqrt(row_sums(vectors * vectors))


def divide(top: AnyArray, bottom: AnyArray) -> AnyArray:
    """`top / bottom` where `bottom` is positive, and `top` elsewhere."""
    return top / namespace(bottom).where(bottom > 0, bottom, 1)


def unit_vectors(vectors: Float[AnyArray, "... d"]) -> Float[AnyArray, "... d"]:
    """Scaled to length 1 along the last axis. A vector of zeros stays."""
    return divide(vectors, lengths(vectors)[..., None])


def max_normalized(vectors: Float[AnyArray, "... d"]) -> Float[AnyArray, "... d"]:
    """Scaled so that the largest coordinate is ±1, which squares nothing and so cannot overflow."""
    return divide(vectors, abs(vectors).max(axis=-1, keepdims=True))


def orthogonalize(
    rows: Float[AnyArray, "batch k d"], noise: Float[AnyArray, "#batch k"]
) -> tuple[Float[AnyArray, "batch k d"], Float[AnyArray, "batch k k"], Float[AnyArray, "batch k"]]:
    """Gram-Schmidt that skips each row which earlier ones explain, given each row's `noise`.

    Returns:
        The basis, whose skipped rows are zero; the combinations of `rows` that give it, or for a
        skipped row the one that vanishes; and each row's height above the earlier, 0 if skipped.
    """
    xp, (batch, k, _), dtype = namespace(rows, noise), rows.shape, rows.dtype

    def add(step: Any, state: tuple[AnyArray, ...]) -> tuple[AnyArray, ...]:
        basis, combinations, heights = state
        here = xp.arange(k, dtype=np.int32) == step
        rest, combination = xp.asarray(rows)[:, step, None], here.astype(dtype)
        for _ in range(2):  # The second pass removes the rounding of the first.
            overlap = matmul(rest, basis.mT)
            rest, combination = (
                rest - matmul(overlap, basis),
                combination - matmul(overlap, combinations),
            )
        height = lengths(rest)
        height = xp.where(height > row_sums(abs(combination) * noise[:, None]), height, 0)
        unit = divide(rest, height[:, :, None]) * (height > 0)[:, :, None]
        return (
            xp.where(here[:, None], unit, basis),
            xp.where(here[:, None], divide(combination, height[:, :, None]), combinations),
            xp.where(here, height, heights),
        )

    start = (xp.zeros_like(rows), xp.zeros((batch, k, k), dtype), xp.zeros((batch, k), dtype))
    basis, combinations, heights = repeat(k, add, start, is_traced(rows, noise))
    return basis, combinations, heights


@pytree
class Span:
    """The plane of the data under each weight vector, and coordinates of unit covariance in it.

    Attributes:
        anchor: A central row. Subtracting it first keeps the digits of data far from 0.
        scale: A power of two near each column's reach; deviations are in these units.
        mean: The mean deviation.
        free: The columns that are coordinates of the plane.
        combinations: From deviations to whitened coordinates, for a free column; for another
            column, to its distance from the plane.
        noise: The error of a deviation.
        thickness: For each column, the distance from the plane that still counts as in it.
    """

    anchor: Float[AnyArray, "batch 1 d"]
    scale: Float[AnyArray, "batch 1 d"]
    mean: Float[AnyArray, "batch 1 d"]
    free: Bool[AnyArray, "batch d"]
    combinations: Float[AnyArray, "batch d d"]
    noise: Float[AnyArray, "batch 1 d"]
    thickness: Float[AnyArray, "batch 1 d"]

    @property
    def whitener(self) -> Float[AnyArray, "batch d d"]:
        """Deviations times this are whitened, with zeros beyond the plane."""
        return self.combinations.mT * self.free[:, None]

    def deviations(self, points: Float[AnyArray, "m d"]) -> Float[AnyArray, "batch m d"]:
        """Offsets from the anchor, cut off where their squares would overflow."""
        xp, far = namespace(self, points), float(np.finfo(self.scale.dtype).max) ** 0.3
        return xp.clip((points - self.anchor) / self.scale, -far, far)

    def whiten(self, points: Float[AnyArray, "m d"]) -> Float[AnyArray, "batch m d"]:
        """Coordinates in which the data have mean 0 and unit covariance."""
        return matmul(self.deviations(points) - self.mean, self.whitener)

    def holds(self, points: Float[AnyArray, "m d"]) -> Bool[AnyArray, "batch m"]:
        """Whether each point lies in the plane, up to rounding."""
        xp, offsets = namespace(self, points), self.deviations(points) - self.mean
        reach = xp.maximum((abs(offsets) * self.free[:, None]).max(axis=2, keepdims=True), 1)
        near = abs(matmul(offsets, self.combinations.mT)) <= self.thickness * reach
        return (near | self.free[:, None]).all(axis=2)

    def log_stretch(self) -> Float[AnyArray, "batch"]:
        """The logarithm of a volume in the plane, over that of its shadow on the free columns."""
        xp = namespace(self)
        normals = xp.where(self.free[:, :, None], 0, self.combinations) * self.scale.mT / self.scale
        heights = orthogonalize(normals, xp.zeros_like(normals[:, 0]))[2]
        return row_sums(xp.log(xp.where(heights > 0, heights, 1)))


def medians_and_scales(
    data: Float[AnyArray, "n d"], rounding: float
) -> tuple[Float[AnyArray, "d"], Float[AnyArray, "d"]]:
    """Each column's median, and its median distance from that, ties left out; 1 if constant."""
    xp, (n, d) = namespace(data), data.shape
    centre = xp.median(data, axis=0)
    sizes = xp.sort(abs(data - centre), axis=0)
    zeros = (sizes <= 4 * rounding * abs(centre)).sum(axis=0)
    scale = sizes[xp.minimum((n + zeros) // 2, n - 1), xp.arange(d)]
    return centre, xp.where(scale > 0, scale, 1)


def outlier_discounts(data: Float[AnyArray, "n d"], rounding: float) -> Float[AnyArray, "n"]:
    """Factors for the weights, 1 but for gross outliers, beside which the rest would seem flat."""
    centre, scale = medians_and_scales(data, rounding)
    reach = (abs(data - centre) / scale).max(axis=1) / FAR
    return 1 / namespace(data).clip(reach, 1, float(np.finfo(data.dtype).max) ** 0.4) ** 2


def drawn_in(data: Float[AnyArray, "n d"], rounding: float) -> Float[AnyArray, "n d"]:
    """The data, with any row that would make the others' squares underflow moved in on its ray."""
    xp, (centre, scale) = namespace(data), medians_and_scales(data, rounding)
    far, offsets = float(np.finfo(data.dtype).max) ** 0.3, data - centre
    excess = (abs(offsets) / far / scale).max(axis=1, keepdims=True)
    return xp.where(excess > 1, centre + offsets / xp.maximum(excess, 1), data)


def span_of(
    data: Float[AnyArray, "*#batch n d"], weights: Float[AnyArray, "batch n"], rounding: float
) -> Span:
    """The span of the rows of positive weight, whose coordinates have this relative `rounding`."""
    xp = namespace(data, weights)
    data, present = xp.asarray(data), (weights > 0)[:, :, None]
    shares = (weights / row_sums(weights)[:, None])[:, None]

    def about(rows: AnyArray) -> tuple[AnyArray, ...]:
        anchor = xp.take_along_axis(data.reshape(-1, *data.shape[-2:]), rows[:, None, None], axis=1)
        offsets = xp.where(present, data - anchor, 0)
        reach = abs(offsets).max(axis=1, keepdims=True)
        # A constant column has no spread to take its units from.
        scale = power_of_two(xp.where(reach > 0, reach, abs(anchor)))
        offsets = offsets / scale
        mean = matmul(shares, offsets)
        return anchor, scale, mean, xp.where(present, offsets - mean, 0), reach

    centred = about(weights.argmax(axis=1))[3]
    nearest = xp.where(weights > 0, row_sums(abs(centred)), np.inf).argmin(axis=1)
    anchor, scale, mean, centred, reach = about(nearest)
    columns = centred.mT * xp.sqrt(shares)
    noise = rounding * abs(anchor) / scale + allowance(rounding) * lengths(columns)[:, None]
    _, combinations, heights = orthogonalize(columns, noise[:, 0])
    residuals = abs(matmul(centred, combinations.mT)).max(axis=1, keepdims=True)
    errors = noise + allowance(rounding) * reach / scale
    thickness = 2 * xp.maximum(residuals, matmul(errors, abs(combinations).mT))
    return Span(anchor, scale, mean, heights > 0, combinations, noise, thickness)


@dataclass(frozen=True, eq=False)
class AffineHull:
    """The plane of a table's rows. Its `free` columns are coordinates, which fix the others.

    Attributes:
        anchor: A point of the plane. Subtracting it first keeps the digits of data far from 0.
        scale: A typical deviation in each column; 0 for a constant one.
        free: The indices of the free columns.
        lift: `(rank, d)`, from scaled deviations in the free columns to those in all columns.
        thickness: For each column, how far off the plane a typical point may lie, in its units.
    """

    anchor: np.ndarray
    scale: np.ndarray
    free: np.ndarray
    lift: np.ndarray
    thickness: np.ndarray

    @property
    def rank(self) -> int:
        """The dimension of the plane."""
        return len(self.free)

    def coordinates(self, points: AnyArray) -> AnyArray:
        """The scaled deviations of `(m, d)` points in the free columns, `(m, rank)`."""
        return (points[:, self.free] - self.anchor[self.free]) / self.scale[self.free]

    def in_plane(self, points: AnyArray) -> AnyArray:
        """Whether each of `(m, d)` points lies in the plane, up to rounding."""
        if self.rank == len(self.anchor):
            return np.ones(len(points), bool)
        deviations, scaled = points - self.anchor, self.coordinates(points)
        reach = abs(scaled).max(axis=1, keepdims=True, initial=1)
        residuals = abs(deviations - matmul(scaled, self.lift) * self.scale)
        with np.errstate(over="ignore"):
            return (residuals <= self.thickness * reach).all(axis=1)

    def flatten(self, points: AnyArray) -> AnyArray:
        """`points`, with those that are in the plane but for noise put in it exactly."""
        flat = self.anchor + matmul(self.coordinates(points), self.lift) * self.scale
        moved = self.in_plane(points)[:, None] & ~np.isin(range(len(self.anchor)), self.free)
        if self.rank > 1:
            # Rows that differ may tie in a column, and a move by the last digit would part them.
            moved = moved & (abs(flat - points) > 8 * np.finfo(np.float64).eps * self.scale)
        return namespace(points).where(moved, flat, points).astype(points.dtype)


def affine_hull(
    points: np.ndarray, tight: bool = False
) -> tuple[AffineHull, np.ndarray, np.ndarray]:
    """The hull of finite `(m, d)` points, whose dtype says how much of them is rounding.

    Also their scaled deviations, and the noise of those in each column. It allows for arithmetic
    that has lost a third of the digits, since the points may be the values of a statistic.
    A `tight` plane is only as thick as these points show it to be.
    """
    eps = float(np.finfo(points.dtype).eps)
    anchor = _central_row(thin(points, FIT_ROWS).astype(np.float64))
    deviations = np.subtract(points, anchor, order="F")
    rounding = eps * np.abs(anchor)
    scale = np.array(list(map(_typical_size, deviations.T, 4 * rounding)))
    units = np.where(scale > 0, scale, np.inf)
    if abs(deviations).max() > 2.0**900:
        # A fill value near the largest float would overflow.
        deviations[(abs(deviations) / 2.0**900 > units).any(axis=1)] /= 2.0**100
    scaled = deviations / units
    noise = eps ** (2 / 3) + rounding / units

    # Far points are drawn in along their rays, or one outlier would make any cloud a line.
    reach = np.maximum(np.abs(scaled).max(axis=1, keepdims=True), 1)
    free, lift = _free_columns(scaled / reach, noise)
    thickness = np.zeros_like(scale)
    lift[:, free] = np.eye(len(free))
    if len(free) < len(scale):
        residuals = np.abs(deviations - scaled[:, free] @ lift * scale) / reach
        errors = allowance(eps) / 4 + rounding / units if tight else noise
        allowed = rounding + scale * (errors[free] @ np.abs(lift))
        thickness = 4 * np.maximum(residuals.max(axis=0), allowed)
    return AffineHull(anchor, scale, free, lift, thickness), scaled, noise


def _free_columns(rows: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns that no earlier ones explain, and how the others follow from them.

    They are taken in blocks, so that many columns of a low rank cost time linear in their number.
    """
    free, first, parts = np.zeros(0, np.intp), 0, []
    while first < len(noise):
        block = np.arange(first, min(first + max(_COLUMNS_AT_ONCE, 2 * len(free)), len(noise)))
        chosen = np.concatenate([free, block])
        triangle: Any = np.linalg.qr(
            rows[:, chosen] if len(chosen) < len(noise) else rows, mode="r"
        )
        _, combinations, heights = orthogonalize(
            triangle.T[None] / np.sqrt(len(rows)), noise[None, chosen]
        )
        kept = np.flatnonzero(heights[0])
        parts.append((chosen[kept], block, -combinations[0].T[kept, len(free) :]))
        free, first = chosen[kept], block[-1] + 1
    lift = np.zeros((len(free), len(noise)))
    for known, block, part in parts:
        lift[np.ix_(np.searchsorted(free, known), block)] = part
    return free, lift


def lower_hull(points: np.ndarray) -> AffineHull | None:
    """The hull of `(m, d)` points of two or more columns, if it has fewer than `d` dimensions."""
    (m, d), eps = points.shape, float(np.finfo(points.dtype).eps)
    if d == 1:
        return None
    # Most tables are settled by a few rows, none of them far out, that are nowhere near a plane.
    few = thin(points, max(64, 4 * d)).astype(np.float64)
    with np.errstate(all="ignore"):
        centred = few - few[0]
        sizes = np.sort(abs(centred), axis=0)
        typical, largest = sizes[len(few) // 2], sizes[-1]
        noise = (eps ** (2 / 3) + eps * abs(few[0]) / typical).sum()
        if len(few) > d and np.isfinite(noise + largest).all() and (largest < FAR * typical).all():
            least = np.linalg.svd(centred / largest, compute_uv=False)[-1]
            if least > 8 * noise * np.sqrt(m):
                return None
        hull = affine_hull(points, tight=True)[0]
    return hull if hull.rank < d else None


def thin(rows: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of the rows, the same ones each time, and with no period in their places."""
    if len(rows) <= most:
        return rows
    golden = (5**0.5 - 1) / 2
    within = np.arange(most) * golden % 1
    return rows[((np.arange(most) + within) * (len(rows) / most)).astype(np.intp)]


def _central_row(points: np.ndarray) -> np.ndarray:
    """A row near the middle. The medians of the columns need not lie in the rows' plane."""
    distances = np.abs(points - np.median(points, axis=0))
    typical = np.array([_typical_size(column, 0) for column in distances.T])
    return points[(distances / np.where(typical > 0, typical, np.inf)).sum(axis=1).argmin()]


def _typical_size(deviations: np.ndarray, noise: float) -> float:
    sizes = np.abs(deviations)
    sizes = sizes[sizes > noise]
    return float(np.median(thin(sizes, FIT_ROWS))) if len(sizes) else 0.0
