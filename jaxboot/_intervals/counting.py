"""From what a statistic counts, and the design of its rows, to its binomial law."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from jaxboot._intervals.binomial import (
    Binomial,
    Compared,
    Contrast,
    Quantiles,
    Shares,
    value_of_share,
)
from jaxboot._policy.effective_size import UNSEEN_DISAGREEMENTS, EffectiveSize, Part
from jaxboot.statistics._tallies import Events, Ranks

# A sum of weights that falls short of a quantile's mass by rounding has reached it.
_REACHED = 1 - 1e-12
# A value with no more than this many rows' weight may be one heavy row, and no tie.
_LONE = 2
# Intervals seldom reach further than at this risk.
_REMOTE_RISK = 1e-4


def binomial_law(
    tallies: Sequence[Events | Ranks], parts: Sequence[Part], derivation: str
) -> Binomial:
    """For the `tallies` side by side; or, as the statistic's `derivation` says, compared."""
    compared = derivation in {"difference", "lift"}
    parts = [parts[0], parts[-1]] if compared else parts
    jointly = compared and parts[0].drawn is parts[1].drawn
    found = [
        _shares(own, part, jointly) if isinstance(own, Events) else _quantiles(own, part, jointly)
        for own, part in zip(tallies, parts, strict=True)
    ]
    laws, sizes = zip(*found, strict=True)
    if not compared:
        fields = zip(*(vars(law).values() for law in laws), strict=True)
        return type(laws[0])(*map(np.concatenate, fields))
    correlation = (
        sizes[0].correlation(sizes[1])[:, None] if jointly else np.zeros_like(laws[0].degrees)
    )
    correlation = -_with_jumps(-correlation, _ties(laws[0]) * _ties(laws[1]))
    return Compared(laws[0], laws[1], correlation, derivation == "lift")


def _ties(law: Any) -> Any:
    return law.ties if isinstance(law, Quantiles) else np.zeros((1, 1))


