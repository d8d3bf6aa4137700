"""From resamples, in whatever form they were drawn, to the arguments of a user's function."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot_kernels.arrays import AnyArray, row_sums, take
from jaxboot_kernels.resamples import Indices, Points, Resample

Input: TypeAlias = tuple[tuple[AnyArray, ...], AnyArray]
"""The arrays of one sample, and weights for their rows that sum to 1."""


def inputs_on_device(
    arrays: tuple[Array, ...], resample: Resample, length: int, *, as_weights: bool
) -> tuple[Input, Any]:
    """A batch of inputs with `length` rows, and the axes over which to `vmap` them."""
    dtype = arrays[0].dtype
    equal = jnp.full(length, 1 / length, dtype)
    if isinstance(resample, Points):
        if resample.weights is None:
            return (resample.arrays, equal), (0, None)
        return (resample.arrays, _normalize(resample.weights)), (0, 0)
    if as_weights:
        return (arrays, _normalize(resample.as_weights(dtype).values)), (None, 0)
    if isinstance(resample, Indices):
        rows = resample.in_order()[:, :length]
    else:
        every_row = jnp.arange(len(arrays[0]), dtype=jnp.int32)
        repeat = jax.vmap(lambda counts: jnp.repeat(every_row, counts, total_repeat_length=length))
        rows = repeat(resample.values.astype(jnp.int32))
    return (tuple(take(array, rows) for array in arrays), equal), (0, None)


def inputs_on_host(
    arrays: tuple[np.ndarray, ...], resample: Any, length: int | None, *, as_weights: bool
) -> Iterator[Input]:
    """The inputs of each resample in turn. Each is a copy, which the function may change."""
    n, dtype = len(arrays[0]), arrays[0].dtype

    def normalized(values: tuple[np.ndarray, ...], weights: AnyArray) -> Input:
        weights = np.ones(len(values[0]), dtype) if weights is None else weights.astype(dtype)
        return tuple(map(np.array, values)), weights / weights.sum()

    if isinstance(resample, Points):
        for at, values in enumerate(zip(*resample.arrays, strict=True)):
            yield normalized(values, None if resample.weights is None else resample.weights[at])
    elif isinstance(resample, Indices):
        for rows in np.stack(resample.parts, axis=-1).reshape(len(resample.parts[0]), -1):
            if as_weights:
                yield normalized(arrays, np.bincount(rows[:length], minlength=n))
            else:
                yield normalized(tuple(array[rows[:length]] for array in arrays), None)
    else:
        for weights in resample.values:
            if as_weights:
                yield normalized(arrays, weights)
            else:
                counts = weights.astype(np.intp)
                yield normalized(tuple(np.repeat(array, counts, axis=0) for array in arrays), None)


def _normalize(weights: Array) -> Array:
    return weights / row_sums(weights)[:, None]
