"""Finding the style of data that a function is written for, by trying it."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxboot._core import originals
from jaxboot._core.layout import Layout, leaves
from jaxboot._core.samples import Sample
from jaxboot._core.tables import Table
from jaxboot.statistics._own.calls import Call
from jaxboot.statistics._own.clusters import Copies
from jaxboot.statistics._own.program import Probe, Program, trial_resample
from jaxboot.statistics._own.sources import Style
from jaxboot.statistics._own.values import Tolerance, not_real
from jaxboot_kernels.base.arrays import is_traced

# The trial resamples on which styles are compared, besides the data.
_PROBES = 2


class ClosesOverTracer(Exception):
    """The function's value depends on one that a caller is tracing."""


@dataclass(eq=False)
class Outcome:
    """What a function gave for the data in one style.

    Attributes:
        value: Flat.
        shapes: Of each array in the value.
        from_jax: Whether JAX made any of it.
        seconds: The least that one call took.
        warned: What the function warned of.
    """

    program: Program
    layout: Layout
    value: np.ndarray
    shapes: list[tuple[int, ...]]
    from_jax: bool
    seconds: float
    warned: list[warnings.WarningMessage]
    _table: np.ndarray | None = None

    def table(self, probes: Sequence[Probe]) -> np.ndarray:
        """The estimate, and below it the values on `probes`. Cached, so those must not change."""
        if self._table is None:
            started = time.perf_counter()
            self._table = np.vstack([self.value, self.program.attempts(self.layout, probes)])
            self.seconds = min(self.seconds, (time.perf_counter() - started) / len(probes))
        return self._table


