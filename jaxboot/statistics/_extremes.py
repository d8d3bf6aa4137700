"""The least and the greatest value of each column."""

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
from jaxboot._core.traits import Traits
from jaxboot.statistics._abilities import ClosedJackknife, NativeTwin, TakesAtoms, TakesRows
from jaxboot.statistics._base import Prepared
from jaxboot.statistics._builtin import Builtin
from jaxboot.statistics._columns import point_rows, point_weights
from jaxboot.statistics._evaluators import Cost
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import AnyArray, pad_rows, pytree, static, take
from jaxboot_kernels.random.resamples import Indices, Points, Weights


@pytree
class _Signed(TakesRows, NativeTwin, ClosedJackknife):
    """The columns times `sign`, so that the greatest value is wanted; padding is `-inf`."""

    columns: Float[AnyArray, "d size+1"]
    n: Int[AnyArray, ""]
    sign: int = static()

    def from_weights(self, weights: Weights) -> Array:
        return self.sign * _greatest(self.columns[None, :, :-1], weights.values)

    def from_indices(self, indices: Indices, dtype: np.dtype) -> Array:
        def greatest(column: Array) -> Array:
            return jnp.stack([take(column, part).max(axis=1) for part in indices.parts]).max(axis=0)

        return self.sign * _or_nan(jax.lax.map(greatest, self.columns).T)

    def estimate(self) -> np.ndarray:
        return self.sign * self.columns.max(axis=1)

    def jackknife(self) -> np.ndarray:
        second, first = np.partition(self.columns, -2, axis=1)[:, -2:].T
        return np.where(self.columns.T[: self.n] == first, self.sign * (second - first), 0)

    def native(self) -> Callable[[Any], np.ndarray]:
        columns = self.sign * self.columns[:, : self.n]
        order = columns.argsort(axis=1)
        ordered, ranks = np.take_along_axis(columns, order, axis=1), order.argsort(axis=1)
        level = float(self.sign > 0)
        return native.kernels.quantiles(native.reals(ordered), native.codes(ranks), [level], False)

    def cost(self) -> Cost:
        return Cost(self.columns.size)


class _Extreme(Builtin, TakesAtoms):
    sign: ClassVar[int]
    traits = Traits("extreme", smooth=False, rate=1.0, columnwise=True)

    def layout(self, sample: Sample) -> Layout:
        return Layout(sample.row_shape, sample.names)

    def prepare(self, sample: Sample) -> Prepared:
        columns = pad_rows(self.sign * sample.matrix, sample.size + 1, -np.inf).T.copy()
        return _Signed(columns, np.int32(sample.n), self.sign)

    def atom_code(self, sample: Sample) -> Callable[[np.ndarray], np.ndarray]:
        return np.asarray

    def from_points(self, points: Points) -> Array:
        columns = self.sign * point_rows(points).swapaxes(1, 2)
        return self.sign * _greatest(columns, point_weights(points).values)


@dataclass(frozen=True)
class Min(_Extreme):
    """The least value of positive weight in each column."""

    sign: ClassVar[int] = -1


@dataclass(frozen=True)
class Max(_Extreme):
    """The greatest value of positive weight in each column."""

    sign: ClassVar[int] = 1


def _greatest(columns: Float[Array, "#batch d m"], weights: Float[Array, "batch m"]) -> Array:
    return _or_nan(jnp.where(weights[:, None] > 0, columns, -np.inf).max(axis=2))


def _or_nan(greatest: Array) -> Array:
    return jnp.where(greatest == -np.inf, np.nan, greatest)
