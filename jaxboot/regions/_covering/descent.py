"""Moving ellipsoids downhill in the volume that covers k points.

That volume is jagged in the centre and shape. Averaged over neighbouring k it is smooth, and its
gradient is given by the points near the boundary: their directions from the centre should have
mean zero and the same spread every way. The shell of such points and the steps shrink together.
"""

from __future__ import annotations

import numpy as np

from jaxboot.regions._covering.candidates import Candidates, unit_determinant

_FIRST_STEP, _LAST_STEP = 0.15, 0.003
_MOMENTUM = 0.5


def descend(
    points: np.ndarray, starts: Candidates, count: int, *, reshape: bool, smooth: bool = False
) -> Candidates:
    """The ellipsoids on the way down. All starts take the first steps, and the best goes on.

    Without `reshape` only centres move. With `smooth` the shell stays wide, so that the last
    ellipsoid estimates the population's and does not chase single points.
    """
    n, d = points.shape
    widest = max(min(count, n - count) / 2, 2 * d)
    progress = np.linspace(0, 1, min(10 + 5 * d, 60))
    steps = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** progress
    shells = widest * (1 if smooth else d / widest) ** progress
    inner = np.maximum(count - 1 - np.rint(shells).astype(np.intp), 0)

    # Each ellipsoid is an affine map that makes it a ball, in homogeneous coordinates.
    columns, identity = np.ones((d + 1, n)), np.eye(d + 1)
    columns[:d] = points.T
    maps = np.tile(identity, (len(starts.centers), 1, 1))
    maps[:, :d, :d] = starts.metrics.mT
    maps[:, :d, d:] = -starts.metrics.mT @ starts.centers[:, :, None]
    movable = np.zeros_like(identity)
    movable[:d, 0 if reshape else d :] = 1
    diagonal = identity * movable

    velocity, path = np.zeros_like(maps), [maps[-1:]]
    for turn, (step, below) in enumerate(zip(steps.tolist(), inner.tolist(), strict=True)):
        images = maps @ columns
        squares = np.einsum("bdn,bdn->bn", images[:, :d], images[:, :d])
        ordered = np.sort(squares)
        edge = ordered[:, count - 1, None]
        if not edge.all():  # A single point covers the count, and nothing is smaller.
            break
        # In a shell much thinner than a step, the path would amplify rounding errors.
        width = np.maximum(edge - ordered[:, below, None], 4 * step * edge)
        weights = np.maximum(width - np.abs(squares - edge), 0)
        moments = images * weights[:, None] @ images.mT

        # From here on the boundary is the unit sphere.
        scales = np.where(identity[d], 1, edge**-0.5)
        maps = maps * scales[:, :, None]
        moments *= scales[:, :, None] * scales[:, None] / moments[:, d:, d:]
        dilation = np.einsum("bij,ij->b", moments, diagonal)[:, None, None] / d
        velocity = _MOMENTUM * velocity + moments * movable - dilation * diagonal
        if turn == len(steps) // 4:
            best = [np.linalg.slogdet(maps)[1].argmax()]
            maps, velocity = maps[best], velocity[best]
        # A gradient of rounding errors alone must not be scaled up to a full step.
        size = np.sqrt(np.einsum("bij,bij->b", velocity, velocity)) + 1e-6
        maps = maps - (step / size)[:, None, None] * velocity @ maps
        path.append(maps)
    maps = np.concatenate(path)
    centers = np.linalg.solve(maps[:, :d, :d], -maps[:, :d, d:])[..., 0]
    return Candidates(centers, unit_determinant(maps[:, :d, :d].mT))
