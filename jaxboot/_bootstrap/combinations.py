"""Linear combinations of a result's components, as users write them."""

from __future__ import annotations

import ast
import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxboot._core.layout import Layout
from jaxboot._core.lazy import lazy
from jaxboot._core.naming import matches_of, names_in, positions_of
from jaxboot._core.tables import as_floats, is_frame, values_by_name

Terms = Mapping[int, float]
"""The factor of each component that a combination uses."""

_MOST_SPELLED = 4
_USAGE = (
    'Write a sum of labels times numbers, as in "a - (b + c) / 2", with odd labels in backticks.'
)


@dataclass(frozen=True, eq=False)
class Combinations:
    """The terms of each new component, and the layout that they have together."""

    rows: Sequence[Terms]
    layout: Layout

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """From `(m, k)` values to theirs. A NaN spreads only to the combinations that use it."""
        if self.chosen is not None:
            return np.asarray(points[:, self.chosen])
        found = np.empty((len(points), len(self.rows)), points.dtype)
        with np.errstate(invalid="ignore"):
            for at, row in enumerate(self.rows):
                found[:, at] = points[:, list(row)] @ np.array(list(row.values()))
        return found

    @lazy
    def chosen(self) -> np.ndarray | None:
        """The components, if each is only taken as it is."""
        is_plain = all(list(row.values()) == [1] for row in self.rows)
        return np.array([next(iter(row)) for row in self.rows]) if is_plain else None

    def vector(self, at: int, size: int) -> np.ndarray:
        """One combination's factor for each of `size` components."""
        return np.bincount(list(self.rows[at]), list(self.rows[at].values()), size)

    def after(self, earlier: Combinations) -> Combinations:
        """These combinations of the `earlier` ones, in terms of what those combine."""
        rows = [_sum((own, earlier.rows[at]) for at, own in row.items()) for row in self.rows]
        return Combinations(_not_empty(rows, self.layout.labels("")), self.layout)


def selection(wanted: Sequence[Any], labels: Sequence[str]) -> Combinations:
    """The components with these labels or positions. One that is named alone is a number."""
    is_list = len(wanted) == 1 and not isinstance(wanted[0], str) and np.ndim(wanted[0]) > 0
    chosen = [at for one in (wanted[0] if is_list else wanted) for at in positions_of(one, labels)]
    if not chosen:
        raise ValueError("select needs at least one label or position.")
    return taken(chosen, labels, is_one=not (is_list or chosen[1:]))


def taken(chosen: Sequence[int], labels: Sequence[str], is_one: bool = False) -> Combinations:
    """The components at these positions."""
    layout = Layout(() if is_one else (len(chosen),), tuple(labels[at] for at in chosen))
    return Combinations([{at: 1.0} for at in chosen], layout)


def contrasts(wanted: Any, labels: Sequence[str]) -> Combinations:
    """From a formula or a list of them, a vector, a matrix, or `"pairwise"`."""
    found: Sequence[tuple[str, Terms]]
    if isinstance(wanted, str) and wanted == "pairwise":
        if len(labels) < 2:
            raise ValueError("'pairwise' needs at least two components, and there is one.")
        pairs = ({a: 1.0, b: -1.0} for a, b in itertools.combinations(range(len(labels)), 2))
        found, is_one = [(_spelled(row, labels, 0), row) for row in pairs], False
    elif isinstance(wanted, str):
        is_one = len(found := _Formula(wanted, labels).rows()) == 1
    elif isinstance(wanted, list | tuple) and wanted and all(isinstance(x, str) for x in wanted):
        found, is_one = [row for text in wanted for row in _Formula(text, labels).rows()], False
    else:
        matrix = _matrix(wanted, labels)
        each = (
            {at: float(own[at]) for at in np.flatnonzero(own).tolist()}
            for own in np.atleast_2d(matrix)
        )
        found, is_one = (
            [(_spelled(row, labels, at), row) for at, row in enumerate(each)],
            matrix.ndim == 1,
        )
    names, rows = zip(*found, strict=True)
    return Combinations(_not_empty(rows, names), Layout(() if is_one else (len(rows),), names))


def _matrix(wanted: Any, labels: Sequence[str]) -> np.ndarray:
    if isinstance(wanted, Mapping):
        terms = [(at, own) for name, own in wanted.items() for at in positions_of(name, labels)]
        wanted = np.bincount([at for at, _ in terms], [own for _, own in terms], len(labels))
    elif is_frame(wanted):
        wanted = values_by_name(wanted, tuple(labels), "The contrast")
    matrix = as_floats(wanted, "A contrast").astype(np.float64)
    if matrix.ndim not in {1, 2} or matrix.shape[-1] != len(labels) or not matrix.size:
        raise ValueError(
            f"A contrast needs a number for each of the {len(labels)} components "
            f"({', '.join(labels):.200}), and this has the shape {matrix.shape}."
        )
    if not np.isfinite(matrix).all():
        raise ValueError("A contrast must hold finite numbers.")
    return matrix


def _sum(terms: Iterable[tuple[float, Terms]]) -> Terms:
    found: dict[int, float] = defaultdict(float)
    for factor, row in terms:
        for at, own in row.items():
            found[at] += factor * own
    return {at: own for at, own in found.items() if own}


