"""Taking in the points of a method that runs on the host."""

from __future__ import annotations

from typing import Any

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
