"""Whether a user's function may be compiled, and whether that pays."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence

import jax
import numpy as np

from jaxboot._core.devices import outside_trace, precision
from jaxboot._core.samples import Sample
from jaxboot.statistics._own.compiled import Compiled
from jaxboot.statistics._own.program import Program, trial_resample
from jaxboot.statistics._own.reading import Reading
from jaxboot.statistics._own.values import Tolerance
from jaxboot_kernels.base.arrays import AnyArray

# A model, not a clock, decides for quick functions, so that a seed gives the same bits each time.
# It has a cost for each call and for each value. A call that takes longer than the third is timed.
_CALL_SECONDS, _VALUE_SECONDS, _TIMED_FROM_SECONDS = 15e-6, 4e-9, 1e-3
# The model's cost of compiling: a fixed part, and a part for each traced operation.
_COMPILE_SECONDS, _OPERATION_SECONDS = 2.0, 5e-3
# The trial resamples on which the trace must match Python: 1 for 100 replicates, within these.
_MIN_PROBES, _MAX_PROBES = 8, 256
# XLA sorts more slowly than NumPy on a CPU. The rest differ from NumPy's on inputs that may be
# rare: an index out of range, or a whole number divided by zero.
_UNLIKE_NUMPY = ("sort", "gather", "dynamic_slice", "dynamic_update_slice", "scatter", "rem")


class Compiler:
    """Traces a user's function, and uses the trace only if it gives Python's values."""

    def __init__(self, reading: Reading, samples: Sequence[Sample], forced: bool) -> None:
        self.reading, self.samples, self.forced = reading, samples, forced
        self.program: Program = reading.chosen.program
        self.wanted = forced or reading.written_for_jax
        self.reason = "JAX cannot trace it"
        self._verdicts: dict[tuple[bool, int], bool] = {}
        self._traces: dict[bool, Compiled | None] = {}

    def for_job(
        self, lengths: Sequence[int], count: float, floats_only: bool, batched: bool
    ) -> Compiled | None:
        """The function compiled for `count` resamples of these lengths, unless Python is better.

        With an infinite count, there is no Python to turn to. If Python takes the resamples
        `batched`, the time of a single call says nothing.
        """
        needed = self.wanted or math.isinf(count)
        if not needed and self._seconds(count, timed=not batched) < _COMPILE_SECONDS:
            return None
        n_probes = _MIN_PROBES if needed else int(np.clip(count // 100, 8, _MAX_PROBES))
        options = [True] if floats_only or not self._has_own_types else [False, True]
        for floats in options:
            whole = self._on_data(floats)
            if whole is None or not (needed or self._pays(whole, count)):
                continue
            if self.agrees(floats, n_probes):
                return self._at(floats, lengths)
        for floats in options if self.forced else ():
            if self._on_data(floats):
                return self._at(floats, lengths)
        if self.forced:
            raise TypeError(f"{self.program.call.name!r} has compile=True, but {self.reason}.")
        return None

    def agrees(self, floats: bool, n_probes: int = _MIN_PROBES) -> bool:
        """Whether the trace gives Python's values on the data and on trial resamples."""
        if (floats, n_probes) not in self._verdicts:
            self._verdicts[floats, n_probes] = outside_trace(
                lambda: self._compare(floats, n_probes)
            )
        return self._verdicts[floats, n_probes]

    def _compare(self, floats: bool, n_probes: int) -> bool:
        if self.reading.noisy:
            self.reason = "it gives different values for the same data"
            return False
        program, layout = self.program, self.reading.chosen.layout
        with precision(program.dtype):
            if (whole := self._on_data(floats)) is None:
                return False
            probes = [None, *(trial_resample(self.samples, at) for at in range(n_probes))]
            expected = program.attempts(layout, probes)
            found = np.stack([whole.on(program, probe) for probe in probes])
        tolerance = self.reading.lax if self.wanted else Tolerance.strict(program.dtype)
        if tolerance.agree(expected, found):
            return True
        self.reason = "it gives other values when JAX traces it"
        return False

    @property
    def _has_own_types(self) -> bool:
        arrays = [array for own in self._arrays(floats=False) for array in own]
        return any(array.dtype != self.program.dtype for array in arrays)

    def _arrays(self, floats: bool) -> list[tuple[AnyArray, ...]]:
        if floats or self.program.style.floats:
            return [sample.arrays for sample in self.samples]
        return [tuple(table.own_array for table in sample.tables) for sample in self.samples]

    def _on_data(self, floats: bool) -> Compiled | None:
        """The trace for the data's lengths, made outside any caller's trace so it can run."""

        def traced() -> Compiled | None:
            with precision(self.program.dtype):
                return self._trace(floats, self.program.lengths)

        if floats not in self._traces:
            self._traces[floats] = outside_trace(traced)
        return self._traces[floats]

    def _at(self, floats: bool, lengths: Sequence[int]) -> Compiled | None:
        """The trace for resamples of these lengths, or None if it cannot be trusted at them."""
        same = list(lengths) == self.program.lengths
        if same and not jax.sharding.get_abstract_mesh().manual_axes:
            return self._on_data(floats)
        found = self._trace(floats, lengths)
        if same or not found or self.forced:
            return found
        # JAX lets `x[n - 1]` pass in a shorter sample, where NumPy says that it is out of range.
        probe = [np.arange(m) % n for m, n in zip(lengths, self.program.lengths, strict=True)]

        def works() -> bool:
            try:
                with precision(self.program.dtype), warnings.catch_warnings(action="ignore"):
                    jax.eval_shape(lambda: self.program.flat(self.program.on(probe)))
            except Exception:
                return False
            return True

        return found if self.program.call.takes_weights or outside_trace(works) else None

    def _trace(self, floats: bool, lengths: Sequence[int]) -> Compiled | None:
        if any(table.not_numbers for sample in self.samples for table in sample.tables):
            self.reason = "the data are not all numbers"
        elif any(self.reading.copies):
            self.reason = "it groups rows by their clusters"
        else:
            call, dtype = self.program.call, self.program.dtype
            try:
                with warnings.catch_warnings(action="ignore"):
                    found = Compiled.of(call, self._arrays(floats), lengths, dtype)
            except Exception as error:
                self.reason = f"JAX cannot trace it ({type(error).__name__})"
                return None
            return found if found.layout.size == self.reading.chosen.layout.size else None
        return None

    def _seconds(self, count: float, timed: bool = True) -> float:
        """About how long `count` calls would take in Python."""
        each = _CALL_SECONDS + _VALUE_SECONDS * sum(s.matrix.size for s in self.samples)
        measured = self.reading.chosen.seconds if timed else 0
        return count * (
            max(each, measured) if measured > max(_TIMED_FROM_SECONDS, 4 * each) else each
        )

    def _pays(self, whole: Compiled, count: float) -> bool:
        """Whether compiling is expected to take less time than `count` calls in Python."""
        operations = whole.traced.operations
        if any(name.startswith(_UNLIKE_NUMPY) and name != "remat" for name in operations):
            return False
        return self._seconds(count) > _COMPILE_SECONDS + _OPERATION_SECONDS * len(operations)
