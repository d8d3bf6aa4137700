"""The depth of given points as a statistic."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxboot._core.backend import Program
from jaxboot._core.layout import Layout, nested_tuples
from jaxboot._core.lazy import Deferred
from jaxboot._core.samples import Sample
from jaxboot._core.tables import Table, check_finite
from jaxboot._core.traits import Traits
from jaxboot.depth._calls import Located, Method
from jaxboot.depth._inputs import as_numbers, place_points, scaled, usable
from jaxboot.depth._registry import (
    DepthLike,
    approximation,
    default_method,
    has_native_depths,
    program_of,
)
from jaxboot.depth._tukey.depth import presorted
from jaxboot.statistics._abilities import Approximate, NativeTwin
from jaxboot.statistics._base import Fitted, Prepared
from jaxboot.statistics._by_depth import ByDepth
from jaxboot.statistics._evaluators import Cost
from jaxboot_kernels.base.arrays import AnyArray, is_traced, pytree, static
from jaxboot_kernels.random.resamples import Weights

# The most pairs of a point and a row whose angles are sorted once and kept.
_MOST_SORTED = 2**22


@dataclass(frozen=True)
class Depth(ByDepth):
    """The depth of each point in each resample, as the functions of `jaxboot.depth` give it.

    The weights are made and used a chunk at a time, so a million resamples take only the memory of
    their depths. A depth that is approximated says so in the result's `notes`.

    Args:
        points: `(m, d)`, or `(d,)` for one point; in one dimension `(m,)` or a number.
        depth: The name of a depth, or a function of `(points, data, weights)`.
        columns: The names of the points' columns, to match to those of a frame of data. A frame of
            points gives its own.

    Example:
        >>> import jaxboot as jb
        >>> square = [[0, 0], [2, 0], [0, 2], [2, 2]]
        >>> jb.bootstrap(square, Depth([[1, 1], [3, 3]]), n_resamples=99, key=0).estimate
        array([0.5, 0. ])
    """

    points: Any
    depth: DepthLike = "tukey"
    columns: tuple[str, ...] | None = field(default=None, kw_only=True)

    traits = Traits("depth", smooth=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        table = as_numbers(self.points, "points")
        values, names = table.values, self.columns or table.names
        if is_traced(values):
            raise TypeError("Depth needs fixed points. For traced ones, use jaxboot.depth.")
        if values.size == 0 or values.ndim > 2:
            raise ValueError(f"points must be one or more points, not of shape {values.shape}.")
        if self.columns and values.shape[-1:] != (len(self.columns),):
            raise ValueError(
                f"columns names {len(self.columns)}, but points has shape {values.shape}."
            )
        check_finite(Table(np.atleast_1d(values)), "points", "Drop or replace such rows.")
        # By way of its shortest decimal, so that float32's 9.7 is any data's 9.7.
        values = values.astype(str).astype(float) if values.itemsize < 8 else values
        object.__setattr__(self, "points", nested_tuples(values.tolist()))
        object.__setattr__(self, "columns", names and tuple(names))

    def __repr__(self) -> str:
        return f"Depth(<points of shape {np.shape(self.points)}>, depth={self.depth!r})"

    def layout(self, sample: Sample) -> Layout:
        return Layout(self._placed(sample.matrix, sample.names)[1])

    def prepare(self, sample: Sample) -> Prepared:
        return self._prepared(sample.matrix, sample.names)

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        names = samples[0].names
        if self.columns and names and len(names) > 1:
            # A scheme's new observations have no names, and keep the data's order.
            points, shape = self._placed(np.zeros((1, len(names))), names)
            ordered = replace(self, points=points.reshape(*shape, -1), columns=names)
            return ByDepth.fit(ordered, samples)
        return super().fit(samples)

    def n_points(self, n: int) -> int:
        return len(self.points) if isinstance(self.points, tuple) else 1

    def on_host(self, data: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self._prepared(data, None).under(weights, 0.0, counts=False)

    def _placed(self, data: AnyArray, names: Any) -> tuple[AnyArray, tuple[int, ...]]:
        return place_points(Table(np.array(self.points), self.columns), Table(data, names))

    def _prepared(self, data: AnyArray, names: Any) -> _PointDepths:
        points = self._placed(data, names)[0]
        located = Located.of(points, data, self.hull_of(data))
        sizes = len(points), len(data), len(located.free)
        note = approximation(self.chosen, *sizes)
        covered = has_native_depths(self.depth, sizes[2])
        method = default_method(self.chosen, *sizes)
        planar = self.depth == "tukey" and sizes[2] == data.shape[1] == 2
        sort_once = planar and not is_traced(located) and sizes[0] * sizes[1] <= _MOST_SORTED
        in_program = Deferred(lambda: presorted(points, data) if sort_once else method)
        return _PointDepths(
            located, method, in_program, note, covered, program_of(self.chosen, *sizes)
        )


@pytree
class _PointDepths(NativeTwin, Approximate):
    """The depths of fixed points. Unpadded, since the number of rows decides the method."""

    located: Located
    method: Method
    method_in_program: Deferred[Method]
    note: str | None = static()
    covered: bool = static()
    program: Program = static()

    costly = True

    def under(self, weights: AnyArray, rounding: float, counts: bool) -> AnyArray:
        """The depth of each point under each vector of weights."""
        method = self.method_in_program.value if is_traced(weights) else self.method
        return self.located.depths(method, weights if counts else scaled(weights), rounding, counts)

    def from_weights(self, weights: Weights) -> Float[Array, "batch m"]:
        values = weights.values[:, : len(self.located.data)]
        depths = self.under(values, float(np.finfo(values.dtype).eps), weights.counts)
        return jnp.where(usable(values)[:, None], depths, np.nan).astype(values.dtype)

    def native(self) -> Callable[[Any], np.ndarray] | None:
        def values(batch: Any) -> np.ndarray:
            weights = batch.weights()
            depths = self.under(weights, 0.0, batch.sampler.counts)
            return np.where(weights.any(axis=1)[:, None], depths, np.nan)

        return values if self.covered else None

    def estimate(self) -> Float[np.ndarray, "m"] | None:
        if is_traced(self.located):
            return None
        data = self.located.data
        return self.under(np.ones((1, len(data))), 0.0, counts=False)[0].astype(data.dtype)

    def cost(self) -> Cost:
        # The weight vectors of a chunk share the sorting.
        footprint = 4 * (self.located.data.size + len(self.located.points))
        return Cost(footprint, min_chunk=256, program=self.program)

    def notes(self) -> tuple[str, ...]:
        return (self.note,) if self.note else ()
