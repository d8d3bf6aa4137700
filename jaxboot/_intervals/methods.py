"""Interval methods. Each maps one component and two tail probabilities to the two ends."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from jaxboot._core.registry import Registry

_normal_cdf = np.vectorize(NormalDist().cdf, otypes=[float])
_normal_score = np.vectorize(NormalDist().inv_cdf, otypes=[float])


@dataclass(frozen=True, eq=False)
class Component:
    """One number of a statistic, and what is known of its distribution.

    Attributes:
        estimate: Its value on the data.
        values: Its finite replicates, rescaled and sorted.
        bias, standard_error: As the result reports them.
        epsilon: The relative rounding of the precision that it was computed in.
        posterior: Whether the replicates are draws from a posterior.
        acceleration: Gives the jackknife's acceleration, or NaN if the jackknife is flat.
        pivots: Gives the studentized replicates, sorted, and the estimate's standard error.
        note: Records a remark on the interval; with `True` it also warns.
    """

    estimate: float
    values: np.ndarray
    bias: float
    standard_error: float
    epsilon: float
    posterior: bool
    acceleration: Callable[[], float]
    pivots: Callable[[], tuple[np.ndarray, float]]
    note: Callable[[str, bool], None]


def quantiles(ordered: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """NumPy's default quantiles, of values that are already sorted and may be infinite."""
    position = probabilities * (len(ordered) - 1)
    low, high = (ordered[edge(position).astype(np.intp)] for edge in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):
        between = low + (position % 1) * (high - low)
    return np.where(np.isinf(low), low, np.where(np.isinf(high), high, between))


def percentile(component: Component, tails: np.ndarray) -> np.ndarray:
    """Quantiles of the replicates."""
    return quantiles(component.values, tails)


def basic(component: Component, tails: np.ndarray) -> np.ndarray:
    """The percentile interval, reflected in the estimate."""
    return component.estimate - (quantiles(component.values, 1 - tails) - component.estimate)


def normal(component: Component, tails: np.ndarray) -> np.ndarray:
    """The estimate less its bias, or the posterior mean, plus and minus standard errors."""
    center = component.estimate + (component.bias if component.posterior else -component.bias)
    return center + component.standard_error * _normal_score(tails)


def bc(component: Component, tails: np.ndarray) -> np.ndarray:
    """Percentiles, corrected for median bias."""
    return _corrected(component, tails, 0.0)


def bca(component: Component, tails: np.ndarray) -> np.ndarray:
    """Percentiles, corrected for median bias and for skewness (Efron, 1987)."""
    acceleration = component.acceleration()
    if math.isnan(acceleration):
        component.note("the jackknife is flat, so BCa uses no acceleration and equals BC.", False)
        acceleration = 0.0
    return _corrected(component, tails, acceleration)


def studentized(component: Component, tails: np.ndarray) -> np.ndarray:
    """The bootstrap-t interval: quantiles of replicates divided by their own standard errors."""
    pivots, error = component.pivots()
    if len(pivots) == 0 or not error > 0:
        component.note("there is no standard error to studentize by; try 'percentile'.", True)
        return np.full(2, np.nan)
    ends = component.estimate - error * quantiles(pivots, 1 - tails)
    if np.isinf(ends).any():
        component.note("so many resamples have no spread that the interval is unbounded.", True)
    return ends


def hdi(component: Component, tails: np.ndarray) -> np.ndarray:
    """The shortest interval that holds the level of the replicates."""
    values = component.values
    held = max(1, math.ceil(round(len(values) * (tails[1] - tails[0]), 6)))
    widths = values[held - 1 :] - values[: len(values) - held + 1]
    # Of widths equal up to rounding the middle one, so that units cannot decide.
    slack = 4 * component.epsilon * abs(values[[0, -1]]).max()
    shortest = np.flatnonzero(widths <= widths.min() + slack)
    first = shortest[len(shortest) // 2]
    return values[[first, first + held - 1]]


def _corrected(component: Component, tails: np.ndarray, acceleration: float) -> np.ndarray:
    values, estimate = component.values, component.estimate
    # A replicate that equals the estimate, up to rounding, counts half on each side.
    slack = 4 * component.epsilon * (abs(estimate) + component.standard_error)
    below = values.searchsorted(estimate - slack) + values.searchsorted(estimate + slack, "right")
    if below in {0, 2 * len(values)}:
        component.note("every replicate is on one side of the estimate; distrust it.", True)
    bias = _normal_score(np.clip(below, 1, 2 * len(values) - 1) / (2 * len(values)))
    scores = bias + _normal_score(tails)
    # The correction has a pole; past it the end is the most extreme replicate.
    stretch = np.maximum(1 - acceleration * scores, np.finfo(float).eps)
    return quantiles(values, _normal_cdf(bias + scores / stretch))


METHODS: Registry[np.ndarray] = Registry(
    "interval method",
    {
        "percentile": percentile,
        "basic": basic,
        "normal": normal,
        "bc": bc,
        "bca": bca,
        "studentized": studentized,
        "hdi": hdi,
    },
)
