"""How well scores rank the classes: the areas under the ROC and the precision curve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxboot._core.layout import Layout
from jaxboot._core.samples import Sample
from jaxboot._core.traits import Traits
from jaxboot.statistics._abilities import ClosedJackknife, NativeTwin
from jaxboot.statistics._base import Prepared
from jaxboot.statistics._evaluators import Cost
from jaxboot.statistics._predictions import OfClasses, averaged
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import AnyArray, is_traced, matmul, pad_rows, pytree, static
from jaxboot_kernels.estimators.ranks import Ties, areas, average_precisions
from jaxboot_kernels.random.resamples import Weights


@dataclass(frozen=True)
class _Area(OfClasses):
    scores: ClassVar[bool] = True
    _of_precision: ClassVar[bool] = False

    def layout(self, sample: Sample) -> Layout:
        found = super().layout(sample)
        return Layout() if self._n_scores(sample) > 1 else found

    def prepare(self, sample: Sample) -> Prepared:
        scores, count = sample.matrix[:, 1:], self._n_scores(sample)
        if count == 1:
            return self._of_columns(scores, self._flags(sample), sample.size)
        flags = (sample.matrix[:, :1] == np.arange(count)).astype(sample.dtype)
        classes = self._classes(sample)
        if self.average == "micro":
            pooled = self._of_columns(
                scores.reshape(-1, 1), flags.reshape(-1, 1), count * sample.size
            )
            return _Pooled(pooled, np.arange(count * sample.size, dtype=np.int32) // count)
        if not (is_found := flags.any(axis=0)).all():
            raise ValueError(
                f"{self.name} needs rows of every class, and {classes[is_found.argmin()]!r} has "
                "none. Use average='micro'."
            )
        return _Averaged(self._of_columns(scores, flags, sample.size), self.average == "weighted")

    def points_footprint(self, n_points: int, n_columns: int) -> int:
        return 8 * n_points * n_columns

    def _n_scores(self, sample: Sample) -> int:
        """The columns that one model has."""
        if self.average is None:
            return 1
        classes, count = self._classes(sample), sample.matrix.shape[1] - 1
        if count != len(classes) and (count, len(classes)) != (1, 2):
            raise ValueError(
                f"{self.name} with an average needs a column of scores for each of the "
                f"{len(classes)} classes, in the order {list(classes)!r:.100}, not {count}."
            )
        return count

    def _of_columns(self, scores: AnyArray, positive: AnyArray, size: int) -> _Scored:
        if not is_traced(positive) and positive.min() == positive.max():
            raise ValueError(
                f"The {self.name.replace('auc', 'AUC')} needs positive and negative rows, and the "
                "truth has one class."
            )
        ties = Ties.of(pad_rows(-scores if self._of_precision else scores, size, np.inf).T)
        return _Scored(ties, pad_rows(positive, size).T, np.int32(len(scores)), self._of_precision)


@dataclass(frozen=True)
class AUC(_Area):
    """The area under the ROC curve: the chance that a positive row outscores a negative one.

    Ties count half.

    Args:
        average: For several classes, each against the rest: `"macro"`, `"weighted"` or `"micro"`.
            The data are then the truth and one model's score for each class: in columns that are
            named after the classes, as in `p_cat`, or else in the sorted order of the labels.
        positive: As for `Precision`.

    References:
        Hanley and McNeil (1982).

    Example:
        >>> truth, predicted = [1, 0, 0, 1, 1, 0] * 9, [0.9, 0.2, 0.6, 0.5, 0.8, 0.1] * 9
        >>> result = jb.bootstrap((truth, predicted), jb.statistics.AUC(), paired=True, key=0)
        >>> print(f"{result.estimate:.2f}")
        0.89
    """

    traits = Traits("score", failure="are undefined (the resample has one class)")

    @property
    def name(self) -> str:
        return "auc"


@dataclass(frozen=True)
class AveragePrecision(_Area):
    """The area under the precision–recall curve, by steps and with no interpolation.

    Args:
        average, positive: As for `AUC`.

    Example:
        >>> truth, predicted = [1, 0, 0, 1, 1, 0] * 9, [0.9, 0.2, 0.6, 0.5, 0.8, 0.1] * 9
        >>> result = jb.bootstrap((truth, predicted), "average_precision", paired=True, key=0)
        >>> print(f"{result.estimate:.2f}")
        0.92
    """

    traits = Traits("score", failure="are undefined (no row is positive)")
    _of_precision: ClassVar[bool] = True


@pytree
class _Scored(NativeTwin, ClosedJackknife):
    """An area for each column of scores. They share one row of `positive`, or each has its own."""

    ties: Ties
    positive: Float[AnyArray, "#d size"]
    n: Any
    of_precision: bool = static()

    def from_weights(self, weights: Weights) -> Array:
        area = average_precisions if self.of_precision else areas
        return area(self.ties, self.positive, weights.values)

    def estimate(self) -> np.ndarray:
        return np.asarray(self.from_weights(self.present)[0], self.positive.dtype)

    def jackknife(self) -> np.ndarray | None:
        """From each row's share of wins against the other class (DeLong and others, 1988)."""
        if self.of_precision:
            return None
        hits = self.present.values * self.positive
        misses = self.present.values - hits
        leads = [self.ties.midranks(w[None])[0, :, : self.n].T / w.sum() for w in (misses, hits)]
        is_hit = hits[0, : self.n, None] > 0
        gaps = self.from_weights(self.present) - 0.5 - np.where(is_hit, leads[0], -leads[1])
        others = np.where(is_hit, hits.sum(), misses.sum()) - 1
        return gaps / np.where(others > 0, others, np.nan)

    def native(self) -> Callable[[Any], np.ndarray]:
        ranks, flags = np.broadcast_arrays(self.ties.first[:, : self.n], self.positive[:, : self.n])
        cells = [_cells(*pair, self.of_precision) for pair in zip(ranks, flags, strict=True)]
        return native.kernels.areas(native.codes(cells), self.of_precision)

    def cost(self) -> Cost:
        return Cost(3 * self.ties.order.size)

    @property
    def present(self) -> Any:
        """The weights of the data themselves."""
        return Weights((np.arange(self.positive.shape[1]) < self.n)[None] * 1.0)


