"""The Tukey median as a statistic."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxboot._core import backend
from jaxboot._core.backend import MEDIANS, SEARCHES
from jaxboot._core.layout import Layout
from jaxboot._core.samples import Sample
from jaxboot._core.traits import Traits
from jaxboot.depth._calls import eps_of
from jaxboot.depth._inputs import resolved
from jaxboot.depth._scatter import KnownBulk
from jaxboot.depth._tukey.approximate_median import or_deeper_rows
from jaxboot.depth._tukey.median import (
    FAILURE,
    MOST_ROWS_RESAMPLED,
    Lift,
    approximation,
    footprint_in_space,
    in_own_plane,
    lifted,
    medians,
    native_medians,
)
from jaxboot.depth._tukey.polytopes import MOST_ROWS
from jaxboot.schemes._base import Sampler
from jaxboot.statistics._abilities import Approximate, NativeTwin
from jaxboot.statistics._base import Fitted, Prepared
from jaxboot.statistics._builtin import Builtin, EachSample, row_evaluator, side_by_side
from jaxboot.statistics._columns import point_rows, point_weights, weight_rounding
from jaxboot.statistics._evaluators import MAX_CPU_CHUNK, Cost, Evaluator, NativeEvaluator
from jaxboot_kernels import native
from jaxboot_kernels.affine import lower_hull
from jaxboot_kernels.base.arrays import AnyArray, is_traced, namespace, pytree, static
from jaxboot_kernels.random.resamples import Points, Weights

# On the host, so many whitened coordinates share NumPy's steps.
_NUMBERS_AT_ONCE = 2**17


@dataclass(frozen=True)
class TukeyMedian(Builtin):
    """The centroid of the deepest region, as `jaxboot.depth.tukey_median` finds it."""

    traits = Traits("deepest", smooth=False, failure=FAILURE)

    def layout(self, sample: Sample) -> Layout:
        return Layout(sample.row_shape, sample.names)

    def prepare(self, sample: Sample) -> Prepared:
        hull = None if is_traced(sample.matrix) else lower_hull(sample.matrix)
        data, lift = in_own_plane(sample.matrix, resolved(hull, sample.matrix))
        approximations = (
            approximation(data, MOST_ROWS),
            approximation(data, MOST_ROWS_RESAMPLED, "A resample's Tukey median"),
        )
        if approximations[1]:
            known = KnownBulk.of(data if is_traced(data) else data.astype(np.float64), eps_of(data))
            return _Approximated(data, known, lift, approximations)
        padded = namespace(data).pad(data, [(0, sample.size - sample.n), (0, 0)], mode="edge")
        return _Exact(padded, np.arange(sample.size) < sample.n, lift)

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        return _Fitted(self, samples)

    def from_points(self, points: Points) -> Float[Array, "batch d"]:
        data, weights = point_rows(points), point_weights(points)
        exact = data.shape[1] <= MOST_ROWS_RESAMPLED
        return medians(data, weights.values, weight_rounding(weights), exact)

    def points_footprint(self, n_points: int, n_columns: int) -> int:
        small_chunks = n_columns == 2 and not backend.as_accelerator()
        return _footprint(n_points, n_columns) * (16 if small_chunks else 1)


class _Fitted(EachSample):
    def evaluator(self, samplers: Sequence[Sampler], count: float = 0) -> Evaluator:
        for sampler, sample in zip(samplers, self.samples, strict=True):
            if sampler.form.is_points and (d := sample.matrix.shape[1]) > 2:
                distinct = np.broadcast_to(np.arange(sampler.width)[:, None], (sampler.width, d))
                note = approximation(distinct, MOST_ROWS_RESAMPLED, "A resample's Tukey median")
                self.notes = tuple(dict.fromkeys([*self.notes, *filter(None, [note])]))
        found = super().evaluator(samplers, count)
        if not samplers[0].form.is_points:
            return self._of_rows(found) if isinstance(found, NativeEvaluator) else found
        widths = {sample.matrix.shape[1] for sample in self.samples}
        in_space = widths == {3} and all(one.width <= MOST_ROWS_RESAMPLED for one in samplers)
        if widths != {2} and not in_space:
            return found
        rows = 0 if in_space else max(one.width for one in samplers)
        twin = side_by_side([_of_new_points] * len(samplers))
        return NativeEvaluator(
            found.evaluate,
            replace(found.cost, program=MEDIANS, plane_rows=rows),
            twin=lambda: twin,
            takes="any draws",
            only_native=in_space,
        )

    def _of_rows(self, found: NativeEvaluator) -> NativeEvaluator:
        exact = [one for one in self.prepared if isinstance(one, _Exact)]
        widths = [one.data.shape[1] for one in exact]
        if widths != [2] * len(self.prepared):
            return replace(found, only_native=3 in widths)
        lean = row_evaluator([replace(one, mark_far=True) for one in exact], self.samples[0].dtype)
        return replace(found, lean=lean.evaluate)


@pytree
class _Exact(NativeTwin):
    """Rows whose replicates are exact medians, padded with copies that are not `present`."""

    data: Float[AnyArray, "size d"]
    present: AnyArray
    lift: Lift
    mark_far: bool = static(default=False)

    costly: ClassVar[bool] = True

    def from_weights(self, weights: Weights) -> Float[Array, "batch d"]:
        rounding = weight_rounding(weights)
        found = medians(self.data[None], weights.values, rounding, True, mark_far=self.mark_far)
        return lifted(found, self.lift)

    def estimate(self) -> np.ndarray | None:
        if is_traced(self.data):
            return None
        data = self.data[self.present]
        return lifted(medians(data[None], np.ones((1, len(data))), 0.0, exact=True), self.lift)[0]

    def native(self) -> Callable[[Any], np.ndarray] | None:
        data, eps = self.data[self.present], float(np.finfo(self.data.dtype).eps)
        if data.shape[1] == 2:
            planar = native_medians(data, eps)
            return lambda batch: lifted(planar(batch), self.lift)
        if data.shape[1] != 3:
            return None

        def in_space(batch: Any) -> np.ndarray:
            weights = batch.weights()
            rounding = eps if (weights % 1).any() else 0.0
            return lifted(medians(data[None], weights, rounding, exact=True), self.lift)

        return in_space

    def cost(self) -> Cost:
        # A chunk runs until its slowest replicate ends.
        n, d = self.data.shape
        most = max(512 // n, 1) if d == 2 else MAX_CPU_CHUNK
        return Cost(_footprint(n, d), max_cpu_chunk=most, program=MEDIANS, plane_rows=n * (d == 2))


@pytree
class _Approximated(NativeTwin, Approximate):
    """Rows whose replicates are approximate. They share one judgement of which are outliers."""

    data: Float[AnyArray, "n d"]
    known: KnownBulk
    lift: Lift
    # How the estimate is approximate, if it is, and how the replicates are.
    approximations: tuple[str | None, str | None] = static()

    costly: ClassVar[bool] = True

    def under(self, weights: AnyArray, counts: bool) -> AnyArray:
        rounding = 0.0 if counts else eps_of(self.data)
        return lifted(medians(self.data[None], weights, rounding, known=self.known), self.lift)

    def from_weights(self, weights: Weights) -> Float[Array, "batch d"]:
        return self.under(weights.values[:, : len(self.data)], weights.counts)

    def estimate(self) -> np.ndarray | None:
        if is_traced(self.data):
            return None
        equal, exact = np.ones((1, len(self.data))), not self.approximations[0]
        found = medians(self.data[None], equal, 0.0, exact, self.known)
        if not exact:
            found = or_deeper_rows(found, self.data, equal, 0.0, self.known)
        return lifted(found, self.lift)[0]

    def native(self) -> Callable[[Any], np.ndarray]:
        def values(batch: Any) -> np.ndarray:
            weights, step = batch.weights(), max(_NUMBERS_AT_ONCE // self.data.size, 1)
            parts = np.split(weights, range(step, len(weights), step))
            return np.concatenate([self.under(part, batch.sampler.counts) for part in parts])

        return values

    def cost(self) -> Cost:
        return Cost(_footprint(*self.data.shape), program=SEARCHES)

    def notes(self) -> tuple[str, ...]:
        return tuple(filter(None, self.approximations))[:1]


def _of_new_points(points: Points) -> np.ndarray:
    """The exact median of each set of new observations, on the host, in two or three dimensions."""
    data = point_rows(points)
    weights = np.ones(data.shape[:2]) if points.weights is None else np.asarray(points.weights)
    rounding = 0.0 if points.weights is None else float(np.finfo(weights.dtype).eps)
    if data.shape[2] == 3:
        return medians(data, weights, rounding, exact=True)
    found = np.full((len(data), 2), np.nan)
    for at, (rows, own) in enumerate(zip(data, weights, strict=True)):
        kept = own != 0
        if kept.any() and np.isfinite(rows[kept]).all() and np.isfinite(own).all():
            found[at] = native_medians(rows[kept], rounding)(native.given(own[None, kept]))[0]
    return found


def _footprint(n: int, d: int) -> int:
    if d > 2:
        return footprint_in_space(n, d)
    # In the plane only a part of an accelerator's chunk takes each step.
    return n * (32 if d == 1 else 16)
