"""Several processes as one run, through `jax.distributed`. They need share no file system.

Process 0 leads: it owns the folder, and hands out ranges of rows in rounds. Each process computes
on its own devices, and all that passes between them is an all-gather of bytes.
"""

from __future__ import annotations

import json
import os
import signal
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import jax
import numpy as np
from jax.experimental.multihost_utils import process_allgather

from jaxboot._core.backend import host_devices

Draw = Callable[[int, int], np.ndarray]
"""From the first row's number and a count to those rows."""

_JOIN_SECONDS = 3600
# The others wait at JAX's shutdown while process 0 makes the sets, however long that takes.
_FINISH_SECONDS = 7 * 24 * 3600
# Rounds grow until they take this long, or bring each process this many bytes.
_ROUND_SECONDS, _MOST_ROUND_BYTES = 1.0, 2**26
# A process that is leaving sends one of these in place of a length.
_STOPPED, _FINISHED = -1, -2
_RESUME = "Start all the processes again to resume the run."
_USAGE = (
    "--distributed needs --coordinator HOST:PORT, --num-processes N and --process-id from 0 to "
    "N - 1. Or pass --coordinator auto under Slurm or Open MPI, on a Cloud TPU, or on Kubernetes "
    "with jax[k8s] installed."
)


@contextmanager
def joined(coordinator: str | None, size: int | None, index: int | None) -> Iterator[Team]:
    """Wait for all the processes to start. Leaving the block stops any that are still at work."""
    with ExitStack() as waiting:
        # Python's handler would not run until JAX had finished waiting.
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            with suppress(ValueError):  # Only the main thread has signals.
                before = signal.signal(signal.SIGINT, signal.SIG_DFL)
                waiting.callback(signal.signal, signal.SIGINT, before)
        _initialize(coordinator or os.environ.get("JAX_COORDINATOR_ADDRESS"), size, index)
        team = Team()
        waiting.enter_context(_without_stdout())  # Gloo announces its connections there.
        # The first exchange allows only 30 s, so it comes before anything that may be slow.
        sizes = team.exchange(str(size or team.size).encode())
    try:
        if len(set(sizes)) > 1:
            raise ValueError(f"Give every process --num-processes {team.size}, as process 0 has.")
        yield team
    finally:
        with suppress(ChildProcessError):
            team.exchange(_STOPPED)


@contextmanager
def _without_stdout() -> Iterator[None]:
    """Drop what native code prints, which would otherwise end up among the results."""
    with open(os.dup(1), "wb") as kept, open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            os.dup2(kept.fileno(), 1)


def _initialize(coordinator: str | None, size: int | None, index: int | None) -> None:
    """Start `jax.distributed`, which shuts itself down at exit."""
    bind, detection = None, None
    if coordinator == "auto":
        coordinator = None
        os.environ.pop("JAX_COORDINATOR_ADDRESS", None)  # JAX would prefer it to what it detects.
    elif coordinator is None or size is None or index is None or not 0 <= index < size:
        raise ValueError(_USAGE)
    else:
        host, _, port = coordinator.rpartition(":")
        if not ((host := host.strip("[]")) and port.isdigit() and 0 < int(port) < 2**16):
            raise ValueError(f"--coordinator takes HOST:PORT or auto, not {coordinator!r}.")
        coordinator, detection = f"[{host}]:{port}" if ":" in host else coordinator, "deactivate"
        bind = coordinator if host in {"localhost", "::1"} or host.startswith("127.") else None
        if os.environ.keys() & {"http_proxy", "https_proxy"}:  # gRPC would call through these.
            os.environ.setdefault("no_grpc_proxy", host)
    local = os.environ.get("JAX_LOCAL_DEVICE_IDS")
    if local and not all(number.strip().isdigit() for number in local.split(",")):
        raise ValueError(f"JAX_LOCAL_DEVICE_IDS takes numbers such as 0,1, not {local!r}.")
    # That service takes over SIGTERM, on which a run saves its work.
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize(
            coordinator,
            size,
            index,
            cluster_detection_method=detection,
            coordinator_bind_address=bind,
            initialization_timeout=_JOIN_SECONDS,
            shutdown_timeout_seconds=_FINISH_SECONDS,
        )
    except ValueError as error:
        raise ValueError(f"{_USAGE} JAX says: {error}") from None
    except RuntimeError as error:
        raise OSError(f"Cannot join the processes. Is the port free? JAX says: {error}") from None


