"""How numbers and missing values are written: 1,234.5 or 1.234,5 or 1 234,5, and NA."""

from __future__ import annotations

import re

import polars as pl

MISSING_MARKS = ["", "na", "n/a", "n.a.", "nan", "null", "none", "<na>", "#n/a", "#na", "\\n"]
MISSING_MARKS += [".", "-", "--", "–", "—", "?"]

_SPACES = " \u00a0\u202f\u2009"
_APOSTROPHES = "'’"
_MONEY = (
    r"(?:US|[ACRS]|NZ|HK)?\$|[€£¥₹₩₽₺₪฿円元]|USD|EUR|GBP|CHF|JPY|CAD|AUD|[SND][EOK]K|kr\.?|zł|Kč"
)
_UNIT = rf"\s*(%|{_MONEY})\s*"
# Accounting formats: a debt is ($5) or $ (5), and zero is a dash beside the currency.
_OWED = rf"^(?:\((.*(?:{_MONEY}).*)\)|({_MONEY})\s*\((.*)\)|\((.*)\)\s*({_MONEY}))$"
_NIL = rf"^(?:({_MONEY})\s*[-–—]+|[-–—]+\s*({_MONEY}))$"


def _grouping(decimal: str, thousands: str | None) -> str:
    if thousands is None:
        return ("," if decimal == "." else ".") + _SPACES + _APOSTROPHES
    return {" ": _SPACES, "'": _APOSTROPHES}.get(thousands, thousands)


def _pattern(decimal: str, thousands: str | None = None) -> str:
    whole = "[0-9]+"
    if marks := _grouping(decimal, thousands):
        whole += f"|[1-9][0-9]{{0,2}}(?:[{marks}][0-9]{{3}})+"
    if "," in marks:
        whole += "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # As in India.
    digits = f"(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return f"^[-+−]?(?:(?:{digits})(?:[eE][-+−]?[0-9]+)?|(?i:inf|infinity))$"


_NUMBER = re.compile(f"{_pattern('.')}|{_pattern(',')}")


def is_number(cell: str) -> bool:
    """Whether it is a number in any notation."""
    return _NUMBER.match(cell) is not None


def is_amount(cell: str) -> bool:
    """Whether it is a number, with or without a currency or a per cent sign."""
    signed = re.sub(_NIL, r"0\1\2", re.sub(_OWED, r"-\1\2\3\4\5", cell))
    return is_number(re.sub(_UNIT, "", signed, count=1))


def are_numbers(text: pl.Series) -> pl.Series:
    """`is_number` for each cell."""
    return text.str.contains(_NUMBER.pattern)


def without_units(text: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Each cell less any such sign; and the sign, or null. Money in brackets is negative."""
    signed = text.str.replace(_OWED, "-$1$2$3$4$5").str.replace(_NIL, "0$1$2")
    bare = signed.str.replace(_UNIT, "")
    units = text.str.extract(_UNIT).set(~are_numbers(bare), None)
    return text.zip_with(units.is_null(), bare), units


def parse(text: pl.Series, decimal: str, thousands: str | None) -> pl.Series:
    """Each cell's number in this notation, or null."""
    changes = dict.fromkeys(_grouping(decimal, thousands), "") | {decimal: ".", "−": "-"}
    plain = text.str.replace_many(list(changes), list(changes.values()))
    wrong = ~text.str.contains(_pattern(decimal, thousands))
    return plain.cast(pl.Float64, strict=False).set(wrong, None)


def evidence(text: pl.Series, point_is_decimal: bool) -> tuple[int, int, pl.Series]:
    """How many cells need a decimal point, how many a comma, and which could have either."""
    point, comma = (text.str.contains(_pattern(mark)) for mark in ".,")
    either = point & comma & text.str.contains("[.,]")
    points, commas = int((point & ~comma).sum()), int((comma & ~point).sum())
    if point_is_decimal and not (comma & text.str.contains(r"\..*[.,]")).any():
        points += int((either & text.str.contains(".", literal=True)).sum())
    return points, commas, either
