"""The deepest observation."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxboot._core.notes import warn
from jaxboot.depth._calls import Query, answer, eps_of, seed_words
from jaxboot.depth._inputs import as_weighted
from jaxboot.depth._oja import OJA, oja_scores
from jaxboot.depth._peeling import peeling_depths, refuse_traced
from jaxboot.depth._projection import N_DIRECTIONS, projection_depths
from jaxboot.depth._registry import DEPTHS
from jaxboot.depth._simplicial import SIMPLICIAL, simplicial_depths
from jaxboot.depth._standardized import mahalanobis_depths, spatial_depths
from jaxboot.depth._tukey.depth import auto_is_exact, tukey
from jaxboot.depth._tukey.exact import tukey_masses
from jaxboot_kernels.affine import span_of
from jaxboot_kernels.base.arrays import AnyArray, is_traced, namespace
from jaxboot_kernels.base.integer_weights import mean_of_deepest, to_integers


def _tukey_bounds(query: Query) -> AnyArray:
    data = query.data.astype(np.float32) if query.rounding > 1e-10 else query.data
    return tukey(data, data, query.weights, method="directions")


# Numbers in the order of each depth, with no warnings. Any other depth is called as it stands.
_SCORES: dict[str, Callable[[Query], AnyArray]] = {
    "tukey": partial(answer, _tukey_bounds),
    "simplicial": lambda query: answer(simplicial_depths, query, seed_words(0), plan=SIMPLICIAL),
    "oja": lambda query: answer(oja_scores, query, seed_words(0), plan=OJA),
    "mahalanobis": partial(answer, mahalanobis_depths),
    "peeling": partial(answer, peeling_depths, ranks=True),
    "projection": lambda query: answer(projection_depths, query, seed_words(0), count=N_DIRECTIONS),
    "spatial": partial(answer, spatial_depths),
}


def deepest_point(data: Any, weights: Any = None, *, depth: str = "tukey") -> AnyArray:
    """The deepest observation of positive weight: a multivariate median.

    Observations that tie for the greatest depth are averaged with their weights. Counts as weights
    give the value of the rows so repeated, except with simplicial depth, whose simplices never
    take a row twice. Where the depth's `method="auto"` would approximate, this does, and warns.

    Args:
        data: `(n, d)` or `(n,)`; an array or a frame.
        weights: `(n,)` or `(B, n)`. They need not sum to one. Equal by default.
        depth: The name of a depth.

    Returns:
        A point shaped like one observation, or `B` of them. NumPy values unless an argument is
        traced.

    Example:
        >>> deepest_point([[0, 0], [4, 0], [0, 4], [1, 1]])
        array([1., 1.])
    """
    DEPTHS[depth]
    sample = as_weighted(data, weights)
    coordinates = own_columns(sample.data)
    note = approximation(depth, *coordinates.shape)
    # Projection depth has no exact method, so to name it is to ask for its directions.
    if note and depth != "projection":
        warn(f"{note} The deepest point may differ from the exact one.")
    deepest = deepest_by(depth, sample.data, coordinates, sample.weights, sample.rounding)
    return sample.finish(deepest, sample.table.values.shape[1:])


def own_columns(data: Float[AnyArray, "n d"]) -> Float[AnyArray, "n rank"]:
    """`data` without the columns that others explain, where that may make a depth exact."""
    if is_traced(data) or data.shape[1] <= 2:
        return data
    free = span_of(data.astype(np.float64), np.ones((1, len(data))), eps_of(data)).free[0]
    return data[:, free] if free.any() else data[:, :1]


def approximation(depth: str, n: int, d: int) -> str | None:
    """How `deepest_by` approximates the depths of `n` rows in `d` dimensions, if it does."""
    plan = {"simplicial": SIMPLICIAL, "oja": OJA}.get(depth)
    if plan:
        return plan.note(n, d) if plan.samples(n, d) else None
    if (depth == "tukey" and not auto_is_exact(n, n, d)) or (depth == "projection" and d > 1):
        return f"{depth.title()} depth in {d} dimensions is an upper bound from random directions."
    return None


def deepest_by(
    depth: str,
    data: Float[AnyArray, "n d"],
    coordinates: Float[AnyArray, "n rank"],
    weights: Float[AnyArray, "batch n"],
    rounding: float,
    counts: bool = False,
) -> Float[AnyArray, "batch d"]:
    """The deepest of the rows, which are ranked by their `coordinates`.

    `rounding` is the relative error of the weights. With `counts` they are whole numbers, and the
    result is that of the rows so repeated.
    """
    if depth == "tukey" and auto_is_exact(len(data), *coordinates.shape):
        whole, tie = to_integers(weights.T, rounding)
        return mean_of_deepest(data, weights.T, tukey_masses(coordinates, coordinates, whole), tie)
    if depth == "peeling":
        refuse_traced(data, weights)
    if depth in _SCORES:
        query = Query(coordinates, coordinates, weights, eps_of(data), rounding, counts)
        scores = _SCORES[depth](query)
    else:
        scores = DEPTHS[depth](coordinates, coordinates, weights)
    best = namespace(scores, weights).where(weights > 0, scores, 0).max(axis=1)
    # Float64 has digits to spare for the rounding of long sums and of the data themselves.
    tolerance = max(16 * eps_of(scores), 4 * rounding, 1e-11)
    return mean_of_deepest(data, weights.T, scores.T, tolerance * best)
