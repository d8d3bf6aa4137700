"""A statistic under a design: rows with sampling weights or counts, and the domains of a survey.

The statistic itself is fitted to rows that weigh the same. Each resample's weights are cut down to
those rows, and multiplied by their sampling weights, before it sees them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jaxboot._core.devices import padded_size
from jaxboot._core.lazy import lazy
from jaxboot._core.samples import Sample
from jaxboot.schemes._base import Form, Sampler
from jaxboot.statistics._abilities import (
    ClosedForms,
    Influence,
    LinearModel,
    Model,
    OwnCode,
    native_influence,
)
from jaxboot.statistics._base import Fitted, Statistic
from jaxboot.statistics._builtin import EachSample, row_evaluator
from jaxboot.statistics._by_cluster import by_cluster
from jaxboot.statistics._evaluators import Evaluator, Native, wrapped
from jaxboot.statistics._linear_fit import LinearFit
from jaxboot.statistics._side_by_side import SideBySide
from jaxboot.statistics._sums import Quotients, Summed
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import bind, is_traced, matmul, namespace, pad_rows
from jaxboot_kernels.random.resamples import Points, Weights

# With more components than this, dense sums over the rows can beat sparse ones over the clusters.
_FEW = 8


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


def under_design(statistic: Statistic, samples: Sequence[Sample], padded: bool) -> Fitted:
    """The statistic, fitted to samples that may have weights, counts and domains."""
    inputs = statistic.inputs
    if inputs.readers or (all(sample.is_even for sample in samples) and not inputs.totals):
        return statistic.fit(samples)
    return Reweighted(statistic, samples, padded)


class Reweighted(ClosedForms):
    """Sampling weights multiply each resample's weights, and so do counts within clusters.

    Other counts are the scheme's to draw from. `inner` is the statistic as it was fitted.

    For a total, the drawn weights are first scaled to stand for as many units as the data have.
    """

    def __init__(self, statistic: Statistic, samples: Sequence[Sample], padded: bool) -> None:
        self.samples, self.totals = samples, statistic.inputs.totals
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
        is_plain = all(sample.factors is None and sample.domain is None for sample in self.samples)
        is_scaled = not self.totals or samplers[0].is_scaled or samplers[0].form.is_points
        if is_plain and is_scaled:
            return self.inner.evaluator(samplers, count)
        if count and isinstance(model := self.inner, LinearModel):
            fit = partial(self.linear_fit, model)
            if found := by_cluster(fit, self.samples[0], samplers[0]):
                return found
        if samplers[0].form.is_points:
            return self._of_points(samplers, count)
        sizes = [None if is_scaled else sample.unit_shares for sample in self.samples]
        if summed := self._in_one_pass(samplers, sizes[0], count):
            return summed
        counts = is_scaled and all(sample.weights is None for sample in self.samples)
        counts = counts and not samplers[0].form.is_continuous
        form, parts = Form.COUNTS if counts else Form.WEIGHTS, self.parts
        own = [replace(samplers[part.position].as_form(form), length=None) for part in parts]
        inner = self.inner.evaluator(own, count)

        def twin(kernel: Native) -> Native:
            def values(batches: Sequence[Any]) -> np.ndarray:
                if not is_scaled or len(parts) > 2 * len(batches):
                    batches = list(map(_stored, batches, sizes))
                return kernel([_native_batch(p, batches[p.position], counts) for p in parts])

            return values

        rows = [
            None if p.is_whole else pad_rows(p.rows.astype(np.int32), p.sample.size) for p in parts
        ]
        factors = [pad_rows(p.factors, p.sample.size).astype(p.sample.dtype) for p in parts]
        options = {"positions": tuple(part.position for part in parts), "counts": counts}
        shares = [
            None if own is None else pad_rows(own, sample.size).astype(sample.dtype)
            for own, sample in zip(sizes, self.samples, strict=True)
        ]
        evaluate = bind(_multiplied, inner.evaluate, rows, factors, shares, **options)
        return wrapped(inner, evaluate, twin)

    def _of_points(self, samplers: Sequence[Sampler], count: float) -> Evaluator:
        """New values for the same rows keep the weights of those."""
        if self.totals or not samplers[0].keeps_rows:
            raise ValueError(
                f"This scheme draws {samplers[0].form.value}, which have no weights or counts. Use "
                "one that resamples the rows, such as 'efron', 'bayesian' or 'rao_wu'."
            )
        own = [
            replace(one.as_form(Form.WEIGHTED_POINTS), width=part.sample.n, length=None)
            for one, part in zip(samplers, self.parts, strict=True)
        ]
        inner = self.inner.evaluator(own, count)
        rows = [part.rows.astype(np.int32) for part in self.parts]
        factors = [part.factors.astype(part.sample.dtype) for part in self.parts]
        return wrapped(inner, bind(_weighed_points, inner.evaluate, rows, factors), lambda _: None)

    def _in_one_pass(
        self, samplers: Sequence[Sampler], size: np.ndarray | None, count: float
    ) -> Evaluator | None:
        """By sparse sums over all the domains, or over the clusters, where that is quicker."""
        (sampler, *others), sample = samplers, self.samples[0]
        by_cluster = sampler.by_cluster and count and self.layout.size <= _FEW * len(self.parts)
        if others or not (by_cluster or self.totals or self.parts[2:]) or not self._quotients:
            return None
        found: Any = Quotients.of_parts(self._quotients, sample.n, size)
        found, cheaper = (count and found.shortcut(sampler)) or (found, None)
        return replace(row_evaluator([found], sample.dtype), samplers=(cheaper,) if cheaper else ())

    @lazy
    def _quotients(self) -> list[tuple[Quotients, np.ndarray, np.ndarray]]:
        """Those of each part, with its rows and factors; empty if the statistic has none."""
        each = self.inner.prepared if isinstance(self.inner, EachSample) else ()
        if not each or not isinstance(each[0], Summed) or is_traced(each[0]):
            return []
        found = zip((one.quotients() for one in each), self.parts, strict=True)  # type: ignore[attr-defined]
        return [(one, part.rows, part.factors) for one, part in found if one]

    def jackknife(self, position: int) -> None:
        return None  # The formulas are for rows that weigh the same.

    def influence(self) -> list[Influence] | None:
        if (each := native_influence(self.inner)) is None:
            return None
        sample, *others = self.samples
        if not others and len({one.first for one in each}) > 1:
            # Domains side by side. Among independent rows, each needs only its own.
            is_alone = sample.strata is None and sample.clusters is None
            pairs = zip(each, self.parts, strict=True)
            return [_weighed(one, part, None if is_alone else sample.n) for one, part in pairs]
        found: dict[int, Influence] = {}
        for part, one in zip(self.parts, each, strict=True):
            one = _weighed(one, part, self.samples[part.position].n)
            if earlier := found.get(part.position):
                if earlier.first != one.first:
                    return None
                one = earlier.plus(one)
            found[part.position] = one
        return list(found.values())

    def linear_fit(self, inner: LinearModel) -> LinearFit:
        """The weighted fit, with a row for each row that is drawn."""
        (part,), n = self.parts, self.samples[0].n
        return inner.linear_fit().weighted(self.samples[0].row_weights[part.rows], part.rows, n)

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
    return all(code.reproducible for code in own_codes(fitted))


def own_codes(fitted: Fitted) -> list[OwnCode]:
    """The user's functions in a statistic."""
    if isinstance(inner := unweighted(fitted), SideBySide):
        return [code for fit in inner.fits for code in own_codes(fit)]
    return [inner] if isinstance(inner, OwnCode) else []


