"""`task = "coverage"`: how often intervals and regions hold a known true value."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from jaxboot._core.distributions import DISTRIBUTIONS
from jaxboot._core.provenance import json_ready
from jaxboot._coverage.study import Cells
from jaxboot._engine.run import ON_CLUSTER
from jaxboot._runs.batch.identity import Identity, settings_of
from jaxboot._runs.batch.replicating import study_chunks
from jaxboot._runs.batch.work import MAIN, Work, in_steps
from jaxboot._runs.functions import import_function
from jaxboot._runs.report import Block
from jaxboot._runs.resampling import Calibrate, SchemeSection, StatisticSection, with_functions
from jaxboot._runs.scheduler import cluster_of
from jaxboot._runs.sections import Count, Names, Section, TaskConfig, as_list, blame, options_of
from jaxboot._runs.tasks.base import Analysis, Findings
from jaxboot.statistics._reweighted import is_reproducible

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _as_tables(value: Any) -> Any:
    return [{"name": one} if isinstance(one, str) else one for one in as_list(value)]


class PopulationSection(Section):
    """`[data]`: the population. Any other key is an option of a named distribution.

    Attributes:
        distribution: A name, or `"my_module:my_sampler"`.
        n_columns: Of a named distribution.
        paired: For a sampler that returns a tuple, whether its rows belong together.
    """

    distribution: str
    n_columns: Count | None = None
    paired: bool | None = None

    def option_names(self) -> list[str]:
        return [] if ":" in self.distribution else options_of(DISTRIBUTIONS, self.distribution)


class CoverageSection(Section):
    """`[coverage]`. `result.json` has the study's `rows`.

    Attributes:
        truth: The statistic's value in the population.
        sizes: The sample sizes.
        schemes: Names, or tables such as `{ name = "m_out_of_n", m = 0.5 }`.
        intervals, regions, level, alternative, calibrate: As for `jaxboot.coverage`.
        n_trials: The data sets of each size.
    """

    truth: Annotated[list[float], BeforeValidator(as_list)]
    sizes: Annotated[list[Count], Field(min_length=1), BeforeValidator(as_list)]
    schemes: Annotated[list[SchemeSection], BeforeValidator(_as_tables)] = Field(
        default=[SchemeSection()], min_length=1
    )
    intervals: Names | None = None
    regions: Annotated[list[Any], BeforeValidator(as_list)] = Field(default=[])
    level: float = 0.95
    alternative: str = "two-sided"
    calibrate: Calibrate = False
    n_trials: Count = 2000


class CoverageConfig(TaskConfig):
    """The keys of a coverage study.

    Attributes:
        n_resamples: The replicates of each data set.
    """

    n_resamples: Count = 1999
    data: PopulationSection
    statistic: StatisticSection = StatisticSection()
    coverage: CoverageSection


class CoverageTask(Analysis):
    """A study on simulated data."""

    config_class = CoverageConfig
    config: CoverageConfig
    divisible = True

    def __init__(self, config: CoverageConfig) -> None:
        self.config, self.data = config, {}

    def heading(self) -> list[str]:
        return [f"Data: simulated from {self.config.data.distribution}"]

    def memory(self) -> int:
        section = self.config.coverage
        outcomes = 32 * section.n_trials * (len(section.intervals or ()) + len(section.regions) + 1)
        return 2**26 + len(section.truth) * (outcomes + 64 * self.config.n_resamples)

    def trial(self) -> None:
        self._study(n_trials=2, calibrate=False).outcomes(range(2), False)

    def route(self) -> str:
        if self.config.compute.scheduler:
            return ON_CLUSTER
        cells = self._study(calibrate=False).cells
        return " ".join(dict.fromkeys(cell.bootstrapper.explanation for cell in cells))

    def works(self) -> dict[str, Work]:
        study = self.study = self._study()
        models = [cell.model for cell in study.cells]
        probed = np.hstack([np.vstack([m.record.estimate, m.flat[:2]]) for m in models])[:, :100]
        same = all(is_reproducible(model.problem.fitted) for model in models)
        probe = json_ready(probed if same else np.zeros_like(probed))
        like = np.zeros(2 * sum(len(cell.sets) for cell in study.cells))
        chunk, workers = study_chunks([cell.bootstrapper for cell in study.cells])
        blocks = partial(in_steps, partial(study.outcomes, progress=False), chunk)
        if cluster := cluster_of(self.config, study.study.statistic):
            blocks = partial(study.of_workers, cluster)
        identity = Identity(settings_of(self.config), "", probe)
        return {MAIN: Work("Trials", identity, study.n_trials, like, blocks, chunk, workers)}

    def analyse(self) -> Findings:
        study = self.study.result(self.rows)

        def draw(figure: Figure) -> None:
            study.plot(figure.subplots())

        summary = {"level": study.level, "n_trials": study.n_trials, "rows": study.rows}
        return Findings(summary | {"notes": study.notes}, [Block(*study._table())], draw)

    def _study(self, **changes: Any) -> Cells:
        config, data, path = self.config, self.config.data, self.config.module_path
        with blame("data"):
            source: Any = (
                import_function(data.distribution, path)
                if ":" in data.distribution
                else DISTRIBUTIONS.call(data.distribution, **data.options)
            )
        options = dict(config.coverage) | changes
        options |= {"n_columns": data.n_columns, "paired": data.paired, "key": config.seed}
        options["schemes"] = [scheme.build(path) for scheme in config.coverage.schemes]
        options["statistic"] = config.statistic.build(path)
        with blame("coverage"):
            regions = config.coverage.regions
            options["regions"] = [
                with_functions(one, path) if isinstance(one, dict) else one for one in regions
            ]
            return Cells(source, n_resamples=config.n_resamples, **options)
