"""The data as schemes and statistics see it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np

from jaxboot._core.checks import suggest
from jaxboot._core.originals import is_missing
from jaxboot._core.spelling import composed, respellings, warn_of_lookalikes
from jaxboot._core.tables import Table
from jaxboot_kernels.base.arrays import AnyArray, is_traced, namespace

OF_EACH_ROW = (
    "strata", "clusters", "weights", "counts", "domain", "fpc", "replicate_factors", "crossed",
)  # fmt: skip
"""The fields of a `Sample` that describe its design."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows that are resampled together: one table, or several that are paired.

    Attributes:
        tables: Of equal length and dtype.
        size: The length of a weight vector. Rows from `n` up to `size` are padding and always
            have weight zero.
        strata, clusters: For each row a code, counted from 0 in order of first appearance.
        stratum_labels: The user's label for each of those codes. They are not saved.
        notes: What was assumed in reading the user's labels.
        weights: Sampling weights, with a mean of about 1. None if they are all the same.
        counts: How many observations each row stands for.
        name: Its label, if it is one of several with labels. It is not saved.
        is_merged: Whether the rows are distinct and in order.
        domain: In a survey, the subset that each row is in, counted from 0, or -1 for none. All the
            rows are drawn, and the statistic gets each subset as a sample. A row outside them
            only stands for its unit, and holds a copy of another's values.
        domain_names: A label for each subset, if there are several. They are not saved.
        has_labels: Whether the statistic reads class labels, which a prior must not invent.
        fpc: The size of the population in each row's stratum, or the share of it that was sampled.
        replicate_factors: `(n, R)`: a survey's replicate weights, over its sampling weights.
        weight_units: For a total, what each subset's sampling weights were divided by.
        keeps_order: Whether other tables share its draws, which then must not depend on its values.
        crossed: `(n, factors)`: the codes of other clusters, which cut across the fewer `clusters`.
        group: Its label under `By`.
    """

    tables: tuple[Table, ...]
    size: int
    strata: np.ndarray | None = None
    clusters: np.ndarray | None = None
    stratum_labels: tuple[Any, ...] | None = None
    notes: tuple[str, ...] = ()
    weights: np.ndarray | None = None
    counts: np.ndarray | None = None
    name: str | None = None
    is_merged: bool = False
    domain: np.ndarray | None = None
    domain_names: tuple[str | None, ...] = ()
    has_labels: bool = False
    fpc: np.ndarray | None = None
    replicate_factors: np.ndarray | None = None
    weight_units: tuple[float, ...] = ()
    keeps_order: bool = False
    crossed: np.ndarray | None = None
    group: str | None = None

    @property
    def arrays(self) -> tuple[AnyArray, ...]:
        """The values of each table, unpadded."""
        return tuple(table.values for table in self.tables)

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.tables[0].values)

    @property
    def total(self) -> int:
        """The number of observations."""
        return self.n if self.counts is None else int(self.counts.sum())

    @property
    def is_even(self) -> bool:
        """Whether every row weighs the same, and is one observation."""
        return self.weights is None and self.counts is None and self.domain is None

    @property
    def row_counts(self) -> np.ndarray:
        """`counts`, or ones."""
        return np.ones(self.n, np.int64) if self.counts is None else self.counts

    @property
    def row_weights(self) -> np.ndarray:
        """The weight of each row in the estimate."""
        return self.row_counts * (1.0 if self.weights is None else self.weights)

    @property
    def with_weight(self) -> Sample:
        """Without the rows of weight 0, which no statistic sees."""
        if self.weights is None or self.weights.all():
            return self
        return self.take(np.flatnonzero(self.weights))

    @property
    def factors(self) -> np.ndarray | None:
        """What multiplies a resample's weights. Outside clusters, counts are drawn instead."""
        return self.weights if self.clusters is None or self.counts is None else self.row_weights

    @property
    def leaders(self) -> np.ndarray:
        """The first row of each cluster."""
        assert self.clusters is not None
        return _first_rows(self.clusters)

    @property
    def by_each_factor(self) -> list[Sample]:
        """With each of its crossed factors as its only clusters; or else just this one."""
        if self.crossed is None:
            return [self]
        each = (self.clusters, *self.crossed.T)
        return [replace(self, clusters=codes, crossed=None) for codes in each]

    @property
    def unit(self) -> str:
        """The word for what is resampled."""
        return "row" if self.clusters is None else "cluster"

    @property
    def dtype(self) -> np.dtype:
        """The precision of the whole computation."""
        return self.tables[0].values.dtype

    @property
    def not_finite(self) -> str | None:
        """What the sample holds besides finite numbers. Only a user's function is given such."""
        if found := next((table.not_numbers for table in self.tables if table.not_numbers), None):
            return found
        finite = is_traced(self.arrays) or all(np.isfinite(array).all() for array in self.arrays)
        return None if finite else "The data hold NaN or an infinity."

    def check_numbers(self, user: str) -> None:
        """Refuse anything but finite numbers, which `user` needs."""
        if found := self.not_finite:
            raise ValueError(f"{found} {user} needs finite numbers.")

    @property
    def unit_shares(self) -> np.ndarray:
        """Their sum under a resample's weights is the units in it, over those in the data."""
        if self.clusters is None:
            return np.full(self.n, 1 / self.total)
        sizes = np.bincount(self.clusters)
        return 1 / (len(sizes) * sizes[self.clusters])

    @cached_property
    def matrix(self) -> AnyArray:
        """All columns side by side, unpadded: `(n, d)`."""
        blocks = [table.matrix for table in self.tables]
        return blocks[0] if len(blocks) == 1 else namespace(blocks).concatenate(blocks, axis=1)

    @property
    def row_shape(self) -> tuple[int, ...]:
        """The shape of one observation; paired tables count as columns of one."""
        return (self.arrays[0] if len(self.tables) == 1 else self.matrix).shape[1:]

    @property
    def names(self) -> tuple[str, ...] | None:
        """A name for each column of `matrix`, if any table has names."""
        if not any(table.names for table in self.tables):
            return None
        names: list[str] = []
        for table in self.tables:
            names += table.names or [f"x{len(names) + j}" for j in range(table.matrix.shape[1])]
        return tuple(names)

    def in_tables(self, matrix: AnyArray) -> list[AnyArray]:
        """Other values for the columns of `matrix`, in the shapes of `arrays`."""
        return in_shapes(matrix, [array.shape for array in self.arrays])

    def take(self, rows: np.ndarray) -> Sample:
        """Some rows, unpadded. Their strata and clusters keep their codes."""
        design: Any = {name: getattr(self, name) for name in OF_EACH_ROW}
        design = {name: None if own is None else own[rows] for name, own in design.items()}
        tables = tuple(table.take(rows) for table in self.tables)
        return replace(self, tables=tables, size=len(rows), **design)

    def written_out(self) -> Sample:
        """With a row for each observation, in place of counts."""
        return replace(self.take(np.repeat(np.arange(self.n), self.row_counts)), counts=None)

    def subset(self, rows: np.ndarray) -> Sample:
        """Some rows as a sample in its own right, whose strata and clusters are numbered afresh."""
        taken, labels = self.take(rows), self.stratum_labels
        codes, strata = ((), None) if taken.strata is None else distinct_labels(taken.strata)
        clusters = None if taken.clusters is None else distinct_labels(taken.clusters)[1]
        labels = labels and tuple(labels[code] for code in codes)
        design: Any = {"strata": strata, "clusters": clusters, "stratum_labels": labels}
        if taken.crossed is not None:
            design["crossed"] = np.column_stack([distinct_labels(c)[1] for c in taken.crossed.T])
        return replace(taken, domain=None, domain_names=(), **design)

    @property
    def domain_rows(self) -> list[np.ndarray]:
        """The rows of each subset; without a domain, all the rows."""
        if self.domain is None:
            return [np.arange(self.n)]
        return members(self.domain.astype(np.int64) + 1)[1:]

    @property
    def parts(self) -> list[Sample]:
        """The samples that a statistic is given: each subset, or else this one."""
        if self.domain is None:
            return [self]
        names, units = self.domain_names or repeat(self.name), self.weight_units
        return [
            replace(self.subset(rows), name=name, weight_units=units[at : at + 1])
            for at, (rows, name) in enumerate(zip(self.domain_rows, names, strict=False))
        ]


