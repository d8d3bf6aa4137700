"""Paths and URLs: where they lead, and the bytes there."""

from __future__ import annotations

import io
import os
import posixpath
import re
from contextlib import suppress
from pathlib import Path
from typing import IO

from jaxboot._core.stores import Store, is_url, shown


def locate(path: str, folder: Path | str) -> str:
    """A URL as it is; a path made absolute from `folder`, with Windows' backslashes understood."""
    if is_url(path):
        return path
    if isinstance(folder, str):  # A URL.
        protocol, _, start = folder.rpartition("://")
        inside = f"{protocol}://{posixpath.normpath(f'{start}/{path}')}"
        return os.path.expanduser(path) if path.startswith(("/", "~")) else inside
    if os.name != "nt" and not os.path.exists(folder / path):
        if re.match(r"[A-Za-z]:[\\/]|\\\\", path):
            raise ValueError(f"{path} is a place on a Windows machine. Give its path on this one.")
        path = path.replace("\\", "/")
    whole = folder / os.path.expanduser(path)
    return str(whole) if _is_pipe(whole) else os.path.realpath(whole)


def _is_pipe(path: Path) -> bool:
    """Whether this is a pipe, such as /dev/stdin, whose link leads to no path."""
    return os.path.exists(path) and path.is_fifo()


def file_name(location: str) -> str:
    """The last part of a path, or of a URL without its query, which may hold a token."""
    if is_url(location):
        return shown(location).rstrip("/").rpartition("/")[2]
    return os.path.basename(location)


def read_bytes(location: str, what: str, limit: int) -> bytes:
    """The whole of a file of at most `limit` bytes. `what` it is goes into messages."""
    with opened(location, what, limit) as file:
        return file.read()


def opened(location: str, what: str, limit: int) -> IO[bytes]:
    """A file of at most `limit` bytes, open for reading and seeking, even if it is a pipe."""
    try:
        file = _open(location, limit)
    except (OSError, ValueError) as error:
        reason = str(getattr(error, "strerror", None) or error).rstrip(".")
        if isinstance(error, FileNotFoundError):  # Each store words this in its own way.
            reason = "No such file or directory"
        kind = OSError if " does not answer: " in reason else ValueError
        raise kind(f"Cannot read the {what} {shown(location)}: {reason}.") from None
    if file is None or file.seek(0, os.SEEK_END) > limit:
        if file:
            file.close()
        raise ValueError(
            f"{shown(location)} is larger than the limit for a {what}, {limit:,} bytes."
        )
    file.seek(0)
    return file


def files_in(location: str) -> dict[str, str] | None:
    """If this is a folder, the location of each file in it or below, by its path from there."""
    if not is_url(location):
        files = filter(Path.is_file, Path(location).rglob("*"))
        found = {file.relative_to(location).as_posix(): str(file) for file in files}
        return found if os.path.isdir(location) else None
    with suppress(OSError, ValueError):  # Opening it will say what is wrong.
        store = Store(location)
        if not location.startswith("http") and not store.is_file(top := store.path.rstrip("/")):
            names = (path[len(top) + 1 :] for path in store.files(top))
            return {name: f"{location.rstrip('/')}/{name}" for name in names} or None
    return None


def _open(location: str, limit: int) -> IO[bytes] | None:
    if is_url(location):
        store = Store(location)
        return None if store.size(store.path) > limit else store.open(store.path, limit)
    file = open(location, "rb")  # noqa: SIM115
    if file.seekable():
        return file
    with file:
        copy = io.BytesIO()
        while copy.tell() <= limit and (part := file.read(2**20)):
            copy.write(part)
        return copy
