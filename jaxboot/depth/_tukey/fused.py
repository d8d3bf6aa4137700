"""Planar Tukey medians in a program that may hold the CUDA kernel."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxboot._core import cuda
from jaxboot_kernels.base.loops import while_loop
from jaxboot_kernels.cuda import plane_medians


def fused_medians(
    data: Float[Array, "#batch n 2"],
    weights: Float[Array, "batch n"],
    *,
    platform: str,
    rounding: float,
    usual: Callable[[Array, Array], Array],
    finish: bool,
) -> Float[Array, "batch 2"]:
    """The kernel's medians on its `platform`. Derivatives are those of the `usual` search.

    With `finish` that search also makes any median that the kernel leaves infinite, which on
    another platform is every one.
    """

    def unfinished(data: Array, weights: Array) -> Array:
        return (np.inf + 0 * jnp.nan_to_num(weights[:, :1] + data[:, 0])).astype(data.dtype)

    def by_kernel(data: Array, weights: Array) -> Array:
        # Under shard_map both branches must be seen to vary as the inputs do.
        return jnp.minimum(plane_medians(data, weights, rounding), unfinished(data, weights))

    @jax.custom_jvp
    def medians(data: Array, weights: Array) -> Array:
        branches: Any = {platform: by_kernel, "default": unfinished}
        found = jax.lax.platform_dependent(data, weights, **branches)
        if not finish:
            return found

        def finished(state: tuple[Array, Array]) -> tuple[Array, Array]:
            left = jnp.isinf(state[1]).any(axis=1, keepdims=True)
            return state[0] & False, jnp.where(left, usual(data, weights), state[1])

        # Under vmap a `cond` would always run the search. This runs it once, or not at all.
        return while_loop(lambda state: state[0], finished, (jnp.isinf(found).any(), found))[1]

    @medians.defjvp
    def differentiate(primals: Any, tangents: Any) -> Any:
        with jax.enable_x64(True):
            return jax.jvp(usual, primals, tangents)

    return medians(jnp.asarray(data), jnp.asarray(weights))


def with_kernel(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, traced with the kernel allowed. Use it with `bind`."""
    with cuda.allowed(True):
        return function(*arguments)
