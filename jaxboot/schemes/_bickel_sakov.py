"""Choosing m where the law of the rescaled replicates changes least (Bickel and Sakov, 2008)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

# Each candidate for m is at most this share of the one before: the rule's q.
_RATIO = 0.75
# Each candidate costs a pilot bootstrap, so a wide range of sizes takes a smaller ratio.
_MAX_CANDIDATES = 12
# A candidate is dropped if more than this share of its replicates are not finite.
_MAX_FAILED = 0.05


def candidate_sizes(n: int, least: int, most: int) -> list[int]:
    """Sizes that fall geometrically from `most`, staying at or above `least` and `sqrt(n)`."""
    least = max(least, math.isqrt(n))
    if most < least:
        return []
    ratio = min(_RATIO, (least / most) ** (1 / (_MAX_CANDIDATES - 1)))
    sizes = {round(most * ratio**step) for step in range(_MAX_CANDIDATES)}
    return sorted((size for size in sizes if size >= least), reverse=True)


def steadiest(
    estimate: np.ndarray, replicates: Sequence[np.ndarray], spreads: Sequence[float]
) -> int | None:
    """The candidate whose rescaled errors are nearest in law to the next one's, if any is usable.

    The distance is Kolmogorov's, in the worst component. Among equals the first wins.
    """
    errors = [_rescaled_errors(estimate, *pair) for pair in zip(replicates, spreads, strict=True)]
    distances = {
        at: max(map(_kolmogorov, larger, smaller))
        for at, (larger, smaller) in enumerate(pairwise(errors))
        if larger is not None and smaller is not None
    }
    return min(distances, key=distances.__getitem__, default=None)


def _rescaled_errors(
    estimate: np.ndarray, replicates: np.ndarray, spread: float
) -> np.ndarray | None:
    """A sorted row for each component, or None if too many replicates failed."""
    defined = np.isfinite(estimate)
    estimate, replicates = estimate[defined], replicates[:, defined]
    usable = np.isfinite(replicates).all(axis=1)
    if not defined.any() or usable.mean() < 1 - _MAX_FAILED:
        return None
    errors = replicates[usable].astype(np.float64) - estimate
    # An atom at the estimate must stay one atom, whatever rounding did to it.
    rounding = 4 * np.finfo(replicates.dtype).eps * np.abs(replicates[usable]).max(axis=0)
    return np.sort(np.where(np.abs(errors) <= rounding, 0, errors / spread).T)


def _kolmogorov(first: np.ndarray, second: np.ndarray) -> float:
    """The two-sample Kolmogorov–Smirnov distance of sorted values."""
    points = np.concatenate([first, second])
    below = [np.searchsorted(values, points, side="right") for values in (first, second)]
    gap = np.abs(below[0] * len(second) - below[1] * len(first)).max()
    return float(gap / (len(first) * len(second)))
