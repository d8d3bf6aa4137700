"""The plane that a cloud of points spans, and coordinates in which the cloud is round."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from jaxboot_kernels.affine import FIT_ROWS, AffineHull, affine_hull, thin
from jaxboot_kernels.sets.whitening import CONCENTRATION_STEPS, CORE, core_shrinkage

_MOST_STRETCH = 100


@dataclass(frozen=True, eq=False)
class Frame(AffineHull):
    """An affine map between whitened coordinates `(rank,)` and a plane in the data's space `(d,)`.

    Attributes:
        shift, root: Scaled free deviations are `shift + whitened @ root`.
        rounding: For each column, the rounding error of a value near the anchor, in its units.
    """

    shift: np.ndarray
    root: np.ndarray
    rounding: np.ndarray

    @staticmethod
    def of(points: np.ndarray) -> Frame:
        """The frame of finite `(m, d)` points, whose dtype says how much of them is rounding."""
        hull, scaled, noise = affine_hull(points)
        shift, root = _core_moments(scaled[:, hull.free], noise[hull.free])
        rounding = float(np.finfo(points.dtype).eps) * (np.abs(hull.anchor) + hull.scale)
        return Frame(**vars(hull), shift=shift, root=root, rounding=rounding)

    def resistant(self, points: np.ndarray) -> Frame:
        """This frame of `points`; or, if outliers have stretched it, one fitted to the rest.

        `of` withstands a tenth of a large cloud, which suits a set that holds nearly all of it.
        """
        if np.abs(self.root).max(initial=0) <= _MOST_STRETCH:
            return self
        scaled = self.coordinates(points)
        drawn_in = scaled / np.abs(scaled).max(axis=1, keepdims=True, initial=1)
        root = np.linalg.qr(drawn_in, mode="r") / np.sqrt(len(points))
        return replace(self, shift=np.zeros(self.rank), root=root)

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
        return (self.coordinates(points) - self.shift) @ np.linalg.inv(self.root)

    def restore(self, whitened: np.ndarray) -> np.ndarray:
        """The points that have these whitened coordinates."""
        return self.anchor + (self.shift + whitened @ self.root) @ self.lift * self.scale


def _moments(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance's Cholesky factor, by QR so as not to square the condition."""
    mean = rows.mean(axis=0)
    root = np.linalg.qr(rows - mean, mode="r") / np.sqrt(len(rows))
    return mean, root * np.where(np.diag(root) < 0, -1, 1)[:, None]


def _core_moments(rows: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The moments of the innermost nine tenths, scaled to be right for a normal cloud.

    Each concentration step is affine equivariant, and heavy tails drop out after a few.
    """
    rank = rows.shape[1]
    if rank == 0:
        return np.zeros(0), np.zeros((0, 0))
    mean, root = _moments(rows)
    if len(rows) < 20 * rank:
        return mean, root
    rows = thin(rows, max(FIT_ROWS, 20 * rank))
    shrinkage = core_shrinkage(rank)
    for _ in range(CONCENTRATION_STEPS):
        radii = np.linalg.norm((rows - mean) @ np.linalg.inv(root), axis=1)
        core = rows[radii <= np.quantile(radii, CORE, method="higher") * (1 + 1e-9)]
        core_mean, core_root = _moments(core)
        # Tied points can put the whole core in a smaller plane, which says nothing of the rest.
        if np.linalg.svd(core_root / noise, compute_uv=False)[-1] <= 4:
            break
        mean, root = core_mean, core_root / shrinkage
    return mean, root
