"""Quantiles of each column."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxboot._core.layout import Layout
from jaxboot._core.samples import Sample
from jaxboot.statistics._builtin import Builtin, Prepared
from jaxboot_kernels.arrays import namespace, pad_rows, pytree
from jaxboot_kernels.quantiles import quantile_of_rows, quantile_of_weights
from jaxboot_kernels.resamples import Indices, Weights


@pytree
class Ranked(Prepared):
    """Each column in order, and each row's rank in it. Padding has the rank `size`."""

    ordered: Float[Array, "d size"]
    ranks: Int[Array, "d size+1"]
    n: Int[Array, ""]
    levels: Float[Array, "q"]

    @staticmethod
    def of(sample: Sample, levels: tuple[float, ...]) -> Ranked:
        """Sort the columns of `sample`."""
        xp = namespace(sample.matrix)
        order = xp.argsort(sample.matrix, axis=0)
        ordered = pad_rows(xp.take_along_axis(sample.matrix, order, axis=0), sample.size)
        ranks = pad_rows(xp.argsort(order, axis=0).astype(np.int32), sample.size + 1, sample.size)
        n: Any = np.int32(sample.n)
        return Ranked(ordered.T.copy(), ranks.T.copy(), n, xp.asarray(levels, sample.dtype))

    def from_weights(self, weights: Weights) -> Array:
        return self._each(quantile_of_weights, weights)

    def from_indices(self, indices: Indices, dtype: np.dtype) -> Array:
        return self._each(quantile_of_rows, indices)

    def estimate(self) -> np.ndarray:
        return self._without(np.full((1, len(self.ordered)), self.n), int(self.n))[0]

    def jackknife(self) -> np.ndarray:
        ranks = np.asarray(self.ranks)[:, : self.n].T
        return self._without(ranks, int(self.n) - 1) - self.estimate()

    def _each(self, quantile: Callable[..., Array], resample: Weights | Indices) -> Array:
        def at_level(level: Array) -> Array:
            columns = (self.ordered, self.ranks)
            return jax.lax.map(lambda column: quantile(*column, level, resample), columns)

        values = jax.lax.map(at_level, self.levels)
        return jnp.reshape(values, (-1, values.shape[-1])).T

    def _without(self, ranks: np.ndarray, count: int) -> np.ndarray:
        """The quantiles of the `count` rows that remain as each row of `ranks` is left out."""
        ordered, columns = np.asarray(self.ordered), np.arange(len(self.ordered))
        values = []
        for level in self.levels:
            below, fraction = divmod(level * (count - 1), 1)
            places = (int(below), min(int(below) + 1, count - 1))
            low, high = (ordered[columns, place + (place >= ranks)] for place in places)
            values.append(low + fraction * (high - low))
        return np.concatenate(values, axis=1)


@dataclass(frozen=True)
class Median(Builtin):
    """The median of each column."""

    smooth: ClassVar[bool] = False

    def layout(self, sample: Sample) -> Layout:
        return Layout(sample.row_shape, sample.names)

    def prepare(self, sample: Sample) -> Prepared:
        return Ranked.of(sample, (0.5,))
