"""Bootstraps of many data sets: simulated ones for a coverage study, resamples for calibration."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from jaxboot._bootstrap.record import Record
from jaxboot._bootstrap.replicates import Replicates
from jaxboot._core import backend
from jaxboot._core.devices import host_threads, map_in_threads
from jaxboot._core.keys import as_seed
from jaxboot._core.lazy import lazy
from jaxboot._core.notes import quietly
from jaxboot._core.samples import Sample
from jaxboot._engine import errors, jackknife
from jaxboot._engine.batch import Stacked, batched, block_size, devices_for, with_arrays
from jaxboot._engine.chunks import split_range
from jaxboot._engine.job import Job
from jaxboot._engine.problem import Problem
from jaxboot._engine.progress import progress_bar
from jaxboot._engine.run import Execution, run
from jaxboot._intervals import Components
from jaxboot.regions._tukey_batch import TukeyBatch, suits_device
from jaxboot.schemes._base import Scheme

T = TypeVar("T")
R = TypeVar("R")
Program = Callable[[Stacked, np.ndarray], np.ndarray]

# The data sets in a CPU's first block, which runs alone while the programs compile.
FIRST_BLOCK = 8
_ON_HOST = Execution()
# What Python spends on each data set that native kernels take, and a compiled loop does not.
_SECONDS_TO_PREPARE = 4e-4
# A compiled program takes about this much longer than a native kernel.
_SLOWER_COMPILED = 0.5


class Bootstrapper:
    """Repeats the bootstrap of `model` on `total` data sets like its own, `count` replicates each.

    `scheme` may leave open the options that `model` settled from its data. Whatever JAX cannot
    trace for unknown data is done one data set at a time. The caller will do all this `repeats`
    times, which decides the device.
    """

    def __init__(
        self, model: Replicates, scheme: Scheme, count: int, total: int, repeats: int = 1
    ) -> None:
        model.plan.check_can_draw_more("a coverage study")
        self.model, self.scheme, self.count, self.total = model, scheme, count, total
        self.problem, self.repeats = model.problem, repeats
        self.problem.job.check_room(count)
        if any(sample.is_merged for sample in self.problem.samples):
            self.problem = Problem(
                model.record.samples, model.record.statistic, scheme, merge=False
            )
        self.devices = devices_for(self.problem, repeats * total * count)
        self.device = self.devices[0]
        self.accelerated = backend.as_accelerator(self.device)
        self.size = block_size(self.problem, count, total, self.devices)

    @lazy
    def is_native(self) -> bool:
        """Whether native kernels take the data sets one by one, and so save the compiling."""
        problem = self.problem
        if self.accelerated or problem.own_code or problem.scheme != self.scheme:
            return False
        if any(map(self.scheme.merges, problem.samples)):
            return False  # A data set on its own would be merged, and draw other resamples.
        job = problem.job.planned(self.count)
        if not (self._has_plain_rows and all(_ON_HOST.native_route(job, 1))):
            return False
        program, n_sets = job.evaluator.cost.program, self.repeats * self.total
        work = n_sets * self.count * job.numbers_per_replicate
        compiled = _SLOWER_COMPILED * work / program.numbers_per_second / host_threads()
        compiled += (1 - backend.EXTRA_COMPILING) * program.compile_seconds
        return n_sets * _SECONDS_TO_PREPARE < compiled

    @property
    def is_stacked(self) -> bool:
        """Whether the data sets are plain arrays of one shape, of which nothing more is read."""
        return self.is_native or self.values is not None

    @property
    def explanation(self) -> str:
        """Where the data sets are bootstrapped, and why."""
        if self.is_native:
            return "Runs on the CPU, by the native back end, which saves the compiling."
        if not self.is_stacked:
            return "Runs one data set at a time, since no one program can take them all."
        place = self.device.platform.upper()
        return f"Runs on the {place}, as one compiled program, which so many data sets repay."

    @property
    def _has_plain_rows(self) -> bool:
        inputs = self.problem.statistic.inputs
        if inputs.is_mixed or (inputs.function and not self.problem.own_code):
            return False
        (reader,) = inputs.readers or [inputs.reader]
        plain = all(one.clusters is None and one.is_even for one in self.problem.samples)
        return plain and not (reader and reader.needs_values)

    @lazy
    def values(self) -> Program | None:
        """The program for the replicates of many data sets; None if they must run one by one."""
        code = self.problem.own_code
        if not self._has_plain_rows or (code and not code.traces_as_floats()):
            return None
        try:
            return self._program(lambda problem: problem.job, self.count)
        except Exception:
            # If this is a fault, and not a limit of tracing, it recurs on real data.
            return None

    @lazy
    def estimates(self) -> Program:
        """The program for the estimate of each data set."""
        return self._program(lambda problem: problem.job_for(problem.unchanged), 1)

    @lazy
    def jackknives(self) -> list[tuple[Program, jackknife.LeaveOut]]:
        """For each sample, the program for its leave-one-out values, and its jackknife."""
        plans = map(jackknife.LeaveOut.of, self.model.record.samples)
        return [
            (self._program(partial(jackknife.leave_out_job, plan, at), plan.count), plan)
            for at, plan in enumerate(plans)
        ]

    @lazy
    def errors(self) -> tuple[Program, Program] | None:
        """Programs for the standard errors of estimates and replicates, by influence values."""
        overall = self.model.scale
        if errors.influence_errors_of_estimate(self.problem, overall) is None:
            return None
        return (
            self._program(lambda p: errors.errors_job(p, p.unchanged, overall), 1),
            self._program(lambda p: errors.errors_job(p, p.job.samplers, overall), self.count),
        )

    def in_blocks(
        self, block: Callable[[range], T], whole: range, progress: bool | None, title: str
    ) -> Iterator[T]:
        """`block(span)` for consecutive spans of the data sets, in threads and without warnings."""
        # The first block goes alone, or every thread would compile the programs for itself.
        total, lead, step = len(whole), self.size, self.size
        # An accelerator works through a block's padding too, so only a CPU's may be short.
        if not (self.accelerated and self.is_stacked):
            lead, step = min(lead, FIRST_BLOCK), min(step, -(-total // 8))
        rest = whole[lead:]
        spans = split_range(rest, step)
        is_short = self.accelerated and len(spans) < host_threads() and not self.devices[1:]
        in_turn = is_short or not self.is_stacked
        with quietly(), progress_bar(total, progress, title) as advance:
            yield block(whole[:lead])
            advance(total - len(rest))
            answers = map_in_threads(block, spans, 1 if in_turn else None)
            for span, answer in zip(spans, answers, strict=True):
                advance(len(span))
                yield answer

    def each(self, function: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """Map `function` on the host, in threads if an accelerator's blocks leave them idle."""
        shared = self.accelerated and self.is_stacked
        first = [function(item) for item in items[:1]]
        return [*first, *map_in_threads(function, items[1:], None if shared else 1)]

    def _program(self, job_of: Callable[[Problem], Job], count: int) -> Program:
        return batched(self.problem, self.scheme, job_of, count, self.size, self.devices)


