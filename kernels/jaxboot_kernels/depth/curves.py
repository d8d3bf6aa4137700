"""Depths of curves from their ranks at each point of a grid, under many weight vectors."""

from __future__ import annotations

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxboot_kernels.base.arrays import AnyArray, is_traced, namespace, pytree
from jaxboot_kernels.base.loops import repeat
from jaxboot_kernels.depth.halfspaces import line_ranks


@pytree
class CurveRanks:
    """At each point, the data's sorted `rows`, and how many lie `below` a curve or `through` it."""

    rows: Int[AnyArray, "T n"]
    below: Int[AnyArray, "T m"]
    through: Int[AnyArray, "T m"]


def curve_ranks(curves: Float[AnyArray, "T m"] | None, data: Float[AnyArray, "T n"]) -> CurveRanks:
    """Place `curves` among `data`; by default the data's own."""
    if is_traced(curves, data):
        found = jax.vmap(line_ranks)(data if curves is None else curves, data)
        return CurveRanks(found.rows, found.below, found.through)
    data = np.ascontiguousarray(data)
    rows = data.argsort(axis=1)
    order = rows if curves is None else (curves := np.ascontiguousarray(curves)).argsort(axis=1)
    below, through = np.empty((2, *order.shape), np.int32)
    for at, places in enumerate(order):
        # A search for values that rise is several times quicker.
        ordered = data[at, rows[at]]
        wanted = ordered if curves is None else curves[at, places]
        below[at, places] = ordered.searchsorted(wanted, "left")
        through[at, places] = ordered.searchsorted(wanted, "right")
    return CurveRanks(rows.astype(np.int32), below, through)


def _at_places(running: Float[AnyArray, "batch T k"], places: Int[AnyArray, "T m"]) -> AnyArray:
    """`(batch, T, m)`: for each point of the grid, its running sums at its own places."""
    starts = np.arange(len(places))[:, None] * running.shape[2]
    flat = running.reshape(len(running), -1)
    return namespace(running, places).take(flat, places + starts.astype(places.dtype), axis=1)


def _running(values: AnyArray) -> AnyArray:
    """The sums of none, one, two and so on of the values along the last axis."""
    xp = namespace(values)
    return xp.concatenate([xp.zeros_like(values[..., :1]), xp.cumsum(values, axis=-1)], axis=-1)


def band_depths(
    ranks: CurveRanks, weights: Float[AnyArray, "batch n"], counts: bool
) -> Float[AnyArray, "batch m"]:
    """The modified band depth: 1 less the share of the pairs that lie wholly below, or above.

    A pair has the product of its weights. With `counts`, two copies of one row are a pair too.
    """
    xp, n = namespace(ranks, weights), weights.shape[1]
    ordered = xp.take(weights, ranks.rows, axis=1)

    def pairs_among_first(own: AnyArray) -> AnyArray:
        before = _running(own)[..., :-1]
        return _running(own * (before + (own - 1) / 2 if counts else before))

    rising, falling = pairs_among_first(ordered), pairs_among_first(ordered[..., ::-1])
    missing = _at_places(rising, ranks.below) + _at_places(falling, n - ranks.through)
    total = rising[:, :1, -1]
    # A single row has no pair, and its band is itself.
    alone = (pointwise_centrality(ranks, weights) > 0).mean(axis=2) if _has_lone(total) else 0
    found = xp.maximum(total - missing.mean(axis=1), 0) / xp.where(total > 0, total, 1)
    outside = (missing >= total[..., None] * (1 - n * np.finfo(weights.dtype).eps)).all(axis=1)
    return xp.where(total > 0, xp.where(outside, 0, found), alone)


def _has_lone(total: AnyArray) -> bool:
    return is_traced(total) or not total.all()


def pointwise_centrality(
    ranks: CurveRanks, weights: Float[AnyArray, "batch n"]
) -> Float[AnyArray, "batch m T"]:
    """At each point, 1 less the gap between the shares of the weight below and above a curve."""
    xp = namespace(ranks, weights)
    running = _running(xp.take(weights, ranks.rows, axis=1))
    total = running[..., -1:]
    middle = _at_places(running, ranks.below) + _at_places(running, ranks.through)
    return (xp.minimum(middle, 2 * total - middle) / total).mT


def extremal_depths(
    centrality: Float[AnyArray, "m T"], weights: Float[AnyArray, "n"], slack: float
) -> Float[AnyArray, "m"]:
    """The share of the weight that is at least as extreme as each curve. The data are the last n.

    Each curve's pointwise depths are sorted, and compared as words are in a dictionary. Depths
    within `slack` of each other are equal.
    """
    xp, (m, length) = namespace(centrality, weights), centrality.shape
    columns = xp.sort(centrality, axis=1).T

    def refined(at: AnyArray, codes: AnyArray) -> AnyArray:
        """Split the curves that have one code, by their depths in this place."""
        order = xp.lexsort((values := xp.asarray(columns)[at], codes))
        steps = (xp.diff(codes[order]) > 0) | (xp.diff(values[order]) > slack)
        return _running(steps.astype(np.int32)).astype(np.int32)[xp.argsort(order)]

    codes = xp.zeros(m, np.int32)
    if is_traced(centrality, weights):
        codes = repeat(length, refined, codes, True)
    else:
        for at in range(length):
            if (codes := refined(at, codes)).max() == m - 1:
                break
    own = codes[m - len(weights) :]
    order = xp.argsort(own)
    masses = _running(xp.asarray(weights)[order])
    return masses[xp.searchsorted(own[order], codes, side="right")] / masses[-1]
