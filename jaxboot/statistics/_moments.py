"""Statistics that are a function of the means of some features."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxboot._core.devices import padded_size
from jaxboot._core.layout import Layout
from jaxboot._core.samples import Sample
from jaxboot._core.tables import Table
from jaxboot._core.traits import Traits
from jaxboot.schemes._base import Sampler
from jaxboot.statistics._abilities import (
    ClosedJackknife,
    Influence,
    NativeInfluence,
    NativeTwin,
    Shortcut,
    TakesAtoms,
    TakesRows,
)
from jaxboot.statistics._base import Inputs, Prepared
from jaxboot.statistics._builtin import Builtin
from jaxboot.statistics._columns import point_rows, point_weights, range_of_mean, standardizer
from jaxboot.statistics._evaluators import Cost
from jaxboot.statistics._sums import Quotients, Summed
from jaxboot.statistics._tallies import Events, Tallied, two_valued_columns
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import (
    AnyArray,
    bind,
    namespace,
    pad_rows,
    pytree,
    row_sums,
    static,
)
from jaxboot_kernels.base.integer_weights import power_of_two
from jaxboot_kernels.estimators.moments import (
    indexed_sums,
    standardize,
    sum_under,
    table_length,
    weighted_sums,
)
from jaxboot_kernels.estimators.sums import SparseSums
from jaxboot_kernels.random.draws import sums_by
from jaxboot_kernels.random.resamples import Indices, Points, Weights


@pytree
class Moments(TakesRows, NativeTwin, NativeInfluence, ClosedJackknife, Shortcut, Summed):
    """The value `origin + finish(means, count)`, for the weighted means of `features`.

    `finish` maps `(batch, p)` means and a `(batch, 1)` number of observations to `(batch, k)`, in
    NumPy or in JAX. Keeping `origin` out of it keeps small changes from being rounded away.
    If `finish` only scales each mean, `factors` has the scales. `ratio` says that the value does
    not change when all the means are multiplied by one number.
    """

    features: Float[Array, "p length"]
    n: Float[Array, ""]
    finish: Callable[[AnyArray, AnyArray], AnyArray]
    origin: Float[Array, "k"] | Float[Array, ""]
    factors: Float[Array, "p"] | None = None
    ratio: bool = static(default=False)

    @staticmethod
    def of(
        sample: Sample,
        features: Float[AnyArray, "n p"],
        finish: Callable[[AnyArray, AnyArray], AnyArray],
        origin: AnyArray = None,
    ) -> Moments:
        """Pad `features` with rows of zeros, which unused slots draw."""
        origin = sample.dtype.type(0) if origin is None else origin
        padded = pad_rows(features, table_length(sample.size, features.shape[1])).T.copy()
        return Moments(padded, sample.dtype.type(sample.n), finish, origin)

    def from_weights(self, weights: Weights) -> Array:
        total = sum_under(weights.values)[:, None]
        count = total if weights.counts else jnp.full_like(total, self.n)
        return self.origin + self.finish(
            weighted_sums(self.features, weights.values) / total, count
        )

    def from_indices(self, indices: Indices, dtype: np.dtype) -> Array:
        sums = indexed_sums(self.features, indices)
        count = jnp.full((len(sums), 1), indices.length, dtype)
        return self.origin + self.finish(sums / count, count)

    def estimate(self) -> np.ndarray:
        return (self.origin + self._finish_on_host(self._sums(), self.n)[0]).astype(self.n.dtype)

    def jackknife(self) -> np.ndarray:
        sums, rows = self._sums(), self.features[:, : int(self.n)].T
        return self._finish_on_host(sums - rows, self.n - 1) - self._finish_on_host(sums, self.n)

    def native(self) -> Callable[[Any], np.ndarray]:
        means = self._native_means()

        def values(batch: Any) -> np.ndarray:
            found = means(batch)
            count = found[:, -1:] if batch.sampler.counts else np.full((len(found), 1), self.n)
            return self.origin + self.finish(found[:, :-1], count)

        return values

    def influence(self) -> Influence | None:
        if self.factors is None:
            return None
        return Influence.of(self._native_means(), native.reals(self.factors))

    def shortcut(self, sampler: Sampler) -> tuple[Prepared, Sampler] | None:
        if sampler.by_cluster is None:
            return None
        of_clusters, clusters = sampler.by_cluster
        rows, finish = np.asarray(self.features)[:, : int(self.n)].T, self.finish
        if not self.ratio:
            rows, finish = np.column_stack([rows, np.ones(len(rows))]), bind(_per_row, finish)
        sums = sums_by(clusters, rows).astype(self.n.dtype)
        units = Sample((Table(sums),), padded_size(len(sums)))
        return Moments.of(units, sums, finish, self.origin), of_clusters

    def quotients(self) -> Quotients | None:
        if self.factors is None and not self.ratio:
            return None
        n, finish = int(self.n), cast(Any, self.finish)
        features, (scale,) = np.asarray(self.features)[:, :n], finish.inputs
        if not self.ratio:
            features = np.vstack([features, np.ones(n, features.dtype)])
        cells, k = np.arange(len(features)), len(scale)
        sums = SparseSums.of(np.arange(n), cells[:, None], features, len(cells))
        return Quotients.of(sums, n, cells[:k], cells[k:], scale, self.origin)

    def cost(self) -> Cost:
        return Cost(len(self.features))

    def _native_means(self) -> Any:
        return native.kernels.means(native.reals(self.features[:, : int(self.n)]))

    def _sums(self) -> np.ndarray:
        return np.asarray(self.features).sum(axis=1, dtype=np.float64)[None]

    def _finish_on_host(self, sums: np.ndarray, count: AnyArray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.finish(sums / count, np.full((len(sums), 1), count, np.float64))


@dataclass(frozen=True)
class Mean(Builtin, Tallied, TakesAtoms):
    """The mean of each column."""

    traits = Traits("mean", columnwise=True)

    def bounds(self, sample: Sample) -> tuple[Any, Any]:
        return range_of_mean(sample)

    def tallies(self, samples: Sequence[Sample]) -> list[Events]:
        return two_valued_columns(samples)

    def layout(self, sample: Sample) -> Layout:
        return Layout(sample.row_shape, sample.names)

    def prepare(self, sample: Sample) -> Prepared:
        standardized, center, scale = standardize(sample.matrix)
        moments = Moments.of(sample, standardized, bind(_rescale, scale), center)
        return replace(moments, factors=scale)

    def atom_code(self, sample: Sample) -> Callable[[np.ndarray], np.ndarray]:
        return standardizer(sample)

    def from_points(self, points: Points) -> Array:
        columns, weights = point_rows(points).swapaxes(1, 2), point_weights(points).values
        # The heaviest point is a centre that costs no pass over the columns.
        heaviest = weights.argmax(axis=1)[:, None, None]
        center = jnp.take_along_axis(columns, heaviest, axis=2)
        shares = weights / row_sums(weights)[:, None]
        return center[..., 0] + row_sums(shares[:, None] * (columns - center))


def _rescale(scale: AnyArray, means: AnyArray, count: AnyArray) -> AnyArray:
    return scale * means


def _per_row(finish: Callable[..., AnyArray], means: AnyArray, count: AnyArray) -> AnyArray:
    """Apply `finish` to means per row, given the means of the clusters' sums and, last, sizes."""
    return finish(means[:, :-1] / means[:, -1:], count * means[:, -1:])


