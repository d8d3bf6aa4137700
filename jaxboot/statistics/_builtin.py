"""The base of built-in statistics: functions of one weighted sample, prepared once."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import accumulate
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxboot._core.layout import Layout
from jaxboot._core.samples import Sample
from jaxboot._core.tables import Table
from jaxboot.schemes._base import Form, Sampler
from jaxboot.statistics._abilities import (
    Approximate,
    Bounded,
    ClosedForms,
    ClosedJackknife,
    Influence,
    NativeInfluence,
    NativeTwin,
    Refits,
    Shortcut,
    Shuffles,
    TakesRows,
    atom_code,
)
from jaxboot.statistics._base import Fitted, Prepared, Statistic
from jaxboot.statistics._columns import point_weights
from jaxboot.statistics._evaluators import Cost, Evaluator, Native, NativeEvaluator
from jaxboot_kernels.base.arrays import bind, is_traced
from jaxboot_kernels.random.resamples import Indices, Points, Weights


class Builtin(Statistic):
    """A statistic of one sample. Subclass as a frozen dataclass whose fields are its options.

    Give it `traits`, and write `layout` and `prepare`. The other methods are refinements.
    """

    @abstractmethod
    def layout(self, sample: Sample) -> Layout:
        """The shape and names of the value. Raises if the statistic cannot take this sample."""

    @abstractmethod
    def prepare(self, sample: Sample) -> Prepared:
        """Do the work that depends on the data alone. The data may be traced."""

    def bounds(self, sample: Sample) -> tuple[Any, Any]:
        """The least and the greatest value that an interval should reach."""
        return -np.inf, np.inf

    def from_points(self, points: Points) -> Float[Array, "batch k"]:
        """The statistic of each new data set; by default each is prepared afresh."""
        weights = point_weights(points)

        def one(arrays: tuple[Array, ...], row: Array) -> Array:
            prepared = self.prepare(Sample(tuple(map(Table, arrays)), len(row)))
            return prepared.from_weights(Weights(row[None], counts=weights.counts))[0]

        return jax.vmap(one)(points.arrays, weights.values)

    def points_footprint(self, n_points: int, n_columns: int) -> int:
        """Numbers that `from_points` holds at once for one replicate."""
        return 4 * n_points * n_columns

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        return EachSample(self, samples)


class EachSample(ClosedForms, Bounded, Shuffles):
    """A built-in statistic of each independent sample, side by side."""

    def __init__(self, statistic: Builtin, samples: Sequence[Sample]) -> None:
        self.statistic, self.samples = statistic, tuple(samples)
        self.layouts = layouts = [statistic.layout(sample) for sample in samples]
        titles = [f"sample {at}" if s.name is None else s.name for at, s in enumerate(samples)]
        self.layout = layouts[0] if len(samples) == 1 else Layout.stack(layouts, titles)
        self.sizes = [layout.size for layout in layouts]
        self.prepared = tuple(statistic.prepare(sample) for sample in samples)
        said = (one.notes() for one in self.prepared if isinstance(one, Approximate))
        self.notes = tuple(dict.fromkeys(note for notes in said for note in notes))
        self._on_rows = row_evaluator(self.prepared, samples[0].dtype)

    def estimate(self) -> np.ndarray | None:
        values = [prepared.estimate() for prepared in self.prepared]
        known = [value for value in values if value is not None]
        return np.concatenate(known) if len(known) == len(values) else None

    def evaluator(self, samplers: Sequence[Sampler], count: float = 0) -> Evaluator:
        if samplers[0].form.is_points:
            parts = list(map(self._for_points, self.samples, self.prepared, samplers))
            evaluate = bind(_from_points, [part.evaluate for part in parts])
            cost = Cost.total([part.cost for part in parts])
            if samplers[0].form is not Form.WEIGHTED_POINTS:
                return Evaluator(evaluate, cost)
            pairs = list(zip(self.samples, self.prepared, strict=True))
            twin = cache(lambda: side_by_side([self._with_atoms(*pair) for pair in pairs]))
            return NativeEvaluator(evaluate, cost, twin=twin)
        found = [
            own.shortcut(sampler)
            if count and isinstance(own, Shortcut) and not is_traced(own)
            else None
            for own, sampler in zip(self.prepared, samplers, strict=True)
        ]
        if not all(found):
            return self._on_rows
        prepared, others = zip(*filter(None, found), strict=True)
        return replace(row_evaluator(prepared, self.samples[0].dtype), samplers=others)

    def _for_points(self, sample: Sample, prepared: Prepared, sampler: Sampler) -> Evaluator:
        if isinstance(prepared, Refits):
            return prepared.for_points(sampler.width)
        footprint = self.statistic.points_footprint(sampler.width, sample.matrix.shape[1])
        total = sample.dtype.type(sample.total) if sampler.form is Form.WEIGHTED_POINTS else None
        return Evaluator(bind(_afresh, total, statistic=self.statistic), Cost(footprint))

    def _with_atoms(self, sample: Sample, prepared: Prepared) -> Callable[..., np.ndarray] | None:
        """The native kernel for an `AtomBatch`, if the statistic has one."""
        code = atom_code(self.statistic, sample)
        kernel = prepared.native() if code and isinstance(prepared, NativeTwin) else None
        return kernel and (lambda drawn: kernel(drawn.coded(code)))

    def bounds(self) -> np.ndarray:
        each = zip(map(self.statistic.bounds, self.samples), self.sizes, strict=True)
        return np.hstack([[np.broadcast_to(end, size) for end in ends] for ends, size in each])

    def jackknife(self, position: int) -> np.ndarray | None:
        own = self.prepared[position]
        changes = own.jackknife() if isinstance(own, ClosedJackknife) else None
        if changes is None or len(self.prepared) == 1:
            return changes
        before, after = sum(self.sizes[:position]), sum(self.sizes[position + 1 :])
        return np.pad(changes, [(0, 0), (before, after)])

    def influence(self) -> list[Influence] | None:
        parts = [own.influence() for own in self.prepared if isinstance(own, NativeInfluence)]
        firsts = accumulate([0, *self.sizes])
        found = [replace(part, first=at) for part, at in zip(parts, firsts, strict=False) if part]
        return found if len(found) == len(self.prepared) else None

    def shuffled(self) -> Evaluator | None:
        own = self.prepared[0]
        return own.shuffled() if isinstance(own, Shuffles) else None


def side_by_side(twins: Sequence[Any]) -> Native | None:
    """One native kernel that joins those of several samples; None if any sample has none."""

    def values(batches: Sequence[Any]) -> np.ndarray:
        return np.hstack([twin(batch) for twin, batch in zip(twins, batches, strict=True)])

    return None if None in twins else values


def row_evaluator(prepared: Sequence[Prepared], dtype: np.dtype) -> Evaluator:
    """The evaluator for resampled rows or weights, with a native twin if every sample has one."""
    evaluate = bind(_from_rows, prepared, dtype=dtype)
    cost = Cost.total([one.cost() for one in prepared])
    covered = [one for one in prepared if isinstance(one, NativeTwin)]
    if len(covered) < len(prepared):
        return Evaluator(evaluate, cost)
    twin = cache(lambda: side_by_side([one.native() for one in covered]))
    return NativeEvaluator(
        evaluate, cost, twin=twin, takes="any draws" if covered[0].costly else "native draws"
    )


def _afresh(total: Array | None, points: Points, *, statistic: Builtin) -> Array:
    return statistic.from_points(replace(points, total=total))


def _from_points(functions: Sequence[Callable[..., Array]], batches: Sequence[Points]) -> Array:
    pairs = zip(functions, batches, strict=True)
    return jnp.concatenate([function(points) for function, points in pairs], axis=1)


def _from_rows(
    prepared: Sequence[Prepared], resamples: Sequence[Weights | Indices], *, dtype: np.dtype
) -> Array:
    def evaluate(one: Prepared, resample: Weights | Indices) -> Array:
        if isinstance(resample, Weights):
            return one.from_weights(resample)
        if isinstance(one, TakesRows):
            return one.from_indices(resample, dtype)
        return one.from_weights(resample.as_weights(dtype))

    return jnp.concatenate(list(map(evaluate, prepared, resamples)), axis=1)
