"""Searches of unequal length in one batch, where those that have finished cost nothing."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Int

from jaxboot_kernels.base import loops

T = TypeVar("T")

_PARTS = 8
# A smaller part would save less than its launches cost.
_LEAST_PART = 32


def part_size(batch: int) -> int:
    """How many of a batch to work on at a time."""
    return min(max(-(-batch // _PARTS), _LEAST_PART), batch)


def finish_in_parts(
    unfinished: Callable[[T], Bool[Array, "batch"]],
    step: Callable[[Int[Array, "part"], T], T],
    state: T,
) -> T:
    """Step each search until it has finished. Every array of `state` has the batch last.

    `step` is given the numbers of some searches, and their state. Those that have had the fewest
    steps go next, so that the longest do not start late and run alone.
    """
    batch = jax.tree.leaves(state)[0].shape[-1]

    def advance(carried: tuple[T, Array]) -> tuple[T, Array]:
        state, turns = carried
        going = unfinished(state)
        order = jnp.argsort(jnp.where(going, turns, np.iinfo(np.int32).max), stable=True)
        chosen = order[: part_size(batch)].astype(np.int32)
        old = jax.tree.map(lambda field: field[..., chosen], state)
        new = jax.tree.map(lambda *pair: jnp.where(going[chosen], *pair), step(chosen, old), old)
        return jax.tree.map(
            lambda field, part: field.at[..., chosen].set(part, unique_indices=True),
            (state, turns),
            (new, turns[chosen] + 1),
        )

    start = state, jnp.zeros(batch, np.int32)
    return loops.while_loop(lambda carried: unfinished(carried[0]).any(), advance, start)[0]
