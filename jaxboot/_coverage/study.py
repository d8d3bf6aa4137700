"""Measuring how often intervals and regions hold the true value."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxboot._bootstrap.calibration import Calibrator, Nesting
from jaxboot._bootstrap.function import bootstrap
from jaxboot._bootstrap.replicates import Replicates
from jaxboot._bootstrap.trials import Bootstrapper, Trials
from jaxboot._core.checks import check_count, check_level
from jaxboot._core.keys import as_seed, child_keys, key_words
from jaxboot._core.layout import flatten
from jaxboot._core.notes import JaxbootWarning, warn
from jaxboot._core.tables import as_floats
from jaxboot._coverage.result import CoverageResult, tabulate
from jaxboot._coverage.worlds import World, as_world
from jaxboot._intervals import Request, interval_ends
from jaxboot.regions._registry import METHODS as REGIONS
from jaxboot.regions._registry import build_region
from jaxboot.regions._studentized import Unbounded
from jaxboot.schemes._base import Scheme
from jaxboot.schemes._registry import as_scheme, scheme_name
from jaxboot_kernels.stream import MAX_REPLICATES

_MOST_TRIALS = 10**7


def coverage(
    distribution: Any,
    truth: Any,
    sizes: int | Sequence[int],
    statistic: Any = "mean",
    *,
    schemes: Any = "efron",
    intervals: str | Sequence[str] | None = None,
    regions: Any = (),
    level: float = 0.95,
    alternative: str = "two-sided",
    calibrate: bool | tuple[int, int] = False,
    n_trials: int = 2000,
    n_resamples: int = 1999,
    n_columns: int | None = None,
    paired: bool | None = None,
    key: Any = None,
    progress: bool | None = None,
) -> CoverageResult:
    """Simulate data sets, bootstrap each, and count how often the sets hold the true value.

    Every scheme and method is judged on the same data sets.

    Args:
        distribution: A name, a mapping such as `{"name": "gamma", "shape": 2}`, a SciPy
            distribution, a JAX function `(key, n)`, or a NumPy one whose parameters are `(rng, n)`.
        truth: The statistic's value in that population, shaped like an estimate.
        sizes: The sample size, or several.
        statistic: As for `bootstrap`.
        schemes: One or several, as for `bootstrap`.
        intervals: Interval methods; by default `"auto"`, unless there are `regions`.
        regions: Region methods: names, or mappings such as `{"method": "depth", "depth": "oja"}`.
        level, alternative, calibrate: As for `result.interval`. The first and last also serve
            the regions.
        n_trials: The data sets of each size.
        n_resamples: The replicates of each data set.
        n_columns: Of a named distribution.
        paired: For a sampler that returns a tuple, as for `bootstrap`.
        key: An int or a JAX key. `None` draws a fresh seed, which the result records.
        progress: Whether to draw a progress bar; by default on long work.

    Example:
        >>> study = coverage("exponential", 1.0, 20, intervals=["bca", "studentized"], key=0)
    """
    seed, nesting, level = as_seed(key), Nesting.of(calibrate), check_level(level)
    n_trials = check_count("n_trials", n_trials, maximum=_MOST_TRIALS)
    count = check_count("n_resamples", n_resamples, minimum=2, maximum=MAX_REPLICATES)
    shapes = list(map(_region_choice, _listed(regions)))
    methods = _listed(([] if shapes else "auto") if intervals is None else intervals)
    chosen = list(map(as_scheme, _listed(schemes)))
    sizes = [check_count("sizes", n, minimum=2) for n in _listed(sizes)]
    if not (sizes and chosen and (methods or shapes)):
        raise ValueError("A study needs at least one size, one scheme and one interval or region.")
    plan = _Plan(statistic, paired, truth, level, shapes, nesting, count, key_words(seed))
    cells = [
        _Cell(plan, n, world, scheme, [Request.of(level, m, alternative, scheme) for m in methods])
        for n in sizes
        for world in [as_world(distribution, n, n_columns)]
        for scheme in chosen
    ]
    rows, notes = [], []
    for cell in cells:
        names = [scheme_name(scheme) for scheme in chosen]
        name = scheme_name(cell.scheme)
        title = repr(cell.scheme) if names.count(name) > 1 else name
        rows += [{"n": cell.n, "scheme": title, **row} for row in cell.run(n_trials, progress)]
        if cell.bootstrapper.values is None:
            notes.append(f"Trials of the {name} scheme could not be batched, and ran one by one.")
    if failed := max(row["n_failed"] for row in rows):
        notes.append(warn(f"Up to {failed:,} trials gave no set. They count as not covering."))
    facts = {"level": level, "n_trials": n_trials, "n_resamples": count, "seed": seed}
    about = {"statistic": cells[0].model.record.statistic.name, "calibrated": nesting is not None}
    return CoverageResult(tuple(rows), notes=tuple(dict.fromkeys(notes)), **facts, **about)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class _Plan:
    statistic: Any
    paired: bool | None
    truth: Any
    level: float
    regions: list[tuple[str, dict[str, Any]]]
    nesting: Nesting | None
    count: int
    words: np.ndarray


class _Cell:
    """The trials of one scheme at one size. The first is run as a user would, which checks all."""

    def __init__(
        self, plan: _Plan, n: int, world: World, scheme: Scheme, requests: list[Request]
    ) -> None:
        self.plan, self.n, self.world, self.scheme, self.requests = plan, n, world, scheme, requests
        parts = [part[0] for part in world(self._keys("data", 0, 1))]
        options = {"scheme": scheme, "paired": plan.paired, "n_resamples": plan.count}
        with warnings.catch_warnings(action="ignore", category=JaxbootWarning):
            data = tuple(parts) if len(parts) > 1 else parts[0]
            first = bootstrap(data, plan.statistic, key=0, progress=False, **options)  # type: ignore[arg-type]
        self.model = first._replicates
        self.truth = as_floats(flatten(plan.truth), "truth").astype(np.float64)
        if len(self.truth) != len(first.labels) or not np.isfinite(self.truth).all():
            raise ValueError(
                f"truth must have a finite number for each of the {len(first.labels)} components "
                f"({', '.join(first.labels):.200}), not {plan.truth!r}."
            )
        self.bootstrapper = Bootstrapper(self.model, scheme, plan.count)
        self._calibrators: dict[Scheme, Calibrator] = {}

    def run(self, n_trials: int, progress: bool | None) -> list[dict[str, Any]]:
        """A row of the table for each interval and component, and for each region."""

        def block(span: range) -> list[np.ndarray]:
            trials = self._trials(span.start, len(span))
            found = self._intervals(trials)
            refusals: list[ValueError] = []
            for choice in self.plan.regions:
                found.append(
                    np.array([[self._region(one, *choice, refusals)] for one in trials.runs])
                )
                if span.start == 0 and refusals and np.isnan(found[-1]).all():
                    raise refusals[-1]
            return found

        title = f"n = {self.n:,}, {scheme_name(self.scheme)}"
        blocks = self.bootstrapper.in_blocks(block, n_trials, progress, title)
        outcomes = [np.concatenate(parts) for parts in zip(*blocks, strict=True)]
        sets = [("interval", one.method, self.model.record.labels) for one in self.requests]
        for method, options in self.plan.regions:
            detail = ", ".join(f"{option}={value}" for option, value in options.items())
            sets.append(("region", f"{method} ({detail})" if detail else method, ("all",)))
        return [
            {"set": kind, "method": method, "component": label, **tabulate(*outcome[:, at].T)}
            for (kind, method, labels), outcome in zip(sets, outcomes, strict=True)
            for at, label in enumerate(labels)
        ]

    def _keys(self, purpose: str, first: int, count: int) -> np.ndarray:
        return child_keys(self.plan.words, f"coverage {purpose} {self.n}", first, count)

    def _trials(self, first: int, count: int) -> Trials:
        parts = [
            part.astype(self.model.flat.dtype)
            for part in self.world(self._keys("data", first, count))
        ]
        if not all(np.isfinite(part).all() for part in parts):
            raise ValueError("The sampler returned NaN or an infinity. Return finite data only.")
        remaining = iter(parts)
        stacked = [[next(remaining) for _ in s.tables] for s in self.model.record.samples]
        return Trials(self.bootstrapper, self._keys("resamples", first, count), stacked)

    def _intervals(self, trials: Trials) -> list[np.ndarray]:
        """For each request, `(trials, components, 2)`: whether it covers, and its width."""
        levels = np.full((len(self.requests), 1, 1), self.plan.level)
        if self.plan.nesting and self.requests:
            each = [
                self._calibrator(one).interval_levels(one, self.requests) for one in trials.runs
            ]
            levels = np.hstack([[one.levels[:, None] for one in trial] for trial in each])
        found = []
        for request, level in zip(self.requests, levels, strict=True):
            ends = interval_ends(trials.components, request.method, level, request.alternative)
            low, high = (end.reshape(-1, len(self.truth)) for end in ends)
            found.append(np.stack([(low <= self.truth) & (self.truth <= high), high - low], axis=2))
        return found

    def _region(
        self, run: Replicates, method: str, options: dict[str, Any], refusals: list[ValueError]
    ) -> tuple[float, float]:
        try:
            if self.plan.nesting:
                region = self._calibrator(run).region(run, self.plan.level, method, options)
            else:
                region = build_region(run.cloud, self.plan.level, method, **options)
        except Unbounded:
            return True, np.inf
        except ValueError as error:
            refusals[:] = [error]
            return np.nan, np.nan
        return region.contains(self.truth[None])[0], region.volume

    def _calibrator(self, run: Replicates) -> Calibrator:
        assert self.plan.nesting
        scheme = run.record.scheme
        if scheme not in self._calibrators:
            self._calibrators[scheme] = Calibrator(run, self.plan.nesting, in_study=True)
        return self._calibrators[scheme]


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]


def _region_choice(choice: Any) -> tuple[str, dict[str, Any]]:
    options = dict(choice) if isinstance(choice, Mapping) else {"method": choice}
    method = options.pop("method", None)
    REGIONS.check_options(method, options, n_arguments=2)
    return method, options
