"""Checking, running and merging a config, whatever its task."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import reduce
from itertools import chain
from operator import or_
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache

from jaxboot._core.backend import backend
from jaxboot._core.files import atomic_write
from jaxboot._core.notes import warn
from jaxboot._core.stores import fetched
from jaxboot._runs.batch.checkpoint import Checkpoint
from jaxboot._runs.batch.hosts import Team
from jaxboot._runs.batch.identity import Identity
from jaxboot._runs.batch.shards import Shard, Share, in_order, seal_shard, write_rows
from jaxboot._runs.batch.work import MAIN, Work
from jaxboot._runs.config import dump_config, load_config
from jaxboot._runs.folder import CONFIG, resumed, staged
from jaxboot._runs.functions import fault_in
from jaxboot._runs.report import Block, Report
from jaxboot._runs.sections import ComputeSection, TaskConfig, blame
from jaxboot._runs.storage import Place, as_place
from jaxboot._runs.tasks import task_class
from jaxboot._runs.tasks.base import Task
from jaxboot._runs.tasks.groups import GroupsTask
from jaxboot.statistics._own.closures import holds_generator


def check(config: TaskConfig) -> Report:
    """Try the config on its data, and write nothing."""
    with _computing(config.compute), _user_faults(config):
        return _task(config).check()


def check_divisible(config: TaskConfig, flag: str) -> None:
    """Refuse to share out a run whose parts would not fit together."""
    if task_class(config) is GroupsTask:
        raise ValueError(f"{flag} shares out one bootstrap, and data.by makes many. Leave it out.")
    if not task_class(config).divisible:
        raise ValueError(
            f"{flag} is for the bootstrap task, permutation tests and coverage studies, not for "
            f"{config.task!r}. Leave it out."
        )
    if "seed" not in config.model_fields_set:
        raise ValueError(f"With {flag} every part needs the same seed. Add one: --set seed=0.")


def run(
    config: TaskConfig,
    place: Place,
    *,
    overwrite: bool = False,
    share: Share | None = None,
    team: Team | None = None,
) -> Report:
    """Run the config and fill `place`. A folder that is taken is refused before any work."""
    resumable = task_class(config).divisible
    with (
        _computing(config.compute),
        staged(place, config, overwrite=overwrite, resumable=resumable) as staging,
        tempfile.TemporaryDirectory() as scratch,
        _user_faults(config := resumed(config, place)),
    ):
        task = _start(config, staging)
        works = task.works()
        if (team or share) and holds_generator(vars(task).get("statistic"), depth=6):
            warn(
                "The statistic holds a random generator, whose draws each process repeats, so the "
                "replicates are not independent. Make a fresh generator inside the function."
            )
        if team:
            _agree(team, works)
        spans = {name: range(work.count) for name, work in works.items()}
        if share:
            # Work too short to share out is left to the merge.
            shared = (name for name in works if name == MAIN or works[name].count >= share.total)
            spans = {name: share.of(works[name].count) for name in shared}
        kept = {
            name: Checkpoint(place, name, work.identity, work.like, overwrite, Place(scratch))
            for name, work in works.items()
            if name in spans
        }
        for name, span in spans.items():
            works[name].complete(name, span, kept[name], config.compute.checkpoint_seconds, team)
        if team:
            team.dismiss()
        for name, span in spans.items():
            digest = write_rows(staging, name, works[name], len(span), kept[name].rows(span))
            if share:
                seal_shard(staging, name, works[name].identity, span, digest)
        if share is None:
            return _finish(task, staging)
        span, rows = spans[MAIN], "trials" if config.task == "coverage" else "replicates"
        line = f"Shard {share.number} of {share.total}: {rows} {span.start + 1:,} to {span.stop:,}"
        return Report({"start": span.start, "stop": span.stop}, [Block(line)])


def follow(config: TaskConfig, team: Team) -> None:
    """Draw the rows that process 0 of a distributed run hands out."""
    with _computing(config.compute), _user_faults(config):
        works = _task(config).works()
        _agree(team, works)
        team.follow({name: work.draw for name, work in works.items()})


def merge(
    folders: Sequence[Place],
    place: Place,
    *,
    data: str | None = None,
    settings: Sequence[str] = (),
    overwrite: bool = False,
) -> Report:
    """Join shards into the run that their config describes."""
    shards = [shard for folder in folders for shard in Shard.all_in(folder)]
    if any(shard.place.is_same(place) for shard in shards):
        raise ValueError(f"{place} is one of the shards. Name a new folder with --out.")
    # The shards may have needed an accelerator; joining them does not.
    first = str(shards[0].place / CONFIG)
    config = load_config(first, data=data, settings=["compute={}", *settings])
    with (
        staged(place, config, overwrite=overwrite, resumable=False) as staging,
        _user_faults(config),
    ):
        task = _start(config, staging)
        for name, work in task.works().items():
            try:
                own = shards if name == MAIN else [Shard.at(one.place, name) for one in shards]
                ordered = in_order(own, work.identity, work.count)
            except (FileNotFoundError, ValueError):
                if name == MAIN:
                    raise
                continue  # They were calibrated for other sets, or not at all.
            rows = chain(*(shard.rows(len(work.like), work.like.dtype) for shard in ordered))
            write_rows(staging, name, work, work.count, rows)
        return _finish(task, staging)


def _task(config: TaskConfig) -> Task:
    kind: Any = task_class(config)
    if config.compute.scheduler and not (kind.divisible or kind is GroupsTask):
        raise ValueError(
            "compute.scheduler is for the bootstrap task, permutation tests and coverage studies, "
            f"not for {config.task!r}. Leave it out."
        )
    return kind(config)


def _start(config: TaskConfig, staging: Path) -> Task:
    """Load the task. Its config is saved first, so that one that cannot be saved costs no work."""
    _save_config(config, staging)
    return _task(config)


def _finish(task: Task, staging: Path) -> Report:
    """Fill the folder. The config is saved again, with the methods that "best" stood for."""
    report = task.finish(staging)
    _save_config(task.config, staging)
    return report


def _save_config(config: TaskConfig, staging: Path) -> None:
    with atomic_write(staging / CONFIG) as file:
        file.write(dump_config(config).encode())


def _agree(team: Team, works: dict[str, Work]) -> None:
    """Refuse to go on unless every process has the same settings, data and code."""
    main = works[MAIN].identity
    settings = reduce(or_, (work.identity.settings for work in works.values()))
    identity = replace(main, settings=settings)
    leaders = Identity.from_bytes(team.exchange(identity.to_bytes())[0])[0]
    if team.index and (difference := identity.difference(leaders)):
        raise ValueError(f"Process 0 runs with {difference}. Give every process the same.")
    team.declare({name: (work.chunk, work.workers) for name, work in works.items()})


@contextmanager
def _user_faults(config: TaskConfig) -> Iterator[None]:
    """Report a failure in the user's own module as bad input, by its file and line."""
    try:
        yield
    except Exception as error:
        fault = fault_in(config.module_path, error)
        if fault is None:
            raise
        raise ValueError(fault) from error


