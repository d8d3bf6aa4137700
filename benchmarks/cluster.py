"""Two single-core Dask workers against two threads: `python benchmarks/cluster.py [SECONDS]`.

The job is a bootstrap of the median that takes the threads about a minute, or so many seconds.
It needs Linux, to give each worker a core of its own, and runs on loopback.
"""

from __future__ import annotations

import os
import sys
import time
from typing import Any

import numpy as np
from distributed import Client, LocalCluster

import jaxboot as jb

TARGET = 0.85
X = np.random.default_rng(0).lognormal(size=20_000)


def timed(count: int, **options: Any) -> tuple[float, np.ndarray]:
    start = time.perf_counter()
    result = jb.bootstrap(X, "median", n_resamples=count, key=0, progress=False, **options)
    return time.perf_counter() - start, result.replicates


def keep_to(cores: set[int]) -> None:
    """Each of a process's threads has an affinity of its own."""
    for thread in os.listdir("/proc/self/task"):
        os.sched_setaffinity(int(thread), cores)


def main() -> None:
    seconds, cores = float((sys.argv[1:] or [60])[0]), sorted(os.sched_getaffinity(0))[:2]
    keep_to(set(cores))
    count = int(50_000 * seconds / timed(50_000)[0])
    alone, expected = timed(count)
    options: Any = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        for worker, core in zip(client.nthreads(), cores, strict=True):
            client.run(keep_to, {core}, workers=[worker])
        shared, found = timed(count, executor=client)
    np.testing.assert_array_equal(found, expected)
    print(
        f"{count:,} medians of {len(X):,} rows: {alone:.1f} s on two threads, and {shared:.1f} s "
        f"on two new workers, which is {alone / shared:.2f} of their speed; the target is {TARGET}"
    )


if __name__ == "__main__":
    main()
