"""A statistic under a design: rows with sampling weights or counts, and the domains of a survey.

The statistic itself is fitted to rows that weigh the same. Each resample's weights are cut down to
those rows, and multiplied by their sampling weights, before it sees them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxboot._core.devices import padded_size
from jaxboot._core.samples import Sample
from jaxboot.schemes._base import Form, Sampler
from jaxboot.statistics._abilities import (
    ClosedForms,
    Influence,
    LinearFit,
    LinearModel,
    Model,
    OwnCode,
    native_influence,
)
from jaxboot.statistics._base import Fitted, Statistic
from jaxboot.statistics._evaluators import Evaluator, Native, wrapped
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import bind, pad_rows
from jaxboot_kernels.random.resamples import Weights


@dataclass(frozen=True, eq=False)
class _Part:
    """One `sample` of the statistic's: some `rows` of the drawn sample at `position`."""

    position: int
    rows: np.ndarray
    factors: np.ndarray
    sample: Sample
    is_whole: bool


def _parts(samples: Sequence[Sample], padded: bool, weightless: bool) -> list[_Part]:
    """Rows of weight 0 are left out, unless `weightless` is set."""
    found = []
    for position, drawn in enumerate(samples):
        factors = np.ones(drawn.n) if drawn.factors is None else drawn.factors
        for rows, sample in zip(drawn.domain_rows, drawn.parts, strict=True):
            if not (weightless or factors[rows].all()):
                kept = np.flatnonzero(factors[rows])
                rows, sample = rows[kept], sample.subset(kept)
            sample = replace(sample, size=padded_size(sample.n) if padded else sample.n)
            found.append(_Part(position, rows, factors[rows], sample, len(rows) == drawn.n))
    return found


class Reweighted(ClosedForms):
    """Sampling weights multiply each resample's weights, and so do counts within clusters.

    Other counts are the scheme's to draw from. `inner` is the statistic as it was fitted.
    """

    def __init__(self, statistic: Statistic, samples: Sequence[Sample], padded: bool) -> None:
        self.samples = samples
        # A user's function may line the rows up with arrays of its own, so it gets them all.
        self.parts = _parts(samples, padded, weightless=bool(statistic.inputs.function))
        try:
            self.inner = statistic.fit([part.sample for part in self.parts])
        except ValueError:
            # If only the rows of weight 0 make it defined, its value is NaN, with a warning.
            self.parts = _parts(samples, padded, weightless=True)
            self.inner = statistic.fit([part.sample for part in self.parts])
        self.layout = self.inner.layout

    @property
    def notes(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.inner.notes

    def cautions(self) -> list[str]:
        return self.inner.cautions()

    def evaluator(self, samplers: Sequence[Sampler], count: float = 0) -> Evaluator:
        if all(sample.factors is None and sample.domain is None for sample in self.samples):
            return self.inner.evaluator(samplers, count)
        if samplers[0].form.is_points:
            raise ValueError(
                f"This scheme draws {samplers[0].form.value}, which have no weights or counts. Use "
                "one that resamples the rows, such as 'efron', 'bayesian' or 'rao_wu'."
            )
        counts = all(sample.weights is None for sample in self.samples)
        counts = counts and not samplers[0].form.is_continuous
        form, parts = Form.COUNTS if counts else Form.WEIGHTS, self.parts
        own = [replace(samplers[part.position].as_form(form), length=None) for part in parts]
        inner = self.inner.evaluator(own, count)

        def twin(kernel: Native) -> Native:
            return lambda batches: kernel(
                [_native_batch(p, batches[p.position], counts) for p in parts]
            )

        rows = [
            None if p.is_whole else pad_rows(p.rows.astype(np.int32), p.sample.size) for p in parts
        ]
        factors = [pad_rows(p.factors, p.sample.size).astype(p.sample.dtype) for p in parts]
        options = {"positions": tuple(part.position for part in parts), "counts": counts}
        return wrapped(inner, bind(_multiplied, inner.evaluate, rows, factors, **options), twin)

    def jackknife(self, position: int) -> None:
        return None  # The formulas are for rows that weigh the same.

    def influence(self) -> list[Influence] | None:
        if (each := native_influence(self.inner)) is None:
            return None
        found: dict[int, Influence] = {}
        for part, one in zip(self.parts, each, strict=True):
            n = self.samples[part.position].n
            design = native.reals(part.factors[None]), native.codes(part.rows), n
            one = replace(
                one, terms=[native.kernels.reweighted(term, *design) for term in one.terms]
            )
            if earlier := found.get(part.position):
                if earlier.first != one.first:
                    return None  # Domains side by side have no native kernel in common.
                one = earlier.plus(one)
            found[part.position] = one
        return list(found.values())

    def linear_fit(self, inner: LinearModel) -> LinearFit:
        """The weighted fit, with a row for each row that is drawn."""
        (part,), n = self.parts, self.samples[0].n
        fit = inner.linear_fit().weighted(self.samples[0].row_weights[part.rows])
        basis, residuals = np.zeros((n, len(fit.back))), np.zeros(n)
        basis[part.rows], residuals[part.rows] = fit.basis, fit.residuals
        return replace(fit, basis=basis, residuals=residuals)

    def seen(self, weights: np.ndarray) -> np.ndarray:
        """The weights that a statistic of one sample gets, when these are drawn."""
        return weights[self.parts[0].rows] * self.parts[0].factors


def unweighted(fitted: Fitted) -> Fitted:
    """The statistic itself, for the abilities that do not depend on the weights."""
    return fitted.inner if isinstance(fitted, Reweighted) else fitted


def linear_fit(fitted: Fitted) -> LinearFit | None:
    """The least-squares fit under the design, if the components are its coefficients."""
    if not isinstance(model := unweighted(fitted), LinearModel):
        return None
    return fitted.linear_fit(model) if isinstance(fitted, Reweighted) else model.linear_fit()


def unidentified_terms(fitted: Fitted, weights: np.ndarray) -> list[str]:
    """The terms of a model that have no fit to the resample with these weights."""
    if not isinstance(model := unweighted(fitted), Model):
        return []
    return model.unidentified_terms(
        fitted.seen(weights) if isinstance(fitted, Reweighted) else weights
    )


def is_reproducible(fitted: Fitted) -> bool:
    """Whether the same resample always gives the same value."""
    code = unweighted(fitted)
    return not isinstance(code, OwnCode) or code.reproducible


def _native_batch(part: _Part, batch: Any, counts: bool) -> Any:
    kernels, sampler = native.kernels, batch.sampler
    if not part.is_whole:
        # This sampler gives each row the weight that another drew for the unit with its code.
        sampler = kernels.clustered(sampler, native.codes(part.rows))
    sampler = kernels.scaled(sampler, native.reals(part.factors[None]), counts and sampler.counts)
    return kernels.Batch(sampler, batch.key, batch.first, batch.count)


def _multiplied(
    evaluate: Callable[..., Any],
    rows: Sequence[Any],
    factors: Sequence[Any],
    resamples: Sequence[Any],
    *,
    positions: tuple[int, ...],
    counts: bool,
) -> Any:
    drawn = [resample.as_weights(factors[0].dtype) for resample in resamples]

    def of_part(position: int, own_rows: Any, own_factors: Any) -> Weights:
        values = drawn[position].values if own_rows is None else drawn[position].values[:, own_rows]
        # Draws that were made natively have no padding.
        scaled = values * own_factors[None, : values.shape[1]]
        return Weights(scaled, counts and drawn[position].counts)

    return evaluate(list(map(of_part, positions, rows, factors)))
