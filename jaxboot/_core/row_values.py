"""An option of a statistic or a scheme that has a value for each row of the data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class RowValues:
    """Values that were passed as they are, and not as the name of a column.

    The intake moves them into the samples. So they are saved with the data, and a loaded option
    has None.
    """

    values: Any = None

    def __repr__(self) -> str:
        return "<values for each row>"


Column = str | int | RowValues
"""A column of the data by name or position, or the values that it would hold."""


def as_columns(given: Any) -> tuple[Column, ...]:
    """A user's name, position, list of names or array, as columns."""
    if isinstance(given, Column):
        return (given,)
    is_list = isinstance(given, list | tuple) and len(given) > 0
    if is_list and all(isinstance(one, str | RowValues) for one in given):
        # Names are distinct, and labels of rows recur.
        return tuple(given) if len(set(given)) == len(given) else (RowValues(list(given)),)
    return (RowValues(given),)
