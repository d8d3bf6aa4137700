"""Time one of the main jobs, cold and then warm: `jobs.py NAME [--rehearse]`. Alone, list them.

The environment chooses the route. Every call returns values on the host, so it has finished when it
returns. The routes draw the same resamples, so their `value`s should be close.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from journal import report

import jaxboot as jb
from jaxboot._core import cuda
from jaxboot._core.provenance import json_ready

# A rehearsal divides each count by this.
SHRINK = 100
# A warm call is made this many times, or until those calls have taken this long.
WARM_CALLS, WARM_SECONDS = 3, 2.0
QUIET: dict[str, Any] = {"key": 0, "progress": False}


def _rows(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).gamma(4, size=shape).astype(np.float32)


def _replicates(data: Any, statistic: Any, count: int, **options: Any) -> np.ndarray:
    result = jb.bootstrap(data, statistic, n_resamples=count, **options, **QUIET)
    if cuda.failure():
        sys.exit(f"These would be the times of another route. {cuda.failure()}")
    return result.replicates


def _permutations(count: int) -> np.ndarray:
    samples = tuple(_rows(2, 1000))
    return jb.permutation_test(samples, n_resamples=count, **QUIET).null_distribution


def _coverage(count: int) -> float:
    options = {"intervals": "bca", "n_trials": count, "n_resamples": 1999, **QUIET}
    return jb.coverage("exponential", 1.0, 20, **options).rows[0]["coverage"]


# Each job's count of resamples, points or trials, and its call. The slowest to compile come last.
JOBS: dict[str, tuple[int, Callable[[int], Any]]] = {
    "means of 10,000 rows": (10**6, lambda count: _replicates(_rows(10_000), "mean", count)),
    "medians of 1,000 rows": (10**6, lambda count: _replicates(_rows(1000), "median", count)),
    "least squares on 1,000 x 5": (
        10**5,
        lambda count: _replicates((_rows(1000, 5), _rows(1000)), "ols", count, paired=True),
    ),
    "permutations of 2 x 1,000 rows": (10**6, _permutations),
    "Bayesian Tukey depths of 10 points in 100 rows": (
        10**6,
        lambda count: _replicates(
            _rows(100, 2), jb.statistics.Depth(_rows(10, 2)), count, scheme="bayesian"
        ),
    ),
    "coverage of BCa for 20 rows": (10**4, _coverage),
    "points in a Tukey region": (
        10**6,
        lambda count: jb.regions.from_points(_rows(count, 2)).volume,
    ),
    "Tukey medians of 100 rows": (
        10**4,
        lambda count: _replicates(_rows(100, 2), "tukey_median", count),
    ),
    "Tukey medians of 1,000 rows": (
        3 * 10**4,
        lambda count: _replicates(_rows(1000, 2), "tukey_median", count),
    ),
}


def time_job(name: str, rehearse: bool) -> None:
    """The cold call includes compiling, but not importing jaxboot or starting JAX's runtime."""
    count, job = JOBS[name]
    count //= SHRINK if rehearse else 1
    facts = {"job": name, "count": count, "platform": jax.default_backend()}

    def timed(call: str) -> float:
        start = time.perf_counter()
        values = np.asarray(job(count))
        seconds = time.perf_counter() - start
        value = abs(values).mean(dtype=np.float64)
        report(json_ready(facts | {"call": call, "seconds": seconds, "value": value}))
        if not np.isfinite(value):
            sys.exit("The job gave values that are not finite.")
        return seconds

    timed("cold")
    spent = 0.0
    for _ in range(WARM_CALLS):
        if spent < WARM_SECONDS:
            spent += timed("warm")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        time_job(sys.argv[1], "--rehearse" in sys.argv)
    else:
        for name in JOBS:
            report({"job": name, "fused": name.startswith("Tukey medians")})
