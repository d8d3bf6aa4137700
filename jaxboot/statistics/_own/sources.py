"""From a table and some rows of it to an argument of a user's function."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np

from jaxboot._core import originals
from jaxboot._core.tables import Table, numeric_columns, without_columns

# The resampled data that one call of `take` gathers.
_BYTES_AT_ONCE = 2**19


@dataclass(frozen=True)
class Style:
    """The form in which a function gets the data.

    Attributes:
        container: Frames as they were `"passed"`; or arrays of `"numpy"` or of `"jax"`.
        floats: Whether integers and booleans become floats.
        index: Whether pandas' rows keep their labels, in place of a fresh index.
        label_columns: Whether the columns that `strata` or `clusters` named are there.
    """

    container: Literal["passed", "numpy", "jax"]
    floats: bool = False
    index: bool = False
    label_columns: bool = False


class Source:
    """One table in one style. All that it gives is a copy, which the function may change."""

    def __init__(self, table: Table, style: Style) -> None:
        self.data = _styled(table, style)
        self._values = table.values
        self._label_columns = table.original.label_columns if table.original else ()
        self._on_device = style.container == "jax"
        self._renumbered = originals.is_pandas(self.data) and not style.index
        self._mutable = originals.mutable_columns(self.data)
        self.ids: tuple[int, ...] = ()
        if table.original and (labels := table.original.cluster_labels()) is not None:
            self.ids = originals.columns_equal_to(self.data, labels)

    @property
    def is_plain(self) -> bool:
        """Whether a batch of resamples is just a larger array."""
        return type(self.data) is np.ndarray and not (self._mutable or self._on_device)

    def whole(self) -> Any:
        """A copy of all the rows."""
        return self.data.copy() if self.is_plain else self.rows(np.arange(len(self.data)))

    def rows(self, rows: np.ndarray, donors: np.ndarray | None = None) -> Any:
        """Some rows. Each takes the cluster label of its donor row, or a new one if that is < 0."""
        taken = originals.take_rows(self.data, rows)
        if self._renumbered:
            taken = originals.renumbered(taken)
        if donors is None:
            return self._finished(taken)
        for position in self.ids:
            if donors.min() < 0:
                labels = np.unique(donors, return_inverse=True)[1]
            else:
                labels = originals.column_rows(self.data, position, donors)
            taken = originals.with_column(taken, position, labels)
        return self._finished(taken)

    def each(self, rows: np.ndarray) -> Iterator[Any]:
        """The resample for each row of a `(batch, length)` array."""
        if not self.is_plain:
            yield from map(self.rows, rows)
            return
        step = max(1, _BYTES_AT_ONCE // max(rows.shape[1] * self.data[:1].nbytes, 1))
        for first in range(0, len(rows), step):
            yield from self.data.take(rows[first : first + step], axis=0)

    def points(self, values: np.ndarray) -> Any:
        """New observations. A column keeps its type if that can hold them."""
        if isinstance(self.data, np.ndarray):
            return self._finished(_narrowed(values, self.data.dtype))
        n = len(self.data)
        frame = self.rows(np.arange(len(values)) % n)
        new, old = values.reshape(len(values), -1), self._values.reshape(n, -1)
        for j, (at, column) in enumerate(numeric_columns(self.data, self._label_columns).items()):
            if not np.array_equal(new[:, j], old[:, j]):
                frame = originals.with_column(frame, at, _narrowed(new[:, j], column.dtype))
        return frame

    def _finished(self, data: Any) -> Any:
        if self._on_device:
            return jnp.asarray(data)
        return originals.with_own_cells(data, self._mutable) if self._mutable else data


def _narrowed(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if dtype.kind in "biu":
        with np.errstate(invalid="ignore"):
            whole = values.astype(dtype)
        if np.array_equal(whole, values):
            return whole
    return np.array(values)


def _styled(table: Table, style: Style) -> Any:
    original = table.original
    as_array = not table.not_numbers and (style.container != "passed" or not table.library)
    if original is None:
        return table.values if as_array else table.like(table.values)
    data = original.data
    if as_array and (style.floats or table.library):
        return table.values if style.floats else table.own_array
    if isinstance(data, np.ndarray):
        unmasked = isinstance(data, np.ma.MaskedArray) and not np.ma.is_masked(data)
        return data.view(np.ndarray) if unmasked else data
    if not style.label_columns:
        data = without_columns(data, original.label_columns)
    data = originals.take_rows(data, np.arange(len(data)))
    if style.floats:
        for j, at in enumerate(numeric_columns(data, original.label_columns)):
            data = originals.with_column(data, at, table.matrix[:, j].copy())
    return data if style.index or not originals.is_pandas(data) else originals.renumbered(data)
