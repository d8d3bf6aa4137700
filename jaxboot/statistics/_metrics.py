"""How well predictions match the truth: accuracy, precision, recall, F1 and the AUC."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxboot._core.layout import Layout
from jaxboot._core.samples import Sample
from jaxboot._core.tables import Table
from jaxboot._core.traits import Traits
from jaxboot.schemes._base import Sampler
from jaxboot.statistics._abilities import ClosedJackknife, NativeTwin
from jaxboot.statistics._base import Fitted, Inputs, Prepared
from jaxboot.statistics._builtin import Builtin, EachSample
from jaxboot.statistics._class_labels import ClassLabels
from jaxboot.statistics._columns import point_rows
from jaxboot.statistics._evaluators import Cost, Evaluator
from jaxboot.statistics._moments import Mean, ratio_of_means
from jaxboot.statistics._tallies import Events, Tallied
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import AnyArray, bind, is_traced, namespace, pad_rows, pytree
from jaxboot_kernels.estimators.ranks import Ties, areas
from jaxboot_kernels.random.resamples import Points, Weights


class Metric(Builtin):
    """The first column is the truth, and each other column one model's predictions."""

    scores: ClassVar[bool] = False
    """Whether the predictions are scores, and not class labels."""

    def layout(self, sample: Sample) -> Layout:
        models = sample.matrix.shape[1] - 1
        if models == 0 or (len(sample.tables) > 1 and sample.tables[0].matrix.shape[1] > 1):
            raise ValueError(
                f"{self.name} needs the truth and then the predictions. Pass (truth, prediction), "
                "or one table whose first column is the truth."
            )
        if models == 1 and (len(sample.tables) == 1 or sample.arrays[1].ndim == 1):
            return Layout()
        return Layout((models,), sample.names and sample.names[1:])

    def bounds(self, sample: Sample) -> tuple[Any, Any]:
        return 0.0, 1.0

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        return _OfLabels(self, samples)


class _OfLabels(EachSample):
    """A model or a prior may draw any numbers. Each counts as the nearest label that there is."""

    statistic: Metric

    def evaluator(self, samplers: Sequence[Sampler], count: float = 0) -> Evaluator:
        found = super().evaluator(samplers, count)
        if not samplers[0].form.is_points:
            return found
        width = 1 if self.statistic.scores else self.samples[0].matrix.shape[1]
        xp = namespace([sample.matrix for sample in self.samples])
        labels = xp.concatenate([sample.matrix[:, :width].ravel() for sample in self.samples])
        ends = labels.min().clip(max=0), labels.max().clip(min=1)
        return replace(found, evaluate=bind(_with_whole_labels, found.evaluate, *ends, width=width))


def _with_whole_labels(
    evaluate: Callable[..., Array],
    least: Array,
    most: Array,
    batches: Sequence[Points],
    *,
    width: int,
) -> Array:
    def rounded(points: Points) -> Points:
        rows = point_rows(points)
        labels = jnp.clip(jnp.round(rows[..., :width]), least, most)
        return replace(points, arrays=(jnp.concatenate([labels, rows[..., width:]], axis=2),))

    return evaluate(list(map(rounded, batches)))


@dataclass(frozen=True)
class Accuracy(Metric, Tallied):
    """The share of predictions that equal the truth, among any number of classes."""

    traits = Traits("proportion")
    inputs = ClassLabels("accuracy", binary=False).inputs

    def prepare(self, sample: Sample) -> Prepared:
        right = (sample.matrix[:, 1:] == sample.matrix[:, :1]).astype(sample.dtype)
        return Mean().prepare(replace(sample, tables=(Table(right),)))

    def tallies(self, samples: Sequence[Sample]) -> list[Events]:
        return [Events.of_all_rows(one.matrix[:, 1:] == one.matrix[:, :1]) for one in samples]


@dataclass(frozen=True)
class _OfTwoClasses(Metric):
    positive: bool | int | float | str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.positive, np.generic):
            object.__setattr__(self, "positive", self.positive.item())

    @property
    def inputs(self) -> Inputs:
        return ClassLabels(self.name, True, self.scores, self.positive).inputs

    def _flags(self, sample: Sample) -> AnyArray:
        """1 for the positive class. Labels that were traced have not been read, and are numbers."""
        labels = sample.matrix[:, :1] if self.scores else sample.matrix
        return (labels == namespace(labels).maximum(labels.max(), 1)).astype(sample.dtype)


@dataclass(frozen=True)
class _OfTruePositives(_OfTwoClasses, Tallied):
    """The share of true positives among the rows that `_trials` picks."""

    _hit_weight: ClassVar[int] = 1

    @abstractmethod
    def _trials(self, truth: AnyArray, predicted: AnyArray) -> AnyArray:
        """1 for each row that counts, from the flags of the positive class."""

    def prepare(self, sample: Sample) -> Prepared:
        hits, trials = self._hits_and_trials(sample)
        if (weight := self._hit_weight) > 1:
            hits, trials = weight * hits, trials + (weight - 1) * hits
        return ratio_of_means(sample, hits, trials)

    def tallies(self, samples: Sequence[Sample]) -> list[Events]:
        each = map(self._hits_and_trials, samples)
        return [Events(hits > 0, trials > 0, hit_weight=self._hit_weight) for hits, trials in each]

    def _hits_and_trials(self, sample: Sample) -> tuple[AnyArray, AnyArray]:
        flags = self._flags(sample)
        return flags[:, :1] * flags[:, 1:], self._trials(flags[:, :1], flags[:, 1:])


