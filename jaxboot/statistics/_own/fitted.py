"""A user's function with its data. Any faster route must give the values that Python gives."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from jaxboot._core.devices import core_count, in_trace, outside_trace, precision
from jaxboot._core.layout import Layout
from jaxboot._core.lazy import lazy
from jaxboot._core.samples import Sample
from jaxboot.schemes._base import Sampler
from jaxboot.statistics._abilities import (
    ClosedForms,
    Influence,
    OwnCode,
    closed_jackknife,
    native_influence,
)
from jaxboot.statistics._base import Changed, Fitted, Statistic
from jaxboot.statistics._columns import MOST_JACKKNIFE_RUNS
from jaxboot.statistics._evaluators import Cost, Evaluator, PythonEvaluator
from jaxboot.statistics._own.calls import Call
from jaxboot.statistics._own.closures import holds_generator, snapshot
from jaxboot.statistics._own.compiled import Compiled
from jaxboot.statistics._own.compiling import Compiler
from jaxboot.statistics._own.in_python import AlongAxis, InPython
from jaxboot.statistics._own.program import Program, lopsided_resamples, trial_resample
from jaxboot.statistics._own.reading import ClosesOverTracer, Reading
from jaxboot.statistics._own.shortcuts import builtin_twin
from jaxboot.statistics._own.values import check_layout
from jaxboot.statistics._own.workers import PIECES_FOR_EACH, in_workers, worker_total
from jaxboot_kernels.base.arrays import is_traced

# How much work is handed over at once, which is also how often progress is shown and saved.
_PIECE_SECONDS = 0.25
# For a job that is expected to take longer than this on one core, `workers` is suggested.
_LONG_SECONDS = 10
# Two rows keep their order half the time, so this many miss a dependence on it once in a million.
_ORDERS_TRIED = 20
# A value that changes by a factor outside this range when each row is doubled depends on n.
_SIZE_FREE_RATIOS = (0.78, 1.2)


class RunOptions(Protocol):
    """The options of `Function`, which cannot be imported here."""

    @property
    def compile(self) -> bool | str: ...
    @property
    def workers(self) -> int: ...
    @property
    def on_error(self) -> str: ...
    def _with_function(self, function: Any) -> Statistic: ...


def fit_function(statistic: RunOptions, call: Call, samples: Sequence[Sample]) -> Fitted:
    """Attach the data to a user's function. Either may involve a caller's tracers."""
    if any(t.not_numbers and not t.original for sample in samples for t in sample.tables):
        raise ValueError(
            f"{call.name!r} needs data that were not saved with this result, or that take pandas "
            "to read. Run the bootstrap again with the result's seed."
        )
    if is_traced([sample.arrays for sample in samples]):
        return TracedFunction(statistic, call, samples)
    if in_trace():
        try:
            fitted = TracedFunction(statistic, call, samples)
            if fitted.whole and fitted.whole.traced.closes_over_tracers:
                return fitted
        except Exception:
            pass  # Python shows whether it is a bug, and `replicate` that it cannot be traced.

    def in_python() -> Fitted:
        with precision(samples[0].dtype):
            return ConcreteFunction(statistic, call, samples)

    try:
        return outside_trace(in_python)
    except ClosesOverTracer:
        return TracedFunction(statistic, call, samples)


def _lengths(call: Call, samples: Sequence[Sample], samplers: Sequence[Sampler]) -> list[Any]:
    """The rows that the function gets of each sample; None where that varies."""
    form = samplers[0].form
    if call.takes_weights:
        pairs = zip(samplers, samples, strict=True)
        return [sampler.width if form.is_points else sample.n for sampler, sample in pairs]
    if form.is_continuous:
        raise TypeError(
            f"This scheme, or weights=, gives {form.value}, which the plain function {call.name!r} "
            "cannot take. "
            "Write it as function(data, weights) and pass jaxboot.statistics.weighted(function)"
            ", give it a parameter sample_weight, use a built-in statistic such as 'mean', "
            "or use scheme='efron'."
        )
    return [sampler.length for sampler in samplers]


def _twin(statistic: RunOptions, call: Call, samples: Sequence[Sample]) -> Fitted | None:
    """The fitted built-in statistic that equals the function, if there is one to use."""
    if call.takes_weights or statistic.compile is False:
        return None
    twin = builtin_twin(call.function, samples)
    return twin.fit(samples) if twin else None


class TracedFunction(Fitted):
    """A user's function under a caller's trace, where only JAX can evaluate it."""

    def __init__(self, statistic: RunOptions, call: Call, samples: Sequence[Sample]) -> None:
        self.call, self.samples, self.dtype = call, samples, samples[0].dtype
        self.statistic = statistic
        self.twin, self.whole = _twin(statistic, call, samples), None
        if statistic.compile is False:
            raise TypeError(f"{call.name!r} has compile=False, so it cannot be used under jit.")
        if self.twin:
            rows = [np.zeros((3, *array.shape[1:])) for array in samples[0].arrays]
            self.layout = Layout.of(call(rows, ()))
            return
        self.whole = self._first_trace([sample.n for sample in samples])
        self.layout = self.whole.layout
        if self.layout.size == 0:
            raise ValueError(f"The statistic {call.name!r} returned no numbers.")

    def evaluator(self, samplers: Sequence[Sampler], count: float = 0) -> Evaluator:
        if self.twin:
            return self.twin.evaluator(samplers, count)
        if samplers[0].form.is_continuous and (call := self.call.with_weights):
            return TracedFunction(self.statistic, call, self.samples).evaluator(samplers, count)
        assert self.whole
        lengths, found = _lengths(self.call, self.samples, samplers), self.whole
        if None in lengths:
            raise TypeError(
                f"The resamples differ in size, so {self.call.name!r} cannot be used under jit or "
                "vmap. Give it weights, with statistics.weighted."
            )
        arrays = [s.arrays for s in self.samples] if samplers[0].form.is_points else found.arrays
        if tuple(lengths) != found.lengths or arrays is not found.arrays:
            found = Compiled.of(self.call, arrays, lengths, self.dtype)
            check_layout(self.call.name, self.whole.layout, found.layout)
        return found.evaluator()

    def _first_trace(self, lengths: Sequence[int]) -> Compiled:
        """Trace in the data's own types; or in floats, if that fails or gives float32 values."""
        tables = [sample.tables for sample in self.samples]
        own = [tuple(table.own_array for table in each) for each in tables]
        if any(array.dtype != self.dtype for arrays in own for array in arrays):
            try:
                found = Compiled.of(self.call, own, lengths, self.dtype)
                if not found.narrowed:
                    return found
            except Exception:
                pass
        return Compiled.of(self.call, [s.arrays for s in self.samples], lengths, self.dtype)


