"""The smallest ellipsoid that holds a share of the replicates."""

from __future__ import annotations

import math

import numpy as np

from jaxboot._core.checks import check_count
from jaxboot._geometry.region import Region
from jaxboot._geometry.shape import Point
from jaxboot.regions._cloud import Cloud
from jaxboot.regions._covering.candidates import Candidates, joined, of_moments, subsets
from jaxboot.regions._covering.search import Search, descend, inflated
from jaxboot.regions._depth import moment_ellipsoid
from jaxboot_kernels.affine import thin

_NAME = "minimum_volume"
_MOST_FIT_ROWS = 20_000
_ROWS_PER_PARAMETER = 10


def minimum_volume_region(cloud: Cloud, level: float, *, n_candidates: int = 200) -> Region:
    """The smallest ellipsoid found that holds a share `level` of fresh points.

    An ellipsoid fitted to points holds more of them than of fresh ones. So up to a third of the
    points choose the centre and shape, and the others alone set the size.
    """
    n_candidates = check_count("n_candidates", n_candidates, maximum=10**6)
    rank = cloud.frame.rank
    if rank == 0:
        return cloud.region(Point(), level, _NAME)
    points, slack = cloud.whitened, cloud.frame.slack
    fitting = np.zeros(len(points), bool)
    fitting[thin(np.arange(len(points)), min(max(len(points) // 3, 1), _MOST_FIT_ROWS))] = True
    others = Cloud(points[~fitting])
    n_parameters = rank * (rank + 3) // 2
    if fitting.sum() < _ROWS_PER_PARAMETER * n_parameters or others.n_outside(level) == 0:
        note = (
            f"{len(points):,} points are too few to search for the smallest ellipsoid, so this one "
            "has their mean and covariance."
        )
        return cloud.region(moment_ellipsoid(cloud, level), level, _NAME, [note])

    best = _fit(points[fitting], cloud.points.dtype, level, n_candidates, slack)
    shape = inflated(best, others.points, len(others.points) - others.n_outside(level), slack)
    notes = []
    if shape.radius * np.linalg.norm(shape.root, -2) < 1e-5:
        notes.append(
            "Exact fit: so many points are equal, or lie in one plane, that the ellipsoid is flat "
            "up to rounding."
        )
    return cloud.region(shape, level, _NAME, notes)


def _fit(
    points: np.ndarray, dtype: np.dtype, level: float, n_candidates: int, slack: float
) -> Candidates:
    """The end of a smooth descent, unless one of its starts is smaller."""
    n, rank = points.shape
    count = min(max(math.ceil(level * n), rank + 1), n)
    groups = points[subsets(n, rank + 1, n_candidates, seed=0)]
    starts = Search(points, dtype, of_moments(groups, slack)).starts(count, reshape=True)
    end = descend(points, starts, count, reshape=True, smooth=True).take(slice(-1, None))
    return Search(points, dtype, joined(starts, end)).best(count)
