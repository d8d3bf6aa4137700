"""The deepest observation."""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxboot._core import backend
from jaxboot._core.notes import warn
from jaxboot.depth._calls import Located, Method, eps_of, for_each_vector, refuse_traced, seed_words
from jaxboot.depth._inputs import as_weighted
from jaxboot.depth._peeling import peeling_depths
from jaxboot.depth._registry import (
    AnyDepth,
    DepthLike,
    approximation,
    as_depth,
    default_method,
    needs_host,
    program_of,
)
from jaxboot.depth._simplices import OJA, oja_scores
from jaxboot.depth._ties import may_tie, says_nothing, tied_shares
from jaxboot.depth._tukey.depth import auto_is_exact
from jaxboot.depth._tukey.exact import native_plane, tukey_masses
from jaxboot_kernels import native
from jaxboot_kernels.affine import AffineHull
from jaxboot_kernels.base.arrays import AnyArray, bind, is_traced, namespace
from jaxboot_kernels.base.integer_weights import mean_of_deepest, to_integers
from jaxboot_kernels.depth.angles import as_plane
from jaxboot_kernels.depth.deepest import strips_of

# Numbers in the order of a depth, which tell more rows apart than its values do.
_SCORES: dict[AnyDepth, Method] = {
    "oja": bind(oja_scores, seed_words(0), plan=OJA),
    "peeling": bind(peeling_depths, ranks=True),
}


def deepest_point(
    data: ArrayLike, weights: ArrayLike | None = None, *, depth: DepthLike = "tukey"
) -> AnyArray:
    """The deepest observation of positive weight: a multivariate median.

    Observations that tie for the greatest depth are averaged with their weights. Counts as weights
    give the value of the rows so repeated, except with simplicial depth, whose simplices never
    take a row twice. Where the depth's `method="auto"` would approximate, this does, and warns.
    It also warns if nearly all rows tie, as in many dimensions: their mean resists no outlier.

    Args:
        data: `(n, d)` or `(n,)`; an array or a frame.
        weights: `(n,)` or `(B, n)`. They need not sum to one. Equal by default.
        depth: The name of a depth, or a function of `(points, data, weights)`.

    Returns:
        A point shaped like one observation, or `B` of them. NumPy values unless an argument is
        traced.

    References:
        Zuo and Serfling (2000).

    Example:
        >>> deepest_point([[0, 0], [4, 0], [0, 4], [1, 1]])
        array([1., 1.])
    """
    chosen, sample = as_depth(depth), as_weighted(data, weights)
    refuse_traced(chosen, sample.data, sample.given)
    hull = sample.hull if isinstance(chosen, str) else None
    coordinates = own_columns(sample.data, sample.resolved_hull if chosen == "tukey" else hull)
    n, d = coordinates.shape
    # Projection depth has no exact method, so to name it is to ask for its directions.
    if (note := approximation(chosen, n, n, d)) and chosen != "projection":
        warn(f"{note} The deepest point may differ from the exact one.")
    function = bind(deepest_and_tied, sample.data, coordinates, depth=chosen)
    each = n * d * d if chosen == "mahalanobis" else n ** min(d, 3)
    work = None if needs_host(chosen) else 16 * each
    found = for_each_vector(
        function, sample, sample.data.shape[1] + 1, work, program_of(chosen, n, n, d)
    )
    tied = 0.0 if is_traced(found) or not len(found) else found[:, -1].mean()
    if tied and (note := says_nothing(chosen, sample.data, d, tied)):
        warn(note)
    return sample.shaped(found[:, :-1], sample.table.values.shape[1:])


def own_columns(data: Float[AnyArray, "n d"], hull: AffineHull | None) -> Float[AnyArray, "n rank"]:
    """`data` without the columns that others explain."""
    return data if hull is None else data[:, hull.free if hull.rank else [0]]


def native_deepest(data: Float[np.ndarray, "n 2"], rounding: float, narrow: bool = False) -> Any:
    """The native estimator for Tukey depth. `narrow` rounds weights to integers of 32 bits."""
    plane = as_plane(data)
    strips = strips_of(plane)
    tables = native.reals(data.T), strips.central, native.codes(strips.cells)
    return native.kernels.deepest_points(native_plane(plane), *tables, rounding, narrow)


def deepest_by(
    data: Float[AnyArray, "n d"],
    coordinates: Float[AnyArray, "n rank"],
    weights: Float[AnyArray, "batch n"],
    rounding: float,
    counts: bool = False,
    *,
    depth: AnyDepth,
) -> Float[AnyArray, "batch d"]:
    """The deepest of the rows, which are ranked by their `coordinates`.

    `rounding` is the relative error of the weights. With `counts` they are whole numbers, and the
    result is that of the rows so repeated.
    """
    planar = depth == "tukey" and data.shape[1] == coordinates.shape[1] == 2
    if planar and not is_traced(data, weights) and backend.natively():
        return native_deepest(data, rounding)(native.given(weights))
    if depth == "tukey" and auto_is_exact(len(data), *coordinates.shape):
        whole, tie = to_integers(weights.T, rounding)
        return mean_of_deepest(data, weights.T, tukey_masses(coordinates, coordinates, whole), tie)
    scores = _scores(coordinates, weights, rounding, counts, depth)
    return best_scored(data, weights, scores, rounding)


def deepest_and_tied(
    data: AnyArray, coordinates: AnyArray, weights: AnyArray, rounding: float, *, depth: AnyDepth
) -> Float[AnyArray, "batch d+1"]:
    """`deepest_by`, then the share of the weight tied at the least depth, if it could matter."""
    xp, d = namespace(data, weights), coordinates.shape[1]
    if not may_tie(depth, d):
        deepest = deepest_by(data, coordinates, weights, rounding, depth=depth)
        return xp.pad(deepest, [(0, 0), (0, 1)])
    scores = _scores(coordinates, weights, rounding, False, depth)
    tied = tied_shares(depth, coordinates, weights, scores)[:, None]
    return xp.concatenate([best_scored(data, weights, scores, rounding), tied], axis=1)


def _scores(
    coordinates: AnyArray, weights: AnyArray, rounding: float, counts: bool, depth: AnyDepth
) -> Float[AnyArray, "batch n"]:
    method = _SCORES.get(depth) or default_method(depth, len(coordinates), *coordinates.shape)
    return Located.of(coordinates, coordinates, None).depths(method, weights, rounding, counts)


def best_scored(data: AnyArray, weights: AnyArray, scores: AnyArray, rounding: float) -> AnyArray:
    """For each weight vector, the mean of the rows whose `scores` tie for the greatest."""
    best = namespace(scores, weights).where(weights > 0, scores, 0).max(axis=1)
    # Float64 has digits to spare for the rounding of long sums and of the data themselves.
    tolerance = max(16 * eps_of(scores), 4 * rounding, 1e-11)
    return mean_of_deepest(data, weights.T, scores.T, tolerance * best)
