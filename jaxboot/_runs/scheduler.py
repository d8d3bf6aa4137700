"""The Dask cluster that a config names."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

from jaxboot._engine.cluster import Cluster
from jaxboot._runs.functions import modules_from
from jaxboot._runs.sections import TaskConfig


def cluster_of(config: TaskConfig, statistic: Any) -> Cluster | None:
    """That of `compute.scheduler`, if any. It is reached only when there is work for it."""
    if (scheduler := config.compute.scheduler) is None:
        return None
    found = Cluster(partial(_client, scheduler), partial(modules_from, config.module_path))
    return found.unless_random(statistic)


def _client(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('compute.scheduler needs Dask: pip install "dask[distributed]"') from None
    is_file = scheduler.endswith(".json")
    # Dask would wait for the file for ever.
    if is_file and not Path(scheduler).is_file():
        raise ValueError(f"compute.scheduler: there is no file {scheduler}. Start the scheduler.")
    try:
        where = {"scheduler_file" if is_file else "address": scheduler}
        return Client(**where, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"compute.scheduler: Dask could not reach {scheduler}. {error}") from None
