"""Tukey depth by brute force in exact arithmetic, and awkward data to try it on."""

from fractions import Fraction

import numpy as np


def exact_depth(point, data, weights):
    """Try both sides of each line through the point and an observation, tilted either way."""
    offsets = [(x - point[0], y - point[1]) for x, y in data]
    best = total = sum(weights)
    for a, b in set(offsets) - {(0, 0)}:
        for side, tilt in [(1, 1), (1, -1), (-1, 1), (-1, -1)]:
            mass = sum(
                weight
                for (x, y), weight in zip(offsets, weights, strict=True)
                if (side * (a * y - b * x), tilt * (a * x + b * y)) >= (0, 0)
            )
            best = min(best, mass)
    return Fraction(best, total)


def exact_depths(points, data, weights):
    """Depths of integer points among integer data under each row of integer weights."""
    rows = data.tolist()
    return np.array([[exact_depth(p, rows, w) for p in points.tolist()] for w in weights.tolist()])


def exact_deepest(data, counts):
    """The plain mean of the deepest rows of each expanded resample."""
    means = []
    for count in counts:
        rows = np.repeat(data, count, axis=0)
        depths = exact_depths(rows, rows, np.ones((1, len(rows)), int))[0]
        means.append(rows[depths == depths.max()].mean(axis=0))
    return np.array(means)


_random = np.random.default_rng(0)
_steps = _random.integers(-4, 5, (20, 1))
AWKWARD = {
    "grid with repeats": _random.integers(0, 4, (20, 2)),
    "wide grid": _random.integers(-9, 10, (20, 2)),
    "slanted line": _steps * [3, -7] + [1, 2],
    "horizontal line": _steps * [1, 0] + [0, 2],
    "vertical line": _steps * [0, 1],
    "cross": np.concatenate([_steps[:10] * [1, 3], _steps[10:] * [-2, 1]]),
    "all equal": np.full((20, 2), 3),
}
COUNTS = _random.multinomial(20, np.full(20, 1 / 20), size=6)
