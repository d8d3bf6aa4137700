"""The usual interval methods. Each maps components and tail probabilities to ends.

Tails are `(1 or rows, 2 g)`: the lower tails of g intervals, and then their upper ones.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from jaxboot._core.normal import ndtr, ndtri
from jaxboot._intervals.components import Components


def percentile(components: Components, tails: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Quantiles of the replicates.

    As in every method, only the rows in the mask `wanted` need valid ends or get notes.
    """
    return components.ordered.quantiles(tails)


def basic(components: Components, tails: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """2 θ̂ − q(1 − α), for the quantiles q of the replicates: the reflected percentile interval."""
    return components.estimate - (components.ordered.quantiles(1 - tails) - components.estimate)


def normal(components: Components, tails: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """θ̂ − bias + z(α) × standard error. A posterior is centred on its mean, θ̂ + bias.

    Listed replicates correct no bias.
    """
    sign = 1 if components.assumptions.posterior else -1
    shift = 0 if components.assumptions.is_listed else sign * components.bias
    reach = components.standard_error * ndtri(tails)
    return np.where(np.isinf(reach), reach, components.estimate + shift + reach)


def bc(components: Components, tails: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The bias-corrected percentile interval: BCa with no acceleration."""
    return _bca_ends(components, tails, wanted, np.zeros((1, 1)))


def bca(components: Components, tails: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Percentiles, corrected for median bias and for skewness (Efron, 1987)."""
    acceleration = components.acceleration()
    flat = np.isnan(acceleration)
    remark = "the jackknife is flat, so BCa uses no acceleration and equals BC."
    components.note(wanted & flat[:, 0], remark, False)
    return _bca_ends(components, tails, wanted, np.where(flat, 0, acceleration))


def studentized(components: Components, tails: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The bootstrap-t interval θ̂ − se × q(1 − α), for the quantiles q of (θ* − θ̂) / se*."""
    error = components.errors()[0]
    error = np.where(error > 0, error, np.nan)
    ends = components.estimate - error * components.pivots.quantiles(1 - tails)
    remark = "there is no standard error to studentize by; try 'percentile'."
    components.note(wanted & np.isnan(ends).any(axis=1), remark, True)
    remark = "so many resamples have no spread that the interval is unbounded."
    components.note(wanted & np.isinf(ends).any(axis=1), remark, True)
    return ends


def hdi(components: Components, tails: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The highest-density interval: the shortest that holds a share `level` of the replicates."""
    ordered, half = components.ordered, tails.shape[1] // 2
    ends = np.full((len(wanted), 2, half), np.nan)
    shares = ordered.counts * (tails[:, half:] - tails[:, :half])
    for row in np.flatnonzero(wanted):
        values = ordered.values[row, : ordered.counts[row, 0]]
        # Of widths equal up to rounding the middle one, so that units cannot decide.
        slack = 4 * components.epsilon * abs(values[np.isfinite(values)]).max(initial=0)
        for at, share in enumerate(shares[row].tolist()):
            held = max(1, math.ceil(round(share, 6)))
            widths = values[held - 1 :] - values[: len(values) - held + 1]
            widths[np.isnan(widths)] = np.inf
            shortest = np.flatnonzero(widths <= widths.min() + slack)
            first = shortest[len(shortest) // 2]
            if np.isinf(widths[first]) and np.isinf(values[0]) != np.isinf(values[-1]):
                first = 0 if np.isinf(values[0]) else len(widths) - 1
            ends[row, :, at] = values[first], values[first + held - 1]
    return ends.reshape(len(wanted), -1)


def bca_scores(scores: np.ndarray, bias: np.ndarray, acceleration: Any) -> np.ndarray:
    """BCa's correction of normal scores z: z₀ + (z₀ + z) / (1 − a (z₀ + z)) (Efron, 1987)."""
    shifted = bias + scores
    # The correction has a pole; past it the end is the most extreme replicate.
    return bias + shifted / np.maximum(1 - acceleration * shifted, np.finfo(float).eps)


def _bca_ends(
    components: Components, tails: np.ndarray, wanted: np.ndarray, acceleration: np.ndarray
) -> np.ndarray:
    """Quantiles at BCa's tails, with z₀ = Φ⁻¹(share of the replicates below the estimate)."""
    ordered, below = components.ordered, components.twice_count_below
    lopsided = ((below == 0) | (below == 2 * ordered.counts))[:, 0]
    remark = "every replicate is on one side of the estimate; distrust it."
    components.note(wanted & lopsided, remark, True)
    moved = ndtr(bca_scores(ndtri(tails), ndtri(components.share_below), acceleration))
    extreme = (np.minimum(moved, 1 - moved) * (ordered.counts + 1) < 1).any(axis=1)
    remark = "the correction puts a tail beyond the last replicate. More replicates may move it."
    components.note(wanted & extreme & ~lopsided, remark, False)
    return ordered.quantiles(moved)
