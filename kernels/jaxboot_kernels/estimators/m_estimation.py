"""Minima of a weighted loss: once for the data, from afar, and then for each resample, from there.

Nothing here has units. Steps are taken where the Hessian is the identity, and a fit has converged
when its Newton step is a small share of a standard error. A small gradient is not enough: a loss
that falls for ever, as the logistic one does on separable data, has one too.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient
from jaxtyping import Bool, Float

from jaxboot_kernels.base import loops
from jaxboot_kernels.base.arrays import matmul, pytree
from jaxboot_kernels.estimators.least_squares import invert

Objective: TypeAlias = Callable[[Array, Array], Array]
"""From flat parameters, and weights that sum to 1, to the loss."""

_NEWTON_STEPS = 8
_LINE_STEPS = 200
_SHORTEST_STEP = 2.0**-20
_MEMORY = 8
# Over this many standard errors a loss is taken to be quadratic.
_CLOSE = 0.05


@pytree
class Minimum:
    """The fit to the data.

    Attributes:
        basis: Directions about one standard error long, in which the Hessian is `unit` times I.
        allowed: The longest Newton step, in each parameter, that counts as converged.
        curved: Whether the Hessian is positive definite beyond rounding.
    """

    parameters: Float[Array, "p"]
    basis: Float[Array, "p p"]
    unit: Float[Array, ""]
    allowed: Float[Array, "p"]
    curved: Bool[Array, ""]
    converged: Bool[Array, ""]


def first_minimum(
    objective: Objective, start: Array, weights: Array, tolerance: Array, max_steps: Array
) -> Minimum:
    """Newton's method with a line search, whitening by the Hessian afresh at every step."""
    eps, n, p = float(np.finfo(start.dtype).eps), len(weights), len(start)
    origin, identity = jnp.zeros_like(start), jnp.eye(p, dtype=start.dtype)

    def improve(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, at, basis, dual, _ = state

        def slopes(offset: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
            local = jax.value_and_grad(lambda u, w: objective(at + matmul(basis, u), w), (0, 1))
            value, (gradient, losses) = local(offset, weights)
            return (gradient, losses), (value, gradient)

        (hessian, scores), (value, gradient) = jax.jacfwd(slopes, has_aux=True)(origin)
        # Where the loss is flat, as Huber's is far from the data, the scores give the metric.
        flat = ~jnp.isfinite(invert(hessian / _outer(_lengths(hessian)), eps ** (1 / 3))).all()
        damped = scores * jnp.where(flat & (value != 0), eps**0.25 / jnp.sqrt(n * abs(value)), 0)
        change, undo = _whitening(hessian + matmul(damped.T, damped))
        basis, dual = matmul(basis, change), matmul(undo, dual)
        step = -matmul(basis, matmul(gradient, change))
        influence = matmul(scores, change) / n
        errors = _norm(matmul(influence, basis.T), axis=0)
        # The change in each parameter that costs as much as rounding them all.
        stiffness = _norm(dual, axis=0)
        rounding = 4 * eps * _norm(at * stiffness, axis=0) / stiffness
        allowed = tolerance * errors + rounding
        curved = ~flat & (_norm(basis, axis=1) * stiffness < eps**-0.75).all()
        done = (abs(step) <= allowed).all()
        length = jnp.maximum(_norm(influence.ravel(), 0) / p**0.5, (rounding * stiffness).max())
        length = jnp.where(length > 0, length, 1)
        found = Minimum(at + step, length * basis, length**2, allowed, curved, done & curved)
        noise = eps**0.5 * abs(value) + n**0.5 * length * (rounding * stiffness).max()
        distance = _line_search(lambda t: objective(at + t * step, weights), value + noise, done)
        stop = done | ~jnp.isfinite(step).all()
        return jnp.where(stop, max_steps, count + 1), at + distance * step, basis, dual, found

    no = jnp.asarray(False)
    nothing = Minimum(start, identity, jnp.ones((), start.dtype), origin, no, no)
    state = (jnp.zeros_like(max_steps), start, identity, identity, nothing)
    found = loops.while_loop(lambda state: state[0] < max_steps, improve, state)[-1]
    # A loss with no minimum, as for separable classes, can fade until its slope is rounding and a
    # step is short by chance. Unlike a perfect fit, it then stays as low when one goes on as far.
    ray = jnp.stack([start, found.parameters, 2 * found.parameters - start])
    first, last, beyond = abs(jax.vmap(objective, (0, None))(ray, weights))
    faded = (last < eps**0.75 * first) & (beyond <= last + eps * first)
    curved = found.curved & ~faded
    return replace(found, curved=curved, converged=found.converged & curved)


def nearby_minimum(
    objective: Objective, weights: Array, start: Minimum, max_steps: Array, optimizer: Any = None
) -> Float[Array, "p"]:
    """The minimum under other weights, or NaN. Its derivative in them is the implicit one."""
    fixed = stop_gradient(weights)

    def local(offset: Array, weights: Array = fixed) -> Array:
        return objective(start.parameters + matmul(start.basis, offset), weights) / start.unit

    def small(step: Array) -> Array:
        return (abs(matmul(start.basis, step)) <= start.allowed).all()

    def newton(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, offset, step, _ = state
        offset = offset - step
        hessian, gradient = jax.jacfwd(lambda u: (jax.grad(local)(u),) * 2, has_aux=True)(offset)
        inverse = invert(hessian, 1.0)
        return count + 1, offset, matmul(inverse, gradient), inverse

    def unfinished(state: tuple[Any, ...]) -> Array:
        count, _, step, _ = state
        return (count == 0) | ((count <= spare) & ~small(step) & jnp.isfinite(step).all())

    origin = jnp.zeros_like(start.parameters)
    used, offset = _descend(local, origin, lambda slope: small(4 * slope), max_steps, optimizer)
    spare = jnp.minimum(_NEWTON_STEPS, max_steps - used)
    state = (jnp.zeros_like(max_steps), offset, origin, jnp.zeros_like(start.basis))
    _, offset, step, inverse = stop_gradient(loops.while_loop(unfinished, newton, state))
    offset = offset - matmul(inverse, jax.grad(local)(offset, weights))
    found = start.parameters + matmul(start.basis, offset)
    return jnp.where(start.converged & small(step), found, np.nan)


def _descend(
    function: Callable[[Array], Array],
    origin: Array,
    small: Callable[[Array], Array],
    max_steps: Array,
    optimizer: Any,
) -> tuple[Array, Array]:
    """Steps of an optax optimizer, or else of L-BFGS, until the gradient is `small`.

    L-BFGS halves a step that fails within this same loop. Under `vmap` a loop of its own would
    make every replicate wait for the longest search, at every step.
    """
    import optax

    searching = optimizer is None
    if searching:
        optimizer = optax.lbfgs(memory_size=_MEMORY, scale_init_precond=False, linesearch=None)
    optimizer = optax.with_extra_args_support(optimizer)
    noise = float(np.finfo(origin.dtype).eps) ** 0.5

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, length, kept = state
        at, value, gradient, direction, memory = kept
        trial = at + length * direction
        new_value, new_gradient = jax.value_and_grad(function)(trial)
        slope, new_slope = matmul(gradient, direction), matmul(new_gradient, direction)
        # Near the minimum the values differ by rounding alone, and the slope decides.
        near = (new_value <= value + noise * abs(value)) | (abs(trial - at).max() < _CLOSE)
        level = near & (abs(new_slope) < -slope)
        accept = (count == 0) | (new_value < value + 1e-4 * length * slope) | level
        with jax.default_matmul_precision("highest"):
            direction, memory = optimizer.update(
                new_gradient, memory, trial, value=new_value, grad=new_gradient, value_fn=function
            )
        moved = (trial, new_value, new_gradient, direction, memory)
        if not searching:
            return count + 1, length, moved
        direction = jnp.where(matmul(direction, new_gradient) < 0, direction, -new_gradient)
        moved = (*moved[:3], direction, memory)
        kept = jax.tree.map(lambda new, old: jnp.where(accept, new, old), moved, kept)
        return count + 1, jnp.where(accept, 1, length / 2), kept

    def unfinished(state: tuple[Any, ...]) -> Array:
        count, length, (_, _, gradient, *_) = state
        moving = (length > _SHORTEST_STEP) & jnp.isfinite(gradient).all() & ~small(gradient)
        return (count == 0) | ((count <= max_steps) & moving)

    one = jnp.ones((), origin.dtype)
    state = (jnp.zeros_like(max_steps), one, (origin, one, origin, origin, optimizer.init(origin)))
    count, _, (at, *_) = loops.while_loop(unfinished, advance, state)
    return count - 1, at


def _line_search(along: Callable[[Array], Array], ceiling: Array, skip: Array) -> Array:
    """A step of whatever magnitude that halves the slope and keeps the loss under `ceiling`."""
    zero = jnp.zeros_like(ceiling)

    def narrow(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, t, low, high, first, _ = state
        new_value, slope = jax.value_and_grad(along)(t)
        first = jnp.where(count == 0, slope, first)
        lower = new_value <= ceiling
        good = (count > 0) & lower & (abs(slope) <= abs(first) / 2)
        short = good | (count == 0) | (lower & (slope < 0))
        low, high = jnp.where(short, t, low), jnp.where(short, high, t)
        inside = jnp.where(low > 0, (low + high) / 2, high / 4)
        t = jnp.where(jnp.isinf(high), jnp.maximum(4 * t, 1), inside)
        return count + 1, t, low, high, first, good

    state = (jnp.int32(0), zero, zero, zero + np.inf, zero, skip)
    return loops.while_loop(lambda state: (state[0] < _LINE_STEPS) & ~state[-1], narrow, state)[2]


def _whitening(matrix: Float[Array, "p p"]) -> tuple[Array, Array]:
    """A basis in which `matrix` has eigenvalues ±1 as far as rounding allows, and its inverse."""
    lengths = _lengths(matrix)
    values, vectors = jnp.linalg.eigh(matrix / _outer(lengths))
    roots = jnp.sqrt(jnp.maximum(abs(values), len(matrix) * float(np.finfo(matrix.dtype).eps)))
    return vectors / lengths[:, None] / roots[None], vectors.T * lengths[None] * roots[:, None]


def _lengths(matrix: Array) -> Array:
    diagonal = abs(jnp.diagonal(matrix))
    return jnp.sqrt(jnp.where(diagonal > 0, diagonal, 1))


def _outer(vector: Array) -> Array:
    return vector[:, None] * vector[None]


def _norm(values: Array, axis: int) -> Array:
    """The Euclidean norm, without squaring anything very large or very small."""
    most = abs(values).max(axis=axis, keepdims=True)
    return most.squeeze(axis) * jnp.linalg.norm(values / jnp.where(most > 0, most, 1), axis=axis)
