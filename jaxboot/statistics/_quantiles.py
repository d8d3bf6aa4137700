"""Quantiles and trimmed means of each column."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxboot._core.checks import check_number
from jaxboot._core.layout import Layout
from jaxboot._core.samples import Sample
from jaxboot._core.traits import Traits
from jaxboot.schemes._base import Form, Sampler
from jaxboot.schemes._counted import as_exact_counts
from jaxboot.statistics._abilities import (
    ClosedJackknife,
    Influence,
    NativeInfluence,
    NativeTwin,
    Shortcut,
    TakesAtoms,
    TakesRows,
)
from jaxboot.statistics._base import Fitted, Prepared
from jaxboot.statistics._builtin import Builtin
from jaxboot.statistics._columns import (
    MOST_JACKKNIFE_VALUES,
    point_rows,
    point_weights,
    range_of_mean,
)
from jaxboot.statistics._evaluators import Cost
from jaxboot.statistics._tallies import Ranks, Tallied
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import (
    AnyArray,
    bind,
    namespace,
    pad_rows,
    pytree,
    row_sums,
    static,
    take,
)
from jaxboot_kernels.estimators.quantiles import (
    quantile_of_rows,
    quantile_of_weights,
    quantiles_in_order,
    trimmed_mean_in_order,
)
from jaxboot_kernels.random.binomials import draw_ranks
from jaxboot_kernels.random.resamples import Indices, Points, Weights

# Past this many levels, one running sum beats a bisection for each.
_FEW_LEVELS = 2
# The footprint that is declared for finding one order statistic by binomial splits.
_WORK_PER_RANK = 512


@pytree
class Ranked(TakesRows, NativeTwin, ClosedJackknife, Shortcut):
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
        return self._leave_one_out(np.full((1, len(self.ordered)), self.n), int(self.n))[0]

    def jackknife(self) -> np.ndarray | None:
        if len(self.levels) > 1 and self.ordered.size * len(self.levels) > MOST_JACKKNIFE_VALUES:
            return None
        ranks = np.asarray(self.ranks)[:, : self.n].T
        return self._leave_one_out(ranks, int(self.n) - 1) - self.estimate()

    def native(self) -> Callable[[Any], np.ndarray]:
        single = self.levels.dtype == np.float32
        return native.kernels.quantiles(*self.unpadded(), self.levels.tolist(), single)

    def shortcut(self, sampler: Sampler) -> tuple[Prepared, Sampler] | None:
        return _ByRank.of(self, sampler)

    def unpadded(self) -> tuple[np.ndarray, np.ndarray]:
        """The ordered columns and the ranks, as native kernels take them."""
        return native.reals(self.ordered[:, : self.n]), native.codes(self.ranks[:, : self.n])

    def _each(self, quantile: Callable[..., Array], resample: Weights | Indices) -> Array:
        def at_level(level: Array) -> Array:
            columns = (self.ordered, self.ranks)
            return jax.lax.map(lambda column: quantile(*column, level, resample), columns)

        values = jax.lax.map(at_level, self.levels)
        return jnp.reshape(values, (-1, values.shape[-1])).T

    def _leave_one_out(self, ranks: np.ndarray, count: int) -> np.ndarray:
        """The quantiles of the `count` rows that remain as each row of `ranks` is left out."""
        ordered, columns = np.asarray(self.ordered), np.arange(len(self.ordered))
        values = []
        for level in self.levels:
            below, fraction = divmod(level * (count - 1), 1)
            places = (int(below), min(int(below) + 1, count - 1))
            low, high = (ordered[columns, place + (place >= ranks)] for place in places)
            values.append(low + fraction * (high - low))
        return np.concatenate(values, axis=1)


@pytree
class _ByRank(TakesRows, NativeTwin):
    """Quantiles of one column, from the two rows that a resample has on either side of each."""

    ordered: Float[Array, "size"]
    fractions: Float[Array, "q"]

    @staticmethod
    def of(ranked: Ranked, sampler: Sampler) -> tuple[Prepared, Sampler] | None:
        """The statistic with a sampler of those rows; None unless the draws are multinomial."""
        if (counts := sampler.ordered_counts) is None:
            return None
        ends = np.concatenate([[0], counts.cumsum()])
        below, fractions = np.divmod(ranked.levels * ranked.levels.dtype.type(ends[-1] - 1), 1)
        ranks = np.minimum(np.concatenate([below, below + 1]).astype(np.int64), ends[-1] - 1)
        draw, work = (
            bind(draw_ranks, as_exact_counts(ends), as_exact_counts(ranks)),
            _WORK_PER_RANK * len(ranks),
        )
        own = Sampler(draw, Form.ROWS, len(ranks), len(ranks), footprint=work)
        return _ByRank(ranked.ordered[0], fractions), own

    def from_weights(self, weights: Weights) -> Array:
        raise NotImplementedError

    def from_indices(self, indices: Indices, dtype: np.dtype) -> Array:
        return self._between(indices.in_order())

    def native(self) -> Callable[[Any], np.ndarray]:
        return lambda batch: self._between(batch.rows())

    def _between(self, rows: AnyArray) -> AnyArray:
        low, high = namespace(rows).split(self.ordered[rows], 2, axis=1)
        return low + self.fractions[None] * (high - low)


@pytree
class _Sorted(Ranked):
    """Evaluates by a running sum of each resample's weights, in each column's sorted `order`."""

    order: Int[AnyArray, "d size"]
    statistic: _OfOrder = static()

    @classmethod
    def of_ranked(cls, ranked: Ranked, statistic: _OfOrder) -> _Sorted:
        order = namespace(ranked.ranks).argsort(ranked.ranks[:, :-1], axis=1).astype(np.int32)
        return cls(ranked.ordered, ranked.ranks, ranked.n, ranked.levels, order, statistic)

    def from_weights(self, weights: Weights) -> Array:
        def column(ordered: Array, order: Array) -> Array:
            values = take(weights.values.T, order).T
            return self.statistic.in_order(ordered[None], Weights(values, weights.counts))

        return _by_column(column, self.ordered, self.order)

    def from_indices(self, indices: Indices, dtype: np.dtype) -> Array:
        def column(ordered: Array, ranks: Array) -> Array:
            drawn = replace(indices, parts=tuple(take(ranks, part) for part in indices.parts))
            return self.statistic.in_order(ordered[None], drawn.as_weights(dtype))

        return _by_column(column, self.ordered, self.ranks)

    def cost(self) -> Cost:
        return Cost(2 * self.order.shape[1])


@pytree
class _Trimmed(_Sorted, NativeInfluence):
    """The sorted columns of a trimmed mean, with its closed forms."""

    statistic: TrimmedMean = static()

    def estimate(self) -> np.ndarray:
        center, kept = self._kept(int(self.statistic.p * int(self.n)))
        return (center + kept.mean(axis=1)).astype(self.ordered.dtype)

    def jackknife(self) -> np.ndarray | None:
        n = int(self.n)
        cut = int(self.statistic.p * (n - 1))
        _, kept = self._kept(cut)
        # Leaving out a row of a tail pushes the nearest kept row into that tail.
        places = np.clip(np.asarray(self.ranks)[:, :n] - cut, 0, kept.shape[1] - 1)
        sums = kept.sum(axis=1) - np.take_along_axis(kept, places, axis=1).T
        return sums / (kept.shape[1] - 1) - self._kept(int(self.statistic.p * n))[1].mean(axis=1)

    def native(self) -> Callable[[Any], np.ndarray]:
        return native.kernels.trimmed_means(*self.unpadded(), self.statistic.p)

    def influence(self) -> Influence:
        return Influence.of(self.native(), np.ones(len(self.order)))

    def shortcut(self, sampler: Sampler) -> None:
        """A trimmed mean needs every draw, where a quantile needs only two ranks."""

    def _kept(self, cut: int) -> tuple[np.ndarray, np.ndarray]:
        """A middle value of each column, and from it the values that are not cut."""
        ordered, n = np.asarray(self.ordered, np.float64), int(self.n)
        return ordered[:, n // 2], ordered[:, cut : n - cut] - ordered[:, n // 2, None]


class _OfOrder(Builtin, TakesAtoms):
    """A function of the order statistics of each column."""

    @property
    def levels(self) -> tuple[float, ...]:
        """The quantiles wanted."""
        return (0.5,)

    def layout(self, sample: Sample) -> Layout:
        return Layout(sample.row_shape, sample.names)

    def prepare(self, sample: Sample) -> Prepared:
        ranked = Ranked.of(sample, self.levels)
        return ranked if len(self.levels) <= _FEW_LEVELS else _Sorted.of_ranked(ranked, self)

    def in_order(self, ordered: Float[Array, "#batch m"], weights: Weights) -> Array:
        """`(batch, q)` values for one column, from its sorted values and their weights."""
        return quantiles_in_order(ordered, jnp.asarray(self.levels, ordered.dtype), weights)

    def atom_code(self, sample: Sample) -> Callable[[np.ndarray], np.ndarray]:
        return np.asarray

    def from_points(self, points: Points) -> Array:
        weights = point_weights(points)

        def column(values: Array) -> Array:
            if weights.counts:
                return self.in_order(jnp.sort(values, axis=1, stable=False), weights)
            ordered, masses = jax.lax.sort((values, weights.values), is_stable=False)
            return self.in_order(ordered, Weights(masses))

        return _by_column(column, jnp.moveaxis(point_rows(points), 2, 0))


class _OfRanks(_OfOrder, Tallied):
    """The quantiles themselves."""

    def tallies(self, samples: Sequence[Sample]) -> list[Ranks]:
        return [Ranks(sample.matrix, self.levels) for sample in samples]


@dataclass(frozen=True)
class Median(_OfRanks):
    """The median of each column."""

    traits = Traits("median", smooth=False, columnwise=True)


@dataclass(frozen=True)
class Quantile(_OfRanks):
    """Quantiles of each column: NumPy's default on counts, the inverse CDF on other weights.

    Args:
        q: A level from 0 to 1, or several, which then make the first axis of the value.

    Example:
        >>> data = np.arange(101)
        >>> result = jb.bootstrap(data, jb.statistics.Quantile([0.25, 0.75]), key=0)
        >>> print(np.round(result.estimate, 2))
        [25. 75.]
    """

    q: float | Sequence[float]

    def __post_init__(self) -> None:
        q: Any = self.q
        several = isinstance(q, list | tuple | range) or getattr(q, "ndim", 0) > 0
        levels = tuple(check_number("q", level, minimum=0) for level in (q if several else [q]))
        if not levels:
            raise ValueError("q is empty. Give at least one level, such as 0.5.")
        if (most := max(levels)) > 1:
            remedy = f" For {most:g}%, pass {most / 100:g}." if most <= 100 else ""
            raise ValueError(f"q must lie from 0 to 1, not {most:g}.{remedy}")
        object.__setattr__(self, "q", levels if several else levels[0])

    @property
    def levels(self) -> tuple[float, ...]:
        return tuple(self.q) if isinstance(self.q, Sequence) else (self.q,)

    @property
    def traits(self) -> Traits:
        rate = 1.0 if set(self.levels) <= {0, 1} else 0.5
        return Traits("quantile", smooth=False, rate=rate, columnwise=True)

    def layout(self, sample: Sample) -> Layout:
        one = super().layout(sample)
        if not isinstance(self.q, Sequence):
            return one
        return Layout.stack([one] * len(self.q), [f"{100 * level:g}%" for level in self.q])

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        fitted = super().fit(samples)
        if self.traits.rate < 1 and {0, 1} & set(self.levels):
            fitted.notes += (
                "The quantiles at 0 and 1 converge faster than the others, so their errors and "
                "intervals are not valid here. Resample them apart, with m out of n.",
            )
        return fitted


@dataclass(frozen=True)
class TrimmedMean(_OfOrder):
    """The mean of each column without its tails.

    On counts whole observations are cut, rounding down, as in `scipy.stats.trim_mean`. On other
    weights exactly the mass `p` is cut.

    Args:
        p: The share cut from each end, at least 0 and less than 0.5.

    Example:
        >>> data = [1, 2, 3, 4, 500]
        >>> result = jb.bootstrap(data, jb.statistics.TrimmedMean(0.2), key=0)
        >>> print(np.round(result.estimate, 2))
        3.0
    """

    p: float

    traits = Traits("trimmed mean", columnwise=True)

    def __post_init__(self) -> None:
        p = check_number("p", self.p, minimum=0)
        if p >= 0.5:
            raise ValueError(
                f"p is the share cut from each end and must be less than 0.5, not {p:g}. "
                "Try 0.1, or the statistic 'median'."
            )
        object.__setattr__(self, "p", p)

    def bounds(self, sample: Sample) -> tuple[Any, Any]:
        return range_of_mean(sample)

    def prepare(self, sample: Sample) -> Prepared:
        return _Trimmed.of_ranked(Ranked.of(sample, self.levels), self)

    def in_order(self, ordered: Float[Array, "#batch m"], weights: Weights) -> Array:
        total = row_sums(weights.values)
        cut = self.p * total
        if weights.counts and total.dtype == np.float64:
            cut = jnp.floor(cut)
        elif weights.counts:
            # In float32 the product can fall on the other side of a whole number.
            exact = np.floor(self.p * np.arange(2 * ordered.shape[1] + 64)).astype(np.float32)
            known = take(exact, jnp.minimum(total.astype(np.int32), len(exact) - 1))
            cut = jnp.where(total < len(exact), known, jnp.floor(cut))
        return trimmed_mean_in_order(ordered, cut, weights)[:, None]


def _by_column(function: Callable[..., Array], *tables: AnyArray) -> Array:
    """Join the `(batch, q)` values of each column, level by level."""
    values = jax.lax.map(lambda rows: function(*rows), tables)
    return jnp.moveaxis(values, 0, 2).reshape(values.shape[1], -1)
