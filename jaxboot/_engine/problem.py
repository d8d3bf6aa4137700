"""Data, a statistic and a scheme, put together."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from jaxboot._core.devices import outside_trace, padded_size, precision
from jaxboot._core.keys import key_words
from jaxboot._core.lazy import lazy
from jaxboot._core.notes import warn
from jaxboot._core.samples import Sample, parts_of
from jaxboot._engine.job import Job
from jaxboot._engine.run import Execution, run
from jaxboot._policy import cautions
from jaxboot._policy.plan import Plan, check_pairs
from jaxboot.schemes._base import Form, Sampler, Scheme, Setting
from jaxboot.schemes._counted import merged
from jaxboot.schemes._efron import Efron
from jaxboot.schemes._rao_wu import RaoWu
from jaxboot.schemes._registry import scheme_name
from jaxboot.schemes._reweighting import Units
from jaxboot.statistics._abilities import OwnCode
from jaxboot.statistics._base import Statistic, equivalent_of
from jaxboot.statistics._composites import leaves_of
from jaxboot.statistics._evaluators import NativeEvaluator
from jaxboot.statistics._linear_fit import LinearFit
from jaxboot.statistics._reweighted import linear_fit, under_design, unweighted
from jaxboot_kernels.base.arrays import bind, is_traced, pad_rows
from jaxboot_kernels.random.draws import keep_all, keep_counts

_PILOT_SEED = 0x6A6178626F6F74
_IN_PILOT = (
    "The statistic failed on a trial resample, of those from which the scheme chooses its size. "
    'Give the size, or pass jaxboot.statistics.Function(f, on_error="skip").'
)
_SPREAD_MISMATCH = 1.15
_MOST_WRITTEN_OUT = 10**7


class Problem:
    """What is to be resampled and how. `scheme` has its data-driven defaults filled in.

    Attributes:
        given: The samples as they came.
        samples: Those that are drawn from. They have only distinct rows, if the scheme draws their
            counts and `merge` is set.
        fitted: The statistic on those, under their weights and counts.
        plans: That of each statistic in it; or just its own `plan`.
        job: The bootstrap itself. `job_for` makes others.
    """

    def __init__(
        self, samples: Sequence[Sample], statistic: Statistic, scheme: Scheme, merge: bool = True
    ) -> None:
        inputs, traced = statistic.inputs, is_traced([sample.arrays for sample in samples])
        # Inside a caller's trace the program is theirs, and padding would share nothing.
        pad = inputs.padded and not traced
        if not scheme.assumptions.reweights:
            if inputs.is_mixed:
                raise ValueError(
                    f"The {scheme_name(scheme)} scheme makes new observations, which have no "
                    "groups and can be read in only one way. Use one that resamples the rows, "
                    "such as 'efron', or bootstrap each statistic or group apart."
                )
            _check_numbers(samples, f"The {scheme_name(scheme)} scheme")
            # New observations would reach a user's function with their padding.
            pad = pad and not inputs.function
        if not inputs.function:
            _check_numbers(samples, f"The statistic {statistic.name!r}")
        self.given, self.statistic = tuple(samples), statistic
        # Clusters are drawn in the same way with or without counts, so counts of 1 change nothing.
        samples = [
            replace(s, counts=None) if s.clusters is not None and s.total == s.n else s
            for s in samples
        ]
        samples = [replace(s, keeps_order=True) if inputs.is_mixed else s for s in samples]
        if merge and not inputs.function and not traced:
            samples = [merged(s) if scheme.merges(s) and not s.keeps_order else s for s in samples]
        labels = statistic.traits.is_of_labels
        self.samples = tuple(
            replace(s, size=padded_size(s.n) if pad else s.n, has_labels=labels) for s in samples
        )
        with precision(samples[0].dtype):
            self.fitted = under_design(statistic, self.samples, pad)
            traits = equivalent_of(statistic, self.given).traits
            each = [one.statistic for one in leaves_of(statistic)] if inputs.readers else []
            plans = [Plan.of(one.traits, one, scheme, self.given) for one in each]
            check_pairs(plans := plans or [Plan.of(traits, statistic, scheme, self.given)])
            setting = Setting(
                self.samples, statistic.name, plans[0].traits, self._pilot, inputs.adds_intercept
            )
            self.scheme = scheme.settle(setting)
            self.plan = Plan.of(traits, statistic, self.scheme, self.given)
            self.plans = [replace(one, assumptions=self.plan.assumptions) for one in plans]
            job = self.job_for(self.scheme.prepare_all(self.samples))
        recipe = partial(_job_of, self.given, statistic, self.scheme, merge)
        self.job = replace(job, recipe=recipe)

    @staticmethod
    def of(samples: Sequence[Sample], statistic: Statistic, scheme: Scheme) -> Problem:
        """For samples as the intake gives them, whose counts or domains may need another form."""
        samples = [_with_drawable_counts(sample, statistic, scheme) for sample in samples]
        try:
            return Problem(samples, statistic, scheme)
        except TypeError:
            if all(sample.domain is None for sample in samples):
                raise
        first, *others = parts_of(samples)
        note = cautions.of_lost_domains(statistic.name)
        apart = Problem([replace(first, notes=(*first.notes, note)), *others], statistic, scheme)
        warn(note)
        return apart

    @property
    def own_code(self) -> OwnCode | None:
        """The user's function, if the statistic is one and its data are not traced."""
        code = unweighted(self.fitted)
        return code if isinstance(code, OwnCode) else None

    @lazy
    def linear_fit(self) -> LinearFit | None:
        """The least-squares fit, if the components are its coefficients."""
        return linear_fit(self.fitted)

    def job_for(self, samplers: Sequence[Sampler]) -> Job:
        """The job that evaluates this statistic on other resamples of these data."""
        return Job.of(self.samples, self.fitted, samplers)

    @property
    def unchanged(self) -> list[Sampler]:
        """The samplers whose every resample is the data themselves."""
        return [_unchanged(sample) for sample in self.samples]

    @cached_property
    def estimate(self) -> np.ndarray:
        """The flat value of the statistic on the data."""
        with precision(self.samples[0].dtype):
            estimate = self.fitted.estimate()
        if estimate is not None:
            return estimate
        job = self.job_for(self.unchanged)
        return run(job, key_words(0), 0, 1, Execution(batch_size=1))[0]

    @property
    def spread(self) -> float:
        """How many times wider the replicates spread than the estimate does."""
        spreads = [sampler.spread for sampler in self.job.samplers]
        if max(spreads) > _SPREAD_MISMATCH * min(spreads):
            raise ValueError(
                f"{self.scheme} widens the samples by different factors "
                f"({', '.join(f'{spread:.3g}' for spread in spreads)}), so no one rescaling is "
                "right. Give the size of a resample as a fraction of each sample."
            )
        return math.prod(spreads) ** (1 / len(spreads))

    @property
    def notes(self) -> tuple[str, ...]:
        """The approximations that the statistic and the scheme make."""
        drawn = (note for sampler in self.job.samplers for note in sampler.notes)
        read = (note for sample in self.samples for note in sample.notes)
        return tuple(dict.fromkeys([*read, *self.fitted.notes, *drawn]))

    def trial_cautions(self) -> list[str]:
        """What a comparison with a bootstrap shows, where only that can show the pair valid."""
        if self.plan.validity != "untried":
            return []
        try:
            if (scales := self.scheme.variance_scales(self.samples)) is not None:
                changes = self._pilot(self.scheme, len(scales))[1] - self.estimate
                drawn = self._pilot(RaoWu(), cautions.TRIAL_SIZE)[1]
                return cautions.of_jackknife_trial(self.plan, np.sqrt(scales @ changes**2), drawn)
            own, efron = (
                self._pilot(one, cautions.TRIAL_SIZE)[1] for one in (self.scheme, Efron())
            )
        except Exception:  # A user's function may need every row, or fail as the run will too.
            return []
        return cautions.of_trial(self.plan, self.estimate, own, efron)

    def _pilot(self, scheme: Scheme, count: int) -> tuple[np.ndarray, np.ndarray]:
        def pilot() -> tuple[np.ndarray, np.ndarray]:
            with precision(self.samples[0].dtype):
                job = self.job_for(scheme.prepare_all(self.samples))
            job = replace(job, explanation=_IN_PILOT)
            return self.estimate, run(job, key_words(_PILOT_SEED), 0, count, Execution())

        return outside_trace(pilot)