def _with_jumps(correlation: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """Errors that are whole jumps between tied values add up, as if they were fully correlated."""
    return correlation + (1 - correlation) * ties


def contrast_of(
    law: Binomial,
    estimate: np.ndarray,
    points: np.ndarray,
    contrast: np.ndarray,
    link: Callable[[np.ndarray], np.ndarray],
) -> Contrast:
    """For `link(contrast @ components)`. The replicates `points` give the terms' correlation."""
    used = np.flatnonzero(contrast)
    terms, factors, correlation = law.take(used), contrast[used, None], np.eye(len(used))
    if len(used) > 1:
        products = points[:, used] * contrast[used]
        with np.errstate(all="ignore"):
            covariance = np.cov(products[np.isfinite(products).all(axis=1)].T)
            # At a risk of a half, a share's bounds are one event apart.
            low, high = terms.ends(np.full((1, 1), 0.5))
            seen, event = np.sqrt(np.diag(covariance)), (factors * (high - low))[:, 0]
            whole = np.sqrt(seen**2 + UNSEEN_DISAGREEMENTS * event**2)
            bottoms = np.where(covariance < 0, np.outer(whole, whole), np.outer(seen, seen))
            correlation = np.nan_to_num(covariance / bottoms)
        correlation = _with_jumps(correlation, _ties(terms) * _ties(terms).T)
        np.fill_diagonal(correlation, 1)
    return Contrast(terms, estimate[used, None], factors, correlation, link)


def plausible_points(law: Binomial, estimate: np.ndarray, count: int) -> np.ndarray:
    """Points spread over all that the law allows, even where no replicate reaches."""
    with np.errstate(all="ignore"):
        ends = np.array(law.ends(np.full((1, 1), _REMOTE_RISK)))[..., 0]
    low, high = np.where(np.isfinite(ends), ends, estimate)
    return low + np.random.RandomState(0).random_sample((count, len(estimate))) * (high - low)


def _shares(events: Events, part: Part, jointly: bool) -> tuple[Any, EffectiveSize]:
    size = EffectiveSize.of(part, events.hits, events.trials, jointly)
    link = np.broadcast_arrays(events.low, events.high, events.hit_weight, size.share)[:3]
    links = np.column_stack(link)
    with np.errstate(all="ignore"):
        counts = [np.column_stack(size.after_one_more(of_hits)) for of_hits in (True, False)]
    # A share of no trials could be anything, and the middle of its range is as good as any value.
    estimate = value_of_share(np.nan_to_num(size.share, nan=0.5)[:, None], links)
    return Shares(estimate, size.degrees[:, None], counts[0], counts[1], links), size


def _quantiles(ranks: Ranks, part: Part, jointly: bool) -> tuple[Any, EffectiveSize]:
    values, weights = ranks.values.astype(np.float64), part.weights
    orders = values.argsort(axis=0).T
    columns = [(values[order, j], weights[order].cumsum()) for j, order in enumerate(orders)]
    each = [(level, *column) for level in ranks.levels for column in columns]
    levels = np.repeat(ranks.levels, len(columns))
    is_weighted = part.drawn.weights is not None
    estimate = np.array([_quantile(*one, is_weighted) for one in each])
    if part.is_simple and not jointly:
        row = np.full(len(each), 1 / weights.sum())
        size = EffectiveSize(1 - levels, row, row, row, row + np.inf)
    else:
        # The event is to lie beyond the estimate. Rows that tie with it go to the nearer side.
        tiled = np.tile(values, len(ranks.levels))
        above, from_it = tiled > estimate, tiled >= estimate
        gaps = [abs(weights @ one / weights.sum() - (1 - levels)) for one in (above, from_it)]
        hits = np.where(gaps[0] <= gaps[1], above, from_it)
        size = EffectiveSize.of(part, hits, np.ones((len(hits), 1), bool), jointly)
    (beyond, within), (before, after) = size.after_one_more(True), size.after_one_more(False)
    effective = np.minimum(beyond + within, before + after) - 1
    n = np.maximum(np.round(0 * effective + weights.sum() if part.is_simple else effective), 1)
    lookups = np.empty(len(each), object)
    lookups[:] = [partial(_at_ranks, *one[1:], own) for one, own in zip(each, n, strict=True)]
    ties = np.array([_tied_share(*one, own) for one, own in zip(each, n, strict=True)])
    numbers = (one[:, None] for one in (estimate, size.degrees, levels, n.astype(np.int64), ties))
    return Quantiles(*numbers, lookups), size  # type: ignore[call-arg]


def _tied_share(level: float, ordered: np.ndarray, masses: np.ndarray, n: float) -> float:
    """The greatest tie near the quantile, over two standard errors of its rank; at most 1."""
    reach = 2 * np.sqrt(level * (1 - level) / n) + 1 / n
    places = masses.searchsorted(np.clip(level + reach * np.linspace(-1, 1, 5), 0, 1) * masses[-1])
    first, after = (ordered.searchsorted(ordered[places], side) for side in ("left", "right"))  # type: ignore[call-overload]
    mass = masses[after - 1] - np.where(first > 0, masses[first - 1], 0)
    return float(np.clip((mass.max() / masses[-1] - _LONE / n) / reach, 0, 1))


def _at_ranks(ordered: np.ndarray, masses: np.ndarray, n: float, ranks: Any) -> np.ndarray:
    """The order statistics of `n` equal rows that have the distribution of these weighted ones."""
    return ordered[masses.searchsorted((ranks + 0.5) / n * masses[-1])]


def _quantile(level: float, ordered: np.ndarray, masses: np.ndarray, is_weighted: bool) -> float:
    """As the statistic has it: NumPy's default on counts, and the inverse CDF on other weights."""
    if is_weighted:
        return ordered[masses.searchsorted(max(_REACHED * level * masses[-1], 1e-300))]
    below, fraction = divmod(level * (masses[-1] - 1), 1)
    low, high = _at_ranks(ordered, masses, masses[-1], np.array([below, below + (fraction > 0)]))
    return low + fraction * (high - low)
