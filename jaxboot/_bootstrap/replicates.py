"""The replicates of a run, and what is derived from them, each computed when first needed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from jaxboot._bootstrap.record import Record
from jaxboot._core.keys import key_words
from jaxboot._engine.errors import Covariances, Errors, replicate_covariances, replicate_errors
from jaxboot._engine.jackknife import Acceleration, acceleration
from jaxboot._engine.problem import Problem
from jaxboot._engine.run import Execution, run
from jaxboot._intervals import Component
from jaxboot.regions._cloud import Cloud, Source
from jaxboot.schemes._registry import scheme_name
from jaxboot.schemes._reweighting import Reweighting
from jaxboot.statistics._moments import Mean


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

    @property
    def problem(self) -> Problem:
        """The data, statistic and scheme, ready to run."""
        if self._problem is None:
            self._problem = Problem(self.record.samples, self.record.statistic, self.record.scheme)
        return self._problem

    @cached_property
    def finite(self) -> np.ndarray:
        """Which replicates are finite in every component."""
        return np.isfinite(self.flat).all(axis=1)

    @cached_property
    def standard_error(self) -> np.ndarray:
        """Of each component, rescaled, in float64."""
        return self._moments[1] / self.record.spread

    @cached_property
    def bias(self) -> np.ndarray:
        """Of each component, rescaled, in float64."""
        # Bias falls like 1/n whatever the rate: as the square of the spread, at the usual one.
        rate = getattr(self.record.scheme, "rate", None) or 0.5
        return (self._moments[0] - self.record.estimate) / self.record.spread ** (1 / rate)

    @property
    def points(self) -> np.ndarray:
        """The rescaled replicates that are finite in every component."""
        finite = self.flat if self.finite.all() else self.flat[self.finite]
        return self._rescaled(finite, self.record.estimate)

    @cached_property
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

    def component(self, position: int, note: Callable[[str, bool], None]) -> Component:
        """What an interval is built from."""

        def accelerate() -> float:
            found = self.acceleration()
            for text in found.notes:
                note(text, False)
            return float(found.values[position])

        def studentize() -> tuple[np.ndarray, float]:
            for text in self._errors.notes:
                note(text, False)
            return self._pivots(position), float(self._errors.of_estimate[position])

        values = self.values(position)
        values.sort()
        return Component(
            estimate=float(self.record.estimate[position]),
            values=values,
            bias=float(self.bias[position]),
            standard_error=float(self.standard_error[position]),
            epsilon=float(np.finfo(self.flat.dtype).eps),
            posterior=self.record.scheme.posterior,
            acceleration=accelerate,
            pivots=studentize,
            note=note,
        )

    def acceleration(self) -> Acceleration:
        """BCa's acceleration, which does not depend on the replicates."""
        scheme = self.record.scheme
        if not (isinstance(scheme, Reweighting) and scheme.independent_rows):
            raise ValueError(
                f"BCa takes its acceleration from leaving out independent rows, which does not "
                f"describe the {scheme_name(scheme)} scheme. Use method='bc' or 'auto'."
            )
        if self.known_acceleration is None:
            self.known_acceleration = acceleration(self.problem, self.how)
        return self.known_acceleration

    def extended(self, count: int) -> Replicates:
        """These, and the next `count` of the same stream."""
        flat = np.concatenate([self.flat, self._draw(len(self.flat), count)])
        return Replicates(self.record, flat, self.how, self.problem, self.known_acceleration)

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

    @cached_property
    def _moments(self) -> np.ndarray:
        """The mean and standard deviation of each component's finite replicates."""
        moments = np.full((2, self.flat.shape[1]), np.nan)
        for position, column in enumerate(self.flat.T):
            values = column[np.isfinite(column)].astype(np.float64, copy=False)
            if len(values) > 1:
                first, values = values[0], values - values[0]
                unit = abs(values).max() or 1.0
                values /= unit
                moments[:, position] = first + unit * values.mean(), unit * values.std(ddof=1)
        return moments

    @cached_property
    def _errors(self) -> Errors:
        seed, count = self.record.seed, len(self.flat)
        return replicate_errors(self.problem, seed, count, self.standard_error, self.how)

    def _pivots(self, position: int) -> np.ndarray:
        errors = self._errors.of_replicates[:, position]
        distances = self.flat[:, position].astype(np.float64) - self.record.estimate[position]
        usable = np.isfinite(distances) & np.isfinite(errors)
        distances, errors = distances[usable] / self.record.spread, errors[usable]
        # A constant resample's standard error is rounding, and its pivot is infinite.
        rounding = 100 * np.finfo(self.flat.dtype).eps * self.standard_error[position]
        unbounded = np.where(abs(distances) > rounding, np.copysign(np.inf, distances), 0)
        return np.sort(np.divide(distances, errors, out=unbounded, where=errors > rounding))

    def _rescaled(self, values: np.ndarray, estimate: np.ndarray) -> np.ndarray:
        spread = self.record.spread
        return values if spread == 1 else estimate + (values - estimate) / spread


def _where(kept: np.ndarray, blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    for block in blocks:
        yield block[kept[: len(block)]]
        kept = kept[len(block) :]
