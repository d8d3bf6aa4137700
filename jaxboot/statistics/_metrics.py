"""How well predicted labels match the truth: accuracy, precision, recall and F1."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from jaxboot._core.samples import Sample
from jaxboot._core.tables import Table
from jaxboot._core.traits import Traits
from jaxboot.statistics._areas import AUC as AUC  # Where older pickles look for it.
from jaxboot.statistics._base import Prepared
from jaxboot.statistics._class_labels import ClassLabels
from jaxboot.statistics._moments import Mean, ratio_of_means
from jaxboot.statistics._predictions import Metric, OfClasses, averaged
from jaxboot.statistics._sums import OfSums, padded
from jaxboot.statistics._tallies import Events, Tallied
from jaxboot_kernels.base.arrays import (
    AnyArray,
    namespace,
    pytree,
    static,
)
from jaxboot_kernels.estimators.sums import SparseSums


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
class _OfTruePositives(OfClasses, Tallied):
    """The share of true positives among the rows that `_trials` picks."""

    _hit_weight: ClassVar[int] = 1
    _terms: ClassVar[tuple[float, float, float]]
    """What hits, misses and false alarms count for below the line."""

    @abstractmethod
    def _trials(self, truth: AnyArray, predicted: AnyArray) -> AnyArray:
        """1 for each row that counts, from the flags of the positive class."""

    def prepare(self, sample: Sample) -> Prepared:
        if self.average == "micro":  # Each miss of one class is a false alarm of another.
            return Accuracy().prepare(sample)
        if self.average:
            return self._over_classes(sample)
        hits, trials = self._hits_and_trials(sample)
        if (weight := self._hit_weight) > 1:
            hits, trials = weight * hits, trials + (weight - 1) * hits
        return ratio_of_means(sample, hits, trials)

    def tallies(self, samples: Sequence[Sample]) -> list[Events]:
        if self.average:
            return Accuracy().tallies(samples) if self.average == "micro" else []
        each = map(self._hits_and_trials, samples)
        return [Events(hits > 0, trials > 0, hit_weight=self._hit_weight) for hits, trials in each]

    def _over_classes(self, sample: Sample) -> Prepared:
        codes, count = sample.matrix.astype(np.int32), len(self._classes(sample))
        truth, predicted = codes[:, :1], codes[:, 1:]
        wrong, firsts = predicted != truth, 3 * count * np.arange(predicted.shape[1])
        rows = np.broadcast_to(np.arange(sample.n)[:, None], wrong.shape)
        cells = (firsts + count * wrong + truth).ravel(), (firsts + 2 * count + predicted)[wrong]
        terms = np.concatenate([rows.ravel(), rows[wrong]]), np.concatenate(cells)
        sums = SparseSums.of(*terms, np.ones(1, sample.dtype), 3 * count * len(firsts))
        is_weighted = self.average == "weighted"
        return _OverClasses(padded(sums), np.int32(sample.n), self._terms, count, is_weighted)

    def _hits_and_trials(self, sample: Sample) -> tuple[AnyArray, AnyArray]:
        flags = self._flags(sample)
        return flags[:, :1] * flags[:, 1:], self._trials(flags[:, :1], flags[:, 1:])


@dataclass(frozen=True)
class Precision(_OfTruePositives):
    """The share of the predicted positives that are positive.

    Args:
        average: For several classes: `"macro"` for the mean of their values, `"weighted"` to weigh
            those by their rows, or `"micro"` to pool their counts. As in scikit-learn, a class
            whose value is 0 / 0 counts as 0.
        positive: The label of the positive class; the others are negative. Of two labels it is by
            default the one that sorts last, such as `True`, 1 or `"yes"`.

    Example:
        >>> truth, predicted = [1, 0, 0, 1, 1, 0] * 9, [1, 0, 1, 1, 1, 1] * 9
        >>> result = jb.bootstrap((truth, predicted), jb.statistics.Precision(), paired=True, key=0)
        >>> print(f"{result.estimate:.2f}")
        0.60
    """

    traits = Traits("score", failure="are undefined (nothing is predicted to be positive)")
    _terms = 1, 0, 1

    def _trials(self, truth: AnyArray, predicted: AnyArray) -> AnyArray:
        return predicted


@dataclass(frozen=True)
class Recall(_OfTruePositives):
    """The share of the positives that are predicted to be.

    Args:
        average, positive: As for `Precision`.

    Example:
        >>> truth, predicted = [1, 0, 0, 1, 1, 0] * 9, [1, 0, 1, 1, 1, 1] * 9
        >>> result = jb.bootstrap((truth, predicted), jb.statistics.Recall(), paired=True, key=0)
        >>> print(f"{result.estimate:.2f}")
        1.00
    """

    traits = Traits("score", failure="are undefined (no row is positive)")
    _terms = 1, 1, 0

    def _trials(self, truth: AnyArray, predicted: AnyArray) -> AnyArray:
        return truth


@dataclass(frozen=True)
class F1(_OfTruePositives):
    """The harmonic mean of precision and recall.

    Args:
        average, positive: As for `Precision`.

    Example:
        >>> truth, predicted = [1, 0, 0, 1, 1, 0] * 9, [1, 0, 1, 1, 1, 1] * 9
        >>> result = jb.bootstrap((truth, predicted), jb.statistics.F1(), paired=True, key=0)
        >>> print(f"{result.estimate:.2f}")
        0.75
    """

    traits = Traits("score", failure="are undefined (no row is positive, or predicted to be)")
    _hit_weight: ClassVar[int] = 2
    _terms = 1, 0.5, 0.5

    def _trials(self, truth: AnyArray, predicted: AnyArray) -> AnyArray:
        return truth + predicted - truth * predicted


@pytree
class _OverClasses(OfSums):
    """Each model's average over the classes, from their hits, misses and false alarms.

    A class's value is its hits over `terms @` those three, or 0 if that is 0. A class that no row
    has or is predicted to have is left out.
    """

    terms: tuple[float, float, float] = static()
    n_classes: int = static()
    is_weighted: bool = static()

    def finish(self, sums: AnyArray) -> AnyArray:
        xp = namespace(sums)
        hits, misses, alarms = xp.moveaxis(sums.reshape(len(sums), -1, 3, self.n_classes), 2, 0)
        trials = self.terms[0] * hits + self.terms[1] * misses + self.terms[2] * alarms
        weights = hits + misses if self.is_weighted else (hits + misses + alarms > 0)
        return averaged(hits / xp.where(trials > 0, trials, 1), weights.astype(sums.dtype))
