"""How often `depth.outliers` flags clean rows, and how many hidden ones it finds beside covMcd.

Usage: python benchmarks/outlier_rates.py [clean] [flat] [hidden]. The last needs R's robustbase.
"""

from __future__ import annotations

import sys
import warnings
from itertools import product

import numpy as np
from scipy.stats import chi2

import jaxboot as jb
from harness import timed_in_r

RANDOM = np.random.default_rng(0)
KINDS = {"shifted": 1.0, "tight": 0.1, "diffuse": 3.0, "opposite": 1.0, "scattered": 0.0}


def clean(rows: int = 6000) -> None:
    """The percentage flagged at the level 0.99, among about so many rows of each size."""
    laws = [("normal", False), ("normal", True), ("exponential", True), ("lognormal", True)]
    print("n, d", *(f"{law}, {skewed=}" for law, skewed in laws), sep=" | ")
    for n, d in [(50, 1), (50, 5), (50, 20), (100, 50), (500, 2), (500, 20), (2000, 50)]:
        shares = []
        for law, skewed in laws:
            samples = getattr(RANDOM, law)(size=(rows // n, n, d))
            shares.append(np.mean([jb.depth.outliers(x, skewed=skewed).flags for x in samples]))
        print(f"{n}, {d}", *(f"{100 * share:.1f}" for share in shares), sep=" | ", flush=True)


def flat(repeats: int = 200) -> None:
    """For uniform rows: the percentage flagged, and that of the samples that lose a quarter."""
    print("n, d | rows | samples")
    for n, d in [(30, 2), (50, 2), (100, 2), (100, 5)]:
        shares = np.mean([jb.depth.outliers(x).flags for x in RANDOM.random((repeats, n, d))], 1)
        print(f"{n}, {d} | {100 * shares.mean():.1f} | {100 * np.mean(shares > 0.25):.1f}")


def spoiled(n: int, d: int, kind: str, count: int, far: float) -> np.ndarray:
    """Normal rows, of which the first `count` are moved `far` times the 99% radius; then mixed."""
    x, radius = RANDOM.normal(size=(n, d)), far * chi2.ppf(0.99, d) ** 0.5
    if kind == "scattered":
        x[:count] *= radius / np.linalg.norm(x[:count], axis=1, keepdims=True)
    else:
        x[:count] *= KINDS[kind]
        x[:count, 0] += radius * np.resize([1, -1 if kind == "opposite" else 1], count)
    return x @ RANDOM.normal(size=(d, d))


def hidden(repeats: int = 3) -> None:
    """The percentages of the outliers, and of the other rows, that each flags: ours first."""
    print("n, d", *KINDS, sep=" | ")
    for n, d in [(50, 2), (100, 5), (200, 10), (100, 20)]:
        cells = []
        for kind in KINDS:
            cases = list(product([n // 10, 3 * n // 10, 4 * n // 10], [1.4, 2.2])) * repeats
            samples = [spoiled(n, d, kind, *case) for case in cases]
            each = f"covMcd(x[i * {n} + 1:{n}, ])$mah > qchisq(0.99, {d})"
            call = f"set.seed(1); sapply(0:{len(cases) - 1}, function(i) {each})"
            peer = timed_in_r("robustbase", call, 0, x=np.vstack(samples)).value.reshape(-1, n)
            ours = np.array([jb.depth.outliers(x).flags for x in samples])
            bad = np.arange(n) < np.array(cases)[:, :1]
            rates = (f"{one[bad].mean():.0%} ({one[~bad].mean():.0%})" for one in (ours, peer))
            cells.append(", ".join(rates))
        print(f"{n}, {d}", *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jb.JaxbootWarning)
    tables = {"clean": clean, "flat": flat, "hidden": hidden}
    for name in sys.argv[1:] or tables:
        RANDOM = np.random.default_rng(0)  # Each table has the same draws when it is run alone.
        tables[name]()
