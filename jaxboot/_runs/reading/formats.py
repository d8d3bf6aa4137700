"""From a file of any kind to its cells. Which cells are numbers is decided in `columns`."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import IO
from urllib.parse import unquote

import polars as pl

from jaxboot._runs.reading import binary
from jaxboot._runs.reading.cells import MOST_BYTES, Cells, FileKeys, NumberCells, check_shape
from jaxboot._runs.reading.decoding import as_utf8
from jaxboot._runs.reading.delimited import read_delimited
from jaxboot._runs.reading.header import find_table
from jaxboot._runs.reading.long_text import HEAD_BYTES, read_long
from jaxboot._runs.reading.sources import file_name, files_in, opened, read_bytes

_CSV = "Export it as CSV or Parquet"
_OTHER_KINDS = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain xlsx or CSV",
    rb"\x80[\x02\x03][c}\](]|\x80[\x04\x05]\x95": "a pickle, which is never loaded. Save it as CSV",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": f"a Stata file. {_CSV}, with `export delimited`",
    rb"\$FL[23]": f"an SPSS file. {_CSV}, with SAVE TRANSLATE",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": f"a SAS file. {_CSV}, with PROC EXPORT",
    rb"RD[XA][23]\n|X\n\x00\x00\x00": f"an R data file. {_CSV}, with write.csv",
    rb"MATLAB \d": f"a MATLAB file. {_CSV}, with writetable",
    rb"\x89HDF|CDF[\x01\x02\x05]": f"an HDF5 or netCDF file. {_CSV}",
    rb"SQLite format 3\x00|.{8}DUCK": f"an SQLite or DuckDB database. {_CSV}",
    rb"Obj\x01|ORC[\x00-\x1f]|FEA1": f"an Avro, ORC or Feather 1 file. {_CSV}",
    rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18|.{257}ustar": "a 7z, rar, lz4 or tar file. Unpack it",
    rb"%PDF-|\x89PNG|\xff\xd8\xff": "a PDF or a picture. Save its table as CSV",
    rb"(?i:(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table))": f"a web page or an XML file. {_CSV}",
}
_JSON = rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"]*"\s*:'
_ENCODING = (
    'Set data.encoding, as in "cp1250". The formats are CSV, TSV, JSON lines, Parquet, Feather, '
    "npy and xlsx."
)
_CODECS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9]1AY",
    "xz": rb"\xfd7zXZ",
    "zstd": rb"\x28\xb5/\xfd",
}
_STEP, _MOST_HELD = 2**22, 2**26
_MOST_LAYERS = 2


def read_cells(location: str, keys: FileKeys, wanted: Sequence[str], texts: Sequence[str]) -> Cells:
    """Read a file of the kind that its first bytes show.

    The `wanted` names help find a header. Those in `texts` are labels, and keep their spelling.
    """
    file = file_name(location)
    if (parts := files_in(location)) is not None:
        table, number_cells = _read_parts(parts, file)
        return _typed_cells(table, file, keys, number_cells)
    with ExitStack() as stack:
        stream = stack.enter_context(opened(location, "data file", MOST_BYTES))
        for _ in range(_MOST_LAYERS):
            if (inner := _unpacked(stream, file)) is None:
                break
            stream = stack.enter_context(inner)
        start = _start(stream)
        for mark, kind in _OTHER_KINDS.items():
            if re.match(mark, start, re.DOTALL):
                raise ValueError(f"{file} is {kind}.")
        is_text = b"\0" not in start and not re.match(_JSON, start)
        if is_text and stream.seek(HEAD_BYTES) and stream.read(1):
            stream.seek(0)
            if cells := read_long(stream, file, keys, wanted, texts):
                return cells
        stream.seek(0)
        content = stream.read()
    if content.startswith(b"PK\x03\x04"):
        return find_table(binary.read_xlsx(content, file, keys), file, keys, wanted)
    if content.startswith(b"\x93NUMPY"):
        return _typed_cells(binary.read_npy(content, file), file, keys)
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in start):
        return _typed_cells(binary.read_parquet(content, file), file, keys)
    if content.startswith((b"ARROW1\0", b"\xff" * 4)):
        return _typed_cells(binary.read_arrow(content, file), file, keys)
    content = as_utf8(content, file, _ENCODING, keys.encoding, wanted)
    if re.match(_JSON, content):
        table = binary.read_json(content, file)
        return _typed_cells(table, file, keys, binary.json_number_cells(content, file))
    return find_table(read_delimited(content, file, keys), file, keys, wanted)


def _start(stream: IO[bytes]) -> bytes:
    """The first bytes, which show a file's kind. The stream is left at its start."""
    stream.seek(0)
    start = stream.read(4096)
    stream.seek(0)
    return start


