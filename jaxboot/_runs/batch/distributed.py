"""Several processes as one run, through jax.distributed. They share no file system.

Process 0 leads: it owns the folder, and hands out ranges of replicates in rounds.
"""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

Draw = Callable[[int, int], np.ndarray]
"""From the first replicate's number and a count to those replicates."""

_ROUND_SECONDS = 1.0
_MOST_ROUND_BYTES = 2**24
_FIRST_SHARE = 16


class Team:
    """Every process calls the same methods in the same order, but for `lead` and `follow`."""

    def __init__(self, coordinator: str | None, size: int | None, index: int | None) -> None:
        options: dict[str, Any] = {}
        coordinator = coordinator or os.environ.get("JAX_COORDINATOR_ADDRESS")
        if coordinator != "auto":
            if coordinator is None or size is None or index is None or not 0 <= index < size:
                raise ValueError(
                    "--distributed needs --coordinator HOST:PORT, --num-processes N and "
                    "--process-id from 0 to N - 1. Or pass --coordinator auto, for JAX to ask "
                    "Slurm, MPI, Kubernetes or a Cloud TPU's metadata server."
                )
            host, _, port = coordinator.rpartition(":")
            if not (host and port.isdigit() and 0 < int(port) < 2**16):
                raise ValueError(f"--coordinator takes HOST:PORT or auto, not {coordinator!r}.")
            options = {"coordinator_address": coordinator, "cluster_detection_method": "deactivate"}
            if host in {"localhost", "[::1]"} or host.startswith("127."):
                options["coordinator_bind_address"] = coordinator
        jax.distributed.initialize(num_processes=size, process_id=index, **options)
        self.size, self.index, self.active = jax.process_count(), jax.process_index(), True

    @contextmanager
    def together(self) -> Iterator[None]:
        """A step that fails in every process if it fails in one."""
        try:
            yield
        except BaseException:
            self.exchange(_words(1))
            self.close()
            raise
        if (failed := np.flatnonzero(self.exchange(_words(0)))).size:
            self.close()
            raise ChildProcessError(f"Process {failed[0]} stopped. Its own output says why.")

    def exchange(self, values: np.ndarray) -> np.ndarray:
        """Every process's `values`, stacked. They travel as words, whatever the precision."""
        from jax.experimental.multihost_utils import process_allgather

        words = process_allgather(np.ascontiguousarray(values).view(np.uint32))
        return np.ascontiguousarray(words).view(values.dtype)

    def from_leader(self, content: bytes = b"") -> bytes:
        """What process 0 passed."""
        length = int(self.exchange(_words(len(content)))[0, 0])
        padded = content[:length].ljust(length + -length % 4, b"\0")
        return self.exchange(np.frombuffer(padded, np.uint32))[0].tobytes()[:length]

    def lead(self, draw: Draw, span: range, like: np.ndarray) -> Iterator[np.ndarray]:
        """The replicates in `span`, drawn by all. `like` is one of them."""
        start, share = span.start, _FIRST_SHARE
        while start < span.stop:
            began, order = time.monotonic(), _words(start, span.stop, share)
            self.exchange(order)
            rows = self._round(draw, order, like)
            yield rows
            start += len(rows)
            if time.monotonic() - began < _ROUND_SECONDS and 4 * rows.nbytes <= _MOST_ROUND_BYTES:
                share *= 4

    def follow(self, draw: Draw, like: np.ndarray) -> None:
        """Draw what the leader hands out, until it dismisses the others."""
        while (order := self.exchange(_words(0, 0, 0))[0])[2]:
            self._round(draw, order, like)
        self.close()
        if order[0]:
            raise ChildProcessError("Process 0 stopped. Its own output says why.")

    def dismiss(self, failed: bool) -> None:
        """End every `follow`. The leader goes on alone."""
        if self.active:
            self.exchange(_words(failed, 0, 0))
            self.close()

    def close(self) -> None:
        """Leave the cluster, which waits for all to do so."""
        if self.active:
            self.active = False
            jax.distributed.shutdown()

    def _round(self, draw: Draw, order: np.ndarray, like: np.ndarray) -> np.ndarray:
        start, stop, share = map(int, order)
        first, rows = start + self.index * share, np.zeros((share, len(like)), like.dtype)
        with self.together():
            if (count := min(share, stop - first)) > 0:
                rows[:count] = draw(first, count)
        return self.exchange(rows).reshape(-1, len(like))[: stop - start]


def _words(*numbers: int) -> np.ndarray:
    return np.array(numbers, np.uint32)
