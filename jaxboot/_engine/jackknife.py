"""The acceleration of BCa intervals, from the jackknife in time linear in the data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._core.keys import key_words
from jaxboot._engine.problem import Problem, unchanged
from jaxboot._engine.run import Execution, run
from jaxboot.schemes._base import Form, Sampler
from jaxboot.schemes._reweighting import Reweighting, Units
from jaxboot_kernels.arrays import bind, pad_rows
from jaxboot_kernels.draws import blank_padding
from jaxboot_kernels.resamples import Weights
from jaxboot_kernels.stream import Stream, threefry

# Leaving out G groups, not n rows, adds noise of about 0.4 / G + sqrt(kurtosis / (4 n G)) to the
# acceleration, which moves a 95% end by four times as many standard errors.
_MOST_GROUPS, _FEWEST_GROUPS = 2000, 100
_ROWS_TO_VISIT = 10**8


@dataclass(frozen=True, eq=False)
class Acceleration:
    """For each component the acceleration, NaN if the jackknife is flat, and remarks on them."""

    values: np.ndarray
    notes: tuple[str, ...] = ()


def acceleration(problem: Problem, how: Execution) -> Acceleration:
    """A sixth of the skewness of the influence values, over all samples and strata."""
    parts, notes = [], []
    for position, sample in enumerate(problem.samples):
        units = Units.of(sample)
        changes, strata = problem.fitted.jackknife(position), units.strata
        if changes is None:
            scheme = _LeaveOut.of(units)
            changes = _by_resampling(problem, position, scheme, how)
            strata = None if strata is None else strata[scheme.order[:: scheme.group]]
            if scheme.group > 1:
                notes.append(f"the acceleration is from a jackknife over {len(changes):,} groups.")
        elif sample.clusters is not None:
            changes = _sum_by(sample.clusters, changes)
        parts.append(_influence(changes, strata))
    influence = np.concatenate(parts)
    largest = abs(influence).max(axis=0)
    with np.errstate(all="ignore"):
        # Scaled first, or the cubes could overflow or vanish.
        influence /= largest
        squares = influence * influence
        values = (squares * influence).sum(axis=0) / (6 * squares.sum(axis=0) ** 1.5)
    return Acceleration(values, tuple(dict.fromkeys(notes)))


def _influence(changes: np.ndarray, strata: np.ndarray | None) -> np.ndarray:
    """Each unit's share of the estimate's error. A unit that cannot be left out has none."""
    strata = np.zeros(len(changes), np.intp) if strata is None else strata
    known = np.isfinite(changes)
    changes = np.where(known, changes, 0).astype(np.float64, copy=False)
    means = _sum_by(strata, changes) / np.maximum(_sum_by(strata, known), 1)
    deviations = np.where(known, means[strata] - changes, 0)
    # Equal changes differ from their mean by its rounding, which is no skewness.
    flat = abs(deviations).max(axis=0) <= 1e-9 * abs(changes).max(axis=0)
    return np.where(flat, 0, deviations) * (1 - 1 / len(changes))


def _sum_by(codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.stack([np.bincount(codes, column) for column in values.T], axis=1)


def _by_resampling(
    problem: Problem, position: int, scheme: _LeaveOut, how: Execution
) -> np.ndarray:
    samplers = [
        scheme.prepare(sample) if at == position else unchanged(sample)
        for at, sample in enumerate(problem.samples)
    ]
    count = -(-len(scheme.order) // scheme.group)
    how = replace(how, batch_size=None)
    values = run(problem.job_for(samplers), key_words(0), 0, count, how, "Jackknife")
    return values.astype(np.float64) - problem.estimate


@dataclass(frozen=True, eq=False)
class _LeaveOut(Reweighting):
    """Replicate `i` leaves out the `i`-th run of `group` units in `order`, wrapping round."""

    order: np.ndarray
    group: int

    @staticmethod
    def of(units: Units) -> _LeaveOut:
        n_groups = min(max(_ROWS_TO_VISIT // units.n, _FEWEST_GROUPS), _MOST_GROUPS)
        # Shuffled, in case the rows are sorted; then by stratum, so that few groups span two.
        rows = np.arange(units.n, dtype=np.uint32)
        order = np.argsort(threefry(key_words(0), rows, rows)[0], kind="stable")
        if units.strata is not None:
            order = order[np.argsort(units.strata[order], kind="stable")]
        return _LeaveOut(order, -(-units.n // n_groups))

    def prepare_units(self, units: Units) -> Sampler:
        places = pad_rows(np.argsort(self.order).astype(np.int32), units.size)
        sizes = np.int32(units.n), np.int32(self.group)
        draw = bind(_leave_out, places, *sizes, dtype=units.dtype)
        return Sampler(draw, Form.COUNTS, units.size, units.n - self.group)


def _leave_out(places: Array, n: Array, group: Array, stream: Stream, *, dtype: Any) -> Weights:
    offsets = places - group * stream.index.astype(jnp.int32)[:, None]
    kept = jnp.where(offsets < 0, offsets + n, offsets) >= group
    return Weights(blank_padding(kept.astype(dtype), n), counts=True)
