"""Data in the types that the user passed, which is how a function of theirs gets them.

`data` is always a NumPy array, or an eager frame or series. Columns go by position, and the levels
of a pandas index count down from -1.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

_MUTABLE = (list, dict, set, bytearray, np.ndarray)


@dataclass(frozen=True, eq=False)
class Original:
    """A private copy of one table.

    Attributes:
        data: With every column; a tracer under a caller's trace.
        label_columns: The columns that `strata` or `clusters` named.
        ids: The columns that hold the labels of the clusters.
        from_jax: Whether the user's array was JAX's.
    """

    data: Any
    label_columns: tuple[str, ...] = ()
    ids: tuple[int, ...] = ()
    from_jax: bool = False

    def cluster_labels(self) -> np.ndarray | None:
        """The labels of the clusters, if a column holds them."""
        return np.asarray(columns_of(self.data)[self.ids[0]]) if self.ids else None


def describe(data: Any) -> str:
    """What `data` is, for an error message."""
    if hasattr(data, "columns"):
        return f"a frame with the columns {tuple(data.columns)!r:.200}"
    kind = "an array" if isinstance(data, np.ndarray) else "a series"
    return f"{kind} of {data.dtype} with the shape {data.shape}"


def is_pandas(data: Any) -> bool:
    """Whether `data` has an index, as in pandas and the libraries that follow it."""
    return hasattr(data, "iloc")


def has_own_index(data: Any) -> bool:
    """Whether its rows have labels other than their positions."""
    if not is_pandas(data):
        return False
    index = data.index
    return index.names != [None] or not np.array_equal(index.to_numpy(), np.arange(len(index)))


def take_rows(data: Any, rows: np.ndarray) -> Any:
    """A copy of some rows, with their labels."""
    if isinstance(data, np.ndarray | jax.Array):
        return data.take(rows, axis=0)  # type: ignore[arg-type]
    if not hasattr(data, "take"):
        return data[rows]
    taken = data.take(rows)
    # Asked for every row in order, pandas shares the memory.
    return taken.copy() if is_pandas(data) and len(rows) and rows[0] == 0 else taken


def stack_rows(parts: Sequence[Any]) -> Any:
    """The rows of several arrays, series or frames of one kind."""
    if len({type(part) for part in parts}) > 1:
        raise TypeError("They are of several kinds.")
    if isinstance(parts[0], np.ndarray):
        if len({part.dtype.kind in "US" for part in parts}) > 1:
            raise TypeError("NumPy would turn the numbers into text.")
        return (np.ma if np.ma.isMaskedArray(parts[0]) else np).concatenate(parts)
    import narwhals as nw

    found: list[Any] = [nw.from_native(part, allow_series=True) for part in parts]
    if is_pandas(parts[0]):
        fresh = not any(map(has_own_index, parts))
        return nw.get_native_namespace(found[0]).concat(list(parts), ignore_index=fresh)
    if not isinstance(found[0], nw.Series):
        return nw.concat(found).to_native()
    name = found[0].name
    return nw.concat([one.alias(name).to_frame() for one in found])[name].to_native()


def renumbered(data: Any) -> Any:
    """A pandas frame or series, which may be changed, with a fresh index."""
    data.index = range(len(data))
    return data


def columns_of(data: Any) -> dict[int, Any]:
    """Each column and index level, as an array or a narwhals series."""
    if isinstance(data, np.ndarray):
        if data.dtype.names:
            return dict(enumerate(data[name] for name in data.dtype.names))
        return dict(enumerate(data.T if data.ndim == 2 else [data]))
    import narwhals as nw

    frame: Any = nw.from_native(data, allow_series=True)
    found = dict(enumerate([frame] if isinstance(frame, nw.Series) else frame.iter_columns()))
    if has_own_index(data):
        levels = range(data.index.nlevels)
        found |= {-1 - at: data.index.get_level_values(at).to_numpy() for at in levels}
    return found


def categories_of(column: Any, ordered: bool) -> list[Any] | None:
    """The declared categories of one of `columns_of`; with `ordered`, only ordered ones."""
    if isinstance(column, np.ndarray):
        return None
    import narwhals as nw

    own = column.to_native()
    if is_pandas(own):
        declared = hasattr(own, "cat") and (own.cat.ordered or not ordered)
        return list(own.cat.categories) if declared else None
    return list(column.dtype.categories) if column.dtype == nw.Enum else None


def category_ranks(column: Any) -> np.ndarray | None:
    """The place of each cell among its column's ordered categories; None if it has no such."""
    if (categories := categories_of(column, ordered=True)) is None:
        return None
    places = {category: at for at, category in enumerate(categories)}
    return np.array([places.get(cell, np.nan) for cell in column.to_list()], np.float64)


