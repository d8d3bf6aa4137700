"""Files at a URL, through fsspec. Every path is literal, and a passing fault is retried."""

from __future__ import annotations

import errno
import os
import re
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TypeVar

T = TypeVar("T")

PATIENCE = 45.0
"""For this many seconds a fault is taken to be passing."""

_FIRST_WAIT = 0.25
_IN_MEMORY = 2**26
# Here the first folder of a path is a bucket, and making folders would make it.
_BUCKETS = {"s3", "gs", "gcs", "az", "abfs", "oss", "r2", "swift", "lakefs"}
_ANSWERS = (FileNotFoundError, FileExistsError, NotADirectoryError, IsADirectoryError, MemoryError)
_LASTING = re.compile("Credential|Permission|Auth|Validation|NotImplemented|TypeError|ValueError")
_LASTING_ERRNOS = {errno.ENOSPC, errno.EROFS, errno.ENAMETOOLONG}
# HTTP's 4xx say that the request is at fault. These are the exceptions, by status and by S3's code.
# A read gets 412 or 416 if its file is rewritten meanwhile, as a lease is.
_PASSING_STATUSES = {408, 412, 416, 423, 425, 429, 499}
_PASSING_CODES = re.compile("Timeout|Aborted|Conflict|IncompleteBody|BadDigest|SlowDown|Throttl")


class StoreError(OSError):
    """A store does not answer, or refuses."""


def is_url(location: str) -> bool:
    """Whether this is for fsspec. A misspelt URL is refused, unless a local file has that name."""
    if re.match(r"([A-Za-z][\w+.-]+::)*[A-Za-z][\w+.-]+://", location):
        return True
    if not os.path.exists(location):
        refuse_misspelt_url(location)
    return False


def refuse_misspelt_url(path: str) -> None:
    """Refuse a local path such as `s3:/bucket/x`, which is what `pathlib` makes of a URL."""
    if not (parts := re.fullmatch(r"([A-Za-z][\w+.-]+):([/\\]*)(.*)", path)):
        return
    from fsspec import available_protocols

    protocol, slashes, rest = parts[1].lower(), parts[2], parts[3].replace("\\", "/")
    if protocol in (available_protocols() if slashes else _BUCKETS if "/" in rest else ()):
        url = f"{protocol}://{'/' * (protocol == 'file')}{rest}"
        raise ValueError(
            f"{shown(path)} is not a URL. Write {shown(url)}, as text: pathlib drops a slash. "
            "If you mean a local path, make it absolute."
        )


def shown(location: str) -> str:
    """Without a URL's query, which may hold a token."""
    return location.partition("?")[0] if location.startswith("http") else location


