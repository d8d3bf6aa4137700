"""Some components of a result, or linear contrasts of them. Only those are ever worked on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jaxboot._bootstrap.combinations import Combinations
from jaxboot._bootstrap.replicates import Replicates
from jaxboot._bootstrap.transformed import Transformed
from jaxboot._core.devices import check_fits
from jaxboot._core.layout import Layout
from jaxboot._core.lazy import lazy
from jaxboot._core.samples import Sample
from jaxboot._core.traits import Traits
from jaxboot._engine.errors import Covariances, Errors
from jaxboot._engine.jackknife import Acceleration, Change
from jaxboot._engine.restricted import Restricted
from jaxboot._intervals.binomial import Binomial, Contrasts
from jaxboot._intervals.counting import contrast_of
from jaxboot._policy import freedom
from jaxboot._policy.plan import Plan
from jaxboot.schemes._base import Sampler
from jaxboot.statistics._base import Fitted, Inputs, Statistic
from jaxboot.statistics._evaluators import Evaluator, PythonEvaluator, wrapped
from jaxboot.statistics._tallies import Events, Ranks
from jaxboot_kernels.base.arrays import bind, matmul

_REPLICATES_CORRELATED = 20_000


def combined(source: Replicates, combinations: Combinations) -> Replicates:
    """The replicates of these combinations of the source's components."""
    count, k = len(source.flat), len(combinations.rows)
    check_fits(f"{count:,} replicates of {k:,} contrasts", 8 * count * k, "Select fewer first.")
    if isinstance(source, Combined):
        return Combined(source.source, combinations.after(source.combinations))
    if isinstance(source, Transformed):
        return Transformed(source, combinations)
    return Combined(source, combinations)


