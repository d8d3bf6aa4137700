"""Paths and URLs: where they lead, and the bytes there."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import IO


def is_url(location: str) -> bool:
    """Whether this is for fsspec."""
    return re.match(r"([A-Za-z][\w+.-]+::)*[A-Za-z][\w+.-]+://", location) is not None


def locate(path: str, folder: Path) -> str:
    """A URL as it is; a path made absolute from `folder`, with Windows' backslashes understood."""
    if is_url(path):
        return path
    if os.name != "nt" and not os.path.exists(folder / path):
        if re.match(r"[A-Za-z]:[\\/]|\\\\", path):
            raise ValueError(f"{path} is a place on a Windows machine. Give its path on this one.")
        path = path.replace("\\", "/")
    whole = folder / os.path.expanduser(path)
    return str(whole) if _is_pipe(whole) else os.path.realpath(whole)


def _is_pipe(path: Path) -> bool:
    """Such as /dev/stdin, whose link leads to no path."""
    return os.path.exists(path) and path.is_fifo()


def file_name(location: str) -> str:
    """The last part of a path, or of a URL without its query, which may hold a token."""
    if is_url(location):
        return location.partition("?")[0].rpartition("/")[2]
    return os.path.basename(location)


def read_bytes(location: str, what: str, limit: int) -> bytes:
    """The whole of a file of at most `limit` bytes. `what` it is goes into messages."""
    shown = location.partition("?")[0] if is_url(location) else location
    try:
        file, size = _open(location)
        with file:
            parts: list[bytes] = []
            count = 0  # A pipe does not know its size.
            while max(size, count) <= limit and (part := file.read(max(size, 1 << 20))):
                parts.append(part)
                count += len(part)
    except FileNotFoundError:
        raise ValueError(f"Cannot read the {what} {shown}: No such file or directory.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ValueError(f"Cannot read the {what} {shown}: {reason}.") from None
    if max(size, count) > limit:
        raise ValueError(f"{shown} is larger than the limit for a {what}, {limit:,} bytes.")
    return b"".join(parts)


def _open(location: str) -> tuple[IO[bytes], int]:
    if not is_url(location):
        size = os.path.getsize(location)
        return open(location, "rb"), size
    from fsspec.core import url_to_fs

    try:
        system, path = url_to_fs(location)
    except ImportError as error:
        protocol = location.partition("://")[0]
        raise ValueError(f"{protocol}:// needs a package that is missing. {error}") from None
    size = system.size(path) or 0
    return system.open(path, "rb"), size
