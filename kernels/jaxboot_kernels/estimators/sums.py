"""Weighted sums into cells, to few of which each row adds. Their cost ignores the cells' number."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import AnyArray, pad_rows, pytree, static
from jaxboot_kernels.random.draws import group_sums


@pytree
class SparseSums:
    """Term t adds `values[t]` times the weight of `rows[t]` to `cells[t]`, one of `width`."""

    rows: Int[AnyArray, "terms"]
    cells: Int[AnyArray, "terms"]
    values: Float[AnyArray, "terms"]
    width: int = static()

    @staticmethod
    def of(rows: Any, cells: Any, values: np.ndarray, width: int) -> SparseSums:
        """From arrays that broadcast together."""
        rows, cells, values = map(np.ravel, np.broadcast_arrays(rows, cells, values))
        return SparseSums(rows.astype(np.int32), cells.astype(np.int32), values, width)

    @staticmethod
    def side_by_side(parts: Sequence[SparseSums]) -> SparseSums:
        """The cells of each part in turn, under one vector of weights."""
        firsts = np.cumsum([0, *(part.width for part in parts)]).tolist()
        return SparseSums(
            np.concatenate([part.rows for part in parts]),
            np.concatenate([part.cells + at for part, at in zip(parts, firsts, strict=False)]),
            np.concatenate([part.values for part in parts]),
            firsts[-1],
        )

    def __call__(self, weights: Float[AnyArray, "batch size"]) -> Float[AnyArray, "batch width"]:
        return group_sums(weights[:, self.rows] * self.values[None], self.cells, self.width)

    def unweighted(self) -> Float[np.ndarray, "1 width"]:
        """The sums if every row has the weight 1, in float64."""
        return np.bincount(self.cells, self.values, self.width)[None]

    def by_unit(self, units: np.ndarray) -> SparseSums:
        """The same sums, from one weight for all the rows of each unit."""
        n_units = int(units.max()) + 1
        pairs = self.cells.astype(np.int64) * n_units + units[self.rows]
        pairs, places = np.unique(pairs, return_inverse=True)
        values = np.bincount(places, self.values).astype(self.values.dtype)
        return SparseSums.of(pairs % n_units, pairs // n_units, values, self.width)

    def padded(self, size: int) -> SparseSums:
        """With terms of 0 up to `size`, so that like sizes share a compiled program."""
        rows, cells, values = (pad_rows(one, size) for one in (self.rows, self.cells, self.values))
        return replace(self, rows=rows, cells=cells, values=values)

    def native(self, n: int) -> Any:
        """The twin, for weights of `n` rows."""
        terms = native.codes(self.rows), native.codes(self.cells), native.reals(self.values[None])
        return native.kernels.sparse_sums(*terms, n, self.width)
