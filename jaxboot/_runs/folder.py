"""The run folder: claimed before the work, and filled only with complete files."""

from __future__ import annotations

import itertools
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxboot._runs.batch.checkpoint import CHECKPOINT
from jaxboot._runs.places import Busy, Place

CONFIG, RESULT, SHARD, REPLICATES = "config.toml", "result.json", "shard.json", "replicates.npy"
# Either of these arrives last, so a folder that has one holds a single, whole run.
_SEALS = (RESULT, SHARD)
_PLOTS = ("plot.png", "plot.pdf", "plot.svg")


def default_folder(name: str, *, overwrite: bool, resumes: Callable[[Place], bool]) -> Place:
    """`runs/NAME`; or, unless `overwrite`, the first like `runs/NAME-2` that is free or resumes."""

    def usable(place: Place) -> bool:
        if overwrite or not os.path.lexists(place.location):
            return True
        with suppress(Busy), place.held():
            return not _is_sealed(place) and resumes(place)
        return False

    names = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
    return next(filter(usable, (Place("runs") / candidate for candidate in names)))


@contextmanager
def staged(place: Place, *, overwrite: bool) -> Iterator[Path]:
    """Give a hidden folder to write in; its files move into `place` if the block succeeds."""
    with place.held():
        _check_free(place, overwrite)
        with place.staging() as staging:
            yield staging
            if not overwrite and _is_sealed(place):
                raise FileExistsError(f"Another run finished in {place} meanwhile, and is kept.")
            # The checkpoint's folder tells a later run that the files beside it are a run's.
            (place / CHECKPOINT).write("finishing", b"")
            for name in (*_SEALS, *_PLOTS, *_arrays(place)):
                place.remove(name)
            for file in sorted(staging.iterdir(), key=lambda file: file.name in _SEALS):
                place.take(file)
        place.remove(CHECKPOINT)


def _arrays(place: Place) -> list[str]:
    """Those of an earlier run, which must not pass for the new run's."""
    listed = [REPLICATES, "data.npz"]
    with (
        suppress(FileNotFoundError, LookupError, TypeError, ValueError),
        place.open(RESULT) as file,
    ):
        listed = [f"{name}.npy" for name in json.load(file)["arrays"]]
    return [name for name in place.names() if name in listed]


def _is_sealed(place: Place) -> bool:
    return not set(_SEALS).isdisjoint(place.names())


def _check_free(place: Place, overwrite: bool) -> None:
    names = place.names()
    if _is_sealed(place):
        if not overwrite:
            raise ValueError(
                f"{place} already holds a run. Pass --overwrite to replace it, "
                "or choose another folder with --out."
            )
    elif CHECKPOINT not in names and any(not name.startswith(".") for name in names):
        raise ValueError(f"{place} holds other files and no run. Name a new folder with --out.")
