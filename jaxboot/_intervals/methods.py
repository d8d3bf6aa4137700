"""Interval methods. Each maps one component and two tail probabilities to the two ends."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxboot._core.registry import Registry


@dataclass(frozen=True, eq=False)
class Component:
    """One number of a statistic, and what is known of its distribution.

    Attributes:
        estimate: Its value on the data.
        values: Its finite replicates, rescaled and sorted.
        note: Records a remark on the interval; with `True` it also warns.
    """

    estimate: float
    values: np.ndarray
    note: Callable[[str, bool], None]


def quantiles(ordered: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """NumPy's default quantiles, of values that are already sorted."""
    position = probabilities * (len(ordered) - 1)
    below = np.floor(position).astype(np.intp)
    low, high = ordered[below], ordered[np.minimum(below + 1, len(ordered) - 1)]
    return low + (position - below) * (high - low)


def percentile(component: Component, tails: np.ndarray) -> np.ndarray:
    """Quantiles of the replicates."""
    return quantiles(component.values, tails)


def basic(component: Component, tails: np.ndarray) -> np.ndarray:
    """The percentile interval, reflected in the estimate."""
    return component.estimate - (quantiles(component.values, 1 - tails) - component.estimate)


METHODS: Registry[np.ndarray] = Registry(
    "interval method",
    {
        "percentile": percentile,
        "basic": basic,
    },
)
