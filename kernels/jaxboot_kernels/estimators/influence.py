"""Standard errors from influence values: the derivative of a statistic in its weights."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jaxboot_kernels.base.arrays import matmul, pytree, row_sums, static, take
from jaxboot_kernels.random.draws import group_sums
from jaxboot_kernels.random.resamples import Points, Resample, Weights


@pytree
class Design:
    """The independent units of a sample: its rows, or else its clusters.

    Attributes:
        n_rows: The total that weights are scaled to.
        clusters: Each row's unit, with `leaders` a row of each unit.
        strata: Each unit's stratum.
    """

    n_rows: Float[Array, ""]
    clusters: Int[Array, "size"] | None
    leaders: Int[Array, "units"] | None
    strata: Int[Array, "units"] | None
    n_strata: int = static()


def influence_terms(
    evaluate: Callable[[Sequence[Resample]], Array],
    designs: Sequence[Design],
    resamples: Sequence[Resample],
) -> Float[Array, "k batch units"]:
    """Terms whose sums of squares and products are the covariance of each replicate."""
    weights = list(map(_row_weights, designs, resamples))

    def values_at(factors: Sequence[Array]) -> Array:
        # Factors, not the weights themselves, so that a row of weight zero has derivative zero.
        return evaluate(list(map(_reweighted, designs, resamples, weights, factors))).sum(axis=0)

    shares = [
        rows if design.leaders is None else take(rows.T, design.leaders).T
        for design, rows in zip(designs, weights, strict=True)
    ]
    slopes = jax.jacrev(values_at)([jnp.ones_like(share) for share in shares])
    return jnp.concatenate(list(map(_terms, designs, shares, slopes)), axis=-1)


def standard_errors(
    evaluate: Callable[[Sequence[Resample]], Array],
    designs: Sequence[Design],
    scale: Float[Array, "k"],
    resamples: Sequence[Resample],
) -> Float[Array, "batch k"]:
    """The standard error of each replicate. `scale` is about its size, to keep squares in range."""
    terms = influence_terms(evaluate, designs, resamples) / scale[:, None, None]
    return scale * jnp.sqrt(row_sums(terms * terms)).T


def covariances(
    evaluate: Callable[[Sequence[Resample]], Array],
    designs: Sequence[Design],
    projection: Float[Array, "k r"],
    resamples: Sequence[Resample],
) -> Float[Array, "batch r*r"]:
    """The covariance matrix of each `replicate @ projection`, flattened."""
    terms = influence_terms(lambda drawn: matmul(evaluate(drawn), projection), designs, resamples)
    products = row_sums(terms[:, None] * terms[None])
    return products.reshape(-1, products.shape[-1]).T


def _row_weights(design: Design, resample: Resample) -> Array:
    if isinstance(resample, Points):
        return jnp.ones_like(resample.arrays[0], shape=resample.arrays[0].shape[:2])
    values = resample.as_weights(design.n_rows.dtype).values
    return values * (design.n_rows / row_sums(values))[:, None]


def _reweighted(design: Design, resample: Any, weights: Array, factors: Array) -> Resample:
    if design.clusters is not None:
        factors = take(factors.T, design.clusters[: weights.shape[1]]).T
    if isinstance(resample, Points):
        return replace(resample, weights=weights * factors)
    return Weights(weights * factors)


def _terms(design: Design, shares: Array, slopes: Array) -> Array:
    """A unit of weight w and influence g has slope w·g, and adds w·g² to the variance."""
    if design.strata is not None:
        strata = design.strata[: shares.shape[1]]
        totals = jax.vmap(lambda rows: group_sums(rows, strata, design.n_strata))(
            jnp.concatenate([shares[None], slopes])
        )
        means = totals[1:] / jnp.where(totals[0] > 0, totals[0], 1)
        slopes = slopes - shares * take(means.T, strata).T
    return slopes * jax.lax.rsqrt(jnp.where(shares > 0, shares, 1))
