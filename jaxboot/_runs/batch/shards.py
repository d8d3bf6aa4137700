"""One part of a run's replicates, as an array job makes it, and the checks for joining parts."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from jaxboot._core.files import atomic_write
from jaxboot._core.provenance import provenance
from jaxboot._runs.batch.identity import Damaged, Identity
from jaxboot._runs.batch.work import MAIN, Work
from jaxboot._runs.storage import Place, as_place

SHARD = "shard.json"
_BYTES_AT_ONCE = 2**25


@dataclass(frozen=True)
class Share:
    """Part `number` of `total`, counting from 1."""

    number: int
    total: int

    @staticmethod
    def parse(text: str) -> Share:
        """Read the "I/N" of `--shard`."""
        match = re.fullmatch(r"(\d{1,10})/(\d{1,10})", text.strip())
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise ValueError(f"--shard takes I/N with I from 1 to N, such as 1/4, not {text!r}.")
        return Share(int(match[1]), int(match[2]))

    def of(self, count: int) -> range:
        """The range of rows that this part makes, of `count` in all."""
        if self.total > count:
            raise ValueError(f"{count:,} replicates do not make {self.total:,} shards. Use fewer.")
        return range(count * (self.number - 1) // self.total, count * self.number // self.total)


def write_rows(folder: Path, name: str, work: Work, count: int, rows: Iterable[Any]) -> str:
    """Stream blocks of rows into an npy file, and return the digest of their bytes."""
    digest, dtype = hashlib.sha256(), work.like.dtype.newbyteorder("<")
    shape = count, *(work.like.shape if work.shape is None else work.shape)
    with atomic_write(folder / f"{name}.npy") as file:
        header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        for block in rows:
            content = block.astype(dtype, copy=False).tobytes()
            digest.update(content)
            file.write(content)
    return f"sha256:{digest.hexdigest()}"


def _seal(name: str) -> str:
    return SHARD if name == MAIN else f"{name}.json"


def seal_shard(folder: Path, name: str, identity: Identity, span: range, digest: str) -> None:
    """Write the JSON file that completes a shard's rows: their run, range and digest."""
    with atomic_write(folder / _seal(name)) as file:
        file.write(identity.to_bytes(start=span.start, stop=span.stop, hash=digest, **provenance()))


@dataclass(frozen=True)
class Shard:
    """A finished shard."""

    place: Place
    name: str
    identity: Identity
    span: range
    digest: str

    @staticmethod
    def all_in(place: Place) -> list[Shard]:
        """The shard in a folder, or else the shards in the folders that it holds."""
        if place.location.endswith("/*") and not place.names():  # No shell expands a URL.
            place = as_place(place.location[:-2])
        inside = [place] if SHARD in place.names() else [place / name for name in place.names()]
        if not (found := [Shard.at(one) for one in inside if SHARD in one.names()]):
            raise ValueError(
                f"{place} holds no finished shard. Make or resume it with --shard I/N."
            )
        return found

    @staticmethod
    def at(place: Place, name: str = MAIN) -> Shard:
        """Read a folder's part of the work with this name."""
        try:
            with place.open(_seal(name)) as file:
                identity, entries = Identity.from_bytes(file.read())
            span = range(entries["start"], entries["stop"])
            return Shard(place, name, identity, span, entries["hash"])
        except (Damaged, KeyError, TypeError) as error:
            raise _damaged(place) from error

    def rows(self, width: int, dtype: np.dtype) -> Iterator[np.ndarray]:
        """The shard's rows in blocks. Damage may be found only after the last."""
        digest, dtype = hashlib.sha256(), dtype.newbyteorder("<")
        step = max(1, _BYTES_AT_ONCE // (width * dtype.itemsize))
        try:
            with self.place.open(f"{self.name}.npy") as file:
                np.lib.format.read_magic(file)
                np.lib.format.read_array_header_1_0(file)
                for first in range(0, len(self.span), step):
                    count = min(step, len(self.span) - first)
                    content = file.read(count * width * dtype.itemsize)
                    digest.update(content)
                    yield np.frombuffer(content, dtype).reshape(count, width)
        except (FileNotFoundError, ValueError) as error:
            raise _damaged(self.place) from error
        if self.digest != f"sha256:{digest.hexdigest()}":
            raise _damaged(self.place)


def in_order(shards: Sequence[Shard], identity: Identity, count: int) -> list[Shard]:
    """The shards, once they are known to be this run's and to hold each replicate once."""
    for shard in shards:
        if difference := identity.difference(shard.identity):
            raise ValueError(f"{shard.place} is a shard of a run with {difference}.")
    ordered = sorted(shards, key=lambda shard: shard.span.start)
    for before, shard in pairwise(ordered):
        if shard.span.start < before.span.stop:
            raise ValueError(f"The shards {before.place} and {shard.place} overlap. Leave one out.")
    stops, starts = [s.span.stop for s in ordered], [s.span.start for s in ordered]
    for done, start in zip([0, *stops], [*starts, count], strict=True):
        if start != done:
            raise ValueError(
                f"There is a gap: no shard has replicates {done + 1:,} to {start:,} of {count:,}. "
                "Name every shard's folder."
            )
    return ordered


def _damaged(place: Place) -> ValueError:
    return ValueError(f"The shard in {place} is damaged. Run it again, with --overwrite.")
