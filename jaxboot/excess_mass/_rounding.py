"""Undoing rounding, which would make every repeated value a mode."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxboot._core.checks import check_number
from jaxboot_kernels.random.stream import threefry


def check_resolution(resolution: Any, n_columns: int) -> list[float | None]:
    """One rounding step for each column; `None` where it is to be read from the data."""
    steps = [resolution] * n_columns if np.ndim(resolution) == 0 else list(resolution)
    if len(steps) != n_columns:
        raise ValueError(
            f"resolution has {len(steps)} values, and data has {n_columns} columns. "
            "Pass one number, or one for each column."
        )
    return [s if s is None else check_number("resolution", s, minimum=0) for s in steps]


def spread_ties(rows: np.ndarray, steps: Sequence[float | None]) -> tuple[np.ndarray, np.ndarray]:
    """The columns less their medians, with equal values spaced evenly over a step; the steps."""
    spread = [_spread(column, steps[index], index) for index, column in enumerate(rows.T)]
    return np.column_stack([values for values, _ in spread]), np.array([s for _, s in spread])


def _spread(column: np.ndarray, step: float | None, number: int) -> tuple[np.ndarray, float]:
    n, eps = len(column), np.finfo(column.dtype).eps
    values = column.astype(np.float64) - np.median(column.astype(np.float64))
    order = np.argsort(values)
    gaps = np.diff(values[order])
    # Arithmetic leaves rounded values a few bits apart. But those bits may be all the data have.
    noise = np.minimum(4 * eps * np.abs(column[order[1:]]), 1e-6 * gaps.max(initial=0))
    is_new = gaps > noise
    groups = np.empty(n, np.intp)
    groups[order] = np.append(0, is_new.cumsum())
    counts = np.bincount(groups)
    if step == 0 or len(counts) in (1, n):
        return values, 0.0
    if step is None:
        nearest = np.minimum(np.append(gaps[is_new], np.inf), np.append(np.inf, gaps[is_new]))
        step = float(np.quantile(np.repeat(nearest, counts - 1), 0.5, method="lower"))

    # Places within a step go by a fixed shuffle for each column, so that columns stay unrelated.
    counters = np.arange(n, dtype=np.uint32)
    shuffle = threefry(np.array([0, number], np.uint32), counters, counters)[0]
    places = np.empty(n)
    places[np.lexsort((shuffle, groups))] = np.arange(n)
    shares = (places - (counts.cumsum() - counts)[groups] + 0.5) / counts[groups] - 0.5
    mirror = np.sign(groups[(groups != groups[0]).argmax()] - groups[0])
    return values + mirror * step * shares, step


def rounding_notes(steps: np.ndarray) -> list[str]:
    """What to say of the steps that were used."""
    if not steps.any():
        return []
    sizes = ", ".join(f"{step:.3g}" for step in steps)
    return [f"Equal values were taken as rounded, and spread over a resolution of {sizes}."]
