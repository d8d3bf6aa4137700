"""The loss of the positive-part Stein estimator under spherically symmetric errors.

The loss depends on the mean only through its distance from the origin, and on the error only
through its component along the mean and its squared length across it (Samworth, 2005,
Proposition 1). So a resample is four draws, whatever the dimension.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxboot_kernels.base.arrays import AnyArray, namespace, pytree
from jaxboot_kernels.random import distributions
from jaxboot_kernels.random.gamma import GammaSampler
from jaxboot_kernels.random.stream import Stream


@pytree
class SphericalLaw:
    """Standard normal errors times the root of `variance * (G / E[G]) ** power`, for a gamma G.

    Attributes:
        across: Half a chi-square with one degree fewer than the dimension.
        mixing: The sampler of G.
        power: 0 for normal errors, -1 for t and 1 for double-exponential ones.
        variance: A constant factor of the variance.
        residual: Half a chi-square with the degrees of the scale's estimate; `None` if it is known.
    """

    across: GammaSampler
    mixing: GammaSampler
    power: Float[AnyArray, ""]
    variance: Float[AnyArray, ""]
    residual: GammaSampler | None


def draw_errors(law: SphericalLaw, stream: Stream) -> Float[Array, "3 batch"]:
    """The error along the mean, its squared length across it, and the squared scale in use."""

    def unit_mean(sampler: GammaSampler, name: str) -> Array:
        draws = sampler.draw(stream.fork(name), 1, jnp.float32)[:, 0]
        return draws / jnp.asarray(sampler.shape, jnp.float32)

    variance = law.variance * unit_mean(law.mixing, "mixing") ** law.power
    along = distributions.normal(stream.fork("along"), 1, 1, jnp.float32)[:, 0, 0]
    across = 2 * law.across.draw(stream.fork("across"), 1, jnp.float32)[:, 0]
    if law.residual is None:
        scale = jnp.ones_like(along)
    else:
        scale = variance * unit_mean(law.residual, "residual")
    return jnp.stack([jnp.sqrt(variance) * along, variance * across, scale])


def pull(
    squared_distance: Float[AnyArray, "*batch"], shrinkage: AnyArray
) -> Float[AnyArray, "*batch"]:
    """The share of the way to the origin that the estimator moves, for a positive `shrinkage`."""
    return shrinkage / namespace(squared_distance, shrinkage).maximum(squared_distance, shrinkage)


def losses(
    errors: Float[AnyArray, "3 batch"], distance: AnyArray, shrinkage: AnyArray
) -> Float[AnyArray, "batch"]:
    """The estimator's squared errors for a mean at `distance` from the origin."""
    along, across, scale = errors
    position = distance + along
    share = pull(position**2 + across, shrinkage * scale)
    return (along - share * position) ** 2 + (1 - share) ** 2 * across
