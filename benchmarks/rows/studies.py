"""Coverage studies, against a loop over SciPy or over `bootstrap`."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

import jaxboot as jb
from harness import Comparison, row, timed

N, TRIALS, B = 20, 4000, 1999


@row
def coverage_study() -> list[Comparison]:
    comparisons = []
    for method in ("percentile", "bca"):

        def in_jaxboot(method: str = method) -> float:
            options = {"n_trials": TRIALS, "n_resamples": B, "key": 0, "progress": False}
            return jb.coverage("exponential", 1.0, N, intervals=method, **options).rows[0][
                "coverage"
            ]

        def in_scipy(method: str = method) -> float:
            rng, hits = np.random.default_rng(0), 0
            for x in rng.exponential(size=(TRIALS, N)):
                found = stats.bootstrap((x,), np.mean, n_resamples=B, method=method, rng=rng)
                hits += found.confidence_interval.low <= 1 <= found.confidence_interval.high
            return hits / TRIALS

        ours, peer = timed(in_jaxboot, 3), timed(in_scipy, 1)
        assert abs(ours.value - peer.value) < 4 * np.sqrt(2 * 0.1 * 0.9 / TRIALS)
        work = f"Coverage of {method}, {TRIALS:,} trials, n = {N}, B = {B:,}"
        comparisons.append(Comparison(work, "a loop over SciPy", ours, peer, 5))
    return comparisons


@row
def native_study() -> list[Comparison]:
    """Against jaxboot itself. Each side's first call is compared, after the imports of both."""
    cases = [
        ("tukey_median", 100, 199, (40, 2), {"regions": "depth", "intervals": ()}),
        ("mean", 1000, 999, (20,), {"intervals": "bca"}),
    ]
    return [_against_a_loop(*case) for case in cases]


def _against_a_loop(
    statistic: str, trials: int, count: int, shape: tuple[int, ...], sets: dict[str, Any]
) -> Comparison:
    truth, options = np.zeros(shape[1:]), {"n_resamples": count, "progress": False}

    def covers(x: np.ndarray, key: int) -> bool:
        result = jb.bootstrap(x, statistic, key=key, **options)
        if shape[1:]:
            return bool(result.region().contains(truth))
        low, high = result.interval()
        return bool(low <= 0 <= high)

    def in_a_loop() -> float:
        samples = np.random.default_rng(0).normal(size=(trials, *shape))
        return float(np.mean([covers(x, key) for key, x in enumerate(samples)]))

    def in_a_study() -> float:
        study = jb.coverage(
            lambda rng, n: rng.normal(size=shape),
            truth,
            shape[0],
            statistic=statistic,
            n_trials=trials,
            key=0,
            **sets,
            **options,
        )
        return study.rows[0]["coverage"]

    covers(np.random.default_rng(1).normal(size=shape), 0)
    ours, peer = timed(in_a_study, 2), timed(in_a_loop, 2)
    assert abs(ours.value - peer.value) < 4 * np.sqrt(2 * 0.07 * 0.93 / trials)
    work = f"Coverage of the {statistic}, {trials:,} trials, n = {shape[0]}, B = {count}"
    return Comparison(work, "a loop over bootstrap", ours, peer, 1.5)
