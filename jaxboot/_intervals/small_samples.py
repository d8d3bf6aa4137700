"""Interval methods that allow for few rows, few clusters and skewness, as `"best"` uses them.

The bootstrap of a small sample sees too little skewness, since the sample has usually missed the
far tail. So both overcorrect for it, by factors that were set by simulation.
"""

from __future__ import annotations

import numpy as np

from jaxboot._core.normal import ndtr, ndtri
from jaxboot._core.student import t_quantile
from jaxboot._intervals.classical import bca_scores
from jaxboot._intervals.components import Components

# In `hull`, multiplies the part of a studentized end that passes Student's. Set by simulation.
_PIVOT_STRETCH = 1.4
# In `expanded`, multiplies BCa's bias correction and its acceleration. Set by simulation.
_BCA_STRETCH = 1.6
# The stretch of the pivots is fixed at these tails, so that intervals of all levels are nested.
_REFERENCE_TAILS = np.array([[0.025, 0.975]])
# With more infinite pivots than this in a tail, `hull` also takes in the `expanded` interval.
_MAX_INFINITE_SHARE = 0.005


def expanded(components: Components, tails: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Percentile and BCa ends, whichever is further out, at tails that allow for a small sample.

    Those are the tails at which a normal mean would get Student's interval (Hesterberg, 2015).
    For listed replicates it is that interval.
    """
    share, degrees = components.from_origins(lambda run: run.freedom_of_replicates)
    scores = t_quantile(tails, degrees) / np.sqrt(share)
    if components.assumptions.is_listed:
        return components.estimate + components.scale * scores
    bias = _BCA_STRETCH * ndtri(components.share_below)
    acceleration = 0.0
    if components.jackknifed:
        acceleration = _BCA_STRETCH * np.nan_to_num(components.acceleration())
    corrected = bca_scores(scores, bias, acceleration)
    return components.ordered.quantiles(ndtr(_wider_ends(scores, corrected)))


def hull(components: Components, tails: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The hull of Student's t interval and a stretched bootstrap-t one, cut to the valid range."""
    share, degrees = components.from_origins(lambda run: run.freedom)
    low, high = components.from_origins(lambda run: run.bounds)
    estimate, error, pivots = components.estimate, components.errors()[0], components.pivots

    def student(at: np.ndarray) -> np.ndarray:
        reach = error * t_quantile(at, degrees) / np.sqrt(share)
        # A variance or the like is nearer normal in the logarithm of its distance from its bound.
        gap = estimate - np.where(np.isinf(high), low, high)
        one_bound = (np.isinf(low) != np.isinf(high)) & (low < estimate) & (estimate < high)
        return np.where(one_bound, gap * np.expm1(reach / gap), reach)

    least, most = pivots.finite_range
    reference = -error * np.clip(pivots.quantiles(1 - _REFERENCE_TAILS), least, most)
    beyond = np.where(
        reference * (_REFERENCE_TAILS - 0.5) > 0, 1 - student(_REFERENCE_TAILS) / reference, 0
    )
    stretch = (1 + (_PIVOT_STRETCH - 1) * np.maximum(beyond, 0)).repeat(tails.shape[1] // 2, axis=1)
    studentized = -error * stretch * np.clip(pivots.quantiles(1 - tails), least, most)
    ends = estimate + _wider_ends(student(tails), studentized)

    # With many ties, as in a rare event, resamples have no spread and say nothing of one side.
    extremes = pivots.quantiles(np.array([[_MAX_INFINITE_SHARE, 1 - _MAX_INFINITE_SHARE]]))
    if (unsure := ~(np.isfinite(extremes).all(axis=1, keepdims=True) & (error > 0))).any():
        ends = np.where(unsure, _wider_ends(ends, expanded(components, tails, wanted)), ends)
    return np.clip(ends, low, high)


def _wider_ends(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The lesser of two lower ends, and the greater of two upper ones."""
    is_upper = np.arange(one.shape[1]) >= one.shape[1] // 2
    return np.where(is_upper, np.fmax(one, other), np.fmin(one, other))
