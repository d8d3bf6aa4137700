"""The replicates that a run has finished, kept so that it can resume.

Each file is written once, and named by its range and by a digest of its content and of the run's
identity. So damage shows, and runs that meet in one folder cannot mix their replicates.
"""

from __future__ import annotations

import hashlib
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from jaxboot._core.notes import warn
from jaxboot._core.stores import StoreError
from jaxboot._runs.batch.identity import Damaged, Identity
from jaxboot._runs.storage import Place

CHECKPOINT, FINISHING = ".checkpoint", "finishing"
CALIBRATIONS = ("interval_calibration", "region_calibration")
"""The names of a bootstrap's further work. Each has a folder within the checkpoint."""

_IDENTITY = "run.json"
_PART = re.compile(r"(\d{10})-(\d{10})-([0-9a-f]{32})\.bin")
_MOST_PENDING_BYTES = 2**25


def is_checkpoint(place: Place) -> bool:
    """Whether this is a folder with nothing in sight but what a run puts there."""
    seen = {name for name in place.names() if not name.startswith(".")}
    return not place.is_file() and all(
        map(_PART.fullmatch, seen - {_IDENTITY, FINISHING, *CALIBRATIONS})
    )


def stored_identity(folder: Place) -> Identity | None:
    """The identity of the unfinished run in `folder`, if there is one and it can be read."""
    return _identity_in(folder / CHECKPOINT)


def _identity_in(place: Place) -> Identity | None:
    """The identity in a checkpoint's folder; None if it is missing or damaged."""
    with suppress(FileNotFoundError, NotADirectoryError, Damaged), place.open(_IDENTITY) as file:
        identity, entries = Identity.from_bytes(file.read())
        if entries.get("digest") == _digest(identity.to_bytes()):
            return identity
    return None


def _digest(*contents: bytes) -> str:
    digest = hashlib.sha256()
    for content in contents:
        digest.update(content)
    return digest.hexdigest()[:32]


class Checkpoint:
    """The stored rows of one run, with the length and type of `like`, little-endian.

    The files of a remote folder also get a local `copy`, so finishing needs nothing from there.
    """

    def __init__(
        self,
        folder: Place,
        name: str,
        identity: Identity,
        like: np.ndarray,
        overwrite: bool,
        copy: Place,
    ) -> None:
        further = name in CALIBRATIONS
        self.width, self.dtype = len(like), like.dtype.newbyteorder("<")
        self.place = folder / CHECKPOINT / name if further else folder / CHECKPOINT
        self.copy = copy / name if folder.is_remote else self.place
        # A user may change the sets that are asked for, and their calibration then starts afresh.
        self.folder, self.overwrite = folder, overwrite or further
        earlier = _identity_in(self.place)
        difference = earlier and identity.difference(earlier)
        if difference and not self.overwrite:
            raise ValueError(
                f"{folder} holds an unfinished run with {difference}. Restore that to resume it, "
                "pass --overwrite to start afresh, or choose another folder with --out."
            )
        self.started = earlier is not None and not difference
        if not self.started:
            if earlier is None and any(map(_PART.fullmatch, self.place.names())):
                warn(f"The checkpoint in {folder} is damaged, so the run starts afresh.")
            for name in self.place.names():
                self.place.remove(name)
        self.identity = earlier if earlier and self.started else identity
        self.names = set(self.place.names())

    def gaps(self, wanted: range) -> list[range]:
        """The ranges within `wanted` that are still to be drawn. Damaged files are deleted."""
        beyond = (s.start < wanted.start or s.stop > wanted.stop for _, s in self._parts())
        if any(beyond) and not self.overwrite:
            raise ValueError(
                f"{self.folder} holds unfinished work outside this shard. Resume it with its own "
                "command, pass --overwrite to give it up, or choose another folder with --out."
            )
        for name, _ in self._parts():
            if self._read(name) is None:
                warn(f"The checkpoint file {name} is damaged, so its replicates are redone.")
                self.place.remove(name)
                self.names.remove(name)
        gaps, done = [], wanted.start
        for _, span in self._parts():
            gaps.append(range(done, min(span.start, wanted.stop)))
            done = max(done, span.stop)
        return [gap for gap in [*gaps, range(done, wanted.stop)] if gap]

    def keep(self, start: int, blocks: Iterable[np.ndarray], seconds: float, last: bool) -> None:
        """Store consecutive blocks, at least every `seconds`, and also when they are cut short.

        If these are the `last` and a store fails to take them, the run goes on from its copy.
        """
        pending: list[np.ndarray] = []
        due, n_bytes = time.monotonic() + seconds, 0
        try:
            for block in blocks:
                pending.append(block)
                n_bytes += block.nbytes
                if time.monotonic() >= due or n_bytes >= _MOST_PENDING_BYTES:
                    # Emptied first, so that a signal can lose rows but never misplace them.
                    ready, pending, n_bytes = pending, [], 0
                    start += self._write(start, ready)
                    due = time.monotonic() + seconds
        except (KeyboardInterrupt, SystemExit, ChildProcessError):
            self._write(start, pending)
            raise
        with suppress(*[StoreError] * last):
            self._write(start, pending)

    def rows(self, wanted: range) -> Iterator[np.ndarray]:
        """The stored rows, in order."""
        done = wanted.start
        for name, span in self._parts():
            if span.start <= done < min(span.stop, wanted.stop):
                rows = self._read(name)
                if rows is None:
                    break
                yield rows[done - span.start : wanted.stop - span.start]
                done = min(span.stop, wanted.stop)
        if done < wanted.stop:
            raise OSError(f"{self.place} changed during the run. Run the same command again.")

    def _parts(self) -> list[tuple[str, range]]:
        matches = filter(None, map(_PART.fullmatch, sorted(self.names)))
        return [(match[0], range(int(match[1]), int(match[2]))) for match in matches]

    def _name(self, start: int, content: bytes) -> str:
        stop = start + len(content) // (self.width * self.dtype.itemsize)
        span = f"{start:010}-{stop:010}"
        return f"{span}-{_digest(self.identity.to_bytes(), span.encode(), content)}.bin"

    def _read(self, name: str) -> np.ndarray | None:
        """The rows in a file; None if it is gone, or if its digest shows damage."""
        try:
            with self.copy.open(name) as file:
                content = file.read()
        except FileNotFoundError:
            if name not in self.place.names():
                return None
            with self.place.open(name) as file:
                self.copy.write(name, content := file.read())
        if name != self._name(int(name[:10]), content):
            return None
        return np.frombuffer(content, self.dtype).reshape(-1, self.width)

    def _write(self, start: int, blocks: list[np.ndarray]) -> int:
        """Store the blocks as one file, and return the number of rows."""
        if not blocks:
            return 0
        content = np.concatenate(blocks, dtype=self.dtype).tobytes()
        name = self._name(start, content)
        if self.place.is_remote:
            self.copy.write(name, content)
            self.names.add(name)
        if not self.started:
            stamp = _digest(self.identity.to_bytes())
            self.place.write(_IDENTITY, self.identity.to_bytes(digest=stamp))
            self.started = True
        self.place.write(name, content)
        self.names.add(name)
        return sum(map(len, blocks))
