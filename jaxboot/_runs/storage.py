"""A folder on a local disk or at an fsspec URL, with the few operations that a run needs.

One run at a time holds a folder: by a file lock on a disk, and by a lease in a store.
"""

from __future__ import annotations

import json
import os
import re
import secrets
import shutil
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import IO, Any

from jaxboot._core.files import atomic_write
from jaxboot._core.notes import warn
from jaxboot._core.stores import Store, StoreError, is_url, refuse_misspelt_url

_LOCK = ".jaxboot-lock"
_STAGING_PREFIX = ".jaxboot-incomplete-"
_LEASE_PREFIX = ".jaxboot-lease-"
_FIRST_RENEWAL_TRIES = 3

RENEWAL_SECONDS, LEASE_SECONDS = 3.0, 20.0
"""A lease is rewritten this often, and lapses if it stays unchanged this long."""


class Busy(ValueError):
    """Another run holds the folder."""

    def __init__(self, folder: object) -> None:
        super().__init__(f"Another run is working in {folder}. Wait, or use another --out.")


class Place:
    """A local folder, which need not exist yet."""

    is_remote = False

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
        """Whether this path is a file, and so cannot be a folder."""
        return os.path.isfile(self.location)

    def names(self) -> list[str]:
        """The sorted names of its files and folders; none if it does not exist."""
        return sorted(os.listdir(self.location)) if os.path.isdir(self.location) else []

    def open(self, name: str) -> IO[bytes]:
        """Open one of its files for reading."""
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

        refuse_misspelt_url(self.location)
        folder = Path(self.location)
        created = [path for path in (folder, *folder.parents) if not path.exists()]
        lock = filelock.FileLock(folder / _LOCK, blocking=False)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # Some cluster file systems have no locks.
            with suppress(NotImplementedError):
                lock.acquire()
        except filelock.Timeout:
            raise Busy(self) from None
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

    def staging(self) -> tempfile.TemporaryDirectory[str]:
        """A local folder to write in first. Any that a killed run left are cleared."""
        for name in self.names():
            if name.startswith(_STAGING_PREFIX):
                self.remove(name)
        return tempfile.TemporaryDirectory(
            prefix=_STAGING_PREFIX, dir=self.location, ignore_cleanup_errors=True
        )

    def check_held(self) -> None:
        """Raise if another run has taken the folder over."""


