"""A statistic of rows that have sampling weights or counts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxboot._core.samples import Sample
from jaxboot.schemes._base import Form, Sampler
from jaxboot.statistics._abilities import (
    ClosedForms,
    Influence,
    OwnCode,
    native_influence,
)
from jaxboot.statistics._base import (
    Fitted,
)
from jaxboot.statistics._evaluators import (
    Evaluator,
    Native,
    wrapped,
)
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import bind, pad_rows
from jaxboot_kernels.random.resamples import Weights


class Unequal(ClosedForms):
    """`inner` knows the rows alone, so none of its closed forms holds.

    Sampling weights multiply each resample's weights, and so do counts within clusters. Other
    counts are the scheme's to draw from.
    """

    def __init__(self, inner: Fitted, samples: Sequence[Sample]) -> None:
        self.inner, self.samples, self.layout = inner, samples, inner.layout
        self.factors = [sample.factors for sample in samples]

    @property
    def notes(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.inner.notes

    def cautions(self) -> list[str]:
        return self.inner.cautions()

    def jackknife(self, position: int) -> None:
        return None

    def evaluator(self, samplers: Sequence[Sampler], count: float = 0) -> Evaluator:
        if all(factors is None for factors in self.factors):
            return self.inner.evaluator(samplers, count)
        if samplers[0].form.is_points:
            raise ValueError(
                f"This scheme draws {samplers[0].form.value}, which have no weights or counts. Use "
                "one that resamples the rows, such as 'efron', 'bayesian' or 'rao_wu'."
            )
        whole = all(sample.weights is None for sample in self.samples)
        whole = whole and not samplers[0].form.is_continuous
        form = Form.COUNTS if whole else Form.WEIGHTS
        inner = self.inner.evaluator(
            [replace(one.as_form(form), length=None) for one in samplers], count
        )
        return self._scaled(inner, whole)

    def influence(self) -> list[Influence] | None:
        def scaled(one: Influence, factors: np.ndarray | None) -> Influence:
            if factors is None:
                return one
            own = native.reals(factors[None])
            return replace(one, terms=[native.kernels.reweighted(term, own) for term in one.terms])

        found = native_influence(self.inner)
        return found and list(map(scaled, found, self.factors))

    def _scaled(self, inner: Evaluator, whole: bool) -> Evaluator:
        each = [
            np.ones(sample.n) if factors is None else factors
            for sample, factors in zip(self.samples, self.factors, strict=True)
        ]

        def twin(evaluate: Native) -> Native:
            kernels = native.kernels

            def batch(one: Any, factors: np.ndarray) -> Any:
                scaled = kernels.scaled(
                    one.sampler, native.reals(factors[None]), whole and one.sampler.counts
                )
                return kernels.Batch(scaled, one.key, one.first, one.count)

            return lambda batches: evaluate(list(map(batch, batches, each)))

        padded = [
            pad_rows(own, s.size).astype(s.dtype) for own, s in zip(each, self.samples, strict=True)
        ]
        evaluate = bind(_multiplied, inner.evaluate, padded, whole=whole)
        return wrapped(inner, evaluate, twin)


def is_reproducible(fitted: Fitted) -> bool:
    """Whether the same resample always gives the same value."""
    bare = fitted.inner if isinstance(fitted, Unequal) else fitted
    return not isinstance(bare, OwnCode) or bare.reproducible


def _multiplied(
    evaluate: Callable[..., Any], factors: Sequence[Any], resamples: Sequence[Any], *, whole: bool
) -> Any:
    def times(resample: Any, own: Any) -> Weights:
        drawn = resample.as_weights(own.dtype)
        return Weights(drawn.values * own[None, : drawn.values.shape[1]], whole and drawn.counts)

    return evaluate(list(map(times, resamples, factors)))
