"""One cell of a coverage study: the trials of one scheme at one size."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxboot._bootstrap.calibration import Calibrator, Nesting
from jaxboot._bootstrap.function import bootstrap
from jaxboot._bootstrap.replicates import Replicates
from jaxboot._bootstrap.trials import Bootstrapper, Trials
from jaxboot._core import backend
from jaxboot._core.keys import child_keys
from jaxboot._core.layout import for_each_component
from jaxboot._core.notes import quietly
from jaxboot._coverage.populations import Population
from jaxboot._engine.intake import as_samples
from jaxboot._intervals import Request, interval_ends
from jaxboot.regions._cloud import Unbounded
from jaxboot.regions._registry import build_region
from jaxboot.regions._tukey_batch import is_tukey
from jaxboot.schemes._base import Scheme
from jaxboot.schemes._registry import scheme_name


@dataclass(frozen=True, eq=False)
class Study:
    """What all the cells of a study share."""

    statistic: Any
    paired: bool | None
    truth: Any
    level: float
    alternative: str
    regions: list[tuple[str, dict[str, Any]]]
    nesting: Nesting | None
    count: int
    n_trials: int
    words: np.ndarray


class Cell:
    """The first trial is run at once, as a user would run it, which checks the arguments."""

    def __init__(
        self, study: Study, n: int, population: Population, scheme: Scheme, methods: list[str]
    ) -> None:
        self.study, self.n, self.population, self.scheme = study, n, population, scheme
        parts = [part[0] for part in population(self._keys("data", 0, 1))]
        options = {"scheme": scheme, "paired": study.paired, "n_resamples": study.count}
        with quietly():
            data = tuple(parts) if len(parts) > 1 else parts[0]
            first = bootstrap(data, study.statistic, key=0, progress=False, **options)  # type: ignore[arg-type]
        asked = [*methods, *(method for method, _ in study.regions)]
        self.model = first._replicates.as_builtin if "best" in asked else first._replicates
        plan = self.model.plan
        self.requests = [Request.of(study.level, m, study.alternative, plan) for m in methods]
        self.truth = for_each_component(study.truth, self.model.record.labels, "truth")
        self.bootstrapper = Bootstrapper(self.model, scheme, study.count, study.n_trials)
        self._calibrators: dict[Scheme, Calibrator] = {}

    @property
    def sets(self) -> list[dict[str, str]]:
        """What each row of its table is about: an interval and a component, or a region."""
        sets = [("interval", one.method, self.model.record.labels) for one in self.requests]
        for method, options in self.study.regions:
            detail = ", ".join(f"{option}={value}" for option, value in options.items())
            sets.append(("region", f"{method} ({detail})" if detail else method, ("all",)))
        return [
            {"set": kind, "method": method, "component": label}
            for kind, method, labels in sets
            for label in labels
        ]

    def outcomes(self, whole: range, progress: bool | None) -> np.ndarray:
        """`(trials, sets, 2)`: whether each set covers, and its size."""

        def block(span: range) -> np.ndarray:
            trials = self._trials(span.start, len(span))
            found = self._intervals(trials) if self.requests else []
            refusals: list[ValueError] = []
            for choice in self.study.regions:
                found.append(self._regions(trials, *choice, refusals)[:, None])
                if span.start == 0 and refusals and np.isnan(found[-1]).all():
                    raise refusals[-1]
            return np.concatenate(found, axis=1, dtype=np.float64)

        title = f"n = {self.n:,}, {scheme_name(self.scheme)}"
        return np.concatenate([*self.bootstrapper.in_blocks(block, whole, progress, title)])

    def _keys(self, purpose: str, first: int, count: int) -> np.ndarray:
        return child_keys(self.study.words, f"coverage {purpose} {self.n}", first, count)

    def _trials(self, first: int, count: int) -> Trials:
        with backend.placed_on(self.bootstrapper.device):
            drawn = self.population(self._keys("data", first, count))
        keys = self._keys("resamples", first, count)
        parts = [part.astype(self.model.flat.dtype) for part in drawn]
        if not all(np.isfinite(part).all() for part in parts):
            raise ValueError("The sampler returned NaN or an infinity. Return finite data only.")
        statistic = self.model.record.statistic
        if (
            statistic.inputs.function or statistic.inputs.reader
        ) and not self.bootstrapper.is_stacked:
            each = (one if len(one) > 1 else one[0] for one in zip(*drawn, strict=True))
            apart = [as_samples(data, statistic, paired=self.study.paired)[0] for data in each]
            return Trials(self.bootstrapper, keys, apart=apart)
        remaining = iter(parts)
        stacked = [[next(remaining) for _ in s.tables] for s in self.model.record.samples]
        return Trials(self.bootstrapper, keys, stacked)

    def _intervals(self, trials: Trials) -> list[np.ndarray]:
        """For each request, `(trials, components, 2)`: whether it covers, and its width."""
        levels = np.full((len(self.requests), 1, 1), self.study.level)
        if self.study.nesting:
            each = self.bootstrapper.each(
                lambda one: self._calibrator(one).interval_levels(one, self.requests), trials.runs
            )
            levels = np.hstack([[one.levels[:, None] for one in trial] for trial in each])
        found, components = [], trials.components()
        for request, level in zip(self.requests, levels, strict=True):
            ends = interval_ends(components, request.method, level, request.alternative)
            low, high = (end.reshape(-1, len(self.truth)) for end in ends)
            found.append(np.stack([(low <= self.truth) & (self.truth <= high), high - low], axis=2))
        return found

    def _regions(
        self, trials: Trials, method: str, options: dict[str, Any], refusals: list[ValueError]
    ) -> np.ndarray:
        """`(trials, 2)`: whether each region covers, and its volume."""
        found, done = np.empty((len(trials.keys), 2)), np.zeros(len(trials.keys), bool)
        together = is_tukey(method, options) and not self.study.nesting
        if together and (batch := trials.tukey_regions([self.study.level], self.truth, True)):
            done = batch.done
            found[done] = np.column_stack([batch.found.holds[done, 0], batch.volumes()])
        if rest := [trials.runs[at] for at in np.flatnonzero(~done)]:
            found[~done] = self.bootstrapper.each(
                lambda one: self._region(one, method, options, refusals), rest
            )
        return found

    def _region(
        self, run: Replicates, method: str, options: dict[str, Any], refusals: list[ValueError]
    ) -> tuple[float, float]:
        try:
            if self.study.nesting:
                region = self._calibrator(run).region(run, self.study.level, method, options)
            else:
                region = build_region(run.cloud.on_host, self.study.level, method, **options)
        except Unbounded:
            return True, np.inf
        except ValueError as error:
            refusals[:] = [error]
            return np.nan, np.nan
        return region.contains(self.truth[None])[0], region.volume

    def _calibrator(self, run: Replicates) -> Calibrator:
        assert self.study.nesting
        scheme = run.record.scheme
        if scheme not in self._calibrators:
            self._calibrators[scheme] = Calibrator(run, self.study.nesting, self.study.n_trials)
        return self._calibrators[scheme]
