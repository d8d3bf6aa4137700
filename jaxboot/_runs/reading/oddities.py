"""Rows and columns that read as numbers, and are probably no observations."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from jaxboot._core.notes import warn
from jaxboot._core.spelling import folded
from jaxboot._runs.reading.cells import Cells

TOTALS = {"total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt", "totale"}
_LIKE_TOTALS = TOTALS | {"", "all", "overall", "subtotal", "avg"}
_SUBTOTAL = r"(?i)\b(?:(?:sub|sous)[-_ ]?tota(?:le?s?|al|ux)|zwischensumme|teilergebnis)\b|小[計计]"
# These may also name an observation, as in "Total protein". Excel writes "North Total".
_SUMMARY = rf"(?i)\b(?:{'|'.join(sorted(TOTALS))}|avg|ergebnis)\b|合[計计]"
_MOST_SUMMARIES = 20
_NEAR = 3
_SAMPLE = 10_000
# How unlikely by chance a match must be: in a labelled row at the very end, and in any other.
_UNLIKELY, _VERY_UNLIKELY = 0.02, 0.0005
# And in a row with such a word in mid-file. An "Average" rating may lie at its neighbours' mean.
_NAMED_UNLIKELY = 0.05
_IDENTIFIER = re.compile(
    r"(^|[^a-z])(u?id|uuid|key|index|rownames?|zip|zipcode|plz|postal|postcode|fips|phone|serial)"
    r"($|[^a-z])|(^|[^a-z])(code|nr\.?|no\.)$|^no$"
)


def warn_of_totals(cells: Cells, numbers: pl.DataFrame) -> None:
    """Of rows that summarize others."""
    columns = [column.alias("") for column in numbers if column.dtype.is_numeric()]
    _warn_of_end_totals(cells, columns)
    _warn_of_subtotals(cells, columns)


def _warn_of_subtotals(cells: Cells, numbers: list[pl.Series]) -> None:
    """Of a row called a subtotal; or called a total or a mean, and that of the rows next to it."""
    n = len(cells.body)
    for labels in (column for column in cells.body if column.dtype == pl.String):
        named = labels.str.contains(f"{_SUBTOTAL}|{_SUMMARY}")
        if not named.any() or 2 * named.sum() > n:  # Then they are what the table is about.
            continue
        rows = named.arg_true()
        found = rows.filter(labels.gather(rows).str.contains(_SUBTOTAL)).head(1).to_list()
        edges = [-1, *rows.head(_MOST_SUMMARIES + 1), n][: _MOST_SUMMARIES + 2]
        for before, row, after in zip(edges, edges[1:], edges[2:], strict=False):
            # A block that reaches from one end to the other is left to `_warn_of_end_totals`.
            blocks = range(before + 1, row), range(row + 1, after)
            inner = [rest for rest in blocks if 2 <= len(rest) < n - 1 and row < n - 1]
            # As in "North Total" after the rows of "North", whatever its numbers are.
            group = folded(re.sub(_SUMMARY, "", labels[row]).strip(" :"))
            beside = (labels[at] for at in (row - 1, row + 1) if 0 <= at < n)
            is_named = group and group in (folded(one or "") for one in beside)
            if is_named or any(_summarizes(numbers, row, rest, _NAMED_UNLIKELY) for rest in inner):
                found.append(row)
                break
        if found:
            warn(
                f"Row {cells.rows[min(found)]} of {cells.file}, {labels[min(found)]!r}, looks like "
                "a subtotal, and is counted as an observation. If it is none, delete such rows."
            )
            return


def _summarizes(numbers: list[pl.Series], row: int, rest: range, limit: float) -> bool:
    """Whether a row has the sums or means of the `rest`, with a chance below `limit` of luck."""
    chances = [c for own in numbers if (c := _chance(own, row, rest)) is not None]
    matched = [chance for chance in chances if chance < 1]
    return bool(matched and 2 * len(matched) >= len(chances) and np.prod(matched) < limit)


def _warn_of_end_totals(cells: Cells, numbers: list[pl.Series]) -> None:
    """Of a row near either end whose numbers are the sums or the means of those beyond it."""
    for row, rest in _candidates(len(cells.body), bottom=cells.keys.skip_footer != 0):
        texts = [one for one in cells.body.row(row) if isinstance(one, str)]
        inner = cells.body.row(rest[len(rest) // 2])
        pairs = zip(cells.body.row(row), inner, strict=True)
        labels = [own for own, other in pairs if isinstance(other, str) and _is_word(other)]
        named = any(folded(one).rstrip(":") in _LIKE_TOTALS for one in labels)
        named |= any(folded(one).rstrip(":") in TOTALS for one in texts)
        last = labels and len(rest) == len(cells.body) - 1
        limit = 1 if named else _UNLIKELY if last else _VERY_UNLIKELY
        if _summarizes(numbers, row, rest, limit):
            below = row > rest[0]
            remedy = "set data.skip_footer to leave it out" if below else "delete it"
            warn(
                f"Row {cells.rows[row]} of {cells.file} is the sum or the mean of the rows "
                f"{'above' if below else 'below'} it. If it is no observation, {remedy}."
            )
            return


def _candidates(n: int, bottom: bool) -> Iterator[tuple[int, range]]:
    """A row, and those that it may summarize. Other summaries may lie between."""
    for count in range(1, min(_NEAR, n - 2) + 1):
        for at in range(count):
            if bottom:
                yield n - 1 - at, range(n - count)
            yield at, range(count, n)


def _is_word(cell: str) -> bool:
    return any(map(str.isalpha, cell)) and not re.fullmatch(r"[-+\d.,]+[eE][-+]?\d+|NA", cell)


def _chance(column: pl.Series, row: int, rest: range) -> float | None:
    """Roughly, that of an observation coming so near the rest's sum or mean; 1 if it is not."""
    value, others = column[row], column.slice(rest.start, len(rest))
    some = others.gather_every(len(rest) // _SAMPLE + 1).to_numpy().astype(float)
    some = some[np.isfinite(some)]
    if value is None or not np.isfinite(value) or len(some) < 2 or not np.ptp(some):
        return None
    if (some == value).sum() > 1:
        return 1
    total, count = float(others.sum()), len(others) - others.null_count()
    if not np.isfinite(total):
        finite = others.filter(others.is_finite())
        total, count = float(finite.sum()), len(finite)
    # The cell is taken to be rounded at its last digit.
    unit = max(10.0 ** -len(np.format_float_positional(value).partition(".")[2]), 1e-9 * abs(value))
    with np.errstate(over="ignore"):
        spread = 2.5 * some.std()
    if value and abs(value - total) <= unit * (0.5 if unit == 1 else 0.5 + count**0.5 / 2):
        if some.min() < 0:
            return min(unit / spread, 0.5)
        return min(unit / value, 0.5 if np.count_nonzero(some) < 3 else _UNLIKELY / 2)
    miss = abs(value - total / count)
    return min(max(2 * miss, unit / count) / spread, 0.5) if miss <= unit / 2 else 1


def warn_of_identifiers(cells: Cells, numbers: list[pl.Series]) -> None:
    """Of whole numbers that count the rows, have leading zeros, or are named as labels are."""
    found = []
    for column in (one for one in numbers if one.dtype.is_numeric()):
        values = column.alias("").head(_SAMPLE).drop_nulls().to_numpy()
        values = values[np.isfinite(values)]
        if not len(values) or (values % 1).any() or values.min() < 0 or values.max() < 2:
            continue
        text = cells.body.to_series(cells.names.index(column.name)).head(_SAMPLE)
        padded = text.dtype == pl.String and text.str.contains(r"^0\d{3,}$").any()
        counts = len(values) >= 10 and (np.diff(values) == 1).all()
        if (
            padded
            or counts
            or _IDENTIFIER.search(re.sub(r"(?<=[a-z])(?=I[Dd])", " ", column.name).lower())
        ):
            found.append(repr(column.name))
    if found:
        warn(
            f"{', '.join(found)} in {cells.file} may label the rows, as an id or a postal "
            "code does, and not measure them. Set data.columns to choose."
        )
