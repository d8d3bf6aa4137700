"""From a path or URL to bytes."""

from __future__ import annotations

import os
import re
from typing import IO


def is_url(location: str) -> bool:
    """Whether this is for fsspec."""
    return re.match(r"([A-Za-z][\w+.-]+::)*[A-Za-z][\w+.-]+://", location) is not None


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
