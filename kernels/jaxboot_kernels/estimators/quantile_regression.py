"""Quantile regression by the simplex method of Barrodale and Roberts (1974), for many weights.

A fit passes through p rows, its basis. Each step frees the one whose edge descends most steeply,
and goes on until the loss rises again. The first p steps fill the basis. The body also runs in
NumPy.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jaxboot_kernels.base.arrays import AnyArray, matmul, namespace, row_sums
from jaxboot_kernels.base.loops import repeat_while


def most_steps(p: int) -> int:
    """A fit takes about 5 p."""
    return 1000 + 200 * p


def tolerance_of(dtype: np.dtype) -> float:
    """A slope or a rate below this is rounding."""
    return float(np.finfo(dtype).eps) ** 0.7


def quantile_changes(
    design: Float[AnyArray, "p n"],
    tilt: Float[AnyArray, "p"],
    weights: Float[AnyArray, "batch n"],
    level: AnyArray,
    residuals: Float[AnyArray, "2 n"],
) -> Float[AnyArray, "batch p"]:
    """The change along the design that minimizes each check loss; NaN if the design is singular.

    Args:
        design: Orthogonal, with a mean square of 1.
        tilt: A slight slope that is added to the loss, so that its minimum is one point. The
            weights have a mean of about 1.
        residuals: From a fit near the answer; and the same with a jitter, so that no p + 1 rows
            lie on one plane. The jitter only chooses the basis.
    """
    xp, (p, n), dtype = namespace(design, weights, residuals), design.shape, weights.dtype
    design, residuals, tolerance = xp.asarray(design), xp.asarray(residuals), tolerance_of(dtype)
    rows, slots = xp.arange(n, dtype=np.int32)[None], xp.arange(p, dtype=np.int32)[None]

    def at(table: AnyArray, places: AnyArray) -> AnyArray:
        return xp.take_along_axis(table, places, axis=1)

    def times(matrices: AnyArray, vectors: AnyArray) -> AnyArray:
        return matmul(matrices, vectors[..., None])[..., 0]

    def advance(state: tuple[AnyArray, ...]) -> tuple[AnyArray, ...]:
        turn, moving, found, basis, edges, gaps, side = state
        pulls = weights * (level * abs(side) - (side < 0).astype(dtype))
        gains = times(edges, matmul(pulls, design.T) - tilt[None])
        own = xp.where(basis < 0, 0, at(weights, xp.maximum(basis, 0)))
        up, down = own * (1 - level) - gains, own * level + gains
        slopes, lengths = xp.minimum(up, down), xp.sqrt(row_sums(edges * edges))
        steepest = xp.argmin(slopes / lengths, axis=1, keepdims=True).astype(np.int32)
        leaving = xp.where(turn < p, turn, steepest)
        slope, sign = at(slopes, leaving), xp.where(at(up < down, leaving), 1, -1).astype(dtype)
        arrived = moving & (turn >= p) & (slope > -tolerance)

        edge = at(edges, leaving[..., None])[:, 0]
        rates = matmul(sign * edge, design)
        meets = (side * rates > tolerance * at(lengths, leaving)) & (weights > 0)
        steps = xp.where(meets, xp.maximum(side * gaps, 0) / xp.where(meets, abs(rates), 1), np.inf)
        order = xp.argsort(steps, axis=1, stable=True).astype(np.int32)
        rises = xp.cumsum(at(xp.where(meets, weights * abs(rates), 0), order), axis=1)
        entering = at(order, xp.argmax(rises >= -slope, axis=1, keepdims=True))
        step = at(steps, entering)
        # Rows that hardly extend along an edge are singular, as far as rounding can tell.
        extent = xp.where(weights > 0, abs(rates), 0).max(axis=1, keepdims=True)
        is_met = (rises[:, -1:] >= -slope) & (step < np.inf)
        moving = moving & ~arrived & is_met & (extent >= tolerance**0.57 * at(lengths, leaving))

        is_passed = (steps < step) | ((steps == step) & (rows < entering))
        moved = xp.where(rows == at(basis, leaving), -sign, xp.where(is_passed, -side, side))
        shares = times(edges, design.T[entering[:, 0]])
        edge = (edge / at(shares, leaving))[:, None]
        is_leaving = slots == leaving
        turned = xp.where(is_leaving[..., None], edge, edges - shares[..., None] * edge)
        return (
            turn + 1,
            moving,
            found | arrived,
            xp.where(moving & is_leaving, entering, basis),
            xp.where(moving[..., None], turned, edges),
            xp.where(moving, gaps - step * rates, gaps),
            xp.where(moving, xp.where(rows == entering, 0, moved), side),
        )

    batch, gaps = len(weights), xp.broadcast_to(residuals[1:], weights.shape)
    start: tuple[AnyArray, ...] = (
        np.int32(0),
        xp.ones((batch, 1), bool),
        xp.zeros((batch, 1), bool),
        xp.full((batch, p), -1, np.int32),
        xp.broadcast_to(xp.eye(p, dtype=dtype), (batch, p, p)),
        gaps,
        xp.where(gaps < 0, -1, 1).astype(dtype),
    )
    end = repeat_while(lambda now: (now[0] < most_steps(p)) & now[1].any(), advance, start, xp)
    found, basis, inverse = end[2], xp.maximum(end[3], 0), end[4].mT
    change = times(inverse, residuals[0][basis])
    change = change + times(inverse, residuals[0][basis] - times(design.T[basis], change))
    return xp.where(found, change, np.nan)
