"""From a formula and a frame to a design matrix with the response beside it, by formulaic."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxboot._core.checks import suggest
from jaxboot._core.devices import check_fits
from jaxboot._core.originals import columns_of, is_pandas, missing_cells
from jaxboot._core.samples import distinct_labels
from jaxboot._core.spelling import warn_of_lookalikes
from jaxboot._core.tables import Table, is_frame
from jaxboot.statistics._base import Reader
from jaxboot.statistics._formula_parts import parts_of_formula

_ROWS_PROBED = 200
# A term that mixes a moving column with others is tabulated for each row and each of its values.
# These limit that table, to some tens of megabytes for each term or else to a multiple of the data.
_MOST_TABULATED, _FEW_LEVELS = 2**22, 32


@dataclass(frozen=True)
class Formula(Reader):
    """Reads a frame as the terms of a model, the levels of any effects, and last its response.

    An offset is subtracted from the response, or if `keeps_offset` is the column before it.
    """

    text: str
    intercept: bool | str
    keeps_offset: bool = False

    @property
    def n_apart(self) -> int:
        """The columns between the terms and the response."""
        parts = parts_of_formula(self.text)
        return len(parts.effects) + bool(self.keeps_offset and parts.offsets)

    def read(
        self, samples: Sequence[Sequence[Any]], named: tuple[str, ...]
    ) -> tuple[list[Table], list[str]]:
        if self.intercept != "auto":
            raise ValueError("A formula says whether there is an intercept, as in 'y ~ x - 1'.")
        found = [design(self, part, named) for sample in samples for part in sample]
        return [table for table, _ in found], [note for _, notes in found for note in notes]

    def needed_columns(self, known: Sequence[str], besides: Sequence[str]) -> list[str]:
        return variables(self.text, known, besides)

    @property
    def label_columns(self) -> list[str]:
        parts = parts_of_formula(self.text)
        names = [name for own in parts.effects for name in own]
        terms = variables(" ".join([parts.model, *parts.offsets]), names)
        return [name for name in names if name not in terms]


def check_formula(formula: Any) -> None:
    """Refuse what is plainly not one."""
    if formula is not None and not (
        isinstance(formula, str) and re.search(r"\S\s*~\s*\S", formula)
    ):
        raise ValueError(f"formula must be text such as 'y ~ x + group', not {formula!r:.80}.")


def variables(formula: str, columns: Iterable[Any], besides: Sequence[str] = ()) -> list[str]:
    """The columns that a formula names. A dot stands for all, `besides` some."""
    quoted = r"""`([^`]+)`|"([^"]+)"|'([^']+)'"""
    words = {"".join(groups) for groups in re.findall(quoted, formula)}
    bare = re.sub(quoted, " ", formula)
    words |= {*re.findall(r"[\w.]+", bare), *re.findall(r"\w+", bare)}
    return [one for one in columns if one in words or ("." in words and one not in besides)]


def terms_of(names: Sequence[str]) -> list[str]:
    """Coefficients' names, with those of several levels of one factor replaced by the factor's."""
    factors = [re.sub(r"\[T\.[^]]*\]", "", name) for name in names]
    own = (
        one if factors.count(one) > 1 else name for one, name in zip(factors, names, strict=True)
    )
    return list(dict.fromkeys(own))


def _evaluated(formula: str, data: Any, named: tuple[str, ...]) -> tuple[Any, Any, np.ndarray]:
    """A pandas frame of the rows that have every variable, formulaic's matrices, and their values.

    The values are those of the terms, of any offset, and last of the response.
    """
    try:
        import formulaic
        import pandas as pd
    except ImportError:
        raise ImportError("A formula needs formulaic: pip install 'jaxboot[formula]'.") from None
    if not (is_frame(data) and hasattr(data, "columns")):
        raise TypeError(f"A formula needs a frame with named columns, not a {type(data).__name__}.")
    columns = {one.name: one for at, one in columns_of(data).items() if at >= 0}
    used = variables(formula, columns, named)
    complete = _complete(len(data), (missing_cells(columns[name]) for name in used))
    frame = pd.DataFrame({name: _cells(columns[name].filter(complete), pd) for name in used})
    parts = parts_of_formula(formula)
    for name in (name for own in parts.effects for name in own if name not in columns):
        raise ValueError(f"The effect {name!r} is no column. {suggest(name, map(str, columns))}")
    _check_size(parts.model, frame)

    def matrix(text: str) -> Any:
        with np.errstate(all="ignore"):
            return formulaic.model_matrix(text, frame, context={}, na_action="ignore")

    try:
        found = matrix(parts.model)
        blocks = [found.rhs.to_numpy(float), found.lhs.to_numpy(float)[:, -1]]
        if parts.offsets:
            offset = matrix(f"0 + I({' + '.join(f'({one})' for one in parts.offsets)})")
            if offset.shape[1] != 1:
                raise TypeError("an offset must be one column of numbers.")
            blocks.insert(1, offset.to_numpy(float))
        values = np.column_stack(blocks)
    except Exception as error:  # Whatever its Python expressions raise.
        unknown = re.search(r"`([^`]+)` is not present|name '(.+?)' is not defined", str(error))
        hint = f" {suggest(unknown[1] or unknown[2], map(str, columns))}" if unknown else ""
        raise ValueError(f"The formula {formula!r} cannot be evaluated: {error}{hint}") from error
    return frame, found, values


def _check_size(formula: str, frame: Any) -> None:
    """Refuse factors with so many levels that their dummies cannot fit, before any is made."""
    import formulaic

    def n_dummies(factor: Any) -> int:
        inner = re.fullmatch(r"C\(\s*`?([^`,]+?)`?\s*(,.*)?\)", factor.expr)
        name = inner[1] if inner else factor.expr
        is_factor = name in frame and (inner or frame[name].dtype.kind not in "biuf")
        return max(frame[name].nunique() - 1, 1) if is_factor else 1

    try:
        known = {"__formulaic_variables_available__": list(frame.columns)}
        parsed: Any = formulaic.Formula(formula, _context=known)
        widths = {t: math.prod(map(n_dummies, t.factors)) for t in (*parsed.lhs, *parsed.rhs)}
    except Exception:  # Evaluating it will say what is wrong.
        return
    if widths:
        widest, width = max(widths, key=widths.__getitem__), sum(widths.values())
        check_fits(
            f"The formula's {len(frame):,} rows and {width:,} columns",
            24 * len(frame) * width,  # Three copies are alive at once.
            f"The term {widest} makes {widths[widest]:,} of the columns. If it holds numbers, "
            "convert it to them; if ids, leave it out or name it in clusters.",
        )


def _complete(n: int, gaps: Iterable[np.ndarray]) -> np.ndarray:
    return ~np.any([np.zeros(n, bool), *gaps], axis=0)


def design(reader: Formula, data: Any, named: tuple[str, ...]) -> tuple[Table, list[str]]:
    """A row that lacks a variable is NaN in that variable's terms, and the levels ignore it."""
    frame, found, values = _evaluated(reader.text, data, named)
    parts = parts_of_formula(reader.text)
    columns = {one.name: one for at, one in columns_of(data).items() if at >= 0}
    gaps = {name: missing_cells(columns[name]) for name in frame.columns}
    response, terms = found.lhs, found.rhs
    names, notes = (*map(str, terms.columns), str(response.columns[-1])), []
    if response.shape[1] > 1:
        if response.shape[1] > 2 or not (response.to_numpy(float).sum(axis=1) == 1).all():
            raise ValueError(
                f"The formula's response has the columns {list(response.columns)!r:.100}. It must "
                "be one column of numbers, or of two labels."
            )
        notes.append(f"The response is 1 for {names[-1]}, and otherwise 0.")
    if "(" in parts.model and (fixed := _of_whole_columns(parts.model, frame)):
        notes.append(
            f"{', '.join(fixed):.200}: computed once from all the rows, with no weights or "
            "counts, and held fixed in the resamples. So the errors are not those of, say, a "
            "standardized coefficient. For those, bootstrap a function that repeats that step."
        )
    if parts.offsets:
        offset = f"offset({' + '.join(parts.offsets)})"
        if reader.keeps_offset:
            names = (*names[:-1], offset, names[-1])
        else:
            with np.errstate(invalid="ignore"):
                values = np.column_stack([values[:, :-2], values[:, -1] - values[:, -2]])
            names = (*names[:-1], f"{names[-1]} - {offset}")
    if parts.effects:
        codes = [_levels(frame, own) for own in parts.effects]
        implied = _implied(terms.model_spec, values, codes)
        if dropped := [names[at] for at in implied if names[at] != "Intercept"]:
            notes.append(f"The effects absorb {', '.join(terms_of(dropped)):.200}: left out.")
        kept = [at for at in range(len(names) - 1) if at not in implied]
        if not kept:
            raise ValueError(f"The formula {reader.text!r} has no term besides its effects.")
        values = np.column_stack([*(values[:, at] for at in kept), *codes, values[:, -1]])
        names = (*(names[at] for at in kept), *map("^".join, parts.effects), names[-1])
    whole = np.zeros((len(data), len(names)))
    whole[_complete(len(data), gaps.values())] = values
    for name, rows in gaps.items():
        own = [at for at, term in enumerate(names) if name in term] or [-1]
        whole[rows, own[0]] = np.nan
    library = next(iter(columns.values())).implementation.value
    return Table(whole, names, library, n_effects=len(parts.effects)), notes


def _levels(frame: Any, columns: Sequence[str]) -> np.ndarray:
    """A code for each row's combination of labels."""
    codes = np.zeros(len(frame), np.int64)
    for name in columns if len(frame) else ():
        labels, own = distinct_labels(cells := frame[name].to_numpy())
        if cells.dtype.kind in "OTU":
            warn_of_lookalikes(labels)
        codes = distinct_labels(codes * len(labels) + own)[1].astype(np.int64)
    return codes


def _implied(spec: Any, values: np.ndarray, effects: Sequence[np.ndarray]) -> set[int]:
    """The intercept, and main effects that come with an interaction and that an effect absorbs."""

    def is_absorbed(column: np.ndarray, codes: np.ndarray) -> bool:
        last = np.zeros(codes.max(initial=0) + 1)
        last[codes] = column
        return bool((last[codes] == column).all())

    return {
        at
        for term, places in spec.term_indices.items()
        if str(term) == "1"
        or any(set(term.factors) < set(one.factors) for one in spec.term_indices)
        for at in places
        if any(is_absorbed(values[:, at], codes) for codes in effects)
    }


def terms_by_level(
    formula: str, data: Any, named: tuple[str, ...], column: str
) -> tuple[np.ndarray, tuple[int, ...], np.ndarray]:
    """How the finite rows of the `design` depend on one column of the data.

    Returns:
        A code for each row's value of the column; the positions of the design's columns that are
        made from it; and `(positions, levels, rows)`, their values if each row had each level. The
        last axis has length 1 if they depend on no other column.
    """
    frame, found, values = _evaluated(formula, data, named)
    kept = np.isfinite(values).all(axis=1)
    frame, values, known = frame[kept], values[kept], list(frame.columns)

    def reads(term: Any) -> set[str]:
        texts = (factor.expr for factor in term.factors)
        return {n for text in texts for n in ([text] if text in known else variables(text, known))}

    spec = found.rhs.model_spec
    terms = [term for term in spec.term_indices if column in reads(term)]
    of_response = {name for term in found.lhs.model_spec.term_indices for name in reads(term)}
    if column not in of_response and not terms:
        hint = suggest(column, known)
        raise ValueError(f"The formula {formula!r} does not use the column {column!r}. {hint}")
    if column in of_response and (terms or len(of_response) > 1):
        raise ValueError(
            f"{column!r} is in the response of {formula!r}, and is not all of it or is in a term "
            "too. Give the response a column of its own."
        )
    levels = frame[column].factorize()[0]
    donors, n = np.unique(levels, return_index=True)[1], len(frame)
    positions = [at for term in terms for at in spec.term_indices[term]] or [values.shape[1] - 1]
    if all(reads(term) == {column} for term in terms):
        return levels, tuple(positions), values[donors][:, positions].T[..., None]
    if len(donors) > _FEW_LEVELS and len(donors) * n > _MOST_TABULATED:
        raise ValueError(
            f"{column!r} has {len(donors):,} values in {n:,} rows, which are too many to move in a "
            "term with other columns. Use permute='residuals', or leave that term out."
        )
    needed = [name for name in known if any(name in reads(term) for term in terms)]
    every = frame[needed].iloc[np.tile(np.arange(n), len(donors))].reset_index(drop=True)
    every[column] = frame[column].array.take(donors.repeat(n))
    with np.errstate(all="ignore"):
        table = spec.subset(terms).get_model_matrix(every, context={})
    table = table[list(found.rhs.columns[positions])].to_numpy(float).reshape(len(donors), n, -1)
    own = values[:, positions]
    if (abs(table[levels, np.arange(n)] - own) > 1e-9 * abs(own).max(axis=0)).any():
        raise ValueError(
            f"A term of {column!r} is computed from other rows as well, so it cannot be moved. Use "
            "center() or scale() there, or compute it as a column beforehand."
        )
    return levels, tuple(positions), np.where(np.isfinite(table), table, np.nan).transpose(2, 0, 1)


def _of_whole_columns(formula: str, frame: Any) -> list[str]:
    """The terms, such as `scale(x)`, whose value in a row changes when other rows are repeated."""
    import formulaic

    some = np.linspace(0, len(frame) - 1, min(len(frame), _ROWS_PROBED)).astype(int)
    try:
        with warnings.catch_warnings(action="ignore"):
            once, again = (
                formulaic.model_matrix(
                    formula, frame.iloc[rows].reset_index(drop=True), context={}, na_action="ignore"
                )
                for rows in (some, [*some, *some[: len(some) // 3 + 1]])
            )
    except Exception:  # So few rows may lack a level that the formula names.
        return []
    return [
        str(term)
        for ours, theirs in ((once.lhs, again.lhs), (once.rhs, again.rhs))
        for term, columns in ours.model_spec.term_indices.items()
        if not np.allclose(
            ours.iloc[:, columns], theirs.iloc[: len(some), columns], 1e-9, 0, equal_nan=True
        )
    ]


def _cells(column: Any, pd: Any) -> Any:
    """As pandas holds them. A level that no row has would make a column of zeros."""
    import narwhals as nw

    own = column.to_native()
    if is_pandas(own) and hasattr(own, "cat"):
        return own.cat.remove_unused_categories().array
    if column.dtype == nw.Enum:
        return pd.Categorical(column.to_list(), column.dtype.categories).remove_unused_categories()
    if column.dtype.is_numeric() and not column.dtype.is_integer():
        return column.cast(nw.Float64).to_numpy()
    return column.to_numpy()