@contextmanager
def _computing(section: ComputeSection) -> Iterator[None]:
    """Compute on the back end and platform that are asked for, or refuse at once."""
    with ExitStack() as scopes:
        if section.compilation_cache is not None:
            scopes.enter_context(_caching(as_place(section.compilation_cache)))
        if section.backend is not None:
            with blame("compute.backend"):
                scopes.enter_context(backend(section.backend))
        if section.platform is not None:
            _check_platform(section.platform)
            scopes.enter_context(jax.default_device(section.platform))
        yield


@contextmanager
def _caching(place: Place) -> Iterator[None]:
    """Keep compiled programs in `place`.

    JAX's cache must be on a disk, so a store's programs are fetched first and new ones sent last.
    """
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if not place.is_remote:
        jax.config.update("jax_compilation_cache_dir", place.location)
        yield
        return
    stored = tuple(name for name in place.names() if (place / name).is_file())
    settings: Any = jax.config
    xla_caches = settings.jax_persistent_cache_enable_xla_caches
    with fetched(place.location, stored) as folder:
        folder.mkdir(exist_ok=True)
        # XLA's own caches put the path of this passing folder in the key of every program.
        jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
        compilation_cache.set_cache_dir(str(folder))
        compilation_cache.reset_cache()
        try:
            yield
        finally:
            jax.config.update("jax_persistent_cache_enable_xla_caches", xla_caches)
            jax.config.update("jax_compilation_cache_dir", None)
            compilation_cache.reset_cache()
            try:
                for file in folder.glob("[!.]*"):
                    if file.is_file() and file.name not in stored:
                        place.write(file.name, file.read_bytes())
            except OSError as error:
                warn(f"The compiled programs were not kept in {place}: {error}")


def _check_platform(platform: str) -> None:
    try:
        jax.local_devices(backend=platform)
    except RuntimeError:
        raise ValueError(
            f"compute.platform is {platform!r}, but JAX has only {jax.default_backend()!r} "
            "here. Run `jaxboot devices` to see how to install its build for an accelerator."
        ) from None
