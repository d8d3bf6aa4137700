"""What every reader of a data file is told, what it gives, and how large that may be."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal

import polars as pl
from pydantic import BeforeValidator, Field, model_validator

from jaxboot._core import devices
from jaxboot._runs.sections import Count, ListOf, Section

MOST_BYTES = 4_000_000_000
MOST_ROWS = 200_000_000
MOST_COLUMNS = 20_000
MOST_CELLS = 1_000_000_000

# The rows at the top of a file from which its layout is judged.
HEAD = 200

NumberCells = Callable[[str], pl.Series]
"""For a column of text, by its name in the table: which rows of the file have a typed number.

A workbook or JSON can mix numbers with text. Such a number is spelled with a decimal point here,
whatever notation the text beside it has. Finding them takes another pass, so it is done on demand.
"""

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}
_Separator = Annotated[
    Literal[",", ";", "\t", "|", " ", ":"], BeforeValidator(lambda v: _SEPARATORS.get(str(v), v))
]


class FileKeys(Section):
    """The keys of `[data]` that say how to read a file. Each is detected if it is left out.

    Attributes:
        encoding: Such as `"cp1250"`. By default UTF-8, 16 or 32; else the Windows code page in
            which the names in `columns` appear, or a guess with a warning. A wrong guess garbles
            letters, not digits.
        separator: Such as `";"`, `"tab"` or `"space"`. By default the one that splits the most rows
            alike.
        decimal: `"."` or `","`. By default it is read from the column's cells, or else from the
            other columns.
        thousands: `"."`, `","`, `" "`, `"'"`, or `""` for none. By default any, between groups of
            three digits.
        header: Whether the first row holds names. With none, the columns are `x0`, `x1` and so on.
        skip_rows: Rows to skip at the top, blank ones included. By default titles and comments are
            skipped, with a warning.
        skip_footer: Rows to skip at the bottom, not counting blank ones. 0 says that the last is
            data.
        missing: Marks of a missing value besides the usual ones, such as `[-999, "n.d."]`.
        sheet: A workbook's sheet, by name or by number from 1. By default the first.
    """

    encoding: str | None = None
    separator: _Separator | None = None
    decimal: Literal[".", ","] | None = None
    thousands: Literal[",", ".", " ", "'", ""] | None = None
    header: bool | None = None
    skip_rows: Annotated[int, Field(ge=0, le=MOST_ROWS)] | None = None
    skip_footer: Annotated[int, Field(ge=0, le=MOST_ROWS)] | None = None
    missing: ListOf[str | float] | None = None
    sheet: str | Count | None = None

    @model_validator(mode="after")
    def _check_marks(self) -> FileKeys:
        if self.decimal is not None and self.decimal == self.thousands:
            raise ValueError(f"decimal and thousands are both {self.decimal!r}. Change one.")
        return self


@dataclass(frozen=True)
class Grid:
    """Every row of a text file or sheet as trimmed text, titles and blank rows included.

    Attributes:
        table: The rows, after the first `skipped`.
        widths: How many cells each of the first rows had before it was padded.
        point_is_decimal: Whether the kind of file settles that 1.234 is not 1234.
        comma_may_be_decimal: Whether the commas that split it may have split numbers too.
        separator: None for a sheet.
    """

    table: pl.DataFrame
    skipped: int
    widths: list[int]
    point_is_decimal: bool = True
    comma_may_be_decimal: bool = False
    separator: str | None = None
    number_cells: NumberCells | None = None


@dataclass(frozen=True)
class Cells:
    """A table as its file has it.

    Attributes:
        file: The file's name, for messages.
        names: The header. Names may be empty or repeated.
        body: The rows below the header. A column is text, or numbers if the file says so.
        rows: The number of each row in the file, as a spreadsheet would show it.
        header_row: That of the header, if it is a row.
        is_text: Whether a person's program chose how every number is spelled.
    """

    file: str
    names: list[str]
    body: pl.DataFrame
    rows: pl.Series
    keys: FileKeys
    header_row: int | None = None
    point_is_decimal: bool = True
    is_text: bool = False
    number_cells: NumberCells | None = None


def unnamed(count: int) -> list[str]:
    """Names for the columns of a file that has none."""
    return [f"x{column}" for column in range(count)]


def check_shape(file: str, n_rows: int, n_columns: int) -> None:
    """Refuse a table past the limits, before it is built."""
    for count, limit, what in [
        (n_rows, MOST_ROWS, "rows"),
        (n_columns, MOST_COLUMNS, "columns"),
        (n_rows * n_columns, MOST_CELLS, "cells"),
    ]:
        if count > limit:
            raise ValueError(f"{file} has {count:,} {what}, and the limit is {limit:,}.")
    devices.check_fits(f"Reading {file}", 24 * n_rows * n_columns, "Save only the columns you use.")