@dataclass(frozen=True)
class Ratio(Builtin, Tallied, TakesAtoms):
    """The sum of the first column over the sum of the second, as in clicks per view."""

    traits = Traits("ratio", columnwise=True, failure="are undefined (both sums are 0)")
    inputs = Inputs(paired=True)

    def layout(self, sample: Sample) -> Layout:
        if (d := sample.matrix.shape[1]) != 2:
            found = f" ({', '.join(sample.names):.100})" if sample.names else ""
            raise ValueError(
                f"A ratio needs two columns, its numerator and then its denominator, "
                f"not {d}{found}."
            )
        return Layout((), sample.names and (" / ".join(sample.names),))

    def prepare(self, sample: Sample) -> Prepared:
        return ratio_of_means(sample, sample.matrix[:, :1], sample.matrix[:, 1:])

    def atom_code(self, sample: Sample) -> Callable[[np.ndarray], np.ndarray]:
        scale = _column_scales(sample.matrix)
        return lambda rows: rows / scale

    def tallies(self, samples: Sequence[Sample]) -> list[Events]:
        for top, bottom in (sample.with_weight.matrix.T for sample in samples):
            if not ((top == 0) & (bottom == 0) | (top * (1 - top) == 0) & (bottom == 1)).all():
                return []
        return [Events(one.matrix[:, :1] == 1, one.matrix[:, 1:] == 1) for one in samples]


def ratio_of_means(
    sample: Sample, tops: Float[AnyArray, "n k"], bottoms: Float[AnyArray, "n #k"]
) -> Moments:
    """The mean of each column of `tops` over that of `bottoms`."""
    features = namespace(tops, bottoms).concatenate([tops, bottoms], axis=1)
    scale = _column_scales(features)
    finish = bind(_divide, scale[: tops.shape[1]] / scale[tops.shape[1] :])
    return replace(Moments.of(sample, features / scale, finish), ratio=True)


def _column_scales(features: AnyArray) -> AnyArray:
    return power_of_two(abs(features).max(axis=0))


def _divide(scale: AnyArray, means: AnyArray, count: AnyArray) -> AnyArray:
    return scale[None] * (means[:, : len(scale)] / means[:, len(scale) :])


@dataclass(frozen=True)
class Skewness(Builtin, TakesAtoms):
    """The third central moment of each column over the cube of its standard deviation."""

    traits = Traits(
        "shape", columnwise=True, failure="are undefined (a column is constant in the resample)"
    )

    def layout(self, sample: Sample) -> Layout:
        return Layout(sample.row_shape, sample.names)

    def prepare(self, sample: Sample) -> Prepared:
        z = standardize(sample.matrix)[0]
        finish = bind(_skewness, flat=float(np.finfo(z.dtype).eps) ** 0.5)
        return Moments.of(sample, _powers(z), finish)

    def atom_code(self, sample: Sample) -> Callable[[np.ndarray], np.ndarray]:
        standardized = standardizer(sample)
        return lambda rows: _powers(standardized(rows))


def _powers(z: AnyArray) -> AnyArray:
    return namespace(z).concatenate([z, z * z, z * z * z], axis=-1)


def _skewness(means: AnyArray, count: AnyArray, *, flat: float) -> AnyArray:
    xp = namespace(means)
    first, second, third = xp.split(means, 3, axis=1)
    variance = second - first * first
    variance = xp.where(variance > flat * second, variance, np.nan)
    return (third - first * (3 * second - 2 * first * first)) / variance / xp.sqrt(variance)
