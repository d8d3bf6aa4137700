"""Taking in the points of a method that runs on the host, and naming and choosing their columns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from jaxboot._core.checks import check_choice, check_count
from jaxboot._core.tables import Table, as_table
from jaxboot_kernels.base.arrays import is_traced


def as_rows(data: Any, argument: str = "data") -> Table:
    """`as_table`, for concrete values of shape `(n,)` or `(n, d)`."""
    check_concrete(data, argument)
    table = as_table(data, argument)
    if table.values.ndim > 2:
        raise ValueError(
            f"{argument} has shape {table.values.shape}. "
            "Pass one row for each point: (n,) or (n, d)."
        )
    return table


def check_concrete(data: Any, argument: str) -> None:
    """Refuse values that are only placeholders in a caller's trace."""
    if is_traced(data):
        raise TypeError(
            f"{argument} is traced by jit or vmap, and this method runs on the host. "
            "Call it outside them."
        )


def check_names(names: Any, n_columns: int) -> tuple[str, ...] | None:
    """One name for each column, or `None`."""
    if names is None:
        return None
    if not isinstance(names, Iterable):
        raise TypeError(f"names must be a list of column names, not {names!r}.")
    checked = (names,) if isinstance(names, str) else tuple(map(str, names))
    if len(checked) != n_columns:
        raise ValueError(f"names must have one entry for each of {n_columns} columns: {names!r}.")
    return checked


def labels(names: Sequence[str] | None, n_columns: int) -> list[str]:
    """What to call each column on a plot."""
    return list(names or (f"x{index}" for index in range(n_columns)))


def choose_columns(columns: Any, names: Sequence[str] | None, n_columns: int) -> list[int]:
    """The positions of one or two columns given by name or position; by default the first two."""
    if columns is None:
        return list(range(min(n_columns, 2)))
    several = isinstance(columns, Iterable) and not isinstance(columns, str)
    chosen = [
        list(names or ()).index(check_choice("column", column, names or ()))
        if isinstance(column, str)
        else check_count("A position in columns", column, minimum=-n_columns, maximum=n_columns - 1)
        % n_columns
        for column in (columns if several else [columns])
    ]
    if len(chosen) not in (1, 2) or len(set(chosen)) < len(chosen):
        raise ValueError(f"columns must be one column or two different ones, not {columns!r}.")
    return chosen
