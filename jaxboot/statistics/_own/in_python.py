"""Replicates by calling a user's function: on each resample, or along an axis of many."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxboot._core.layout import Layout, leaves
from jaxboot.statistics._base import Failure
from jaxboot.statistics._own.clusters import Copies
from jaxboot.statistics._own.generators import generator
from jaxboot.statistics._own.program import Probe, Program
from jaxboot.statistics._own.values import Tolerance, check_layout
from jaxboot_kernels.random.resamples import Indices, Points, Resample, batch_length

_NUMBERS = frozenset({float, int, bool, np.float64, np.float32, np.int64, np.bool_})
# In one array: enough to dwarf what a call of SciPy's costs, and few enough for a core's cache.
_NUMBERS_IN_BATCH = 2**17


@dataclass(frozen=True)
class AlongAxis:
    """Calls a function with an `axis` parameter on many resamples at once.

    Attributes:
        shapes: Of each array that it returns for one resample.
        places: Where each of those has the axis of the resamples.
    """

    shapes: list[tuple[int, ...]]
    places: list[int]

    @staticmethod
    def checked(
        program: Program,
        shapes: list[tuple[int, ...]],
        probes: Sequence[Probe],
        expected: np.ndarray,
    ) -> AlongAxis | None:
        """The vectorized call, or None unless it gives the `expected` values on the probes."""
        # A length that no other axis has shows where the resamples went.
        taken = {
            size for shape in [*shapes, *(s.data.shape for s in program.tables)] for size in shape
        }
        count = next(size for size in itertools.count(len(probes)) if size not in taken)
        turns = np.arange(count) % len(probes)
        rows = [np.stack(drawn)[turns] for drawn in zip(*probes, strict=True)]
        try:
            with warnings.catch_warnings(action="ignore"):
                parts = leaves(_call_along_axis(program, rows))
                along = AlongAxis(shapes, [np.shape(part).index(count) for part in parts])
                found = along.flat(program, parts, count)
        except Exception:
            return None
        return along if Tolerance.strict(program.dtype).agree(expected[turns], found) else None

    def __call__(self, program: Program, rows: Sequence[np.ndarray]) -> np.ndarray:
        return self.flat(program, leaves(_call_along_axis(program, rows)), len(rows[0]))

    def flat(self, program: Program, parts: Sequence[Any], count: int) -> np.ndarray:
        """The arrays that one vectorized call returned, as `(count, k)` values."""
        blocks = []
        for part, shape, place in zip(parts, self.shapes, self.places, strict=True):
            if np.shape(part) != (*shape[:place], count, *shape[place:]):
                raise ValueError("A batch of values has another shape.")
            values = program.flat(part).reshape(np.shape(part))
            blocks.append(np.moveaxis(values, place, 0).reshape(count, -1))
        return np.hstack(blocks)


def _call_along_axis(program: Program, rows: Sequence[np.ndarray]) -> Any:
    pairs = zip(program.sources, rows, strict=True)
    arrays = [source.data.take(drawn, axis=0) for sources, drawn in pairs for source in sources]
    # Functions written for SciPy count on the last axis.
    axis = -1 if all(array.ndim == 2 for array in arrays) else 1
    return program.call.function(*arrays, **{**program.call.options, "axis": axis})


@dataclass(frozen=True)
class InPython:
    """Evaluates resamples that are NumPy arrays.

    Attributes:
        skips: Whether an exception makes a replicate NaN. Otherwise it is raised as a `Failure`.
        skipped: The first such exception, in words.
    """

    program: Program
    layout: Layout
    copies: Sequence[Copies | None]
    along_axis: AlongAxis | None
    skips: bool
    skipped: list[str] = field(default_factory=list)

    def __call__(self, resamples: Sequence[Resample]) -> np.ndarray:
        values = np.empty((batch_length(resamples), self.layout.size), self.program.dtype)
        # An undefined replicate is reported once, as a count, not once for each.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            rows = [] if self.program.call.takes_weights else self._rows(resamples)
            if rows and self.along_axis:
                self._in_batches(rows, values)
            elif rows:
                self._one_by_one(self._tables_of(rows), values, 0)
            else:
                self._one_by_one(self._inputs_of(resamples), values, 0)
        return values

    def _rows(self, resamples: Sequence[Resample]) -> list[np.ndarray]:
        """The `(batch, length)` rows of each sample; empty if a resample is more than rows."""
        found = []
        for resample, n, copies in zip(resamples, self.program.lengths, self.copies, strict=True):
            if isinstance(resample, Points) or copies:
                return []
            if isinstance(resample, Indices):
                found.append(np.asarray(resample.in_order())[:, : resample.length])
                continue
            counts = np.asarray(resample.values)[:, :n].astype(np.intp)
            totals = counts.sum(axis=1)
            if not totals.min() == totals.max() > 0:
                return []
            every_row = np.broadcast_to(np.arange(n), counts.shape)
            repeated = (
                every_row[counts > 0] if counts.max() == 1 else every_row.repeat(counts.ravel())
            )
            found.append(repeated.reshape(len(counts), -1))
        return found

    def _in_batches(self, rows: Sequence[np.ndarray], values: np.ndarray) -> None:
        assert self.along_axis
        pairs = zip(self.program.sources, rows, strict=True)
        each = max(
            drawn.shape[1] * one.data[:1].size for sources, drawn in pairs for one in sources
        )
        n_batches = min(max(round(len(values) * each / _NUMBERS_IN_BATCH), 1), len(values))
        edges = np.linspace(0, len(values), n_batches + 1).astype(int)
        for first, last in itertools.pairwise(edges.tolist()):
            batch = [drawn[first:last] for drawn in rows]
            try:
                values[first:last] = self.along_axis(self.program, batch)
                continue
            except Exception:
                pass  # Single calls show which resample it was.
            self._one_by_one(self._tables_of(batch), values, first)

    def _tables_of(self, rows: Sequence[np.ndarray]) -> Iterator[tuple[Any, Any]]:
        pairs = zip(self.program.sources, rows, strict=True)
        tables = (source.each(drawn) for sources, drawn in pairs for source in sources)
        return zip(zip(*tables, strict=True), itertools.repeat(()))

    def _inputs_of(self, resamples: Sequence[Resample]) -> Iterator[tuple[Any, Any]]:
        each = (self._of_sample(at, resample) for at, resample in enumerate(resamples))
        for inputs in zip(*each, strict=True):
            if any(one is None for one in inputs):
                yield None, None
            else:
                yield [table for tables, _ in inputs for table in tables], [w for _, w in inputs]

    def _of_sample(self, at: int, resample: Any) -> Iterator[Any]:
        """The tables and the weights of each resample, or None if it is empty."""
        program, copies = self.program, self.copies[at]
        sources, n = program.sources[at], program.lengths[at]

        def of_points(row: int) -> tuple[list[Any], np.ndarray]:
            tables = [one.points(a[row]) for one, a in zip(sources, resample.arrays, strict=True)]
            even = resample.weights is None
            return tables, np.ones(len(tables[0])) if even else resample.weights[row]

        def of_rows(rows: np.ndarray | None, weights: np.ndarray) -> tuple[list[Any], np.ndarray]:
            if program.call.takes_weights or not weights.any():
                return [source.whole() for source in sources], weights
            counts = weights.astype(np.intp)
            rows = np.repeat(np.arange(n), counts) if rows is None else rows
            donors = copies.donors(counts) if copies else None
            return [source.rows(rows, donors) for source in sources], weights

        if isinstance(resample, Points):
            each = map(of_points, range(batch_length(resample)))
        elif isinstance(resample, Indices):
            drawn = np.asarray(resample.in_order())[:, : resample.length]
            each = map(of_rows, drawn, (np.bincount(rows, minlength=n) for rows in drawn))
        else:
            each = map(of_rows, itertools.repeat(None), resample.values[:, :n])
        for tables, weights in each:
            total = weights.sum()
            yield (tables, (weights / total).astype(program.dtype)) if total > 0 else None

    def _one_by_one(
        self, inputs: Iterable[tuple[Any, Any]], values: np.ndarray, first: int
    ) -> None:
        call, layout = self.program.call, self.layout
        is_number, numbers = layout == Layout(), values[:, 0]
        is_array = not (layout.parts or layout.names)
        for at, (tables, weights) in enumerate(inputs, first):
            try:
                rng = None if call.rng == "none" else generator(call.groups, at)
                value = None if tables is None else call(tables, weights, rng)
                if is_number and type(value) in _NUMBERS:
                    numbers[at] = value
                elif is_array and type(value) is np.ndarray and value.shape == layout.shape:
                    values[at] = self.program.flat(value)
                elif value is None or (isinstance(value, float) and value != value):
                    values[at] = np.nan
                else:
                    flat = self.program.flat(value)
                    check_layout(call.name, layout, Layout.of(value))
                    values[at] = flat
            except Exception as error:
                if not self.skips:
                    raise Failure(error, at) from None
                self.skipped[:] = self.skipped or [f"{error!r:.200}"]
                values[at] = np.nan
