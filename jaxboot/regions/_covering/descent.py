"""Moving ellipsoids downhill in the volume that covers k points.

That volume is jagged in the centre and shape. Averaged over neighbouring k it is smooth, and its
gradient is given by the points near the boundary: their directions from the centre should have
mean zero and the same spread every way. The shell of such points and the steps shrink together.
"""

from __future__ import annotations

import numpy as np

from jaxboot.regions._covering.candidates import Candidates, joined, unit_determinant

_STEPS = 40
_FIRST_STEP, _LAST_STEP = 0.15, 0.002
_MOMENTUM = 0.5


def descend(
    points: np.ndarray, starts: Candidates, counts: np.ndarray, *, reshape: bool, smooth: bool
) -> Candidates:
    """Every ellipsoid on the way down from each start, which aims to cover its own count.

    Without `reshape` only centres move. With `smooth` the shell stays wide, so that the end of the
    path estimates the population's ellipsoid and does not chase single points.
    """
    (n, d), (centers, metrics) = points.shape, starts
    columns, each, identity = np.ascontiguousarray(points.T), np.arange(len(counts)), np.eye(d)
    widest = np.maximum(np.minimum(counts, n - counts) / 2, 2 * d)
    shells = np.geomspace(widest, widest if smooth else np.full(len(counts), d), _STEPS)
    inner = np.maximum(counts - 1 - np.rint(shells).astype(np.intp), 0)
    shift, stretch, path = np.zeros_like(centers), np.zeros(metrics.shape), []
    tiny = np.finfo(float).tiny ** 0.5
    for step, below in zip(np.geomspace(_FIRST_STEP, _LAST_STEP, _STEPS), inner, strict=True):
        images = metrics.mT @ (columns - centers[:, :, None])
        squares = np.einsum("bdn,bdn->bn", images, images)
        ordered = np.sort(squares, axis=1)
        edge = ordered[each, counts - 1] + tiny
        width = np.maximum(edge - ordered[each, below], step * edge / 8)
        weights = np.maximum(width[:, None] - np.abs(squares - edge[:, None]), 0)
        weights /= weights.sum(axis=1, keepdims=True) + tiny

        pulls, radius = images * weights[:, None], np.sqrt(edge)[:, None]
        shift = _MOMENTUM * shift + pulls.sum(axis=2) / radius
        if reshape:
            spread = pulls @ images.mT / edge[:, None, None]
            spread -= np.trace(spread, axis1=1, axis2=2)[:, None, None] / d * identity
            stretch = _MOMENTUM * stretch + spread
        # A gradient of rounding errors alone must not be scaled up to a full step.
        size = np.sqrt((shift**2).sum(axis=1) + (stretch**2).sum(axis=(1, 2))) + 1e-6
        rate = (step / size)[:, None]
        centers = centers + np.linalg.solve(metrics.mT, (rate * radius * shift)[..., None])[..., 0]
        metrics = metrics - metrics @ (rate[:, :, None] * stretch)
        path.append(Candidates(centers, metrics))
    centers, metrics = joined(*path)
    return Candidates(centers, unit_determinant(metrics))
