"""From a file's cells to columns of numbers, with any bad cell named by row and column."""

from __future__ import annotations

import reprlib
from collections.abc import Sequence

import polars as pl

from jaxboot._core.checks import suggest
from jaxboot._core.notes import warn
from jaxboot._runs.readers import Cells

_MISSING_MARKS = ["", "na", "n/a", "nan", "null"]


def numeric_columns(
    cells: Cells, chosen: Sequence[str] | None, *, allow_missing: bool, besides: Sequence[str] = ()
) -> pl.DataFrame:
    """The `chosen` columns as floats; by default, all that hold numbers `besides` those named."""
    names = _default_columns(cells, besides) if chosen is None else chosen
    return pl.DataFrame({name: _numbers(cells, name, allow_missing) for name in names})


def label_column(cells: Cells, name: str) -> pl.Series:
    """A column of labels, as text. "NA" is a label like any other, and an empty cell an error."""
    text = _text(cells, name)
    empty = text == ""
    if empty.any():
        raise ValueError(f"{_place(cells, name, empty.arg_true()[0])}: the label is missing.")
    return text


def _parse(text: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Each cell's number, null if it has none, and whether it is marked as missing."""
    return text.cast(pl.Float64, strict=False), text.str.to_lowercase().is_in(_MISSING_MARKS)


def _default_columns(cells: Cells, besides: Sequence[str]) -> list[str]:
    if _parse(pl.Series(cells.names))[0].is_finite().fill_null(False).all():
        raise ValueError(
            f"The first row of {cells.file} holds numbers, not column names. Add a header, "
            "or list the names in data.columns if they are right."
        )
    kept, left_out = [], []
    for name, text in zip(cells.names, cells.body, strict=True):
        if name in besides:
            continue
        values, missing = _parse(text)
        present = values.filter(~missing)
        # A typing error must not make a column of numbers pass for text and be left out.
        if name and present.count() >= max(present.null_count(), 1):
            kept.append(name)
        else:
            left_out.append(repr(name))
    if not kept:
        raise ValueError(
            f"{cells.file} has no column of numbers; its columns are {', '.join(left_out)}. "
            "Separate cells by commas, and write decimals with a point."
        )
    if left_out:
        warn(
            f"Left out the columns of {cells.file} that have no name or are not numeric: "
            f"{', '.join(left_out)}. Set data.columns to choose."
        )
    return kept


def _text(cells: Cells, name: str) -> pl.Series:
    if name not in cells.names:
        raise ValueError(f"{cells.file} has no column {name!r}. {suggest(name, cells.names)}")
    if cells.names.count(name) > 1:
        raise ValueError(f"{cells.file} has more than one column named {name!r}. Rename one.")
    return cells.body.to_series(cells.names.index(name))


def _place(cells: Cells, name: str, position: int) -> str:
    return f"{cells.file}, row {cells.rows[position]} (the header is row 1), column {name!r}"


def _numbers(cells: Cells, name: str, allow_missing: bool) -> pl.Series:
    text = _text(cells, name)
    values, missing = _parse(text)

    def refuse(bad: pl.Series, problem: str, remedy: str) -> None:
        if bad.any():
            first = bad.arg_true()[0]
            raise ValueError(
                f"{_place(cells, name, first)}: {reprlib.repr(text[first])} is {problem} "
                f"({bad.sum():,} of the column's {len(bad):,} cells). {remedy}"
            )

    refuse(values.is_null() & ~missing, "not a number", "Mend it, or set data.columns.")
    values = values.fill_null(float("nan"))
    if not allow_missing:
        remedy = "To drop such rows, pass --set data.nan_policy=omit."
        refuse(values.is_nan(), "a missing value", remedy)
        refuse(values.is_infinite(), "not finite", remedy)
    return values