@dataclass(frozen=True, eq=False)
class Trials:
    """A block of data sets, with a key for each.

    They are `stacked` along a first axis, or else `apart`, each as samples of its own.
    """

    bootstrapper: Bootstrapper
    keys: np.ndarray
    stacked: Stacked = ()
    apart: Sequence[tuple[Sample, ...]] = ()

    @lazy
    def runs(self) -> list[Replicates]:
        """The `Replicates` of each data set, as `bootstrap` would have made them."""
        source, runs = self.bootstrapper, []
        model, statistic = source.model.record, source.problem.statistic
        for at, key in enumerate(self.keys):
            record = replace(
                model, samples=self._samples(at), statistic=statistic, seed=as_seed(key)
            )
            if self._is_compiled:
                record = replace(record, estimate=self._estimates[at])
                runs.append(Replicates(record, self._values[at], _ON_HOST))
                continue
            if self._native_problems:
                problem = self._native_problems[at]
                record = replace(record, estimate=problem.estimate)
            else:
                problem = Problem(record.samples, statistic, source.scheme)
                record = Record.of(problem, record.seed, 0)
            flat = run(problem.job, key, 0, source.count, _ON_HOST)
            runs.append(Replicates(record, flat, _ON_HOST, problem))
        return runs

    @lazy
    def _native_problems(self) -> list[Problem]:
        """Empty if the statistic refuses any data set, for which a compiled program gives NaN."""
        source = self.bootstrapper
        if not source.is_native:
            return []
        each = map(self._samples, range(len(self.keys)))
        try:
            return [Problem(own, source.problem.statistic, source.scheme) for own in each]
        except ValueError:
            return []

    @lazy
    def _is_compiled(self) -> bool:
        return not self._native_problems and self.bootstrapper.values is not None

    def components(self) -> Components:
        """The input for intervals, with a row for each component of each data set."""
        model, k = self.bootstrapper.model.record, self._estimates.shape[1]
        spread: float | np.ndarray = model.spread
        if not self._is_compiled:
            spread = np.repeat([one.record.spread for one in self.runs], k)[:, None]
        return Components(
            _by_rows(self._values),
            self._estimates.reshape(-1, 1).astype(np.float64),
            spread,
            model.scheme.assumptions,
            lambda: self._accelerations,
            lambda: self._errors,
            lambda: [(one, slice(None)) for one in self.runs],
            model.scheme.assumptions.has_jackknife,
        )

    def tukey_regions(
        self, levels: Sequence[float], target: np.ndarray, measure: bool
    ) -> TukeyBatch | None:
        """The Tukey depth regions of all the data sets at once, if that suits the device."""
        source = self.bootstrapper
        shape = source.count, source.model.flat.shape[1]
        if not suits_device(source.repeats * source.total, *shape):
            return None
        if not self._is_compiled:
            # Here clusters can give each run a spread of its own.
            spread = np.array([one.record.spread for one in self.runs], self._values.dtype)
        else:
            spread = np.array([source.model.record.spread], self._values.dtype)
        clouds = self._values
        if (spread != 1).any():
            estimates = self._estimates[:, None]
            with np.errstate(invalid="ignore"):
                clouds = estimates + (clouds - estimates) / spread[:, None, None]
        return TukeyBatch.of(clouds, levels, target, measure)

    def release(self) -> None:
        """Keep the replicates, and let go of what each run prepared."""
        for one in vars(self).get("runs", ()):
            one.release()
        vars(self).pop("_native_problems", None)

    def _samples(self, at: int) -> tuple[Sample, ...]:
        if self.apart:
            return self.apart[at]
        arrays = [[array[at] for array in own] for own in self.stacked]
        return with_arrays(self.bootstrapper.model.record.samples, arrays)

    @lazy
    def _values(self) -> np.ndarray:
        if not self._is_compiled:
            return np.stack([one.flat for one in self.runs])
        assert self.bootstrapper.values
        return self.bootstrapper.values(self.stacked, self.keys)

    @lazy
    def _estimates(self) -> np.ndarray:
        if not self._is_compiled:
            return np.stack([one.record.estimate for one in self.runs])
        return self.bootstrapper.estimates(self.stacked, self.keys)[:, 0]

    @lazy
    def _accelerations(self) -> np.ndarray:
        if not self._is_compiled:
            return np.concatenate([one.acceleration().values for one in self.runs])[:, None]
        self.bootstrapper.model.plan.check_jackknife()
        parts = []
        for program, plan in self.bootstrapper.jackknives:
            changes = program(self.stacked, self.keys) - self._estimates[:, None].astype(np.float64)
            parts.append((_by_rows(changes).T, plan.strata))
        return jackknife.acceleration_from_changes(parts)[:, None]

    @lazy
    def _errors(self) -> tuple[np.ndarray, np.ndarray]:
        if not self._is_compiled or self.bootstrapper.errors is None:
            own = np.stack([one.errors.of_estimate[None] for one in self.runs])
            others = np.stack([one.errors.of_replicates for one in self.runs])
        else:
            own, others = (program(self.stacked, self.keys) for program in self.bootstrapper.errors)
        return _by_rows(own), _by_rows(others)


def _by_rows(values: np.ndarray) -> np.ndarray:
    """`(data sets, count, k)` as `(data sets × k, count)`."""
    return values.swapaxes(1, 2).reshape(-1, values.shape[1])
