"""Spearman's rank correlation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array

from jaxboot._core.layout import Layout
from jaxboot._core.samples import Sample
from jaxboot._core.tables import Table
from jaxboot.statistics._abilities import NativeTwin, Shuffles
from jaxboot.statistics._base import Inputs, Prepared
from jaxboot.statistics._builtin import Builtin
from jaxboot.statistics._evaluators import Cost, Evaluator
from jaxboot.statistics._spreads import Correlation
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import AnyArray, pad_rows, pytree
from jaxboot_kernels.estimators.ranks import Ties, rank_products
from jaxboot_kernels.random.resamples import Weights


@dataclass(frozen=True)
class Spearman(Builtin):
    """The correlation of the ranks within each resample: a number, or for more columns a matrix."""

    traits = Correlation.traits
    inputs = Inputs(ranks=True, paired=True)

    def layout(self, sample: Sample) -> Layout:
        return Correlation().layout(sample)

    def bounds(self, sample: Sample) -> tuple[Any, Any]:
        return -1.0, 1.0

    def prepare(self, sample: Sample) -> Prepared:
        ties = Ties.of(pad_rows(sample.matrix, sample.size, np.inf).T)
        return _Ranks(ties, (np.arange(sample.size) < sample.n).astype(sample.dtype))

    def points_footprint(self, n_points: int, n_columns: int) -> int:
        return 8 * n_points * n_columns


@pytree
class _Ranks(NativeTwin, Shuffles):
    """The ties of each column, from which any resample's midranks follow without a sort."""

    ties: Ties
    present: AnyArray

    def from_weights(self, weights: Weights) -> Array:
        return _finish(rank_products(self.ties, weights.values))

    def estimate(self) -> np.ndarray:
        products = rank_products(self.ties, self.present[None].astype(np.float64))
        return _finish(products)[0].astype(self.present.dtype)

    def native(self) -> Callable[[Any], np.ndarray]:
        ranks = self.ties.first[:, self.present > 0]
        products = native.kernels.rank_products(native.codes(ranks))
        return lambda batch: _finish(products(batch).reshape(-1, len(ranks), len(ranks)))

    def shuffled(self) -> Evaluator | None:
        ranks = (self.ties.first + self.ties.last).T[self.present > 0].astype(self.present.dtype)
        return Correlation().prepare(Sample((Table(ranks),), len(ranks))).shuffled()

    def cost(self) -> Cost:
        return Cost(2 * self.ties.order.size)


def _finish(products: AnyArray) -> AnyArray:
    return Correlation().finish(products, None, None)
