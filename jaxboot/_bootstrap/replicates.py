"""The replicates of a run, and what is derived from them, each computed when first needed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxboot._bootstrap.descriptions import absent_code, is_builtin, is_inferred, was_tallied
from jaxboot._bootstrap.listed import N_DRAWS, NormalLaw
from jaxboot._bootstrap.record import Record
from jaxboot._core.devices import host_memory
from jaxboot._core.keys import key_words
from jaxboot._core.lazy import lazy
from jaxboot._core.samples import Sample, parts_of
from jaxboot._core.traits import Traits
from jaxboot._engine.errors import Covariances, Errors, replicate_covariances, replicate_errors
from jaxboot._engine.jackknife import Acceleration, Change, acceleration
from jaxboot._engine.problem import Problem, drawn_weights
from jaxboot._engine.restricted import Restricted, restricted
from jaxboot._engine.run import Execution, run
from jaxboot._intervals import Components, Note, no_notes
from jaxboot._intervals.binomial import Binomial
from jaxboot._intervals.counting import binomial_law
from jaxboot._policy import cautions, evidence, freedom
from jaxboot._policy.effective_size import parts_in
from jaxboot._policy.plan import Plan
from jaxboot.regions._cloud import Bootstrapped, Cloud
from jaxboot.schemes._efron import Efron
from jaxboot.statistics._abilities import Model, bounds_of, unbounded
from jaxboot.statistics._base import Changed, equivalent_of
from jaxboot.statistics._formula import terms_of
from jaxboot.statistics._linear_fit import LinearFit
from jaxboot.statistics._reweighted import is_reproducible, unidentified_terms, unweighted
from jaxboot.statistics._tallies import Events, Ranks, tallies_of
from jaxboot_kernels.affine import thin

_NUMBERS_AT_ONCE = 2**20
_MOST_EXAMINED, _MOST_NAMED = 12, 4
# Up to here, writing counts out for the formula of a jackknife takes a few milliseconds.
_MOST_WRITTEN_OUT = 10**5


class Replicates:
    """The flat `(count, k)` values as drawn, with the record of their run.

    `problem` saves preparing again what the caller already has. `known_acceleration` and
    `known_freedom` do too, and are all that a loaded result has of a user's code.
    """

    def __init__(
        self,
        record: Record,
        flat: np.ndarray,
        how: Execution,
        problem: Problem | None = None,
        known_acceleration: Acceleration | None = None,
        known_freedom: np.ndarray | None = None,
    ) -> None:
        self.record, self.flat, self.how = record, flat, how
        self._problem, self.known_acceleration = problem, known_acceleration
        self.known_freedom = known_freedom

    def __reduce__(self) -> tuple[Any, ...]:
        # Devices, workers and prepared programs belong to this process.
        how = replace(self.how.here, devices=None)
        return type(self), (
            self.record,
            self.flat,
            how,
            None,
            self.known_acceleration,
            self.known_freedom,
        )

    @property
    def problem(self) -> Problem:
        """The data, statistic and scheme, ready to run."""
        record = self.record
        if self._problem is None:
            self._problem = Problem(record.samples, record.statistic, record.scheme)
        code, is_even = self._problem.own_code, all(sample.is_even for sample in record.samples)
        if code and (earlier := code.as_it_was(record.estimate if is_even else None)):
            self._problem = Problem(record.samples, earlier, record.scheme)
        return self._problem

    @property
    def pieces(self) -> list[tuple[np.ndarray, Replicates]]:
        """The runs whose components each share their methods, with the places of those."""
        return [(np.arange(self.flat.shape[1]), self)]

    @property
    def selected_from(self) -> tuple[Replicates, np.ndarray] | None:
        """The run of which these are just some components, and their places, if there is one."""
        return None

    @lazy
    def normal_law(self) -> NormalLaw | None:
        """What stands for their distribution, if the replicates are listed and not drawn."""
        scales = self.record.scheme.variance_scales(self.record.samples)
        return None if scales is None else NormalLaw(self.flat, self.record.estimate, scales)

    def thinned(self, count: int) -> np.ndarray:
        """Up to `count` points that spread as the replicates do."""
        return thin(self.normal_law.draws() if self.normal_law else self.flat, count)

    @lazy
    def plan(self) -> Plan:
        """The methods that suit it, which are those of any built-in statistic that it equals."""
        record, known = self.record, self.as_builtin
        found = Plan.of(known.traits, record.statistic, record.scheme, record.samples)
        absent = absent_code(known.record.statistic, record.scheme)
        is_tallied = bool(known.tallies) or was_tallied(known.record.statistic)
        return replace(found, absent=absent, is_tallied=is_tallied)

    @property
    def traits(self) -> Traits:
        """Those of the statistic itself."""
        return self.record.statistic.traits

    @property
    def _on_data(self) -> Problem:
        """For what depends on the data alone. Any scheme serves in place of one that is absent."""
        record = self.record
        if absent_code(record.statistic, record.scheme) != "scheme":
            return self.problem
        return Problem(record.samples, record.statistic, Efron())

    @lazy
    def finite(self) -> np.ndarray:
        """Which replicates are finite in every component."""
        return self._throughout(np.isfinite)

    @lazy
    def defined(self) -> np.ndarray:
        """Which replicates have no NaN. The others have failed."""
        return self.finite if self.finite.all() else self._throughout(lambda x: x == x)

    @property
    def n_failed(self) -> int:
        """The replicates with a component that is NaN."""
        return len(self.flat) - int(self.defined.sum())

    @property
    def n_infinite(self) -> int:
        """The replicates that have not failed, but are infinite in some component."""
        return int(self.defined.sum() - self.finite.sum())

    def _throughout(self, test: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        step = max(1, _NUMBERS_AT_ONCE // self.flat.shape[1])
        blocks = (self.flat[first : first + step] for first in range(0, len(self.flat), step))
        # NumPy reduces short rows slowly, and a block usually passes throughout.
        rows = (ok[:, 0].copy() if ok.all() else ok.all(axis=1) for ok in map(test, blocks))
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
    def scale(self) -> np.ndarray:
        """The standard error that the finite replicates alone would give."""
        return self._moments[2]

    @property
    def points(self) -> np.ndarray:
        """The rescaled replicates that are finite in every component."""
        if self.normal_law:
            return self.normal_law.draws()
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
            found = self.covariances(whole)
            return replace(found, blocks=_where(self.finite, found.blocks))

        source = Bootstrapped(
            record.seed,
            covariances,
            lambda: self._observations()[:, columns],
            lambda: self.freedom_of_replicates[:, columns],
            self.plan.best_region,
        )
        labels = tuple(np.array(record.labels, object)[columns])
        points = self.points[:, columns]
        return Cloud(points, record.estimate[columns], labels, source, self.n_infinite)

    def values(self, position: int) -> np.ndarray:
        """The rescaled finite replicates of one component, in float64."""
        if law := self.normal_law:
            found = law.estimate[position] + len(law.flat) ** 0.5 * law.deviations([position])[:, 0]
            return found[np.isfinite(found)]
        column = self.flat[:, position]
        finite = column[np.isfinite(column)].astype(np.float64, copy=False)
        return self._rescaled(finite, self.record.estimate[position])

    def components(
        self, note: Note, order: np.ndarray | None = None
    ) -> Iterator[tuple[Any, Components]]:
        """What intervals are built from, a bounded block of components at a time, in an `order`."""
        # Each block of a file on disk is one more pass over all of it.
        budget = host_memory() // 256 if isinstance(self.flat, np.memmap) else _NUMBERS_AT_ONCE
        step = max(1, budget // max(len(self.flat), N_DRAWS * bool(self.normal_law)))
        for first in range(0, self.flat.shape[1], step):
            span = slice(first, first + step) if order is None else order[first : first + step]
            yield span, self._components(span, note)

    def _components(self, span: Any, note: Note) -> Components:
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

        spread, assumptions = self.record.spread, self.record.scheme.assumptions
        sources = accelerate, errors, lambda: [(self, span)], self._can_jackknife
        if law := self.normal_law:
            drawn, known = law.draws(span).T, law.standard_error(span)[:, None]
            return Components(drawn, estimate, 1.0, assumptions, *sources, note, None, known)
        return Components(self.flat[:, span].T, estimate, spread, assumptions, *sources, note)

    @property
    def is_builtin(self) -> bool:
        """Whether the statistic is built in, so that running it again calls no code of a user's."""
        return is_builtin(self.record.statistic)

    @lazy
    def as_builtin(self) -> Replicates:
        """The same, as of the built-in statistic that a function such as `numpy.mean` equals."""
        statistic = self.record.statistic
        twin = equivalent_of(statistic, self.record.samples)
        if twin is statistic:
            return self
        layout = replace(self.record.layout, names=self.record.labels)
        found = Replicates(replace(self.record, statistic=twin, layout=layout), self.flat, self.how)
        if not found._is_near(found._on_data.estimate, self.record.estimate):
            return self
        # An old file gives only a name, which proves nothing until the replicates bear it out.
        to_prove = is_inferred(statistic) and not absent_code(twin, self.record.scheme)
        return self if to_prove and not found.are_reproduced() else found

    @property
    def linear_fit(self) -> LinearFit | None:
        """The least-squares fit, if the components are its coefficients."""
        is_of_fit = is_builtin(self.record.statistic) and self.plan.is_least_squares
        return self._on_data.linear_fit if is_of_fit else None

    @lazy
    def freedom(self) -> np.ndarray:
        """The share of the variance that influence values show, and its degrees of freedom."""
        if fit := self.linear_fit:
            sample, each = self._on_data.samples[0], np.eye(len(fit.back))
            return freedom.of_coefficients(fit, sample, self.record.scheme, each)
        return freedom.of_influence(self.plan, self.record.scheme, self.record.layout)

    @property
    def freedom_of_replicates(self) -> np.ndarray:
        """The same for the variance of the replicates."""
        if self.known_freedom is not None:
            return self.known_freedom
        return freedom.of_replicates(self.plan, self.record.scheme, self.freedom)

    def doubt_of_intervals(self, jackknifed: bool = False, *score: float) -> cautions.Doubt | None:
        """The caution for the usual intervals. Skewness counts if it is free, or `jackknifed`."""
        if self.pieces[0][1] is not self:
            each = (piece.doubt_of_intervals(jackknifed, *score) for _, piece in self.pieces)
            return max(filter(None, each), key=lambda doubt: doubt.grave, default=None)
        if not cautions.is_judged(self.plan):
            return None
        known = self.as_builtin.skewness or (self.known_acceleration if jackknifed else None)
        if (key := (known is None, *score)) not in self._doubts:
            facts = self.record.labels, self.freedom_of_replicates, known.values if known else None
            self._doubts[key] = cautions.of_intervals(self.plan, *facts, *score)
        return self._doubts[key]

    @lazy
    def _doubts(self) -> dict[tuple[float, ...], cautions.Doubt | None]:
        return {}

    def doubt_of_regions(self, dimension: int) -> cautions.Doubt | None:
        """The caution for the usual regions."""
        if not cautions.is_judged(self.plan):
            return None
        return cautions.of_regions(self.plan, self.freedom_of_replicates, dimension)

    @lazy
    def rarity(self) -> np.ndarray:
        """For each component, how far it is short of events, from 0 to 1."""
        return evidence.rarity(self.plan, self._parts, self.tallies, self.flat.shape[1])

    @lazy
    def guesswork(self) -> np.ndarray:
        """For each component, 1 if it is taken for a share on little evidence."""
        return evidence.guesswork(self._parts, self.tallies, self.flat.shape[1])

    @lazy
    def persistence(self) -> np.ndarray:
        """For each component, any autocorrelation of its data that is too strong for the scheme."""
        return evidence.persistence(self.plan, self._parts, self.flat.shape[1])

    @lazy
    def dominance(self) -> np.ndarray:
        """For each component, the share of the weight in any one unit that dominates."""
        return evidence.dominance(self.plan, self._parts, self.flat.shape[1])

    def heaviness(self, jackknifed: bool) -> np.ndarray:
        """For each component, above 1 if its tails need more rows. The jackknife tells most."""
        if jackknifed not in self._heaviness:
            known = self.skewness
            if jackknifed and self._can_jackknife and evidence.has_moments(self.plan):
                known = known or self.acceleration()
            degrees = self.freedom_of_replicates[1]
            influence = evidence.Influence(known.values, known.kurtosis, degrees) if known else None
            found = evidence.heaviness(self.plan, self._parts, influence, len(degrees))
            self._heaviness[jackknifed] = found
        return self._heaviness[jackknifed]

    def has_still_sample(self) -> bool:
        """Whether the jackknife finds a sample that changes nothing, however it is resampled."""
        several = len(self.record.samples) > 1
        return several and (self.skewness or self.acceleration()).has_still_sample

    @lazy
    def _heaviness(self) -> dict[bool, np.ndarray]:
        return {}

    @lazy
    def _parts(self) -> list[Sample]:
        return parts_of(self.record.samples)

    @property
    def _can_jackknife(self) -> bool:
        record = self.record
        has_code = absent_code(record.statistic, record.scheme) != "statistic"
        is_known = self.known_acceleration is not None
        return record.scheme.assumptions.has_jackknife and (has_code or is_known)

    @lazy
    def bounds(self) -> np.ndarray:
        """The range of each component, as far as it is known."""
        return (
            bounds_of(unweighted(self._on_data.fitted))
            if self.is_builtin
            else unbounded(self.flat.shape[1])
        )

    @lazy
    def tallies(self) -> Sequence[Events | Ranks]:
        """What the statistic counts, if it is made of shares or quantiles."""
        return tallies_of(self.record.statistic, self._parts)

    @lazy
    def binomial(self) -> Binomial | None:
        """The law of the components, if any of them is a share or a quantile."""
        if not self.tallies:
            return None
        parts = parts_in(self.record.samples, self.record.scheme)
        return binomial_law(self.tallies, parts, self.traits.derivation)

    def restricted(self, rows: Any) -> list[Restricted]:
        """For some coefficients, the wild bootstrap under the null."""
        self.plan.check_restricted()
        places = np.arange(self.flat.shape[1])
        return [self.restricted_test(1.0 * (places == at)) for at in places[rows]]

    def restricted_test(self, contrast: np.ndarray) -> Restricted:
        """The same for one linear combination of the coefficients."""
        known, key = self._restricted, contrast.tobytes()
        if key not in known:
            known[key] = restricted(
                self.problem, contrast, self.record.seed, len(self.flat), self.how
            )
        return known[key]

    @lazy
    def _restricted(self) -> dict[bytes, Restricted]:
        return {}

    @lazy
    def errors(self) -> Errors:
        """The standard errors that studentize the estimate and each replicate."""
        seed, count = self.record.seed, len(self.flat)
        return replicate_errors(self.problem, seed, count, self.scale, self.how)

    @property
    def has_cheap_covariances(self) -> bool:
        """Whether those of a few components cost less than the `errors` of them all."""
        return len(self._parts) == 1 and "errors" not in vars(self)

    def covariances(self, projection: np.ndarray) -> Covariances:
        """Those that studentize the estimate and each replicate, times `projection`."""
        inputs = self.record.seed, len(self.flat), self.scale
        return replicate_covariances(self.problem, *inputs, projection, self.how)

    def changed_acceleration(self, change: Change) -> Acceleration:
        """That of a function of the statistic, given what it makes of the jackknife's changes."""
        found = acceleration(self._on_data, self.how, change)
        assert found
        return found

    def failing_terms(self) -> list[str]:
        """Those of a model that the first few failed replicates could not fit."""
        if self.plan.absent or not (
            self.is_builtin and isinstance(unweighted(self.problem.fitted), Model)
        ):
            return []
        failed = np.flatnonzero(~self.defined)[:_MOST_EXAMINED].tolist()
        each = (drawn_weights(self.problem, self.record.seed, number) for number in failed)
        blamed = (unidentified_terms(self.problem.fitted, own) for own in each if own is not None)
        found = Counter(term for names in blamed for term in terms_of(names))
        return [term for term, _ in found.most_common(_MOST_NAMED)]

    @lazy
    def skewness(self) -> Acceleration | None:
        """BCa's acceleration, if it takes no resampling and none of a user's code."""
        return self.closed_acceleration(np.asarray)

    def closed_acceleration(self, change: Change) -> Acceleration | None:
        """As `changed_acceleration`, if there is a formula for the jackknife."""
        record = self.record
        if not (self.is_builtin and self.plan.assumptions.has_jackknife):
            return None
        if self._draws_counts and sum(s.total for s in record.samples) <= _MOST_WRITTEN_OUT:
            rows = [sample.written_out() for sample in record.samples]
            return acceleration(Problem(rows, record.statistic, Efron()), None, change)
        return acceleration(self._on_data, None, change)

    @property
    def _draws_counts(self) -> bool:
        record = self.record
        return self.plan.design.is_counted or any(map(record.scheme.merges, record.samples))

    def acceleration(self) -> Acceleration:
        """BCa's acceleration, which does not depend on the replicates."""
        self.plan.check_jackknife()
        if self.known_acceleration is None:
            closed = None if self._draws_counts else self.skewness
            self.known_acceleration = closed or self.changed_acceleration(np.asarray)
        return self.known_acceleration

    def extended(self, count: int) -> Replicates:
        """These, and the next `count` of the same stream."""
        self.plan.check_can_draw_more("a longer run")
        problem, done = self.problem, len(self.flat)
        job = problem.job.planned(done + count)
        more = run(job, key_words(self.record.seed), done, count, self.how)
        record = self.record.after_run().with_notes(problem.notes)
        flat = np.concatenate([self.flat, more])
        return type(self)(record, flat, self.how, problem, self.known_acceleration)

    def release(self) -> None:
        """Let go of the prepared statistic, which can dwarf the data, until it is next needed."""
        self._problem = None
        vars(self).pop("cloud", None)

    def are_reproduced(self) -> bool:
        """Whether the record's statistic and scheme give the first few replicates again."""
        stored = self.flat[:3]
        try:
            problem = self.problem
        except Changed:
            return False
        again = run(problem.job, key_words(self.record.seed), 0, len(stored), self.how)
        return (
            self._is_near(again, stored)
            if is_reproducible(problem.fitted)
            else again.shape == stored.shape
        )

    def _is_near(self, values: np.ndarray, stored: np.ndarray) -> bool:
        relative, rounding = 100 * np.finfo(stored.dtype).eps, np.nan_to_num(self.scale) / 1000
        return values.shape == stored.shape and np.allclose(
            values, stored, relative, rounding, equal_nan=True
        )

    def _observations(self) -> np.ndarray:
        self.plan.check_plain_mean()
        return self.record.samples[0].matrix

    @lazy
    def _moments(self) -> np.ndarray:
        if law := self.normal_law:
            error = law.standard_error()
            is_jackknife = self.record.scheme.assumptions.draws == "jackknife"
            return np.array(
                [error, law.jackknife_bias() if is_jackknife else np.nan * error, error]
            )
        blocks = (one for _, one in self.components(no_notes))
        return np.vstack([np.hstack([b.standard_error, b.bias, b.scale]) for b in blocks]).T

    def _rescaled(self, values: np.ndarray, estimate: np.ndarray) -> np.ndarray:
        spread = self.record.spread
        return values if spread == 1 else estimate + (values - estimate) / spread


def _where(kept: np.ndarray, blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    for block in blocks:
        yield block[kept[: len(block)]]
        kept = kept[len(block) :]
