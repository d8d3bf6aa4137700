"""Variances, standard deviations, covariances and correlations."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxboot._core.checks import check_count
from jaxboot._core.devices import check_fits
from jaxboot._core.layout import Layout
from jaxboot._core.samples import Sample
from jaxboot._core.traits import Traits
from jaxboot.statistics._abilities import (
    ClosedJackknife,
    Influence,
    NativeInfluence,
    NativeTwin,
    Shuffles,
    TakesAtoms,
)
from jaxboot.statistics._builtin import Builtin
from jaxboot.statistics._columns import (
    MOST_JACKKNIFE_VALUES,
    column_name,
    point_rows,
    point_weights,
    standardizer,
)
from jaxboot.statistics._evaluators import Cost, Evaluator, NativeEvaluator
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import (
    AnyArray,
    bind,
    is_traced,
    namespace,
    pad_rows,
    pytree,
    row_sums,
    static,
)
from jaxboot_kernels.estimators.moments import standardize
from jaxboot_kernels.estimators.spreads import (
    central_moments,
    correlations,
    root,
    shuffled_covariances,
)
from jaxboot_kernels.random.resamples import Indices, Points, Weights

# A row that carries all but this share of a sum of squares cannot be subtracted from it.
_DOMINANT = 1e-4
# A short Python string, and its place in a tuple.
_NAME_BYTES = 64


class _Spread(Builtin, TakesAtoms):
    """A function of the central second moments."""

    cross: ClassVar[bool] = False
    """Whether the statistic needs the covariances between columns, and not only variances."""
    rooted: ClassVar[bool] = False
    """Whether the value is standard deviations or correlations, and not the moments themselves."""

    @property
    def traits(self) -> Traits:
        return Traits("spread", columnwise=not self.cross)

    @abstractmethod
    def finish(self, moments: AnyArray, scale: AnyArray, count: AnyArray) -> AnyArray:
        """`(batch, k)` values, from the moments of `count` rows in units of `scale`."""

    def prepare(self, sample: Sample) -> _Standardized:
        standardized, _, scale = standardize(sample.matrix)
        columns = pad_rows(standardized, sample.size).T.copy()
        return _Standardized(
            columns, scale[None], sample.dtype.type(sample.n), sample.dtype.type(sample.total), self
        )

    def atom_code(self, sample: Sample) -> Callable[[np.ndarray], np.ndarray]:
        return standardizer(sample)

    def from_points(self, points: Points) -> Array:
        standardized, _, scale = jax.vmap(standardize)(point_rows(points))
        weights = point_weights(points).values
        moments = central_moments(standardized.swapaxes(1, 2), weights, cross=self.cross)
        count = weights.shape[1] if points.total is None else points.total
        return self.finish(moments, scale, jnp.full_like(weights[:, :1], count))


@pytree
class _Standardized(NativeTwin, NativeInfluence, ClosedJackknife, Shuffles):
    """The centred and scaled columns of `n` rows, which stand for `total` observations."""

    columns: Float[AnyArray, "d size"]
    scale: Float[AnyArray, "1 d"]
    n: Float[AnyArray, ""]
    total: Float[AnyArray, ""]
    statistic: _Spread = static()

    def from_weights(self, weights: Weights) -> Array:
        total = row_sums(weights.values)[:, None]
        moments = central_moments(self.columns[None], weights.values, cross=self.statistic.cross)
        count = total if weights.counts else jnp.full_like(total, self.total)
        return self.statistic.finish(moments, self.scale, count)

    def estimate(self) -> np.ndarray:
        with np.errstate(over="ignore"):
            return self._finish(self._moments(self._rows()), self.n)[0].astype(self.n.dtype)

    def jackknife(self) -> np.ndarray | None:
        n, d, cross = int(self.n), len(self.columns), self.statistic.cross
        if n < 2 or (cross and n * d * d > MOST_JACKKNIFE_VALUES):
            return None
        rows = self._rows()
        moments, deviations = self._moments(rows), rows - rows.mean(axis=0)
        squares = deviations**2
        products = deviations[:, None] * deviations[..., None] if cross else squares
        without = (moments - products / (n - 1)) * (n / (n - 1))
        dominant = squares / (n - 1) > (1 - _DOMINANT) * squares.mean(axis=0)
        for row in np.flatnonzero(dominant.any(axis=1)):
            without[row] = self._moments(np.delete(rows, row, axis=0))[0]
        return self._finish(without, n - 1) - self._finish(moments, n)

    def native(self) -> Callable[[Any], np.ndarray]:
        spreads = self._native_spreads()

        def values(batch: Any) -> np.ndarray:
            found = spreads(batch)
            count = found[:, -1:] if batch.sampler.counts else np.full((len(found), 1), self.total)
            return self.statistic.finish(found[:, :-1].reshape(self._shape), self.scale, count)

        return values

    def influence(self) -> Influence:
        ones = np.ones((1, *self._shape[1:]))
        factors = self._finish(ones, self.total)
        if factors.size == ones.size:
            return Influence.of(self._native_spreads(), factors)
        # Of a pair's four correlations one is the value.
        return replace(Influence.of(self._native_spreads(), ones), kept=np.array([1]))

    def shuffled(self) -> Evaluator | None:
        if not self.statistic.cross:
            return None
        rows = self._rows()
        centred = np.ascontiguousarray((rows - rows.mean(axis=0)).T, self.n.dtype)
        evaluate = bind(_of_orders, centred, self.scale, statistic=self.statistic)
        return NativeEvaluator.of_array_function(evaluate, 4 * centred.size)

    def cost(self) -> Cost:
        return Cost(self.columns.size)

    @property
    def _shape(self) -> tuple[int, ...]:
        return (-1, *[len(self.columns)] * (2 if self.statistic.cross else 1))

    def _native_spreads(self) -> Any:
        columns, eps = self.columns[:, : int(self.n)], float(np.finfo(self.n.dtype).eps)
        kind = self.statistic.cross, self.statistic.rooted
        return native.kernels.spreads(native.reals(columns), *kind, eps)

    def _rows(self) -> np.ndarray:
        return np.asarray(self.columns, np.float64)[:, : int(self.n)].T

    def _moments(self, rows: np.ndarray) -> np.ndarray:
        return central_moments(rows.T[None], np.ones((1, len(rows))), cross=self.statistic.cross)

    def _finish(self, moments: np.ndarray, count: AnyArray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.statistic.finish(moments, self.scale, np.full((1, 1), count, np.float64))


def _of_orders(
    centred: AnyArray, scale: AnyArray, orders: Sequence[Indices], *, statistic: _Spread
) -> AnyArray:
    """The statistic after each column but the first is permuted by its own order."""
    moments = shuffled_covariances(centred, [order.in_order() for order in orders])
    count = namespace(moments).full((1, 1), centred.shape[1], moments.dtype)
    return statistic.finish(moments, scale, count)


@dataclass(frozen=True)
class _WithDivisor(_Spread):
    ddof: int = field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "ddof", check_count("ddof", self.ddof, minimum=0))

    def layout(self, sample: Sample) -> Layout:
        if sample.total <= self.ddof:
            raise ValueError(
                f"ddof must be less than the number of rows, {sample.total}, not {self.ddof}."
            )
        return _matrix_layout(sample) if self.cross else Layout(sample.row_shape, sample.names)

    def bounds(self, sample: Sample) -> tuple[Any, Any]:
        return np.where(
            np.eye(sample.matrix.shape[1]).ravel() if self.cross else True, 0, -np.inf
        ), np.inf

    def _corrected(self, values: AnyArray, count: AnyArray) -> AnyArray:
        if not self.ddof:
            return values
        return values * namespace(count).where(
            count > self.ddof, count / (count - self.ddof), np.nan
        )


@dataclass(frozen=True)
class Variance(_WithDivisor):
    """The variance of each column.

    Args:
        ddof: The divisor is the number of observations less this, as in NumPy.

    Example:
        >>> data = [1, 2, 3, 4, 5]
        >>> result = jb.bootstrap(data, jb.statistics.Variance(ddof=1), key=0)
        >>> print(np.round(result.estimate, 2))
        2.5
    """

    def finish(self, moments: AnyArray, scale: AnyArray, count: AnyArray) -> AnyArray:
        return self._corrected(moments, count) * scale * scale


@dataclass(frozen=True)
class Std(_WithDivisor):
    """The standard deviation of each column.

    Args:
        ddof: The divisor is the number of observations less this, as in NumPy.

    Example:
        >>> data = [1, 2, 3, 4, 5]
        >>> result = jb.bootstrap(data, jb.statistics.Std(ddof=1), key=0)
        >>> print(np.round(result.estimate, 2))
        1.58
    """

    rooted: ClassVar[bool] = True

    def finish(self, moments: AnyArray, scale: AnyArray, count: AnyArray) -> AnyArray:
        return root(self._corrected(moments, count)) * scale


@dataclass(frozen=True)
class Covariance(_WithDivisor):
    """The covariance matrix of the columns.

    Args:
        ddof: The divisor is the number of observations less this; `numpy.cov` uses 1.

    Example:
        >>> data = [[1, 2], [2, 1], [3, 6], [4, 7]]
        >>> result = jb.bootstrap(data, jb.statistics.Covariance(ddof=1), key=0)
        >>> print(np.round(result.estimate, 2))
        [[1.67 3.33]
         [3.33 8.67]]
    """

    cross: ClassVar[bool] = True

    def finish(self, moments: AnyArray, scale: AnyArray, count: AnyArray) -> AnyArray:
        values = moments * scale[:, None] * scale[..., None]
        return self._corrected(values.reshape(len(values), -1), count)


@dataclass(frozen=True)
class Correlation(_Spread):
    """Pearson's correlation: a number for two columns, and a matrix for more."""

    cross: ClassVar[bool] = True
    rooted: ClassVar[bool] = True
    traits = Traits("shape", failure="are undefined (a column is constant in the resample)")

    def layout(self, sample: Sample) -> Layout:
        data = sample.matrix
        if data.shape[1] < 2:
            raise ValueError(
                "A correlation needs at least two columns, and the data have one. Pass a table, "
                "or (x, y) with paired=True."
            )
        if not is_traced(data) and (constant := (data == data[0]).all(axis=0)).any():
            raise ValueError(
                f"The correlation is undefined: {column_name(sample, constant.argmax())} is "
                "constant. Leave that column out."
            )
        return Layout() if data.shape[1] == 2 else _matrix_layout(sample)

    def bounds(self, sample: Sample) -> tuple[Any, Any]:
        return -1.0, 1.0

    def finish(self, moments: AnyArray, scale: AnyArray, count: AnyArray) -> AnyArray:
        values = correlations(moments)
        return values[:, 0, 1:] if values.shape[1] == 2 else values.reshape(len(values), -1)


def _matrix_layout(sample: Sample) -> Layout:
    d, names = sample.matrix.shape[1], sample.names
    # The estimate and its moments were measured at 5 numbers an entry, and two replicates add 2.
    each = 7 * sample.dtype.itemsize + (_NAME_BYTES if names else 0)
    what = f"Resampling a {d:,} by {d:,} matrix"
    check_fits(what, each * d * d, "Use fewer columns, or check that rows are observations.")
    return Layout((d, d), names and tuple(f"{row}, {column}" for row in names for column in names))
