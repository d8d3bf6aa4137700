"""What the depths computed in floating point share: intake, chunks and seeded draws."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxboot._core.chunks import chunk_elements, map_rows
from jaxboot._core.keys import key_words
from jaxboot.depth._inputs import as_points, as_weighted
from jaxboot_kernels.base.arrays import AnyArray, is_traced, namespace, pytree, static
from jaxboot_kernels.random.stream import root_key, threefry, to_uniform


@pytree
class Query:
    """Checked arguments: all float64 on the host, and all traced otherwise.

    Attributes:
        rounding, weight_rounding: The relative errors that coordinates and weights came with.
        counts: Whether the weights are whole numbers that stand for so many distinct rows.
    """

    points: Float[AnyArray, "m d"]
    data: Float[AnyArray, "n d"]
    weights: Float[AnyArray, "batch n"]
    rounding: float = static()
    weight_rounding: float = static()
    counts: bool = static(default=False)

    @property
    def traced(self) -> bool:
        """Whether this is part of a compiled program."""
        return is_traced(self)


def answer(
    compute: Callable[..., AnyArray],
    query: Query,
    *inputs: Any,
    **options: Any,
) -> Float[AnyArray, "batch m"]:
    """`compute(query, *inputs, **options)`, in NumPy, or as one program if anything is traced."""
    if len(query.points) == 0 or len(query.weights) == 0:
        return np.zeros((len(query.weights), len(query.points)), query.data.dtype)
    if is_traced(query, inputs):

        def cast(array: AnyArray) -> AnyArray:
            return array.astype(jax.dtypes.canonicalize_dtype(query.data.dtype))

        return _program(compute, tuple(options))(jax.tree.map(cast, query), *inputs, **options)
    with np.errstate(over="ignore"):
        return compute(jax.tree.map(lambda a: np.asarray(a, np.float64), query), *inputs, **options)


@functools.cache
def _program(compute: Callable[..., AnyArray], options: tuple[str, ...]) -> Callable[..., Any]:
    return jax.jit(compute, static_argnames=options)


def depths(
    compute: Callable[..., AnyArray],
    points: Any,
    data: Any,
    weights: Any,
    *inputs: Any,
    **options: Any,
) -> AnyArray:
    """Check a user's arguments, `answer` them, and shape the result."""
    sample = as_weighted(data, weights, points, inputs)
    rows, shape = as_points(points, sample.table)
    query = Query(rows, sample.data, sample.weights, eps_of(sample.data), sample.rounding)
    values = answer(compute, query, *inputs, **options)
    if is_traced(rows):
        values = jax.numpy.where(jax.numpy.isfinite(rows).all(axis=1), values, np.nan)
    return sample.finish(values, shape)


def eps_of(values: AnyArray) -> float:
    """The relative rounding of an array's values."""
    return float(np.finfo(values.dtype).eps)


def in_chunks(function: Callable[[AnyArray], Any], rows: AnyArray, cost: int, traced: bool) -> Any:
    """`function(rows)`, a few rows at a time, where each row needs arrays of `cost` numbers."""

    def quiet(some: AnyArray) -> Any:
        # Each thread has its own error state. Overflow means a far point, of depth 0.
        with np.errstate(over="ignore"):
            return function(some)

    return map_rows(quiet, rows, 2 * chunk_elements(traced) // max(cost, 1), traced)


def over_points(
    function: Callable[[AnyArray], AnyArray], points: AnyArray, cost: int, traced: bool
) -> Float[AnyArray, "batch m"]:
    """`in_chunks` for a function that puts its points on the last axis."""
    return in_chunks(lambda some: function(some).T, points, cost, traced).T


def seed_words(key: Any) -> AnyArray:
    """The words of `key`. A depth has nowhere to record a fresh seed, so None means 0."""
    return key_words(0 if key is None else key)


def uniforms(words: AnyArray, count: int, width: int, dtype: Any) -> Float[AnyArray, "count width"]:
    """Seeded draws in (0, 1). An entry depends on the key and its place, not on the shape."""
    xp = namespace(words)
    rows, columns = (xp.arange(size, dtype=np.uint32) for size in (count, width))
    bits = threefry(root_key(words), rows[:, None], columns[None])[0]
    return to_uniform(bits, dtype) if is_traced(bits) else (bits + 0.5) * 2.0**-32
