"""Loops that run on the host or in any trace, and loops over the parts of a batch.

Inside a caller's `shard_map` a value's type says whether it varies between devices, and a loop
whose state starts as a constant and then meets the data is a type error. These promote the
starting state first.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Int

from jaxboot_kernels.base.arrays import AnyArray, is_traced, pad_rows

T = TypeVar("T")

_PARTS = 8
# A smaller part would save less than its launches cost.
_LEAST_PART = 32


def fori_loop(lower: Any, upper: Any, body: Callable[[Any, T], T], state: T) -> T:
    """`jax.lax.fori_loop`."""
    state = _promote(lambda state: body(jnp.asarray(lower), state), state)
    return jax.lax.fori_loop(lower, upper, body, state)  # noqa: TID251


def while_loop(unfinished: Callable[[T], Any], body: Callable[[T], T], state: T) -> T:
    """`jax.lax.while_loop`."""
    return jax.lax.while_loop(unfinished, body, _promote(body, state))  # noqa: TID251


def scan(
    body: Callable[[T, Any], tuple[T, Any]], state: T, inputs: Any = None, **options: Any
) -> tuple[T, Any]:
    """`jax.lax.scan`."""
    state = _promote(lambda state: body(state, jax.tree.map(lambda x: x[0], inputs))[0], state)
    return jax.lax.scan(body, state, inputs, **options)  # noqa: TID251


def repeat(count: Any, body: Callable[[Any, T], T], state: T, traced: bool) -> T:
    """`state = body(step, state)`, `count` times: one loop of the program, or one of Python."""
    if traced:
        return fori_loop(np.int32(0), jnp.asarray(count, np.int32), body, state)
    for step in range(count):
        state = body(step, state)
    return state


def repeat_while(unfinished: Callable[[T], Any], step: Callable[[T], T], state: T, xp: Any) -> T:
    """A `while` loop: Python's if `xp` is NumPy, and otherwise JAX's."""
    if xp is not np:
        return while_loop(unfinished, step, state)
    while unfinished(state):
        state = step(state)
    return state


def where_needed(
    needed: Bool[AnyArray, "batch"], compute: Callable[[Any], T], inputs: Any, usual: T
) -> T:
    """`compute(inputs)` for the `needed` members of a batch, and `usual` for the others.

    It is for costly work that is seldom needed. The host computes only those members, and writes
    them into `usual`. A program computes all or none. Every array has the batch first, and those
    of the answer have two axes.
    """
    if not is_traced(needed):
        if needed.any():
            found = compute(jax.tree.map(lambda part: part[needed], inputs))
            for whole, part in zip(jax.tree.leaves(usual), jax.tree.leaves(found), strict=True):
                whole[needed] = part
        return usual

    def chosen(found: T) -> T:
        return jax.tree.map(partial(jnp.where, needed[:, None]), found, usual)

    # Under `shard_map` both branches must vary between devices as `needed` does.
    return jax.lax.cond(needed.any(), lambda: chosen(compute(inputs)), lambda: chosen(usual))


def _promote(step: Callable[[T], T], state: T) -> T:
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return state
    for _ in jax.tree.leaves(state):
        # This keeps the old values with the new types; the compiler drops the step itself.
        before = jax.tree.map(jax.typeof, state)
        state = jax.tree.map(lambda new, old: jnp.where(False, new, old), step(state), state)
        if jax.tree.leaves(jax.tree.map(jax.typeof, state)) == jax.tree.leaves(before):
            break
    return state


def map_in_program(function: Callable[[AnyArray], Any], rows: AnyArray, most: int) -> Any:
    """`function(rows)` as a loop over equal chunks of at most `most` rows, padded with zeros."""
    count = len(rows)
    n_chunks = -(-count // most)
    step = -(-count // n_chunks)
    chunks = pad_rows(rows, n_chunks * step).reshape(n_chunks, step, *rows.shape[1:])
    return jax.tree.map(
        lambda stacked: stacked.reshape(n_chunks * step, *stacked.shape[2:])[:count],
        jax.lax.map(function, chunks),
    )


def part_size(batch: int) -> int:
    """How many of a batch to work on at a time."""
    return min(max(-(-batch // _PARTS), _LEAST_PART), batch)


def next_part(waiting: Bool[Array, "batch"], turns: Any = 0) -> Int[Array, "part"]:
    """A part of a batch: first those `waiting`, and among them those with the fewest `turns`.

    Rank and place share one key, since a sort with several operands is slow to compile.
    """
    bits = len(waiting).bit_length()
    last = 2 ** (31 - bits) - 1
    ranks = jnp.where(waiting, jnp.minimum(turns, last - 1), last).astype(np.int32)
    keys = ranks << bits | jnp.arange(len(ranks), dtype=np.int32)
    return jax.lax.sort(keys, is_stable=False)[: part_size(len(ranks))] & (2**bits - 1)


def finish_in_parts(
    unfinished: Callable[[T], Bool[Array, "batch"]],
    step: Callable[[Int[Array, "part"], T], T],
    state: T,
) -> T:
    """Step each search of a batch until it has finished, at no cost for those that have.

    Every array of `state` has the batch last. `step` is given the numbers of some searches, and
    their state. Those that have had the fewest steps go next, so that the longest do not start
    late and run alone.
    """
    batch = jax.tree.leaves(state)[0].shape[-1]

    def advance(carried: tuple[T, Array]) -> tuple[T, Array]:
        state, turns = carried
        going = unfinished(state)
        chosen = next_part(going, turns)
        old = jax.tree.map(lambda field: field[..., chosen], state)
        new = jax.tree.map(lambda *pair: jnp.where(going[chosen], *pair), step(chosen, old), old)
        return jax.tree.map(
            lambda field, part: field.at[..., chosen].set(part, unique_indices=True),
            (state, turns),
            (new, turns[chosen] + 1),
        )

    start = state, jnp.zeros(batch, np.int32)
    return while_loop(lambda carried: unfinished(carried[0]).any(), advance, start)[0]
