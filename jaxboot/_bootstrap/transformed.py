"""The replicates of a function of a statistic, from those of the statistic."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jaxboot._bootstrap.combinations import Combinations
from jaxboot._bootstrap.replicates import Replicates
from jaxboot._bootstrap.single_index import SingleIndex
from jaxboot._core.devices import check_fits
from jaxboot._core.layout import Layout
from jaxboot._core.lazy import lazy
from jaxboot._core.naming import labelled
from jaxboot._core.samples import Sample
from jaxboot._core.traits import Traits
from jaxboot._engine import jackknife
from jaxboot._engine.errors import Covariances, Errors
from jaxboot._engine.restricted import Restricted
from jaxboot._intervals.binomial import Binomial, Contrasts
from jaxboot._intervals.counting import contrast_of, plausible_points
from jaxboot.statistics._abilities import unbounded
from jaxboot.statistics._base import Fitted, Statistic
from jaxboot.statistics._columns import MOST_JACKKNIFE_RUNS
from jaxboot.statistics._own.values import check_layout, flat_value
from jaxboot.statistics._tallies import Events, Ranks

# In standard errors.
_STEP = 1e-4
_MOST_PROBED = 500
_REPLICATES_JUDGED, _POINTS_ADDED, _REPLICATES_CORRELATED = 1000, 100, 20_000


@dataclass(frozen=True)
class _OfStatistic(Statistic):
    """Stands for a function of a statistic. Its traits are probed only when needed."""

    title: str
    derive: Callable[[], Traits]

    @property
    def traits(self) -> Traits:
        return self.derive()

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

    def __init__(
        self, source: Replicates, function: Callable[[Any], Any], flat: np.ndarray | None = None
    ) -> None:
        if not callable(function):
            raise TypeError(f"transform needs a function of the statistic, not {function!r:.80}.")
        self.source, self.function, record = source, function, source.record
        self._name = getattr(function, "__name__", "<lambda>").replace("<lambda>", "f")
        self._by_name = False
        first = self._first_value()
        layout = function.layout if isinstance(function, Combinations) else Layout.of(first)
        self._layout = layout
        estimate = flat_value(first, self._name, np.dtype(np.float64))
        if not estimate.size:
            raise ValueError(f"The transformation {self._name!r} returned no numbers.")
        title = record.statistic.name
        title = title if isinstance(function, Combinations) else f"{self._name}({title})"
        count = len(source.flat)
        what = f"{count:,} replicates of {estimate.size:,} numbers"
        check_fits(what, 12 * count * estimate.size, "Return fewer from the transformation.")
        if not (layout.names or layout.parts) and self._is_elementwise:
            layout = replace(layout, names=tuple(f"{self._name}({one})" for one in record.labels))
        statistic = _OfStatistic(title, lambda: self._derived_traits)
        estimate = estimate.astype(source.flat.dtype)
        record = replace(record, statistic=statistic, layout=layout, estimate=estimate)
        flat = self._apply(source.flat).astype(source.flat.dtype) if flat is None else flat
        super().__init__(record, flat, source.how)

    def __reduce__(self) -> tuple[Any, ...]:
        return Transformed, (self.source, self.function)

    def _first_value(self) -> Any:
        estimate = self.source.record.estimate.astype(np.float64)
        if isinstance(self.function, Combinations):
            return self.function(estimate[None])[0]
        record = self.source.record
        if any(label.rpartition(".")[2].isdigit() for label in record.labels):
            with suppress(Exception):  # This only warns of a position that is also a label.
                self.function(labelled(record.layout.unflatten(estimate), record.layout, ""))
        try:
            return self.at(estimate)
        except IndexError:  # It may take components by name, which plain arrays do not have.
            self._by_name = True
        return self.at(estimate)

    def at(self, point: np.ndarray) -> Any:
        """The function's value for one flat value of the source."""
        record = self.source.record
        value = record.layout.unflatten(point)
        if self._by_name:
            value = labelled(value, record.layout, record.statistic.name)
        return self.function(value)

    def extended(self, count: int) -> Replicates:
        return Transformed(self.source.extended(count), self.function)

    @lazy
    def as_builtin(self) -> Replicates:  # type: ignore[override]
        source = self.source.as_builtin
        if source is self.source:
            return self
        found = Transformed(source, self.function, self.flat)
        found.record = replace(
            found.record, layout=replace(self.record.layout, names=self.record.labels)
        )
        return found

    def changed_acceleration(self, change: jackknife.Change) -> jackknife.Acceleration:
        return self.source.changed_acceleration(partial(self._changes, change))

    def closed_acceleration(self, change: jackknife.Change) -> jackknife.Acceleration | None:
        is_kept = self.traits.derivation != "function"
        return self.source.closed_acceleration(partial(self._changes, change)) if is_kept else None

    @lazy
    def tallies(self) -> Sequence[Events | Ranks]:  # type: ignore[override]
        return self._root.tallies if self._root.tallies and self._indices else ()

    @lazy
    def binomial(self) -> Binomial | None:  # type: ignore[override]
        if not (self.tallies and (law := self._root.binomial)):
            return None
        root = self._root
        facts = root.record.estimate.astype(np.float64), root.thinned(_REPLICATES_CORRELATED)
        return Contrasts([contrast_of(law, *facts, i.contrast, i.value_at) for i in self._indices])

    def restricted(self, rows: Any) -> list[Restricted]:
        self.plan.check_restricted()
        indices = (self._indices[at] for at in np.arange(len(self._indices))[rows])
        return [
            replace(
                self._root.restricted_test(one.contrast), link=one.value_at, unlink=one.index_of
            )
            for one in indices
        ]

    @lazy
    def bounds(self) -> np.ndarray:  # type: ignore[override]
        found = unbounded(self.flat.shape[1])
        for at, index in enumerate(self._indices):
            if index.is_affine and (own := index.component) is not None:
                found[:, at] = index.link(np.sort(index.contrast[own] * self._root.bounds[:, own]))
        return found

    @lazy
    def rarity(self) -> np.ndarray:  # type: ignore[override]
        return self._worst(self.source.rarity)

    @lazy
    def guesswork(self) -> np.ndarray:  # type: ignore[override]
        return self._worst(self.source.guesswork)

    @lazy
    def persistence(self) -> np.ndarray:  # type: ignore[override]
        return self._worst(self.source.persistence)

    @lazy
    def dominance(self) -> np.ndarray:  # type: ignore[override]
        return self._worst(self.source.dominance)

    def heaviness(self, jackknifed: bool) -> np.ndarray:
        return self._worst(self.source.heaviness(jackknifed))

    def has_still_sample(self) -> bool:
        return self.source.has_still_sample()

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

    def _observations(self) -> np.ndarray:
        raise ValueError("This method is for the statistic 'mean', not for a function of it.")

    def _changes(self, change: jackknife.Change, changes: np.ndarray) -> np.ndarray:
        """The jackknife's changes in the function, from those in the source."""
        at = self.source.record.estimate.astype(np.float64)[None]
        if len(changes) <= MOST_JACKKNIFE_RUNS:
            return change(self._apply(at + changes) - self._apply(at))
        slopes = self._slopes(at)[0]
        return change(changes * slopes if self._is_elementwise else changes @ slopes)

    @property
    def _root(self) -> Replicates:
        """The run that was resampled, before any transformation."""
        return self.source._root if isinstance(self.source, Transformed) else self.source

    def _from_root(self, points: np.ndarray) -> np.ndarray:
        source = self.source
        return self._apply(source._from_root(points) if isinstance(source, Transformed) else points)

    @lazy
    def _derived_traits(self) -> Traits:
        indices, traits = self._indices, self._root.traits
        if not indices:
            return traits.transformed("other")
        return traits.transformed("affine" if all(one.is_affine for one in indices) else "monotone")

    @lazy
    def _indices(self) -> list[SingleIndex]:
        """Each value as a monotone function of one of the root's components; empty if one is not.

        A linear contrast of least-squares coefficients is itself such a coefficient, and one of
        shares or quantiles has an interval made from theirs.
        """
        try:
            return self._find_indices()
        except (ArithmeticError, ValueError):  # As from math.log or math.exp, far from the data.
            return []

    def _find_indices(self) -> list[SingleIndex]:
        root = self._root
        estimate, is_linear = root.record.estimate.astype(np.float64), root.plan.is_least_squares
        points = root.thinned(_REPLICATES_JUDGED).astype(np.float64)
        if root.binomial:
            points = np.vstack([points, plausible_points(root.binomial, estimate, _POINTS_ADDED)])
        steps, found = _STEP * np.where(root.scale > 0, root.scale, 1), []
        centre = self._from_root(estimate[None])
        if root is self.source and self._is_elementwise:
            moved = (self._apply(estimate[None] + sign * steps) for sign in (1, -1))
            slopes, places = _rise(centre, *moved)[0] / steps, np.arange(len(estimate))
            gradients: Any = (np.where(places == at, slopes, 0) for at in places)
        else:
            moved = (self._from_root(estimate + sign * np.diag(steps)) for sign in (1, -1))
            gradients = _rise(centre, *moved).T / steps
        # The differences lose digits where the estimate is many standard errors from 0.
        rounding = _STEP / 100 + 8 * np.finfo(float).eps * (abs(estimate) / steps).max()
        for at, (gradient, values) in enumerate(
            zip(gradients, self._from_root(points).T, strict=True)
        ):

            def function(points: np.ndarray, at: int = at) -> np.ndarray:
                return self._from_root(points)[:, at]

            index = SingleIndex.of(function, gradient, estimate, points, values, rounding)
            if not index or (is_linear and not index.rises_throughout()):
                return []
            if index.component is None and not (is_linear or root.binomial):
                return []
            found.append(index)
        return found

    def _worst(self, measures: np.ndarray) -> np.ndarray:
        return -self._least(-measures[None])[0]

    def _least(self, pairs: np.ndarray) -> np.ndarray:
        """For each value, the least among the components that it depends on, row by row."""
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
        points = points.astype(np.float64)
        if isinstance(self.function, Combinations):
            return self.function(points)
        values = np.full((len(points), self._layout.size), np.nan)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            if isinstance(self.function, np.ufunc) and values.shape == points.shape:
                return self.function(points).astype(np.float64)
            for at in np.flatnonzero(~np.isnan(points).all(axis=1)):
                value = self.at(points[at])
                if type(value) is not np.float64 or self._layout != Layout():
                    check_layout(self._name, self._layout, Layout.of(value))
                    value = flat_value(value, self._name, values.dtype)
                values[at] = value
        return values


def _rise(centre: np.ndarray, above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Half the central difference; or only its sign at an edge, as for a logarithm at 0."""
    with np.errstate(invalid="ignore"):
        found = (above - below) / 2
    signs = 1.0 * ((above > centre) | (centre > below)) - ((above < centre) | (centre < below))
    return np.where(np.isfinite(found), found, signs)
