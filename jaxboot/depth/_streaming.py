"""Any function of weight vectors, run where the rule says, a chunk of them at a time."""

from __future__ import annotations

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxboot._core import backend, devices
from jaxboot._core.chunks import chunk_size, each_chunk, joined, map_padded
from jaxboot.depth._inputs import WeightedData, scaled, usable
from jaxboot_kernels.base.arrays import AnyArray, is_traced

OfWeights = Callable[[Float[AnyArray, "batch n"], float], Float[AnyArray, "batch k"]]
"""From scaled weights and their relative error to values; a pytree, made with `bind`."""

_HOST_NUMBERS = 2**19
# The vectors of a chunk share the sorting.
_FEWEST_ON_HOST = 64


def for_each_vector(
    function: OfWeights, sample: WeightedData, width: int, work: float | None
) -> Float[AnyArray, "batch width"]:
    """`function` of all the weights of `sample`, in the data's dtype.

    `work` is the cost of one weight vector, or None for a function that needs the host.
    """
    given, dtype, (batch, n) = sample.given, sample.data.dtype, sample.given.shape
    if batch == 0 or width == 0:
        sample.check()
        return np.zeros((batch, width), dtype)
    if sample.traced:
        # The scaling comes before any narrowing, which could overflow.
        weights = given if is_traced(given) else sample.weights.astype(dtype)
        values, valid = _program(function, weights, rounding=sample.rounding, dtype=dtype)
        return jnp.where((valid & jnp.isfinite(sample.data).all())[:, None], values, np.nan)
    if work is not None and (sample.on_accelerator or backend.on_device(work * batch)):
        return _on_device(function, sample, width)
    sample.check()

    def on_host(span: range, _: int) -> np.ndarray:
        weights = scaled(given[span.start : span.stop])
        return function(weights, sample.rounding).astype(dtype, copy=False)

    size = max(_HOST_NUMBERS // max(n, width), _FEWEST_ON_HOST)
    # With few chunks the threads share the points of each instead.
    workers = devices.host_threads() if batch >= 4 * devices.host_threads() * size else 1
    return joined(each_chunk(on_host, batch, max(size // workers, _FEWEST_ON_HOST), workers), batch)


def _on_device(function: OfWeights, sample: WeightedData, width: int) -> np.ndarray:
    given, dtype, (batch, n) = sample.given, sample.data.dtype, sample.given.shape
    real = given.dtype if given.dtype.kind == "f" else dtype

    def chunk(weights: np.ndarray) -> AnyArray:
        weights = weights.astype(real, copy=False)
        values, valid = _program(function, weights, rounding=sample.rounding, dtype=dtype)
        if not np.asarray(valid).all():
            sample.check()
        return values

    size = min(chunk_size(batch, 4 * dtype.itemsize * (n + width), batch), batch)
    with devices.precision(np.result_type(real, dtype)):
        return map_padded(chunk, given, size)


def evaluate(
    function: OfWeights, weights: AnyArray, rounding: float, dtype: np.dtype
) -> tuple[Float[AnyArray, "batch k"], Bool[AnyArray, "batch"]]:
    """The program for a chunk: the values, and which weight vectors are valid."""
    rounding = max(rounding, float(np.finfo(dtype).eps))
    return function(scaled(weights).astype(dtype), rounding).astype(dtype), usable(weights)


_program = devices.compiled(evaluate, "rounding", "dtype")
