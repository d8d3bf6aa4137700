"""The plane that a cloud of points spans, and coordinates in which the cloud is round."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

_CORE = 0.9
_CONCENTRATION_STEPS = 8
_FIT_ROWS = 20_000
_MOST_STRETCH = 100


@dataclass(frozen=True, eq=False)
class Frame:
    """An affine map between whitened coordinates `(rank,)` and a plane in the data's space `(d,)`.

    The `free` columns are coordinates of the plane; every other column is a function of them.

    Attributes:
        anchor: A point of the plane. Subtracting it first keeps the digits of data far from 0.
        scale: A typical deviation in each column; 0 for a constant one.
        free: The indices of the free columns.
        lift: `(rank, d)`, from scaled deviations in the free columns to those in all columns.
        shift, root: Scaled free deviations are `shift + whitened @ root`.
        rounding: For each column, the rounding error of a value near the anchor, in its units.
        thickness: For each column, how far off the plane a typical point may lie, in its units.
    """

    anchor: np.ndarray
    scale: np.ndarray
    free: np.ndarray
    lift: np.ndarray
    shift: np.ndarray
    root: np.ndarray
    rounding: np.ndarray
    thickness: np.ndarray

    @staticmethod
    def of(points: np.ndarray) -> Frame:
        """The frame of finite `(m, d)` points, whose dtype says how much of them is rounding."""
        eps = float(np.finfo(points.dtype).eps)
        anchor = _central_row(thin(points, _FIT_ROWS).astype(np.float64))
        deviations = np.subtract(points, anchor, order="F")
        rounding = eps * np.abs(anchor)
        scale = np.array(list(map(_typical_size, deviations.T, 4 * rounding)))
        units = np.where(scale > 0, scale, np.inf)
        scaled = deviations / units
        noise = eps ** (2 / 3) + rounding / units

        # Far points are drawn in along their rays, or one outlier would make any cloud a line.
        reach = np.maximum(np.abs(scaled).max(axis=1, keepdims=True), 1)
        free, lift = _span(scaled / reach, noise)
        thickness = np.zeros_like(scale)
        if len(free) < len(scale):
            residuals = np.abs(deviations - scaled[:, free] @ lift * scale) / reach
            allowed = rounding + scale * (noise[free] @ np.abs(lift))
            thickness = 4 * np.maximum(residuals.max(axis=0), allowed)
        shift, root = _core_moments(scaled[:, free], noise[free])
        return Frame(anchor, scale, free, lift, shift, root, rounding + eps * scale, thickness)

    def resistant(self, points: np.ndarray) -> Frame:
        """This frame of `points`; or, if outliers have stretched it, one fitted to the rest.

        `of` withstands a tenth of a large cloud, which suits a set that holds nearly all of it.
        """
        if np.abs(self.root).max(initial=0) <= _MOST_STRETCH:
            return self
        scaled = (points - self.anchor)[:, self.free] / self.scale[self.free]
        drawn_in = scaled / np.abs(scaled).max(axis=1, keepdims=True, initial=1)
        root = np.linalg.qr(drawn_in, mode="r") / np.sqrt(len(points))
        return replace(self, shift=np.zeros(self.rank), root=root)

    @property
    def rank(self) -> int:
        """The dimension of the plane."""
        return len(self.free)

    @property
    def axes(self) -> np.ndarray:
        """`(rank, d)`: the step in the data's space for a unit step in each whitened coordinate."""
        return self.root @ self.lift * self.scale

    @property
    def origin(self) -> np.ndarray:
        """The point whose whitened coordinates are zero."""
        return self.restore(np.zeros(self.rank))

    @property
    def log_jacobian(self) -> float:
        """The logarithm of the volume, within the plane, of a whitened unit cube."""
        own = np.linalg.slogdet(self.root)[1] + np.log(self.scale[self.free]).sum()
        slopes = np.delete(self.lift * self.scale / self.scale[self.free, None], self.free, axis=1)
        return float(own + np.log(np.hypot(1, np.linalg.svd(slopes, compute_uv=False))).sum())

    @property
    def slack(self) -> float:
        """The whitened distance within which two points differ by rounding alone."""
        steps = (self.rounding / np.where(self.scale > 0, self.scale, np.inf))[self.free]
        blur = np.linalg.norm(steps @ np.abs(np.linalg.inv(self.root)))
        # Coarsely rounded values are taken as they stand: merging neighbours would bias a set.
        return float(np.clip(2 * blur, 1e-10, 1e-2))

    def whiten(self, points: np.ndarray) -> np.ndarray:
        """The whitened coordinates of `(m, d)` points, read from their free columns."""
        scaled = (points[:, self.free] - self.anchor[self.free]) / self.scale[self.free]
        return (scaled - self.shift) @ np.linalg.inv(self.root)

    def restore(self, whitened: np.ndarray) -> np.ndarray:
        """The points that have these whitened coordinates."""
        return self.anchor + (self.shift + whitened @ self.root) @ self.lift * self.scale

    def in_plane(self, points: np.ndarray) -> np.ndarray:
        """Whether each of `(m, d)` points lies in the plane, up to rounding."""
        if self.rank == len(self.anchor):
            return np.ones(len(points), bool)
        deviations = points - self.anchor
        scaled = deviations[:, self.free] / self.scale[self.free]
        reach = np.abs(scaled).max(axis=1, keepdims=True, initial=1)
        residuals = np.abs(deviations - scaled @ self.lift * self.scale)
        return (residuals <= self.thickness * reach).all(axis=1)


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
    return float(np.median(thin(sizes, _FIT_ROWS))) if len(sizes) else 0.0


