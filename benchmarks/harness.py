"""Timing jaxboot beside a peer in one run.

A row is a function in `rows/` that returns a `Comparison`. It checks the answers before it returns.
"""

from __future__ import annotations

import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np


class PeerMissing(Exception):
    """The peer of a row is not installed."""


@dataclass(frozen=True)
class Timing:
    """Seconds for the first call and for the best of the later ones, and what the call gave."""

    first: float
    warm: float
    value: Any = None

    def per(self, count: float) -> Timing:
        """The time for each of `count` like pieces of work."""
        return Timing(self.first / count, self.warm / count, self.value)


@dataclass(frozen=True)
class Comparison:
    """One line of the table. `target` is the least ratio of the peer's warm time to ours."""

    work: str
    peer_name: str
    ours: Timing
    peer: Timing
    target: float | None = None
    remark: str = ""


ROWS: dict[str, Callable[[], Comparison | list[Comparison]]] = {}


def row(function: Callable[[], Any]) -> Callable[[], Any]:
    """Register a row under the function's name."""
    ROWS[function.__name__] = function
    return function


def timed(call: Callable[[], Any], repeats: int = 5) -> Timing:
    """Time a first call and then `repeats` more."""
    return timed_in_turn([call], repeats)[0]


def timed_in_turn(calls: Sequence[Callable[[], Any]], repeats: int = 5) -> list[Timing]:
    """`timed` for each call. They take turns, so a busy spell of the machine slows them all."""
    times: list[list[float]] = [[] for _ in calls]
    values: list[Any] = [None] * len(calls)
    for _ in range(1 + repeats):
        for at, call in enumerate(calls):
            if len(calls) > 1:
                time.sleep(0.2)  # The threads of BLAS and OpenMP spin for a while after a call.
            start = time.perf_counter()
            values[at] = jax.block_until_ready(call())
            times[at].append(time.perf_counter() - start)
    return [
        Timing(own[0], min(own[1:] or own), value) for own, value in zip(times, values, strict=True)
    ]


def timed_in_r(package: str, expression: str, repeats: int = 3, **arrays: np.ndarray) -> Timing:
    """Time an R expression on the named matrices. Its value comes back as a flat array."""
    if not shutil.which("Rscript"):
        raise PeerMissing("R")
    with tempfile.TemporaryDirectory() as folder:
        lines = [f"if (!suppressMessages(require({package}, quietly = TRUE))) quit(status = 77)"]
        for name, array in arrays.items():
            np.asarray(array, "<f8").tofile(Path(folder, name))
            values = f'readBin("{name}", "double", {array.size}, endian = "little")'
            lines.append(f"{name} <- matrix({values}, nrow = {len(array)}, byrow = TRUE)")
        lines += [
            f"times <- numeric({1 + repeats})",
            "for (turn in seq_along(times)) {",
            "  started <- Sys.time()",
            f"  value <- {{ {expression} }}",
            '  times[turn] <- as.numeric(Sys.time() - started, units = "secs")',
            "}",
            'writeBin(c(times, as.numeric(value)), "answer.bin", endian = "little")',
        ]
        Path(folder, "peer.R").write_text("\n".join(lines))
        done = subprocess.run(["Rscript", "peer.R"], cwd=folder, capture_output=True, text=True)
        if done.returncode == 77:
            raise PeerMissing(f"R's {package}")
        if done.returncode:
            raise RuntimeError(done.stderr)
        times, value = np.split(np.fromfile(Path(folder, "answer.bin"), "<f8"), [1 + repeats])
    return Timing(times[0], min(times[1:], default=times[0]), value)


def check_same_law(ours: np.ndarray, theirs: np.ndarray) -> None:
    """Fail unless two sets of replicates could come from one distribution, column by column."""
    from scipy import stats

    columns = (np.reshape(values, (len(values), -1)).T for values in (ours, theirs))
    for mine, peers in zip(*columns, strict=True):
        # Rounded, so that atoms which differ in the last bit count as one.
        unit = np.std(peers) * 1e-9
        test = stats.ks_2samp(np.round(mine / unit), np.round(peers / unit), method="asymp")
        assert test.pvalue > 1e-4, f"the replicates differ from the peer's: {test}"
