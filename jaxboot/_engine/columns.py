"""The columns that a statistic or a scheme names: labels of groups, populations and replicates."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from jaxboot._core.checks import check_choice, check_count
from jaxboot._core.lazy import lazy
from jaxboot._core.originals import columns_of
from jaxboot._core.row_values import Column, RowValues
from jaxboot._core.samples import coded
from jaxboot._core.tables import Table, is_frame
from jaxboot._engine import row_labels
from jaxboot_kernels.base.arrays import is_traced


class Columns:
    """Finds columns in the data, which are one table or a tuple of them.

    Attributes:
        names: Those of a frame that have been taken, and are no part of the data.
    """

    def __init__(self, data: Any, besides: Sequence[str]) -> None:
        self._data, self._besides = data, besides
        self._parts = data if isinstance(data, tuple) else (data,)
        self.names: list[str] = []
        self._positions: list[int] = []

    def take(self, wanted: Sequence[Column], argument: str) -> dict[Column, Any]:
        """The cells of each column, as a tuple if each of several samples has its own."""
        return {one: self._cells(one, argument) for one in self._matched(wanted)}

    @property
    def rest(self) -> Any:
        """The data without the columns of arrays that were taken by position."""
        if not self._positions:
            return self._data
        parts = (np.delete(np.asarray(part), self._positions, axis=1) for part in self._parts)
        found = tuple(part[:, 0] if part.shape[1] == 1 else part for part in parts)
        return found if isinstance(self._data, tuple) else found[0]

    def _matched(self, wanted: Sequence[Column]) -> Sequence[Column]:
        if len(wanted) > 1 or not isinstance(wanted[0], str) or not self._frames:
            return wanted
        known = [name for name in self._frames[0] if isinstance(name, str)]
        return matching(wanted[0], known, self._besides)

    @lazy
    def _frames(self) -> list[dict[Any, Any]]:
        if not all(is_frame(part) and hasattr(part, "columns") for part in self._parts):
            return []
        each = (columns_of(part).items() for part in self._parts)
        return [{one.name: one for at, one in own if at >= 0} for own in each]

    def _cells(self, column: Column, argument: str) -> Any:
        if isinstance(column, RowValues):
            if column.values is None:
                raise ValueError(
                    f"A loaded result keeps its {argument} with its data. Pass it anew."
                )
            return column.values
        if frames := self._frames:
            if not isinstance(column, str):
                column = list(frames[0])[_position(column, len(frames[0]), argument)]
            for frame in frames:
                if column not in frame:
                    check_choice(f"{argument} column", column, map(str, frame))
            self.names.append(column)  # type: ignore[arg-type]
            found = [frame[column].to_numpy() for frame in frames]
        elif isinstance(column, str) or is_traced(self._parts) or np.ndim(self._parts[0]) != 2:
            raise ValueError(
                f"{argument} names the column {column!r}, but data is not one frame. Pass the "
                "values themselves, one for each row."
            )
        else:
            self._positions.append(_position(column, np.shape(self._parts[0])[1], argument))
            found = [np.asarray(part)[:, column] for part in self._parts]
        return tuple(found) if found[1:] else found[0]


def matching(name: str, known: Sequence[str], besides: Sequence[str]) -> list[str]:
    """The columns that fit a pattern with * or ?; or else just the name.

    If most have a number in place of the *, the rest are not of that series.
    """
    if name in known or not set(name) & set("*?"):
        return [name]
    found = [one for one in known if fnmatchcase(one, name) and one not in besides]
    numbered = [one for one in found if re.fullmatch(re.escape(name).replace(r"\*", r"\d+"), one)]
    return numbered if 2 * len(numbered) > len(found) else found or [name]


def _position(column: int, count: int, argument: str) -> int:
    return check_count(f"The column of {argument}", column, minimum=-count, maximum=count - 1)


def group_tables(columns: Mapping[Column, Any], lengths: Sequence[int], omits: bool) -> list[Table]:
    """For each sample, a code for each row's labels in these columns. A missing one is NaN."""
    labels: list[str] = []
    codes: list[np.ndarray] = []
    for column, cells in columns.items():
        each = row_labels.for_each_sample(cells, "By", len(lengths))
        found, own = coded(
            [row_labels.as_array(one, "By", n) for one, n in zip(each, lengths, strict=True)]
        )
        if (gaps := next((np.isnan(one) for one in own if np.isnan(one).any()), None)) is not None:
            which = "By" if isinstance(column, RowValues) else f"The column {column!r}"
            if not omits:
                raise ValueError(
                    f"{which} has no label in row {gaps.argmax()} (counting from 0). Label such "
                    "rows, or pass nan_policy='omit'."
                )
        if not labels:
            labels, codes = list(map(str, found)), own
            continue
        pairs, codes = coded([a * len(found) + b for a, b in zip(codes, own, strict=True)])
        labels = [f"{labels[at // len(found)]}, {found[at % len(found)]}" for at in pairs]
    return [Table(own, levels=(tuple(labels),)) for own in codes]


def numbers_of(
    columns: Mapping[Column, Any], argument: str, lengths: Sequence[int]
) -> list[np.ndarray]:
    """For each sample, the columns side by side as floats, `(n, R)`. One number serves all rows."""

    def numbers(cells: Any, n: int) -> np.ndarray:
        cells = np.asarray(cells.to_numpy() if is_frame(cells) else cells)
        found = row_labels.as_numbers(cells.ravel(), argument).reshape(cells.shape)
        if found.ndim and (found.ndim > 2 or len(found) != n):
            raise ValueError(
                f"{argument} must have a row for each of the data's {n:,}, not shape {found.shape}."
            )
        return found.reshape(n, -1) if found.ndim else np.full((n, 1), found)

    each = (
        [cells] * len(lengths)
        if isinstance(cells, float)
        else row_labels.for_each_sample(cells, argument, len(lengths))
        for cells in columns.values()
    )
    return [
        np.hstack([numbers(cells, n) for cells in own])
        for own, n in zip(zip(*each, strict=True), lengths, strict=True)
    ]
