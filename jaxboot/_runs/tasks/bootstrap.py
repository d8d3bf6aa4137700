"""`task = "bootstrap"`: replicates of a statistic, and the intervals and regions they give."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, StrictInt, model_validator

from jaxboot._bootstrap.archive import write_folder, write_replicates
from jaxboot._bootstrap.calibration import Calibrator, Nesting, Question
from jaxboot._bootstrap.function import as_devices, bootstrap, rehearse, set_up
from jaxboot._bootstrap.inference import methods_of
from jaxboot._bootstrap.joined import replicates_of
from jaxboot._bootstrap.record import Record
from jaxboot._bootstrap.result import BootstrapResult
from jaxboot._bootstrap.stored_data import run_hash
from jaxboot._core import devices
from jaxboot._core.layout import flatten, for_each_component
from jaxboot._core.notes import warn
from jaxboot._core.samples import Sample
from jaxboot._core.text import format_p
from jaxboot._engine.problem import Problem, replicate_count
from jaxboot._engine.run import Execution
from jaxboot._geometry.drawing import percent
from jaxboot._policy.cautions import is_doubt
from jaxboot._runs.batch.checkpoint import CALIBRATIONS
from jaxboot._runs.batch.replicating import calibration_work, job_work
from jaxboot._runs.batch.work import MAIN, Work
from jaxboot._runs.folder import REPLICATES
from jaxboot._runs.report import Block, Report, number_table, region_table, run_report
from jaxboot._runs.resampling import (
    IntervalSection,
    PvalueSection,
    RegionSection,
    SchemeSection,
    StatisticSection,
    transformation,
    with_functions,
)
from jaxboot._runs.scheduler import cluster_of
from jaxboot._runs.sections import Count, OneOrMore, blame
from jaxboot._runs.tasks.base import TableConfig, Task, quietly, taken, valid_report
from jaxboot._runs.tasks.bootstrap_plot import check_plot, save_plot
from jaxboot.regions import Region, inflation, shift
from jaxboot.schemes._registry import as_scheme
from jaxboot.statistics._registry import as_statistic
from jaxboot_kernels.random.stream import MAX_REPLICATES

_TRIAL_RESAMPLES = 200
_TRIAL_LEVEL = 0.5
# Calibration takes only the replicates' scale from the run, so it needs only its first few.
_PILOT = 999
# From this many replicates, a trial is cheap beside the loss of the run to a mistyped option.
_TRIAL_FROM = 20_000


class BootstrapConfig(TableConfig):
    """The keys of a bootstrap.

    Attributes:
        n_resamples: The number of replicates.
        batch_size: Replicates made at once; by default sized for the device. It changes no draw.
        select: The labels or positions of the components to keep.
        contrast: Of those: a formula or a list of them, a vector, a matrix, or `"pairwise"`.
        transform: `"exp"`, `"expm1"`, `"log"`, `"log10"`, `"sqrt"` or `"my_module:my_function"`, to
            apply to the statistic, after any `select` and `contrast`.
    """

    n_resamples: Count = Field(default=9999, le=MAX_REPLICATES)
    batch_size: Count | None = None
    statistic: StatisticSection = StatisticSection()
    scheme: SchemeSection = SchemeSection()
    select: OneOrMore[str | StrictInt] | None = None
    contrast: str | list[str] | list[float] | list[list[float]] | None = None
    transform: str | None = None
    interval: IntervalSection | None = None
    pvalue: PvalueSection | None = None
    region: RegionSection | None = None

    @model_validator(mode="before")
    @classmethod
    def _default_to_intervals(cls, raw: dict[str, Any]) -> dict[str, Any]:
        return raw if "region" in raw else {"interval": {}, **raw}

    @model_validator(mode="after")
    def _check_plot(self) -> BootstrapConfig:
        if self.plot.show_data and self.region is None:
            raise ValueError("plot.show_data draws beside the regions. Add [region], or remove it.")
        if self.plot.show_data and self.data.split_by is not None:
            raise ValueError("plot.show_data draws one sample. Remove it, or data.split_by.")
        return self

    @model_validator(mode="after")
    def _check_groups(self) -> BootstrapConfig:
        interval = self.interval or IntervalSection()
        asked: dict[str, Any] = {
            "[region]": self.region,
            "[pvalue]": self.pvalue,
            "transform": self.transform,
        }
        asked |= {"select": self.select, "contrast": self.contrast}
        plain = IntervalSection(method=interval.method, levels=interval.levels)
        others = (key for key, value in interval if value != getattr(plain, key))
        for key in [*(key for key, value in asked.items() if value), *others]:
            if self.data.by:
                raise ValueError(
                    f"data.by gives a two-sided interval for each group. Remove {key}."
                )
        return self


class BootstrapTask(Task):
    """A bootstrap of one table."""

    config_class = BootstrapConfig
    config: BootstrapConfig
    divisible = True

    def __init__(self, config: BootstrapConfig) -> None:
        self.config = config
        with blame("compute"):
            chosen = as_devices(config.compute.devices)
        self.statistic = config.statistic.build(config.module_path)
        self.how = Execution(
            config.batch_size, chosen, None, cluster=cluster_of(config, self.statistic)
        )
        self.scheme = config.scheme.build(config.module_path)
        statistic, scheme = as_statistic(self.statistic), as_scheme(self.scheme)
        self.dataset = config.data.load(config.seed, statistic, scheme)
        self.transform = config.transform and transformation(config.transform, config.module_path)
        self.frame = self.dataset.frame
        self.is_derived = bool(config.transform or config.select or config.contrast)
        self.clean_mean = self._clean_mean()
        if scheme.assumptions.is_listed:
            with quietly():
                count = replicate_count(self._set_up()[0], 0)
            self.config = config.model_copy(update={"n_resamples": count})

    def _set_up(self) -> tuple[Problem, Record]:
        intake = {**self.dataset.arguments(), "nan_policy": self.config.data.nan_policy}
        return set_up(statistic=self.statistic, scheme=self.scheme, seed=self.config.seed, **intake)

    def _derived(self, result: BootstrapResult) -> tuple[BootstrapResult, BootstrapResult]:
        """After any `select` and `contrast`; and that after any `transform`."""
        config = self.config
        with blame("select"):
            result = result.select(config.select) if config.select else result
        with blame("contrast"):
            result = result.contrast(config.contrast) if config.contrast else result
        return result, result.transform(self.transform) if self.transform else result

    def _clean_mean(self) -> np.ndarray | None:
        """That of the rows other than `region.outliers`."""
        config, n = self.config, len(self.frame)
        if not (rows := config.region and config.region.outliers):
            return None
        traits = as_statistic(self.statistic).traits
        is_mean = (traits.kind, traits.derivation) == ("mean", "itself")
        unequal = config.data.split_by or config.data.weights or config.data.counts
        if not is_mean or self.is_derived or unequal or as_statistic(self.statistic).inputs.readers:
            raise ValueError("region.outliers is for the plain mean of one sample. Remove it.")
        if not all(-n <= row < n for row in rows) or len({row % n for row in rows}) == n:
            raise ValueError(
                f"region.outliers must list some of the rows 0 to {n - 1}, not {rows}."
            )
        rest = np.delete(self.frame.to_numpy(), rows, axis=0)
        return rest[np.isfinite(rest).all(axis=1)].mean(axis=0)

    def check(self) -> Report:
        config = self.config
        job, memory = rehearse(**self._options(config.n_resamples))
        facts: dict[str, Any] = {"n_rows": len(self.frame), "columns": self.frame.columns}
        remedy = "Lower n_resamples or batch_size."
        route = self.how.explanation(job, config.n_resamples)
        report = valid_report(
            self.heading(), memory, remedy, route, **facts, n_resamples=config.n_resamples
        )
        self._trial()
        return report

    def works(self) -> dict[str, Work]:
        """Whatever could go wrong afterwards is tried first."""
        config, count = self.config, self.config.n_resamples
        remedy = "Lower n_resamples."
        devices.check_fits(f"Sorting {count:,} replicates of one number", 24 * count, remedy)
        calibrated = any(one and one.calibrate for one in (config.interval, config.region))
        if count >= _TRIAL_FROM or calibrated:
            self._trial()
        problem, record = self._set_up()
        if not self.is_derived:
            check_plot(config.plot, self.frame, record.labels)
        job, layout = problem.job.planned(count), record.layout
        self.problem, self.record = problem, record.made_by(problem, job, count, self.how)
        facts = self.how, record.estimate, run_hash(list(map(self._as_configured, record.samples)))
        main = job_work("Resampling", config, job, count, *facts)
        works = {MAIN: replace(main, shape=None if layout.parts else layout.shape)}
        pilot = cache(lambda: self._result(self.record, main.draw(0, min(count, _PILOT))))
        for name, key in zip(CALIBRATIONS, ("interval", "region"), strict=True):
            section = getattr(config, key)
            if (
                section
                and section.calibrate
                and not (self.is_derived or record.statistic.inputs.readers)
            ):
                with blame(key), quietly():
                    asked = {key: section.model_dump(exclude={"outliers"})}
                    works[name] = calibration_work(main, asked, *self._questions(key, pilot()))
        return works

    def _as_configured(self, sample: Sample) -> Sample:
        """The intake drops weights that are all the same, but they still identify a run."""
        is_dropped = self.config.data.weights and sample.weights is None
        return replace(sample, weights=np.ones(sample.n)) if is_dropped else sample

    def _result(self, record: Record, rows: np.ndarray) -> BootstrapResult:
        how = replace(self.how, part_of=self.config.n_resamples)
        return BootstrapResult(replicates_of(record, rows, how, self.problem))

    def _questions(self, key: str, result: BootstrapResult) -> tuple[Calibrator, list[Question]]:
        """What the config's intervals or regions ask of each outer resample."""
        section, run = getattr(self.config, key), result._replicates
        if key == "interval":
            asked = [
                result._pieces(p, section.method, section.alternative)[0] for p in section.levels
            ]
            run, questions = asked[0].run, [Question.of(piece.request) for piece in asked]
        else:
            run = run.as_builtin if section.method == "best" else run
            questions = [
                Question(level, m, None, own)
                for m, own in self._methods()
                for level in section.levels
            ]
        calibrator = result._calibrator(Nesting.of(section.calibrate), run)  # type: ignore[arg-type]
        calibrator.n_replicates = self.config.n_resamples
        return calibrator, questions

    def _calibrated(self, key: str, result: BootstrapResult, folder: Path) -> BootstrapResult:
        """The result, with the answers that the run has made."""
        if (folder / f"{key}_calibration.npy").exists():
            calibrator, questions = self._questions(key, result)
            rows = np.hsplit(taken(folder, f"{key}_calibration"), len(questions))
            calibrator.known = list(zip(questions, rows, strict=True))
        return result

    def finish(self, folder: Path) -> Report:
        config = self.config
        record = self.record.after_run().made_on(self.how.cluster).with_notes(self.problem.notes)
        allowed, count = config.compute.memory_gb, config.n_resamples
        budget = devices.host_memory() / 2 if allowed is None else allowed * 1e9
        # Regions make copies of the replicates.
        most = max(2, int(budget // (4 * record.estimate.size * self.problem.job.dtype.itemsize)))
        flat = np.load(folder / REPLICATES, None if count <= most else "r").reshape(count, -1)
        if len(flat) > most:
            note = f"Regions and the plot use the first {most:,} replicates, which fit in memory."
            record = replace(record, notes=(*record.notes, warn(note)))
        result, held = (self._result(record, rows) for rows in (flat, np.asarray(flat[:most])))
        source = result._warn_of_failures()
        if self.is_derived:
            with quietly():
                source, result = self._derived(result)
                held = result if len(flat) <= most else self._derived(held)[1]
            write_replicates(result._replicates, folder)
        intervals = self._intervals(self._calibrated("interval", result, folder))
        regions = self._regions(self._calibrated("region", held, folder))
        sets = {"intervals": intervals, "regions": [region.summary() for region in regions]}
        tests, effects = self._pvalues(source, result), []
        for region, facts in zip(regions, sets["regions"], strict=True):
            if self.clean_mean is not None:
                sizes = inflation(region, self.clean_mean), shift(region, self.clean_mean)
                facts |= dict(zip(["inflation", "shift"], sizes, strict=True))
                effects.append(
                    [f"{percent(region.level)} {region.method}", *map("{:.4g}".format, sizes)]
                )
        own_regions = regions[: len(config.region.levels) if config.region else 0]
        used: dict[str, Any] = {"interval": intervals, "pvalue": tests.values()}
        methods = {key: {one["method"] for one in found} for key, found in used.items()}
        self.config = with_resolved(config, methods | {"region": {r.method for r in own_regions}})
        split = {"sample_names": self.dataset.sample_names} if config.data.split_by else {}
        write_folder(result._replicates, folder, {"task": config.task, **split, **sets, **tests})
        estimates = {
            name: flatten(getattr(result, name)) for name in ("estimate", "standard_error", "bias")
        }
        save_plot(folder, config.plot, self.frame, held, intervals, regions, self._title())
        # Each set has its own doubts, which only hold for some methods.
        own = [note for note in result.notes if not is_doubt(note)]
        own += [note for note in result.notes if any(note in one["notes"] for one in intervals)]
        summary = {"labels": result.labels, **split, **estimates, **sets, **tests, "notes": own}
        notes = [*own, *(note for one in intervals + sets["regions"] for note in one["notes"])]
        tables = _tables(result.labels, estimates, intervals, tests, regions)
        title = "Distance from the mean without the outliers"
        tables += [Block(title, ["", "inflation", "shift"], effects)] if effects else []
        return run_report(summary, config.seed, self.heading(), tables, notes)

    def _options(self, n_resamples: int) -> dict[str, Any]:
        return {
            **self.dataset.arguments(),
            "statistic": self.statistic,
            "scheme": self.scheme,
            "n_resamples": n_resamples,
            "nan_policy": self.config.data.nan_policy,
            "batch_size": self.config.batch_size,
        }

    def heading(self) -> list[str]:
        """Lines that say what is resampled, and how."""
        config = self.config
        return [
            *config.data.heading(self.dataset),
            f"Bootstrap: {config.n_resamples:,} replicates of {config.statistic.name}, "
            f"{config.scheme.name} scheme",
        ]

    def _title(self) -> str:
        config = self.config
        drawn = config.region or config.interval
        calibrated = ", calibrated" if drawn and drawn.calibrate else ""
        return f"{config.statistic.name}: {config.scheme.name} scheme{calibrated}"

    def _trial(self) -> None:
        """The whole job on a few replicates: only a method can judge its options' values."""
        options = self._options(min(self.config.n_resamples, _TRIAL_RESAMPLES))
        with quietly():
            source, result = self._derived(bootstrap(key=0, progress=False, **options))
            check_plot(self.config.plot, self.frame, result.labels)
            self._intervals(result, [_TRIAL_LEVEL])
            self._pvalues(source, result)
            self._regions(result, [_TRIAL_LEVEL])

    def _intervals(
        self, result: BootstrapResult, levels: Sequence[float] = ()
    ) -> list[dict[str, Any]]:
        section = self.config.interval
        if section is None:
            return []
        calibrate, levels = not levels and section.calibrate, levels or section.levels
        choices: Any = section.method, section.alternative, calibrate
        joint: Any = {"simultaneous": True} if section.simultaneous else {}
        with blame("interval"):
            found = [result.interval(level, *choices, **joint) for level in levels]
        return [
            {
                "level": level,
                "method": interval.method,
                "alternative": section.alternative,
                "low": flatten(interval.low),
                "high": flatten(interval.high),
                "monte_carlo_error": {
                    "low": flatten(interval.monte_carlo_error[0]),
                    "high": flatten(interval.monte_carlo_error[1]),
                },
                "adjusted_level": flatten(interval.adjusted_level) if calibrate else None,
                **joint,
                "notes": interval.notes,
            }
            for level, interval in zip(levels, found, strict=True)
        ]

    def _pvalues(self, source: BootstrapResult, result: BootstrapResult) -> dict[str, Any]:
        """The tests of `result`, which is `source` after any transform."""
        section, usual = self.config.pvalue, self.config.interval or IntervalSection()
        if section is None:
            return {}
        asked: Any = section.method or usual.method, section.alternative or usual.alternative
        null = self._default_null(source, result) if section.null is None else section.null
        with blame("pvalue"):
            found = flatten(result.pvalue(null, asked[0], asked[1], section.adjust))
        method = ", ".join(dict.fromkeys(methods_of(result._pieces(_TRIAL_LEVEL, *asked))))
        facts = {"method": method, "alternative": asked[1], "adjust": section.adjust}
        nulls = for_each_component(null, result.labels, "null", one_for_all=True)
        return {"pvalue": {"null": nulls, **facts, "values": found}}

    def _default_null(self, source: BootstrapResult, result: BootstrapResult) -> Any:
        """The transform of 0. Where that is not finite, as for a logarithm or a ratio, it is 0."""
        if not self.transform:
            return 0.0
        transformed: Any = result._replicates
        try:
            with np.errstate(all="ignore"):
                null = flatten(transformed.at(np.zeros(len(source.labels)))).astype(np.float64)
        except Exception:  # A user's function may refuse 0 in any way.
            return 0.0
        is_whole = len(null) == len(result.labels)
        return np.where(np.isfinite(null), null, 0).tolist() if is_whole else 0.0

    def _methods(self) -> list[tuple[Any, dict[str, Any]]]:
        section = self.config.region
        assert section
        others = [method for method in section.compare or () if method != section.method]
        options = with_functions(section.options, self.config.module_path)
        return [(section.method, options), *((method, {}) for method in others)]

    def _regions(self, result: BootstrapResult, levels: Sequence[float] = ()) -> list[Region]:
        section = self.config.region
        if section is None:
            return []
        with blame("region"):
            return [
                result.region(level, method, not levels and section.calibrate, **options)
                for method, options in self._methods()
                for level in levels or section.levels
            ]


def with_resolved(config: BootstrapConfig, used: dict[str, set[str]]) -> BootstrapConfig:
    """With the method that `"best"` stood for in each table, which a later release may change."""
    changes = {
        key: section.model_copy(update={"method": used[key].pop()})
        for key in used
        if (section := getattr(config, key)) and section.method == "best" and len(used[key]) == 1
        if "," not in next(iter(used[key]))
    }
    return config.model_copy(update=changes)


def _tables(
    labels: Sequence[str],
    estimates: dict[str, np.ndarray],
    intervals: Sequence[dict[str, Any]],
    tests: dict[str, Any],
    regions: Sequence[Region],
) -> list[Block]:
    spreads = estimates["standard_error"]
    blocks = [number_table("Estimate", labels, estimates, spreads)]
    for interval in intervals:
        kind = "simultaneous intervals" if "simultaneous" in interval else "interval"
        title = f"{percent(interval['level'])} {kind} ({interval['method']})"
        ends = {end: interval[end] for end in ("low", "high")}
        ends["Monte Carlo error"] = np.fmax(*interval["monte_carlo_error"].values())
        blocks.append(number_table(title, labels, ends, spreads))
        if interval["adjusted_level"] is not None:
            used = ", ".join(f"{level:.4f}" for level in interval["adjusted_level"])
            blocks.append(Block(f"Calibrated to the nominal level {used}"))
    for test in tests.values():
        kind = ", ".join(filter(None, [test["method"], test["alternative"], test["adjust"]]))
        rows = zip(labels, test["null"], test["values"], strict=True)
        cells = [[label, f"{null:g}", format_p(value)] for label, null, value in rows]
        blocks.append(Block(f"Test ({kind})", ["", "null", "p-value"], cells))
    return blocks + [region_table(region, labels, spreads) for region in regions]
