"""`column=`: one column is dealt to the rows afresh, and the others stay."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxboot._core.checks import check_choice, check_count
from jaxboot._core.originals import column_rows, columns_of, take_rows, with_column
from jaxboot._core.samples import Sample, distinct_labels
from jaxboot._core.tables import Table, as_typed_table, collected, is_frame
from jaxboot.statistics._base import Statistic
from jaxboot.statistics._formula import Formula, terms_by_level
from jaxboot.statistics._own.calls import Call
from jaxboot_kernels.base.arrays import AnyArray, namespace
from jaxboot_kernels.estimators.t_statistics import moved_terms
from jaxboot_kernels.random.resamples import Indices, Points


@dataclass(frozen=True, eq=False)
class Column:
    """The column that moves, and what it makes of the sample's numbers.

    Attributes:
        name: As a message names it.
        levels: For each row, a code for its value.
        positions: The columns of `Sample.matrix` that depend on it: itself, or a formula's terms.
        terms: `(positions, levels, n)`; their values if a row has each level. The last axis has
            length 1 if they depend on nothing else.
        cell: In the data as a user's function gets them, its table and its position there.
    """

    name: str
    levels: np.ndarray
    positions: tuple[int, ...]
    terms: np.ndarray
    cell: tuple[int, int] | None = None

    @staticmethod
    def of(
        column: int | str, data: Any, named: tuple[str, ...], sample: Sample, statistic: Statistic
    ) -> Column:
        """Find it in the user's `data`, whose `named` columns hold the strata and clusters."""
        data, reader = _one_frame(data), statistic.inputs.reader
        if isinstance(reader, Formula):
            if data is None:
                raise ValueError("With a formula, column= needs the data in one frame.")
            name = _names(data)[_position(column, _names(data))]
            levels, positions, terms = terms_by_level(reader.text, data, named, name)
            found = Column(repr(name), levels, positions, terms)
        elif statistic.inputs.function == "rows" and any(map(_is_typed, sample.tables)):
            found = _of_typed(column, sample)
        else:
            if data is not None and not isinstance(column, str):
                # A position counts the columns of the strata and clusters, which the sample lacks.
                column = _names(data)[_position(column, _names(data))]
            found = _of_numbers(_position(column, sample.names, sample.matrix.shape[1]), sample)
        if not found.levels.any():
            raise ValueError(f"Column {found.name} is constant, so moving it changes nothing.")
        return found

    def inputs(self, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
        """`terms` and `levels`, as a kernel takes them."""
        return self.terms.astype(dtype), self.levels.astype(np.int32)


def new_rows(
    arrays: Sequence[AnyArray],
    terms: AnyArray,
    levels: AnyArray,
    orders: Sequence[Indices],
    *,
    positions: tuple[int, ...],
) -> list[Points]:
    """The tables of a sample, after the column with these `terms` is put in each order."""
    xp, moved = namespace(arrays, orders), moved_terms(terms, levels, orders).swapaxes(1, 2)
    found, first = [], 0
    for array in arrays:
        matrix = array.reshape(1, len(array), -1)
        own = range(first, first := first + matrix.shape[2])
        sources = np.array([positions.index(at) if at in positions else -1 for at in own])
        rows = xp.where((sources >= 0)[None, None], moved[..., sources.clip(min=0)], matrix)
        found.append(rows.reshape(len(rows), *array.shape))
    return [Points(tuple(found))]


def of_row_numbers(
    sample: Sample, statistic: Any, cell: tuple[int, int]
) -> tuple[Sample, Statistic]:
    """A user's function, as one of the rows that give the column its cells, and those rows.

    So the function gets its frames with all their types, and the engine moves only numbers.
    """
    call = Call.of(statistic.function, statistic.name, len(sample.tables), False, statistic.rng)
    parts, every = list(map(_as_given, sample.tables)), np.arange(sample.n)

    def moved(rows: np.ndarray, rng: Any = None) -> Any:
        tables, (table, at) = [take_rows(part, every) for part in parts], cell
        tables[table] = with_column(tables[table], at, column_rows(parts[table], at, rows))
        return call(tables, (), rng)

    moved.__name__ = statistic.name
    numbers = as_typed_table(every, "data")
    numbers = replace(numbers, values=numbers.values.astype(sample.dtype))
    return Sample((numbers,), sample.n), replace(statistic, function=moved, compile=False)


def _one_frame(data: Any) -> Any:
    data = data[0] if isinstance(data, tuple) and len(data) == 1 else data
    data = collected(data)
    return data if is_frame(data) and hasattr(data, "columns") else None


def _names(frame: Any) -> list[str]:
    return [str(one.name) for at, one in columns_of(frame).items() if at >= 0]


def _position(column: Any, names: Sequence[str] | None, width: int = 0) -> int:
    """The place of a column that is given by name, or by position from either end."""
    width = len(names) if names else width
    if not isinstance(column, str):
        return check_count("column", column, minimum=-width, maximum=width - 1) % width
    if not names:
        raise ValueError(
            f"column={column!r} is a name, and these data have none. Pass a position from 0 to "
            f"{width - 1}, or the data as a frame."
        )
    return names.index(check_choice("column", column, names))


def _of_numbers(at: int, sample: Sample) -> Column:
    values, levels = np.unique(sample.matrix[:, at], return_inverse=True)
    name = repr(sample.names[at]) if sample.names else str(at)
    return Column(name, levels, (at,), values[None, :, None])


def _is_typed(table: Table) -> bool:
    return bool(table.library or table.not_numbers)


def _as_given(table: Table) -> Any:
    return table.original.data if table.original else table.values


def _of_typed(column: int | str, sample: Sample) -> Column:
    """Among the columns of any type that a user's function gets."""
    cells = {
        (number, at): one
        for number, table in enumerate(sample.tables)
        for at, one in columns_of(_as_given(table)).items()
        if at >= 0
    }
    names = [str(getattr(one, "name", None) or at) for at, one in enumerate(cells.values())]
    at = _position(column, names)
    cell, values = list(cells.items())[at]
    values = values if isinstance(values, np.ndarray) else values.to_numpy()
    levels = distinct_labels(values)[1] if values.ndim == 1 else np.arange(sample.n)
    found = Column(repr(names[at]), levels, (), np.empty((0, 0, 0)), cell)
    if len(cells) == sample.matrix.shape[1] or names[at] in (sample.names or ()):
        at = at if len(cells) == sample.matrix.shape[1] else _position(names[at], sample.names)
        found = replace(_of_numbers(at, sample), name=found.name, cell=cell)
    return found