def _not_empty(rows: Sequence[Terms], names: Sequence[str]) -> Sequence[Terms]:
    for row, name in zip(rows, names, strict=True):
        if not row:
            raise ValueError(f"The contrast {name!r} is 0 whatever the data: its terms cancel.")
    return rows


def _spelled(row: Terms, labels: Sequence[str], number: int) -> str:
    if not 0 < len(row) <= _MOST_SPELLED:
        return f"contrast {number}"

    def term(at: int, factor: float) -> str:
        label = f"({labels[at]})" if re.search(" [-+/] ", labels[at]) else labels[at]
        return (
            f" {'-' if factor < 0 else '+'} " + f"{abs(factor):.4g} " * (abs(factor) != 1) + label
        )

    return "".join(map(term, row, row.values())).removeprefix(" +").strip()


class _Formula:
    """A sum of labels times numbers. A name that components share stands for each in turn."""

    def __init__(self, text: str, labels: Sequence[str]) -> None:
        self.text, self.labels, self.words = text, labels, list[str]()
        self.known = {
            name
            for label in labels
            for name in names_in(label)
            if name in text and re.search(r"\w", name)
        }
        # A label that is a number may as well be a factor, which only its place tells.
        words = sorted(
            (one for one in self.known if not re.fullmatch(r"[1-9]\d*|0|\d*\.\d+", one)), key=len
        )
        each = [rf"(?<![\w.]){re.escape(word)}(?![\w.])" for word in reversed(words)]
        self.source = re.sub("|".join(["`[^`]*`", *each]), self._stand_in, text).strip()

    def rows(self) -> list[tuple[str, Terms]]:
        """The label and the terms of each combination."""
        try:
            found = list(self._of(ast.parse(self.source, mode="eval").body).values())
        except SyntaxError:
            raise self._error("cannot be read") from None
        if len(found) == 1:
            return [(self.text.strip(), found[0])]
        return [(_spelled(row, self.labels, at), row) for at, row in enumerate(found)]

    def _stand_in(self, found: re.Match[str]) -> str:
        self.words.append(found[0].strip("`"))
        return f" _word_{len(self.words) - 1} "

    def _of(self, node: ast.expr) -> dict[str, Terms]:
        """The terms, by the rest of the labels that a name stands for."""
        match node:
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return self._times(-1 if isinstance(sign, ast.USub) else 1, operand)
            case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
                first, second = (
                    self._of(left),
                    self._times(-1 if isinstance(sign, ast.Sub) else 1, right),
                )
                if len(first) == len(second) == 1:
                    second = dict(zip(first, second.values(), strict=True))
                if first.keys() != second.keys():
                    raise self._error("joins components that do not pair off")
                return {rest: _sum([(1, row), (1, second[rest])]) for rest, row in first.items()}
            case ast.BinOp(left, ast.Mult(), right) if (factor := _number(left)) is not None:
                return self._times(factor, right)
            case ast.BinOp(left, ast.Mult() | ast.Div() as sign, right) if factor := _number(right):
                if self._source_of(right) in self.known and _number(left) is not None:
                    raise self._error("may divide one component by another, which takes transform")
                return self._times(1 / factor if isinstance(sign, ast.Div) else factor, left)
            case ast.Name(name) if name.startswith("_word_"):
                return self._named(self.words[int(name.removeprefix("_word_"))])
            case ast.Constant() if self._source_of(node) not in self.known:
                raise self._error(
                    f"has the constant {self._source_of(node)}. To test one, use null="
                )
            case ast.Name() | ast.Constant() | ast.Attribute() | ast.Subscript():
                return self._named(self._source_of(node))
        raise self._error("is not linear. For a ratio or another function, use transform")

    def _times(self, factor: float, node: ast.expr) -> dict[str, Terms]:
        return {rest: _sum([(factor, row)]) for rest, row in self._of(node).items()}

    def _named(self, name: str) -> dict[str, Terms]:
        found = matches_of(name, self.labels)
        if len({rest for _, rest in found}) < len(found):
            raise self._error(f"names {name!r}, which is the label of several components")
        return {rest: {at: 1.0} for at, rest in found}

    def _source_of(self, node: ast.expr) -> str:
        found = ast.get_source_segment(self.source, node) or ""
        return re.sub(r" ?_word_(\d+) ?", lambda one: self.words[int(one[1])], found)

    def _error(self, fault: str) -> ValueError:
        known = f"The labels are: {', '.join(self.labels):.200}."
        return ValueError(f"The contrast {self.text!r} {fault}. {_USAGE} {known}")


def _number(node: ast.expr) -> float | None:
    """The value of a number, or of a fraction such as 1/3."""
    match node:
        case ast.Constant(int() | float() as value) if np.isfinite(value):
            return float(value)
        case ast.UnaryOp(ast.USub(), operand) if (own := _number(operand)) is not None:
            return -own
        case ast.BinOp(left, ast.Div(), right) if (top := _number(left)) and (
            low := _number(right)
        ):
            return top / low
    return None
