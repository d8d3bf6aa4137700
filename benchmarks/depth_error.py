"""Print the error of approximate Tukey depth: `python benchmarks/depth_error.py`."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

import jaxboot as jb


def report(name: str, points: np.ndarray, data: np.ndarray, exact: np.ndarray) -> None:
    """One row of the table: mean excess, largest excess and share exact, unrefined and refined."""
    cells = []
    for turns in (0, 20):
        found = jb.depth.tukey(points, data, method="directions", n_refinements=turns)
        excess = np.rint((found - exact) * len(data)) / len(data)
        assert excess.min() >= 0, "not an upper bound"
        cells.append(f"{excess.mean():.4f} / {excess.max():.3f} / {np.mean(excess == 0):.0%}")
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def hull_vertices(data: np.ndarray) -> np.ndarray:
    """The rows that are no convex combination of the others. Their depth is 1/n."""
    lifted = np.column_stack([data, np.ones(len(data))])
    gaps = [nnls(np.delete(lifted, at, axis=0).T, row)[1] for at, row in enumerate(lifted)]
    return data[np.array(gaps) > 1e-8 * np.std(data)]


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    for d, n in [(2, 500), (3, 200), (3, 500)]:
        laws = {
            "Normal": rng.normal(size=(n, d)),
            "Cauchy": rng.normal(size=(n, d)) / rng.normal(size=(n, 1)),
            "Exponential": rng.exponential(size=(n, d)),
        }
        for law, x in laws.items():
            if (d, n) == (3, 200) or law == "Normal":
                report(f"{law}, d = {d}, n = {n}", x[:200], x, jb.depth.tukey(x[:200], x))
    for d in (5, 10):
        x = rng.normal(size=(500, d))
        vertices = hull_vertices(x)
        report(f"Normal, d = {d}, n = 500, hull vertices", vertices, x, np.full(1, 1 / 500))
