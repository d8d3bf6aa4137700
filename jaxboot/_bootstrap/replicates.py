"""The replicates of a run, and what is derived from them, each computed when first needed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxboot._bootstrap.record import Record
from jaxboot._core.devices import host_memory
from jaxboot._core.keys import key_words
from jaxboot._core.lazy import lazy
from jaxboot._engine.errors import Covariances, Errors, replicate_covariances, replicate_errors
from jaxboot._engine.jackknife import Acceleration, acceleration, check_scheme
from jaxboot._engine.problem import Problem
from jaxboot._engine.run import Execution, run
from jaxboot._intervals import Components, Note, no_notes
from jaxboot.regions._cloud import Cloud, Source
from jaxboot.statistics._moments import Mean

_NUMBERS_AT_ONCE = 2**20


class Replicates:
    """The flat `(count, k)` values as drawn, with the record of their run.

    `problem` and `known_acceleration` save recomputing what the caller already has.
    """

    def __init__(
        self,
        record: Record,
        flat: np.ndarray,
        how: Execution,
        problem: Problem | None = None,
        known_acceleration: Acceleration | None = None,
    ) -> None:
        self.record, self.flat, self.how = record, flat, how
        self._problem, self.known_acceleration = problem, known_acceleration

    def __reduce__(self) -> tuple[Any, ...]:
        # Devices and prepared programs belong to this process.
        how = replace(self.how, devices=None)
        return Replicates, (self.record, self.flat, how, None, self.known_acceleration)

    @property
    def problem(self) -> Problem:
        """The data, statistic and scheme, ready to run."""
        if self._problem is None:
            self._problem = Problem(self.record.samples, self.record.statistic, self.record.scheme)
        return self._problem

    @lazy
    def finite(self) -> np.ndarray:
        """Which replicates are finite in every component."""
        step = max(1, _NUMBERS_AT_ONCE // self.flat.shape[1])
        blocks = (self.flat[first : first + step] for first in range(0, len(self.flat), step))
        # NumPy reduces short rows slowly, and a block is usually finite throughout.
        rows = (ok[:, 0].copy() if ok.all() else ok.all(axis=1) for ok in map(np.isfinite, blocks))
        return np.concatenate(list(rows))

    @property
    def standard_error(self) -> np.ndarray:
        """Of each component, rescaled, in float64."""
        return self._moments[0]

    @property
    def bias(self) -> np.ndarray:
        """Of each component, rescaled, in float64."""
        return self._moments[1]

    @property
    def points(self) -> np.ndarray:
        """The rescaled replicates that are finite in every component."""
        finite = self.flat if self.finite.all() else self.flat[self.finite]
        return self._rescaled(finite, self.record.estimate)

    @lazy
    def cloud(self) -> Cloud:
        """What a region is built from."""
        return self.cloud_of(slice(None))

    def cloud_of(self, columns: slice | list[int]) -> Cloud:
        """What a region for some of the components is built from."""
        if not self.finite.any():
            raise ValueError("No replicate is finite in every component, so there is no region.")
        record = self.record

        def covariances(projection: np.ndarray) -> Covariances:
            whole = np.zeros((self.flat.shape[1], projection.shape[1]))
            whole[columns] = projection
            count, overall = len(self.flat), self.standard_error
            found = replicate_covariances(
                self.problem, record.seed, count, overall, whole, self.how
            )
            return replace(found, blocks=_where(self.finite, found.blocks))

        source = Source(record.seed, covariances, lambda: self._observations()[:, columns])
        labels = tuple(np.array(record.labels, object)[columns])
        return Cloud(self.points[:, columns], record.estimate[columns], labels, source)

    def values(self, position: int) -> np.ndarray:
        """The rescaled finite replicates of one component, in float64."""
        column = self.flat[:, position]
        finite = column[np.isfinite(column)].astype(np.float64, copy=False)
        return self._rescaled(finite, self.record.estimate[position])

    def components(self, note: Note) -> Iterator[tuple[slice, Components]]:
        """What intervals are built from, a bounded block of components at a time."""
        # Each block of a file on disk is one more pass over all of it.
        budget = host_memory() // 256 if isinstance(self.flat, np.memmap) else _NUMBERS_AT_ONCE
        step = max(1, budget // len(self.flat))
        for first in range(0, self.flat.shape[1], step):
            span = slice(first, first + step)
            yield span, self._components(span, note)

    def _components(self, span: slice, note: Note) -> Components:
        estimate = self.record.estimate[span, None].astype(np.float64)

        def remark(notes: Sequence[str]) -> None:
            for text in notes:
                note(np.ones(len(estimate), bool), text, False)

        def accelerate() -> np.ndarray:
            remark(self.acceleration().notes)
            return self.acceleration().values[span, None]

        def errors() -> tuple[np.ndarray, np.ndarray]:
            remark(self.errors.notes)
            return self.errors.of_estimate[span, None], self.errors.of_replicates[:, span].T

        spread, scheme = self.record.spread, self.record.scheme
        return Components(self.flat[:, span].T, estimate, spread, scheme, accelerate, errors, note)

    @lazy
    def errors(self) -> Errors:
        """The standard errors that studentize the estimate and each replicate."""
        seed, count = self.record.seed, len(self.flat)
        return replicate_errors(self.problem, seed, count, self.standard_error, self.how)

    def acceleration(self) -> Acceleration:
        """BCa's acceleration, which does not depend on the replicates."""
        check_scheme(self.record.scheme)
        if self.known_acceleration is None:
            self.known_acceleration = acceleration(self.problem, self.how)
        return self.known_acceleration

    def extended(self, count: int) -> Replicates:
        """These, and the next `count` of the same stream."""
        flat = np.concatenate([self.flat, self._draw(len(self.flat), count)])
        return Replicates(self.record, flat, self.how, self.problem, self.known_acceleration)

    def release(self) -> None:
        """Let go of the prepared statistic, which can dwarf the data, until it is next needed."""
        self._problem = None
        vars(self).pop("cloud", None)

    def are_reproduced(self) -> bool:
        """Whether the record's statistic and scheme give the first few replicates again."""
        stored = self.flat[:3]
        again = self._draw(0, len(stored))
        rounding = np.nan_to_num(self.standard_error) / 1000
        return again.shape == stored.shape and np.allclose(
            again, stored, rtol=100 * np.finfo(stored.dtype).eps, atol=rounding, equal_nan=True
        )

    def _observations(self) -> np.ndarray:
        sample, *others = self.record.samples
        grouped = others or sample.strata is not None or sample.clusters is not None
        plain = self.record.scheme.independent_rows and not grouped
        if not (plain and isinstance(self.record.statistic, Mean)):
            raise ValueError(
                "This method is for the statistic 'mean' of one sample of independent rows, "
                "without strata or clusters. Use 'studentized' or 'ellipsoid'."
            )
        return sample.matrix

    def _draw(self, start: int, count: int) -> np.ndarray:
        return run(self.problem.job, key_words(self.record.seed), start, count, self.how)

    @lazy
    def _moments(self) -> np.ndarray:
        blocks = self.components(no_notes)
        return np.vstack([np.hstack([one.standard_error, one.bias]) for _, one in blocks]).T

    def _rescaled(self, values: np.ndarray, estimate: np.ndarray) -> np.ndarray:
        spread = self.record.spread
        return values if spread == 1 else estimate + (values - estimate) / spread


def _where(kept: np.ndarray, blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    for block in blocks:
        yield block[kept[: len(block)]]
        kept = kept[len(block) :]
