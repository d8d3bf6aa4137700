"""Parquet, Feather, JSON, npy and xlsx files. Each is measured before it is unpacked."""

from __future__ import annotations

import io
import json
import math
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import polars as pl

from jaxboot._core.checks import suggest
from jaxboot._core.notes import warn
from jaxboot._core.spelling import folded
from jaxboot._runs.reading.cells import FileKeys, Grid, NumberCells, check_shape, unnamed

MOST_UNPACKED_BYTES = 2_000_000_000


@contextmanager
def reading(file: str, kind: str) -> Iterator[None]:
    """Give a parser's complaint as one sentence."""
    try:
        yield
    except MemoryError:
        raise
    except (Exception, pl.exceptions.PanicException) as error:  # Each parser has its own kinds.
        reason = str(error).partition("\n")[0].rstrip(".")
        raise ValueError(f"{file} is damaged, or is not {kind}: {reason}.") from None


def read_parquet(content: bytes, file: str) -> pl.DataFrame:
    """The table, without the index that pandas stores."""
    return _scanned(lambda: pl.scan_parquet(io.BytesIO(content)), file, "a Parquet file")


def read_arrow(content: bytes, file: str) -> pl.DataFrame:
    """Feather, which is Arrow's file format, or Arrow's stream format."""
    if content.startswith(b"ARROW1"):
        return _scanned(lambda: pl.scan_ipc(io.BytesIO(content)), file, "a Feather file")
    return _scanned(lambda: pl.read_ipc_stream(content).lazy(), file, "an Arrow stream")


def read_json(content: bytes, file: str) -> pl.DataFrame:
    """An object on each line, or a list of objects."""
    is_list = content.lstrip().startswith(b"[")
    if (
        b"NaN" in content or b"Infinity" in content
    ):  # Python writes these, and polars reads neither.
        bare = {b"NaN": b"null", b"Infinity": b'"inf"', b"-Infinity": b'"-inf"'}
        content = re.sub(
            rb'"(?:[^"\\]|\\.)*"|NaN|-?Infinity', lambda m: bare.get(m[0], m[0]), content
        )
    # In lines, polars 1.20 drops the numbers of a column that also has text. In a list it does not.
    if not is_list and pl.read_ndjson(b'{"x":"a"}\n{"x":1}')["x"].has_nulls():
        records = (line for line in content.splitlines() if line.strip())
        content, is_list = b"[%b]" % b",".join(records), True
    read = pl.read_json if is_list else pl.read_ndjson
    kind = 'JSON with a record such as {"x": 1.5} for each row'
    table = _scanned(lambda: read(io.BytesIO(content), infer_schema_length=None).lazy(), file, kind)
    if len(table) == 1 and any(dtype.is_nested() for dtype in table.dtypes):
        raise ValueError(f"{file} is one JSON object. It needs to be {kind}.")
    return table


def json_number_cells(content: bytes, file: str) -> NumberCells:
    """Where JSON has numbers. polars turns them to text if their column has any."""

    @cache
    def number_cells(name: str) -> pl.Series:
        def is_number(record: dict[str, Any]) -> bool:
            return type(record.get(name)) in (int, float)

        # Each record shrinks to its answer as soon as it is parsed.
        parse = json.JSONDecoder(object_hook=is_number, strict=False).decode
        with reading(file, "JSON"):
            if content.lstrip().startswith(b"["):
                found = parse(content.decode())
            else:
                found = [parse(line.decode()) for line in io.BytesIO(content) if line.strip()]
        return pl.Series([one is True for one in found])

    return number_cells


def _scanned(scan: Callable[[], pl.LazyFrame], file: str, kind: str) -> pl.DataFrame:
    with reading(file, kind):
        table = scan()
        shape = table.select(pl.len()).collect().item(), len(table.collect_schema())
    check_shape(file, *shape)
    with reading(file, kind):
        return table.select(pl.exclude(r"^__index_level_\d+__$")).collect()


