"""Print the size and power of the mode test: `python benchmarks/mode_test.py [--trials N]`."""

from __future__ import annotations

import argparse
from collections.abc import Callable

import numpy as np

from jaxboot import excess_mass

Law = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]


def mixture(distance: float, share: float = 0.5) -> Law:
    """Two standard normals, `distance` apart in a random direction."""

    def draw(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        step = rng.normal(size=shape[1])
        moved = rng.random((shape[0], 1)) < share
        return rng.normal(size=shape) + moved * distance * step / np.linalg.norm(step)

    return draw


LAWS: dict[str, Law] = {
    "Normal": lambda rng, shape: rng.normal(size=shape),
    "Normal, rounded to 0.5": lambda rng, shape: np.rint(2 * rng.normal(size=shape)) / 2,
    "Uniform": lambda rng, shape: rng.random(shape),
    "Exponential": lambda rng, shape: rng.exponential(size=shape),
    "Cauchy": lambda rng, shape: rng.normal(size=shape) / rng.normal(size=(shape[0], 1)),
    "Two normals 3 apart": mixture(3),
    "Two normals 4 apart": mixture(4),
    "The same, rounded to 0.5": lambda rng, shape: np.rint(2 * mixture(4)(rng, shape)) / 2,
    "Two normals 5 apart, 80:20": mixture(5, 0.2),
}


def rejections(law: Law, shape: tuple[int, int], trials: int) -> str:
    """The share of p-values up to 0.05, and its standard error."""
    rng = np.random.default_rng(shape)
    tests = (excess_mass.test(law(rng, shape), key=i, n_resamples=99) for i in range(trials))
    share = np.mean([test.pvalue <= 0.05 for test in tests])
    return f"{share:.3f} ({np.sqrt(share * (1 - share) / trials):.3f})"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=300, help="in 1-D; a quarter of it above")
    parser.add_argument("--rows", type=int, default=96)
    options = parser.parse_args()
    trials = {1: options.trials, 2: options.trials // 4, 5: options.trials // 4}
    print("| Data |", " | ".join(f"d = {d}, {count} trials" for d, count in trials.items()), "|")
    for name, law in LAWS.items():
        cells = [rejections(law, (options.rows, d), count) for d, count in trials.items()]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
