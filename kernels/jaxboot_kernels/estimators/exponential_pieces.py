"""Densities whose logarithm is linear between knots, accurate at any slope.

The last knot may repeat.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxboot_kernels.base.arrays import AnyArray, namespace

# Below this drop the closed forms cancel, and 14 terms of the series reach float64's precision.
_SERIES_BELOW = 0.5
_SERIES = [(-1) ** j / (math.factorial(j) * (j + 3)) for j in range(14)]


class Piece(NamedTuple):
    """For `f(t) = exp((1 - t) a + t b)`, the integral over `[0, 1]` of `f` times what is named."""

    one: AnyArray
    left: AnyArray
    right: AnyArray
    left_left: AnyArray
    left_right: AnyArray
    right_right: AnyArray


def integrate(a: AnyArray, b: AnyArray) -> Piece:
    """The moments of each piece, where left stands for `1 - t` and right for `t`."""
    xp = namespace(a, b)
    drop, top = abs(b - a), xp.exp(xp.maximum(a, b))
    decay, gentle = xp.exp(-drop), drop < _SERIES_BELOW
    # The moments of exp(-drop s), with s running from the higher end.
    small, series = xp.where(gentle, drop, 0), xp.zeros_like(drop)
    for coefficient in reversed(_SERIES):
        series = series * small + coefficient
    inverse = 1 / xp.where(gentle, 1, drop)
    first = xp.where(
        gentle, (small * series + decay) / 2, ((1 - decay) * inverse - decay) * inverse
    )
    second = xp.where(gentle, series, (2 * first - decay) * inverse)
    zeroth = drop * first + decay
    high, both_high, falls = zeroth - first, zeroth - 2 * first + second, a > b
    return Piece(
        top * zeroth,
        top * xp.where(falls, high, first),
        top * xp.where(falls, first, high),
        top * xp.where(falls, both_high, second),
        top * (first - second),
        top * xp.where(falls, second, both_high),
    )


def log_density(knots: Float[AnyArray, "k"], logs: AnyArray, x: Float[AnyArray, "m"]) -> AnyArray:
    """At `x`, for the density that has these `logs` at the knots."""
    outside = (x < knots[0]) | (x > knots[-1])
    return namespace(knots, x).where(outside, -np.inf, _locate(knots, logs, x)[2])


def distribution(knots: Float[AnyArray, "k"], logs: AnyArray, x: Float[AnyArray, "m"]) -> AnyArray:
    """The mass up to `x`."""
    xp, below = namespace(knots, x), _masses_below(knots, logs)
    piece, offset, log = _locate(knots, logs, x)
    mass = (below[piece] + offset * integrate(logs[piece], log).one) / below[-1]
    return xp.where(x >= knots[-1], 1, xp.minimum(mass, 1))


def quantile(knots: Float[AnyArray, "k"], logs: AnyArray, q: Float[AnyArray, "m"]) -> AnyArray:
    """The inverse of `distribution`."""
    xp, below = namespace(knots, q), _masses_below(knots, logs)
    target = q * below[-1]
    piece = xp.clip(xp.searchsorted(below, target) - 1, 0, len(knots) - 2)
    mass = below[piece + 1] - below[piece]
    share = (target - below[piece]) / xp.where(mass > 0, mass, 1)
    place = _place_of_share(logs[piece], logs[piece + 1], share)
    x = xp.minimum(knots[piece] + place * (knots[piece + 1] - knots[piece]), knots[piece + 1])
    return xp.where((q >= 0) & (q <= 1), xp.where(q == 1, knots[-1], x), np.nan)


def _locate(knots: AnyArray, logs: AnyArray, x: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
    """For the nearest point of the support: its piece, its distance into it, its log-density."""
    xp = namespace(knots, x)
    x = xp.clip(x, knots[0], knots[-1])
    piece = xp.clip(xp.searchsorted(knots, x) - 1, 0, len(knots) - 2)
    start, end = knots[piece], knots[piece + 1]
    log = (end - x) / (end - start) * logs[piece] + (x - start) / (end - start) * logs[piece + 1]
    return piece, x - start, log


def _masses_below(knots: AnyArray, logs: AnyArray) -> AnyArray:
    xp = namespace(knots)
    return xp.pad(xp.cumsum(xp.diff(knots) * integrate(logs[:-1], logs[1:]).one), (1, 0))


def _place_of_share(a: AnyArray, b: AnyArray, share: AnyArray) -> AnyArray:
    """The `t` that has this share of the piece's mass to its left."""
    xp = namespace(a, b, share)
    falls, drop = a > b, abs(b - a)
    near, far = xp.where(falls, share, 1 - share), xp.where(falls, 1 - share, share)
    # Two forms of one logarithm: the first keeps its digits near 1, and the second near 0.
    change, tiny = near * xp.expm1(-drop), xp.finfo(drop.dtype).tiny
    logarithm = xp.where(
        change > -0.5,
        xp.log1p(xp.maximum(change, -0.5)),
        xp.log(xp.maximum(far + near * xp.exp(-drop), tiny)),
    )
    distance = xp.where(drop > 0, -logarithm / xp.where(drop > 0, drop, 1), near)
    distance = xp.where(far > 0, xp.minimum(distance, 1), 1)
    return xp.where(falls, distance, 1 - distance)
