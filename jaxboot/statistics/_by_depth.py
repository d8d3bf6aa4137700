"""What the statistics that take the name of a depth share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxboot._core.chunks import chunk_elements
from jaxboot._core.samples import Sample
from jaxboot.depth._calls import ON_HOST, refuse_traced
from jaxboot.depth._inputs import resolved
from jaxboot.depth._registry import AnyDepth, DepthLike, approximation, as_depth, needs_host
from jaxboot.schemes._base import Sampler
from jaxboot.statistics._base import Fitted
from jaxboot.statistics._builtin import Builtin, EachSample
from jaxboot.statistics._columns import point_rows
from jaxboot.statistics._evaluators import Evaluator, PythonEvaluator
from jaxboot_kernels.affine import AffineHull, lower_hull
from jaxboot_kernels.base.arrays import AnyArray, is_traced
from jaxboot_kernels.random.resamples import Points, Resample


class ByDepth(Builtin):
    """A statistic that needs the `depth` of some points in each resample."""

    depth: DepthLike

    def __post_init__(self) -> None:
        object.__setattr__(self, "depth", as_depth(self.depth))

    @property
    def chosen(self) -> AnyDepth:
        """The depth, checked."""
        return as_depth(self.depth)

    def hull_of(self, data: AnyArray) -> AffineHull | None:
        """The plane in which a built-in depth is taken, if the data are known to lie in one."""
        hull = None if is_traced(data) or callable(self.depth) else lower_hull(data)
        return resolved(hull, data) if self.depth == "tukey" else hull

    @abstractmethod
    def n_points(self, n: int) -> int:
        """How many points need a depth, in a sample of `n` rows."""

    @abstractmethod
    def on_host(
        self, data: Float[np.ndarray, "n d"], weights: Float[np.ndarray, "batch n"]
    ) -> Float[np.ndarray, "batch k"]:
        """The statistic in NumPy, for a depth that `needs_host`."""

    def points_footprint(self, n_points: int, n_columns: int) -> int:
        if self.depth == "tukey" and n_columns <= 2:
            m = self.n_points(n_points)
            return 8 * (max(m, n_points) if n_columns == 1 else m * n_points)
        # Each data set works in chunks of its own, and `vmap` would multiply them.
        light = self.depth in ("mahalanobis", *ON_HOST)
        return max(8 * n_points * n_columns, 0 if light else 8 * chunk_elements(traced=True))

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        refuse_traced(self.depth, [sample.arrays for sample in samples])
        return _Fitted(self, samples)


class _Fitted(EachSample):
    statistic: ByDepth

    def cautions(self) -> list[str]:
        depth = self.statistic.chosen
        if not needs_host(depth) or is_traced([sample.arrays for sample in self.samples]):
            return []
        name = str(depth).capitalize()
        return [f"{name} depth runs on the host, one resample at a time, which is slow."]

    def evaluator(self, samplers: Sequence[Sampler], count: float = 0) -> Evaluator:
        depth, n_points = self.statistic.chosen, self.statistic.n_points
        if reasons := self.cautions():
            return PythonEvaluator(self._each_on_host, reason=reasons[0])
        # New atoms make a larger data set, which may be past the reach of an exact method.
        larger = [
            approximation(depth, n_points(sampler.width), sampler.width, sample.matrix.shape[1])
            for sampler, sample in zip(samplers, self.samples, strict=True)
            if sampler.form.is_points
        ]
        self.notes = tuple(dict.fromkeys([*self.notes, *filter(None, larger)]))
        return super().evaluator(samplers, count)

    def _each_on_host(self, resamples: Sequence[Resample]) -> np.ndarray:
        return np.concatenate(
            list(map(self._in_numpy, self.samples, self.sizes, resamples)), axis=1
        )

    def _in_numpy(self, sample: Sample, width: int, resample: Resample) -> np.ndarray:
        """The values for resamples that are NumPy arrays."""

        def of(data: np.ndarray, weights: np.ndarray) -> np.ndarray:
            usable = weights.any(axis=1) & np.isfinite(data).all()
            values = np.full((len(weights), width), np.nan, data.dtype)
            if usable.any():
                values[usable] = self.statistic.on_host(data, weights[usable])
            return values

        if isinstance(resample, Points):
            sets = point_rows(resample)
            shares = np.ones(sets.shape[:2]) if resample.weights is None else resample.weights
            return np.concatenate(list(map(of, sets, np.asarray(shares)[:, None])))
        return of(sample.matrix, np.asarray(resample.as_weights(np.float64).values)[:, : sample.n])
