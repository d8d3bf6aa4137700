"""What runs on a worker: it prepares a job once, and then makes any part of it."""

from __future__ import annotations

import os
import pickle
import socket
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Literal

import jax
import numpy as np

from jaxboot._core.backend import backend, chosen
from jaxboot._core.version import __version__

Make = Callable[[range], Any]
"""From the numbers of some rows to those rows, each of which depends on its number alone."""

# A worker keeps so many jobs ready, with their data.
_MOST_KEPT = 2

of_this_process: dict[str, Make] = {}
"""The jobs that this process is sharing out. An executor's threads take them from here."""

_kept: dict[str, Make] = {}
# A part uses all the cores of its worker, or else holds Python's lock.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Answer:
    """A worker's reply, which any executor can carry.

    Attributes:
        worker: Its address under Dask, and otherwise a name of its own.
        status: `"unprepared"` asks for the job, and `"unfit"` says that it could not prepare it.
        content: The rows, pickled if they come from another process; or an error in words.
        warned: The text and category of each warning.
    """

    worker: str
    status: Literal["done", "unprepared", "unfit", "failed"]
    content: Any = None
    seconds: float = 0.0
    warned: tuple[tuple[str, type[Warning]], ...] = ()


@dataclass(frozen=True)
class Settings:
    """Those of the caller that can change a replicate, and that a worker does not inherit."""

    backend: Any
    floating_errors: Any
    partitionable: bool

    @staticmethod
    def of_caller() -> Settings:
        """As they are now, in this thread."""
        return Settings(chosen(), np.geterr(), jax.threefry_partitionable.value)

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """A scope with these settings."""
        bits = jax.threefry_partitionable(self.partitionable)
        with backend(self.backend), np.errstate(**self.floating_errors), bits:
            yield


def work(job: str, part: range, settings: Settings, parcel: bytes | None = None) -> Answer:
    """A `part` of the job with this name, under the caller's `settings`.

    The `parcel` holds jaxboot's version, and then a function that prepares the job.
    """
    if make := of_this_process.get(job):
        name = f"{os.getpid()}, thread {threading.get_ident()}"
        with settings.in_force():
            return _attempt(name, make, part)
    import cloudpickle

    name = _own_name()
    with _one_at_a_time, settings.in_force(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if job not in _kept:
            if parcel is None:
                return Answer(name, "unprepared")
            try:
                _keep(job, parcel)
            except Exception as error:
                return Answer(name, "unfit", _in_words(error))
            caught.clear()  # The caller has had those of the preparation.
        answer = _attempt(name, lambda span: cloudpickle.dumps(_kept[job](span)), part)
    warned = tuple((str(one.message), one.category) for one in caught)
    return Answer(name, answer.status, answer.content, answer.seconds, warned)


def _keep(job: str, parcel: bytes) -> None:
    version, _, prepare = parcel.partition(b"\n")
    if version.decode() != __version__:
        raise RuntimeError(f"It has jaxboot {__version__}, and the caller {version.decode()}.")
    while len(_kept) >= _MOST_KEPT:
        del _kept[next(iter(_kept))]
    _kept[job] = pickle.loads(prepare)()


def _attempt(name: str, make: Make, part: range) -> Answer:
    began = time.perf_counter()
    try:
        return Answer(name, "done", make(part), time.perf_counter() - began)
    except Exception as error:
        return Answer(name, "failed", _in_words(error))


def _in_words(error: Exception) -> str:
    """Not every exception can be pickled."""
    return "".join(traceback.format_exception_only(error)).strip()


def _own_name() -> str:
    if dask := sys.modules.get("distributed"):
        with suppress(ValueError):
            return str(dask.get_worker().address)
    return f"{socket.gethostname()}, process {os.getpid()}"
