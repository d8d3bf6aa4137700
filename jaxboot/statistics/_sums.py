"""Statistics that are a function of sparse weighted sums, at a cost that ignores their number."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxboot._core.devices import padded_size
from jaxboot.schemes._base import Sampler
from jaxboot.statistics._abilities import NativeTwin, Shortcut
from jaxboot.statistics._base import Prepared
from jaxboot.statistics._evaluators import Cost
from jaxboot_kernels.base.arrays import AnyArray, is_traced, namespace, pytree
from jaxboot_kernels.estimators.sums import SparseSums
from jaxboot_kernels.random.resamples import Weights

NO_DIVISOR = -1
"""In place of the cell below the line, for a plain sum."""


@pytree
class OfSums(NativeTwin, Shortcut):
    """The value `finish(sums)`, for the sums over `n` rows."""

    sums: SparseSums
    n: Int[AnyArray, ""]

    @abstractmethod
    def finish(self, sums: Float[AnyArray, "batch width"]) -> Float[AnyArray, "batch k"]:
        """The statistic, in NumPy or in JAX."""

    def from_weights(self, weights: Weights) -> Array:
        return self.finish(self.sums(weights.values))

    def estimate(self) -> np.ndarray | None:
        if is_traced(self):
            return None
        return self.finish(self.sums.unweighted())[0].astype(self.sums.values.dtype)

    def native(self) -> Callable[[Any], np.ndarray]:
        sums = self.sums.native(int(self.n))
        return lambda batch: self.finish(sums(batch))

    def shortcut(self, sampler: Sampler) -> tuple[Prepared, Sampler] | None:
        if sampler.by_cluster is None:
            return None
        of_clusters, clusters = sampler.by_cluster
        sums = padded(self.sums.by_unit(clusters))
        return replace(self, sums=sums, n=np.int32(clusters.max() + 1)), of_clusters

    def cost(self) -> Cost:
        return Cost(max(len(self.sums.rows), self.sums.width))


def padded(sums: SparseSums) -> SparseSums:
    """With one of a few numbers of terms."""
    return sums.padded(padded_size(len(sums.rows)))


class Summed(Prepared):
    """A statistic that may be made of quotients of sums. Those of many groups take one pass."""

    @abstractmethod
    def quotients(self) -> Quotients | None:
        """The same statistic in that form, if it has one."""


@pytree
class Quotients(OfSums, Summed):
    """Component j is `origin[j] + scale[j] * sums[tops[j]] / sums[bottoms[j]]`."""

    tops: Int[AnyArray, "k"]
    bottoms: Int[AnyArray, "k"]
    scale: Float[AnyArray, "k"]
    origin: Float[AnyArray, "k"]

    @staticmethod
    def of(
        sums: SparseSums, n: Any, tops: Any, bottoms: Any, scale: Any = 1, origin: Any = 0
    ) -> Quotients:
        """From arrays that broadcast to the length of `tops`."""
        ones = np.ones(len(tops), sums.values.dtype)
        cells = ((ones * one).astype(np.int32) for one in (tops, bottoms))
        numbers = ((ones * one).astype(ones.dtype) for one in (scale, origin))
        return Quotients(sums, np.int32(n), *cells, *numbers)

    @staticmethod
    def of_parts(
        parts: Sequence[tuple[Quotients, np.ndarray, np.ndarray]], n: int, size: np.ndarray | None
    ) -> Quotients:
        """Each is of some of `n` rows, whose weights it multiplies by its factors.

        Plain sums are divided by the weighted sum of `size`, if that is given.
        """
        dtype = parts[0][0].sums.values.dtype
        each = [
            replace(
                one.sums,
                rows=rows[one.sums.rows].astype(np.int32),
                values=(one.sums.values * factors[one.sums.rows]).astype(dtype),
            )
            for one, rows, factors in parts
        ]
        firsts = np.cumsum([0, *(sums.width for sums in each)])
        last = NO_DIVISOR if size is None else firsts[-1]
        each += [] if size is None else [SparseSums.of(np.arange(n), 0, size.astype(dtype), 1)]
        fields = (
            (
                one.tops + at,
                np.where(one.bottoms < 0, last, one.bottoms + at),
                one.scale,
                one.origin,
            )
            for (one, *_), at in zip(parts, firsts, strict=False)
        )
        sums = padded(SparseSums.side_by_side(each))
        return Quotients.of(sums, n, *map(np.concatenate, zip(*fields, strict=True)))

    def quotients(self) -> Quotients:
        return self

    def finish(self, sums: AnyArray) -> AnyArray:
        xp = namespace(sums)
        tops, bottoms = (
            sums[:, self.tops],
            xp.where(self.bottoms[None] < 0, 1, sums[:, self.bottoms]),
        )
        # A plain division by 0 would spoil the derivatives of the other components.
        undefined = xp.where(tops == 0, np.nan, xp.where(tops > 0, np.inf, -np.inf))
        found = xp.where(bottoms == 0, undefined, tops / xp.where(bottoms == 0, 1, bottoms))
        return (self.origin[None] + self.scale[None] * found).astype(sums.dtype)
