"""The run folder: claimed before the work, and filled only with complete files."""

from __future__ import annotations

import itertools
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_RESULT = "result.json"
_PLOTS = ("plot.png", "plot.pdf", "plot.svg")
_STAGING_PREFIX = ".incomplete-"


def default_folder(name: str, *, overwrite: bool) -> Path:
    """`runs/NAME`, or unless `overwrite` the first of `runs/NAME-2`, ... that is free."""
    names = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
    folders = (Path("runs", candidate) for candidate in names)
    return next(folder for folder in folders if overwrite or not os.path.lexists(folder))


@contextmanager
def staged(folder: Path, *, overwrite: bool) -> Iterator[Path]:
    """Give a hidden folder to write in; its files move into `folder` if the block succeeds.

    `result.json` arrives last, so a folder that has one holds a single, whole run.
    """
    try:
        _check_free(folder, overwrite)
        created = [path for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=_STAGING_PREFIX, dir=folder))
    except OSError as error:
        raise ValueError(
            f"Cannot write to the folder {folder}: {error.strerror}. Choose another with --out."
        ) from None
    try:
        yield staging
    except BaseException:
        shutil.rmtree(staging, ignore_errors=True)
        for path in created:
            with suppress(OSError):
                path.rmdir()
        raise
    if not overwrite and (folder / _RESULT).exists():
        raise FileExistsError(f"Another run finished in {folder}. This one is kept in {staging}.")
    for name in (_RESULT, *_PLOTS):
        (folder / name).unlink(missing_ok=True)
    for file in sorted(staging.iterdir(), key=lambda file: file.name == _RESULT):
        file.replace(folder / file.name)
    staging.rmdir()


def _check_free(folder: Path, overwrite: bool) -> None:
    if not folder.is_dir():
        return
    if (folder / _RESULT).exists():
        if not overwrite:
            raise ValueError(
                f"{folder} already holds a run. Pass --overwrite to replace it, "
                "or choose another folder with --out."
            )
        return
    # A config.toml here is the user's own. A killed run leaves its staging folder as a sign.
    names = [file.name for file in folder.iterdir()]
    interrupted = overwrite and any(name.startswith(_STAGING_PREFIX) for name in names)
    if not interrupted and any(not name.startswith(".") for name in names):
        raise ValueError(f"{folder} holds other files and no run. Name a new folder with --out.")
