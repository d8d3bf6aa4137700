"""Where the table is in a grid: below any title, under its header, and above any totals."""

from __future__ import annotations

import re
import reprlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import polars as pl

from jaxboot._core.notes import warn
from jaxboot._core.spelling import folded
from jaxboot._runs.reading.cells import HEAD, Cells, FileKeys, Grid, unnamed
from jaxboot._runs.reading.notation import MISSING_MARKS, is_amount, is_number
from jaxboot._runs.reading.oddities import TOTALS

_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/°%²³$€£µ].*|[kcmnµ]?(m|g|l|s|w|j|pa|hz|v|mol|wh)|min|h|hr|days?|years?|yrs?"
    r"|(?-i:m?A)|ft|in|lbs?|mph|mmhg|pp[mb]|usd|eur|deg ?[cf]?|[cfk]",
    re.IGNORECASE,
)


def find_table(grid: Grid, file: str, keys: FileKeys, wanted: Sequence[str]) -> Cells:
    """The table in `grid`. A row that holds all the `wanted` names is its header."""
    table = grid.table
    head = _Head(table.head(max(min(HEAD, 100_000 // max(table.width, 1)), 20)), keys)
    if not head.rows:
        raise ValueError(f"{file} is empty at the top. Set data.skip_rows if the table is lower.")
    top, has_header = head.locate(file, keys, wanted)
    if top > min(head.rows):
        warn(
            f"Skipped what is above row {grid.skipped + top + 1} of {file} as a title. "
            "Set data.skip_rows to choose."
        )
    body = table.slice(top + has_header)
    rows = pl.int_range(len(body), eager=True) + (grid.skipped + top + has_header + 1)
    filled = body.select(pl.any_horizontal(pl.all() != "")).to_series()
    if body.width == 1 and filled.any():  # With one column, a blank line is a missing value.
        filled = filled.cum_max() & filled.cum_max(reverse=True)
    if not filled.all():
        body, rows = body.filter(filled), rows.filter(filled)
    if body.is_empty():
        raise ValueError(f"{file} has a header and no rows. Add a row per observation.")
    if has_header and head.has_units(top + 1) and len(body) > 1:
        warn(f"Skipped row {rows[0]} of {file}, {reprlib.repr(list(body.row(0)))}, as units.")
        body, rows = body.slice(1), rows.slice(1)
    kept = max(len(body) - (keys.skip_footer or 0), 1)
    names = unnamed(body.width)
    if has_header:
        width = grid.widths[top] if top < len(grid.widths) else body.width
        names = _names(
            file, list(head.rows[top][:width]), body[:kept], rows, grid.comma_may_be_decimal
        )
    used = [
        at for at, name in enumerate(names) if (has_header and name) or _is_used(body[:kept], at)
    ]
    header_row = grid.skipped + top + 1 if has_header else None
    names = [names[at] for at in used]
    kind = grid.point_is_decimal, grid.separator is not None, grid.number_cells
    return without_footer(Cells(file, names, body[:, used], rows, keys, header_row, *kind))


def without_footer(cells: Cells) -> Cells:
    """Less the rows that `skip_footer` counts. With no such key, one called a total is refused."""
    count = len(cells.body) - (cells.keys.skip_footer or 0)
    if count <= 0:
        raise ValueError(f"{cells.file} has a header and no rows. Add a row per observation.")
    if cells.keys.skip_footer is None:
        _refuse_totals(cells.file, cells.body, cells.rows)
    return replace(cells, body=cells.body.head(count), rows=cells.rows.head(count))


def _is_used(body: pl.DataFrame, column: int) -> bool:
    return bool((body.to_series(column) != "").any())


def _names(
    file: str, names: list[str], body: pl.DataFrame, rows: pl.Series, comma_may_be_decimal: bool
) -> list[str]:
    """A name for each column in use. R leaves out that of its row names."""
    if names[0].startswith("# "):  # As numpy.savetxt writes.
        names[0] = names[0][2:].strip()
    beyond = [at for at in range(len(names), body.width) if _is_used(body, at)]
    if not beyond:
        return names
    long = body[:, beyond].select(pl.any_horizontal(pl.all() != "")).to_series()
    if beyond == [len(names)] and long.all() and body.to_series().is_unique().all():
        if comma_may_be_decimal and any(map(_are_halves, pairwise(body))):
            raise ValueError(
                f"The rows of {file} have one more cell than its header. If the first is a row "
                'name, set data.separator = ",". If a decimal comma splits a number, put quotes '
                "around it, or save the file with semicolons."
            )
        warn(f"The header of {file} is one cell short, so the first column is taken as row names.")
        return ["", *names]
    first = long.arg_true()[0]
    width = max(at for at, cell in enumerate(body.row(first), start=1) if cell)
    raise ValueError(
        f"In {file}, row {rows[first]} has {width} cells, and the header has {len(names)}. Put "
        "quotes around cells that hold the separator, or set data.separator or data.skip_rows."
    )


def _are_halves(columns: tuple[pl.Series, pl.Series]) -> bool:
    whole, fraction = columns
    return bool((whole.str.contains("^[-+−]?[0-9]+$") & fraction.str.contains("^[0-9]+$")).all())


def _refuse_totals(file: str, body: pl.DataFrame, rows: pl.Series) -> None:
    at, label = next((at, cell) for at, cell in enumerate([*body.row(-1), "."]) if cell)
    if folded(str(label)).rstrip(":") in TOTALS and (body.to_series(at) == label).sum() == 1:
        raise ValueError(
            f"The last row of {file}, row {rows[-1]}, starts with {label!r}. Set data.skip_footer "
            "to 1 to leave it out, or to 0 if it is an observation."
        )


class _Head:
    """The first rows that are not blank, by position, and where they hold numbers and words."""

    def __init__(self, table: pl.DataFrame, keys: FileKeys) -> None:
        marks = {*MISSING_MARKS, *(str(mark).lower() for mark in keys.missing or ())}
        self.rows = {at: row for at, row in enumerate(table.rows()) if any(row)}
        self.numbers, self.words = {}, {}
        lower = list(self.rows)[len(self.rows) // 2 :]
        # "25%" over plain numbers is a name.
        priced = {
            column
            for at in lower
            for column, cell in enumerate(self.rows[at])
            if not is_number(cell) and is_amount(cell)
        }
        for at, row in self.rows.items():
            self.numbers[at] = {
                column
                for column, cell in enumerate(row)
                if (is_amount if column in priced else is_number)(cell)
            }
            present = {column for column, cell in enumerate(row) if cell.lower() not in marks}
            self.words[at] = present - self.numbers[at]
        self.numeric = {
            column
            for column in range(table.width)
            if sum((column in self.numbers[at]) - (column in self.words[at]) for at in lower) > 0
        }

    def locate(self, file: str, keys: FileKeys, wanted: Sequence[str]) -> tuple[int, bool]:
        """The table's first row, and whether that is a header."""
        top, named = min(self.rows), self._naming(wanted)
        if keys.skip_rows is None:
            if named is not None and keys.header is not False:
                return named, True
            start = self._first_observation()
            above = None if start is None or keys.header is False else self._header_above(start)
            if above is not None:
                return above, True
            top = top if start is None else start
        if keys.header is not None:
            return top, keys.header
        return top, top == named or self._is_header(top, file)

    def has_units(self, at: int) -> bool:
        """Whether this row has words that are no values over the columns of numbers."""
        if at not in self.rows or self.numbers[at] & self.numeric:
            return False
        words = {column: self.rows[at][column] for column in self.words[at] & self.numeric}
        below = [row for other, row in self.rows.items() if other > at]
        if any(row[column] == word for row in below for column, word in words.items()):
            return False
        if any(re.match(r"[<>≤≥~]|[-+]?[\d.,]+\w?$", word) for word in words.values()):
            return False
        return len(set(words.values())) > 2 or any(map(_UNIT.fullmatch, words.values()))

    def _naming(self, wanted: Sequence[str]) -> int | None:
        names = set(map(folded, wanted))
        found = [at for at, row in self.rows.items() if names and names <= set(map(folded, row))]
        return max(found, key=self._filled, default=None)

    def _filled(self, at: int) -> int:
        return sum(map(bool, self.rows[at]))

    def _is_comment(self, at: int) -> bool:
        return self.rows[at][0].startswith("#")

    def _first_observation(self) -> int | None:
        """The first row with numbers, past details such as "Year, 2020" above a header."""
        found = [at for at in self.rows if self.numbers[at] & self.numeric]
        for at in self.rows:
            if found and at > found[0] and self.numeric <= self.words[at]:
                before = [one for one in self.rows if one < at]
                details = all(0 in self.words[one] and self._filled(one) <= 2 for one in before)
                apart = 0 in self.numeric and at - 1 not in self.rows
                if details and (self._filled(at) > 2 or apart):
                    return next((one for one in found if one > at), None)
        return found[0] if found else None

    def _header_above(self, start: int) -> int | None:
        """The fullest row above; of equals, the first after any comments and blank rows."""
        above = [at for at in self.rows if at < start and self.words[at]]
        most = max((len(self.words[at]) for at in above), default=0)
        if not above or most < len(self.numeric) - 1:
            return None
        fullest = [at for at in above if len(self.words[at]) == most]
        plain = [at for at in fullest if not self._is_comment(at)]
        if not plain:
            return fullest[-1] if most >= len(self.numeric) else None
        return max(at for at in plain if at == plain[0] or at - 1 not in self.rows)

    def _is_header(self, at: int, file: str) -> bool:
        row, words = self.rows[at], self.words[at]
        if not self.numbers[at] or not self.numeric:
            return bool(words) or not self.numeric
        if words & self.numeric:
            warn(f"Took the first row of {file} as names, though it has numbers. See data.header.")
            return True
        others = [other for one, other in self.rows.items() if one > at]
        recurs = any(other[column] == row[column] for other in others for column in words)
        counts_up = _counts_up([row[column] for column in sorted(self.numbers[at])])
        if words and not recurs and counts_up and len(self.numbers[at]) > 4:  # A column per year.
            return True
        if (words and not recurs) or counts_up:
            raise ValueError(
                f"The first row of {file}, {reprlib.repr(list(row))}, may be column names or an "
                "observation. Set data.header to true or false."
            )
        warn(f"{file} has no header, so its columns are x0, x1 and so on. See data.header.")
        return False


def _counts_up(cells: list[str]) -> bool:
    """Whether these look like years, or like the 0, 1, 2 of a frame with no names."""
    if not all(cell.isdigit() and len(cell) < 6 for cell in cells):
        return False
    steps = {int(b) - int(a) for a, b in pairwise(cells)}
    if len(cells) == 1:
        return cells == ["0"]
    return steps == {1} or (len(cells) > 2 and len(steps) == 1 and min(steps) > 0)
