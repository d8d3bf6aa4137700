"""Print the errors of the approximate depth and median: `python benchmarks/depth_error.py`."""

from __future__ import annotations

import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

import jaxboot as jb
from jaxboot.depth._tukey.median import medians

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from dirty_data import KINDS, WITH_OUTLIERS, affine_map, dirty, real_table

SHOWN = [
    "normal",
    "skewed",
    "heavy ties",
    "rare column",
    "dummies",
    "filled cells",
    "far cluster",
    "tight cluster",
    "wine",
    "breast_cancer",
]


def table(kind: str, n: int, d: int) -> np.ndarray:
    return dirty(kind, n, d) if kind in KINDS else real_table(kind)[:n, :d]


def excess(data: np.ndarray) -> str:
    """The mean and the largest excess over the exact depth, in rows, at every third row."""
    found, exact = (jb.depth.tukey(data[::3], data, method=one) for one in ("directions", "exact"))
    rows = np.rint((found - exact) * len(data))
    assert rows.min() >= 0, "not an upper bound"
    return f"{rows.mean():.2f}, {rows.max():.0f}"


def wrong_vertices(data: np.ndarray) -> str:
    """The share of the hull's vertices that are given more than their own mass."""
    rows, copies = np.unique(data, axis=0, return_counts=True)
    lifted = np.column_stack([(rows - rows.mean(axis=0)) / rows.std(axis=0), np.ones(len(rows))])
    gaps = [nnls(np.delete(lifted, at, axis=0).T, row)[1] for at, row in enumerate(lifted)]
    vertex = np.array(gaps) > 1e-8
    found = np.rint(len(data) * jb.depth.tukey(rows[vertex], data, method="directions"))
    return f"{np.mean(found > copies[vertex]):.0%}"


def median_shift(d: int) -> float:
    """The farthest that a fifth of outliers of any kind move the median, in deviations."""
    move, shifts = affine_map(d), []
    back = np.linalg.inv(move(np.eye(d)) - move(np.zeros(d)))
    for kind in WITH_OUTLIERS:
        data = dirty(kind, 1000, d)
        found = (jb.depth.tukey_median(move(data)) - move(np.zeros(d))) @ back
        shifts.append(np.linalg.norm(found - data[200:].mean(axis=0)))
    return max(shifts)


def median_shortfall(kind: str) -> float:
    """How many rows shallower the approximate median of 150 × 3 is than the exact, on average."""
    gaps = []
    for seed in range(20):
        data = dirty(kind, 150, 3, seed)
        found = medians(data[None], np.ones((1, 150)), 0.0, exact=False)[0]
        exact, own = jb.depth.tukey([jb.depth.tukey_median(data), found], data)
        gaps.append(150 * (exact - own))
    return float(np.mean(gaps))


if __name__ == "__main__":
    warnings.simplefilter("ignore", jb.JaxbootWarning)
    for kind in SHOWN:
        cells = excess(table(kind, 150, 4)), excess(table(kind, 75, 5))
        print(
            f"| {kind} | {' | '.join(cells)} | {wrong_vertices(table(kind, 569, 10))} |", flush=True
        )
    for d in (5, 10, 20):
        print(f"A fifth of outliers in {d} dimensions move the median by {median_shift(d):.2f}")
    for kind in ("normal", "skewed"):
        print(
            f"On {kind} data it is {median_shortfall(kind):.2f} rows shallower than the exact one"
        )
