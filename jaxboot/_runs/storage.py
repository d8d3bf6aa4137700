"""A folder on a local disk or at an fsspec URL, with the few operations that a run needs."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from jaxboot._core.files import atomic_write
from jaxboot._runs.reading.sources import is_url

_LOCK = ".jaxboot-lock"
_STAGING_PREFIX = ".jaxboot-incomplete-"


class Busy(ValueError):
    """Another run holds the folder."""


class Place:
    """A local folder, which need not exist yet."""

    def __init__(self, location: str) -> None:
        self.location = location

    def __str__(self) -> str:
        return self.location

    def __truediv__(self, name: str) -> Place:
        return Place(os.path.join(self.location, name))

    def is_same(self, other: Place) -> bool:
        """Whether both name one folder."""
        return os.path.realpath(self.location) == os.path.realpath(other.location)

    def is_file(self) -> bool:
        """Whether a file has taken its name."""
        return os.path.isfile(self.location)

    def names(self) -> list[str]:
        """What is in it."""
        return sorted(os.listdir(self.location)) if os.path.isdir(self.location) else []

    def open(self, name: str) -> IO[bytes]:
        """A file, to read."""
        return open(Path(self.location, name), "rb")

    def write(self, name: str, content: bytes) -> None:
        """Write a whole file or nothing."""
        os.makedirs(self.location, exist_ok=True)
        with atomic_write(Path(self.location, name)) as file:
            file.write(content)

    def take(self, file: Path) -> None:
        """Move in a file from the `staging` folder."""
        file.replace(Path(self.location, file.name))

    def remove(self, name: str) -> None:
        """Delete a file or a folder, if it is there."""
        target = Path(self.location, name)
        shutil.rmtree(target) if target.is_dir() else target.unlink(missing_ok=True)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other runs out. The system frees the lock when its process dies."""
        import filelock

        folder = Path(self.location)
        created = [path for path in (folder, *folder.parents) if not path.exists()]
        lock = filelock.FileLock(folder / _LOCK, blocking=False)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # Some cluster file systems have no locks; they are as safe as a bucket is.
            with suppress(NotImplementedError):
                lock.acquire()
        except filelock.Timeout:
            raise Busy(f"Another run is working in {self}. Wait, or use another --out.") from None
        except OSError as error:
            raise ValueError(
                f"Cannot write to the folder {self}: {error.strerror}. Choose another with --out."
            ) from None
        try:
            yield
        finally:
            with suppress(OSError):
                (folder / _LOCK).unlink()
            lock.release()
            for path in created:
                with suppress(OSError):
                    path.rmdir()

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """A local folder to write in first. Any that a killed run left are cleared."""
        for name in self.names():
            if name.startswith(_STAGING_PREFIX):
                self.remove(name)
        with _temporary(self.location) as folder:
            yield folder


class _Remote(Place):
    """A folder in a store that has no locks, and shows a file only once it is whole."""

    def __init__(self, location: str, system: Any, path: str) -> None:
        self.location, self.system, self.path = location.rstrip("/"), system, path.rstrip("/")

    def __truediv__(self, name: str) -> Place:
        return _Remote(f"{self.location}/{name}", self.system, f"{self.path}/{name}")

    def is_file(self) -> bool:
        return self.system.isfile(self.path)

    def names(self) -> list[str]:
        self.system.invalidate_cache()
        found = self.system.ls(self.path, detail=False) if self.system.isdir(self.path) else []
        return sorted(name.rstrip("/").rpartition("/")[2] for name in found)

    def open(self, name: str) -> IO[bytes]:
        return self.system.open(f"{self.path}/{name}", "rb")

    def write(self, name: str, content: bytes) -> None:
        self.system.makedirs(self.path, exist_ok=True)
        self.system.pipe_file(f"{self.path}/{name}", content)

    def take(self, file: Path) -> None:
        self.system.makedirs(self.path, exist_ok=True)
        self.system.put_file(str(file), f"{self.path}/{file.name}")

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self.system.rm(f"{self.path}/{name}", recursive=True)

    @contextmanager
    def held(self) -> Iterator[None]:
        yield

    @contextmanager
    def staging(self) -> Iterator[Path]:
        with _temporary(None) as folder:
            yield folder


def as_place(location: str | os.PathLike[str]) -> Place:
    """The folder at a path or URL."""
    text = os.fspath(location)
    if not is_url(text):
        return Place(os.path.expanduser(text))
    from fsspec.core import url_to_fs
    from fsspec.implementations.local import LocalFileSystem

    try:
        system, path = url_to_fs(text)
    except (ImportError, ValueError) as error:
        raise ValueError(f"Cannot use {text}: {error}") from None
    return Place(path) if isinstance(system, LocalFileSystem) else _Remote(text, system, path)


@contextmanager
def _temporary(parent: str | None) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(None, _STAGING_PREFIX, parent, True) as folder:
        yield Path(folder)
