"""The jumps of a gamma process, four ways.

Each series maps `(concentration, stream, count)` to the logarithms of `count` jumps, of shape
`(batch, count)`: those of a small concentration underflow. The last jump of a truncated series
stands for all that were left out.
"""

from __future__ import annotations

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxboot_kernels.base import loops
from jaxboot_kernels.random.distributions import log_gamma_of_shapes
from jaxboot_kernels.random.stream import Stream

_SERIES_BELOW = 2.0
_SERIES = np.array([(-1) ** (k + 1) / (k * math.factorial(k)) for k in range(24, 0, -1)] + [0])
_FRACTION_TERMS = 48
_NEWTON_STEPS = 6


def log_sticks(concentration: Array, stream: Stream, count: int) -> Float[Array, "batch count"]:
    """Sethuraman's weights: each takes a Beta(1, concentration) share of the rest."""
    # One minus such a share is exp(-E / concentration).
    decay = stream.exponential(count - 1, concentration.dtype) / concentration
    before = jnp.pad(jnp.cumsum(decay, axis=1), [(0, 0), (1, 0)])
    return jnp.pad(jnp.log(-jnp.expm1(-decay)), [(0, 0), (0, 1)]) - before


def stick_breaking(concentration: Array, stream: Stream, count: int) -> Array:
    """The sticks times an independent total."""
    return log_sticks(concentration, stream, count) + _log_total(concentration, stream)


def bondesson(concentration: Array, stream: Stream, count: int) -> Array:
    """`exp(-arrival / concentration)` times an independent exponential.

    After any arrival the series starts afresh on a smaller scale, so its rest is drawn exactly.
    """
    decay = _arrivals(concentration, stream, count - 1)
    multipliers = stream.fork("multipliers").exponential(count - 1, concentration.dtype)
    rest = _log_total(concentration, stream) - decay[:, -1:]
    return jnp.concatenate([jnp.log(multipliers) - decay, rest], axis=1)


def ferguson(concentration: Array, stream: Stream, count: int) -> Array:
    """The largest jumps in order, then the mean of the rest given those."""
    logs = log_inverse_exponential_integral(_arrivals(concentration, stream, count - 1))
    last = logs[:, -1:]
    # The jumps below x sum to concentration * (1 - exp(-x)) on average.
    rest = jnp.where(last < -40, last, jnp.log(-jnp.expm1(-jnp.exp(last))))
    return jnp.concatenate([logs, jnp.log(concentration) + rest], axis=1)


def zarepour_al_labadi(concentration: Array, stream: Stream, count: int) -> Array:
    """Gamma(concentration / count) quantiles at uniform order statistics: a sorted sample."""
    shapes = jnp.full((len(stream.index), count), concentration / count)
    return -jnp.sort(-log_gamma_of_shapes(stream, shapes), axis=1)


def log_inverse_exponential_integral(values: Float[Array, "..."]) -> Float[Array, "..."]:
    """`log(x)` where `E₁(x) = values`. Newton's method converges, as log E₁ is concave in log x."""

    def improve(_: Array, logs: Array) -> Array:
        x = jnp.exp(logs)
        small, large = jnp.minimum(x, _SERIES_BELOW), jnp.maximum(x, _SERIES_BELOW)
        series = (
            jnp.polyval(_SERIES.astype(x.dtype), small, unroll=1) - logs - float(np.euler_gamma)
        )

        def deepen(step: Array, fraction: Array) -> Array:
            k = (_FRACTION_TERMS - step).astype(x.dtype)
            return large + 2 * k - 1 - k * k / fraction

        fraction = loops.fori_loop(0, _FRACTION_TERMS, deepen, large + 2 * _FRACTION_TERMS)
        scaled = jnp.where(x < _SERIES_BELOW, series * jnp.exp(small), 1 / fraction)  # exp(x) E₁(x)
        return logs + scaled * (jnp.log(scaled / values) - x)

    start = jnp.where(
        values > 0.5, -values - float(np.euler_gamma), jnp.log(jnp.log1p(0.4 / values))
    )
    return loops.fori_loop(0, _NEWTON_STEPS, improve, start)


def _arrivals(concentration: Array, stream: Stream, count: int) -> Float[Array, "batch count"]:
    """The times of a Poisson process of rate `concentration`."""
    return jnp.cumsum(stream.exponential(count, concentration.dtype), axis=1) / concentration


def _log_total(concentration: Array, stream: Stream) -> Float[Array, "batch 1"]:
    shapes = jnp.full((len(stream.index), 1), concentration)
    return log_gamma_of_shapes(stream.fork("total"), shapes)
