"""What a task offers to the commands."""

from __future__ import annotations

from abc import ABC, abstractmethod
from pathlib import Path
from typing import ClassVar

from jaxboot._runs.report import Report
from jaxboot._runs.sections import TaskConfig


class Task(ABC):
    """One kind of job. Its constructor takes a `config_class`, and loads and checks the inputs."""

    config_class: ClassVar[type[TaskConfig]]

    @abstractmethod
    def check(self) -> Report:
        """Raise what `run` would raise, at little cost, and say what the run will take."""

    @abstractmethod
    def run(self, folder: Path) -> Report:
        """Do the work, and write `result.json`, the arrays and the plot in `folder`."""
