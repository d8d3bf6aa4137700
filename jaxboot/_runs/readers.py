"""From a file to its cells. Which cells are numbers is decided in `columns`."""

from __future__ import annotations

import csv
import io
from dataclasses import dataclass
from pathlib import Path

import polars as pl


@dataclass(frozen=True)
class Cells:
    """A table as its file has it.

    Attributes:
        file: The file's name, for messages.
        names: The header. Names may be empty or repeated.
        body: The rows below the header, as text.
        rows: The number of each row in the file, as a spreadsheet would show it.
    """

    file: str
    names: list[str]
    body: pl.DataFrame
    rows: pl.Series


def read_cells(path: Path) -> Cells:
    """Read a comma-separated file in UTF-8 whose first row names the columns."""
    try:
        content = path.read_bytes().rstrip()
    except OSError as error:
        raise ValueError(f"Cannot read the data file {path}: {error.strerror}.") from None
    if not content:
        raise ValueError(f"{path.name} is empty. It needs a header, then a row per observation.")
    try:
        table = pl.read_csv(content, has_header=False, infer_schema=False)
    except pl.exceptions.PolarsError as error:
        reason = _long_row(content) or str(error).splitlines()[0]
        raise ValueError(
            f"{path.name} is not comma-separated UTF-8 text with a header: {reason}."
        ) from None
    names = [(name or "").strip() for name in table.row(0)]
    body = table.slice(1).select(pl.all().fill_null("").str.strip_chars())
    rows = pl.int_range(2, len(table) + 1, eager=True)
    if body.width > 1:  # With one column, a blank line is a missing value.
        filled = body.select(pl.any_horizontal(pl.all() != "")).to_series()
        body, rows = body.filter(filled), rows.filter(filled)
    if body.is_empty():
        raise ValueError(f"{path.name} has a header and no rows. Add a row per observation.")
    return Cells(path.name, names, body, rows)


def _long_row(content: bytes) -> str | None:
    """Name the first row with more cells than the header, which polars does not do."""
    try:
        widths = map(len, csv.reader(io.StringIO(content.decode(), newline="")))
        expected = next(widths)
        for row, width in enumerate(widths, start=2):
            if width > expected:
                return f"row {row} has {width} cells, and the header has {expected}"
    except (csv.Error, UnicodeDecodeError):
        pass
    return None
