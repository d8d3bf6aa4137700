"""The searches of directions: their tightness beside ddalpha's, and how their time grows."""

from __future__ import annotations

import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
from sklearn.datasets import load_breast_cancer

import jaxboot as jb
from harness import Comparison, Timing, row, timed, timed_in_r

DEPTHS = {"tukey": partial(jb.depth.tukey, method="directions"), "projection": jb.depth.projection}
IN_R = {
    "tukey": "depth.halfspace(x, x, exact = FALSE, num.directions = {}, seed = 1)",
    "projection": 'depth.projection(x, x, method = "random", num.directions = {}, seed = 1)',
}


def tables() -> dict[str, np.ndarray]:
    normal = np.random.default_rng(0).normal(size=(1000, 20))
    moved = normal + (np.arange(1000) < 200)[:, None] * 1000 / np.sqrt(20)
    return {
        "1,000 × 5 normal": normal[:, :5],
        "569 × 10 breast cancer": load_breast_cancer().data[:, :10],
        "1,000 × 20 with outliers": moved,
    }


@row
def depths_in_equal_time() -> list[Comparison]:
    """ddalpha gets directions until it has used the time of all our threads. Lower is truer."""
    warnings.simplefilter("ignore", jb.JaxbootWarning)
    comparisons = []
    for name, depth in DEPTHS.items():
        for table, x in tables().items():
            start, found = time.process_time(), depth(x, x)
            spent, count = time.process_time() - start, 100
            while (peer := timed_in_r("ddalpha", IN_R[name].format(count), 0, x=x)).warm < spent:
                count = int(count * max(1.1 * spent / peer.warm, 1.2))
            assert found.mean() <= peer.value.mean()
            remark = (
                f"mean depth {found.mean():.4f} against {peer.value.mean():.4f} from {count:,} "
                f"directions; ddalpha's is lower for {np.mean(peer.value < found - 1e-9):.1%}"
            )
            work = f"{name.title()} depth in CPU time, {table}"
            comparisons.append(Comparison(work, "ddalpha", Timing(spent, spent), peer, 1, remark))
    return comparisons


@row
def depths_growth() -> list[Comparison]:
    """Ten times the rows may take twenty times as long, and a few times their own memory."""
    comparisons = []
    for name, depth in DEPTHS.items():
        times = []
        for n in (10_000, 100_000):
            x = np.random.default_rng(0).normal(size=(n, 10))
            tracemalloc.start()
            times.append(timed(partial(depth, x, x), repeats=0))
            peak = tracemalloc.get_traced_memory()[1] / x.nbytes
            tracemalloc.stop()
            # In the population both depths fall as the distance from the centre grows.
            inner = np.argsort(np.linalg.norm(x, axis=1))[: n // 10]
            assert (np.diff(times[-1].value[inner].reshape(10, -1).mean(axis=1)) < 0).all()
        work, remark = f"{name.title()} depth of all points, 100,000 × 10", f"{peak:.0f}× the data"
        comparisons.append(Comparison(work, "a tenth of the rows", *times[::-1], 1 / 20, remark))
    return comparisons


@row
def median_in_space(count: int = 1000) -> list[Comparison]:
    comparisons = []
    for d in (3, 5, 10):
        x = np.random.default_rng(0).normal(size=(200, d))
        call = partial(jb.bootstrap, x, "tukey_median", n_resamples=count, key=0, progress=False)
        ours, peer = timed(call, 2), timed_in_r("ddalpha", IN_R["tukey"].format(1000), x=x)
        assert DEPTHS["tukey"](ours.value.estimate, x) >= peer.value.max()
        np.testing.assert_allclose(ours.value.replicates.std(axis=0), 1.2 / np.sqrt(200), rtol=0.4)
        work = f"Tukey median, approximate, n = 200, d = {d}, per replicate"
        comparisons.append(Comparison(work, "ddalpha, one pass", ours.per(count), peer))
    return comparisons