class ConcreteFunction(OwnCode, ClosedForms):
    """A user's function with concrete data. The estimate is its value in Python."""

    def __init__(self, statistic: RunOptions, call: Call, samples: Sequence[Sample]) -> None:
        self.statistic, self.call, self.samples = statistic, call, samples
        self.reading = reading = Reading(call, samples)
        self.program, self.layout = reading.chosen.program, reading.labelled_layout()
        self.reproducible, self.labels_copies = not reading.noisy, any(reading.copies)
        self.compiler = Compiler(reading, samples, forced=statistic.compile is True)
        self.twin = self._checked_twin()
        self._as_it_was = snapshot(call.function)
        self._skipped: list[str] = []
        self._notes, self._workers = list(reading.notes), statistic.workers
        if self._workers != 1 and reading.noisy and holds_generator(call.function):
            self._workers = 1
            self._notes.append(
                f"{call.name!r} ran in one process, since each worker would repeat the draws of "
                "its random generator. Draw from that of jaxboot.statistics.Function(f, rng=True)."
            )

    @property
    def notes(self) -> tuple[str, ...]:  # type: ignore[override]
        skipped = (f"The first exception that was skipped: {text}" for text in self._skipped)
        return (*self._notes, *skipped)

    def estimate(self) -> np.ndarray:
        return self.reading.chosen.value

    def cautions(self) -> list[str]:
        forced = self.statistic.compile is True and not self.twin
        if forced and not (self.compiler.agrees(floats=False) or self.compiler.agrees(floats=True)):
            return [
                *self.reading.cautions,
                f"{self.call.name!r} is compiled as asked, but {self.compiler.reason}, so its "
                "replicates are not those of Python. Leave out compile=True.",
            ]
        return self.reading.cautions

    def jackknife(self, position: int) -> np.ndarray | None:
        sample = self.samples[position]
        exact = sample.clusters is None and sample.n <= MOST_JACKKNIFE_RUNS
        return closed_jackknife(self.twin, position) if exact else None

    def influence(self) -> list[Influence] | None:
        return native_influence(self.twin)

    def evaluator(self, samplers: Sequence[Sampler], count: float = 0) -> Evaluator:
        if self.twin:
            return self.twin.evaluator(samplers, count)
        if samplers[0].form.is_continuous and self._weighted:
            return self._weighted.evaluator(samplers, count)
        return self._evaluator(samplers, self.samples, self.program, count)

    @lazy
    def _weighted(self) -> Fitted | None:
        """The same function by way of its `sample_weight`, if it has that parameter."""
        if not (call := self.call.with_weights):
            return None
        found = fit_function(self.statistic, call, self.samples)
        if isinstance(found, ConcreteFunction):
            found._skipped = self._skipped
        return found

    def permutation_evaluator(
        self, pools: Sequence[Sample], samplers: Sequence[Sampler], count: float
    ) -> Evaluator:
        if self.twin and (twin := _twin(self.statistic, self.call, pools)):
            return twin.evaluator(samplers, count)
        return self._evaluator(
            samplers, pools, Program(self.call, pools, self.program.style), count
        )

    def _evaluator(
        self, samplers: Sequence[Sampler], pools: Sequence[Sample], program: Program, count: float
    ) -> Evaluator:
        lengths, asked = _lengths(self.call, pools, samplers), self.statistic.compile
        if asked is False or (self._workers != 1 and asked is not True):
            chosen = "compile=False" if asked is False else "workers"
            return self._in_python(f"it has {chosen}", program)
        if None in lengths:
            reason = "the resamples differ in size; give it weights, with statistics.weighted"
            if asked is True:
                raise TypeError(f"{self.call.name!r} has compile=True, but {reason}.")
            return self._in_python(reason, program)
        wanted = self.compiler.wanted
        with precision(self.program.dtype):
            batched, of_points = (
                not wanted and self._along_axis is not None,
                samplers[0].form.is_points,
            )
            found = self.compiler.for_job(
                lengths, math.inf if wanted else count, of_points, batched
            )
        if found is None:
            return self._in_python(self.compiler.reason, program)
        return (found if pools is self.samples else found.drawing_from(pools)).evaluator()

    def traces_as_floats(self) -> bool:
        if self.twin:
            return True
        allowed = self.statistic.compile is not False and self._workers == 1
        return allowed and self.compiler.agrees(floats=True)

    def depends_on_order(self, strata: np.ndarray) -> bool:
        if self.reading.noisy:
            return False
        generator, places = np.random.default_rng(0), strata.argsort(kind="stable").argsort()

        def order() -> np.ndarray:
            return np.lexsort([generator.random(len(strata)), strata])[places]

        # The data as they are could be balanced by chance, so other pairings are tried.
        paired = [[order() for _ in self.samples] for _ in range(_ORDERS_TRIED)]
        moved = [[rows[common] for rows in probe] for probe in paired for common in [order()]]
        only_first = [[order(), *probe[1:]] for probe in paired]
        with precision(self.program.dtype):
            before, *after = (
                self.program.attempts(self.layout, each) for each in (paired, moved, only_first)
            )
        return not any(self.reading.lax.agree(before, one) for one in after)

    def advice(self, count: int) -> tuple[float, str] | None:
        seconds = count * self.reading.chosen.seconds
        if seconds < _LONG_SECONDS or self.statistic.workers != 1 or core_count() == 1:
            return None
        text = (
            f"{self.call.name!r} runs in Python on one core, which makes this a long job. To use "
            "every core, pass jaxboot.statistics.Function(f, workers=-1)."
        )
        return None if self._along_axis else (seconds, text)

    def size_dependence(self) -> str | None:
        if self.twin or self.call.takes_weights or self.reading.noisy:
            return None
        probes = [trial_resample(self.samples, number) for number in range(3)]
        twice = [[np.tile(rows, 2) for rows in probe] for probe in probes]
        with precision(self.program.dtype), np.errstate(all="ignore"):
            once, doubled = (self.program.attempts(self.layout, each) for each in (probes, twice))
            ratios = np.where(abs(once) > self.reading.lax.zero, doubled / once, 1)
        if (ratios >= _SIZE_FREE_RATIOS[1]).all(axis=0).any():
            return "grows"
        return (
            "shrinks"
            if ((ratios > 0) & (ratios <= _SIZE_FREE_RATIOS[0])).all(axis=0).any()
            else None
        )

    def as_it_was(self, estimate: np.ndarray | None) -> Statistic | None:
        reading = self.reading
        if reading.noisy:
            return None
        if estimate is None or self._is_estimate(estimate):
            with precision(self.program.dtype):
                if reading.gives_again(self.program, reading.chosen):
                    return None
                call = replace(self.call, function=self._as_it_was)
                earlier = Program(call, self.samples, self.program.style)
                if reading.gives_again(earlier, reading.chosen):
                    return self.statistic._with_function(self._as_it_was)
        raise Changed(
            f"The function {self.call.name!r} has changed since the run: it no longer gives the "
            "estimate. It may read a variable that has another value now. Bind that with "
            "functools.partial, or ask for intervals straight after the run."
        )

    def _checked_twin(self) -> Fitted | None:
        twin = _twin(self.statistic, self.call, self.samples)
        return twin if twin and self._is_estimate(twin.estimate()) else None

    def _is_estimate(self, value: np.ndarray | None) -> bool:
        table = self.reading.table
        if value is None or value.shape != table[0].shape:
            return False
        return self.reading.lax.agree(table, np.vstack([value, table[1:]]))

    def _in_python(self, reason: str, program: Program) -> Evaluator:
        name = self.call.name
        skips = self.statistic.on_error == "skip"
        copies, along_axis = self.reading.copies, self._along_axis
        if program is not self.program:
            copies = [None] * len(copies)
        layout = self.reading.chosen.layout
        evaluate: Any = InPython(program, layout, copies, along_axis, skips, self._skipped)
        seconds = max(self.reading.chosen.seconds, 1e-6) / (100 if along_axis else 1)
        at_once = math.ceil(_PIECE_SECONDS / seconds)
        reason = f"{name!r} runs in Python: {reason}."
        if self._workers == 1:
            return PythonEvaluator(evaluate, reason=reason, at_once=at_once)
        shared, total = (
            functools.partial(in_workers, evaluate, self._workers),
            worker_total(self._workers),
        )
        at_once *= PIECES_FOR_EACH * total
        return PythonEvaluator(shared, Cost(min_chunk=total), reason=reason, at_once=at_once)

    @lazy
    def _along_axis(self) -> AlongAxis | None:
        """The vectorized call by the function's `axis` parameter, if it matches single calls."""
        program, chosen = self.program, self.reading.chosen
        if self.call.takes_weights or "axis" not in self.call.options or self.reading.noisy:
            return None
        if (
            self.labels_copies
            or self.call.rng != "none"
            or not all(source.is_plain for source in program.tables)
        ):
            return None
        # These show whether the resamples of a batch affect each other.
        lopsided = lopsided_resamples(self.samples)
        probes = [*self.reading.probes, *lopsided]

        def checked() -> AlongAxis | None:
            with precision(program.dtype):
                last = program.attempts(self.layout, lopsided)
                expected = np.vstack([self.reading.table[1:], last])
                return AlongAxis.checked(program, chosen.shapes, probes, expected)

        return outside_trace(checked)
