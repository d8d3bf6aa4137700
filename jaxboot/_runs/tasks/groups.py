"""A bootstrap with `data.by`: a table with the estimates and intervals of each group."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from jaxboot._bootstrap.groups import Groups, bootstrap_groups
from jaxboot._engine.cluster import Cluster
from jaxboot._engine.run import ON_CLUSTER
from jaxboot._runs.report import Block
from jaxboot._runs.sections import blame
from jaxboot._runs.tasks.base import Analysis, Findings
from jaxboot._runs.tasks.bootstrap import BootstrapConfig, BootstrapTask, with_resolved
from jaxboot.regions._figure import plot_forest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TRIAL_RESAMPLES = 200


class GroupsTask(Analysis):
    """It keeps the table, and not the replicates."""

    config_class = BootstrapConfig
    config: BootstrapConfig

    def __init__(self, config: BootstrapConfig) -> None:
        self.config, self.whole = config, BootstrapTask(config)
        columns = [*self.whole.frame, *self.whole.dataset.labels.values()]
        self.data = {str(at): _hashable(column) for at, column in enumerate(columns)}

    @property
    def kind(self) -> str:
        return "bootstrap of groups"

    def heading(self) -> list[str]:
        return [*self.whole.heading(), f"For each {', '.join(self.config.data.by or ())}"]

    def memory(self) -> int:
        frame, labels = self.whole.frame, self.whole.dataset.groups
        n_groups = pl.DataFrame(labels).n_unique()
        return 2**26 + 8 * frame.width * (4 * len(frame) + n_groups * self.config.n_resamples)

    def route(self) -> str | None:
        return ON_CLUSTER if self.whole.how.cluster else None

    def trial(self) -> None:
        self._tables(self._groups(min(self.config.n_resamples, _TRIAL_RESAMPLES), None))

    def analyse(self) -> Findings:
        groups = self._groups(self.config.n_resamples, self.whole.how.cluster)
        tables = self._tables(groups)
        table = {
            name: [x for one in tables for x in one.get(name, [""] * len(one["low"]))]
            for name in max(tables, key=len)
        }
        self.config = with_resolved(self.config, {"interval": set(table["method"]) - {""}})

        def draw(figure: Figure) -> None:
            ends = {one["level"][0]: np.array([one["low"], one["high"]]) for one in tables}
            titles = groups._titles(tables[0])
            figure.set_size_inches(6.4, min(1.6 + 0.25 * len(titles), 12))
            plot_forest(titles, np.array(tables[0]["estimate"]), ends, figure.subplots())

        rows = pl.DataFrame(table, strict=False).to_dicts()
        blocks = [Block(*groups._table(one)) for one in tables]
        return Findings(
            {"groups": rows, "notes": groups.notes}, blocks, draw, tables={"table": table}
        )

    def _groups(self, count: int, cluster: Cluster | None) -> Groups:
        config, whole = self.config, self.whole
        rows = whole.dataset.arguments(grouped=True)
        rows.pop("paired", None)
        options: dict[str, Any] = {"scheme": whole.scheme, "n_resamples": count, "key": config.seed}
        options |= {
            "batch_size": config.batch_size,
            "devices": whole.how.devices,
            "executor": cluster,
        }
        options |= {"by": list(whole.dataset.groups), "nan_policy": config.data.nan_policy}
        return bootstrap_groups(rows.pop("data"), whole.statistic, **options, **rows)

    def _tables(self, groups: Groups) -> list[dict[str, list[Any]]]:
        section = self.config.interval
        assert section
        with blame("interval"):
            return [groups._columns(level, section.method) for level in section.levels]


def _hashable(column: pl.Series) -> np.ndarray:
    if column.dtype.is_numeric():
        return column.to_numpy()
    return np.frombuffer("\0".join(column.cast(pl.String).fill_null("")).encode(), np.uint8)