@dataclass(frozen=True)
class Precision(_OfTruePositives):
    """The share of the predicted positives that are positive.

    Args:
        positive: The label of the positive class; the others are negative. Of two labels it is by
            default the one that sorts last, such as `True`, 1 or `"yes"`.

    Example:
        >>> truth, predicted = [1, 0, 0, 1, 1, 0] * 9, [1, 0, 1, 1, 1, 1] * 9
        >>> result = jb.bootstrap((truth, predicted), jb.statistics.Precision(), paired=True, key=0)
        >>> print(f"{result.estimate:.2f}")
        0.60
    """

    traits = Traits("score", failure="are undefined (nothing is predicted to be positive)")

    def _trials(self, truth: AnyArray, predicted: AnyArray) -> AnyArray:
        return predicted


@dataclass(frozen=True)
class Recall(_OfTruePositives):
    """The share of the positives that are predicted to be.

    Args:
        positive: As for `Precision`.

    Example:
        >>> truth, predicted = [1, 0, 0, 1, 1, 0] * 9, [1, 0, 1, 1, 1, 1] * 9
        >>> result = jb.bootstrap((truth, predicted), jb.statistics.Recall(), paired=True, key=0)
        >>> print(f"{result.estimate:.2f}")
        1.00
    """

    traits = Traits("score", failure="are undefined (no row is positive)")

    def _trials(self, truth: AnyArray, predicted: AnyArray) -> AnyArray:
        return truth


@dataclass(frozen=True)
class F1(_OfTruePositives):
    """The harmonic mean of precision and recall.

    Args:
        positive: As for `Precision`.

    Example:
        >>> truth, predicted = [1, 0, 0, 1, 1, 0] * 9, [1, 0, 1, 1, 1, 1] * 9
        >>> result = jb.bootstrap((truth, predicted), jb.statistics.F1(), paired=True, key=0)
        >>> print(f"{result.estimate:.2f}")
        0.75
    """

    traits = Traits("score", failure="are undefined (no row is positive, or predicted to be)")
    _hit_weight: ClassVar[int] = 2

    def _trials(self, truth: AnyArray, predicted: AnyArray) -> AnyArray:
        return truth + predicted - truth * predicted


@dataclass(frozen=True)
class AUC(_OfTwoClasses):
    """The area under the ROC curve: the chance that a positive row outscores a negative one.

    Ties count half.

    Args:
        positive: As for `Precision`.

    References:
        Hanley and McNeil (1982).

    Example:
        >>> truth, predicted = [1, 0, 0, 1, 1, 0] * 9, [0.9, 0.2, 0.6, 0.5, 0.8, 0.1] * 9
        >>> result = jb.bootstrap((truth, predicted), jb.statistics.AUC(), paired=True, key=0)
        >>> print(f"{result.estimate:.2f}")
        0.89
    """

    scores: ClassVar[bool] = True
    traits = Traits("score", failure="are undefined (the resample has one class)")

    @property
    def name(self) -> str:
        return "auc"

    def prepare(self, sample: Sample) -> Prepared:
        positive = self._flags(sample)[:, 0]
        if not is_traced(positive) and positive.min() == positive.max():
            raise ValueError(
                "The AUC needs positive and negative rows, and the truth has one class."
            )
        ties = Ties.of(pad_rows(sample.matrix[:, 1:], sample.size, np.inf).T)
        return _Scored(ties, pad_rows(positive, sample.size), np.int32(sample.n))

    def points_footprint(self, n_points: int, n_columns: int) -> int:
        return 8 * n_points * n_columns


@pytree
class _Scored(NativeTwin, ClosedJackknife):
    ties: Ties
    positive: Float[AnyArray, "size"]
    n: Any

    def from_weights(self, weights: Weights) -> Array:
        return areas(self.ties, self.positive, weights.values)

    def estimate(self) -> np.ndarray:
        return areas(self.ties, self.positive, self._present)[0].astype(self.positive.dtype)

    def jackknife(self) -> np.ndarray:
        """From each row's share of wins against the other class (DeLong and others, 1988)."""
        hits = self._present * self.positive
        misses = self._present - hits
        leads = [self.ties.midranks(own)[0, :, : self.n].T / own.sum() for own in (misses, hits)]
        is_hit = hits[0, : self.n, None] > 0
        gaps = (
            areas(self.ties, self.positive, self._present)
            - 0.5
            - np.where(is_hit, leads[0], -leads[1])
        )
        others = np.where(is_hit, hits.sum(), misses.sum()) - 1
        return gaps / np.where(others > 0, others, np.nan)

    def native(self) -> Callable[[Any], np.ndarray]:
        positive = self.positive[: self.n]
        return native.kernels.areas(
            native.codes([_cells(own, positive) for own in self.ties.first[:, : self.n]])
        )

    def cost(self) -> Cost:
        return Cost(2 * self.ties.order.size)

    @property
    def _present(self) -> np.ndarray:
        return (np.arange(len(self.positive)) < self.n)[None] * 1.0


def _cells(ranks: np.ndarray, positive: np.ndarray) -> np.ndarray:
    """Twice each row's level, and one more if positive. Neighbours of one class share a level."""
    levels = np.unique(ranks, return_inverse=True)[1]
    shares = np.bincount(levels, positive) / np.bincount(levels)
    apart = (np.diff(shares) != 0) | (shares[1:] % 1 != 0)
    return 2 * np.concatenate([[0], apart.cumsum()])[levels] + positive
