"""How much of a large warm call stays on the host, where no accelerator can speed it up.

    python benchmarks/host_share.py [NAME ...]

Each call is run as an accelerator would get it, under `jb.backend("jax")`, and then by the default
route. Times are CPU time. The host works in one thread and waits for each program, so its time and
a program's never overlap. Moving inputs to the device counts as the host's. A sort is NumPy's, of
one column of a million numbers.
"""

from __future__ import annotations

import os

# Set before NumPy loads: the idle threads of its BLAS would count as work.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import jax
import numpy as np

MILLION = 10**6


class Program:
    """`jax.jit`, which adds up the time of the calls that run an executable they already have."""

    jit = staticmethod(jax.jit)
    seconds = 0.0
    n_traces = 0

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self.jitted = self.jit(function, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.jitted, name)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if devices.in_trace(arguments, options):
            return self.jitted(*arguments, **options)
        arguments, options = jax.block_until_ready(jax.tree.map(placed, (arguments, options)))
        n_traces, start = Program.n_traces, time.process_time()
        answer = jax.block_until_ready(self.jitted(*arguments, **options))
        if Program.n_traces == n_traces:
            Program.seconds += time.process_time() - start
        return answer


def placed(leaf: Any) -> Any:
    return jax.device_put(leaf) if isinstance(leaf, np.ndarray) else leaf


def count_traces(event: str, *_: Any, **__: Any) -> None:
    Program.n_traces += event.startswith("/jax/core/compile/")


jax.config.update("jax_cpu_enable_async_dispatch", False)
jax.monitoring.register_event_duration_secs_listener(count_traces)
# jaxboot makes its programs as it is imported.
jax.jit = Program  # type: ignore[assignment]

import jaxboot as jb  # noqa: E402
from jaxboot._core import devices  # noqa: E402


def rows(n: int, d: int) -> np.ndarray:
    return np.random.default_rng(0).gamma(4, size=(n, d)).cumsum(axis=1)


def interval() -> Callable[[], Any]:
    return jb.bootstrap(rows(30, 1), n_resamples=MILLION, key=0, progress=False).interval


def calibration() -> Callable[[], Any]:
    # A result keeps its nested replicates, so each call makes a new one.
    data = rows(30, 2)
    return lambda: jb.bootstrap(data, key=0, progress=False).region(calibrate=True)


def coverage() -> Callable[[], Any]:
    sizes = {"n_columns": 2, "n_trials": 1000, "n_resamples": 999}
    return partial(
        jb.coverage, "exponential", [1, 1], 30, regions="depth", key=0, progress=False, **sizes
    )


def depth(name: str, m: int, batch: int) -> Callable[[], Any]:
    """Of `m` points among 1,000 rows, or with no points a median, under `batch` weight vectors."""
    weights = np.random.default_rng(1).exponential(size=(batch, 1000))
    points = [rows(m, 2) + 0.1] if m else []
    return partial(getattr(jb.depth, name), *points, rows(1000, 2), weights if batch > 1 else None)


CALLS: dict[str, Callable[[], Callable[[], Any]]] = {
    "tukey": partial(depth, "tukey", 5000, 1),
    "tukey_weights": partial(depth, "tukey", 100, 2000),
    "simplicial": partial(depth, "simplicial", 5000, 1),
    "oja": partial(depth, "oja", 2000, 1),
    "projection": partial(depth, "projection", 10**5, 1),
    "spatial": partial(depth, "spatial", 10**5, 1),
    "mahalanobis_weights": partial(depth, "mahalanobis", 1000, 10_000),
    "tukey_median": partial(depth, "tukey_median", 0, 200),
    "deepest_point": partial(depth, "deepest_point", 0, 200),
    "region": lambda: partial(jb.regions.from_points, rows(MILLION, 2)),
    "region_3d": lambda: partial(jb.regions.from_points, rows(MILLION, 3)),
    "interval": interval,
    "calibration": calibration,
    "coverage": coverage,
}
"""For each name, what makes the inputs and returns the call to time."""


def timed(call: Callable[[], Any], backend: Any) -> tuple[float, float]:
    """The seconds of a warm call outside compiled programs, and in all."""
    with jb.backend(backend):
        call()
        Program.seconds, start = 0.0, time.process_time()
        call()
        total = time.process_time() - start
    return total - Program.seconds, total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help="calls that start with this")
    starts = tuple(parser.parse_args().names or [""])
    if not (names := [name for name in CALLS if name.startswith(starts)]):
        parser.error(f"no call starts with {starts[0]!r}. There are: {', '.join(CALLS)}")
    sort = partial(np.sort, rows(MILLION, 1)[:, 0])
    print(f"{'':24}{'as for an accelerator':^30}{'default route':^20}")
    print(f"{'call':24}{'host share':>10}" + f"{'host ms':>10}{'sorts':>10}" * 2)
    for name in names:
        call = CALLS[name]()
        (host, total), (usual, _) = timed(call, "jax"), timed(call, "auto")
        unit = min(timed(sort, "auto")[1] for _ in range(3))
        times = "".join(f"{1e3 * one:>10,.0f}{one / unit:>10,.1f}" for one in (host, usual))
        print(f"{name:24}{host / total:>10.1%}{times}", flush=True)


if __name__ == "__main__":
    with (
        mock.patch.object(devices, "core_count", return_value=1),
        warnings.catch_warnings(action="ignore", category=jb.JaxbootWarning),
    ):
        main()
