"""P-values adjusted for the number of components. None of it needs their covariance matrix."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, Literal, get_args

import numpy as np

from jaxboot._core.checks import check_choice

Adjustment = Literal["max_t", "holm", "fdr"]

# The customary α. It decides only whether `resolution_caution` warns.
_USUAL_RISK = 0.05


def check_adjustment(adjust: Any) -> str | None:
    """Return a user's `adjust` if it is None or a known adjustment."""
    return None if adjust is None else check_choice("adjust", adjust, get_args(Adjustment))


def adjusted(
    pvalues: np.ndarray, adjust: str | None, joint: np.ndarray | None = None
) -> np.ndarray:
    """Holm's or Benjamini and Hochberg's adjusted p-values; for `"max_t"`, the `joint` ones.

    A p-value that is NaN is no test, and does not count.
    """
    order = np.argsort(pvalues)[: np.count_nonzero(pvalues == pvalues)]
    if adjust is None or len(order) < 2:
        return pvalues
    if joint is not None:
        return np.maximum(pvalues, joint)
    found, ranks = pvalues.copy(), np.arange(1, len(order) + 1)
    if adjust == "holm":
        found[order] = np.maximum.accumulate(pvalues[order] * ranks[::-1])
    else:
        found[order] = np.minimum.accumulate((pvalues[order] * len(order) / ranks)[::-1])[::-1]
    return np.minimum(found, 1)


def step_down(
    observed: np.ndarray, null_of: Callable[[np.ndarray], Iterable[np.ndarray]]
) -> np.ndarray:
    """The counts behind step-down max-T p-values (Westfall and Young, 1993).

    For each component, the number of null draws in which the greatest score, among it and the
    components with lower observed scores, reaches its observed score. The counts are then made
    monotone. An observed score that is NaN is always reached.

    `null_of` gives the null scores of some components, in blocks `(components, draws)`.
    """
    observed = np.where(np.isnan(observed), -np.inf, observed)
    order = np.argsort(observed, kind="stable")
    counts: list[Any] = []
    largest: Any = -np.inf
    for block in null_of(order):
        for scores in block:
            largest = np.fmax(largest, scores)
            counts.append(np.count_nonzero(largest >= observed[order[len(counts)]]))
    reached = np.empty(len(order))
    reached[order] = np.maximum.accumulate(counts[::-1])[::-1]
    return reached


def resolution_caution(pvalues: np.ndarray, adjust: str | None, least: float) -> list[str]:
    """A warning if p-values at the floor `least` are not significant once they are adjusted."""
    floored = pvalues <= least * (1 + 1e-9)
    if len(pvalues) < 2 or not (adjust and floored.any()):
        return []
    if adjusted(pvalues, adjust)[floored].max() <= _USUAL_RISK:
        return []
    return [
        f"No p-value can be below {least:.2g} with so few resamples, and {adjust!r} multiplies "
        f"that by up to {len(pvalues):,}. Use adjust='max_t', or more resamples."
    ]
