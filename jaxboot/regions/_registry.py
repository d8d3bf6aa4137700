"""The region methods by name. Each is a function `(cloud, level, *, options) -> Region`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxboot._core import backend
from jaxboot._core.checks import check_level
from jaxboot._core.registry import Registry
from jaxboot._core.types import PointsMethod, Threshold
from jaxboot._geometry.drawing import percent
from jaxboot._geometry.region import Region
from jaxboot._geometry.rows import as_rows, check_names
from jaxboot.regions._best import best_region, expanded_region
from jaxboot.regions._cloud import Cloud, Unbounded
from jaxboot.regions._convex import convex_region
from jaxboot.regions._depth import box_region, depth_region, ellipsoid_region
from jaxboot.regions._histogram import histogram_region
from jaxboot.regions._likelihood import empirical_likelihood
from jaxboot.regions._mean import hotelling, normal
from jaxboot.regions._minimum_volume import minimum_volume_region
from jaxboot.regions._studentized import studentized_region


def normal_region(cloud: Cloud, level: float) -> Region:
    """`jaxboot.regions.normal` of the data."""
    return _named(normal(cloud.source_for("normal").observations(), level), cloud)


def hotelling_region(cloud: Cloud, level: float) -> Region:
    """`jaxboot.regions.hotelling` of the data."""
    return _named(hotelling(cloud.source_for("hotelling").observations(), level), cloud)


def likelihood_region(
    cloud: Cloud, level: float, *, threshold: Threshold = "chi2", n_resamples: int = 9999
) -> Region:
    """`jaxboot.regions.empirical_likelihood` of the data, with the run's seed."""
    source = cloud.source_for("empirical_likelihood")
    region = empirical_likelihood(
        source.observations(), level, threshold=threshold, n_resamples=n_resamples, key=source.seed
    )
    return _named(region, cloud)


def _named(region: Region, cloud: Cloud) -> Region:
    region.names = cloud.names
    return region


OF_POINTS: dict[str, Callable[..., Region]] = {
    "depth": depth_region,
    "histogram": histogram_region,
    "ellipsoid": ellipsoid_region,
    "box": box_region,
    "minimum_volume": minimum_volume_region,
    "convex": convex_region,
}
# These also need the bootstrap behind the points.
OF_RESULTS: dict[str, Callable[..., Region]] = {
    "studentized": studentized_region,
    "expanded": expanded_region,
    "best": best_region,
    "normal": normal_region,
    "hotelling": hotelling_region,
    "empirical_likelihood": likelihood_region,
}
METHODS: Registry[Region] = Registry("region method", OF_POINTS | OF_RESULTS)


def build_region(cloud: Cloud, level: float, method: str, /, **options: Any) -> Region:
    """Check the level, the method and its options, and make the region."""
    level = check_level(level)
    if not cloud.n_infinite:
        return METHODS.call(method, cloud, level, **options)
    finite = len(cloud.points) / (len(cloud.points) + cloud.n_infinite)
    if level >= finite:
        raise Unbounded(
            f"{1 - finite:.1%} of the replicates are infinite, so the {percent(level)} region is "
            "unbounded. Use a lower level, intervals, or a statistic that stays finite."
        )
    region = METHODS.call(method, cloud, level / finite, **options)
    region.level = level
    return region


def from_points(
    points: ArrayLike,
    level: float = 0.95,
    method: PointsMethod = "depth",
    *,
    names: Sequence[str] | None = None,
    **options: Any,
) -> Region:
    """The region that holds a share `level` of the distribution that `points` were drawn from.

    Args:
        points: Independent draws, such as bootstrap replicates: an array `(m,)` or `(m, d)`,
            a series or a frame.
        level: The probability that a fresh draw falls in the region.
        method: `"depth"` for the convex central region, `"histogram"` for the set of highest
            density, which may have several pieces, `"ellipsoid"` for that of the mean and
            covariance, `"box"` for simultaneous intervals, `"minimum_volume"` for the smallest
            ellipsoid, or `"convex"` for the smallest convex set.
        names: Names for the columns; by default a frame's own.
        **options: The method's options. `"depth"` takes `depth`, the name of any depth;
            `"histogram"` takes `cell_width`, in standard deviations; and `"minimum_volume"` takes
            `n_candidates`.

    Returns:
        A `Region`.

    References:
        Yeh and Singh (1997) for depth; Choudhuri (1998) for the histogram; Hartigan (1987) for the
        convex set.

    Example:
        >>> draws = np.random.RandomState(0).normal(size=10_000)
        >>> jb.regions.from_points(draws, 0.95).boundary().round(1)
        array([-1.9,  1.9])
    """
    table = as_rows(points, "points")
    matrix = np.asarray(table.matrix)
    names = check_names(table.names if names is None else names, matrix.shape[1])
    cloud = Cloud(matrix, names=names, on_device=backend.on_device(0, points) or None)
    return build_region(cloud, level, method, **options)
