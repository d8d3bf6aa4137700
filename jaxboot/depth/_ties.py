"""Depths that say nothing, because in many dimensions nearly every row is as outlying as can be."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jaxboot_kernels.affine import thin
from jaxboot_kernels.base.arrays import AnyArray, namespace, row_sums
from jaxboot_kernels.depth.weighted_rows import distinct_shares

FROM_DIMENSIONS = 4
"""In fewer dimensions, rows tie only if they are very few, or lie on a curve."""

_NEARLY_ALL = 0.9


def may_tie(depth: object, rank: int) -> bool:
    """Whether rows that span `rank` dimensions are worth checking for ties at the least depth."""
    return rank >= (2 if depth == "projection" else FROM_DIMENSIONS)


def tied_shares(
    depth: object,
    data: Float[AnyArray, "n d"],
    weights: Float[AnyArray, "batch n"],
    depths: Float[AnyArray, "batch n"],
) -> Float[AnyArray, "batch"]:
    """The share of the weight on rows of the least depth; by Tukey's, on the hull's vertices."""
    xp, slack = namespace(data, weights, depths), 1 + 1e-5
    shares = distinct_shares(data, weights)
    least = xp.where(shares > 0, depths, np.inf).min(axis=1, keepdims=True)
    return row_sums(shares * (depths <= slack * (shares if depth == "tukey" else least)))


def says_nothing(depth: object, data: np.ndarray, rank: int, tied: float) -> str | None:
    """A warning if the share `tied` at the least depth is too large for the depth to order rows."""
    if depth == "projection" and rank > 1 and tied > 0.5 and _has_zero_mad(data, rank):
        what = "depth 0, since over half of the rows lie in a hyperplane and the MAD across it is 0"
    elif rank >= FROM_DIMENSIONS and tied >= _NEARLY_ALL:
        least = "the least depth" + " that their own weight allows" * (depth == "tukey")
        what = f"{least}, as is usual for {len(data):,} rows in {rank} dimensions"
    else:
        return None
    name = str(depth).capitalize()
    return (
        f"{name} depth says little here: {tied:.0%} of the data tie at {what}. {remedy(data, rank)}"
    )


def tie_warning(
    depth: object,
    data: Float[np.ndarray, "n d"],
    rank: int,
    weights: Float[np.ndarray, "n"],
    depths: Float[np.ndarray, "n"],
) -> str | None:
    """`says_nothing`, from the `depths` of the data's own rows."""
    return says_nothing(depth, data, rank, tied_shares(depth, data, weights[None], depths[None])[0])


def remedy(data: np.ndarray, rank: int) -> str:
    """A depth that tells these rows apart."""
    if len(np.unique(thin(data, 4 * rank + 4), axis=0)) <= rank + 1 and len(data) <= 4 * rank + 4:
        return "No affine invariant depth can order so few rows. Use fewer columns."
    if _has_zero_mad(data, rank):
        return "Use spatial depth, or projection depth on a few columns without heavy ties."
    return "Use projection depth, which orders the rows in any dimension."


def _has_zero_mad(data: np.ndarray, rank: int) -> bool:
    """Whether over half of the rows must lie in a hyperplane: they are few, or tie in a column."""
    at_median = (data == np.median(data, axis=0)).mean(axis=0)
    return len(data) <= 2 * rank or bool(((at_median > 0.5) & (at_median < 1)).any())
