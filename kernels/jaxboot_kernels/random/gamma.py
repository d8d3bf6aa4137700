"""Gamma draws by inversion: one word a draw, no rejection and so no loop.

The logarithm of a gamma quantile is a smooth function of the score
`t = sign(2u - 1) sqrt(-log(4u(1 - u)))`, which grows like the normal score and costs one logarithm.
A Chebyshev series in `t` is fitted on the host, so every shape runs the same program.
"""

from __future__ import annotations

import math
from functools import lru_cache
from statistics import NormalDist
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, UInt32

from jaxboot_kernels.base.arrays import materialize, pytree, static
from jaxboot_kernels.random.stream import Stream

_DEGREE = 27
MAX_SCORE = 4.64  # The outermost of 2³² cells has its midpoint at 4.635.
_NEARLY_NORMAL = 1e5
# With these the series is within 1e-11 of that through SciPy's quantiles, as it is with 4 steps.
_NEWTON_STEPS, _QUADRATURE_STEP = 6, 1 / 16


@pytree
class GammaSampler:
    """Draws from Gamma(shape, 1). Like a stream's own methods, both read from position 0.

    Attributes:
        coefficients: The series for `log(draw / base)`.
        base: The shape that is inverted: `shape`, or `shape + 1` for a shape below 1.
        shape: The shape of the draws.
        boosted: Whether a draw is multiplied by `U ** (1 / shape)`, from the fork "boost".
    """

    coefficients: Float[Array, "terms"]
    base: Float[Array, ""]
    shape: Float[Array, ""]
    boosted: bool = static()

    def draw(self, stream: Stream, size: int, dtype: Any) -> Float[Array, "batch size"]:
        """The draws. Those of a shape far below 1 can underflow to zero: see `log_draw`."""
        return jnp.asarray(self.base, dtype) * jnp.exp(self.log_ratio(stream, size, dtype))

    def log_draw(self, stream: Stream, size: int, dtype: Any) -> Float[Array, "batch size"]:
        """The logarithms of the same draws."""
        return jnp.log(jnp.asarray(self.base, dtype)) + self.log_ratio(stream, size, dtype)

    def log_ratio(self, stream: Stream, size: int, dtype: Any) -> Float[Array, "batch size"]:
        """`log(draw / base)`: all that weights need, since they are normalized."""
        scores = materialize(lambda: _score(stream.bits(size)) / MAX_SCORE, stream.always)
        logs = _chebyshev(self.coefficients, scores).astype(dtype)
        if not self.boosted:
            return logs
        return logs - stream.fork("boost").exponential(size, dtype) / jnp.asarray(self.shape, dtype)


def gamma_sampler(shape: float) -> GammaSampler:
    """The sampler for a concrete `shape > 0`."""
    shape = float(shape)
    base = shape + 1 if shape < 1 else shape
    return GammaSampler(_fit(base), np.float64(base), np.float64(shape), shape < 1)  # type: ignore[arg-type]


@lru_cache(maxsize=256)
def _fit(shape: float) -> np.ndarray:
    """The series that interpolates `log(quantile / shape)` at Chebyshev's points.

    It uses neither SciPy nor `numpy.polynomial`, whose imports would outlast a first call.
    """
    angles = np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1)
    sides, squares = np.sign(np.cos(angles)), (np.cos(angles) * MAX_SCORE) ** 2
    tails = np.exp(-squares) / (2 + 2 * np.sqrt(-np.expm1(-squares)))
    normal = -sides * np.array([NormalDist().inv_cdf(tail) for tail in tails])
    # Wilson and Hilferty's cube is enough for a large shape, and else a start where it is positive.
    logs = 3 * np.log1p(np.maximum(normal / (3 * math.sqrt(shape)) - 1 / (9 * shape), -0.9))
    if shape <= _NEARLY_NORMAL:
        whole = _mills_ratios(shape, np.zeros(2), np.array([-1, 1])).sum()
        # Newton's method converges, since the logarithm of either tail is concave.
        for _ in range(_NEWTON_STEPS):
            ratios = _mills_ratios(shape, logs, sides)
            excess = np.log(ratios / (whole * tails)) - shape * (np.expm1(logs) - logs)
            logs = logs + sides * ratios * excess
    coefficients = np.cos(np.outer(np.arange(_DEGREE + 1), angles)) @ logs * (2 / (_DEGREE + 1))
    coefficients[0] /= 2
    return coefficients.astype(np.float32)


def _mills_ratios(shape: float, logs: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """For y = log(draw / shape), the probability on one side of `logs` over the density there.

    The density is proportional to exp(shape (y − eʸ)). It is integrated by the trapezoidal rule in
    u, at distances exp(u − exp(−u)) times the length over which it first falls.
    """
    u = np.arange(-4, 5, _QUADRATURE_STEP)
    slopes = shape * np.expm1(logs)[:, None]
    distances = np.exp(u - np.exp(-u)) / (math.sqrt(shape) + abs(slopes))
    steps = sides[:, None] * distances
    falls = slopes * np.expm1(steps) + shape * (np.expm1(steps) - steps)
    return (np.exp(-falls) * distances) @ (1 + np.exp(-u)) * _QUADRATURE_STEP


def _score(bits: UInt32[Array, "..."]) -> Float[Array, "..."]:
    """The score of each word's cell, from the nearer end so that both tails keep all their bits."""
    upper = bits >= np.uint32(2**31)
    tail = (jnp.where(upper, ~bits, bits).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-32
    gap = (1 - 2 * tail) ** 2
    series = gap * (1 + gap * (1 / 2 + gap * (1 / 3 + gap / 4)))
    root = jnp.sqrt(jnp.where(gap < 0.02, series, -jnp.log(4 * tail * (1 - tail))))
    return jnp.where(upper, root, -root)


def _chebyshev(coefficients: Float[Array, "terms"], points: Array) -> Array:
    """Clenshaw's recurrence."""
    twice = 2 * points
    last, before = coefficients[_DEGREE], np.float32(0)
    for term in range(_DEGREE - 1, 0, -1):
        last, before = twice * last + (coefficients[term] - before), last  # type: ignore[assignment]
    return points * last + (coefficients[0] - before)