def _span(rows: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns that earlier ones do not explain, and every column in terms of those."""
    triangle = np.linalg.qr(rows, mode="r") / np.sqrt(len(rows))
    free: list[int] = []
    lift = np.zeros((len(noise), len(noise)))
    for index, column in enumerate(triangle.T):
        slopes = np.linalg.lstsq(triangle[:, free], column)[0]
        residual = np.linalg.norm(column - triangle[:, free] @ slopes)
        if residual > noise[index] + noise[free] @ np.abs(slopes):
            lift[len(free), index] = 1
            free.append(index)
        else:
            lift[: len(free), index] = slopes
    return np.array(free, np.intp), lift[: len(free)]


def _moments(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance's Cholesky factor, by QR so as not to square the condition."""
    mean = rows.mean(axis=0)
    root = np.linalg.qr(rows - mean, mode="r") / np.sqrt(len(rows))
    return mean, root * np.where(np.diag(root) < 0, -1, 1)[:, None]


def _core_moments(rows: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The moments of the innermost nine tenths, scaled to be right for a normal cloud.

    Each concentration step is affine equivariant, and heavy tails drop out after a few.
    """
    from scipy.special import chdtr, chdtri

    rank = rows.shape[1]
    if rank == 0:
        return np.zeros(0), np.zeros((0, 0))
    mean, root = _moments(rows)
    if len(rows) < 20 * rank:
        return mean, root
    rows = thin(rows, max(_FIT_ROWS, 20 * rank))
    shrinkage = np.sqrt(chdtr(rank + 2, chdtri(rank, 1 - _CORE)) / _CORE)
    for _ in range(_CONCENTRATION_STEPS):
        radii = np.linalg.norm((rows - mean) @ np.linalg.inv(root), axis=1)
        core = rows[radii <= np.quantile(radii, _CORE, method="higher") * (1 + 1e-9)]
        core_mean, core_root = _moments(core)
        # Tied points can put the whole core in a smaller plane, which says nothing of the rest.
        if np.linalg.svd(core_root / noise, compute_uv=False)[-1] <= 4:
            break
        mean, root = core_mean, core_root / shrinkage
    return mean, root
