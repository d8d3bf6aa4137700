"""A user's own function, against SciPy with the same function, interval and number of resamples."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import jaxboot as jb
from harness import Comparison, PeerMissing, check_same_law, row, timed_in_turn

N, B, TARGET = 1000, 9999, 0.8


def compare(
    work: str,
    function: Callable[..., Any],
    data_sets: Sequence[tuple[np.ndarray, ...]],
    *,
    method: str = "BCa",
    count: int = B,
    paired: bool = False,
    batches: Sequence[int | None] = (50, 200, None),
    workers: int = 1,
    target: float = TARGET,
) -> Comparison:
    """Against whichever of SciPy's batch sizes is quickest."""
    statistic = jb.statistics.Function(function, workers=workers)
    shared: Any = {"n_resamples": count, "paired": paired}

    def ours() -> np.ndarray:
        for data in data_sets:
            result = jb.bootstrap(data, statistic, key=0, progress=False, **shared)
            result.interval(method=method)
        return result.replicates

    def theirs(batch: int | None) -> np.ndarray:
        for data in data_sets:
            result = stats.bootstrap(data, function, method=method, batch=batch, rng=1, **shared)
        return result.bootstrap_distribution

    mine, *peers = timed_in_turn([ours, *(partial(theirs, batch) for batch in batches)], 3)
    peer = min(peers, key=lambda timing: timing.warm)
    check_same_law(mine.value, peer.value)
    return Comparison(f"{work}, {method}, B = {count:,}", "SciPy", mine, peer, target)


def gini(x: np.ndarray) -> float:
    ordered, n = np.sort(x), len(x)
    return (2 * np.arange(1, n + 1) - n - 1) @ ordered / (n * ordered.sum())


@row
def functions() -> list[Comparison]:
    generator = np.random.default_rng(0)
    x, y = generator.gamma(2, size=(2, N))

    def t_statistic(a: np.ndarray, b: np.ndarray, axis: int) -> np.ndarray:
        return stats.ttest_ind(a, b, axis=axis).statistic

    sizes = [(x[:n],) for n in range(30, 230, 10)]
    return [
        compare(f"np.median, n = {N:,}", np.median, [(x,)]),
        compare(f"scipy.stats.skew, n = {N:,}", stats.skew, [(x,)]),
        compare("scipy.stats.skew, n = 50", stats.skew, [(x[:50],)]),
        compare("ttest_ind, n = 500 + 500", t_statistic, [(x[:500], y[:500])]),
        compare("ttest_ind, n = 12 + 10", t_statistic, [(x[:12], y[:10])], count=2999),
        compare(
            f"np.percentile with an axis, n = {N:,}",
            lambda x, axis: np.percentile(x, 90, axis=axis),
            [(x,)],
        ),
        compare(f"np.percentile with none, n = {N:,}", lambda x: np.percentile(x, 90), [(x,)]),
        compare("A Gini index, 20 sizes from 30 to 220", gini, sizes, batches=[200, None]),
    ]


@row
def auc() -> list[Comparison]:
    try:
        from sklearn.metrics import roc_auc_score
    except ImportError:
        raise PeerMissing("scikit-learn") from None
    generator = np.random.default_rng(0)
    truth = generator.random(N) < 0.3
    data = [(truth, truth + generator.normal(size=N))]
    options: Any = {"method": "percentile", "count": 1999, "paired": True, "batches": [200]}
    work = f"roc_auc_score, n = {N:,}"
    return [
        compare(work, roc_auc_score, data, **options),
        compare(f"{work}, 2 workers", roc_auc_score, data, workers=2, target=1.5, **options),
    ]
