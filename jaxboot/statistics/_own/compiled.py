"""A user's function as part of a compiled program."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._core.devices import compiled
from jaxboot._core.layout import Layout, leaves
from jaxboot._core.samples import Sample
from jaxboot._core.tracing import Traced, trace
from jaxboot.statistics._evaluators import Cost, Evaluator
from jaxboot.statistics._own.calls import Call
from jaxboot.statistics._own.program import Probe, Program
from jaxboot.statistics._own.values import flat_value
from jaxboot_kernels.base.arrays import AnyArray, bind, row_sums, take
from jaxboot_kernels.random.resamples import Indices, Points, Resample

Input: TypeAlias = tuple[tuple[AnyArray, ...], AnyArray]
"""The arrays of one sample, and weights for their rows that sum to 1."""


@dataclass(frozen=True, eq=False)
class Compiled:
    """A user's function, traced for resamples of `lengths` rows from each sample's `arrays`.

    Attributes:
        narrowed: Whether it returns floats of less precision than the data's.
    """

    call: Call
    arrays: Sequence[tuple[AnyArray, ...]]
    lengths: tuple[int, ...]
    traced: Traced
    layout: Layout
    narrowed: bool

    @staticmethod
    def of(
        call: Call, arrays: Sequence[tuple[AnyArray, ...]], lengths: Sequence[int], dtype: np.dtype
    ) -> Compiled:
        """Trace the function. Any exception that it raises while it is traced propagates."""
        found = []

        def flat(inputs: Sequence[Input]) -> Array:
            value = call([array for own, _ in inputs for array in own], [w for _, w in inputs])
            floats = (part for part in leaves(value) if getattr(part, "dtype", None) == np.float32)
            found.append((Layout.of(value), dtype == np.float64 and any(True for _ in floats)))
            return jnp.asarray(flat_value(value, call.name, dtype))

        def like(array: AnyArray, length: int) -> jax.ShapeDtypeStruct:
            own = jax.dtypes.canonicalize_dtype(array.dtype)
            return jax.ShapeDtypeStruct((length, *array.shape[1:]), own)

        examples = [
            (tuple(like(array, length) for array in own), like(np.empty(0, dtype), length))
            for own, length in zip(arrays, lengths, strict=True)
        ]
        return Compiled(call, arrays, tuple(lengths), trace(flat, examples), *found[0])

    def drawing_from(self, pools: Sequence[Sample]) -> Compiled:
        """A copy that takes its rows from `pools`, cast to the types that it was traced for."""
        arrays = [
            tuple(t.own_array.astype(a.dtype) for t, a in zip(pool.tables, own, strict=True))
            for pool, own in zip(pools, self.arrays, strict=True)
        ]
        return replace(self, arrays=arrays)

    def evaluator(self) -> Evaluator:
        """The evaluator for batches of resamples of these lengths."""
        options = {"lengths": self.lengths, "as_weights": self.call.takes_weights}
        dtype = self.traced.result.dtype
        evaluate = bind(_evaluate, self.traced.call, list(self.arrays), dtype=dtype, **options)
        return Evaluator(evaluate, Cost(self.traced.footprint))

    def on(self, program: Program, probe: Probe | None) -> np.ndarray:
        """The flat value on a trial resample, or on the data."""
        rows = [np.arange(n) for n in self.lengths] if probe is None else probe
        arrays = self.arrays
        if not self.call.takes_weights:
            arrays = [tuple(a[at] for a in own) for own, at in zip(arrays, rows, strict=True)]
        inputs = list(zip(arrays, program.weights(rows), strict=True))
        return np.asarray(_call(self.traced.call, inputs))


def _evaluate(
    function: Callable[..., Array],
    arrays: Sequence[tuple[Array, ...]],
    resamples: Sequence[Resample],
    *,
    lengths: tuple[int, ...],
    as_weights: bool,
    dtype: np.dtype,
) -> Array:
    each = functools.partial(_inputs, as_weights=as_weights, dtype=dtype)
    inputs, axes = zip(*map(each, arrays, resamples, lengths), strict=True)
    return jax.vmap(function, in_axes=(axes,))(inputs)


def _inputs(
    arrays: tuple[Array, ...], resample: Resample, length: int, *, as_weights: bool, dtype: np.dtype
) -> tuple[Input, Any]:
    """A batch of inputs with `length` rows, and the axes over which to `vmap` them."""
    equal, n = jnp.full(length, 1 / length, dtype), len(arrays[0])
    if isinstance(resample, Points):
        if resample.weights is None:
            return (resample.arrays, equal), (0, None)
        return (resample.arrays, _normalize(resample.weights)), (0, 0)
    if as_weights:
        return (arrays, _normalize(resample.as_weights(dtype).values[:, :n])), (None, 0)
    if isinstance(resample, Indices):
        rows = resample.in_order()[:, :length]
    else:
        every_row = jnp.arange(n, dtype=jnp.int32)
        repeat = jax.vmap(lambda counts: jnp.repeat(every_row, counts, total_repeat_length=length))
        rows = repeat(resample.values[:, :n].astype(jnp.int32))
    return (tuple(take(array, rows) for array in arrays), equal), (0, None)


def _normalize(weights: Array) -> Array:
    return weights / row_sums(weights)[:, None]


_call = compiled(lambda function, inputs: function(inputs))
