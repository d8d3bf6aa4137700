"""The values of a config's `task`. Each has a module here and a line in the table."""

from __future__ import annotations

from typing import cast

from jaxboot._core.registry import Registry
from jaxboot._runs.sections import TaskConfig
from jaxboot._runs.tasks.base import Task
from jaxboot._runs.tasks.bootstrap import BootstrapConfig, BootstrapTask
from jaxboot._runs.tasks.coverage import CoverageTask
from jaxboot._runs.tasks.depth import DepthTask
from jaxboot._runs.tasks.excess_mass import ExcessMassTask
from jaxboot._runs.tasks.groups import GroupsTask
from jaxboot._runs.tasks.logconcave import LogconcaveTask
from jaxboot._runs.tasks.permutation import PermutationTask
from jaxboot._runs.tasks.process import ProcessTask
from jaxboot._runs.tasks.stein import SteinTask
from jaxboot._runs.tasks.stein_coverage import SteinCoverageTask

TASKS: Registry[Task] = Registry(
    "task",
    {
        "bootstrap": BootstrapTask,
        "permutation": PermutationTask,
        "coverage": CoverageTask,
        "depth": DepthTask,
        "logconcave": LogconcaveTask,
        "excess_mass": ExcessMassTask,
        "stein": SteinTask,
        "stein_coverage": SteinCoverageTask,
        "process": ProcessTask,
    },
)


def task_class(config: TaskConfig) -> type[Task]:
    """The class that runs a config. A bootstrap with `data.by` has one of its own."""
    if isinstance(config, BootstrapConfig) and config.data.by is not None:
        return GroupsTask
    return cast(type[Task], TASKS[config.task])