def in_shapes(columns: AnyArray, shapes: Sequence[tuple[int, ...]]) -> list[AnyArray]:
    """`(..., n, d)` columns, cut into arrays whose last axes have these shapes."""
    ends = np.cumsum([0, *(math.prod(shape[1:]) for shape in shapes)]).tolist()
    return [
        columns[..., first:last].reshape(*columns.shape[:-2], *shape)
        for first, last, shape in zip(ends, ends[1:], shapes, strict=False)
    ]


def parts_of(samples: Sequence[Sample]) -> list[Sample]:
    """The `parts` of them all."""
    return [part for sample in samples for part in sample.parts]


class Split(tuple[Any, ...]):
    """Independent samples, and the label of each."""

    names: tuple[Any, ...] = ()

    @staticmethod
    def of(parts: Iterable[Any], names: Iterable[Any]) -> Split:
        """Name them."""
        found = Split(parts)
        found.names = tuple(names)
        return found


def distinct_labels(values: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """The labels in order of first appearance, and each row's place among them.

    Text is one label however Unicode stores its accents.
    """
    labels, codes = _distinct_values(values)
    if values.dtype.kind in "OTU" and (twins := respellings(labels)):
        labels, places = _distinct_values(np.fromiter(map(twins.get, labels, labels), object))
        codes = places[codes]
    return labels, codes


def members(codes: np.ndarray) -> list[np.ndarray]:
    """The rows that have each code, from 0 to the greatest."""
    narrow = codes.astype(np.int16) if codes.max() < 2**15 else codes  # NumPy sorts these by radix.
    return np.split(np.argsort(narrow, kind="stable"), np.bincount(codes).cumsum()[:-1])


def is_within(inner: np.ndarray, outer: np.ndarray) -> bool:
    """Whether the rows that share an inner code always share their outer one."""
    owners = np.zeros(inner.max() + 1, outer.dtype)
    owners[inner] = outer
    return bool((owners[inner] == outer).all())


def coded(columns: Sequence[np.ndarray]) -> tuple[list[Any], list[np.ndarray]]:
    """The labels in some columns, sorted if they can be, and each cell's place among them.

    The places are floats, with NaN for a cell that is missing. A whole float is an integer.
    """
    is_alike = len({column.dtype.kind for column in columns}) == 1
    found, codes = distinct_labels(np.concatenate(columns, dtype=None if is_alike else object))
    found = [int(x) if isinstance(x, float) and x.is_integer() else x for x in found]
    known = [at for at, x in enumerate(found) if not (is_missing(x) or x in (np.inf, -np.inf))]
    with suppress(TypeError):
        known = sorted(known, key=found.__getitem__)
    places = np.full(len(found), np.nan)
    places[known] = np.arange(len(known))
    warn_of_lookalikes(labels := [found[at] for at in known])
    if len(spelled := Counter(map(str, labels))) < len(labels):
        twin = spelled.most_common(1)[0][0]
        raise ValueError(f"The label {twin} is both a number and text. Convert the column to one.")
    return labels, np.split(places[codes], np.cumsum(list(map(len, columns)))[:-1])


def _distinct_values(values: np.ndarray) -> tuple[list[Any], np.ndarray]:
    if values.dtype.kind in "OT":
        cells = values.tolist()
        places = {label: at for at, label in enumerate(dict.fromkeys(cells))}
        return list(places), np.fromiter(map(places.__getitem__, cells), np.int32, len(cells))
    if values.dtype.kind in "iu" and int(values.max()) - int(values.min()) < 4 * len(values):
        codes = values.astype(np.int64) - values.min().astype(np.int64)
    else:
        codes = np.unique(values, return_inverse=True)[1]
    firsts = _first_rows(codes)
    firsts, ranks = np.sort(firsts[firsts >= 0]), np.empty(len(firsts), np.int32)
    ranks[codes[firsts]] = np.arange(len(firsts))
    found = values[firsts]
    return (found.astype("M8[us]") if found.dtype == "M8[ns]" else found).tolist(), ranks[codes]


def _first_rows(codes: np.ndarray) -> np.ndarray:
    """Of each code; -1 for one that no row has."""
    firsts = np.full(codes.max() + 1, len(codes))
    np.minimum.at(firsts, codes, np.arange(len(codes)))
    return np.where(firsts < len(codes), firsts, -1)


def in_order(found: Sequence[Any], order: Sequence[Any] | None) -> list[Any]:
    """The labels that were found, in the order that a user states. That must name each once."""
    if order is None:
        return list(found)
    spelled = {composed(label): label for label in found}
    wanted = [spelled.get(composed(one), one) if isinstance(one, str) else one for one in order]
    if isinstance(order, str) or len(set(wanted)) < len(wanted):
        raise ValueError(f"order must list each label once, not {order!r}.")
    for label in wanted:
        if label not in found:
            raise ValueError(
                f"No row has the label {label!r}. {suggest(label, map(repr, found[:20]))}"
            )
    if left := [label for label in found if label not in wanted]:
        raise ValueError(f"order leaves out the label {left[0]!r}. List it, or drop its rows.")
    return wanted
