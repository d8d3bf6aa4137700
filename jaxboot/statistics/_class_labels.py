"""From class labels of any type to the numbers that a metric works on."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxboot._core.checks import suggest
from jaxboot._core.notes import warn
from jaxboot._core.originals import categories_of, category_ranks, columns_of, is_missing
from jaxboot._core.samples import distinct_labels
from jaxboot._core.spelling import folded, respellings
from jaxboot._core.tables import Table, as_floats, as_table, as_typed_table, without_columns
from jaxboot.statistics._base import Inputs, Reader
from jaxboot_kernels.base.arrays import is_traced

_USUAL = ({0, 1}, {-1, 1})
# Values of Cohen's kappa with the truth. A model is seldom below the second, and strata, in which
# only the share of each class varies, are seldom above it. Between the others it could be either.
_SLIGHT, _FAIR, _MODERATE = 0.15, 0.3, 0.5


@dataclass(frozen=True)
class ClassLabels(Reader):
    """Gives each label one code throughout the data.

    Attributes:
        metric: The statistic's name, for messages.
        binary: Whether the code is 1 for the `positive` class, and 0 for all others.
        scores: Whether only the first column of a sample holds labels.
        averaged: Whether the metric is an average over the classes, whose labels it then keeps.
    """

    metric: str
    binary: bool
    scores: bool = False
    positive: Any = None
    averaged: bool = False

    @property
    def needs_values(self) -> bool:
        return self.positive is not None or self.averaged

    @property
    def inputs(self) -> Inputs:
        """Those of a metric that reads its data so."""
        return Inputs(self, claims=self.claims, paired=True)

    def claims(self, columns: dict[str, Any], name: str) -> tuple[bool, list[str]]:
        """Whether the column of strata is also the truth, which comes first.

        A frame such as (site, truth, prediction) starts with its strata too. Their labels usually
        tell the two layouts apart, and otherwise how well the columns agree.
        """
        names, (first, *rest) = list(columns), (one.to_numpy() for one in columns.values())
        if names[0] != name or not rest:
            return False, []
        if len(rest) == 1 or not self._could_be_truth(rest[0]):
            return self._could_be_truth(first), []
        ours, theirs = _label_set(first), set().union(*map(_label_set, rest))
        # Beside true scores, a column of class labels is the truth rather than a model.
        only_labels = not self.scores or all(map(self._could_be_truth, rest))
        if not (self._could_be_truth(first) and ours & theirs and only_labels):
            return False, []
        agreement, noise = _kappa(first, rest[0]), 2 / len(first) ** 0.5
        second_is_central = _kappa(rest[0], rest[1]) > _kappa(first, rest[1]) + noise
        claimed = agreement > _FAIR or (ours == theirs and not second_is_central)
        if not (claimed or ours == theirs):
            return False, []
        note = (
            f"{name!r} labels the rows, and is the first column. The truth was taken to be "
            f"{names[not claimed]!r}. To be sure, pass the labels as an array."
        )
        in_doubt = second_is_central and _SLIGHT < agreement <= _MODERATE
        return claimed, [warn(note) if in_doubt else note]

    def _could_be_truth(self, cells: np.ndarray) -> bool:
        labels = _label_set(cells)
        if any(isinstance(label, float) and label % 1 != 0 for label in labels):
            return False
        return not self.binary or (
            len(labels) <= 2 if self.positive is None else self.positive in labels
        )

    def read(
        self, samples: Sequence[Sequence[Any]], named: tuple[str, ...]
    ) -> tuple[list[Table], list[str]]:
        parts = [without_columns(part, named) for sample in samples for part in sample]
        if is_traced(parts):
            if self.averaged:
                raise TypeError("Traced labels cannot be read, as an average over classes needs.")
            if self.positive is not None:
                raise TypeError(
                    "Traced labels cannot be read. Pass labels == positive in their place."
                )
            return [as_table(part, finite=False) for part in parts], []
        tables = [as_typed_table(part, "data") for part in parts]
        columns = list(map(label_columns, tables))
        leads = np.cumsum([0, *map(len, samples)])[:-1]
        places = [(at, j) for at, own in enumerate(columns) for j in range(len(own))]
        places = [(at, 0) for at in leads] if self.scores else places
        found = {place: distinct_labels(columns[place[0]][place[1]][1]) for place in places}
        twins = respellings(list({label for own, _ in found.values() for label in own}))
        found = {at: ([twins.get(x, x) for x in own], rows) for at, (own, rows) in found.items()}
        present = {
            place: {x for x in labels if not is_missing(x)} for place, (labels, _) in found.items()
        }
        labels = _in_order(self.metric, list(present.values()), self.scores)
        codes, notes = {label: float(code) for code, label in enumerate(labels)}, []
        if self.binary:
            chosen = _positive(self.metric, labels, self.positive)
            codes = {label: float(label == chosen) for label in labels}
            if self.positive is None and not any(set(labels) <= usual for usual in _USUAL):
                notes.append(self._of_default(chosen, labels, tables[0]))

        def numbers(at: int, j: int) -> np.ndarray:
            if (at, j) not in found:
                ranks = category_ranks(columns_of(tables[at].original.data)[j])  # type: ignore[union-attr]
                return (
                    as_floats(_with_nan(columns[at][j][1]), "The score") if ranks is None else ranks
                )
            own, rows = found[at, j]
            return np.array([np.nan if is_missing(x) else codes[x] for x in own], np.float32)[rows]

        texts = (str(int(x) if isinstance(x, float) else x) for x in labels)
        read, levels = [], (tuple(texts),) if self.averaged else None
        for at, (table, own) in enumerate(zip(tables, columns, strict=True)):
            values = np.stack([numbers(at, j) for j in range(len(own))], axis=1)
            values = (
                values
                if self.scores or table.values.dtype == np.float32
                else values.astype(np.float64)
            )
            names = tuple(name for name, _ in own if name)
            flat = np.ndim(table.original.data) == 1  # type: ignore[union-attr]
            values, library = values[:, 0] if flat else values, table.library
            read.append(Table(values, names or None, library, levels=levels))
        if levels and self.scores:
            per_sample = len(read) // len(samples)
            for first in range(0, len(read), per_sample):
                sample = slice(first, first + per_sample)
                read[sample], said = _by_class(read[sample], levels[0], tables[first])
                notes += said
        return read, notes

    def _of_default(self, chosen: Any, labels: Sequence[Any], table: Table) -> str:
        """The note on the positive class. Categories that are declared may suggest another."""
        assert table.original
        declared = categories_of(columns_of(table.original.data)[0], ordered=False) or ()
        last = next((one for one in reversed(declared) if one in labels), chosen)
        note = f"The positive class is {chosen!r}, which sorts last"
        if last == chosen:
            return f"{note}."
        return warn(
            f"{note}, though the categories end with {last!r}. To choose, pass "
            f"jaxboot.statistics.{_class_name(self.metric)}(positive={last!r})."
        )


def _by_class(
    tables: list[Table], classes: Sequence[str], truth: Table
) -> tuple[list[Table], list[str]]:
    """The truth and a score for each class, with the scores in the order of the classes."""
    scores = np.hstack([table.matrix for table in tables])[:, 1:]
    if scores.shape[1] != len(classes):
        return tables, []
    names = [name for table in tables for name in table.names or ()][-len(classes) :]
    if (order := _named_after(names, classes)) and len(tables) <= 2:
        last, skipped = tables[-1], 2 - len(tables)
        columns = [*range(skipped), *(at + skipped for at in order)]
        return [*tables[:-1], replace(last, values=last.values[:, columns], names=None)], []
    assert truth.original
    declared = categories_of(columns_of(truth.original.data)[0], ordered=False) or ()
    note = (
        f"The columns of scores are taken to be those of {', '.join(classes):.200}, in that order."
    )
    known = scores[np.isfinite(scores).all(axis=1)]
    if len(classes) == 2 and ((known - known.mean(axis=0)).prod(axis=1)).sum() > 0:
        note = warn(f"{note} They rise together, as two models' do. For those, leave out average.")
    elif order or [one for one in map(str, declared) if one in classes] not in ([], list(classes)):
        note = warn(
            f"{note} The data suggest another: name each column of one frame after its class."
        )
    return tables, [note]


def _named_after(names: Sequence[str], classes: Sequence[str]) -> list[int]:
    """The column of each class, if they are named alike, as in p_cat and p_dog; else empty."""
    spelled, wanted = list(map(folded, names)), list(map(folded, classes))
    for name in spelled if len(names) == len(classes) else ():
        for found in re.finditer(f"(?={re.escape(wanted[0])})", name):
            before, after = name[: found.start()], name[found.start() + len(wanted[0]) :]
            if sorted(own := [before + label + after for label in wanted]) == sorted(spelled):
                return list(map(spelled.index, own)) if len(set(own)) == len(own) else []
    return []


def label_columns(table: Table) -> list[tuple[str | None, np.ndarray]]:
    """The name and the cells of each column of a table that has its original."""
    assert table.original
    found = [one for at, one in columns_of(table.original.data).items() if at >= 0]
    if not table.library:
        return [(None, _with_nan(one)) for one in found]
    return [(str(one.name) if one.name else None, one.to_numpy()) for one in found]


def _with_nan(cells: np.ndarray) -> np.ndarray:
    if np.ma.is_masked(cells):
        return np.ma.filled(cells.astype(object), np.nan)
    return (
        np.array([np.nan if is_missing(x) else x for x in cells], object)
        if cells.dtype == object
        else cells
    )


def _in_order(metric: str, each: Sequence[set[Any]], scores: bool) -> list[Any]:
    everything = set().union(*each)
    if fraction := next((x for x in everything if isinstance(x, float) and x % 1 != 0), None):
        remedy = "The truth comes first." if scores else "Cut scores at a threshold, or use 'auc'."
        raise ValueError(f"{metric} needs class labels, and {fraction:.4g} is not one. {remedy}")
    try:
        return sorted(everything)
    except TypeError:
        kinds = " and ".join(map(repr, {isinstance(x, str): x for x in everything}.values()))
        raise ValueError(f"{metric} needs labels of one kind, not such as {kinds}.") from None


def _positive(metric: str, labels: Sequence[Any], positive: Any) -> Any:
    if positive is not None:
        if positive not in labels:
            raise ValueError(
                f"No label is {positive!r}. {suggest(positive, map(repr, labels[:20]))}"
            )
        return positive
    if any(set(labels) <= usual for usual in _USUAL):
        return 1
    if len(labels) != 2:
        raise ValueError(
            f"{metric} is for two classes, and the labels are {labels!r:.100}. To set one against "
            f"the rest, pass jaxboot.statistics.{_class_name(metric)}(positive={labels[-1]!r})."
            " For all of them, give it an average, such as 'macro'."
        )
    return labels[-1]


def _class_name(metric: str) -> str:
    return metric.upper() if metric == "auc" else metric.title().replace("_", "")


def _label_set(cells: np.ndarray) -> set[Any]:
    return {label for label in distinct_labels(cells)[0] if not is_missing(label)}


def _kappa(first: np.ndarray, second: np.ndarray) -> float:
    """Cohen's kappa: how much of the disagreement that chance would give is absent."""
    labels, codes = distinct_labels(np.concatenate([first.astype(object), second.astype(object)]))
    ours, theirs = np.split(codes, 2)
    chance = (
        np.bincount(ours, minlength=len(labels))
        @ np.bincount(theirs, minlength=len(labels))
        / len(ours) ** 2
    )
    return float(((ours == theirs).mean() - chance) / (1 - chance)) if chance < 1 else 1.0
