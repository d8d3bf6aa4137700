"""A long file of delimited text, in little more memory than its numbers take.

Its first rows are read as any file's are. If they are plain, polars parses the rest a piece at a
time, straight into numbers. Whatever does not fit sends the whole file the careful way.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any

import polars as pl

from jaxboot._core.notes import warn
from jaxboot._core.spelling import folded
from jaxboot._runs.reading.cells import Cells, FileKeys, check_shape
from jaxboot._runs.reading.columns import Columns
from jaxboot._runs.reading.decoding import as_utf8
from jaxboot._runs.reading.delimited import read_delimited
from jaxboot._runs.reading.header import find_table, without_footer

HEAD_BYTES, _PIECE_BYTES = 2**18, 2**23


def read_long(
    stream: IO[bytes], file: str, keys: FileKeys, wanted: Sequence[str], texts: Sequence[str]
) -> Cells | None:
    """The cells, with plain columns as numbers; or None."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            cells = _read(stream, file, keys, wanted, set(map(folded, texts)))
        except (ValueError, pl.exceptions.PolarsError):
            return None
    for one in caught:
        warn(str(one.message))
    return without_footer(cells)


def _read(
    stream: IO[bytes], file: str, keys: FileKeys, wanted: Sequence[str], texts: set[str]
) -> Cells:
    head = stream.read(HEAD_BYTES) + stream.readline(_PIECE_BYTES)
    if keys.encoding or not head.endswith(b"\n") or head.startswith(b"```"):
        raise ValueError
    head.decode()
    grid = read_delimited(as_utf8(head, file, ""), file, keys)
    first = find_table(grid, file, keys.model_copy(update={"skip_footer": 0}), wanted)
    lines = head.count(b"\n")
    if grid.separator == " " or first.body.width < grid.table.width or first.rows[-1] != lines:
        raise ValueError
    columns = Columns(first)
    plain = {
        own.name: values
        for name, own in zip(first.names, first.body, strict=True)
        if folded(name) not in texts and (values := _as_plain(columns, name, own)) is not None
    }
    commas = [first.body[name].str.contains(",", literal=True).any() for name in plain]
    if comma := any(commas):
        # A column of whole numbers may go on to have points, whose meaning is then in doubt.
        plain = {name: own for (name, own), has in zip(plain.items(), commas, strict=True) if has}
    tables = [first.body.with_columns(**plain)]
    marks = [mark for mark in keys.missing or () if isinstance(mark, str)]
    options: dict[str, Any] = {"separator": grid.separator, "decimal_comma": comma}
    options |= {"has_header": False, "schema": tables[0].schema}
    count = 0
    for piece in _pieces(stream):
        tables.append(_parsed(piece, options, [*marks, *columns.marks]))
        check_shape(file, count := count + len(tables[-1]), first.body.width)
    body = pl.concat(tables, rechunk=False)
    if any((body[name].abs().fill_nan(0).max() or 0) >= 2**53 for name in plain):  # type: ignore[operator]
        raise ValueError
    later = pl.int_range(lines + 1, lines + 1 + count, dtype=pl.UInt32, eager=True)
    rows = pl.concat([first.rows.cast(pl.UInt32), later], rechunk=False)
    return replace(first, body=body, rows=rows, keys=keys)


def _as_plain(columns: Columns, name: str, text: pl.Series) -> pl.Series | None:
    """The column's numbers, if polars alone would read them the same, and they are no codes."""
    with suppress(ValueError), warnings.catch_warnings(record=True, action="always") as caught:
        values = columns.numbers(name, True).fill_nan(None)
        direct = text.str.replace(",", ".").cast(pl.Float64, strict=False).fill_nan(None)
        doubtful = not columns.cells.point_is_decimal and (values.drop_nulls() % 1 == 0).all()
        unfit = caught or doubtful or text.str.contains(r"^0\d").any() or not values.count()
        return None if unfit or not values.equals(direct, null_equal=True) else values
    return None


def _pieces(stream: IO[bytes]) -> Iterator[bytes]:
    while piece := stream.read(_PIECE_BYTES):
        yield piece + stream.readline(_PIECE_BYTES)


def _parsed(piece: bytes, options: dict[str, Any], marks: list[str]) -> pl.DataFrame:
    """Each line must be a row, but for blank ones at the end of the file."""
    if len(piece) < _PIECE_BYTES:
        piece = piece.rstrip(b" \r\n\x1a")
    elif not piece.endswith(b"\n"):
        raise ValueError
    schema = options["schema"]
    numeric = [name for name, kind in schema.items() if kind != pl.String]
    if not piece:
        return pl.DataFrame(schema=schema)
    try:
        table = pl.read_csv(piece, **options)
    except pl.exceptions.ComputeError:
        as_text: dict[str, Any] = options | {"schema": dict.fromkeys(schema, pl.String)}
        table = pl.read_csv(piece, **as_text)
        cells = pl.col(numeric).str.strip_chars()
        cells = pl.when(~cells.str.to_lowercase().is_in(marks)).then(cells).name.keep()
        if options["decimal_comma"]:
            cells = cells.str.replace_many([".", ","], ["?", "."])
        table = table.with_columns(cells.cast(pl.Float64))
    table = table.with_columns(pl.col(pl.String).fill_null("").str.strip_chars())
    quoted = b'"' in piece and len(table) != piece.count(b"\n") + (not piece.endswith(b"\n"))
    if quoted or (table.width > 1 and _has_blank_row(table)):
        raise ValueError
    return table


def _has_blank_row(table: pl.DataFrame) -> bool:
    if any(not column.has_nulls() for column in table if column.dtype != pl.String):
        return False
    empty = pl.col(pl.Float64).is_null(), pl.col(pl.String) == ""
    return bool(table.select(pl.all_horizontal(*empty).any()).item())
