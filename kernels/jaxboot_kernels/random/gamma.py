"""Gamma draws by inversion: one word a draw, no rejection and so no loop.

The logarithm of a gamma quantile is a smooth function of the score
`t = sign(2u - 1) sqrt(-log(4u(1 - u)))`, which grows like the normal score and costs one logarithm.
A Chebyshev series in `t` is fitted on the host, so every shape runs the same program.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, UInt32

from jaxboot_kernels.base.arrays import materialize, pytree, static
from jaxboot_kernels.random.stream import Stream

_DEGREE = 27
_MAX_SCORE = 4.64  # The outermost of 2³² cells has its midpoint at 4.635.
_NEARLY_NORMAL = 1e5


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
        scores = materialize(lambda: _score(stream.bits(size)) / _MAX_SCORE, stream.always)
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
    from scipy import special

    def log_quantile(points: Any) -> Any:
        squares = (points * _MAX_SCORE) ** 2
        tail = np.exp(-squares) / (2 + 2 * np.sqrt(-np.expm1(-squares)))
        if shape > _NEARLY_NORMAL:
            # SciPy's inverse loses its far tail here, and Wilson and Hilferty's cube is enough.
            normal = -np.sign(points) * special.ndtri(tail)
            return 3 * np.log1p(normal / (3 * math.sqrt(shape)) - 1 / (9 * shape))
        lower, upper = special.gammaincinv(shape, tail), special.gammainccinv(shape, tail)
        return np.log(np.where(points < 0, lower, upper) / shape)

    return np.polynomial.chebyshev.chebinterpolate(log_quantile, _DEGREE).astype(np.float32)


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
