"""Redo Tables 3 and 4 and Figures 1 to 4 of Samworth (2005): `python benchmarks/samworth.py`.

Prints each table with the paper's figures in brackets, then the least coverage on each curve, and
draws the curves. Whole vectors are drawn with NumPy, so the trials share no code with the radii.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterable

import numpy as np
from matplotlib.figure import Figure

import jaxboot as jb

BOOTSTRAP = {"method": "bootstrap", "key": 0, "n_resamples": 400_000}

TABLE_3_MEANS = (0, 1, 2, 3, 4, 8, 12, 16, 20)
TABLE_3 = {
    100: (0.996, 0.996, 0.994, 0.974, 0.944, 0.938, 0.936, 0.937, 0.937),
    1_000: (0.998, 0.998, 0.997, 0.974, 0.953, 0.949, 0.948, 0.950, 0.948),
    10_000: (0.999, 0.998, 0.997, 0.975, 0.953, 0.950, 0.950, 0.950, 0.950),
}
TABLE_4_LENGTHS = (0, 1, 2, 3, 4, 6, 10, 20)
TABLE_4 = {
    0.6: (0.57, 0.61, 0.69, 0.82, 0.87, 0.93, 0.96, 0.97),
    0.8: (0.57, 0.60, 0.67, 0.77, 0.85, 0.91, 0.95, 0.97),
    1.0: (0.57, 0.60, 0.66, 0.72, 0.83, 0.90, 0.94, 0.97),
    1.2: (0.57, 0.59, 0.65, 0.70, 0.80, 0.88, 0.94, 0.97),
    1.4: (0.57, 0.59, 0.63, 0.69, 0.77, 0.87, 0.94, 0.96),
}

FIGURES = {
    "Analytic, normal": {},
    "Analytic, t(10)": {"errors": "t", "df": 10},
    "Analytic, double exponential": {"errors": "double_exponential"},
    "Bootstrap, normal": BOOTSTRAP,
}
DIMENSIONS = (3, 5, 10, 20)
LEVELS = (0.95, 0.9)
MEANS = np.r_[0:7:0.5, 7, 8, 10, 12, 16, 20]


def draw_errors(rng: np.random.Generator, trials: int, k: int, options: dict) -> np.ndarray:
    """Errors by the recipes of the paper's Section 4."""
    normal, errors = rng.standard_normal((trials, k)), options.get("errors")
    if errors == "t":
        return normal * np.sqrt(options["df"] / rng.chisquare(options["df"], (trials, 1)))
    if errors == "double_exponential":
        lengths = rng.gamma(k, (k + 1) ** -0.5, (trials, 1))
        return lengths * normal / np.linalg.norm(normal, axis=1, keepdims=True)
    return normal


def coverage(errors: np.ndarray, length: float, level: float, /, **options) -> float:
    """The share of the trials whose ball holds a mean of this length."""
    mean = length * np.eye(errors.shape[1])[0]
    return jb.stein.balls(mean + errors, level, **options).contains(mean).mean()


def print_row(label: object, cells: Iterable[object]) -> None:
    print(f"| {label} | {' | '.join(map(str, cells))} |", flush=True)


def print_header(title: str, corner: str, columns: tuple) -> None:
    print(f"\n{title}\n")
    print_row(corner, columns)
    print_row("---", ["---"] * len(columns))


def table_3(rng: np.random.Generator, trials: int) -> None:
    print_header("Table 3: coverage with an estimated scale, by ‖θ‖/σ", "ν", TABLE_3_MEANS)
    for df, paper in TABLE_3.items():
        errors, scale = rng.standard_normal((trials, 10)), np.sqrt(rng.chisquare(df, trials) / df)
        options = {"scale": scale, "scale_df": df, **BOOTSTRAP}
        ours = [coverage(errors, length, 0.95, **options) for length in TABLE_3_MEANS]
        print_row(f"{df:,}", (f"{a:.3f} ({b:.3f})" for a, b in zip(ours, paper, strict=True)))


def table_4() -> None:
    print_header("Table 4: radius over the usual radius at ν = 100, by ‖X‖", "s²", TABLE_4_LENGTHS)
    x = np.outer(TABLE_4_LENGTHS, np.eye(10)[0])
    for variance, paper in TABLE_4.items():
        options = {"scale": variance**0.5, "scale_df": 100}
        ours = jb.stein.balls(x, **options, **BOOTSTRAP).radius
        ours = ours / jb.stein.balls(x, **options, method="usual").radius
        print_row(variance, (f"{a:.3f} ({b:.2f})" for a, b in zip(ours, paper, strict=True)))


def curves(rng: np.random.Generator, trials: int, path: str) -> None:
    columns = tuple(f"k = {k}" for k in DIMENSIONS)
    print_header("Figures 1 to 4: the least coverage (and its ‖θ‖)", "Ball, level", columns)
    figure = Figure(figsize=(15, 12), layout="constrained")
    lengths = np.linspace(0, MEANS[-1], 400)
    for row, (name, options) in zip(figure.subplots(4, 4), FIGURES.items(), strict=True):
        least = {level: [] for level in LEVELS}
        for k in DIMENSIONS:
            errors, x = draw_errors(rng, trials, k, options), np.outer(lengths, np.eye(k)[0])
            for level, (left, right) in zip(LEVELS, row.reshape(2, 2), strict=True):
                found = [coverage(errors, length, level, **options) for length in MEANS]
                least[level].append(f"{min(found):.3f} ({MEANS[np.argmin(found)]:g})")
                left.plot(MEANS, found, ".-", label=f"k = {k}")
                right.plot(lengths, jb.stein.balls(x, level, **options).volume_ratio ** (1 / k))
        for level, (left, right) in zip(LEVELS, row.reshape(2, 2), strict=True):
            left.axhline(level, color="grey", linewidth=0.8)
            left.set(title=f"{name}, {level:.0%}", xlabel="‖θ‖", ylabel="Coverage")
            right.set(xlabel="‖X‖", ylabel="Radius / usual radius")
            print_row(f"{name}, {level:.0%}", least[level])
    figure.legend(*left.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400_000, help="trials at each point")
    parser.add_argument("--plot", default="samworth.png", help="where to save the curves")
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    table_3(rng, arguments.trials)
    table_4()
    curves(rng, arguments.trials, arguments.plot)
