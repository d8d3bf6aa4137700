"""The deepest curve as a statistic."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxboot._core.backend import DEPTHS
from jaxboot._core.layout import Layout
from jaxboot._core.samples import Sample
from jaxboot._core.traits import Traits
from jaxboot.depth._deepest import best_scored
from jaxboot.depth._functional import CurveDepthLike, Curves, as_curve_depth, check_curves
from jaxboot.depth._registry import needs_host
from jaxboot.statistics._abilities import Approximate, NativeTwin
from jaxboot.statistics._base import Prepared
from jaxboot.statistics._builtin import Builtin
from jaxboot.statistics._columns import weight_rounding
from jaxboot.statistics._evaluators import Cost
from jaxboot_kernels.base.arrays import AnyArray, is_traced, pytree
from jaxboot_kernels.random.resamples import Weights


@dataclass(frozen=True)
class DeepestCurve(Builtin):
    """The curve of the data that is deepest by `jaxboot.depth.functional`: a median for curves.

    The data are `(n, T)`, or `(n, T, d)`. Curves that tie are averaged with their weights.

    Args:
        depth: `"band"`, `"extremal"`, or the name of a depth to integrate.

    References:
        López-Pintado and Romo (2009).

    Example:
        >>> curves = [[0, 0, 0], [1, 1, 1], [2, 2, 2], [3, 3, -9]]
        >>> jb.bootstrap(curves, jb.statistics.DeepestCurve("band"), key=0).estimate
        array([1., 1., 1.])
    """

    depth: CurveDepthLike = "band"

    traits = Traits("deepest curve", smooth=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "depth", chosen := as_curve_depth(self.depth))
        if needs_host(chosen):
            raise ValueError(
                f"DeepestCurve takes a depth that can be compiled, and {chosen} depth cannot. Pass "
                "jaxboot.statistics.weighted a function that calls jaxboot.depth.functional."
            )

    def layout(self, sample: Sample) -> Layout:
        check_curves((sample.n, *sample.row_shape), "data")
        return Layout(sample.row_shape, sample.names)

    def prepare(self, sample: Sample) -> Prepared:
        data = sample.matrix.reshape(sample.n, sample.row_shape[0], -1)
        return _AmongCurves(Curves.of(data, data, as_curve_depth(self.depth)))

    def points_footprint(self, n_points: int, n_columns: int) -> int:
        return 16 * n_points * n_columns


@pytree
class _AmongCurves(NativeTwin, Approximate):
    """Unpadded, since the number of rows decides the method of a pointwise depth."""

    curves: Curves

    costly: ClassVar[bool] = True

    def under(self, weights: AnyArray, rounding: float, counts: bool) -> AnyArray:
        """The deepest curve under each weight vector, flattened."""
        depths, data = self.curves.depths(weights, rounding, counts), self.curves.data
        return best_scored(data.reshape(len(data), -1), weights, depths, rounding)

    def from_weights(self, weights: Weights) -> Float[Array, "batch k"]:
        values = weights.values[:, : len(self.curves.data)]
        return self.under(values, weight_rounding(weights), weights.counts)

    def native(self) -> Callable[[Any], np.ndarray] | None:
        def values(batch: Any) -> np.ndarray:
            weights = Weights(batch.weights(), batch.sampler.counts)
            with np.errstate(invalid="ignore"):
                return np.asarray(self.from_weights(weights))

        return values

    def estimate(self) -> Float[np.ndarray, "k"] | None:
        if is_traced(self):
            return None
        data = self.curves.data
        return self.under(np.ones((1, len(data))), 0.0, counts=True)[0].astype(data.dtype)

    def cost(self) -> Cost:
        return Cost(4 * self.curves.data.size, min_chunk=16, program=DEPTHS)

    def notes(self) -> tuple[str, ...]:
        return (self.curves.note,) if self.curves.note else ()
