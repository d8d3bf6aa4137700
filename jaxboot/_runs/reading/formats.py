"""From a file of any kind to its cells. Which cells are numbers is decided in `columns`."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from jaxboot._runs.reading import binary
from jaxboot._runs.reading.cells import MOST_BYTES, Cells, FileKeys
from jaxboot._runs.reading.decoding import as_utf8
from jaxboot._runs.reading.delimited import read_delimited
from jaxboot._runs.reading.header import find_table
from jaxboot._runs.reading.sources import file_name, read_bytes

_OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"\x80\x04\x95": "a pickle, which is never loaded. Save it as CSV or Parquet",
    b"\x80\x05\x95": "a pickle, which is never loaded. Save it as CSV or Parquet",
}
_ENCODING = 'Set data.encoding, as in "cp1250". The formats are CSV, TSV, Parquet, npy and xlsx.'


def read_cells(location: str, keys: FileKeys, wanted: Sequence[str]) -> Cells:
    """Read a file of the kind that its first bytes show. The `wanted` names help find a header."""
    file, content = file_name(location), read_bytes(location, "data file", MOST_BYTES)
    for start, kind in _OTHER_KINDS.items():
        if content.startswith(start):
            raise ValueError(f"{file} is {kind}.")
    if content.startswith(b"PK\x03\x04"):
        return find_table(binary.read_xlsx(content, file, keys), file, keys, wanted)
    if content.startswith(b"\x93NUMPY"):
        return _typed_cells(binary.read_npy(content, file), file, keys)
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content[:4096]):
        return _typed_cells(binary.read_parquet(content, file), file, keys)
    content = as_utf8(content, file, _ENCODING, keys.encoding, wanted)
    return find_table(read_delimited(content, file, keys), file, keys, wanted)


def _typed_cells(table: pl.DataFrame, file: str, keys: FileKeys) -> Cells:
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
    return Cells(file, names, pl.DataFrame(list(map(plain, table))), rows, keys)
