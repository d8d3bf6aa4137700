"""Short tables of numbers, for terminals and notebooks."""

from __future__ import annotations

import html
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

_MAX_ROWS = 20


class Tabulated(ABC):
    """A result that shows as a title, a table and its notes, in a terminal and in a notebook.

    A dataclass that inherits this needs `repr=False`.
    """

    @abstractmethod
    def _table(self) -> tuple[str, Sequence[str], Sequence[Sequence[str]]]:
        """The title, the header and the rows."""

    def _table_notes(self) -> Sequence[str]:
        """The lines under the table; by default the result's `notes`."""
        return self.notes  # type: ignore[attr-defined]

    def __repr__(self) -> str:
        title, header, rows = self._table()
        return "\n".join([title, text_table(header, rows), *self._table_notes()])

    def _repr_html_(self) -> str:
        return html_table(*self._table(), self._table_notes())


def format_numbers(values: Iterable[float], spread: float) -> list[str]:
    """Round each value at the third significant digit of `spread`, its uncertainty."""

    def one(value: float) -> str:
        # A spread within the value's own rounding would only show that rounding.
        if not (math.isfinite(value) and value and math.ulp(value) * 4 < spread < math.inf):
            return f"{value:z.6g}"
        digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(spread)) + 3
        if 1e-3 <= spread < 1e9:
            return f"{value:z.{max(2 - math.floor(math.log10(spread)), 0)}f}"
        return f"{value:.{min(max(digits, 2), 17)}g}"

    return [one(float(value)) for value in values]


def format_p(pvalue: float) -> str:
    """A p-value, to three digits."""
    return f"{pvalue:.3g}"


def printable(text: str) -> str:
    """Escape control characters, so that a name from a file cannot drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def text_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Labels on the left and numbers on the right. A long table loses its middle."""
    lines = [list(map(printable, row)) for row in [header, *_shorten(rows)]]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
        for label, *cells in lines
    )


def html_table(
    caption: str, header: Sequence[str], rows: Sequence[Sequence[str]], notes: Sequence[str]
) -> str:
    """A table for a notebook, with a paragraph for each note. A long table loses its middle."""

    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(line("td", row) for row in _shorten(rows))
    below = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
    head = f"<caption>{html.escape(caption)}</caption><thead>{line('th', header)}</thead>"
    return f"<table>{head}<tbody>{body}</tbody></table>{below}"


def _shorten(rows: Sequence[Sequence[str]]) -> Sequence[Sequence[str]]:
    if len(rows) <= _MAX_ROWS:
        return rows
    return [*rows[: _MAX_ROWS // 2], ["..."] * len(rows[0]), *rows[-_MAX_ROWS // 2 :]]
