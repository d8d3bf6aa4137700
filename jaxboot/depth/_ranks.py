"""Ranks from the centre outwards, and the order that a depth gives."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxboot._core.notes import quietly, warn
from jaxboot.depth._inputs import as_one_sample, as_points, place_points
from jaxboot.depth._outliers.cloud import Cloud
from jaxboot.depth._projection import projection
from jaxboot.depth._registry import AnyDepth, DepthLike, approximation, as_depth, function_of
from jaxboot_kernels.affine import lengths, medians_and_scales


def ranks(
    points: ArrayLike,
    data: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    depth: DepthLike = "tukey",
) -> np.ndarray:
    """Rank the points among themselves, from 1 for the deepest in the data.

    Points of equal depth, such as all those outside the hull under Tukey's, are ordered by their
    projection outlyingness, and then by their distance from the bulk. Those that still tie, as
    equal points do, share the least of their ranks.

    Args:
        points, data: As for `tukey`. Pass the data twice to rank its own rows.
        weights: `(n,)`. They need not sum to one. Equal by default.
        depth: The name of a depth, or a function of `(points, data, weights)`.

    Returns:
        Integers from 1 to m, `(m,)`.

    References:
        Liu, Parelius and Singh (1999).

    Example:
        >>> ranks([30, 3, 4, -9], [1, 2, 3, 4, 5])
        array([4, 1, 2, 3])
    """
    chosen, sample = as_depth(depth), as_one_sample(data, weights, "a ranking")
    rows, own = sample.data, sample.weights[0]
    placed, shape = place_points(as_points(points, sample.table), sample.table)
    rank = sample.hull.rank if sample.hull else rows.shape[1]
    if (note := approximation(chosen, len(placed), len(rows), rank)) and chosen != "projection":
        warn(f"{note} Some ranks may differ from the exact ones.")

    def nearness(some: np.ndarray) -> np.ndarray:
        cloud = Cloud.of(np.vstack([some, rows]), np.pad(own, (len(some), 0)))
        return -lengths(cloud.whitened[: len(some)])

    found = _ranks_by(np.ones(len(placed), int), ordering_depths(chosen, placed, rows, own))
    for measure in (lambda some: projection(some, rows, own), nearness):
        # Only the points that tie with a different one need the next measure.
        distinct = found[np.unique(placed, axis=0, return_index=True)[1]]
        if (tied := np.bincount(distinct, minlength=1)[found] > 1).any():
            values = np.zeros(len(placed))
            with quietly():
                values[tied] = measure(placed[tied])
            found = _ranks_by(found, values)
    return found.reshape(shape)[()]


def depth_or_default(depth: DepthLike | None, rank: int) -> AnyDepth:
    """A user's depth. By default Tukey's, or above two dimensions, where that ties, spatial."""
    return ("tukey" if rank <= 2 else "spatial") if depth is None else as_depth(depth)


def ordering_depths(
    depth: AnyDepth, points: np.ndarray, data: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The depths, for a caller that needs only their order and gives its own warnings."""
    if depth == "oja":
        # In small units every Oja depth rounds to 1. A power of two changes no digit.
        units = np.exp2(np.log2(medians_and_scales(data, 0.0)[1]).round())
        points, data = points / units, data / units
    with quietly():
        return np.asarray(function_of(depth)(points, data, weights))


def _ranks_by(
    earlier: Int[np.ndarray, "m"], depths: Float[np.ndarray, "m"]
) -> Int[np.ndarray, "m"]:
    """The `earlier` ranks, with their ties broken by `depths` that differ by more than rounding."""
    order = np.lexsort([-depths, earlier])
    values, slack = depths[order], max(1e-11, 16 * float(np.finfo(depths.dtype).eps))
    starts = np.ones(len(order), bool)
    starts[1:] = (np.diff(earlier[order]) > 0) | (-np.diff(values) > slack * abs(values[1:]))
    found = np.empty(len(order), int)
    found[order] = np.maximum.accumulate(starts * np.arange(1, len(order) + 1))
    return found