def _weighed(influence: Influence, part: _Part, n: int | None) -> Influence:
    """Under the part's factors: in a sample of `n` rows, or else in the part alone."""
    rows, own = (part.rows, None) if n else (np.arange(len(part.rows)), part.rows)
    design = native.reals(part.factors[None]), native.codes(rows), n or len(rows)
    terms = [native.kernels.reweighted(term, *design) for term in influence.terms]
    return replace(influence, terms=terms, rows=own)


def _stored(batch: Any, size: np.ndarray | None) -> Any:
    if size is None:
        return native.stored(batch)
    weights = batch.weights()
    sizes = weights @ size
    return native.given(weights / np.where(sizes > 0, sizes, 1)[:, None])


def _native_batch(part: _Part, batch: Any, counts: bool) -> Any:
    batch = batch if part.is_whole else native.of_rows(batch, native.codes(part.rows))
    kernels, whole = native.kernels, counts and batch.sampler.counts
    sampler = kernels.scaled(batch.sampler, native.reals(part.factors[None]), whole)
    return kernels.Batch(sampler, batch.key, batch.first, batch.count)


def _multiplied(
    evaluate: Callable[..., Any],
    rows: Sequence[Any],
    factors: Sequence[Any],
    sizes: Sequence[Any],
    resamples: Sequence[Any],
    *,
    positions: tuple[int, ...],
    counts: bool,
) -> Any:
    drawn = [resample.as_weights(factors[0].dtype) for resample in resamples]
    drawn = [
        one if size is None else Weights(one.values / matmul(one.values, size)[:, None])
        for one, size in zip(drawn, sizes, strict=True)
    ]

    def of_part(position: int, own_rows: Any, own_factors: Any) -> Weights:
        values = drawn[position].values if own_rows is None else drawn[position].values[:, own_rows]
        # Draws that were made natively have no padding.
        scaled = values * own_factors[None, : values.shape[1]]
        return Weights(scaled, counts and drawn[position].counts)

    return evaluate(list(map(of_part, positions, rows, factors)))


def _weighed_points(
    evaluate: Callable[..., Any],
    rows: Sequence[Any],
    factors: Sequence[Any],
    resamples: Sequence[Points],
) -> Any:
    def weighed(points: Points, own_rows: Any, own_factors: Any) -> Points:
        arrays = tuple(array[:, own_rows] for array in points.arrays)
        if points.weights is not None:
            return Points(arrays, points.weights[:, own_rows] * own_factors[None])
        return Points(arrays, namespace(arrays).broadcast_to(own_factors, arrays[0].shape[:2]))

    return evaluate(list(map(weighed, resamples, rows, factors)))
