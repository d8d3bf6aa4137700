"""From a file's cells to columns of numbers, with any bad cell named by row and column."""

from __future__ import annotations

import reprlib
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import polars as pl

from jaxboot._core.checks import suggest
from jaxboot._core.notes import warn
from jaxboot._core.spelling import composed, folded, respellings, warn_of_lookalikes
from jaxboot._runs.reading import notation
from jaxboot._runs.reading.cells import Cells

_SAMPLE = 10_000
_NO_NAME = ("", "Unnamed: 0")  # The second is what pandas makes of the first.
_OMIT = "To drop such rows, pass --set data.nan_policy=omit."
_LOGICAL = {"true": 1.0, "false": 0.0}
_LIKE_MISSING = ["NA", "NaN", "nan", "<NA>", "#N/A"]


class Columns:
    """The columns of a table, by name."""

    def __init__(self, cells: Cells) -> None:
        self.cells, self.keys = cells, cells.keys
        self.positions = defaultdict(list)
        for at, name in enumerate(cells.names):
            self.positions[folded(name)].append(at)
        own = self.keys.missing or []
        self.own_marks = [str(mark).strip().lower() for mark in own]
        self.marks = [*notation.MISSING_MARKS, *self.own_marks]
        self.codes = [float(mark) for mark in own if not isinstance(mark, str)]

    def find(self, name: str) -> int:
        """The column of this name; failing that, of this name in another case or spacing."""
        file, names = self.cells.file, self.cells.names
        alike = self.positions.get(folded(name), [])
        found = [at for at in alike if names[at] == name] or alike
        if not found:
            remedy = "If those are misread, set data.skip_rows, header, separator or encoding."
            if "," in name and all(folded(part) in self.positions for part in name.split(",")):
                remedy = f"Several columns go in brackets: [{name}]."
            known = filter(None, names[:200])
            raise ValueError(f"{file} has no column {name!r}. {suggest(name, known)} {remedy}")
        if len(found) > 1:
            raise ValueError(f"{file} has more than one column named {name!r}. Rename one.")
        if sum(composed(names[at]) == composed(name) for at in alike) > 1:
            warn(
                f"{file} has several columns that read as {name!r}, with its accents stored in "
                "different ways. One of them is used. If they are one, spell them alike."
            )
        return found[0]

    def _place(self, name: str, position: int) -> str:
        cells = self.cells
        header = f" (the header is row {cells.header_row})" if cells.header_row else ""
        return f"{cells.file}, row {cells.rows[position]}{header}, column {name!r}"

    def labels(self, name: str, allow_missing: bool = False) -> pl.Series:
        """A column as text. A cell that is empty or in `data.missing` is null, or else an error."""
        text = self.cells.body.to_series(self.find(name)).cast(pl.String).fill_null("")
        missing = text.str.to_lowercase().is_in(["", *self.own_marks])
        missing |= text.cast(pl.Float64, strict=False).is_in(self.codes).fill_null(False)
        if missing.all() or (missing.any() and not allow_missing):
            remedy = "Fill it in." if missing.all() else _OMIT
            place = self._place(name, missing.arg_true()[0])
            raise ValueError(f"{place}: the label is missing. {remedy}")
        if len(doubtful := text.filter(text.is_in(_LIKE_MISSING) & ~missing)):
            warn(
                f"{doubtful[0]!r} in column {name!r} is taken as a label like any other. If it "
                "marks a missing value, list it in data.missing."
            )
        text = text.set(missing, None)
        found = text.unique(maintain_order=True).to_list()
        twins = respellings(found)
        warn_of_lookalikes(label for label in found if label not in twins)
        return text.replace(twins) if twins else text

    def default(self, besides: Sequence[str]) -> list[str]:
        """The names of the columns that hold numbers, `besides` some."""
        cells, taken = self.cells, set(map(self.find, besides))
        kept, left_out = [], []
        for at, (name, column) in enumerate(zip(cells.names, cells.body, strict=True)):
            if at in taken:
                continue
            if name not in _NO_NAME and self._holds_numbers(column):
                kept.append(name)
            elif at or name not in _NO_NAME:  # A first column with no name holds row names.
                left_out.append(repr(name) if name else "one with no name")
        if not kept:
            raise ValueError(
                f"{cells.file} has no column of numbers; its columns are "
                f"{reprlib.repr(cells.names)}. If those are misread, set data.separator or "
                "data.skip_rows."
            )
        if left_out:
            warn(
                f"Kept the named, numeric columns of {cells.file}, and left out "
                f"{', '.join(left_out)}. Set data.columns to choose."
            )
        return kept

    def row_names(self) -> pl.Series | None:
        """The first column, as text, if it has no name or does not hold numbers."""
        first = self.cells.body.to_series(0)
        is_data = self.cells.names[0] not in _NO_NAME and self._holds_numbers(first)
        return None if is_data else first.cast(pl.String).fill_null("")

    def _holds_numbers(self, column: pl.Series) -> bool:
        """A typing error must not make a column of numbers pass for text and be left out."""
        if column.dtype.is_numeric():
            return column.count() > 0
        plain = ~np.isnan(column.cast(pl.Float64, strict=False).to_numpy())
        count = int(plain.sum())
        if 2 * count >= len(column):
            return True
        rest = column.filter(~plain)
        rest = rest.filter(~rest.str.to_lowercase().is_in(self.marks))
        written = int(notation.are_numbers(notation.without_units(rest)[0]).sum())
        return count + written >= max(len(rest) - written, 1)

    def typed(self, name: str, allow_missing: bool) -> pl.Series:
        """A column as booleans or text; as integers if floats would round it; or as floats."""
        column = self.cells.body.to_series(self.find(name))
        if not column.dtype.is_numeric():
            words = column.str.to_lowercase()
            words = words.set(words.is_in(self.marks), None)
            if 0 < words.count() == words.is_in(list(_LOGICAL)).sum():
                values = self.numbers(name, allow_missing)
                return values if words.has_nulls() else values.cast(pl.Boolean)
            if words.count() and not self._holds_numbers(column):
                return self.labels(name, allow_missing)
        values, whole = self.numbers(name, allow_missing), column.cast(pl.Int64, strict=False)
        exact = not column.dtype.is_float() and whole.count() == values.is_finite().sum()
        rounded = exact and (values.fill_nan(0).abs() >= 2**53).any()
        return whole if rounded else values

    def numbers(self, name: str, allow_missing: bool) -> pl.Series:
        """A column as floats, with NaN for a missing value."""
        column = self.cells.body.to_series(self.find(name))

        def refuse(bad: pl.Series, problem: str, remedy: str) -> None:
            if bad.any():
                cell = column[first := bad.arg_true()[0]]
                cell = "" if cell is None and self.cells.is_text else cell
                raise ValueError(
                    f"{self._place(name, first)}: {reprlib.repr(cell)} is {problem} "
                    f"({bad.sum():,} of the column's {len(bad):,} cells). {remedy}"
                    + self._edge_hint(first)
                )

        values = column.cast(pl.Float64, strict=False)
        if not column.dtype.is_numeric():
            values = self._amounts(name, column, values)
            if values.has_nulls() or self.keys.missing:
                missing = column.str.to_lowercase().is_in(self.marks)
                if values.is_null().all() and not missing.all():
                    values = self._logical(name, column, missing)
                remedy = "Mend it, list it in data.missing, or set data.decimal or data.columns."
                refuse(values.is_null() & ~missing, "not a number", remedy)
                values = values.set(missing, None)
        if self.codes:
            values = values.set(values.is_in(self.codes).fill_null(False), None)
        if values.has_nulls():
            values = values.fill_null(float("nan"))
        if not (allow_missing or values.is_finite().all()):
            refuse(values.is_nan(), "a missing value", _OMIT)
            refuse(values.is_infinite(), "not finite", _OMIT)
        return values

    def _logical(self, name: str, text: pl.Series, missing: pl.Series) -> pl.Series:
        """A column with no number in it: TRUE and FALSE are 1 and 0, and words are refused."""
        values = text.str.to_lowercase().replace_strict(_LOGICAL, default=None)
        if values.is_null().all() and not text.str.contains("^[-+]?[0-9.,' ]+$").any():
            raise ValueError(
                f"Column {name!r} of {self.cells.file} holds text, such as "
                f"{reprlib.repr(text.filter(~missing)[0])}, and no number. If it labels groups of "
                "rows, name it in data.split_by, data.strata or data.clusters."
            )
        return values

    def _edge_hint(self, position: int) -> str:
        if position == 0 and self.cells.header_row:
            return " If this row is the header, set data.skip_rows; if it is not data, delete it."
        if position == len(self.cells.rows) - 1:
            return " If this row is a note below the table, set data.skip_footer."
        return ""

    def _amounts(self, name: str, text: pl.Series, plain: pl.Series) -> pl.Series:
        """The numbers in a column of text, whose cells may have a currency or a per cent sign."""
        odd = text.filter(plain.is_null()).unique() if plain.has_nulls() else text.clear()
        if not notation.without_units(odd)[1].count():
            return self._parse(name, text, plain)
        bare, units = notation.without_units(text)
        bare = bare.alias(text.name)
        values, unit = (
            self._parse(name, bare, bare.cast(pl.Float64, strict=False)),
            units.drop_nulls()[0],
        )
        # Beside 12%, a bare 15 may be 15% or 1,500%.
        unlike = (units != unit).fill_null(unit == "%") & (values != 0).fill_null(False)
        if (unlike := unlike & ~values.is_in(self.codes).fill_null(False)).any():
            first = unlike.arg_true()[0]
            raise ValueError(
                f"{self._place(name, first)}: {text[first]!r} is not in {unit}, as others in its "
                "column are. Write them all in one unit."
            )
        reading = "as shares, so 12% is 0.12" if unit == "%" else "as plain numbers"
        warn(f"Column {name!r} of {self.cells.file} is in {unit}, and is read {reading}.")
        # By way of decimals, since 12.3 / 100 is not 0.123.
        shares = (values.cast(pl.String) + "e-2").cast(pl.Float64, strict=False)
        return (
            shares.fill_null(values / 100).zip_with(units.is_not_null(), values)
            if unit == "%"
            else values
        )

    def _parse(self, name: str, text: pl.Series, plain: pl.Series) -> pl.Series:
        """The numbers in a column of text, given those that are in `plain` notation."""
        decimal, thousands = self.keys.decimal, self.keys.thousands
        if decimal is None and thousands in (",", "."):
            decimal = "." if thousands == "," else ","
        if decimal is None and self._has_points_for_thousands(text):
            warn(
                f"Other columns of {self.cells.file} have decimal commas, so the points in "
                f'{name!r} are read as marks of thousands. If not, set data.decimal = ".".'
            )
            decimal = ","
        elif decimal is None and self.cells.number_cells:
            self._warn_of_dotted_text(name, text, plain)
        if decimal != ",":
            settled = decimal or self.cells.point_is_decimal
            others = plain.has_nulls() and notation.are_numbers(text.filter(plain.is_null())).any()
            if not others and (settled or notation.evidence(text.head(_SAMPLE), False)[0]):
                return plain
        typed = self._typed_numbers(text)
        text = text.set(typed, "")
        parsed = notation.parse(text, decimal or self._decimal(name, text), thousands)
        return plain.zip_with(typed, parsed)

    def _warn_of_dotted_text(self, name: str, text: pl.Series, plain: pl.Series) -> None:
        """Of text like 1.234, if the column's number cells are whole and reach the thousands."""
        if (first := self._first_dotted(text)) is None:
            return
        numbers = plain.filter(self._typed_numbers(text))
        if (numbers.abs() >= 1000).any() and (numbers % 1 == 0).all():
            warn(
                f"{self._place(name, first)}: the text {text[first]!r} is read with a decimal "
                'point, beside whole numbers. If it marks thousands, set data.thousands = ".".'
            )

    def _typed_numbers(self, text: pl.Series) -> pl.Series:
        """Which cells the file holds as numbers. They have no notation, and show none."""
        plain = text.cast(pl.Float64, strict=False).is_not_null()
        # Digits alone read the same in every notation.
        if self.cells.number_cells and (plain & text.str.contains("[.eE]")).any():
            return plain & self.cells.number_cells(text.name).gather(self.cells.rows - 1)
        return plain & False

    def _has_points_for_thousands(self, text: pl.Series) -> bool:
        """In a file whose kind or separator suggests otherwise."""
        return self._first_dotted(text) is not None and self._decimals_elsewhere == [","]

    def _first_dotted(self, text: pl.Series) -> int | None:
        """The first cell like 1.234, if no text in its column shows what the point means."""
        if not self.cells.point_is_decimal or self.keys.thousands:
            return None
        if notation.evidence(text.head(_SAMPLE), False)[0] and self.cells.is_text:
            return None
        text = text.set(self._typed_numbers(text), "")
        points, commas, either = notation.evidence(text, False)
        dotted = either & text.str.contains(".", literal=True)
        return dotted.arg_true()[0] if dotted.any() and not (points or commas) else None

    def _decimal(self, name: str, text: pl.Series) -> str:
        points, commas, either = notation.evidence(text, self.cells.point_is_decimal)
        if points or commas:
            return "." if points >= commas else ","
        if not either.any():
            return "."
        first = either.arg_true()[0]
        mark = "." if "." in text[first] else ","
        if self.keys.thousands is not None:
            return mark
        if len(self._decimals_elsewhere) == 1:
            return self._decimals_elsewhere[0]
        doubt = (
            f"{self._place(name, first)}: {text[first]!r} is ambiguous. Set data.decimal = "
            f'"{mark}" if it has decimals, or data.thousands = "{mark}" if it is a whole number.'
        )
        if not any(self._typed_numbers(column).any() for column in self._written_numbers):
            raise ValueError(doubt)
        warn(f"{doubt} It is read as a whole number.")
        return "."

    @cached_property
    def _written_numbers(self) -> list[pl.Series]:
        texts = (column for column in self.cells.body if column.dtype == pl.String)
        return [column for column in texts if self._holds_numbers(column.head(_SAMPLE))]

    @cached_property
    def _decimals_elsewhere(self) -> list[str]:
        found = set()
        for column in self._written_numbers:
            text = column.set(self._typed_numbers(column), "").head(_SAMPLE)
            points, commas, _ = notation.evidence(notation.without_units(text)[0], False)
            found |= {mark for mark, count in ((".", points), (",", commas)) if count}
        return sorted(found)


def blanked(column: pl.Series, rows: pl.Series) -> pl.Series:
    """With some rows missing."""
    return column.set(rows, float("nan") if column.dtype.is_float() else None)