class Team:
    """One process's part in a run. Every process must make the same exchanges in the same order."""

    def __init__(self) -> None:
        # The rows are in the host's memory, and hosts may differ in their number of accelerators.
        everywhere = jax.devices(host_devices()[0].platform)
        one_each = {device.process_index: device for device in everywhere}
        self.size, self.index = len(one_each), host_devices()[0].process_index
        mesh = jax.sharding.Mesh([one_each[at] for at in range(self.size)], "processes")
        self._sharding = jax.NamedSharding(mesh, jax.P("processes"))
        # A signal interrupts the wait for this thread, and so never leaves an exchange half done.
        self._thread, self._is_over = ThreadPoolExecutor(1), False
        self._chunks: list[dict[str, list[int]]] = []

    def exchange(self, content: bytes | int) -> list[bytes]:
        """What each process sends; nothing, once the work is finished.

        Raises:
            ChildProcessError: If a process has stopped.
        """
        return self._thread.submit(self._exchange, content).result()

    def declare(self, chunks: Mapping[str, tuple[int, int]]) -> None:
        """Tell the leader each work's `chunk` and `workers` here, since hosts may differ."""
        self._chunks = list(map(json.loads, self.exchange(json.dumps(chunks).encode())))

    def lead(self, name: str, draw: Draw, span: range, like: np.ndarray) -> Iterator[np.ndarray]:
        """The rows in `span` of the work with this name, drawn by all. `like` is one of them."""
        chunks = [own[name][0] for own in self._chunks]
        share = max(chunk * workers for chunk, workers in (own[name] for own in self._chunks))
        while span:
            began, parts = time.monotonic(), deal(span, share, chunks)
            self.exchange(json.dumps([name, [(part.start, len(part)) for part in parts]]).encode())
            yield draw(parts[0].start, len(parts[0]))
            for part, rows in zip(parts[1:], self.exchange(b"")[1:], strict=True):
                if part:
                    yield np.frombuffer(rows, like.dtype).reshape(len(part), -1)
            span, quick = span[sum(map(len, parts)) :], time.monotonic() - began < _ROUND_SECONDS
            share *= 4 if quick and 4 * share * self.size * like.nbytes <= _MOST_ROUND_BYTES else 1

    def follow(self, draws: Mapping[str, Draw]) -> None:
        """Draw what the leader hands out, until it dismisses the others."""
        while orders := self.exchange(b""):
            name, parts = json.loads(orders[0])
            start, count = parts[self.index]
            self.exchange(draws[name](start, count).tobytes() if count else b"")

    def dismiss(self) -> None:
        """End every `follow`. The leader goes on alone."""
        with suppress(ChildProcessError):
            self.exchange(_FINISHED)

    def _exchange(self, content: bytes | int) -> list[bytes]:
        if self._is_over:
            return []
        self._is_over = True  # Unless this one goes through.
        length = content if isinstance(content, int) else len(content)
        lengths = self._gather(np.int64(length).tobytes(), 8).view(np.int64)[:, 0].tolist()
        if _STOPPED in lengths:
            raise ChildProcessError(f"Process {lengths.index(_STOPPED)} stopped. {_RESUME}")
        if isinstance(content, int) or _FINISHED in lengths:
            return []
        # Each size compiles a program, so they are powers of two, from 4 kB.
        padded = self._gather(content, 1 << max(max(lengths).bit_length(), 12))
        self._is_over = False
        return [own.tobytes()[:length] for own, length in zip(padded, lengths, strict=True)]

    def _gather(self, content: bytes, n_bytes: int) -> np.ndarray:
        """Each process's `content`, padded, as a row of 32-bit words: JAX would round float64."""
        words = np.frombuffer(content.ljust(n_bytes, b"\0"), np.uint32)[None]
        own = [jax.device_put(words, device) for device in self._sharding.addressable_devices]
        shape = self.size, words.size
        whole = jax.make_array_from_single_device_arrays(shape, self._sharding, own)
        try:
            return process_allgather(whole, tiled=True)
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            raise ChildProcessError(
                f"A process died or is out of reach. {_RESUME}\nJAX says: {error}"
            ) from None


def deal(span: range, share: int, chunks: list[int]) -> list[range]:
    """Consecutive parts from the start of `span`, one for each process, in whole `chunks` of its.

    Each has about `share` rows, or an even share of what is left. Only the end of `span` cuts a
    chunk short, and the parts after it are empty.
    """
    parts = []
    for at, chunk in enumerate(chunks):
        wanted = min(share, -(-len(span) // (len(chunks) - at)))
        parts.append(span[: -(-wanted // chunk) * chunk])
        span = span[len(parts[-1]) :]
    return parts
