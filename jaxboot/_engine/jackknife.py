"""The acceleration of BCa intervals, from the jackknife in time linear in the data."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from jaxboot._core.keys import key_words
from jaxboot._core.samples import Sample
from jaxboot._engine.chunks import split_range
from jaxboot._engine.job import Job
from jaxboot._engine.problem import Problem
from jaxboot._engine.run import Execution, run
from jaxboot.schemes._base import Form, Sampler
from jaxboot.schemes._counted import thinned
from jaxboot.schemes._reweighting import DesignAware, Units
from jaxboot.statistics._abilities import closed_jackknife
from jaxboot.statistics._columns import MOST_JACKKNIFE_RUNS
from jaxboot_kernels.base.arrays import bind, pad_rows
from jaxboot_kernels.random.draws import leave_copies_out, leave_out, sums_by
from jaxboot_kernels.random.stream import threefry

# Leaving out G groups, not n rows, adds noise of about 0.4 / G + sqrt(kurtosis / (4 n G)) to the
# acceleration, which moves a 95% end by four times as many standard errors.
_MIN_GROUPS = 100
# The budget, in groups times units, that sets the number of groups.
_ROWS_TO_VISIT = 10**8
# With counts, about one observation in this many is left out, so that rounding does not hide it.
_MAX_TOTAL_FOR_SINGLE_COPIES = 10**5
# The resamples of one sample alone that must agree, for it to count as never varying.
_TRIAL_SIZE = 64
# Up to 32 MB of leave-out values are held, and more are worked through in blocks of 8 MB.
_MOST_HELD_VALUES, _BLOCK_VALUES = 2**22, 2**20
_POWERS = np.array([[2], [3], [4]])
_IN_JACKKNIFE = (
    "The statistic failed in the jackknife, which BCa needs, and which leaves rows out, so that "
    'its samples are shorter than the data. Use method="percentile" or "bc" instead.'
)

Change = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Acceleration:
    """BCa's acceleration for each component, and what else the jackknife shows.

    Attributes:
        values: NaN if no unit changes the value.
        kurtosis: Of the influence values. It is needed only for a user's function.
        has_still_sample: Whether one of several samples leaves every value the same, however it
            is resampled.
    """

    values: np.ndarray
    notes: tuple[str, ...] = ()
    kurtosis: np.ndarray | None = None
    has_still_sample: bool = False

    def take(self, components: np.ndarray) -> Acceleration:
        """That of some of the components."""
        kurtosis = None if self.kurtosis is None else self.kurtosis[components]
        return replace(self, values=self.values[components], kurtosis=kurtosis)


def acceleration(
    problem: Problem, how: Execution | None, change: Change = lambda changes: changes
) -> Acceleration | None:
    """BCa's acceleration, from a closed-form jackknife or else by leaving out units in turn.

    `how` says how to run the leave-outs. Without it the answer is None unless there is a closed
    form. `change` maps the jackknife's changes to those of a function of the statistic.
    """
    parts, notes, is_still = [], [], False
    each = ((at, one) for at, own in enumerate(problem.samples) for one in own.by_each_factor)
    for position, sample in each:
        units = Units.of(sample)
        if (changes := closed_jackknife(problem.fitted, position)) is not None:
            is_still |= _is_compared(problem) and problem.plan.traits.smooth and not changes.any()
            changes = change(sums_by(sample.clusters, changes))
            parts.append(_PowerSums.of_array(changes, units.strata))
            continue
        if how is None:
            return None
        plan = LeaveOut.of(sample) if units.counts is None else _LeaveCopiesOut.of(units, problem)
        if plan is None:
            parts.append(_PowerSums.of_array(change(np.zeros((2, problem.job.n_outputs))), None))
            continue
        sums, lost, is_flat = _left_out(problem, position, sample, plan, how, change)
        parts.append(sums)
        if _is_compared(problem) and is_flat:
            is_still |= _never_varies(problem, position, how)
        if lost:
            notes.append(f"{lost:,} of the jackknife's {plan.count:,} samples give no value.")
        if plan.count < units.n:
            notes.append(f"the acceleration is from a jackknife over {plan.count:,} groups.")
    whole = _PowerSums.total(parts)
    kurtosis = whole.kurtosis if problem.plan.traits.is_own_code else None
    return Acceleration(whole.acceleration, tuple(dict.fromkeys(notes)), kurtosis, bool(is_still))


def _left_out(
    problem: Problem,
    position: int,
    sample: Sample,
    plan: LeaveOut | _LeaveCopiesOut,
    how: Execution,
    change: Change,
) -> tuple[_PowerSums, int, bool]:
    """Run one sample's jackknife: its sums, the runs with no value, and whether all are the same.

    Values too many to hold are made once for each pass.
    """
    job, units = leave_out_job(plan, position, problem, sample), Units.of(sample)
    steps = plan.steps if isinstance(plan, _LeaveCopiesOut) else None
    spans = _spans(plan.count, job.n_outputs, _MOST_HELD_VALUES)
    how = replace(how, batch_size=None)
    if len(spans) > 1:
        how = replace(how, part_of=plan.count, progress=False)
    lost: dict[range, int] = {}
    first, is_flat = None, True

    @lru_cache(maxsize=1)
    def changes_in(span: range) -> np.ndarray:
        nonlocal first, is_flat
        values = run(job, key_words(0), span.start, len(span), how, "Jackknife")
        first = values[0].copy() if first is None else first
        is_flat &= bool((values == first).all())
        lost[span] = int(np.isnan(values).all(axis=1).sum())
        changes = change(values.astype(np.float64) - problem.estimate)
        return changes if steps is None else changes / steps[span.start : span.stop, None]

    design = (plan.strata, None) if steps is None else (units.strata, units.counts)
    sums = _PowerSums.of(changes_in, spans, *design)
    return sums, sum(lost.values()), is_flat


def _is_compared(problem: Problem) -> bool:
    """Whether there are several samples, and a component may depend on more than one."""
    traits = problem.plan.traits
    return len(problem.samples) > 1 and (traits.is_own_code or not traits.is_direct)


def _never_varies(problem: Problem, position: int, how: Execution) -> bool:
    """A flat jackknife does not show it alone: a median of tied rows has one too."""
    samplers = problem.unchanged
    samplers[position] = problem.scheme.prepare(problem.samples[position])
    values = run(problem.job_for(samplers), key_words(0), 0, _TRIAL_SIZE, how, "Jackknife")
    return bool((values == values[0]).all())


def leave_out_job(
    jackknife: DesignAware, position: int, problem: Problem, sample: Sample | None = None
) -> Job:
    """The job that leaves units out of the sample at `position`, and keeps the others whole.

    `sample` is that one with one of its crossed factors.
    """
    samplers = problem.unchanged
    samplers[position] = jackknife.prepare(sample or problem.samples[position])
    return replace(problem.job_for(samplers), explanation=_IN_JACKKNIFE)


def acceleration_from_changes(parts: Sequence[tuple[np.ndarray, np.ndarray | None]]) -> np.ndarray:
    """BCa's acceleration.

    Each sample has a tuple in `parts`: the `(units, k)` changes in the statistic as each unit is
    left out, and the units' strata or None.
    """
    return _PowerSums.total([_PowerSums.of_array(*part) for part in parts]).acceleration


@dataclass(frozen=True, eq=False)
class _PowerSums:
    """Σ U², Σ U³ and Σ U⁴ of `count` jackknife influence values U, for each component.

    U is measured in its `unit`, or the powers could overflow or vanish. That is 0 if every U is.
    """

    sums: np.ndarray
    unit: np.ndarray
    count: float

    @property
    def acceleration(self) -> np.ndarray:
        """a = Σ U³ / (6 (Σ U²)^(3/2)) (Efron, 1987)."""
        with np.errstate(all="ignore"):
            return self.sums[1] / (6 * self.sums[0] ** 1.5)

    @property
    def kurtosis(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.count * self.sums[2] / self.sums[0] ** 2

    @staticmethod
    def total(parts: Sequence[_PowerSums]) -> _PowerSums:
        """Those of several samples together."""
        unit = np.max([part.unit for part in parts], axis=0)
        with np.errstate(all="ignore"):
            sums = np.sum([part.sums * (part.unit / unit) ** _POWERS for part in parts], axis=0)
        return _PowerSums(sums, unit, sum(part.count for part in parts))

    @staticmethod
    def of_array(changes: np.ndarray, strata: np.ndarray | None) -> _PowerSums:
        """From the `(units, k)` changes."""
        spans = _spans(*changes.shape)
        return _PowerSums.of(lambda span: changes[span.start : span.stop], spans, strata)

    @staticmethod
    def of(
        changes_in: Callable[[range], np.ndarray],
        spans: Sequence[range],
        strata: np.ndarray | None,
        counts: np.ndarray | None = None,
    ) -> _PowerSums:
        """U = (1 − 1/n) (mean change − change), in two passes over the `spans` of units.

        The mean is within the stratum. A unit whose change is not finite has influence 0. `counts`
        says how many units each stands for.
        """
        n = spans[-1].stop
        copies = np.ones((n, 1)) if counts is None else counts[:, None].astype(np.float64)

        def blocks() -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
            for span in spans:
                known = np.isfinite(changes := changes_in(span))
                changes = np.where(known, changes, 0).astype(np.float64, copy=False)
                yield slice(span.start, span.stop), changes, known

        def by_stratum(rows: slice, terms: np.ndarray) -> np.ndarray:
            if strata is None:
                return terms.sum(axis=0, keepdims=True)
            k = terms.shape[1]
            cells = strata[rows, None].astype(np.int64) * k + np.arange(k)
            return np.bincount(cells.ravel(), terms.ravel(), (int(strata.max()) + 1) * k).reshape(
                -1, k
            )

        totals: Any = 0.0
        sizes: Any = 0.0
        unit: Any = 0.0
        for rows, changes, known in blocks():
            totals += by_stratum(rows, copies[rows] * changes)
            sizes += by_stratum(rows, copies[rows] * known)
            unit = np.maximum(unit, abs(changes).max(axis=0))
        means, divisor = totals / np.maximum(sizes, 1), np.where(unit > 0, unit, 1)
        sums, largest = np.zeros((len(_POWERS), len(unit))), np.zeros(len(unit))
        for rows, changes, known in blocks():
            centres = means if strata is None else means[strata[rows]]
            deviations = np.where(known, centres - changes, 0) / divisor
            largest = np.maximum(largest, abs(deviations).max(axis=0))
            terms = copies[rows] * deviations
            for own in sums:
                terms *= deviations
                own += terms.sum(axis=0)
        # Equal changes differ from their mean by its rounding, which is no skewness.
        unit = np.where(largest > 1e-9, unit * (1 - 1 / copies.sum()), 0)
        return _PowerSums(sums, unit, copies.sum())


def _spans(n_units: int, width: int, most: int = _BLOCK_VALUES) -> list[range]:
    """Blocks of units; just one if they have at `most` so many values."""
    size = n_units if n_units * width <= most else max(_BLOCK_VALUES // width, 1)
    return split_range(range(n_units), size)


@dataclass(frozen=True, eq=False)
class _LeaveCopiesOut(DesignAware):
    """The jackknife for rows with counts: replicate `i` drops `steps[i]` copies of row `i`.

    With too many rows for a replicate each, `steps` is None, and each of `count` replicates drops
    every copy with probability `1 / count`.
    """

    steps: np.ndarray | None
    count: int
    strata: None = None

    @staticmethod
    def of(units: Units, problem: Problem) -> _LeaveCopiesOut | None:
        """None for many rows and a statistic that is not smooth, where groups show only noise."""
        assert units.counts is not None
        if units.n <= MOST_JACKKNIFE_RUNS:
            step = max(int(units.counts.sum()) // _MAX_TOTAL_FOR_SINGLE_COPIES, 1)
            return _LeaveCopiesOut(np.minimum(units.counts, step), units.n)
        return _LeaveCopiesOut(None, 2 * _MIN_GROUPS) if problem.statistic.traits.smooth else None

    def prepare_units(self, units: Units) -> Sampler:
        assert units.counts is not None
        if self.steps is None:
            return thinned(units.counts, self.count - 1, self.count, units)
        inputs = (
            pad_rows(one, units.size).astype(units.dtype) for one in (units.counts, self.steps)
        )
        return Sampler(bind(leave_copies_out, *inputs, np.int32(units.n)), Form.COUNTS, units.size)


@dataclass(frozen=True, eq=False)
class LeaveOut(DesignAware):
    """The grouped jackknife: replicate `i` leaves out the `i`-th `group` units of `order`.

    The last group wraps round to the start. `strata` has the stratum of each group.
    """

    order: np.ndarray
    group: int
    strata: np.ndarray | None

    @staticmethod
    def of(sample: Sample) -> LeaveOut:
        """Single units for a small sample, and groups of shuffled units for a large one."""
        units = Units.of(sample)
        n_groups = min(max(_ROWS_TO_VISIT // units.n, _MIN_GROUPS), MOST_JACKKNIFE_RUNS)
        # Shuffled, in case the rows are sorted; then by stratum, so that few groups span two.
        rows = np.arange(units.n, dtype=np.uint32)
        order = np.argsort(threefry(key_words(0), rows, rows)[0], kind="stable")
        if units.strata is not None:
            order = order[np.argsort(units.strata[order], kind="stable")]
        group = -(-units.n // n_groups)
        return LeaveOut(
            order, group, None if units.strata is None else units.strata[order[::group]]
        )

    @property
    def count(self) -> int:
        """The number of groups, and so of replicates."""
        return -(-len(self.order) // self.group)

    def prepare_units(self, units: Units) -> Sampler:
        places = pad_rows(np.argsort(self.order).astype(np.int32), units.size)
        sizes = np.int32(units.n), np.int32(self.group)
        draw = bind(leave_out, places, *sizes, dtype=units.dtype)
        return Sampler(draw, Form.COUNTS, units.size, units.n - self.group)
