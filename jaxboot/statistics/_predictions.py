"""What the metrics share: a column of true classes, and columns of predictions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._core.checks import check_choice
from jaxboot._core.layout import Layout
from jaxboot._core.registry import SAVED_IF_SET
from jaxboot._core.samples import Sample
from jaxboot.schemes._base import Sampler
from jaxboot.statistics._base import Fitted, Inputs
from jaxboot.statistics._builtin import Builtin, EachSample
from jaxboot.statistics._class_labels import ClassLabels
from jaxboot.statistics._columns import point_rows
from jaxboot.statistics._evaluators import Evaluator
from jaxboot.statistics._totals import OfDrawnRows
from jaxboot_kernels.base.arrays import (
    AnyArray,
    bind,
    namespace,
)
from jaxboot_kernels.random.resamples import Points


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
class OfClasses(Metric):
    """A metric of one `positive` class against the rest, or an `average` of those."""

    average: Literal["macro", "weighted", "micro"] | None = field(
        default=None, metadata=SAVED_IF_SET
    )
    positive: bool | int | float | str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.positive, np.generic):
            object.__setattr__(self, "positive", self.positive.item())
        if self.average is not None:
            check_choice("average", self.average, ["macro", "weighted", "micro"])
            if self.positive is not None:
                raise ValueError("An average is over all the classes. Leave out positive.")

    @property
    def inputs(self) -> Inputs:
        is_binary = self.average is None
        return ClassLabels(self.name, is_binary, self.scores, self.positive, not is_binary).inputs

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        return super().fit(samples) if self.average is None else OfDrawnRows(self, samples)

    def _classes(self, sample: Sample) -> tuple[str, ...]:
        """The labels that an average is over."""
        assert sample.tables[0].levels
        return sample.tables[0].levels[0]

    def _flags(self, sample: Sample) -> AnyArray:
        """1 for the positive class. Labels that were traced have not been read, and are numbers."""
        labels = sample.matrix[:, :1] if self.scores else sample.matrix
        return (labels == namespace(labels).maximum(labels.max(), 1)).astype(sample.dtype)


def averaged(values: AnyArray, weights: AnyArray) -> AnyArray:
    """The weighted mean over the last axis, in which a value of weight 0 may be NaN."""
    xp, total = namespace(values), weights.sum(axis=-1)
    return (xp.where(weights > 0, values, 0) * weights).sum(-1) / xp.where(total > 0, total, np.nan)
