"""The replicates of a statistic that is made of others. Each of those keeps its own methods."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxboot._bootstrap.record import Record
from jaxboot._bootstrap.replicates import Replicates
from jaxboot._core.lazy import lazy
from jaxboot._core.traits import Traits
from jaxboot._engine.errors import Covariances, Errors
from jaxboot._engine.jackknife import Acceleration, Change
from jaxboot._engine.restricted import Restricted
from jaxboot._intervals.binomial import Binomial
from jaxboot._policy.plan import Plan
from jaxboot.statistics._composites import members_of
from jaxboot.statistics._tallies import Events, Ranks


def replicates_of(record: Record, *arguments: Any) -> Replicates:
    """`Replicates`, of the kind that the statistic needs."""
    return (Joined if record.statistic.inputs.readers else Replicates)(record, *arguments)


class Joined(Replicates):
    """Each member is the run that its statistic would have had alone, on the same resamples."""

    @lazy
    def pieces(self) -> list[tuple[np.ndarray, Replicates]]:  # type: ignore[override]
        record, labels, first, found = self.record, self.record.labels, 0, []
        for member in members_of(record.statistic, record.samples, record.layout):
            span = slice(first, first := first + member.layout.size)
            own = replace(
                record,
                samples=member.samples,
                statistic=member.statistic,
                layout=member.layout
                if member.layout.parts
                else replace(member.layout, names=labels[span]),
                estimate=record.estimate[span],
            )
            run = Replicates(own, self.flat[:, span], self.how)
            found.append((np.arange(span.start, span.stop), run))
        return found

    @property
    def members(self) -> list[Replicates]:
        """The runs of the `pieces`."""
        return [run for _, run in self.pieces]

    @property
    def _sole(self) -> Replicates | None:
        """The member, if there is one alone and it is built in, as for the means of groups."""
        first, *others = self.members
        return first if first.is_builtin and not others else None

    def extended(self, count: int) -> Replicates:
        for member in self.members:
            if not member.is_builtin:
                _ = member.problem  # This refuses a function that has changed since.
        return super().extended(count)

    @lazy
    def plan(self) -> Plan:  # type: ignore[override]
        if sole := self._sole:
            return sole.plan
        plan = super().plan
        return replace(plan, traits=plan.traits.transformed("other"))

    @property
    def traits(self) -> Traits:
        traits = self.record.statistic.traits
        return traits if self._sole else traits.transformed("other")

    @property
    def has_cheap_covariances(self) -> bool:
        return False

    @lazy
    def tallies(self) -> Sequence[Events | Ranks]:  # type: ignore[override]
        return sole.tallies if (sole := self._sole) else ()

    @lazy
    def binomial(self) -> Binomial | None:  # type: ignore[override]
        return sole.binomial if (sole := self._sole) else None

    def restricted_test(self, contrast: np.ndarray) -> Restricted:
        return self.members[0].restricted_test(contrast)

    def covariances(self, projection: np.ndarray) -> Covariances:
        sole = self._sole
        return sole.covariances(projection) if sole else super().covariances(projection)

    def closed_acceleration(self, change: Change) -> Acceleration | None:
        return sole.closed_acceleration(change) if (sole := self._sole) else None

    def acceleration(self) -> Acceleration:
        each = [member.acceleration() for member in self.members]
        notes = tuple(dict.fromkeys(note for one in each for note in one.notes))
        return Acceleration(np.concatenate([one.values for one in each]), notes)

    @lazy
    def errors(self) -> Errors:  # type: ignore[override]
        each = [member.errors for member in self.members]
        notes = tuple(dict.fromkeys(note for one in each for note in one.notes))
        first = np.concatenate([one.of_estimate for one in each])
        return Errors(first, np.hstack([one.of_replicates for one in each]), notes)

    def failing_terms(self) -> list[str]:
        each = (member.failing_terms() for member in self.members if member.n_failed)
        return next(filter(None, each), [])

    @lazy
    def freedom(self) -> np.ndarray:  # type: ignore[override]
        return self._of_each(lambda run: run.freedom)

    @property
    def freedom_of_replicates(self) -> np.ndarray:
        return self._of_each(lambda run: run.freedom_of_replicates)

    @lazy
    def bounds(self) -> np.ndarray:  # type: ignore[override]
        return self._of_each(lambda run: run.bounds)

    @lazy
    def rarity(self) -> np.ndarray:  # type: ignore[override]
        return self._of_each(lambda run: run.as_builtin.rarity)

    @lazy
    def guesswork(self) -> np.ndarray:  # type: ignore[override]
        return self._of_each(lambda run: run.guesswork)

    @lazy
    def persistence(self) -> np.ndarray:  # type: ignore[override]
        return self._of_each(lambda run: run.persistence)

    @lazy
    def dominance(self) -> np.ndarray:  # type: ignore[override]
        return self._of_each(lambda run: run.dominance)

    def heaviness(self, jackknifed: bool) -> np.ndarray:
        return self._of_each(lambda run: run.as_builtin.heaviness(jackknifed))

    def _observations(self) -> np.ndarray:
        raise ValueError("This method is for the statistic 'mean' alone. Use 'ellipsoid'.")

    def _of_each(self, measure: Callable[[Replicates], np.ndarray]) -> np.ndarray:
        return np.concatenate(list(map(measure, self.members)), axis=-1)
