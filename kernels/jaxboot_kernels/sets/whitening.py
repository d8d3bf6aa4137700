"""Resistant whitening of a cloud that plainly fills its space. Any other cloud is flagged."""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jaxtyping import Bool, Float, Int

from jaxboot_kernels.affine import FAR, lengths
from jaxboot_kernels.base.arrays import matmul, pytree, take
from jaxboot_kernels.base.integer_weights import power_of_two
from jaxboot_kernels.base.loops import repeat
from jaxboot_kernels.base.rowwise import select

CORE = 0.9
"""The share of a cloud whose moments whiten it."""
CONCENTRATION_STEPS = 8
# A Cholesky factor squares the condition, and cannot resolve a cloud much thinner than this.
_THINNEST = 1e-6
_COMPARED = 128


@pytree
class Whitening:
    """The map `((x - anchor) / scale - shift) @ whitener`.

    Attributes:
        slack: The whitened distance within which two points differ by rounding alone.
        n_values: How many of a hundred or so of the points are plainly distinct.
        regular: False for a cloud that is nearly flat, is not finite, or has gross outliers.
    """

    anchor: Float[Array, "d"]
    scale: Float[Array, "d"]
    shift: Float[Array, "d"]
    whitener: Float[Array, "d d"]
    slack: Float[Array, ""]
    n_values: Int[Array, ""]
    regular: Bool[Array, ""]

    def __call__(self, points: Float[Array, "*m d"]) -> Float[Array, "*m d"]:
        return matmul((points - self.anchor) / self.scale - self.shift, self.whitener)


def core_shrinkage(rank: int) -> float:
    """The spread of the core of a normal cloud, over that of the whole."""
    from scipy.special import chdtr, chdtri

    return math.sqrt(chdtr(rank + 2, chdtri(rank, 1 - CORE)) / CORE)


def whitening_of(points: Float[Array, "m d"], fitted: Int[Array, "n"], eps: float) -> Whitening:
    """Whiten by the moments of the core of the rows `fitted`. `eps` is the points' rounding."""
    (m, d), rows = points.shape, take(points, fitted)
    distances = abs(rows - _medians(rows, -np.inf))
    anchor = rows[(distances / _medians(distances, 0)).sum(axis=1).argmin()]
    rounding = eps * abs(anchor)
    scale = _medians(abs(rows - anchor), 4 * rounding)
    noise = jnp.maximum(eps ** (2 / 3) + rounding / scale, _THINNEST)
    scaled, rows = (points - anchor) / scale, (rows - anchor) / scale

    def is_thick(whitener: Array) -> Array:
        return (noise[:, None] * abs(whitener)).sum() < 1 / 8

    def concentrate(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        shift, whitener, regular = state
        radii = lengths(matmul(rows - shift, whitener))
        core = (radii <= select(radii, math.ceil(CORE * (len(rows) - 1))) * (1 + 1e-9))[:, None]
        shift = jnp.where(core, rows, 0).sum(axis=0) / core.sum()
        # Nearly white already, so each step also corrects the rounding of the last.
        step = _whitener(matmul(jnp.where(core, rows - shift, 0), whitener), core.sum())
        whitener = matmul(whitener, step) * core_shrinkage(d)
        return shift, whitener, regular & is_thick(whitener)

    reach = jnp.maximum(abs(scaled).max(axis=1, keepdims=True), 1)
    shift = scaled.mean(axis=0)
    whitener = _whitener(scaled - shift, m)
    regular = (reach <= FAR).all() & is_thick(whitener) & is_thick(_whitener(scaled / reach, m))
    start: tuple[Array, ...] = shift, whitener, regular
    shift, whitener, regular = repeat(CONCENTRATION_STEPS, concentrate, start, True)
    slack = jnp.clip(2 * lengths(matmul(rounding / scale + eps, abs(whitener))), 1e-10, 1e-2)
    some = rows[:: -(-len(rows) // _COMPARED)].T
    repeated = jnp.tril(abs(some[:, :, None] - some[:, None]) <= noise[:, None, None], -1)
    n_values = (~repeated.all(axis=0).any(axis=1)).sum()
    return Whitening(anchor, scale, shift, whitener, slack, n_values, regular)


def _medians(rows: Array, floor: Array | float) -> Array:
    """Each column's median among its values above `floor`."""
    n, below = len(rows), (rows <= floor).sum(axis=0, dtype=np.int32)
    middle = jnp.minimum(jnp.stack([n + below - 1, n + below], axis=1) // 2, n - 1)
    unit = power_of_two(abs(rows).max(axis=0))
    return unit * jax.vmap(jax.vmap(select, (None, 0)))((rows / unit).T, middle).mean(axis=1)


def _whitener(rows: Array, count: Array | int) -> Array:
    """The upper triangle that gives `rows` unit second moments; NaN if they are flat."""
    lower = jnp.linalg.cholesky(matmul(rows.T, rows) / count)
    return solve_triangular(lower, jnp.eye(len(lower), dtype=rows.dtype), lower=True).T