def _read_parts(parts: dict[str, str], folder: str) -> tuple[pl.DataFrame, NumberCells]:
    """Parquet files in the order of their numbers. A folder named `key=value` gives a column."""
    names = [name for name in parts if not re.search(r"(^|/)[._]", name)]
    others = [name for name in names if re.search(r"\.(?!parq|pq)\w+$", name)]
    if others or not names:
        found = f": it has {others[0]}" if others else ""
        raise ValueError(f"{folder} is a folder, and not one of Parquet parts{found}. Name a file.")
    tables, room = [], MOST_BYTES
    for name in sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name)):
        content = read_bytes(parts[name], "data file", MOST_BYTES)
        if (room := room - len(content)) < 0:
            raise ValueError(f"{folder} is larger than the limit for data, {MOST_BYTES:,} bytes.")
        table = binary.read_parquet(content, f"{folder}/{name}")
        for key, value in re.findall(r"([^/=]+)=([^/]*)/", name):
            text = "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
            table = table if key in table else table.with_columns(pl.lit(text).alias(key))
        tables.append(table)
        if odd := set(table.columns) ^ set(tables[0].columns):
            raise ValueError(f"In {folder}, only some parts have {min(odd)!r}: see {name}.")
        check_shape(folder, sum(map(len, tables)), table.width)
    shapes = [(table.schema, len(table)) for table in tables]

    def number_cells(name: str) -> pl.Series:
        return pl.concat(
            [pl.repeat(types[name].is_numeric(), n, eager=True) for types, n in shapes]
        )

    with binary.reading(folder, "one table"):
        return pl.concat(tables, how="diagonal_relaxed"), number_cells


def _typed_cells(
    table: pl.DataFrame, file: str, keys: FileKeys, number_cells: NumberCells | None = None
) -> Cells:
    """The cells of a file that has column types. All but numbers become text."""

    def plain(column: pl.Series) -> pl.Series:
        if column.dtype.is_numeric():
            return column
        if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration):
            return pl.repeat(str(column.dtype), len(column), eager=True).alias(column.name)
        return column.cast(pl.String).fill_null("").str.strip_chars()

    start = keys.skip_rows or 0
    table = table.slice(start, max(len(table) - start - (keys.skip_footer or 0), 0))
    if table.is_empty():
        raise ValueError(f"{file} has no rows. Add a row per observation.")
    rows = pl.int_range(start + 1, start + len(table) + 1, eager=True)
    names = [name.strip() for name in table.columns]
    # By position, since polars takes a name such as ^b$ for a pattern, even in a Series' methods.
    own = table.columns
    body = pl.DataFrame([plain(column.alias(str(at))) for at, column in enumerate(table)])
    by_position = (lambda at: number_cells(own[int(at)])) if number_cells else None
    return Cells(file, names, body, rows, keys, number_cells=by_position)


def _unpacked(stream: IO[bytes], file: str) -> IO[bytes] | None:
    """The content of a compressed file, or None for any other."""
    start = _start(stream)
    codec = next((name for name, mark in _CODECS.items() if re.match(mark, start)), None)
    opener = _codec(stream, codec, file) if codec else _member(stream, start, file)
    if opener is None:
        return None
    # What is too large is only counted, so it takes no memory.
    size, content = 0, io.BytesIO()
    with binary.reading(file, "a compressed file"):
        source = opener()
        while size <= MOST_BYTES and (part := source.read(_STEP)):
            size += len(part)
            content.write(part * (size <= _MOST_HELD))
    if size > MOST_BYTES:
        raise ValueError(
            f"{file} unpacks to more than the limit for a data file, {MOST_BYTES:,} bytes."
        )
    if size > _MOST_HELD:
        return opener()
    content.seek(0)
    return content


def _codec(stream: IO[bytes], codec: str, file: str) -> Callable[[], IO[bytes]]:
    """A function that opens the decompressed stream from its start."""
    from fsspec.compression import compr

    if codec not in compr:
        raise ValueError(
            f"{file} is compressed with {codec}. Run pip install zstandard, or unpack it."
        )

    def opener() -> IO[bytes]:
        stream.seek(0)
        return compr[codec](_Borrowed(stream), mode="rb")

    return opener


def _member(stream: IO[bytes], start: bytes, file: str) -> Callable[[], IO[bytes]] | None:
    """A function that opens a zip file's only member; None for a workbook, or for no zip file."""
    if not start.startswith(b"PK\x03\x04"):
        return None
    with binary.reading(file, "a zip file or an xlsx workbook"):
        archive = zipfile.ZipFile(stream)
    names = [name for name in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX)|/$", name)]
    if any(name.startswith("xl/") for name in names):
        return None
    if "mimetype" in names or "[Content_Types].xml" in names:
        raise ValueError(
            f"{file} is an OpenDocument or Office file. Save its table as xlsx or CSV."
        )
    if len(names) != 1:
        raise ValueError(
            f"{file} holds {len(names)} files: {names[:8]}. Name one, as in zip://NAME::{file}."
        )
    return lambda: archive.open(names[0])


class _Borrowed(io.BufferedIOBase):
    """A stream that a codec may read, but not close."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.read, self.seek, self.tell = stream.read, stream.seek, stream.tell  # type: ignore[method-assign,assignment]

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True
