"""The bootstrap-t ellipsoid."""

from __future__ import annotations

import numpy as np

from jaxboot._geometry.drawing import percent
from jaxboot._geometry.ellipsoid import Ellipsoid
from jaxboot._geometry.region import Region
from jaxboot._geometry.shape import Point
from jaxboot.regions._cloud import Cloud, Unbounded


def studentized_region(cloud: Cloud, level: float) -> Region:
    """The ellipsoid of the estimate's covariance, as large as the studentized replicates say."""
    source, frame = cloud.source_for("studentized"), cloud.frame
    assert cloud.estimate is not None
    if frame.rank == 0:
        return cloud.region(Point(), level, "studentized")
    projection = np.zeros((len(cloud.estimate), frame.rank))
    projection[frame.free] = np.linalg.inv(frame.root) / frame.scale[frame.free, None]
    covariances, center = source.covariances(projection), frame.whiten(cloud.estimate[None])[0]
    rounding, done, parts = 100 * float(np.finfo(cloud.points.dtype).eps), 0, []
    for block in covariances.blocks:
        parts.append(
            squared_pivots(cloud.whitened[done : done + len(block)] - center, block, rounding)
        )
        done += len(block)
    pivots = np.concatenate(parts)
    pivots = pivots[~np.isnan(pivots)]
    own = covariances.of_estimate
    own = np.atleast_2d(np.cov(cloud.whitened, rowvar=False)) if own is None else own
    if not len(pivots) or not np.isfinite(own).all() or np.linalg.eigvalsh(own)[0] <= rounding:
        raise ValueError("The estimate has no covariance to studentize by. Use another method.")
    square = np.quantile(pivots, level, method="higher")
    if np.isinf(square):
        raise Unbounded(
            f"{np.isinf(pivots).mean():.0%} of the resamples have no spread in some direction, so "
            f"the {percent(level)} studentized region is unbounded. Use a lower level, more rows "
            "or another method."
        )
    shape = Ellipsoid(center, np.linalg.cholesky(own).T, float(np.sqrt(square)), frame.slack)
    return cloud.region(shape, level, "studentized", covariances.notes)


def squared_pivots(errors: np.ndarray, covariances: np.ndarray, rounding: float) -> np.ndarray:
    """`error @ inv(covariance) @ error` over leading axes; infinite if singular, NaN if unknown.

    Elimination over whole arrays, since LAPACK spends longer on each small matrix than this does.
    """
    rank = errors.shape[-1]
    errors, rest = np.moveaxis(errors, -1, 0), np.moveaxis(covariances, (-2, -1), (0, 1))
    least = rounding * np.maximum(np.trace(rest), 1)
    total = np.zeros(errors.shape[1:])
    for _ in range(rank):
        flat = rest[0, 0] <= least
        variance = np.where(flat, np.inf, rest[0, 0])
        total += np.where(flat & (errors[0] ** 2 > least), np.inf, errors[0] ** 2 / variance)
        slopes = rest[1:, 0] / variance
        errors, rest = errors[1:] - slopes * errors[0], rest[1:, 1:] - slopes[:, None] * rest[0, 1:]
    return total
