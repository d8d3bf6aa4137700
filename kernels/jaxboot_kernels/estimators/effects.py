"""Fixed effects that are absorbed, with no column for each level, and fits from sums by cluster."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient
from jaxtyping import Float, Int

from jaxboot_kernels.base import loops
from jaxboot_kernels.base.arrays import AnyArray, matmul, namespace, pytree, row_sums, static
from jaxboot_kernels.estimators.least_squares import invert, solve_normal_equations
from jaxboot_kernels.random.draws import group_sums

MOST_STEPS = 10_000
"""A balanced panel takes one or two, and a chain of levels about as many as it has links."""


def tolerance_of(dtype: np.dtype) -> float:
    """The share of a sum of squares that is no longer worth a step."""
    return float(np.finfo(dtype).eps) ** 1.15


def level_sums(
    values: Float[AnyArray, "batch n"], codes: Int[AnyArray, "n"], n_levels: int
) -> Float[AnyArray, "batch n_levels"]:
    """`group_sums`, in NumPy too."""
    if namespace(values, codes) is not np:
        return group_sums(values, codes, n_levels)
    return np.stack([np.bincount(codes, row, n_levels) for row in values]).astype(values.dtype)


@pytree
class Effects:
    """The level of each row in some factors.

    The first has the most levels, `n_first`. The others share one numbering, up to `n_others`.
    """

    codes: Int[AnyArray, "factors n"]
    n_first: int = static()
    n_others: int = static()

    @staticmethod
    def of(factors: Sequence[np.ndarray] | np.ndarray) -> Effects:
        """From any numbers that tell each factor's levels apart."""
        each = (np.unique(own, return_inverse=True)[1].astype(np.int32) for own in factors)
        first, *others = sorted(each, key=np.max, reverse=True)
        starts = np.cumsum([0, *(own.max() + 1 for own in others)]).tolist()
        codes = [first, *(own + start for own, start in zip(others, starts, strict=False))]
        return Effects(np.stack(codes), int(first.max()) + 1, starts[-1])

    def first_rows(self, n: int) -> Effects:
        """Without padding."""
        return replace(self, codes=self.codes[:, :n])

    def removed(
        self, values: Float[AnyArray, "batch n"], weights: Float[AnyArray, "#batch n"]
    ) -> Float[AnyArray, "batch n"]:
        """The residuals from a weighted fit of the effects; NaN if that does not converge.

        The first factor is taken out exactly, and the others by conjugate gradients.
        """
        xp, (first, *others) = namespace(self, values, weights), self.codes
        values, weights = xp.asarray(values), xp.asarray(weights)

        def ratio(top: AnyArray, bottom: AnyArray) -> AnyArray:
            return xp.where(bottom > 0, top / xp.where(bottom > 0, bottom, 1), 0)

        def by_level(rows: AnyArray) -> AnyArray:
            return sum(level_sums(rows, own, self.n_others) for own in others)

        masses = level_sums(weights, first, self.n_first)

        def centred(rows: AnyArray) -> AnyArray:
            return rows - ratio(level_sums(weights * rows, first, self.n_first), masses)[:, first]

        if not others:
            return centred(values)
        other_masses = by_level(weights)
        limit = tolerance_of(values.dtype) * row_sums(weights * values * values)

        def descent(residuals: AnyArray) -> tuple[AnyArray, AnyArray]:
            gradient = by_level(weights * residuals)
            means = ratio(gradient, other_masses)
            return means, row_sums(gradient * means)

        def advance(state: tuple[AnyArray, ...]) -> tuple[AnyArray, ...]:
            turn, residuals, direction, size = state
            moved = centred(sum(direction[:, own] for own in others))
            step = xp.where(size > limit, ratio(size, row_sums(weights * moved * moved)), 0)
            residuals = residuals - step[:, None] * moved
            means, left = descent(residuals)
            return turn + 1, residuals, means + ratio(left, size)[:, None] * direction, left

        def unfinished(state: tuple[AnyArray, ...]) -> AnyArray:
            return (state[0] < MOST_STEPS) & (state[3] > limit).any()

        start = centred(values)
        state: tuple[AnyArray, ...] = np.int32(0), start, *descent(start)
        _, residuals, _, size = loops.repeat_while(unfinished, advance, state, xp)
        return xp.where((size <= limit)[:, None], residuals, np.nan)


def absorbed_fits(
    effects: Effects,
    rows: Float[AnyArray, "#batch p+1 n"],
    weights: Float[Array, "batch n"],
    n_rows: AnyArray,
) -> Float[Array, "batch p"]:
    """Least squares of the last of `rows` on the others, beside the effects; NaN if singular.

    The effects minimize the sums of squares, so those have their true derivative in the weights
    when the effects are held fixed.
    """
    (batch, n), k = weights.shape, rows.shape[1]
    each = jnp.broadcast_to(rows, (batch, k, n)).reshape(-1, n)
    fixed = stop_gradient(weights)
    left = effects.removed(stop_gradient(each), jnp.repeat(fixed, k, axis=0)).reshape(batch, k, n)
    unit = row_sums(fixed) / n_rows.astype(weights.dtype)
    return _solved(matmul(left * weights[:, None], left.mT), unit)


def fits_of_sums(
    sums: Float[AnyArray, "clusters pairs+1"],
    weights: Float[Array, "batch clusters"],
    n_dummies: int,
    p: int,
) -> Float[Array, "batch p"]:
    """Least squares from each cluster's products of some dummies, the design and the response.

    `sums` has their upper triangle, and last the cluster's share of the weight. A dummy that the
    others span is passed over.
    """
    k, totals = n_dummies + p + 1, matmul(weights, sums)
    places = np.zeros((k, k), np.int32)
    places[np.triu_indices(k)] = np.arange(sums.shape[1] - 1)
    unit = totals[:, -1]
    least = float(np.finfo(totals.dtype).eps) ** 0.5 * unit

    def eliminate(at: Array, gram: Array) -> Array:
        row = gram[:, at]
        scaled = row / jnp.where(row[:, at] > least, row[:, at], np.inf)[:, None]
        return gram - row[:, :, None] * scaled[:, None]

    gram = loops.fori_loop(0, n_dummies, eliminate, totals[:, np.maximum(places, places.T)])
    return _solved(gram[:, n_dummies:, n_dummies:], unit)


def _solved(gram: Float[Array, "batch p+1 p+1"], unit: Float[Array, "batch"]) -> Array:
    """`unit` is the mean weight, beside which a term that has been absorbed is only rounding."""
    is_regular = jnp.isfinite(invert(gram[:, :-1, :-1], unit)[:, 0, :1])
    return jnp.where(
        is_regular, solve_normal_equations(gram[:, :-1, :-1], gram[:, :-1, -1]), np.nan
    )
