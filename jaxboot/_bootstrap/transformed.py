"""The replicates of a function of a statistic, from those of the statistic."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxboot._bootstrap.replicates import Replicates
from jaxboot._core.layout import Layout
from jaxboot._core.lazy import lazy
from jaxboot._core.samples import Sample
from jaxboot._core.traits import Traits
from jaxboot._engine import jackknife
from jaxboot._engine.errors import Covariances, Errors
from jaxboot.statistics._base import (
    Fitted,
    Statistic,
)
from jaxboot.statistics._columns import MOST_JACKKNIFE_RUNS
from jaxboot.statistics._own.values import check_layout, flat_value

# In standard errors.
_STEP = 1e-4
_MOST_PROBED = 500


@dataclass(frozen=True)
class _OfStatistic(Statistic):
    title: str
    derived: Traits

    @property
    def traits(self) -> Traits:
        return self.derived

    @property
    def name(self) -> str:
        return self.title

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        raise ValueError(
            "A transformed result cannot be calibrated. Bootstrap a function that includes the "
            "transformation."
        )


class Transformed(Replicates):
    """Its jackknife is the function of the source's, and its errors come by the delta method."""

    def __init__(self, source: Replicates, function: Callable[[Any], Any]) -> None:
        if not callable(function):
            raise TypeError(f"transform needs a function of the statistic, not {function!r:.80}.")
        self.source, self.function, record = source, function, source.record
        self._name = getattr(function, "__name__", "<lambda>").replace("<lambda>", "f")
        first = function(record.layout.unflatten(record.estimate.astype(np.float64)))
        self._layout = layout = Layout.of(first)
        estimate = flat_value(first, self._name, np.dtype(np.float64))
        if not estimate.size:
            raise ValueError(f"The transformation {self._name!r} returned no numbers.")
        title = f"{self._name}({record.statistic.name})"
        if self._is_elementwise and not (layout.names or layout.parts):
            layout = replace(layout, names=tuple(f"{self._name}({one})" for one in record.labels))
        statistic = _OfStatistic(title, record.statistic.traits.transformed("other"))
        estimate = estimate.astype(source.flat.dtype)
        record = replace(record, statistic=statistic, layout=layout, estimate=estimate)
        super().__init__(record, self._apply(source.flat).astype(source.flat.dtype), source.how)

    def __reduce__(self) -> tuple[Any, ...]:
        return Transformed, (self.source, self.function)

    def extended(self, count: int) -> Replicates:
        return Transformed(self.source.extended(count), self.function)

    def changed_acceleration(self, change: jackknife.Change) -> jackknife.Acceleration:
        at = self.source.record.estimate.astype(np.float64)[None]

        def mine(changes: np.ndarray) -> np.ndarray:
            if len(changes) <= MOST_JACKKNIFE_RUNS:
                return change(self._apply(at + changes) - self._apply(at))
            slopes = self._slopes(at)[0]
            return change(changes * slopes if self._is_elementwise else changes @ slopes)

        return self.source.changed_acceleration(mine)

    @lazy
    def freedom(self) -> np.ndarray:  # type: ignore[override]
        return self._least(self.source.freedom)

    @property
    def freedom_of_replicates(self) -> np.ndarray:
        return self._least(self.source.freedom_of_replicates)

    @lazy
    def errors(self) -> Errors:  # type: ignore[override]
        if self._is_elementwise:
            own, at = self.source.errors, np.vstack([self.source.record.estimate, self.source.flat])
            slopes = abs(self._slopes(at))
            return Errors(own.of_estimate * slopes[0], own.of_replicates * slopes[1:], own.notes)
        unit = np.where(self.scale > 0, self.scale, 1)
        found = self.covariances(np.diag(1 / unit))
        roots = [unit * np.sqrt(abs(np.diagonal(one, 0, 1, 2))) for one in found.blocks]
        first = (
            self.scale
            if found.of_estimate is None
            else unit * np.sqrt(abs(np.diag(found.of_estimate)))
        )
        return Errors(first, np.concatenate(roots), found.notes)

    def covariances(self, projection: np.ndarray) -> Covariances:
        source, unit = self.source, self._steps / _STEP
        found = source.covariances(np.diag(1 / unit))

        def through(at: np.ndarray, matrices: np.ndarray) -> np.ndarray:
            slopes = self._slopes(at)
            slopes = slopes[..., None] * projection if self._is_elementwise else slopes @ projection
            return (slopes * unit[:, None]).mT @ matrices @ (slopes * unit[:, None])

        def blocks() -> Iterator[np.ndarray]:
            done = 0
            for block in found.blocks:
                yield through(source.flat[done : done + len(block)], block)
                done += len(block)

        first = found.of_estimate
        first = None if first is None else through(source.record.estimate[None], first)[0]
        return Covariances(first, blocks(), found.notes)

    def _least(self, pairs: np.ndarray) -> np.ndarray:
        if self._is_elementwise:
            return pairs
        used = self._slopes(self.source.record.estimate[None])[0] != 0
        used |= ~used.any(axis=0)
        return np.where(used, pairs[..., None], np.inf).min(axis=1)

    @lazy
    def _steps(self) -> np.ndarray:
        scale = self.source.scale
        return _STEP * np.where(scale > 0, scale, 1)

    @lazy
    def _is_elementwise(self) -> bool:
        """Whether each value depends on its own component alone."""
        source = self.source.record
        if self._layout.size != len(source.estimate) or isinstance(self.function, np.ufunc):
            return self._layout.size == len(source.estimate)
        if len(source.estimate) > _MOST_PROBED:
            return False
        points = np.vstack([source.estimate, self.source.flat[:2]])
        return not (self._jacobians(points) * ~np.eye(len(source.estimate), dtype=bool)).any()

    def _slopes(self, points: np.ndarray) -> np.ndarray:
        """For each point its Jacobian `(k, k')`, or if that is diagonal, the diagonal."""
        if not self._is_elementwise:
            return self._jacobians(points)
        return self._difference(points, self._steps) / self._steps

    def _jacobians(self, points: np.ndarray) -> np.ndarray:
        rises = [self._difference(points, step) for step in np.diag(self._steps)]
        return np.stack(rises, axis=1) / self._steps[:, None]

    def _difference(self, points: np.ndarray, step: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return (self._apply(points + step) - self._apply(points - step)) / 2

    def _apply(self, points: np.ndarray) -> np.ndarray:
        """The flat values at `(m, k)` flat points. A replicate that has failed stays NaN."""
        shaped, points = self.source.record.layout, points.astype(np.float64)
        values = np.full((len(points), self._layout.size), np.nan)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            if isinstance(self.function, np.ufunc) and values.shape == points.shape:
                return self.function(points).astype(np.float64)
            for at in np.flatnonzero(~np.isnan(points).all(axis=1)):
                value = self.function(shaped.unflatten(points[at]))
                if type(value) is not np.float64 or self._layout != Layout():
                    check_layout(self._name, self._layout, Layout.of(value))
                    value = flat_value(value, self._name, values.dtype)
                values[at] = value
        return values
