"""Loops that run on the host or in any trace, even inside a caller's `shard_map`.

There a value's type says whether it varies between devices, and a loop whose state starts as a
constant and then meets the data is a type error. These promote the starting state first.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

T = TypeVar("T")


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
