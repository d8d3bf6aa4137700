"""Float64 work inside a caller's `jit` that has 64-bit types off.

`jax.enable_x64` covers tracing, but the caller lowers the program later, outside the scope. Some
lowering rules (`argmax` is one) trace again there and narrow their types. This primitive carries
the scope into lowering.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

T = TypeVar("T")

_wide = core.Primitive("with_x64")
_wide.multiple_results = True
# JAX 0.12 would expand composite operations in the program early; `_lower` does it in the scope.
_wide.is_high = lambda *_, **__: False  # type: ignore[method-assign]


def call_wide(function: Callable[..., T], *arguments: Any) -> T:
    """`function(*arguments)`, traced, batched and lowered with 64-bit types on."""
    with jax.enable_x64(True):
        closed, result = jax.make_jaxpr(function, return_shape=True)(*arguments)
        # What the function closes over may be the caller's tracers, so it becomes an operand.
        operands, split = [*closed.consts, *jax.tree.leaves(arguments)], len(closed.consts)
        program = jax.make_jaxpr(
            lambda *flat: jax.core.eval_jaxpr(closed.jaxpr, flat[:split], *flat[split:])
        )(*operands)
        outputs = _wide.bind(*operands, program=program)
    return jax.tree.unflatten(jax.tree.structure(result), outputs)


def _evaluate(*arguments: Any, program: Any) -> Any:
    with jax.enable_x64(True):
        return core.jaxpr_as_fun(program)(*arguments)


def _lower(context: Any, *arguments: Any, program: Any) -> Any:
    from jax.extend.mlir.dialects import stablehlo

    # When exporting for several platforms, their index must widen with everything else.
    long = mlir.ir.RankedTensorType.get((), mlir.ir.IntegerType.get_signless(64))
    indices = [stablehlo.convert(long, value) for value in context.dim_var_values]
    context = context.replace(dim_var_values=indices)
    with jax.enable_x64(True):
        return mlir.lower_fun(core.jaxpr_as_fun(program), True)(context, *arguments)


def _batch(arguments: Sequence[Any], axes: Sequence[Any], *, program: Any) -> Any:
    outputs = call_wide(jax.vmap(core.jaxpr_as_fun(program), tuple(axes)), *arguments)
    return outputs, [0] * len(outputs)


def _differentiate(primals: Sequence[Any], tangents: Sequence[Any], *, program: Any) -> Any:
    with jax.enable_x64(True):
        dense = tuple(map(ad.instantiate_zeros, tangents))
        return jax.jvp(core.jaxpr_as_fun(program), tuple(primals), dense)


_wide.def_impl(_evaluate)
_wide.def_abstract_eval(lambda *_, program: program.out_avals)
mlir.register_lowering(_wide, _lower)
batching.primitive_batchers[_wide] = _batch
ad.primitive_jvps[_wide] = _differentiate
