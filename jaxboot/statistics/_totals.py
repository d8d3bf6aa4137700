"""What surveys publish besides means: totals, and the share of each label."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array

from jaxboot._core.layout import Layout
from jaxboot._core.samples import Sample, coded
from jaxboot._core.tables import Table, as_typed_table, without_columns
from jaxboot._core.traits import Traits
from jaxboot.schemes._base import Sampler
from jaxboot.statistics._abilities import Refits
from jaxboot.statistics._base import Fitted, Inputs, Prepared, Reader
from jaxboot.statistics._builtin import Builtin, EachSample
from jaxboot.statistics._class_labels import label_columns
from jaxboot.statistics._evaluators import Cost, Evaluator
from jaxboot.statistics._moments import Mean
from jaxboot.statistics._sums import NO_DIVISOR, Quotients
from jaxboot.statistics._tallies import Events, Tallied
from jaxboot_kernels.base.arrays import bind, is_traced, pad_rows, pytree
from jaxboot_kernels.estimators.sums import SparseSums
from jaxboot_kernels.random.resamples import Points

# A binomial interval takes a flag for each row and label. Past this many, the replicates serve.
_MOST_FLAGS = 2**26


@dataclass(frozen=True)
class Total(Builtin):
    """The sum of each column, times the sampling weights."""

    traits = Traits("total", columnwise=True)
    inputs = Inputs(totals=True)

    def layout(self, sample: Sample) -> Layout:
        return Layout(sample.row_shape, sample.names)

    def prepare(self, sample: Sample) -> Prepared:
        d, unit = sample.matrix.shape[1], sample.dtype.type((sample.weight_units or [1])[0])
        rows, cells = np.indices((sample.size, d), np.int32).reshape(2, -1)
        values = pad_rows(sample.matrix, sample.size).ravel()
        sums = SparseSums(rows % sample.n, cells, values, d)
        return _Totals(**vars(Quotients.of(sums, sample.n, np.arange(d), NO_DIVISOR, unit)))


@pytree
class _Totals(Quotients, Refits):
    def for_points(self, width: int) -> Evaluator:
        factors = self.scale * self.n.astype(self.scale.dtype)
        return Evaluator(bind(_scaled_means, factors), Cost(4 * width * len(factors)))


def _scaled_means(factors: Array, points: Points) -> Array:
    return factors[None] * Mean().from_points(points)


@dataclass(frozen=True)
class Categories(Reader):
    """Codes the labels of each column in sorted order, alike in all samples."""

    @property
    def needs_values(self) -> bool:
        return True

    def read(
        self, samples: Sequence[Sequence[Any]], named: tuple[str, ...]
    ) -> tuple[list[Table], list[str]]:
        parts = [without_columns(part, named) for sample in samples for part in sample]
        if is_traced(parts):
            raise TypeError("Traced labels cannot be read. Use the mean of labels == label.")
        tables = [as_typed_table(part, "data") for part in parts]
        columns = list(map(label_columns, tables))
        if len(set(map(len, columns))) > 1:
            raise ValueError("proportion needs the same number of columns in each table.")
        each = [coded([cells for _, cells in own]) for own in zip(*columns, strict=True)]
        levels = tuple(tuple(map(str, labels)) for labels, _ in each)
        for labels, _ in each:
            if odd := next((x for x in labels if isinstance(x, float) and x % 1 != 0), None):
                raise ValueError(
                    f"proportion needs labels, and {odd:.4g} is not one. Pass the columns of "
                    "labels alone, or cut numbers into classes."
                )

        def table(at: int) -> Table:
            values = np.column_stack([codes[at] for _, codes in each])
            names = tuple(name for name, _ in columns[at] if name)
            return Table(values, names or None, tables[at].library, levels=levels)

        return list(map(table, range(len(tables)))), []


@dataclass(frozen=True)
class Proportion(Builtin, Tallied):
    """The share of each label, in each column."""

    traits = Traits("share", failure="are undefined (no row has weight)")
    inputs = Inputs(Categories())

    def layout(self, sample: Sample) -> Layout:
        levels = _levels(sample)
        titles = sample.names or [f"x{at}" for at in range(len(levels))]
        names = [
            f"{title}: {label}" if levels[1:] else label
            for title, own in zip(titles, levels, strict=True)
            for label in own
        ]
        return Layout((len(names),), tuple(names))

    def bounds(self, sample: Sample) -> tuple[Any, Any]:
        return 0.0, 1.0

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        return OfDrawnRows(self, samples)

    def prepare(self, sample: Sample) -> Prepared:
        cells, k = _cells(sample)
        cells = pad_rows(np.column_stack([cells, np.full(sample.n, k)]), sample.size)
        ones = pad_rows(np.ones((sample.n, 1), sample.dtype), sample.size)
        sums = SparseSums.of(np.arange(sample.size)[:, None] % sample.n, cells, ones, k + 1)
        return Quotients.of(sums, sample.n, np.arange(k), k)

    def tallies(self, samples: Sequence[Sample]) -> list[Events]:
        each = list(map(_cells, samples))
        if sum(len(cells) * k for cells, k in each) > _MOST_FLAGS:
            return []
        return [Events.of_all_rows((cells[..., None] == np.arange(k)).any(1)) for cells, k in each]


class OfDrawnRows(EachSample):
    """A statistic of many labels, which a new observation would not have."""

    def evaluator(self, samplers: Sequence[Sampler], count: float = 0) -> Evaluator:
        if samplers[0].form.is_points:
            raise ValueError(
                f"This scheme draws {samplers[0].form.value}, and {self.statistic.name!r} counts "
                "the labels of the data. Use one that reweights rows, such as 'bayesian'."
            )
        return super().evaluator(samplers, count)


def _levels(sample: Sample) -> list[tuple[str, ...]]:
    return [own for table in sample.tables for own in table.levels or ()]


def _cells(sample: Sample) -> tuple[np.ndarray, int]:
    """The component that each row counts towards in each column, and the number of components."""
    ends = np.cumsum([0, *map(len, _levels(sample))])
    return sample.matrix.astype(np.int32) + ends[:-1], int(ends[-1])
