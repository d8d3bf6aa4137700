"""Cutting a job into parts, sending them to an executor, and putting the answers in order."""

from __future__ import annotations

import pickle
import statistics
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from types import ModuleType
from typing import Any

from jaxboot._core.lazy import lazy
from jaxboot._core.notes import warn
from jaxboot._core.version import __version__
from jaxboot._engine.cluster import worker
from jaxboot._engine.cluster.worker import Answer, Make
from jaxboot.statistics._own.closures import holds_generator

# A part should take this long: far more than its messages, and little to lose with its worker.
_PART_SECONDS = 0.5
_MOST_PART_BYTES = 2**24
# Parts grow by at most this factor, since a short one says little of a worker's speed.
_GROWTH = 8
# Behind a part that is late, so many rounds of answers are held before the workers must wait.
_ROUNDS_AHEAD = 16
# After so many seconds with no answer, a Dask cluster is asked whether it has any workers.
_PATIENCE_SECONDS = 10


@dataclass(eq=False)
class Cluster:
    """A user's workers.

    Attributes:
        connect: Gives a Dask client or an executor, for the length of a `with` block.
        own_modules: Gives the modules that the workers lack, which are sent with each job.
        provenance: The versions, device and back end of the last worker that made replicates.
    """

    connect: Callable[[], AbstractContextManager[Any]]
    own_modules: Callable[[], Sequence[ModuleType]] = tuple
    provenance: dict[str, Any] | None = None
    _given: Any = field(default=None, repr=False)

    @staticmethod
    def of(executor: Any, statistic: Any) -> Cluster | None:
        """For a user's `executor=`. None if there is none, or if the statistic must stay here."""
        if executor is None or isinstance(executor, Cluster):
            return executor
        if not (_is_dask(executor) or isinstance(executor, Executor)):
            raise TypeError(
                "executor must be a Dask client or a concurrent.futures.Executor, not "
                f"{executor!r:.80}. For an address or a cluster, pass dask.distributed.Client(it)."
            )
        if getattr(executor, "asynchronous", False):
            raise ValueError("executor is an asynchronous Dask client. Pass an ordinary one.")
        found = Cluster(partial(nullcontext, executor), _given=executor)
        if not found.is_open:
            raise ValueError("executor has been shut down. Call this inside its `with` block.")
        return found.unless_random(statistic)

    def unless_random(self, statistic: Any) -> Cluster | None:
        """None, with a warning, for a statistic whose own draws each worker would repeat."""
        if not holds_generator(statistic, depth=6):
            return self
        warn(
            "The statistic runs in this process alone, since each worker would repeat the draws "
            "of its random generator. Make a fresh generator inside the function."
        )
        return None

    @property
    def is_open(self) -> bool:
        """Whether it still takes work. A result can outlive it, and then goes on by itself."""
        if self._given is None or _is_dask(self._given):
            return bool(getattr(self._given, "status", "running") == "running")
        try:
            self._given.submit(int).cancel()
        except RuntimeError:
            return False
        return True

    def in_parts(
        self, make: Make, prepare: Callable[[], Make], span: range, unit: int, row_bytes: int
    ) -> Iterator[Any]:
        """`make` of consecutive parts of `span`, in order, as the workers make them.

        `prepare` is pickled, and gives each worker its own `make`. A part is a multiple of `unit`.
        """
        name = uuid.uuid4().hex
        worker.of_this_process[name] = make
        try:
            # An executor's threads can leave one another's filters in force.
            with self.connect() as executor, warnings.catch_warnings():
                post = _Post(executor, name, partial(self._parcel, prepare))
                sizes = _Sizes(unit, max(_MOST_PART_BYTES // row_bytes, 1))
                yield from _in_order(post, sizes, make, span)
        finally:
            del worker.of_this_process[name]

    def _parcel(self, prepare: Callable[[], Make]) -> bytes:
        import cloudpickle

        known = cloudpickle.list_registry_pickle_by_value()
        modules = [one for one in self.own_modules() if one.__name__ not in known]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return __version__.encode() + b"\n" + cloudpickle.dumps(prepare)
        except Exception as error:
            raise TypeError(
                f"The job cannot be sent to the workers: {error}. Your function, and all that it "
                "refers to, must be fit to pickle. Open files and connections inside it."
            ) from error
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def _is_dask(executor: Any) -> bool:
    dask = sys.modules.get("distributed")
    return bool(dask and isinstance(executor, dask.Client))


class _Post:
    """Sends parts to an executor. The job itself goes only to a worker that asks for it."""

    def __init__(self, executor: Any, name: str, pack: Callable[[], bytes]) -> None:
        self._executor, self._name, self._pack = executor, name, pack
        self._settings, self._is_dask = worker.Settings.of_caller(), _is_dask(executor)

    def send(self, part: range, asked_by: str | None = None) -> Future[Answer]:
        executor, given = self._executor, (self._name, part, self._settings)
        if self._is_dask:
            place = {"workers": [asked_by], "allow_other_workers": True} if asked_by else {}
            executor = executor.get_executor(pure=False, **place)
        return executor.submit(worker.work, *given, self._parcel if asked_by else None)

    @lazy
    def _parcel(self) -> Any:
        if not self._is_dask:
            return self._pack()
        # The scheduler keeps a task's arguments, where scattered data die with their worker.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._executor.submit(bytes, self._pack(), key=f"jaxboot-job-{self._name}")

    @property
    def has_threads(self) -> bool:
        return isinstance(self._executor, ThreadPoolExecutor)

    @property
    def has_no_workers(self) -> bool:
        return self._is_dask and not self._executor.nthreads()


class _Sizes:
    """How many parts to have under way, and how long to make them, from the answers so far."""

    def __init__(self, unit: int, most: int) -> None:
        self._unit, self._most, self._longest = unit, most, 0
        self._workers: set[str] = set()
        self._rates: dict[str, float] = {}

    def learn(self, part: range, answer: Answer) -> None:
        self._workers.add(answer.worker)
        if answer.status == "done":
            self._rates[answer.worker] = len(part) / max(answer.seconds, 1e-6)
            self._longest = max(self._longest, len(part))

    @property
    def under_way(self) -> int:
        """Two for each worker, so that it never waits; and two that a newcomer can take."""
        return 2 * max(len(self._workers), 1) + 2

    def next_of(self, left: range) -> range:
        """Towards the end the parts shrink, so that the workers finish together."""
        rate = statistics.median(self._rates.values() or [0])
        size = min(rate * _PART_SECONDS, _GROWTH * self._longest, self._most)
        size = min(size, max(len(left) / self.under_way, size / _GROWTH))
        return left[: self._unit * max(int(size) // self._unit, 1)]


def _in_order(post: _Post, sizes: _Sizes, make: Make, span: range) -> Iterator[Any]:
    left, due, told = span, span.start, False
    sent: dict[Future[Answer], range] = {}
    held: dict[int, tuple[range, Answer]] = {}
    try:
        while due < span.stop:
            try:
                while left and len(sent) + len(held) // _ROUNDS_AHEAD < sizes.under_way:
                    part = sizes.next_of(left)
                    sent[post.send(part)], left = part, left[len(part) :]
                done = wait(sent, _PATIENCE_SECONDS, FIRST_COMPLETED).done
                answers = [(sent.pop(future), future.result()) for future in done]
                is_idle = not (done or told) and post.has_no_workers
            except (Exception, CancelledError) as error:
                raise ChildProcessError(
                    f"The executor failed or was closed: {error!r}. A run from a config keeps what "
                    "it has saved, and the same command resumes it."
                ) from error
            if is_idle:
                told = bool(warn("The Dask cluster has no workers. The job waits for one."))
            for part, answer in answers:
                sizes.learn(part, answer)
                if answer.status == "unprepared":
                    sent[post.send(part, asked_by=answer.worker)] = part
                else:
                    held[part.start] = part, answer
            while due in held:
                part, answer = held.pop(due)
                yield _opened(answer, make, part)
                due = part.stop
    finally:
        running = [future for future in sent if not future.cancel()]
        if post.has_threads:  # One that outlived the call would put back its filters of warnings.
            wait(running)


def _opened(answer: Answer, make: Make, part: range) -> Any:
    if answer.status == "unfit":
        raise ChildProcessError(
            f"The worker {answer.worker} could not prepare the job. It needs this version of "
            f"jaxboot, and the same copy of each module that your function uses. {answer.content}"
        )
    if answer.status == "failed":
        make(part)  # Raised here, the error has its own type and a traceback to debug in.
        raise ChildProcessError(f"The worker {answer.worker} failed. {answer.content}")
    for text, category in answer.warned:
        warnings.warn(text, category, stacklevel=2)
    return pickle.loads(answer.content) if isinstance(answer.content, bytes) else answer.content
