"""Tukey's half-space depth: the arguments, and the choice of a method."""

from __future__ import annotations

import math
from contextlib import nullcontext
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxboot._core import backend
from jaxboot._core.checks import check_choice, check_count
from jaxboot._core.notes import warn
from jaxboot._core.types import KeyLike
from jaxboot.depth._calls import Call, Method, Query, seed_words
from jaxboot.depth._tukey.directions import column_masses, direction_masses
from jaxboot.depth._tukey.exact import sorted_about, sorted_masses, tukey_masses
from jaxboot_kernels.base.arrays import AnyArray, bind
from jaxboot_kernels.base.integer_weights import to_integers
from jaxboot_kernels.depth.angles import Orders
from jaxboot_kernels.depth.directions import SAMPLE

N_DIRECTIONS, N_REFINEMENTS = 1000, 20
MOST_DIMENSIONS = 5
# The most `exact_work` above two dimensions.
_AUTO_LIMIT = 10**9
_EXACT_LIMIT = 10**11
_MANY_VECTORS = 64
# A sort, which every weight vector shares, costs about as much as this many running sums.
_SUMS_PER_SORT = 32


def tukey(
    points: ArrayLike,
    data: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    method: Literal["auto", "exact", "directions"] = "auto",
    n_directions: int = N_DIRECTIONS,
    n_refinements: int = N_REFINEMENTS,
    key: KeyLike = 0,
) -> AnyArray:
    """Tukey depth: the least share of the weight in a closed half-space that holds the point.

    Observations at the point count, and observations that are collinear or coplanar up to the
    rounding of their coordinates count as such. Inside `jit` or `vmap`, where values cannot be
    checked, bad weights or coordinates give NaN.

    In many dimensions nearly every row is a vertex of the hull, and has the least depth there is.
    If `points` are the data, a warning says so.

    Args:
        points: `(m, d)`, or `(d,)` for one point; in one dimension `(m,)` or a number.
        data: `(n, d)` or `(n,)`. If both are frames, their columns are matched by name.
        weights: `(n,)`, or `(B, n)` for many weight vectors, which share the sorting. They need
            not sum to one. Equal by default.
        method: `"exact"` takes data that span one or two dimensions, or d up to five while
            `m n^(d-1) / (d-2)!` is at most 10¹¹; traced data are taken to span all their columns.
            `"directions"` gives an upper bound in any dimension, and never more than one column
            proves. `"auto"` is exact in one and two dimensions, and in three while `m n²` is at
            most 10⁹; otherwise it warns and uses directions.
        n_directions: How many random directions the approximation tries.
        n_refinements: How many times it then turns each point's best direction; 0 for none.
        key: A seed or JAX key for the directions. The default makes every call repeatable.

    Returns:
        Depths in [0, 1] of shape `(m,)` or `(B, m)`, without the last axis for one point. NumPy
        values unless an argument is traced.

    References:
        Tukey (1975); Dyckerhoff and Mozharovskyi (2016).

    Example:
        >>> tukey([[1, 1], [0, 0], [3, 3]], [[0, 0], [2, 0], [0, 2], [2, 2]])
        array([0.5 , 0.25, 0.  ])
    """
    check_choice("method", method, ("auto", "exact", "directions"))
    count = check_count("n_directions", n_directions, maximum=2**30)
    steps = check_count("n_refinements", n_refinements, minimum=0)
    words = seed_words(key)
    call = Call.of(points, data, weights, words, resolve=True)
    m, n, d = call.sizes
    if _use_exact(method, m, n, d):
        work, batch = exact_work(m, n, d), len(call.sample.given)
        # With no native kernels, a program sums many weight vectors far sooner than NumPy does.
        many = batch >= _MANY_VECTORS and work * batch >= backend.LARGE and not call.sample.traced
        with backend.backend("jax") if many and not backend.natively() else nullcontext():
            return call.answer(EXACT, work * (1 + _SUMS_PER_SORT / max(batch, 1)), "tukey")
    work = 8 * count * (m + n) + steps * m * min(n, 2 * SAMPLE) + m * n
    return call.answer(by_directions(words, count, steps), work, "tukey", backend.SEARCHES)


def exact_work(m: int, n: int, d: int) -> float:
    """The numbers that one weight vector touches."""
    return m * n ** (d - 1) // math.factorial(max(d - 2, 0)) + n if d else m


def by_directions(words: AnyArray, count: int = N_DIRECTIONS, steps: int = N_REFINEMENTS) -> Method:
    """The upper bound from `count` directions, seeded by `words`, and `steps` refinements."""
    return bind(_depths, words, count=count, steps=steps)


def _depths(words: AnyArray, query: Query, **search: int) -> AnyArray:
    """Exact depths; or given the options of a `search`, its upper bounds."""
    points, data = query.as_given(query.points), query.as_given(query.data)
    whole, _ = to_integers(query.weights.T, query.weight_rounding)
    columns: Any = slice(None)
    if len(query.free) < data.shape[1]:
        columns = query.free if len(query.free) else np.arange(1)
    flat = points[:, columns], data[:, columns], whole
    if search:
        masses = direction_masses(*flat, column_masses(points, data, whole), words, **search)
    else:
        masses = tukey_masses(*flat)
    return _as_shares(masses, whole, query)


def presorted(points: np.ndarray, data: np.ndarray) -> Method:
    """`EXACT` for these points and planar data alone, in a program that has no sort to compile."""
    with np.errstate(over="ignore"):
        return bind(_from_orders, sorted_about(points.astype(data.dtype), data))


def _from_orders(orders: Orders, query: Query) -> AnyArray:
    whole, _ = to_integers(query.weights.T, query.weight_rounding)
    return _as_shares(sorted_masses(orders, whole), whole, query)


def _as_shares(masses: AnyArray, whole: AnyArray, query: Query) -> AnyArray:
    real, total = query.weights.dtype, whole.sum(axis=0, dtype=whole.dtype)
    if query.traced:
        # XLA would multiply by the reciprocal of a shared divisor, and 6 / 20 would not be 0.3.
        total = jnp.maximum(total, masses)
    return (masses.astype(real) / total.astype(real)).T


EXACT = bind(_depths, None)


def auto_is_exact(m: int, n: int, d: int) -> bool:
    """Whether `method="auto"` is exact for `m` points among any `n` rows of `d` columns."""
    return d <= 2 or (d == 3 and m * n * n <= _AUTO_LIMIT)


def _use_exact(method: str, m: int, n: int, d: int) -> bool:
    if method == "directions":
        return False
    if auto_is_exact(m, n, d):
        return True
    if d > MOST_DIMENSIONS:
        reason = (
            f"takes at most {MOST_DIMENSIONS} dimensions, and data has {d} columns ({n:,} rows)"
        )
    else:
        work = exact_work(m, n, d) - n
        if method == "exact" and work <= _EXACT_LIMIT:
            return True
        reason = f"of {m:,} points among {n:,} rows in {d} dimensions takes {work:.2g} steps"
        if work > _EXACT_LIMIT:
            reason += f", and the limit is {_EXACT_LIMIT:.0e}"
        else:
            reason += " and needs method='exact'"
    if method == "exact":
        raise ValueError(
            f"Exact Tukey depth {reason}. Pass method='directions' for an upper bound."
        )
    warn(
        f"Exact Tukey depth {reason}, so this is an upper bound from random directions. "
        "Pass method='directions' to ask for that."
    )
    return False