class Combined(Replicates):
    """It learns all from its `source`. `is_whole` keeps it from being split among its members."""

    def __init__(
        self, source: Replicates, combinations: Combinations, is_whole: bool = False
    ) -> None:
        self.source, self.combinations, self._is_whole = source, combinations, is_whole
        record = replace(
            source.record,
            statistic=_Linear(source.record.statistic, combinations, self._traits),
            layout=combinations.layout,
            estimate=combinations(source.record.estimate[None])[0],
        )
        super().__init__(record, combinations(source.flat), source.how)

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"known_acceleration": self.known_acceleration}
        return Combined, (self.source, self.combinations, self._is_whole), state

    def extended(self, count: int) -> Replicates:
        return Combined(self.source.extended(count), self.combinations)

    @lazy
    def pieces(self) -> list[tuple[np.ndarray, Replicates]]:  # type: ignore[override]
        """Those within one statistic of the source are of that, and the rest of them all."""
        members, rows = self.source.pieces, self.combinations.rows
        if self._is_whole or members[0][1] is self.source:
            return [(np.arange(len(rows)), self)]
        owners = np.concatenate([np.full(len(own), at) for at, (own, _) in enumerate(members)])
        places = defaultdict(list)
        for at, row in enumerate(rows):
            (owner, *others) = set(owners[list(row)].tolist())
            places[None if others else owner].append(at)

        def piece(owner: int | None, own: list[int]) -> Combined:
            first = 0 if owner is None else int(members[owner][0][0])
            terms = [{at - first: factor for at, factor in rows[row].items()} for row in own]
            layout = Layout((len(own),), tuple(labels[at] for at in own))
            source = self.source if owner is None else members[owner][1]
            return Combined(source, Combinations(terms, layout), is_whole=True)

        labels = self.record.labels
        return [(np.array(own), piece(owner, own)) for owner, own in places.items()]

    @property
    def selected_from(self) -> tuple[Replicates, np.ndarray] | None:
        chosen = self.combinations.chosen
        return None if chosen is None else (self.source, chosen)

    @lazy
    def as_builtin(self) -> Replicates:  # type: ignore[override]
        source = self.source.as_builtin
        return (
            self if source is self.source else Combined(source, self.combinations, self._is_whole)
        )

    @property
    def _traits(self) -> Traits:
        source, rows = self.source, self.combinations.rows
        if all(len(row) == 1 for row in rows):
            return source.traits
        is_one_law = len(source.pieces) == 1
        return source.traits.contrasted() if is_one_law else source.traits.transformed("other")

    @lazy
    def plan(self) -> Plan:  # type: ignore[override]
        known, plan = self.as_builtin, self.source.plan
        is_tallied = plan.is_tallied if plan.absent == "statistic" else known.binomial is not None
        return replace(plan, traits=known.traits, is_tallied=is_tallied)

    @property
    def is_builtin(self) -> bool:
        return self.source.is_builtin

    @property
    def _can_jackknife(self) -> bool:
        if self.combinations.chosen is not None or self.plan.absent != "statistic":
            return self.source._can_jackknife
        return self.known_acceleration is not None

    def acceleration(self) -> Acceleration:
        if (chosen := self.combinations.chosen) is None:
            return super().acceleration()
        self.known_acceleration = self.source.acceleration().take(chosen)
        return self.known_acceleration

    def changed_acceleration(self, change: Change) -> Acceleration:
        return self.source.changed_acceleration(lambda one: change(self.combinations(one)))

    def closed_acceleration(self, change: Change) -> Acceleration | None:
        return self.source.closed_acceleration(lambda one: change(self.combinations(one)))

    def has_still_sample(self) -> bool:
        return self.source.has_still_sample()

    def failing_terms(self) -> list[str]:
        return self.source.failing_terms()

    @lazy
    def errors(self) -> Errors:  # type: ignore[override]
        rows, chosen, k = self.combinations.rows, self.combinations.chosen, self._width
        if chosen is not None and (len(rows) ** 2 >= k or not self.source.has_cheap_covariances):
            own = self.source.errors
            return Errors(own.of_estimate[chosen], own.of_replicates[:, chosen], own.notes)
        # The covariances of the combinations, or of the components in them if those are fewer.
        used, matrix = sorted({at for row in rows for at in row}), self._matrix
        if len(used) < len(rows):
            unit = np.where(self.source.scale > 0, self.source.scale, 1)[used]
            projection, back = np.zeros((k, len(used))), unit[:, None] * matrix[used]
            projection[used, np.arange(len(used))] = 1 / unit
        else:
            unit = np.where(self.scale > 0, self.scale, 1)
            projection, back = matrix / unit, np.diag(unit)
        size = abs(back).max(axis=0)
        found, back = self.source.covariances(projection), back / size

        def roots(matrices: np.ndarray) -> np.ndarray:
            return size * np.sqrt([abs((one @ back * back).sum(axis=0)) for one in matrices])

        first = self.scale if found.of_estimate is None else roots(found.of_estimate[None])[0]
        return Errors(first, np.concatenate(list(map(roots, found.blocks))), found.notes)

    def covariances(self, projection: np.ndarray) -> Covariances:
        return self.source.covariances(self._matrix @ projection)

    def restricted_test(self, contrast: np.ndarray) -> Restricted:
        vectors = (own * self._vector(at) for at, own in enumerate(contrast) if own)
        return self.source.restricted_test(sum(vectors, np.zeros(self._width)))

    @lazy
    def tallies(self) -> Sequence[Events | Ranks]:  # type: ignore[override]
        return self.source.tallies if self.binomial else ()

    @lazy
    def binomial(self) -> Binomial | None:  # type: ignore[override]
        if not (law := self.source.binomial):
            return None
        if (chosen := self.combinations.chosen) is not None:
            found = law.take(chosen)
        else:
            estimate = self.source.record.estimate.astype(np.float64)
            points = self.source.thinned(_REPLICATES_CORRELATED)
            vectors = map(self._vector, range(self.flat.shape[1]))
            found = Contrasts(
                [
                    contrast_of(law, estimate, points, one / size, partial(np.multiply, size))
                    for one in vectors
                    for size in [abs(one).max()]
                ]
            )
        with np.errstate(all="ignore"):
            return None if np.isnan(found.ends(np.full((1, 1), 0.25))[0]).all() else found

    @lazy
    def bounds(self) -> np.ndarray:  # type: ignore[override]
        ends = (
            self.source.bounds[:, list(row)] * list(row.values()) for row in self.combinations.rows
        )
        return np.column_stack([np.sort(own, axis=0).sum(axis=1) for own in ends])

    @lazy
    def freedom(self) -> np.ndarray:  # type: ignore[override]
        if fit := self.source.linear_fit:
            vectors = map(self._vector, range(self.flat.shape[1]))
            sample = self.source._on_data.samples[0]
            return freedom.of_coefficients(fit, sample, self.record.scheme, vectors)
        return self._of_used(self.source.freedom, np.min)

    @property
    def freedom_of_replicates(self) -> np.ndarray:
        if self.source.linear_fit:
            return super().freedom_of_replicates
        return self._of_used(self.source.freedom_of_replicates, np.min)

    @lazy
    def rarity(self) -> np.ndarray:  # type: ignore[override]
        return self._of_used(self.source.rarity, np.max)

    @lazy
    def guesswork(self) -> np.ndarray:  # type: ignore[override]
        return self._of_used(self.source.guesswork, np.max)

    @lazy
    def persistence(self) -> np.ndarray:  # type: ignore[override]
        return self._of_used(self.source.persistence, np.max)

    @lazy
    def dominance(self) -> np.ndarray:  # type: ignore[override]
        return self._of_used(self.source.dominance, np.max)

    def heaviness(self, jackknifed: bool) -> np.ndarray:
        if self.source.linear_fit:
            return super().heaviness(jackknifed)
        return self._of_used(self.source.heaviness(jackknifed), np.max)

    def _observations(self) -> np.ndarray:
        return self.combinations(self.source._observations())

    def _of_used(self, measures: np.ndarray, worst: Callable[..., np.ndarray]) -> np.ndarray:
        """For each combination, the worst among the components that it uses."""
        rows = self.combinations.rows
        return np.stack([worst(measures[..., list(row)], axis=-1) for row in rows], axis=-1)

    @property
    def _width(self) -> int:
        return self.source.flat.shape[1]

    def _vector(self, at: int) -> np.ndarray:
        return self.combinations.vector(at, self._width)

    @property
    def _matrix(self) -> np.ndarray:
        return np.column_stack(list(map(self._vector, range(self.flat.shape[1]))))