class Reading:
    """Finds the `Style` of data that a function is written for, by calling it in each.

    Attributes:
        chosen: The outcome in the style that it is to be called in.
        noisy: Whether it gives different values for the same data.
        copies: For each sample, how copies of a cluster get labels of their own, if they do.
    """

    def __init__(self, call: Call, samples: Sequence[Sample]) -> None:
        self.call, self.samples = call, samples
        self.notes: list[str] = []
        self.cautions: list[str] = []
        self._tables = [table for sample in samples for table in sample.tables]
        self._originals = [table.original for table in self._tables if table.original]
        self._tried: dict[Style, Outcome | Exception] = {}
        self.probes = [trial_resample(samples, number) for number in range(_PROBES)]
        largest = max(np.abs(t.values[np.isfinite(t.values)]).max(initial=0) for t in self._tables)
        self.lax = Tolerance.lax(samples[0].dtype, float(largest))
        as_arrays, as_frames = self._as_arrays(), self._as_frames()
        first = as_arrays or as_frames or self._as_jax()
        if first is None:
            raise self._failure()
        self.noisy = not self.gives_again(first.program, first)
        self.chosen = self._with_index(self._choose(as_arrays, as_frames) or first)
        if self.chosen.layout.size == 0:
            raise ValueError(f"The statistic {call.name!r} returned no numbers.")
        self.copies = [self._copies(at) for at in range(len(samples))]
        if self.noisy:
            self.notes.append(
                f"{call.name!r} gives different values for the same data, so the seed fixes the "
                "resamples but cannot reproduce the replicates. For that, draw from the "
                "generator of jaxboot.statistics.Function(f, rng=True)."
            )
        for one in self.chosen.warned:
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)

    @property
    def table(self) -> np.ndarray:
        """The estimate, and below it the values on a few trial resamples."""
        return self.chosen.table(self.probes)

    @property
    def written_for_jax(self) -> bool:
        """Whether the function uses JAX, or the data are JAX's."""
        return self.chosen.from_jax or any(original.from_jax for original in self._originals)

    def labelled_layout(self) -> Layout:
        """The value's layout, with the names of a frame's columns if it has a number for each.

        A trial on the columns in another order shows whether the numbers follow them.
        """
        chosen, table = self.chosen, self._tables[0]
        names, layout, style = table.names or (), chosen.layout, chosen.program.style
        is_bare = layout == Layout((len(names),)) and len(names) > 1 and len(self._tables) == 1
        if not is_bare or self.noisy or style.container == "passed":
            return layout
        turned = replace(self.samples[0], tables=(Table(np.roll(table.values, 1, axis=1)),))
        found = Program(self.call, [turned], style).attempt(layout, None)
        follows = self.lax.agree(self.table, np.vstack([np.roll(found, -1), self.table[1:]]))
        return replace(layout, names=names) if follows else layout

    def gives_again(self, program: Program, outcome: Outcome) -> bool:
        """Whether `program` gives the outcome's values on the data and on one resample."""
        earlier = outcome.table(self.probes)
        again = np.vstack([program.attempts(outcome.layout, [None, self.probes[0]]), earlier[2:]])
        return replace(Tolerance.strict(again.dtype), zero=self.lax.zero).agree(earlier, again)

    def _choose(self, as_arrays: Outcome | None, as_frames: Outcome | None) -> Outcome | None:
        if self.noisy:
            return None
        if as_arrays and as_frames:
            return self._arrays_or_frames(as_arrays, as_frames)
        if as_arrays and any(original.from_jax for original in self._originals):
            as_jax = self._first_of(replace(as_arrays.program.style, container="jax"))
            if as_jax and not self._same(as_arrays, as_jax):
                self._warn_of_two_meanings(as_jax, "JAX arrays", as_arrays, "NumPy's arrays")
                self.cautions[-1] += "If you mean those, pass numpy.asarray(data)."
                return as_jax
        return self._in_full_precision(as_arrays) if as_arrays else None

    def _arrays_or_frames(self, as_arrays: Outcome, as_frames: Outcome) -> Outcome:
        """Choose when both run: `x.mean()` and `x.std()` mean other things on a frame."""
        as_arrays = self._in_full_precision(as_arrays)
        if self._same(as_arrays, as_frames):
            return as_arrays
        if self._same(as_arrays, as_frames, slice(1)):
            # JAX's functions take frames only by turning them into arrays.
            return as_arrays if as_arrays.from_jax else as_frames
        of_floats = self._first_of(replace(as_frames.program.style, floats=True))
        if of_floats and self._same(as_arrays, of_floats, slice(1)):
            return as_arrays if as_arrays.from_jax else as_frames
        if any(sample.not_finite for sample in self.samples):
            return as_frames
        library = next(table.library for table in self._tables if table.library)
        self._warn_of_two_meanings(as_arrays, "arrays", as_frames, f"the {library} object")
        self.cautions[-1] += (
            "Spell out defaults that differ, such as axis=0 and ddof=1; or, if you mean arrays, "
            "begin with numpy.asarray."
        )
        return as_arrays

    def _in_full_precision(self, outcome: Outcome) -> Outcome:
        """Prefer float data if the values agree: JAX averages booleans and int32 in float32."""
        wide = outcome.from_jax and self._first_of(replace(outcome.program.style, floats=True))
        if not wide or wide is outcome:
            return outcome
        ours, theirs = (one.table(self.probes).astype(np.float32) for one in (outcome, wide))
        return wide if Tolerance.lax(ours.dtype, 0).agree(ours, theirs) else outcome

    def _with_index(self, fresh: Outcome) -> Outcome:
        """Keep pandas' index only if it changes the value, as repeated labels break alignment."""
        style = fresh.program.style
        indexed = [one.data for one in self._originals if originals.has_own_index(one.data)]
        if style.container != "passed" or style.index or not indexed or self.noisy:
            return fresh
        if any(not data.index.equals(indexed[0].index) for data in indexed):
            return fresh
        labelled = self._first_of(replace(style, index=True))
        judged = slice(1) if indexed[0].index.is_unique else slice(None)
        return labelled if labelled and not self._same(fresh, labelled, judged) else fresh

    def _copies(self, at: int) -> Copies | None:
        """Fresh labels for a cluster's copies, if the function uses labels only to group."""
        program, sample = self.chosen.program, self.samples[at]
        if self.call.takes_weights or not any(source.ids for source in program.sources[at]):
            return None
        if sample.crossed is not None:
            self.cautions.append(
                f"{self.call.name!r} gets the labels of crossed clusters, and the copies of a "
                "cluster share its label. If it groups by them it merges those copies, and its "
                "intervals may cover too seldom. Write it as a function of weights, or use one "
                "column of clusters."
            )
            return None
        copies = Copies(sample)
        if self.noisy:
            return copies if program.style.container == "passed" else None
        whole, leaders, own = np.arange(sample.n), copies.leaders, copies.clusters

        def same(rows: np.ndarray, donors: np.ndarray) -> bool:
            probe = [rows if j == at else np.arange(s.n) for j, s in enumerate(self.samples)]
            plain = program.attempt(self.chosen.layout, probe)
            labels = [donors if j == at else None for j in range(len(probe))]
            renamed = program.attempt(self.chosen.layout, probe, labels)
            return self.lax.agree(np.vstack([plain, self.table]), np.vstack([renamed, self.table]))

        shuffled = np.random.default_rng(0).permutation(np.roll(leaders, 1))
        moved = np.roll(leaders, 1) if np.array_equal(shuffled, leaders) else shuffled
        half = whole[own % 2 == 0]
        if same(whole, moved[own]) and same(half, np.roll(leaders, -1)[own[half]]):
            counts = np.where(own % 3 == 0, 2, own % 3 - 1) + (own == 0)
            merged = same(whole, leaders[own // 2]) and same(whole, leaders[own * 0])
            unread = merged and same(np.repeat(whole, counts), copies.donors(counts))
            return None if unread else copies
        self.notes.append(
            f"The value of {self.call.name!r} depends on what the clusters are called, so the "
            "copies of a cluster in a resample share its label."
        )
        return None

    def _as_arrays(self) -> Outcome | None:
        if any(table.not_numbers and table.library for table in self._tables):
            return None
        return self._first_of(Style("numpy"), Style("numpy", floats=True))

    def _as_frames(self) -> Outcome | None:
        if not any(table.library for table in self._tables):
            return None
        return self._first_of(*self._frame_styles())

    def _frame_styles(self) -> Iterator[Style]:
        indexed = any(originals.has_own_index(one.data) for one in self._originals)
        named = any(one.label_columns for one in self._originals)
        for floats in (False, True):
            for label_columns in (False, True)[: 1 + named]:
                for index in (False, True)[: 1 + indexed]:
                    yield Style("passed", floats, index, label_columns)

    def _as_jax(self) -> Outcome | None:
        """Try JAX arrays, for `x.at[...]` and the like. Not after an IndexError: JAX would clip."""
        errors = [one for style, one in self._tried.items() if style.container == "numpy"]
        lacking = errors and isinstance(errors[-1], AttributeError | TypeError)
        if not lacking or any(table.not_numbers for table in self._tables):
            return None
        found = self._first_of(Style("jax"), Style("jax", floats=True))
        return found and self._in_full_precision(found)

    def _first_of(self, *styles: Style) -> Outcome | None:
        """The outcome of the first of `styles` in which the function runs."""
        for style in styles:
            if not self._originals:
                style = replace(style, floats=False)
            if style not in self._tried:
                self._tried[style] = self._try(style)
            if isinstance(outcome := self._tried[style], Outcome):
                return outcome
        return None

    def _try(self, style: Style) -> Outcome | Exception:
        program = Program(self.call, self.samples, style)
        try:
            with warnings.catch_warnings(record=True, action="always") as warned:
                # What is undefined is reported once, as the estimate or as a count of replicates.
                warnings.simplefilter("ignore", RuntimeWarning)
                started = time.perf_counter()
                value = program.on_data()
                seconds = time.perf_counter() - started
            if value is None:
                raise not_real(value, self.call.name)
            parts, flat, layout = leaves(value), program.flat(value), Layout.of(value)
        except Exception as error:
            return error
        if is_traced(flat):
            raise ClosesOverTracer
        from_jax = any(isinstance(part, jax.Array) for part in parts) or style.container == "jax"
        shapes = [np.shape(part) for part in parts]
        return Outcome(program, layout, flat, shapes, from_jax, seconds, warned or [])

    def _same(self, one: Outcome, other: Outcome, rows: slice = slice(None)) -> bool:
        return self.lax.agree(one.table(self.probes), other.table(self.probes), rows)

    def _warn_of_two_meanings(self, used: Outcome, form: str, other: Outcome, on: str) -> None:
        ours, theirs = (np.array2string(o.value, precision=5, threshold=4) for o in (used, other))
        self.cautions.append(
            f"{self.call.name!r} was given the data as {form}, and returns {ours}; on {on} it "
            f"would return {theirs}. "
        )

    def _failure(self) -> Exception:
        """The error on the data as they were passed, with what else was tried."""
        errors: dict[Style, Any] = self._tried
        as_passed = [style for style in errors if style.container == "passed" and not style.floats]
        error = errors[as_passed[-1] if as_passed else Style("numpy")]
        passed = (t.original.data if t.original else t.like(t.values) for t in self._tables)
        given = map(originals.describe, passed)
        error.add_note(f"jaxboot gave {self.call.name!r} {' and '.join(given)}.")
        if as_passed and (on_arrays := errors.get(Style("numpy"))):
            error.add_note(f"On arrays of the same numbers it raised {on_arrays!r:.200}.")
        return error