def replicate_count(problem: Problem, asked: int) -> int:
    """The replicates of a run: as many as were asked for, unless the scheme lists its own."""
    listed = problem.scheme.variance_scales(problem.samples)
    return asked if listed is None else len(listed)


def drawn_weights(problem: Problem, seed: int, number: int) -> np.ndarray | None:
    """Those of the rows of the first sample in one replicate, unless it has new observations."""
    if problem.job.samplers[0].form.is_points:
        return None
    job, sample = problem.job, problem.samples[0]
    evaluate = bind(_first_weights, n=sample.n, dtype=sample.dtype)
    job = job.evaluating(NativeEvaluator.of_array_function(evaluate, sample.size), sample.n)
    return run(job, key_words(seed), number, 1, Execution(batch_size=1))[0]


def _first_weights(resamples: Sequence[Any], *, n: int, dtype: np.dtype) -> Any:
    return resamples[0].as_weights(dtype).values[:, :n]


def _with_drawable_counts(sample: Sample, statistic: Statistic, scheme: Scheme) -> Sample:
    """Counts are written out as rows for a plain function, and for a scheme that needs rows."""
    plain, assumptions = statistic.inputs.function == "rows", scheme.assumptions
    drawn = assumptions.takes_counts if sample.clusters is None else assumptions.reweights
    if sample.counts is None or (drawn and not plain):
        return sample
    what = (
        f"The plain function {statistic.name!r}" if plain else f"The {scheme_name(scheme)} scheme"
    )
    if sample.total > _MOST_WRITTEN_OUT:
        raise ValueError(
            f"{what} needs a row for each observation, and the counts make {sample.total:,}. "
            "Use a built-in or a weighted statistic, under 'efron', 'bayesian' or 'poisson'."
        )
    note = f"{what} needs rows, so the counts were written out."
    return replace(sample.written_out(), notes=(*sample.notes, note))


def _check_numbers(samples: Sequence[Sample], user: str) -> None:
    for sample in samples:
        sample.check_numbers(user)


def _unchanged(sample: Sample) -> Sampler:
    if (counts := Units.of(sample).counts) is not None:
        draw = bind(
            keep_counts, pad_rows(counts, sample.size).astype(sample.dtype), np.int32(sample.n)
        )
        return Sampler(draw, Form.COUNTS, sample.size, sample.total)
    draw = bind(keep_all, np.int32(sample.n), size=sample.size, dtype=sample.dtype)
    return Sampler(draw, Form.COUNTS, sample.size, sample.n)


def _job_of(samples: Sequence[Sample], statistic: Statistic, scheme: Scheme, merge: bool) -> Job:
    return Problem(samples, statistic, scheme, merge).job
