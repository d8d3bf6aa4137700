"""Draws from standard laws, by inversion from the nearer end so that float32 keeps both tails.

Each law maps `(stream, count, columns, dtype)` to an array of shape `(batch, count, columns)`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from jaxtyping import Bool, Float, UInt32

from jaxboot_kernels.base import loops
from jaxboot_kernels.base.arrays import materialize, matmul
from jaxboot_kernels.random.gamma import GammaSampler
from jaxboot_kernels.random.stream import Stream


def _tails(stream: Stream, count: int, columns: int, dtype: Any) -> tuple[Array, Array]:
    """For each draw its sign, and the probability beyond it, from both words of a block."""
    high, low = stream.blocks(jnp.arange(count * columns, dtype=jnp.uint32))
    cell = (high >> 1).astype(jnp.int32).astype(dtype)
    tail = (cell + (low.astype(dtype) + 0.5) * 2.0**-32) * 2.0**-32
    sign = (2 * (high & 1).astype(jnp.int32) - 1).astype(dtype)
    signed = materialize(lambda: sign * tail, stream.always).reshape(-1, count, columns)
    return jnp.sign(signed), abs(signed)


def uniform(stream: Stream, count: int, columns: int, dtype: Any) -> Array:
    """Between 0 and 1."""
    sign, tail = _tails(stream, count, columns, dtype)
    return jnp.where(sign > 0, 1 - tail, tail)


def normal(stream: Stream, count: int, columns: int, dtype: Any) -> Array:
    """Standard normal."""
    sign, tail = _tails(stream, count, columns, dtype)
    return -sign * ndtri(tail)


def cauchy(stream: Stream, count: int, columns: int, dtype: Any) -> Array:
    """Standard Cauchy."""
    sign, tail = _tails(stream, count, columns, dtype)
    return sign / jnp.tan(np.pi * tail)


def exponential(stream: Stream, count: int, columns: int, dtype: Any) -> Array:
    """Standard exponential."""
    sign, tail = _tails(stream, count, columns, dtype)
    return -jnp.where(sign > 0, jnp.log(tail), jnp.log1p(-tail))


def lognormal(shape: Array, stream: Stream, count: int, columns: int, dtype: Any) -> Array:
    """The exponential of a normal with standard deviation `shape`."""
    return jnp.exp(shape * normal(stream, count, columns, dtype))


def gamma(
    samplers: Sequence[GammaSampler], stream: Stream, count: int, columns: int, dtype: Any
) -> Array:
    """Gamma, with one sampler for all columns or one for each."""
    return jnp.exp(_log_gamma(samplers, stream, count, columns, dtype))


def student(
    samplers: Sequence[GammaSampler], stream: Stream, count: int, columns: int, dtype: Any
) -> Array:
    """Student's t, whose degrees of freedom are twice the shapes of `samplers`."""
    shapes = jnp.stack([jnp.asarray(sampler.shape, dtype) for sampler in samplers])
    logs = _log_gamma(samplers, stream.fork("variance"), count, columns, dtype)
    return normal(stream, count, columns, dtype) * jnp.exp((jnp.log(shapes) - logs) / 2)


def elliptical(
    correlation: Array,
    mixing: GammaSampler | None,
    stream: Stream,
    count: int,
    columns: int,
    dtype: Any,
) -> Array:
    """Equally correlated normals; with `mixing`, a multivariate t of twice its shape in degrees."""
    draws = normal(stream, count, columns, dtype)
    common = draws.mean(axis=2, keepdims=True)
    along, across = jnp.sqrt(1 + (columns - 1) * correlation), jnp.sqrt(1 - correlation)
    draws = along * common + across * (draws - common)
    if mixing is None:
        return draws
    logs = _log_gamma([mixing], stream.fork("variance"), count, 1, dtype)
    return draws * jnp.exp((jnp.log(jnp.asarray(mixing.shape, dtype)) - logs) / 2)


def _log_gamma(
    samplers: Sequence[GammaSampler], stream: Stream, count: int, columns: int, dtype: Any
) -> Array:
    if len(samplers) == 1:
        return samplers[0].log_draw(stream, count * columns, dtype).reshape(-1, count, columns)
    logs = [
        one.log_draw(stream.fork(f"column {j}"), count, dtype) for j, one in enumerate(samplers)
    ]
    return jnp.stack(logs, axis=-1)


def shifted(
    law: Callable[..., Array], loc: Array, scale: Array, stream: Stream, *, count: int, columns: int
) -> Float[Array, "batch count columns"]:
    """`loc + scale * law`, in the precision of `loc`."""
    return loc + scale * law(stream, count, columns, loc.dtype)


def correlated_normal(
    mean: Float[Array, "d"], factor: Float[Array, "d d"], stream: Stream, *, count: int
) -> Float[Array, "batch count d"]:
    """Normal with this mean and the covariance `factor.T @ factor`."""
    return mean + matmul(normal(stream, count, len(mean), mean.dtype), factor)


def in_round(stream: Stream, number: UInt32[Array, ""]) -> Stream:
    """`fork` by a traced number, for the rounds of a loop. Round 0 is `stream` itself."""
    step = np.array([0, 0x9E3779B9], np.uint32)
    return replace(stream, key=stream.key ^ number.astype(jnp.uint32) * step)


def log_gamma_of_shapes(stream: Stream, shapes: Float[Array, "batch size"]) -> Array:
    """The logarithms of gamma draws whose shapes are known only at run time; -inf for shape 0.

    Marsaglia and Tsang's (2000) rejection for `shape + 1`, times `U ** (1 / shape)`. It decides in
    float32 whatever the precision, so that both precisions keep the same proposals.
    """
    size, dtype = shapes.shape[1], shapes.dtype
    # A NaN would never be accepted.
    centre = jnp.nan_to_num(shapes.astype(jnp.float32)) + 2 / 3

    def propose(state: tuple[Array, Array, Bool[Array, "batch size"]]) -> tuple[Array, ...]:
        number, kept, done = state
        current = in_round(stream, number)
        step = normal(current, size, 1, jnp.float32)[..., 0] / (3 * jnp.sqrt(centre))
        series = step**4 * (1 / 4 - step * (1 / 5 - step * (1 / 6 - step / 7)))
        direct = step * (1 - step * (1 / 2 - step / 3)) - jnp.log1p(step)
        cost = centre * (3 * jnp.where(abs(step) < 0.1, series, direct))
        accepted = current.fork("accept").exponential(size, jnp.float32) > cost
        return number + 1, jnp.where(done, kept, step), done | accepted | (shapes <= 0)

    start = jnp.uint32(0), jnp.zeros_like(centre), jnp.zeros(shapes.shape, bool)
    _, step, _ = loops.while_loop(lambda state: ~state[2].all(), propose, start)  # type: ignore[arg-type]
    boost = stream.fork("boost").exponential(size, dtype) / shapes
    logs = jnp.log(shapes + 2 / 3) + 3 * jnp.log1p(step.astype(dtype)) - boost
    return jnp.where(shapes == 0, -jnp.inf, logs)
