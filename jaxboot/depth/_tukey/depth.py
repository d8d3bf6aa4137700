"""Tukey's half-space depth: the arguments, and the choice of a method."""

from __future__ import annotations

from typing import Any

import numpy as np

from jaxboot._core.checks import check_choice, check_count
from jaxboot._core.keys import key_words
from jaxboot._core.notes import warn
from jaxboot.depth._inputs import as_points, as_weighted
from jaxboot.depth._tukey.directions import direction_masses
from jaxboot.depth._tukey.exact import tukey_masses
from jaxboot_kernels.base.arrays import AnyArray, is_traced, namespace
from jaxboot_kernels.base.integer_weights import to_integers
from jaxboot_kernels.depth.flats import find_flat

# The most points x rows x rows in three dimensions.
_AUTO_LIMIT = 10**9
_EXACT_LIMIT = 10**11


def tukey(
    points: Any,
    data: Any,
    weights: Any = None,
    *,
    method: str = "auto",
    n_directions: int = 1000,
    n_refinements: int = 20,
    key: Any = 0,
) -> AnyArray:
    """Tukey depth: the least share of the weight in a closed half-space that holds the point.

    Observations at the point count, and observations that are collinear or coplanar up to the
    rounding of their coordinates count as such. Inside `jit` or `vmap`, where values cannot be
    checked, bad weights or coordinates give NaN.

    Args:
        points: `(m, d)`, or `(d,)` for one point; in one dimension `(m,)` or a number.
        data: `(n, d)` or `(n,)`. If both are frames, their columns are matched by name.
        weights: `(n,)`, or `(B, n)` for many weight vectors, which share the sorting. They need
            not sum to one. Equal by default.
        method: `"exact"` takes data that span one or two dimensions, or three while `m n²` is at
            most 10¹¹; traced data are taken to span all their columns. `"directions"` gives an
            upper bound in any dimension. `"auto"` is exact in one and two dimensions, and in three
            while `m n²` is at most 10⁹; otherwise it warns and uses directions.
        n_directions: How many random directions the approximation tries.
        n_refinements: How many times it then turns each point's best direction; 0 for none.
        key: A seed or JAX key for the directions. The default makes every call repeatable.

    Returns:
        Depths in [0, 1] of shape `(m,)` or `(B, m)`, without the last axis for one point. NumPy
        values unless an argument is traced.

    Example:
        >>> tukey([[1, 1], [0, 0], [3, 3]], [[0, 0], [2, 0], [0, 2], [2, 2]])
        array([0.5 , 0.25, 0.  ])
    """
    check_choice("method", method, ("auto", "exact", "directions"))
    count = check_count("n_directions", n_directions, maximum=2**30)
    steps = check_count("n_refinements", n_refinements, minimum=0)
    words = key_words(0 if key is None else key)
    sample = as_weighted(data, weights, points, words)
    queries, shape = as_points(points, sample.table)
    whole, _ = to_integers(sample.weights.T, sample.rounding)
    within, rows, inside = _within_span(queries, sample.data)
    if _use_exact(method, len(within), *rows.shape):
        masses = tukey_masses(within, rows, whole)
    else:
        masses = direction_masses(within, rows, whole, words, count, steps)
    real = sample.weights.dtype
    depths = (masses * inside).astype(real) / whole.sum(axis=0, dtype=whole.dtype).astype(real)
    if is_traced(queries):
        depths = namespace(queries).where((queries == queries).all(axis=1)[:, None], depths, np.nan)
    return sample.finish(depths.T, shape)


def auto_is_exact(m: int, n: int, d: int) -> bool:
    """Whether `method="auto"` is exact for `m` points among any `n` rows of `d` columns."""
    return d <= 2 or (d == 3 and m * n * n <= _AUTO_LIMIT)


def _within_span(points: AnyArray, data: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
    """Both without the columns that the data's span makes redundant, and which points lie in it."""
    d = data.shape[1]
    searchable = d > 2 and not is_traced(data) and np.isfinite(data).all()
    flat = find_flat(data, min(d - 1, 3)) if searchable else None
    if flat is None:
        return points, data, True
    columns = np.array(sorted(flat.columns) or [0, 1])
    return points[:, columns], data[:, columns], flat.contains(points)[:, None]


def _use_exact(method: str, m: int, n: int, d: int) -> bool:
    if method == "directions":
        return False
    if auto_is_exact(m, n, d):
        return True
    limit = _AUTO_LIMIT if method == "auto" else _EXACT_LIMIT
    if d > 3:
        reason = f"takes at most 3 dimensions, and data has {d} columns ({n:,} rows)"
    elif m * n * n > limit:
        reason = (
            f"of {m:,} points among {n:,} rows in 3 dimensions takes m n² = {m * n * n:.2g} steps, "
            f"and the limit for method={method!r} is {limit:.0e}"
        )
    else:
        return True
    if method == "exact":
        raise ValueError(
            f"Exact Tukey depth {reason}. Pass method='directions' for an upper bound."
        )
    warn(
        f"Exact Tukey depth {reason}, so this is an upper bound from random directions. "
        "Pass method='directions' to ask for that."
    )
    return False
