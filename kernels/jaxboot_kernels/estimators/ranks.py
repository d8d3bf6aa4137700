"""Statistics of ranks under weights. The data are sorted once, and a resample never.

A row's midrank is the mass below its value and half the mass at it. These also run in NumPy.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from jaxboot_kernels.base.arrays import AnyArray, matmul, namespace, pytree, row_sums


@pytree
class Ties:
    """Each column's order, and for each row the places in it at which its value begins and ends."""

    order: Int[AnyArray, "d size"]
    first: Int[AnyArray, "d size"]
    last: Int[AnyArray, "d size"]

    @staticmethod
    def of(columns: Float[AnyArray, "d size"]) -> Ties:
        """Sort them."""
        xp = namespace(columns)
        order = xp.argsort(columns, axis=1)
        pairs = list(
            zip(xp.take_along_axis(columns, order, axis=1), xp.argsort(order, axis=1), strict=True)
        )
        ends = (
            xp.stack([xp.searchsorted(own, own, side=side)[ranks] for own, ranks in pairs])
            for side in ("left", "right")
        )
        return Ties(*(part.astype(np.int32) for part in (order, *ends)))

    def midranks(
        self, weights: Float[AnyArray, "batch #d size"]
    ) -> Float[AnyArray, "batch d size"]:
        """Of every row in each column, less the middle one."""
        running, columns = self._running(weights), np.arange(len(self.order))[:, None]
        below, above = (
            running[:, columns, self.first],
            running[..., -1:] - running[:, columns, self.last],
        )
        return (below - above) / 2

    def up_to(self, weights: Float[AnyArray, "batch #d size"]) -> Float[AnyArray, "batch d size"]:
        """For every row in each column, the mass at its value and below it."""
        return self._running(weights)[:, np.arange(len(self.order))[:, None], self.last]

    def _running(self, weights: AnyArray) -> AnyArray:
        xp, columns = namespace(self, weights), np.arange(weights.shape[1])[:, None]
        ordered = xp.asarray(weights)[:, columns, self.order]
        return xp.pad(xp.cumsum(ordered, axis=2), [(0, 0), (0, 0), (1, 0)])


def areas(
    ties: Ties, positive: Float[AnyArray, "#d size"], weights: Float[AnyArray, "batch size"]
) -> Float[AnyArray, "batch d"]:
    """The chance that a positive row outscores a negative one, ties counting half."""
    xp = namespace(ties, weights)
    hits, misses = weights[:, None] * positive[None], weights[:, None] * (1 - positive[None])
    pairs, leads = row_sums(hits) * row_sums(misses), row_sums(ties.midranks(misses) * hits)
    return xp.where(pairs > 0, xp.clip(0.5 + leads / xp.where(pairs > 0, pairs, 1), 0, 1), np.nan)


def average_precisions(
    ties: Ties, positive: Float[AnyArray, "#d size"], weights: Float[AnyArray, "batch size"]
) -> Float[AnyArray, "batch d"]:
    """The mean precision at the positive rows. `ties` are those of minus the scores."""
    xp, hits = namespace(ties, weights), weights[:, None] * positive[None]
    found, chosen, total = ties.up_to(hits), ties.up_to(weights[:, None]), row_sums(hits)
    area = row_sums(hits * found / xp.where(chosen > 0, chosen, 1))
    return xp.where(total > 0, xp.minimum(area / xp.where(total > 0, total, 1), 1), np.nan)


def rank_products(
    ties: Ties, weights: Float[AnyArray, "batch size"]
) -> Float[AnyArray, "batch d d"]:
    """The covariances of the midranks, up to a factor."""
    ranks = ties.midranks(weights[:, None]) / row_sums(weights)[:, None, None]
    return matmul(ranks * weights[:, None], ranks.mT)
