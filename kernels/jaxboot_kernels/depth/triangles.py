"""Simplicial depth and Oja's mean volume on a line and in the plane, from one sort.

A subset of distinct rows weighs the product of its weights. With `counts`, each row stands for
that many distinct rows. Sums are of terms that are not negative, so that little cancels.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jaxboot_kernels.base.arrays import AnyArray, namespace, row_sums
from jaxboot_kernels.base.rowwise import running_max
from jaxboot_kernels.depth.angles import Orders


def _before(values: AnyArray) -> AnyArray:
    """Sums of the first 0 to n entries of the last axis."""
    xp = namespace(values)
    return xp.concatenate([xp.zeros_like(values[..., :1]), xp.cumsum(values, axis=-1)], axis=-1)


def _onward(values: AnyArray) -> AnyArray:
    """Sums of the last axis from each of the places 0 to n."""
    return _before(values[..., ::-1])[..., ::-1]


def _led_by(weights: AnyArray, counts: bool) -> tuple[AnyArray, AnyArray]:
    """The weight of the pairs, and of the triples, whose first member is each row."""
    later = _onward(weights)[..., 1:]
    twice = weights * (weights - 1) / 2 if counts else 0
    pairs = weights * later + twice
    return pairs, weights * _onward(pairs)[..., 1:] + twice * (later + (weights - 2) / 3)


def segment_shares(
    points: Float[AnyArray, "m"],
    data: Float[AnyArray, "n"],
    weights: Float[AnyArray, "batch n"],
    counts: bool,
) -> Float[AnyArray, "batch m"]:
    """The share of the closed segments between two rows that hold each point."""
    xp = namespace(points, data, weights)
    rows = xp.argsort(data)
    data, weights = xp.asarray(data)[rows], xp.asarray(weights)[:, rows]
    first, last = (xp.searchsorted(data, points, side=side) for side in ("left", "right"))
    pairs = _onward(_led_by(weights, counts)[0])
    across = _before(weights)[:, first] * _onward(weights)[:, first]
    return (across + (pairs[:, first] - pairs[:, last])) / pairs[:, :1]


def triangle_shares(
    orders: Orders, weights: Float[AnyArray, "batch n"], counts: bool
) -> Float[AnyArray, "batch m"]:
    """The share of the closed triangles on three rows that hold each point.

    A triangle holds it if a corner is at it, if two corners lie on opposite rays of one line
    through it, or if the turning line meets the corners with its two rays in alternation.
    """
    xp, (m, n) = namespace(orders, weights), orders.rows.shape
    places = xp.arange(n, dtype=np.int32)
    met = xp.take(weights, orders.rows, axis=1, mode="clip")
    own = places < orders.coincident[:, None]
    upper, lower = met * (~orders.lower & ~own), met * orders.lower

    # Each run of collinear rows is the slice from `first` up to `last`.
    starts = xp.concatenate([xp.ones((m, 1), bool), orders.ends[:, :-1]], axis=1)
    first = running_max(xp.where(starts, places, 0))
    last = n - running_max(xp.where(orders.ends[:, ::-1], places, 0))[:, ::-1]
    offsets = (n + 1) * xp.arange(m, dtype=np.int32)[:, None]

    # For both rays at once: the weight before each run, after it, and in it.
    rays = xp.stack([upper, lower])
    sums = _before(rays)
    before, through, after = (
        xp.take(table.reshape(2, len(met), -1), at + offsets, axis=2, mode="clip")
        for table, at in ((sums, first), (sums, last), (_onward(rays), last))
    )
    run, ahead = through - before, sums[..., :-1] - before + ((rays - 1) / 2 if counts else 0)
    elsewhere = before[0] + after[0] + before[1] + after[1]
    triples = _led_by(met, counts)[1]
    holding = (
        triples * own
        + upper * (before[1] * after[1] + run[1] * (elsewhere + ahead[0]))
        + lower * (before[0] * after[0] + run[0] * ahead[1])
    )
    return row_sums(holding) / row_sums(triples)


def mean_lengths(
    points: Float[AnyArray, "m"], data: Float[AnyArray, "n"], weights: Float[AnyArray, "batch n"]
) -> Float[AnyArray, "batch m"]:
    """The mean distance from each point to a row."""
    xp = namespace(points, data, weights)
    rows = xp.argsort(data)
    data, weights = xp.asarray(data)[rows], xp.asarray(weights)[:, rows]
    place = xp.searchsorted(data, points)
    below, above, gaps = _before(weights), _onward(weights), xp.diff(data)
    left, right = xp.maximum(place - 1, 0), xp.minimum(place, len(data) - 1)
    # Each gap between neighbours is crossed by all the weight beyond it.
    sums = _before(below[:, 1:-1] * gaps)[:, left] + _onward(above[:, 1:-1] * gaps)[:, right]
    sums += below[:, place] * (points - data[left]) + above[:, place] * (data[right] - points)
    return sums / above[:, :1]


def mean_areas(
    points: Float[AnyArray, "m 2"],
    data: Float[AnyArray, "n 2"],
    weights: Float[AnyArray, "batch n"],
) -> Float[AnyArray, "batch m"]:
    """The mean area of a triangle on each point and two rows.

    Reflecting an offset through the point keeps every area. With all of them above the point and
    in angular order, the cross products have one sign, and so can be summed before they are taken.
    """
    xp = namespace(points, data, weights)
    dx, dy = (data[:, axis] - points[:, axis, None] for axis in range(2))
    dx, dy = xp.where(dy == 0, abs(dx), xp.where(dy < 0, -dx, dx)), abs(dy)
    rows = xp.argsort(xp.where(dy == 0, -np.inf, -dx / xp.where(dy == 0, 1, dy)), axis=1)
    met = xp.take(weights, rows, axis=1, mode="clip")
    x, y = (met * xp.take_along_axis(offset, rows, axis=1) for offset in (dx, dy))
    twice = row_sums(_before(x)[..., :-1] * y - _before(y)[..., :-1] * x)
    return abs(twice) / (2 * row_sums(_led_by(weights, False)[0])[:, None])
