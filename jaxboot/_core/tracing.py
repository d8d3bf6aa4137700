"""Turning a user's function into an input of a compiled program.

`jax.jit` caches on the function object. A fresh lambda would compile again, and one whose closure
has changed would give the old answer. Here the function is traced on every call, which is cheap,
and compiled code is shared exactly when the trace is the same.
"""

from __future__ import annotations

import functools
import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxboot_kernels.base.arrays import bind, is_traced

_LAPACK = {p.name for p in vars(jax.lax.linalg).values() if isinstance(p, core.Primitive)}
_LAPACK |= {"custom_linear_solve", "geqp3", "geqrf", "ormqr"}


@dataclass(frozen=True)
class Traced:
    """A function fixed at the shapes it was traced for.

    Attributes:
        call: A pytree that can be called, vmapped and differentiated; closed-over arrays are
            its leaves.
        result: The shapes and dtypes that it returns.
        footprint: The number of elements in its largest intermediate array.
        uses_first_input: Whether anything reads its first argument.
        operations: The name of each of its operations.
    """

    call: Callable[..., Any]
    result: Any
    footprint: int
    uses_first_input: bool
    operations: tuple[str, ...]
    closes_over_tracers: bool


@dataclass(frozen=True)
class _Program:
    fingerprint: bytes
    structure: Any
    jaxpr: Any = field(compare=False)


def trace(function: Callable[..., Any], *examples: Any) -> Traced:
    """Trace `function` at the shapes and dtypes of `examples`, which may be pytrees."""
    # Float32 products would otherwise be rounded to TF32 on a GPU, and to bfloat16 on a TPU.
    products = jax.config.values["jax_default_matmul_precision"] or "highest"

    # This is new each time, so JAX cannot answer from its own cache.
    def precise(*inputs: Any) -> Any:
        with jax.default_matmul_precision(products):
            return function(*inputs)

    closed, result = jax.make_jaxpr(precise, return_shape=True)(*examples)
    digest = hashlib.blake2b(str(closed.jaxpr).encode())
    footprint = 1
    for part in _walk(closed.jaxpr):
        if isinstance(part, core.Var):
            footprint = max(footprint, math.prod(getattr(part.aval, "shape", ())))
        else:
            digest.update(_identify(part))
    program = _Program(digest.digest(), jax.tree.structure(result), closed.jaxpr)
    constants = [np.asarray(c) if _is_host_array(c) else c for c in closed.consts]
    first = closed.jaxpr.invars[:1]
    used = any(atom is one for step in closed.jaxpr.eqns for atom in step.invars for one in first)
    call = bind(_run, constants, program=program)
    if jax.sharding.get_abstract_mesh().manual_axes:
        # Under shard_map a trace holds only for inputs that vary between devices as its own did.
        call = bind(precise)
    operations = tuple(_operations(closed.jaxpr))
    return Traced(call, result, footprint, used, operations, is_traced(constants))


@functools.lru_cache(maxsize=256)
def uses_lapack(jaxpr: Any) -> bool:
    """Whether a traced program factorizes a matrix or solves with one."""
    return not _LAPACK.isdisjoint(_operations(jaxpr))


def _operations(jaxpr: Any) -> Iterator[str]:
    for step in jaxpr.eqns:
        yield step.primitive.name
        for part in jax.tree.leaves(list(step.params.values())):
            if hasattr(part, "eqns"):
                yield from _operations(part)


def _run(constants: list[Any], *inputs: Any, program: _Program) -> Any:
    outputs = jax.core.eval_jaxpr(program.jaxpr, constants, *jax.tree.leaves(inputs))
    return jax.tree.unflatten(program.structure, outputs)


def _walk(jaxpr: Any) -> Iterator[Any]:
    """Every variable made, and everything that the printed program may abbreviate."""
    yield from (atom.val for atom in jaxpr.outvars if isinstance(atom, core.Literal))
    for equation in jaxpr.eqns:
        yield from equation.outvars
        yield from (atom.val for atom in equation.invars if isinstance(atom, core.Literal))
        if "callback" in equation.params:
            yield equation.params["callback"]
        for parameter in jax.tree.leaves(list(equation.params.values())):
            if hasattr(parameter, "eqns"):
                yield from getattr(parameter, "consts", ())
                yield from _walk(getattr(parameter, "jaxpr", parameter))


def _is_host_array(value: Any) -> bool:
    return hasattr(value, "__array__") and not isinstance(value, jax.Array)


def _identify(value: Any) -> bytes:
    # A cached program keeps its callbacks alive, so their ids are not reused.
    if callable(value) or is_traced(value):
        return str(id(value)).encode()
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    return np.asarray(value).tobytes()
