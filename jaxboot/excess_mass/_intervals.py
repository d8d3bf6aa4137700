"""The intervals of greatest excess mass at one density, by dynamic programming."""

from __future__ import annotations

import numpy as np


def best_intervals(values: np.ndarray, density: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """At most `count` intervals of sorted values that together have the greatest excess mass.

    Returns:
        Their first and last rows, `(k, 2)`; and the excess mass of the best one, two and so on.
    """
    n = len(values)
    # No interval crosses a gap that costs more than all the mass, so capping it only saves digits.
    with np.errstate(over="ignore"):
        costs = np.minimum(density * np.diff(values), 2) * n
    walk = np.append(0, (1 - costs).cumsum())
    before, stages = np.zeros(n), []
    for _ in range(count):
        opening = before - walk + 1
        closing = np.maximum.accumulate(opening) + walk
        before = np.append(0, np.maximum.accumulate(closing)[:-1])
        stages.append((opening, closing))
    excess = np.array([closing.max() for _, closing in stages])

    ends, limit = [], n
    for opening, closing in stages[np.argmax(excess >= excess[-1] - 1e-6) :: -1]:
        if limit:
            last = int(closing[:limit].argmax())
            limit = int(opening[: last + 1].argmax())
            ends.append((limit, last))
    return np.array(ends[::-1]), excess / n
