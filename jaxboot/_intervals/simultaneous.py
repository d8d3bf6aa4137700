"""Intervals and p-values that hold for all components at once, by the largest of their scores.

Each component's replicates are put on the scale of a standard normal, so that a skewed one takes
no more than its share of the risk. Past the tails that the replicates resolve, that scale and the
ends of intervals go on in straight lines. So thousands of components need no more replicates than
a few, and the work is linear in their number.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from jaxboot._core.normal import ndtr, ndtri
from jaxboot._core.ranks import rank_for
from jaxboot._intervals.components import Components, Ordered
from jaxboot._intervals.methods import interval_ends
from jaxboot._intervals.multiplicity import step_down

# A tail counts as resolved while this many replicates lie beyond it.
_MIN_REPLICATES_IN_TAIL = 20
# The quantiles through which the piecewise linear map to normal scores passes.
_KNOTS = 13
# Steps of the bisection for an observed score.
_HALVINGS = 50
# A normal tail beyond this underflows float64.
_MAX_SCORE = 40.0


def critical_score(
    blocks: Iterable[tuple[Components, str]], level: float, alternative: str
) -> float:
    """The critical value: the `level` quantile of each replicate's greatest normal score.

    Each block comes with its method.
    """
    largest, rows = np.array(-np.inf), 0
    for block, method in blocks:
        scores = _normal_scores(block, method, alternative)
        largest, rows = np.fmax(largest, np.fmax.reduce(scores)), rows + len(scores)
    alone = score_of(np.array([1 - level]), alternative)[0]
    rank = min(rank_for(level, len(largest)), len(largest))
    return (
        alone
        if rows == 1
        else min(max(np.partition(largest, rank - 1)[rank - 1], alone), _MAX_SCORE)
    )


def score_of(risks: np.ndarray, alternative: str) -> np.ndarray:
    """The normal score of one interval with risk α: z(1 − α), or z(1 − α/2) if two-sided."""
    return -ndtri(risks / (1 + (alternative == "two-sided")))


def risk_of(scores: np.ndarray, alternative: str) -> np.ndarray:
    """The inverse of `score_of`."""
    return np.minimum((1 + (alternative == "two-sided")) * ndtr(-scores), 1)


def ends_at(
    components: Components, method: str, scores: np.ndarray, alternative: str
) -> np.ndarray:
    """The ends `(2, rows, 1)` at `(1 or rows, 1)` scores; past the resolved tails, extrapolated."""
    last = _last_resolved_score(components) if method not in {"binomial", "restricted"} else 8.0
    inside = np.minimum(scores, last)
    levels = 1 - risk_of(np.hstack([inside, inside - (inside > 1) * 0.75]), alternative)
    ends = np.array(interval_ends(components, method, np.maximum(levels, 2.0**-51), alternative))
    outer, outward = ends[..., :1], np.array([-1, 1])[:, None, None]
    if (scores <= last).all():
        return outer
    with np.errstate(invalid="ignore"):
        slopes = np.fmax(abs(outer - ends[..., 1:]) / 0.75, np.nan_to_num(components.scale) / 2)
        further = outer + outward * np.where(scores > last, slopes * (scores - last), 0)
    low, high = components.from_origins(lambda run: run.bounds)
    return np.clip(further, np.minimum(low, outer), np.maximum(high, outer))


def observed_scores(
    components: Components, method: str, null: np.ndarray, pvalues: np.ndarray, alternative: str
) -> np.ndarray:
    """For each row the least score at which its interval holds the null, `(rows, 1)`."""
    scores, last = (
        score_of(np.nan_to_num(pvalues, nan=1.0), alternative),
        _last_resolved_score(components),
    )
    if method in {"binomial", "restricted"} or (scores <= last).all():
        return scores
    short, enough = np.full_like(null, last), np.full_like(null, _MAX_SCORE)
    for _ in range(_HALVINGS):
        middle = (short + enough) / 2
        low, high = ends_at(components, method, middle, alternative)
        holds = (low <= null) & (null <= high)
        short, enough = np.where(holds, short, middle), np.where(holds, middle, enough)
    return np.where(scores <= last, scores, enough)


def joint_p_values(
    observed: np.ndarray,
    blocks_of: Callable[[np.ndarray], Iterator[tuple[Components, str]]],
    alternative: str,
) -> np.ndarray:
    """Romano and Wolf's step-down p-values."""
    count = 0

    def null_of(order: np.ndarray) -> Iterator[np.ndarray]:
        nonlocal count
        for block, method in blocks_of(order):
            scores = _normal_scores(block, method, alternative)
            count = scores.shape[1]
            yield scores

    reached = step_down(observed, null_of)
    return (reached + 1) / (count + 1)


def _last_resolved_score(components: Components) -> float:
    """The greatest normal score that the replicates resolve. Past it, ends are extrapolated."""
    return max(
        float(-ndtri(np.array([_MIN_REPLICATES_IN_TAIL / max(components.drawn.shape[1], 200)]))[0]),
        1,
    )


def _normal_scores(components: Components, method: str, alternative: str) -> np.ndarray:
    """Each replicate's normal score, signed so that high is extreme. NaN in a constant row."""
    studentized = method in {"studentized", "hull"}
    values = components.unsorted_pivots if studentized else np.array(components.drawn, order="C")
    ordered = components.pivots if studentized else Ordered.of(np.sort(values, axis=1))
    steps = np.linspace(-1, 1, _KNOTS) * _last_resolved_score(components)
    knots = np.clip(ordered.quantiles(ndtr(steps)[None]), *ordered.finite_range)
    least, most = ordered.finite_range
    scores = np.full(values.shape, np.nan)
    for row in np.flatnonzero(most > least):
        own, span = knots[row], most[row, 0] - least[row, 0]
        # Tied knots share their middle score.
        distinct, groups = np.unique(own, return_inverse=True)
        heights = np.bincount(groups, steps) / np.bincount(groups)
        floor = (own[-1] - own[0] or span) / (4 * steps[-1])
        slopes = np.maximum((own[[3, -1]] - own[[0, -4]]) / (steps[3] - steps[0]), floor)
        places = np.concatenate([[own[0] - span], distinct, [own[-1] + span]])
        heights = np.concatenate(
            [heights[:1] - span / slopes[0], heights, heights[-1:] + span / slopes[1]]
        )
        scores[row] = np.interp(values[row], places, heights)
    if method == "binomial":
        # A share with no events has an interval that can miss, so it counts as an independent one.
        ((run, rows),) = components.origins()
        places = np.arange(run.freedom.shape[1])[rows]
        for row in np.flatnonzero(most == least):
            scores[row] = np.random.RandomState(places[row]).standard_normal(values.shape[1])
    if alternative == "two-sided":
        return abs(scores)
    # A lower bound fails if the estimate is too high, which a pivot shows by being high.
    reflected = method in {"percentile", "bc", "bca", "expanded", "hdi", "binomial"}
    return scores if (alternative == "greater") != reflected else -scores
