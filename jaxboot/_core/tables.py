"""From a user's array, list, series or frame to floating-point numbers with column names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxboot._core.checks import check_choice
from jaxboot._core.originals import (
    Original,
    column_rows,
    columns_equal_to,
    columns_of,
    describe,
    missing_cells,
    stack_rows,
    take_rows,
    with_column,
)
from jaxboot_kernels.base.arrays import AnyArray, is_traced


@dataclass(frozen=True, eq=False)
class Table:
    """Observations on axis 0, in float32 or float64; a NumPy array unless it is a tracer.

    `library` names the package whose frame or series the values came from, and `keys` has that
    frame's own column labels, which in pandas need not be text.

    A table for a user's function may keep its `original`. If that is not all numbers, `values` has
    the columns that are, and `not_numbers` says what the rest hold.

    If the values are codes, `levels` has the labels that they stand for in each column.
    Under a formula, the `n_effects` columns before the last hold the levels of absorbed effects.
    """

    values: AnyArray
    names: tuple[str, ...] | None = None
    library: str | None = None
    keys: tuple[Any, ...] | None = None
    original: Original | None = None
    not_numbers: str | None = None
    levels: tuple[tuple[str, ...], ...] | None = None
    n_effects: int = 0

    @property
    def matrix(self) -> AnyArray:
        """The values as rows by columns."""
        return self.values.reshape(len(self.values), -1)

    @property
    def own_array(self) -> AnyArray:
        """The values as integers or booleans if all came as one such type, and else as floats."""
        data: Any = self.original and self.original.data
        if self.original and self.library:
            columns = list(numeric_columns(data, self.original.label_columns).values())
            uniform = len({column.dtype for column in columns}) == 1
            data = np.stack(columns, axis=1).reshape(self.values.shape) if uniform else None
        if data is None or data.dtype.kind not in "biu" or np.ma.is_masked(data):
            return self.values
        return data if is_traced(data) else np.asarray(data, data.dtype.newbyteorder("="))

    def take(self, rows: np.ndarray, donors: np.ndarray | None = None) -> Table:
        """A copy of some rows. With `donors`, each has the cluster label of its donor row."""
        values, original = self.values[rows], self.original
        if original is None:
            return replace(self, values=values)
        data = take_rows(original.data, rows)
        if donors is not None and (labels := original.cluster_labels()) is not None:
            for at in original.ids:
                data = with_column(data, at, column_rows(original.data, at, donors))
            for at in columns_equal_to(self.values, labels):
                values = with_column(values, at, column_rows(self.values, at, donors))
        return replace(self, values=values, original=replace(original, data=data))

    def with_values(self, values: AnyArray) -> Table:
        """A table of other numbers under the same names, without an `original`."""
        return replace(self, values=values, original=None)

    def incomplete(self) -> np.ndarray:
        """For each row and column, whether the value is missing or infinite."""
        if not (self.not_numbers and self.original):
            return ~np.isfinite(self.matrix)
        columns = (one for at, one in columns_of(self.original.data).items() if at >= 0)
        return np.stack(list(map(missing_cells, columns)), axis=1)

    def like(self, values: np.ndarray) -> Any:
        """`values` as the kind of frame, series or array that this table came from."""
        if self.library is None:
            return values
        import narwhals as nw

        backend: Any = self.library
        names = list(self.names or [""])
        if values.ndim == 1:
            return nw.new_series(names[0], values, backend=backend).to_native()
        frame = nw.from_numpy(values, names, backend=backend).to_native()
        if self.keys and self.keys != self.names:
            frame.columns = nw.get_native_namespace(frame).Index(list(self.keys))
        return frame


def as_table(data: Any, argument: str = "data", *, finite: bool = True) -> Table:
    """Convert and check `data`. Missing values become NaN, which `finite` refuses."""
    table = _from_frame(data, argument) if is_frame(data) else Table(as_floats(data, argument))
    if table.values.ndim == 0:
        raise ValueError(f"{argument} is a single number. Pass observations along axis 0.")
    if table.values.size == 0:
        raise ValueError(
            f"{argument} is empty: its shape is {table.values.shape}. "
            "Pass observations along axis 0."
        )
    if finite:
        check_finite(table, argument, "Drop or replace such rows.")
    return table


def as_typed_table(data: Any, argument: str, label_columns: tuple[str, ...] = ()) -> Table:
    """As `as_table`, for data of any type, which it keeps. `label_columns` are not among values."""
    numbers, library = data, None
    if is_frame(data):
        frame = _eager(data)
        data, library = frame.to_native(), frame.implementation.value
        numbers = without_columns(data, label_columns)
    try:
        table = as_table(numbers, argument, finite=False)
    except TypeError as error:
        if np.ndim(data) == 0 or len(data) == 0:
            raise
        columns = [one for at, one in columns_of(numbers).items() if at >= 0] if library else []
        found = [_column(series, argument) for series in columns if _is_numeric(series)]
        values = np.column_stack([np.empty((len(data), 0)), *found])
        table = Table(values, library=library, not_numbers=str(error).rpartition(". ")[0] + ".")
    if is_traced(data):
        return replace(table, original=Original(jax.numpy.asarray(data)))
    from_jax = isinstance(data, jax.Array)
    if not (library or isinstance(data, np.ma.MaskedArray | np.recarray)):
        listed, data = not hasattr(data, "dtype"), np.asarray(data)
        if listed and data.dtype == object and not np.isfinite(table.values).all():
            data = table.values
    return replace(table, original=Original(data, label_columns, from_jax=from_jax))


def as_floats(data: Any, argument: str) -> AnyArray:
    """An array of any shape in its working precision: float32 if narrow, else float64."""
    if is_traced(data):
        array: AnyArray = jax.numpy.asarray(data)
    elif isinstance(data, np.ma.MaskedArray):
        return as_floats(data.data, argument) + np.where(data.mask, np.float32("nan"), 0)
    else:
        try:
            array = np.asarray(data)
        except ValueError as error:
            raise ValueError(
                f"{argument} has rows of different lengths. Pass a rectangular array, "
                "or a tuple for several samples."
            ) from error
    if jax.dtypes.issubdtype(array.dtype, np.floating):
        return array.astype(np.float32 if array.dtype.itemsize <= 4 else np.float64, copy=False)
    if array.dtype.kind in "biu":
        # A caller's trace without 64-bit types has already narrowed these.
        return array.astype(float if is_traced(array) else np.float64)
    if array.dtype == object and not any(isinstance(cell, str | bytes) for cell in array.flat):
        try:
            return array.astype(np.float64)
        except (TypeError, ValueError):
            pass
    found = {"c": "complex numbers", "M": "dates", "m": "durations", "U": "text", "S": "text"}
    columns = isinstance(data, Mapping) or array.dtype.names
    remedy = "Make a frame or a tuple of its parts." if columns else "Convert it to numbers first."
    raise TypeError(
        f"{argument} must hold real numbers, not {found.get(array.dtype.kind, 'such objects')} "
        f"(it is a {type(data).__name__} of dtype {array.dtype}). {remedy}"
    )


def check_finite(table: Table, argument: str, remedy: str) -> None:
    """Name the first NaN or infinity by column and row."""
    if is_traced(table.values) or not len(table.values) or not (bad := table.incomplete()).any():
        return
    row, column = divmod(int(bad.argmax()), bad.shape[1])
    names, shape = table.names, table.values.shape
    if table.not_numbers and table.original:
        data, what = table.original.data, "a missing or infinite value"
        shape = np.shape(data)
        if table.library and len(shape) > 1:
            names = tuple(_eager(data).columns)
    else:
        what = "NaN" if np.isnan(table.matrix[row, column]) else "an infinity"
    place = f"column {names[column] if names else column!r}, " if names or len(shape) > 1 else ""
    raise ValueError(
        f"{argument} has {what} in {place}row {row} "
        f"(counting from 0); {bad.any(axis=1).sum():,} of {len(bad):,} rows are not finite. "
        f"{remedy}"
    )


def is_frame(data: Any) -> bool:
    """Whether `data` is a frame or series of pandas, polars or Arrow."""
    libraries = {"pandas", "polars", "pyarrow", "modin", "cudf", "narwhals"}
    if not any(kind.__module__.partition(".")[0] in libraries for kind in type(data).__mro__):
        return False
    import narwhals as nw

    native = nw.from_native(data, allow_series=True, pass_through=True)
    return isinstance(native, nw.DataFrame | nw.LazyFrame | nw.Series)


def values_by_name(data: Any, names: tuple[str, ...] | None, argument: str) -> np.ndarray:
    """The numbers in a frame, or in a pandas row, by name if it has these names."""
    import narwhals as nw

    frame = _eager(data)
    is_row = isinstance(frame, nw.Series)
    index = nw.maybe_get_index(frame) if is_row else frame.columns
    found = [] if index is None else [str(label) for label in index]
    if names and len(set(names)) == len(names) and not (is_row and len(names) == 1):
        missing = [name for name in names if name not in found]
        if not missing:
            places = [found.index(name) for name in names]
            frame = frame[places] if is_row else frame[:, places]
        elif len(missing) < len(names):
            raise ValueError(
                f"{argument} has no column {missing[0]!r}. Give it the columns {list(names)}, "
                "or pass an array to match by position."
            )
    return as_table(frame, argument, finite=False).values if len(frame) else np.empty(0)


def take_labels(data: Any, **labels: Any) -> tuple[Any, dict[str, Any]]:
    """Replace each of `labels` that names a column of a frame by that column, and drop it there."""
    named = {argument: name for argument, name in labels.items() if isinstance(name, str)}
    if not named:
        return data, labels
    frame: Any = _eager(data) if is_frame(data) else None
    if not hasattr(frame, "columns"):
        argument, name = named.popitem()
        raise ValueError(
            f"{argument}={name!r} names a column, but data is not one frame. Pass the labels "
            f"themselves, one for each row, as in {argument}=frame[{name!r}]."
        )
    known = [column for column in frame.columns if isinstance(column, str)]
    for argument, name in named.items():
        labels[argument] = frame[check_choice(f"{argument} column", name, known)].to_native()
    return without_columns(frame, tuple(named.values())), labels


def stacked(tables: Sequence[Table]) -> list[Table]:
    """The rows of all `tables` pooled, once for each table and under that table's names."""
    first, values = tables[0], np.concatenate([table.values for table in tables])
    own = [table.original.data if table.original else table.like(table.values) for table in tables]
    try:
        data = stack_rows(own) if any(table.original for table in tables) else None
    except Exception as error:  # Each library has exceptions of its own.
        if any(table.not_numbers for table in tables):
            kinds = " and ".join(map(describe, own[:2]))
            raise TypeError(f"The samples must be of one kind, and are {kinds}.") from error
        data = None
    original = (
        None if data is None else replace(first.original or Original(data), data=data, ids=())
    )
    return [replace(table, values=values, original=original) for table in tables]