def read_npy(content: bytes, file: str) -> pl.DataFrame:
    """A vector, a matrix, or a vector of records."""
    stream, npy = io.BytesIO(content), np.lib.format
    with reading(file, "an npy file"):
        first = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
            stream
        )
    if dtype.hasobject:
        raise ValueError(
            f"{file} holds pickled Python objects, which are never loaded because they can run "
            "code. Save array.astype(float)."
        )
    kinds = {dtype[name].kind for name in dtype.names} if dtype.names else {dtype.kind}
    if not kinds <= set("biufU") or len(shape) not in ((1,) if dtype.names else (1, 2)):
        raise ValueError(
            f"{file} holds {dtype} of shape {shape}. It needs real numbers, a row per observation."
        )
    check_shape(file, shape[0], len(dtype.names or ()) or math.prod(shape[1:]))
    if math.prod(shape) * dtype.itemsize > len(content):
        raise ValueError(f"{file} is damaged: it is too short for its shape, {shape}.")
    with reading(file, "an npy file"):
        array = npy.read_array(io.BytesIO(content), allow_pickle=False)
    if dtype.names:
        columns = {name: array[name] for name in dtype.names}
    else:
        vectors = np.atleast_2d(array.T)
        columns = dict(zip(unnamed(len(vectors)), vectors, strict=True))
    native = {"U": str, "i": np.int64, "u": np.uint64}
    return pl.DataFrame({k: v.astype(native.get(v.dtype.kind, float)) for k, v in columns.items()})


def read_xlsx(content: bytes, file: str, keys: FileKeys) -> Grid:
    """One sheet. A formula gives the value that was saved with it."""
    try:
        import fastexcel
    except ImportError:
        raise ValueError(
            f"Reading {file} needs fastexcel: pip install 'jaxboot[excel]'. Or save it as CSV."
        ) from None
    _check_workbook(content, file)
    with reading(file, "an xlsx workbook"):
        book = fastexcel.read_excel(content)
        sheets = (book.load_sheet(at, n_rows=0) for at in range(len(book.sheet_names)))
        visible = (at for at, one in enumerate(sheets) if one.visible == "visible")
        first = next(visible, 0) if keys.sheet is None and len(book.sheet_names) > 1 else 0
    sheet = _choose_sheet(book.sheet_names, file, keys.sheet, first)

    def load(dtype: Any) -> pl.DataFrame:
        with reading(file, "an xlsx workbook"):
            return book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype).to_polars()

    # As "float", text such as "2.125" is parsed too. As "boolean", all text is null.
    truths, columns = cache(lambda: load("boolean")), {}
    for shown, number in zip(load("string"), load("float"), strict=True):
        # As text, numbers come rounded.
        shown = shown.cast(pl.String).fill_null("").str.strip_chars()
        rounded = (shown.cast(pl.Float64, strict=False) != number).fill_null(False)
        columns[shown.name] = number.cast(pl.String).zip_with(rounded, shown)
    table, skipped = pl.DataFrame(columns).slice(keys.skip_rows or 0), keys.skip_rows or 0
    return Grid(table, skipped, [], number_cells=lambda name: truths()[name].is_not_null())


def _check_workbook(content: bytes, file: str) -> None:
    with reading(file, "an xlsx workbook"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        size, starts = sum(member.file_size for member in archive.infolist()), []
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                with archive.open(name) as member:
                    starts.append(member.read(4096))
    if size > MOST_UNPACKED_BYTES:
        raise ValueError(
            f"{file} unpacks to {size:,} bytes, and the limit is {MOST_UNPACKED_BYTES:,}. "
            "Save it as CSV or Parquet."
        )
    for start in starts:  # One stray cell in a far corner makes a small file a vast table.
        if corner := re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', start):
            width = sum((letter - 64) * 26**at for at, letter in enumerate(corner[1][::-1]))
            check_shape(file, int(corner[2]), width)


def _choose_sheet(names: list[str], file: str, sheet: str | int | None, first: int) -> int:
    if sheet is None:
        if len(names) > 1:
            kind = "visible sheet" if first else "sheet"
            warn(f"Read the first {kind} of {file}, {names[first]!r}. Set data.sheet to choose.")
        return first
    for at, name in enumerate(names):
        if folded(name) == folded(str(sheet)):
            return at
    if isinstance(sheet, int) and sheet <= len(names):
        return sheet - 1
    raise ValueError(f"data.sheet: {file} has no sheet {sheet!r}. {suggest(sheet, names)}")
