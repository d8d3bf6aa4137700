"""Array operations that every kernel shares."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot_kernels.base.platforms import by_platform

T = TypeVar("T")

AnyArray: TypeAlias = Any
"""A NumPy array on the host, or a JAX array or tracer: whichever `namespace` finds."""


def static(**options: Any) -> Any:
    """Mark a field of a `pytree` class as part of the compiled program, not an input to it."""
    return field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static, field))
def pytree(cls: type[T]) -> type[T]:
    """Make `cls` a frozen dataclass that can cross `jit` and `vmap`."""
    return jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(cls))


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is a tracer, whose values cannot be read."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: Any) -> Any:
    """`jax.numpy` for tracers and NumPy otherwise.

    Work done once per data set is written against this: NumPy compiles nothing and sorts far
    faster than XLA on a CPU, and the same lines still run inside a caller's `jit`.
    """
    return jnp if is_traced(*trees) else np


def matmul(left: AnyArray, right: AnyArray) -> AnyArray:
    """Matrix product at full precision; JAX's default is TF32 on GPU and bfloat16 on TPU."""
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        return left @ right
    product = partial(jnp.matmul, precision="highest")
    if left.dtype == right.dtype == np.int64:
        return jax.lax.platform_dependent(left, right, tpu=_sum_of_products, default=product)
    return product(left, right)


def _sum_of_products(left: Array, right: Array) -> Array:
    """`left @ right` for a TPU, whose compiler has no matrix product of 64-bit integers."""
    if right.ndim == 1:
        return (left * right).sum(axis=-1)
    return (left[..., None] * (right if left.ndim == 1 else right[..., None, :, :])).sum(axis=-2)


def row_sums(values: AnyArray) -> AnyArray:
    """Sum over the last axis, as a product: XLA's CPU reduction takes twice as long."""
    return matmul(values, namespace(values).ones(values.shape[-1], values.dtype))


def pieces(values: Array, most: int) -> list[Array]:
    """The last axis in equal pieces, which a CPU combines faster than it reduces a long row."""
    return jnp.split(values, math.gcd(values.shape[-1], most), axis=-1)


def take(table: AnyArray, rows: Array) -> Array:
    """`table[rows]` for rows known to be in range, without the checks."""
    return jnp.asarray(table).at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


def pad_rows(array: AnyArray, size: int, fill: float = 0) -> AnyArray:
    """Lengthen axis 0 to `size`."""
    if isinstance(array, np.ndarray):
        padding = np.full((size - len(array), *array.shape[1:]), fill, array.dtype)
        return np.concatenate([array, padding])
    widths = [(0, size - len(array))] + [(0, 0)] * (array.ndim - 1)
    return namespace(array).pad(array, widths, constant_values=fill)


def materialize(compute: Callable[[], T], always: Array) -> T:
    """Compute a value once and store it, where XLA's CPU backend would redo it in each consumer.

    An optimization barrier is dropped before fusion there; a conditional is not. `always` is a
    scalar that is true, but not known to be when compiling.
    """
    once = jax.jit(lambda: compute())  # So that its three uses share one trace.

    def stored() -> T:
        return jax.lax.cond(always, once, lambda: jax.tree.map(jnp.zeros_like, once()))

    return by_platform(cpu=stored, default=once)


@pytree
class _Bound:
    inputs: tuple[Any, ...]
    function: Callable[..., Any] = static()
    options: tuple[tuple[str, Any], ...] = static()

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*self.inputs, *arguments, **dict(self.options))


def bind(function: Callable[..., T], *inputs: Any, **options: Any) -> Callable[..., T]:
    """`functools.partial` as a pytree, to pass to a jitted function.

    Changing the positional `inputs` compiles nothing; the keyword `options` are static.
    """
    return _Bound(inputs, function, tuple(options.items()))
