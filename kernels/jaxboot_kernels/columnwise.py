"""Sorting, selection and loops down axis 0, with a batch on the last axis, in NumPy or JAX."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxboot_kernels import loops
from jaxboot_kernels.arrays import AnyArray, is_traced, namespace, take

T = TypeVar("T")


def repeat_while(unfinished: Callable[[T], Any], step: Callable[[T], T], state: T, xp: Any) -> T:
    """A `while` loop: Python's if `xp` is NumPy, and otherwise JAX's."""
    if xp is not np:
        return loops.while_loop(unfinished, step, state)
    while unfinished(state):
        state = step(state)
    return state


def pick(values: AnyArray, rows: Int[AnyArray, "m batch"]) -> AnyArray:
    """`values[rows[i, b], b]` of `(n, batch)` values, for rows known to be in range."""
    batch = values.shape[1]
    flat = rows.astype(np.int32) * batch + np.arange(batch, dtype=np.int32)
    return take(values.ravel(), flat) if is_traced(values, rows) else values.ravel()[flat]


def sort_columns(keys: Int[AnyArray, "n batch"]) -> Int[AnyArray, "n batch"]:
    """Each column in increasing order."""
    if not is_traced(keys):
        return np.sort(keys, axis=0)
    return jax.lax.sort(keys.T, dimension=1, is_stable=False).T


def lower_quantiles(
    values: Float[AnyArray, "n batch"],
    masses: Float[AnyArray, "n batch"],
    target: Float[AnyArray, "batch"],
) -> Float[AnyArray, "batch"]:
    """The least value with `target` mass at or below it, by bisection between observations."""
    xp = namespace(values, masses, target)

    def halve(bounds: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, AnyArray]:
        low, high = bounds
        middle = low / 2 + high / 2
        below = values <= xp.where((low <= middle) & (middle < high), middle, low)
        enough = xp.where(below, masses, 0).sum(axis=0) >= target
        nearest = xp.where(below == enough, xp.where(enough, -values, values), np.inf).min(axis=0)
        moving = low < high
        return xp.where(moving & ~enough, nearest, low), xp.where(moving & enough, -nearest, high)

    start = values.min(axis=0), values.max(axis=0)
    return repeat_while(lambda bounds: (bounds[0] < bounds[1]).any(), halve, start, xp)[1]