class Store:
    """The file system of a URL, in which that URL is `path`."""

    def __init__(self, url: str) -> None:
        from fsspec.core import url_to_fs

        try:
            self.system, self.path = url_to_fs(url)
        except ImportError as error:
            protocol = url.partition("://")[0]
            raise ValueError(f"{protocol}:// needs a package that is missing. {error}") from None
        except ValueError as error:
            raise ValueError(f"Cannot use {shown(url)}: {error}") from None
        protocols = self.system.protocol
        self.protocols = {protocols} if isinstance(protocols, str) else set(protocols)
        self.url, self.has_buckets = shown(url), not self.protocols.isdisjoint(_BUCKETS)
        self.failure: StoreError | None = None
        self._bucket_is_checked = not self.has_buckets

    def is_file(self, path: str) -> bool:
        """Whether a file has this name."""
        try:
            return self._tried(lambda: self.system.info(path))["type"] == "file"
        except FileNotFoundError:
            return False

    def size(self, path: str) -> int:
        """0 if it is not known."""
        return self._tried(lambda: self.system.size(path)) or 0

    def names(self, path: str) -> list[str]:
        """What a folder holds; nothing, if there is none."""
        with suppress(FileNotFoundError, NotADirectoryError):
            found = self._tried(lambda: self.system.ls(path, detail=False))
            own = (name.rstrip("/") for name in found)
            return sorted(name.rpartition("/")[2] for name in own if name != path.rstrip("/"))
        return []

    def files(self, path: str) -> list[str]:
        """The paths of all the files at or below a path."""
        with suppress(FileNotFoundError):
            found = self._tried(lambda: self.system.find(path))
            return [name for name in found if f"{name}/".startswith(f"{path.rstrip('/')}/")]
        return []

    def open(self, path: str, most: float = float("inf")) -> IO[bytes]:
        """A local copy of a file, or of a little more than its first `most` bytes."""
        copy = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115

        def fetch() -> None:
            copy.truncate(copy.seek(0))
            with self.system.open(path, "rb") as source:
                while copy.tell() <= most and (part := source.read(_IN_MEMORY // 4)):
                    copy.write(part)

        try:
            self._tried(fetch)
        except BaseException:
            copy.close()
            raise
        copy.seek(0)
        return copy

    def write(self, path: str, content: bytes | Path, *, new: bool = False) -> None:
        """Write bytes, or upload a file. A `new` one must not exist, if the store can tell."""
        self._check_bucket()

        def put() -> None:
            if not self.has_buckets:
                self.system.makedirs(path.rpartition("/")[0], exist_ok=True)
            if isinstance(content, Path):
                self.system.put_file(str(content), path)
                return
            try:
                self.system.pipe_file(path, content, **({"mode": "create"} if new else {}))
            except OSError as error:
                if new and _http_answer(error)[0] == 412:  # s3fs knows only AWS's wording of it.
                    raise FileExistsError(path) from None
                if not (new and re.search("not.?implemented|not supported", str(error), re.I)):
                    raise
                self.system.pipe_file(path, content)

        self._tried(put)

    def remove(self, path: str) -> None:
        """Delete a file or a folder, if it is there. fsspec's own `rm` would expand wildcards."""
        for file in self.files(path):
            with suppress(FileNotFoundError):
                self._tried(lambda file=file: self.system.rm_file(file))  # type: ignore[misc]
        if not self.has_buckets:
            for name in self.names(path):
                self.remove(f"{path}/{name}")
            with suppress(OSError):
                self.system.rmdir(path)

    def _check_bucket(self) -> None:
        """Ask before the first write, since SeaweedFS makes any bucket that is written to."""
        if self._bucket_is_checked:
            return
        bucket = self.path.lstrip("/").partition("/")[0]
        try:
            self._tried(lambda: self.system.info(bucket))
        except FileNotFoundError:
            if not self._tried(lambda: self.system.exists(bucket)):
                raise FileNotFoundError(f"There is no bucket {bucket!r}.") from None
        except StoreError:  # Keys for one folder may not ask about its bucket.
            if self.failure:
                raise
        self._bucket_is_checked = True

    def _tried(self, call: Callable[[], T]) -> T:
        deadline, wait = time.monotonic() + PATIENCE, _FIRST_WAIT
        while self.failure is None:
            try:
                self.system.invalidate_cache()
                return call()
            except _ANSWERS:
                raise
            except Exception as error:  # Each store's client has its own kinds.
                lines = (str(error) or type(error).__name__).strip().splitlines()
                reason = ": ".join(line.strip(" .:") for line in lines[:2])
                if _is_lasting(error):
                    raise StoreError(f"{self.url} refuses: {reason}.") from None
                if time.monotonic() + wait > deadline:
                    self.failure = StoreError(f"{self.url} does not answer: {reason}.")
                else:
                    time.sleep(wait)
                    wait *= 2
        raise self.failure


def _is_lasting(error: Exception) -> bool:
    """Whether asking again would get the same refusal."""
    if _LASTING.search(type(error).__name__) or getattr(error, "errno", None) in _LASTING_ERRNOS:
        return True
    status, code = _http_answer(error)
    refused = status in (301, 501, 507) or 400 <= status < 500
    return refused and status not in _PASSING_STATUSES and not _PASSING_CODES.search(code)


def _http_answer(error: BaseException | None) -> tuple[int, str]:
    """The status behind a client's error, or 0; and S3's code for it, if any."""
    while error is not None:
        if isinstance(response := getattr(error, "response", None), dict):  # botocore's.
            status = response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
            code = str(response.get("Error", {}).get("Code"))
            return 412 if code == "PreconditionFailed" else status, code
        for name in ("status", "status_code", "code"):  # Of aiohttp, of Azure and of gcsfs.
            if isinstance(status := getattr(error, name, None), int):
                return status, ""
        if str(error).startswith("Forbidden"):  # gcsfs raises a plain OSError.
            return 403, ""
        error = error.__cause__
    return 0, ""


@contextmanager
def fetched(url: str, members: tuple[str, ...] = ()) -> Iterator[Path]:
    """A local copy of a file; or of these members of a folder. It is absent if they are."""
    store = Store(url)
    with tempfile.TemporaryDirectory() as scratch:
        copy, path = Path(scratch, "copy"), store.path.rstrip("/")
        wanted = {path: copy} if store.is_file(path) else {f"{path}/{n}": copy / n for n in members}
        for source, target in wanted.items():
            with suppress(FileNotFoundError), store.open(source) as file:
                target.parent.mkdir(exist_ok=True)
                with target.open("wb") as out:
                    shutil.copyfileobj(file, out)
        yield copy
