"""The run folder: claimed before the work, and filled only with complete files."""

from __future__ import annotations

import itertools
import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

from jaxboot._core.notes import warn
from jaxboot._runs.batch.checkpoint import (
    CALIBRATIONS,
    CHECKPOINT,
    FINISHING,
    is_checkpoint,
    stored_identity,
)
from jaxboot._runs.batch.identity import settings_of
from jaxboot._runs.batch.shards import SHARD, Share
from jaxboot._runs.reading.sources import file_name, locate
from jaxboot._runs.sections import TaskConfig
from jaxboot._runs.storage import Busy, Place, as_place

CONFIG, RESULT, REPLICATES = "config.toml", "result.json", "replicates.npy"
# Either of these arrives last, so a folder that has one holds a single, whole run.
_SEALS = (RESULT, SHARD)
_PLOTS = ("plot.png", "plot.pdf", "plot.svg")
_BOOTSTRAP_ARRAYS = (REPLICATES, "data.npz")


def default_folder(
    config: TaskConfig, source: str | None, share: Share | None, overwrite: bool
) -> Place:
    """`runs/NAME`; or, unless `overwrite`, the first like `runs/NAME-2` that is free or resumes.

    NAME is that of `source`, the config or data file. A run's own config has that of its folder.
    """
    name = Path(file_name(source or "run")).stem
    if source and file_name(source) == CONFIG:
        parent = os.path.dirname(locate(source, Path.cwd()))
        name = file_name(parent) if RESULT in as_place(parent).names() else name
    if share is not None:
        name += f"-shard-{share.number}-of-{share.total}"

    def usable(place: Place) -> bool:
        if overwrite or not os.path.lexists(place.location):
            return True
        with suppress(Busy), place.held():
            if all(name.startswith(".jaxboot-") for name in place.names()):
                return True
            earlier = None if _is_sealed(place) else stored_identity(place)
            return earlier is not None and earlier.settings == settings_of(resumed(config, place))
        return False

    names = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
    return next(filter(usable, (Place("runs") / candidate for candidate in names)))


def resumed(config: TaskConfig, place: Place) -> TaskConfig:
    """The config; if it has no seed of its own, with that of the unfinished run in `place`."""
    earlier = None if "seed" in config.model_fields_set else stored_identity(place)
    return config.model_copy(update={"seed": earlier.settings["seed"]}) if earlier else config


@contextmanager
def staged(place: Place, config: TaskConfig, *, overwrite: bool, resumable: bool) -> Iterator[Path]:
    """Give a hidden folder to write in; its files move into `place` if the block succeeds.

    `resumable` says whether the block takes up a checkpoint that is there.
    """
    data = getattr(getattr(config, "data", None), "path", None)
    with place.held():
        _check_free(place, overwrite, resumable)
        if data and any((place / name).is_same(Place(data)) for name in _arrays(place)):
            raise ValueError(
                f"Replacing the run in {place} would delete the data, {data}. "
                "Name a new folder with --out."
            )
        with place.staging() as temporary:
            yield (staging := Path(temporary))
            try:
                _move_in(staging, place, overwrite)
            except (OSError, KeyboardInterrupt) as error:
                if not (place.is_remote or isinstance(error, FileExistsError)):
                    raise
                reason = str(error) or "The upload was stopped."
                raise Unsent(f"{reason} The finished run is in {_kept(staging, place)}.") from None
        try:
            place.remove(CHECKPOINT)
        except OSError as error:
            warn(f"The run is saved, and its checkpoint was left behind: {error}")


class Unsent(OSError):
    """A finished run could not be put in its folder."""


def _move_in(staging: Path, place: Place, overwrite: bool) -> None:
    """Replace any earlier run's files. The old seal goes first, and the new one comes last."""
    place.check_held()
    if not overwrite and _is_sealed(place):
        raise FileExistsError(f"Another run finished in {place} meanwhile, and is kept.")
    # The checkpoint's folder tells a later run that the files beside it are a run's.
    (place / CHECKPOINT).write(FINISHING, b"")
    present = place.names()
    for name in [*_SEALS, *_PLOTS, *_arrays(place)]:
        if name in present:
            place.remove(name)
    for file in sorted(staging.iterdir(), key=lambda file: file.name in _SEALS):
        place.take(file)


def _kept(staging: Path, place: Place) -> str:
    """Move the files to a new folder under `runs`, or failing that beside where they are."""
    name = f"{os.path.basename(place.location)}-unsent-"
    try:
        os.makedirs("runs", exist_ok=True)
        return shutil.copytree(staging, tempfile.mkdtemp("", name, "runs"), dirs_exist_ok=True)
    except OSError:
        return str(staging.rename(tempfile.mkdtemp("", name, staging.parent)))


def _check_free(place: Place, overwrite: bool, resumable: bool) -> None:
    if _is_foreign(place):
        raise ValueError(f"{place} holds other files and no run. Name a new folder with --out.")
    unfinished = not resumable and stored_identity(place) is not None
    if not overwrite and (_is_sealed(place) or unfinished):
        raise ValueError(
            f"{place} already holds {'a' if _is_sealed(place) else 'an unfinished'} run. "
            "Pass --overwrite to replace it, or choose another folder with --out."
        )


def _is_sealed(place: Place) -> bool:
    return not set(_SEALS).isdisjoint(place.names())


def _is_foreign(place: Place) -> bool:
    """Whether the folder holds files that are not a run's.

    Other programs also write a `result.json` or a `.checkpoint`, so no name is proof.
    """
    names = set(place.names())
    if CHECKPOINT in names and not is_checkpoint(place / CHECKPOINT):
        return True
    if seals := names.intersection(_SEALS):
        signed = all(_entry(place, seal, "versions", "jaxboot") for seal in seals)
        return not (signed or {CONFIG, REPLICATES} <= names)  # The seal may be damaged.
    return CHECKPOINT not in names and any(not name.startswith(".") for name in names)


def _arrays(place: Place) -> list[str]:
    """The arrays and tables of an earlier run, which must not pass for the new run's."""
    listed = _entry(place, RESULT, "arrays")
    own = [f"{name}.npy" for name in listed] if isinstance(listed, list) else _BOOTSTRAP_ARRAYS
    # A bootstrap of groups has a table, which its older runs do not list.
    tables = ["table"] if _entry(place, RESULT, "groups") else _entry(place, RESULT, "tables")
    own = [*own, *(f"{name}.csv" for name in (tables if isinstance(tables, list) else ()))]
    if SHARD in place.names():
        own = [*own, *(f"{name}.{kind}" for name in CALIBRATIONS for kind in ("npy", "json"))]
    return [name for name in place.names() if name in own]


def _entry(place: Place, name: str, *keys: str) -> Any:
    """What a JSON file has under these keys, or None."""
    with suppress(FileNotFoundError, LookupError, TypeError, ValueError), place.open(name) as file:
        return reduce(getitem, keys, json.load(file))
    return None
