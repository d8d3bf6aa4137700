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


def exact_depths_in_space(points, data, weights):
    """The same in three dimensions, for small integers.

    Every cell of the planes normal to the offsets has a corner normal to two of them. Step off each
    corner along each of its edges, and then to either side. The unit vectors join the offsets so
    that there are corners however flat the data are.
    """
    depths = []
    for point in points:
        offsets = data - point
        rays = np.unique(np.concatenate([offsets, np.eye(3, dtype=int)]), axis=0)
        one, other = np.repeat(rays, len(rays), axis=0), np.tile(rays, (len(rays), 1))
        corners = np.cross(one, other)
        one, corners = one[corners.any(axis=1)], corners[corners.any(axis=1)]
        first, second, third = (
            np.sign(u @ offsets.T) for u in (corners, np.cross(corners, one), one)
        )
        inside = [4 * first + 2 * a * second + b * third >= 0 for a in (1, -1) for b in (1, -1)]
        depths.append((np.concatenate(inside) @ weights.T).min(axis=0))
    return np.array(
        [
            [Fraction(int(mass), int(w.sum())) for mass in row]
            for row, w in zip(np.transpose(depths), weights, strict=True)
        ]
    )


_pairs = _random.integers(-3, 4, (20, 2))
AWKWARD_IN_SPACE = {
    "grid with repeats": _random.integers(0, 3, (20, 3)),
    "wider grid": _random.integers(0, 4, (20, 3)),
    "general position": _random.integers(-40, 41, (20, 3)),
    "slanted plane": _pairs @ [[1, 2, -1], [3, -1, 2]] + [1, 1, 1],
    "level plane": _pairs @ [[1, 0, 0], [0, 0, 1]],
    "two planes": np.concatenate(
        [_pairs[:10] @ [[1, 2, 0], [0, 1, 3]], _pairs[10:] @ [[1, 0, 1], [2, 1, 0]]]
    ),
    "slanted line": _steps * [3, -7, 2] + [1, 2, 0],
    "three lines": _steps * np.tile([[1, 3, 1], [-2, 1, 0], [1, 1, -3]], (7, 1))[:20],
    "all equal": np.full((20, 3), 1),
}


def by_columns(points, data):
    """The least Tukey depth that any one column proves."""
    sides = data[None] <= points[:, None], data[None] >= points[:, None]
    return np.min([side.sum(axis=1).min(axis=1) for side in sides], axis=0) / len(data)