@dataclass(frozen=True, eq=False)
class _Linear(Statistic):
    """Combinations of a statistic's components, which a calibration evaluates on other data."""

    statistic: Statistic
    combinations: Combinations
    derived: Traits

    @property
    def traits(self) -> Traits:
        return self.derived

    @property
    def inputs(self) -> Inputs:
        return self.statistic.inputs

    @property
    def name(self) -> str:
        return self.statistic.name

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        return _LinearFit(self.statistic.fit(samples), self.combinations, samples[0].dtype)


class _LinearFit(Fitted):
    def __init__(self, inner: Fitted, combinations: Combinations, dtype: np.dtype) -> None:
        self.inner, self.combinations, self.dtype = inner, combinations, dtype
        self.layout = combinations.layout

    def evaluator(self, samplers: Sequence[Sampler], count: float = 0) -> Evaluator:
        inner, combine = self.inner.evaluator(samplers, count), self.combinations
        if isinstance(inner, PythonEvaluator):
            return replace(inner, evaluate=lambda drawn: combine(inner.evaluate(drawn)))
        size, rows = self.inner.layout.size, range(len(combine.rows))
        matrix = np.column_stack([combine.vector(at, size) for at in rows]).astype(self.dtype)
        used = np.flatnonzero(matrix.any(axis=1))
        evaluate = bind(_times, inner.evaluate, used, matrix[used])
        return wrapped(inner, evaluate, lambda kernel: lambda drawn: combine(kernel(drawn)))


def _times(evaluate: Callable[..., Any], used: Any, matrix: Any, resamples: Any) -> Any:
    return matmul(evaluate(resamples)[:, used], matrix)