def with_category_ranks(data: Any) -> Any:
    """A frame or series with those places for each column of ordered categories."""
    ranks = {at: category_ranks(one) for at, one in columns_of(data).items() if at >= 0}
    for at, own in ranks.items():
        if own is not None:
            data = with_column(data.copy() if is_pandas(data) else data, at, own)
    return data


def column_rows(data: Any, position: int, rows: np.ndarray) -> Any:
    """Some cells of one column, in its own type, as `with_column` takes them."""
    if is_pandas(data):
        if position < 0:
            return data.index.get_level_values(-1 - position).take(rows)
        return (data if data.ndim == 1 else data.iloc[:, position]).array.take(rows)
    return columns_of(data)[position][rows]


def with_column(data: Any, position: int, cells: Any) -> Any:
    """`data`, which may be changed, with other cells in one column."""
    if isinstance(data, np.ndarray):
        return _array_with_column(data, position, cells)
    if is_pandas(data):
        return _pandas_with_column(data, position, cells)
    import narwhals as nw

    frame: Any = nw.from_native(data, allow_series=True)
    if isinstance(cells, np.ndarray):
        cells = nw.new_series("", cells, backend=frame.implementation)
    if isinstance(frame, nw.Series):
        return cells.alias(frame.name).to_native()
    return frame.with_columns(cells.alias(frame.columns[position])).to_native()


def _array_with_column(data: np.ndarray, position: int, cells: np.ndarray) -> np.ndarray:
    if names := data.dtype.names:
        types = [
            (name, cells.dtype if name == names[position] else data.dtype[name]) for name in names
        ]
        data = data.astype(types)
        data[names[position]] = cells
        return data
    if data.ndim == 1:
        return cells
    data = data.astype(np.result_type(data, cells), copy=False)
    data[:, position] = cells
    return data


def _pandas_with_column(data: Any, position: int, cells: Any) -> Any:
    if position < 0:
        levels = [data.index.get_level_values(at) for at in range(data.index.nlevels)]
        levels[-1 - position] = cells
        names, data.index = data.index.names, levels if len(levels) > 1 else cells
        data.index = data.index.set_names(names)
    elif data.ndim == 1:
        return type(data)(cells, index=data.index, name=data.name)
    else:
        data.isetitem(position, cells)
    return data


def columns_equal_to(data: Any, labels: np.ndarray) -> tuple[int, ...]:
    """The columns that hold just these labels."""

    def same(column: Any, rows: slice) -> bool:
        cells = np.asarray(column[rows])
        try:
            return cells.ndim == 1 and cells.tolist() == labels[rows].tolist()
        except (TypeError, ValueError):  # Cells that are arrays, or pandas' NA.
            return False

    spans = slice(8), slice(None)
    return tuple(at for at, one in columns_of(data).items() if all(same(one, s) for s in spans))


def mutable_columns(data: Any) -> tuple[int, ...]:
    """The columns whose cells are lists or the like, which a copy of the rows still shares."""
    if isinstance(data, np.ndarray):
        columns = [data] if data.dtype == object else []
    else:
        columns = [] if not is_pandas(data) else [data] if data.ndim == 1 else _series(data)
    return tuple(
        at
        for at, column in enumerate(columns)
        if column.dtype == object and any(isinstance(c, _MUTABLE) for c in np.ravel(column))
    )


def _series(frame: Any) -> list[Any]:
    return [column for _, column in frame.items()]


def with_own_cells(data: Any, columns: tuple[int, ...]) -> Any:
    """`data`, which may be changed, with a copy of each cell of its `mutable_columns`."""
    if isinstance(data, np.ndarray):
        return np.frompyfunc(copy.deepcopy, 1, 1)(data) if columns else data
    for at in columns:
        cells = np.asarray(column_rows(data, at, np.arange(len(data))))
        data = with_column(data, at, with_own_cells(cells, (0,)))
    return data


def is_missing(cell: Any) -> bool:
    """Whether a cell of any type is `None`, NaN, NaT or pandas' NA."""
    if cell is None or isinstance(cell, _MUTABLE):
        return cell is None
    same = cell == cell
    # pandas' NA answers a comparison with NA.
    return same is cell if not isinstance(same, bool | np.bool_) else not same


def missing_cells(column: Any) -> np.ndarray:
    """For each row of one of `columns_of`, whether a value is missing or infinite."""
    if not isinstance(column, np.ndarray):
        found = column.alias("x").is_null().to_numpy()  # polars takes ^b$ for a pattern.
        return found | ~np.isfinite(column.to_numpy()) if column.dtype.is_float() else found
    cells = np.ma.getdata(column)
    if cells.dtype.kind in "OT":
        found = np.frompyfunc(is_missing, 1, 1)(cells.astype(object)).astype(bool)
    else:
        found = ~np.isfinite(cells) if cells.dtype.kind in "fcmM" else np.zeros(cells.shape, bool)
    return (found | np.ma.getmaskarray(column)).reshape(len(cells), -1).any(axis=1)
