"""Checking and running a config, whatever its task."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxboot._core.files import atomic_write
from jaxboot._runs.config import dump_config
from jaxboot._runs.folder import staged
from jaxboot._runs.functions import fault_in
from jaxboot._runs.report import Report
from jaxboot._runs.sections import TaskConfig
from jaxboot._runs.tasks import TASKS


def check(config: TaskConfig) -> Report:
    """Try the config on its data, and write nothing."""
    with _user_faults(config):
        return TASKS[config.task](config).check()


def run(config: TaskConfig, folder: Path, *, overwrite: bool = False) -> Report:
    """Run the config and fill `folder`. A folder that is taken is refused before any work."""
    with staged(folder, overwrite=overwrite) as staging, _user_faults(config):
        with atomic_write(staging / "config.toml") as file:
            file.write(dump_config(config).encode())
        return TASKS[config.task](config).run(staging)


@contextmanager
def _user_faults(config: TaskConfig) -> Iterator[None]:
    """A failure in the user's own module is bad input."""
    try:
        yield
    except Exception as error:
        fault = fault_in(config.module_path, error)
        if fault is None:
            raise
        raise ValueError(fault) from error