@pytree
class _Averaged(NativeTwin):
    """The mean of each class's area; if `is_weighted`, by its share of the rows."""

    each: _Scored
    is_weighted: bool = static()

    def from_weights(self, weights: Weights) -> Array:
        support = matmul(weights.values, self.each.positive.T)
        return self._mean(self.each.from_weights(weights), support)

    def estimate(self) -> np.ndarray:
        return np.asarray(self.from_weights(self.each.present)[0], self.each.positive.dtype)

    def native(self) -> Callable[[Any], np.ndarray]:
        each = self.each.native()
        if not self.is_weighted:
            return lambda batch: each(batch).mean(axis=1, keepdims=True)
        shares = native.kernels.means(native.reals(self.each.positive[:, : self.each.n]))
        return lambda batch: self._mean(each(batch), shares(batch)[:, :-1])

    def cost(self) -> Cost:
        return self.each.cost()

    def _mean(self, values: AnyArray, support: AnyArray) -> AnyArray:
        return (averaged(values, support) if self.is_weighted else values.mean(axis=1))[:, None]


@pytree
class _Pooled(NativeTwin):
    """One area for all pairs of a row and a class. `rows` has the row of each pair."""

    pairs: _Scored
    rows: Int[AnyArray, "pairs"]

    def from_weights(self, weights: Weights) -> Array:
        return self.pairs.from_weights(replace(weights, values=weights.values[:, self.rows]))

    def estimate(self) -> np.ndarray:
        return self.pairs.estimate()

    def native(self) -> Callable[[Any], np.ndarray]:
        area, rows = self.pairs.native(), native.codes(self.rows[: self.pairs.n])
        return lambda batch: area(native.of_rows(batch, rows))

    def cost(self) -> Cost:
        return self.pairs.cost()


def _cells(ranks: np.ndarray, positive: np.ndarray, of_precision: bool) -> np.ndarray:
    """Twice each row's level, and one more if positive.

    Neighbours of one class share a level; but each positive one has a precision of its own.
    """
    levels = np.unique(ranks, return_inverse=True)[1]
    shares = np.bincount(levels, positive) / np.bincount(levels)
    apart = (np.diff(shares) != 0) | (shares[1:] > 0 if of_precision else shares[1:] % 1 != 0)
    return 2 * np.concatenate([[0], apart.cumsum()])[levels] + positive
