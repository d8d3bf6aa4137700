"""Selection and reductions along each row of a batch, in NumPy or JAX."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxboot_kernels.base.arrays import AnyArray, is_traced, namespace, pieces, take
from jaxboot_kernels.base.loops import repeat_while


def pick(values: AnyArray, places: Int[AnyArray, "batch m"]) -> AnyArray:
    """`values[b, places[b, i]]` of `(batch, n)` values, for places known to be in range."""
    batch, n = values.shape
    flat = places.astype(np.int32) + n * np.arange(batch, dtype=np.int32)[:, None]
    return take(values.ravel(), flat) if is_traced(values, places) else values.ravel()[flat]


def total(values: AnyArray) -> AnyArray:
    """The sum over the last axis."""
    return _folded(jnp.add, values).sum(axis=-1)


def least(values: AnyArray) -> AnyArray:
    """The minimum over the last axis."""
    return _folded(jnp.minimum, values).min(axis=-1)


def greatest(values: AnyArray) -> AnyArray:
    """The maximum over the last axis."""
    return _folded(jnp.maximum, values).max(axis=-1)


def _folded(combine: Callable[[Any, Any], Any], values: AnyArray) -> AnyArray:
    return reduce(combine, pieces(values, 8)) if is_traced(values) else values


def lower_quantiles(
    values: Float[AnyArray, "... n"], masses: Float[AnyArray, "... n"], target: AnyArray
) -> Float[AnyArray, "..."]:
    """The least value with `target` mass at or below it, by bisection between observations."""
    xp = namespace(values, masses, target)

    def halve(bounds: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, AnyArray]:
        low, high = bounds
        middle = low / 2 + high / 2
        below = values <= xp.where((low <= middle) & (middle < high), middle, low)[..., None]
        enough = total(xp.where(below, masses, 0)) >= target
        side = enough[..., None]
        nearest = least(xp.where(below == side, xp.where(side, -values, values), np.inf))
        moving = low < high
        return xp.where(moving & ~enough, nearest, low), xp.where(moving & enough, -nearest, high)

    start = values.min(axis=-1), values.max(axis=-1)
    return repeat_while(lambda bounds: (bounds[0] < bounds[1]).any(), halve, start, xp)[1]
