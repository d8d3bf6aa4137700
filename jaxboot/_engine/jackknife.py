"""The acceleration of BCa intervals, from the jackknife in time linear in the data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxboot._core.keys import key_words
from jaxboot._core.samples import Sample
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


def acceleration(
    problem: Problem, how: Execution | None, change: Change = lambda changes: changes
) -> Acceleration | None:
    """BCa's acceleration, from a closed-form jackknife or else by leaving out units in turn.

    `how` says how to run the leave-outs. Without it the answer is None unless there is a closed
    form. `change` maps the jackknife's changes to those of a function of the statistic.
    """
    parts: list[Any] = []
    notes, is_still = [], False
    for position, sample in enumerate(problem.samples):
        units = Units.of(sample)
        if (changes := closed_jackknife(problem.fitted, position)) is not None:
            parts.append((change(sums_by(sample.clusters, changes)), units.strata))
            is_still |= _is_compared(problem) and problem.plan.traits.smooth and not changes.any()
            continue
        if how is None:
            return None
        plan = LeaveOut.of(sample) if units.counts is None else _LeaveCopiesOut.of(units, problem)
        if plan is None:
            parts.append((change(np.zeros((2, problem.job.n_outputs))), None))
            continue
        job = leave_out_job(plan, position, problem)
        values = run(job, key_words(0), 0, plan.count, replace(how, batch_size=None), "Jackknife")
        changes = change(values.astype(np.float64) - problem.estimate)
        if _is_compared(problem) and (values == values[0]).all():
            is_still |= _never_varies(problem, position, how)
        if lost := int(np.isnan(values).all(axis=1).sum()):
            notes.append(f"{lost:,} of the jackknife's {plan.count:,} samples give no value.")
        if plan.count < units.n:
            notes.append(f"the acceleration is from a jackknife over {plan.count:,} groups.")
        if isinstance(plan, _LeaveCopiesOut) and plan.steps is not None:
            parts.append((changes / plan.steps[:, None], units.strata, units.counts))
        else:
            parts.append((changes, plan.strata))
    kurtosis = None
    if problem.plan.traits.is_own_code:
        squares, fourths, count = _power_sums(parts, (2, 4))
        with np.errstate(all="ignore"):
            kurtosis = count * fourths / squares**2
    said = tuple(dict.fromkeys(notes))
    return Acceleration(acceleration_from_changes(parts), said, kurtosis, bool(is_still))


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


def leave_out_job(jackknife: DesignAware, position: int, problem: Problem) -> Job:
    """The job that leaves units out of the sample at `position`, and keeps the others whole."""
    samplers = problem.unchanged
    samplers[position] = jackknife.prepare(problem.samples[position])
    return replace(problem.job_for(samplers), explanation=_IN_JACKKNIFE)


def acceleration_from_changes(parts: Sequence[tuple[Any, ...]]) -> np.ndarray:
    """a = Σ U³ / (6 (Σ U²)^(3/2)), for the jackknife influence values U (Efron, 1987).

    Each sample has a tuple in `parts`: the `(units, k)` changes in the statistic as each unit is
    left out, the units' strata or None, and optionally how many units each row stands for.
    """
    squares, cubes, _ = _power_sums(parts, (2, 3))
    with np.errstate(all="ignore"):
        return cubes / (6 * squares**1.5)


def _power_sums(parts: Sequence[tuple[Any, ...]], powers: tuple[int, ...]) -> list[Any]:
    """The sums of those powers of the influence values, in some unit, and then their number."""
    found = [_influence(*part) for part in parts]
    influence, copies = (np.concatenate(own) for own in zip(*found, strict=True))
    terms, sums = copies, {}
    with np.errstate(all="ignore"):
        # Scaled first, or the powers could overflow or vanish.
        influence /= abs(influence).max(axis=0)
        for power in range(1, max(powers) + 1):
            terms = terms * influence
            sums[power] = terms.sum(axis=0)
    return [*(sums[power] for power in powers), copies.sum()]


def _influence(
    changes: np.ndarray, strata: np.ndarray | None, counts: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The jackknife influence values (1 − 1/n) (mean change − change), and the count of each.

    The mean is within the stratum. A unit whose change is not finite has influence 0.
    """
    copies = np.ones((len(changes), 1)) if counts is None else counts[:, None].astype(np.float64)
    known = np.isfinite(changes)
    changes = np.where(known, changes, 0).astype(np.float64, copy=False)
    if strata is None:
        means = (copies * changes).sum(axis=0) / np.maximum((copies * known).sum(axis=0), 1)
    else:
        means = (
            sums_by(strata, copies * changes) / np.maximum(sums_by(strata, copies * known), 1)
        )[strata]
    deviations = np.where(known, means - changes, 0)
    # Equal changes differ from their mean by its rounding, which is no skewness.
    flat = abs(deviations).max(axis=0) <= 1e-9 * abs(changes).max(axis=0)
    return np.where(flat, 0, deviations) * (1 - 1 / copies.sum()), copies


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
