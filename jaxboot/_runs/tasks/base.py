"""What a task offers to the commands."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import Field

from jaxboot._core import devices
from jaxboot._core.files import atomic_write
from jaxboot._core.notes import omission_notes, quietly
from jaxboot._core.provenance import FORMAT_VERSION, data_hash, json_bytes, provenance
from jaxboot._runs.batch.work import MAIN, Work
from jaxboot._runs.data import DataSection
from jaxboot._runs.folder import RESULT
from jaxboot._runs.plots import saved_figure
from jaxboot._runs.report import Block, Report, csv_bytes, format_bytes, run_report
from jaxboot._runs.sections import TaskConfig

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Task(ABC):
    """One kind of job. Its constructor takes a `config_class`, and loads and checks the inputs."""

    config_class: ClassVar[type[TaskConfig]]
    config: TaskConfig

    divisible: ClassVar[bool] = False
    """Whether it has `works`, and so can be resumed, sharded and distributed."""

    def works(self) -> dict[str, Work]:
        """The task's long work by name, which a run checkpoints and may share out."""
        return {}

    @abstractmethod
    def finish(self, folder: Path) -> Report:
        """Do the rest, and fill `folder`, which has the rows of each work as NAME.npy."""

    @abstractmethod
    def check(self) -> Report:
        """Raise what a run would raise, at little cost, and say what the run will take."""


@dataclass(frozen=True)
class Findings:
    """What an `Analysis` found.

    Attributes:
        summary: The entries of `result.json` that `--json` also prints, with "notes" among them.
        blocks: The lines and tables that are printed without `--json`.
        draw: Draws the plot on an empty figure.
        arrays: Each is saved as NAME.npy.
        tables: The columns of each, which is saved as NAME.csv.
    """

    summary: dict[str, Any]
    blocks: Sequence[Block]
    draw: Callable[[Figure], None]
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)


class Analysis(Task):
    """A task whose findings are plain numbers and arrays. `data` holds its inputs, to be hashed."""

    data: dict[str, np.ndarray]

    rows: np.ndarray
    """For a divisible task, the finished rows of its main work. They are set before `analyse`."""

    @property
    def kind(self) -> str:
        """The value of `task` in `result.json`."""
        return self.config.task

    @abstractmethod
    def heading(self) -> list[str]:
        """Lines that say what is analysed, and how."""

    @abstractmethod
    def memory(self) -> int:
        """About how many bytes the run needs."""

    def route(self) -> str | None:
        """Where the long work would run, and why, if the task has any."""
        return None

    @abstractmethod
    def trial(self) -> None:
        """Run the job at a small size, since only a method can judge the values of its options."""

    @abstractmethod
    def analyse(self) -> Findings:
        """Do the work."""

    def check(self) -> Report:
        report = valid_report(self.heading(), self.memory(), "Make the job smaller.", self.route())
        with quietly():
            self.trial()
        return report

    def finish(self, folder: Path) -> Report:
        if self.divisible:
            self.rows = taken(folder, MAIN)
        config, findings = self.config, self.analyse()
        for name, array in findings.arrays.items():
            with atomic_write(folder / f"{name}.npy") as file:
                np.save(file, array, allow_pickle=False)
        for name, columns in findings.tables.items():
            with atomic_write(folder / f"{name}.csv") as file:
                file.write(csv_bytes(columns))
        origin = {"seed": config.seed, "data_hash": data_hash(self.data), **provenance()}
        kind = {"format_version": FORMAT_VERSION, "task": self.kind, "arrays": [*findings.arrays]}
        kind |= {"tables": [*findings.tables]} if findings.tables else {}
        with atomic_write(folder / RESULT) as file:
            file.write(json_bytes({**kind, **findings.summary, **origin}))
        with saved_figure(folder, config.plot) as figure:
            findings.draw(figure)
        summary = findings.summary
        return run_report(summary, config.seed, self.heading(), findings.blocks, summary["notes"])


class TableConfig(TaskConfig):
    """The keys of a task that takes a table of data."""

    data: DataSection = Field(default={}, validate_default=True)


class TableAnalysis(Analysis):
    """An analysis of `frame`: the rows of the `whole` table that are `kept`, being complete."""

    def __init__(
        self, config: TableConfig, also: Sequence[str | None] = (), label: str | None = None
    ) -> None:
        self.whole = config.data.load_table(config.seed, also, label)
        self.kept = self.whole.complete
        if not self.kept.any():
            raise ValueError("Every row has a missing value. Choose fewer columns in data.columns.")
        self.config, self.frame = config, self.whole.frame.filter(self.kept)
        self.data = {"data": self.frame.to_numpy()}
        self.omitted = omission_notes(int((~self.kept).sum()))

    def check_width(self, what_needs: str, count: int) -> None:
        """Refuse a table that does not have `count` columns."""
        if self.frame.width != count:
            columns = "1 column" if count == 1 else f"{count} columns"
            raise ValueError(f"{what_needs} {columns}, not {self.frame.width}. Set data.columns.")

    def by_row(self, values: np.ndarray, blank: Any = np.nan) -> np.ndarray:
        """The values of the kept rows, with `blank` in the places of the others."""
        spread = np.full((len(self.kept), *values.shape[1:]), blank)
        spread[self.kept] = values
        return spread


def taken(folder: Path, name: str) -> np.ndarray:
    """Load the rows of a work and delete their file, which the run's folder is not to keep."""
    rows = np.load(file := folder / f"{name}.npy")
    file.unlink()
    return rows


def valid_report(
    heading: Sequence[str], memory: int, remedy: str, route: str | None, **facts: Any
) -> Report:
    """What `check` says of a job that fits in memory."""
    devices.check_fits("This run", memory, remedy)
    available = format_bytes(devices.host_memory())
    needs = f"Memory: about {format_bytes(memory)} of {available}, besides what Python and JAX take"
    lines = ["The config is valid.", *heading, needs, *filter(None, [route])]
    summary = {**facts, "memory_bytes": memory, **({"route": route} if route else {})}
    return Report(summary, [Block(line) for line in lines])
