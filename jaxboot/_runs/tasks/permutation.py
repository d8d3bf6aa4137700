"""`task = "permutation"`: a permutation test."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field, StrictInt, model_validator

from jaxboot._bootstrap.function import as_devices
from jaxboot._bootstrap.stored_data import StoredData, run_hash
from jaxboot._core.keys import key_words
from jaxboot._core.layout import flatten
from jaxboot._engine.run import Execution, run
from jaxboot._intervals import Alternative
from jaxboot._intervals.multiplicity import Adjustment
from jaxboot._permutation.function import Test
from jaxboot._runs.batch.replicating import job_work
from jaxboot._runs.batch.work import MAIN, Work
from jaxboot._runs.plots import axis_name, axis_names, panels
from jaxboot._runs.report import Block
from jaxboot._runs.resampling import StatisticSection
from jaxboot._runs.scheduler import cluster_of
from jaxboot._runs.sections import Count, Section, blame
from jaxboot._runs.tasks.base import Analysis, Findings, TableConfig
from jaxboot.statistics._registry import as_statistic
from jaxboot_kernels.random.stream import MAX_REPLICATES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 6
_TRIAL_ARRANGEMENTS = 20


class PermutationSection(Section):
    """`[permutation]`. The run saves `null_distribution.npy`.

    Attributes:
        permute: `"labels"`, which needs `data.split_by`; `"signs"`; `"pairs"`; or `"residuals"`,
            for the statistic `ols`.
        column: The one that moves under `"pairs"`: its name, or its position among those in use.
        studentize, alternative, adjust: As for `jaxboot.permutation_test`.
    """

    permute: Literal["labels", "signs", "pairs", "residuals"] = "labels"
    column: str | StrictInt | None = None
    studentize: bool | None = None
    alternative: Alternative = "two-sided"
    adjust: Adjustment | None = None


class PermutationConfig(TableConfig):
    """The keys of a permutation test.

    Attributes:
        n_resamples: The random arrangements. If no more exist, each is used once.
        batch_size: Arrangements evaluated at once. It changes no draw.
    """

    n_resamples: Count = Field(default=9999, le=MAX_REPLICATES)
    batch_size: Count | None = None
    statistic: StatisticSection = StatisticSection(name="difference")
    permutation: PermutationSection = PermutationSection()

    @model_validator(mode="before")
    @classmethod
    def _default_to_a_difference(cls, raw: dict[str, Any]) -> dict[str, Any]:
        table = raw.get("statistic", {})
        return {**raw, "statistic": {"name": "difference", **table}} if type(table) is dict else raw

    @model_validator(mode="after")
    def _check_samples(self) -> PermutationConfig:
        for key in ("by", "weights", "counts"):
            if getattr(self.data, key):
                raise ValueError(f"data.{key} is for the bootstrap task.")
        if self.permutation.column is not None and self.permutation.permute != "pairs":
            raise ValueError('permutation.column needs permutation.permute = "pairs".')
        if self.permutation.permute == "labels" and self.data.split_by is None:
            raise ValueError(
                "Set data.split_by to the column whose labels are to be permuted. For columns of "
                'paired data, set permutation.permute to "signs" or "pairs".'
            )
        if self.permutation.permute != "labels" and self.data.split_by is not None:
            raise ValueError(
                "data.split_by makes independent samples. For paired data, give each pair a row, "
                "with a column for each member."
            )
        return self


class PermutationTask(Analysis):
    """A test on one table."""

    config_class = PermutationConfig
    config: PermutationConfig
    divisible = True

    def __init__(self, config: PermutationConfig) -> None:
        self.config, section = config, config.permutation
        with blame("compute"):
            chosen = as_devices(config.compute.devices)
        self.statistic = config.statistic.build(config.module_path)
        self.how = Execution(
            config.batch_size, chosen, None, cluster=cluster_of(config, self.statistic)
        )
        self.dataset = config.data.load(config.seed, as_statistic(self.statistic))
        rows = {**self.dataset.arguments(), "nan_policy": config.data.nan_policy}
        rows.pop("paired", None)
        choices = section.permute, section.alternative, section.adjust, config.n_resamples
        rows |= {"studentize": bool(section.studentize), "column": section.column}
        self.test = Test.of(rows.pop("data"), self.statistic, *choices, config.seed, **rows)
        self.data = StoredData.of(self.test.arrangements.observed.samples).numbers

    def heading(self) -> list[str]:
        config = self.config
        count = f"{self.test.count:,} {'' if self.test.exact else 'random '}arrangements"
        name = (
            "studentized " * (self.test.arrangements.t_values is not None) + config.statistic.name
        )
        return [
            *config.data.heading(self.dataset),
            f"Permutation test: {name}, on {'all ' * self.test.exact}{count} of "
            f"the {config.permutation.permute}",
        ]

    def memory(self) -> int:
        job = self.test.job
        return 2**26 + 8 * (self.test.count * job.n_outputs + 64 * job.numbers_per_replicate)

    def trial(self) -> None:
        count = min(self.test.count, _TRIAL_ARRANGEMENTS)
        run(self.test.job, key_words(0), 0, count, replace(self.how.here, progress=False))

    def route(self) -> str:
        return self.how.explanation(self.test.job, self.test.count)

    def works(self) -> dict[str, Work]:
        test, observed = self.test, self.test.arrangements.observed
        facts = self.how, test.arrangements.estimate, run_hash(observed.samples)
        return {MAIN: job_work("Permuting", self.config, test.job, test.count, *facts)}

    def analyse(self) -> Findings:
        test, plot, null = self.test, self.config.plot, self.rows
        found = test.result(null, self.how)
        labels = found.labels
        axis_names(plot, list(dict.fromkeys([*labels, *self.dataset.frame.columns])))
        pvalues = flatten(found.pvalue)

        def draw(figure: Figure) -> None:
            n_tested = max(int((pvalues == pvalues).sum()), 1)
            least = pvalues.argsort(kind="stable")[: min(n_tested, _MOST_PANELS)]
            for at, ax in zip(sorted(least), panels(figure, len(least), 4.8, 3.6), strict=True):
                found.plot(ax, column=at).set_xlabel(axis_name(plot, labels[at]))

        summary = {
            "labels": labels,
            **({"sample_names": names} if (names := self.dataset.sample_names) else {}),
            "statistic": flatten(found.statistic),
            "pvalue": pvalues,
            **{
                name: getattr(found, name)
                for name in ("exact", "n_resamples", "alternative", "adjust")
            },
            "notes": found.notes,
        }
        _, header, rows = found._table()
        return Findings(summary, [Block("Test", header, rows)], draw, {"null_distribution": null})