def as_frame(columns: Mapping[str, Sequence[Any]], library: str | None) -> Any:
    """`columns` as a frame of `library`, by default polars."""
    import narwhals as nw

    backend: Any = library or "polars"
    return nw.from_dict(dict(columns), backend=backend).to_native()


def without_columns(frame: Any, names: tuple[str, ...]) -> Any:
    """`frame` without the columns in `names`."""
    if not names:
        return frame
    eager, distinct = _eager(frame), list(dict.fromkeys(names))
    if not eager.implementation.is_polars():
        return eager.drop(distinct).to_native()
    rest = eager.to_native().clone()
    for name in distinct:
        rest.drop_in_place(name)  # `drop` takes a name such as * or ^b$ for a pattern.
    return rest


def numeric_columns(frame: Any, besides: tuple[str, ...] = ()) -> dict[int, np.ndarray]:
    """The columns of a frame or series that hold numbers, by position."""
    columns = ((at, one) for at, one in columns_of(frame).items() if at >= 0)
    return {
        at: one.to_numpy() for at, one in columns if _is_numeric(one) and one.name not in besides
    }


def collected(data: Any) -> Any:
    """A lazy frame as an eager one, and anything else as it is."""
    return _eager(data).to_native() if is_frame(data) else data


def _eager(data: Any) -> Any:
    import narwhals as nw

    frame = nw.from_native(data, allow_series=True)
    return frame.collect() if isinstance(frame, nw.LazyFrame) else frame


def _from_frame(data: Any, argument: str) -> Table:
    import narwhals as nw

    frame = _eager(data)
    if isinstance(frame, nw.Series):
        names = (str(frame.name),) if frame.name else None
        return Table(_column(frame, argument), names, frame.implementation.value)
    columns = [_column(series, argument) for series in frame.iter_columns()]
    values = np.stack(columns, axis=1) if columns else np.empty((len(frame), 0))
    keys = tuple(frame.columns)
    return Table(values, tuple(map(str, keys)), frame.implementation.value, keys)


def _is_numeric(series: Any) -> bool:
    import narwhals as nw

    return series.dtype.is_numeric() or series.dtype == nw.Boolean


def _column(series: Any, argument: str) -> AnyArray:
    import narwhals as nw

    if not (_is_numeric(series) or len(series) == 0):
        what = f"Column {series.name!r} of {argument}" if series.name else argument
        raise TypeError(
            f"{what} is of type {series.dtype}, not numbers. Leave it out, or convert it."
        )
    dtype = nw.Float32 if series.dtype == nw.Float32 else nw.Float64
    return np.asarray(series.cast(dtype).to_numpy())