class _Remote(Place):
    """A folder in a store, which shows a file only once it is whole, and has no locks.

    A run holds it by a lease: it makes a numbered file, and rewrites it every few seconds. Another
    run that finds the file watches it. If it stops changing, its owner has died, and the next
    number takes over. No clocks are compared.
    """

    is_remote = True

    def __init__(self, location: str, store: Store, path: str) -> None:
        self.location, self.store, self.path = location.rstrip("/"), store, path.rstrip("/")
        self._lease_number, self._token = 0, secrets.token_hex(16)

    def __truediv__(self, name: str) -> Place:
        return _Remote(f"{self.location}/{name}", self.store, f"{self.path}/{name}")

    def is_file(self) -> bool:
        return self.store.is_file(self.path)

    def names(self) -> list[str]:
        return self.store.names(self.path)

    def open(self, name: str) -> IO[bytes]:
        return self.store.open(f"{self.path}/{name}")

    def write(self, name: str, content: bytes) -> None:
        self.store.write(f"{self.path}/{name}", content)

    def take(self, file: Path) -> None:
        self.check_held()
        self.store.write(f"{self.path}/{file.name}", file)

    def remove(self, name: str) -> None:
        self.store.remove(f"{self.path}/{name}")

    def staging(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(prefix=_STAGING_PREFIX, ignore_cleanup_errors=True)

    def check_held(self) -> None:
        if not self._has_lease():
            raise FileExistsError(f"Another run took over {self} while this one was out of touch.")

    @contextmanager
    def held(self) -> Iterator[None]:
        try:
            if self.is_file():
                raise StoreError("it is a file.")
            self._claim()  # Its write also proves, before any work, that the run can write.
            self._check_overwriting()
        except (FileNotFoundError, StoreError) as error:
            if self.store.failure:
                raise
            absent = isinstance(error, FileNotFoundError) and self.store.has_buckets
            cause = f"there is no bucket {self.path.partition('/')[0]!r}." if absent else error
            cause = str(cause).removeprefix(f"{self.store.url} refuses: ")
            raise ValueError(
                f"Cannot write to {self}: {cause} Choose another folder with --out."
            ) from None
        done = threading.Event()
        renewing = threading.Thread(target=self._renew, args=[done], daemon=True)
        renewing.start()
        try:
            yield
        finally:
            done.set()
            with suppress(OSError):
                while renewing.is_alive() and not self.store.failure:
                    renewing.join(0.1)
                self._release()

    def _release(self) -> None:
        if self._has_lease():
            for number in self._lease_numbers():
                self.remove(f"{_LEASE_PREFIX}{number}")

    def _check_overwriting(self) -> None:
        """Renew the lease at once. Under keys that may only create files it would lapse."""
        for _ in range(_FIRST_RENEWAL_TRIES):
            try:
                return self._write_lease(renewals=1)
            except (FileExistsError, StoreError) as error:
                if self.store.failure:
                    raise
                reason = str(error).removeprefix(f"{self.store.url} refuses: ")
                time.sleep(RENEWAL_SECONDS / 30)
        with suppress(OSError):
            self._release()
        raise StoreError(f"these keys may create a file, but not overwrite one: {reason}")

    def _claim(self) -> None:
        """Take the next lease, once any earlier one is released or has lapsed."""
        number, entry = self._latest_lease()
        deadline = time.monotonic() + LEASE_SECONDS
        while number and not _has_died(entry) and time.monotonic() < deadline:
            time.sleep(RENEWAL_SECONDS / 6)
            if (now := self._latest_lease()) != (number, entry):
                if now[0]:
                    raise Busy(self.store.url)
                number = 0
        self._lease_number = number + 1
        with suppress(FileExistsError):  # It is our own, if the answer to a first try was lost.
            self._write_lease(renewals=0)
        if not self._has_lease():
            raise Busy(self.store.url)

    def _renew(self, done: threading.Event) -> None:
        """Go on through any refusal. If the store is lost, the run's next write stops it."""
        count, lapse = 1, time.monotonic() + LEASE_SECONDS
        while not done.wait(RENEWAL_SECONDS) and not self.store.failure:
            try:
                self.check_held()
                self._write_lease(count := count + 1)
                lapse = time.monotonic() + LEASE_SECONDS
            except OSError as error:
                if time.monotonic() > lapse and not self.store.failure:
                    lapse = float("inf")
                    warn(f"The lease on {self} has lapsed, since it cannot be renewed. {error}")

    def _write_lease(self, renewals: int) -> None:
        owner = {"token": self._token, "machine": _machine(), "pid": os.getpid()}
        content = json.dumps(owner | {"renewals": renewals}).encode()
        file = f"{self.path}/{_LEASE_PREFIX}{self._lease_number}"
        self.store.write(file, content, new=renewals == 0)

    def _has_lease(self) -> bool:
        number, entry = self._latest_lease()
        return number == self._lease_number and entry.get("token") == self._token

    def _latest_lease(self) -> tuple[int, dict[str, Any]]:
        """The highest lease's number, or 0; and its content, if that can be read."""
        if number := max(self._lease_numbers(), default=0):
            unreadable = suppress(FileNotFoundError, TypeError, ValueError)
            with unreadable, self.open(f"{_LEASE_PREFIX}{number}") as file:
                return number, dict(json.load(file))
        return number, {}

    def _lease_numbers(self) -> list[int]:
        matches = (re.fullmatch(rf"{re.escape(_LEASE_PREFIX)}(\d+)", name) for name in self.names())
        return sorted(int(match[1]) for match in matches if match)


def as_place(location: str | os.PathLike[str]) -> Place:
    """The folder at a path or URL."""
    text = os.fspath(location)
    if not is_url(text):
        return Place(os.path.expanduser(text))
    store = Store(text)
    return Place(store.path) if "file" in store.protocols else _Remote(text, store, store.path)


@cache
def _machine() -> str | None:
    """The host, its boot and the PID namespace: where these agree, so do process numbers."""
    with suppress(OSError), open("/proc/sys/kernel/random/boot_id") as boot:
        return f"{socket.gethostname()} {boot.read().strip()} {os.readlink('/proc/self/ns/pid')}"
    return None


def _has_died(entry: dict[str, Any]) -> bool:
    """Whether a lease's owner is known to be dead, which needs it to be on this machine."""
    here = entry.get("machine") is not None and entry["machine"] == _machine()
    return here and not os.path.exists(f"/proc/{entry.get('pid')}")
