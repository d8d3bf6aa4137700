"""What the data show that bears on coverage: rare events, heavy tails, persistence, a large unit.

Each measure is a number for each component, and a greater one is worse. A statistic of single
columns gives each component the measure of its own column, and any other the worst of them all.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from jaxboot._core.samples import Sample
from jaxboot._policy.plan import Plan
from jaxboot.schemes._blocks import lag_one_autocorrelation
from jaxboot.statistics._tallies import Events, Ranks

FEW_EVENTS, FEW_BEYOND_QUANTILE = 10, 5
"""The usual rules for a normal approximation to a count."""

# A column with few events shows its usual value in most of so many rows.
_FIRST_ROWS = 32
# As in Cochran's rule, a mean needs rows in proportion to the square of the skewness g. A variance
# needs them in proportion to g³, and a third moment to g⁴. The factors were set on the atlas.
_ROWS_NEEDED = {1: 10, 2: 33, 3: 140}
# Leverage skews the influence values of a model, whatever its errors, and so they count for less.
_OF_MODELS = 0.7
# A sample has usually missed the far tail, so its skewness is raised by this over √n.
_UNSEEN_SKEWNESS = 1.7
# The influence values of a mean have the data's kurtosis, and those of a robust statistic less than
# the first of these. Of one column, a kurtosis that is off by the second share shows a higher
# moment. Several columns mix their tails, so there it takes the third factor.
_LIGHT, _OFF, _HEAVIER = 2.5, 0.03, 2.0
# A series is persistent past this lag-one autocorrelation, if it is worth fewer rows than these.
_PERSISTENT, _ROWS_FOR_MEAN, _ROWS_FOR_OTHERS = 0.4, 40, 70
# Rows that are taken as independent are doubted past this autocorrelation, and 4 standard errors.
_DEPENDENT = 0.3
# A unit dominates if it has this share of the weight, and three times the mean share.
_DOMINANT = 0.2


@dataclass(frozen=True, eq=False)
class Influence:
    """The shape of the jackknife's influence values, for each component."""

    acceleration: np.ndarray
    kurtosis: np.ndarray | None
    degrees: np.ndarray


def rarity(
    plan: Plan, parts: Sequence[Sample], tallies: Sequence[Events | Ranks], size: int
) -> np.ndarray:
    """1 if a sample has no events, so that it never varies; 0 if it has enough."""
    if plan.traits.rate != 0.5 or not parts:
        return np.zeros(size)
    if not tallies:
        found = [_rarity_of_columns(part.with_weight, plan, len(parts)) for part in parts]
        return _for_components(found, size, plan.traits.columnwise, _is_apart(plan))
    found = [_rarity_of_tally(*pair, plan) for pair in zip(tallies, cycle(parts), strict=False)]
    return _for_components(found, size, True)


def guesswork(parts: Sequence[Sample], tallies: Sequence[Events | Ranks], size: int) -> np.ndarray:
    """1 for a share of few events that may be the first of many different amounts."""
    found = [
        1.0 * tally.is_assumed * (_events_and_trials(tally, part)[0] < FEW_EVENTS)
        for tally, part in zip(tallies, cycle(parts), strict=False)
        if isinstance(tally, Events)
    ]
    return _for_components(found, size, True) if found else np.zeros(size)


def _events_and_trials(tally: Events, part: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The events are the hits or the misses, whichever are fewer."""
    counts = part.row_counts * (part.row_weights > 0)
    hits, trials = counts @ tally.hits, counts @ tally.trials
    return np.minimum(hits, trials - hits), trials


def _rarity_of_tally(tally: Events | Ranks, part: Sample, plan: Plan) -> np.ndarray:
    if isinstance(tally, Ranks):
        levels = np.repeat(tally.levels, tally.values.shape[1])
        beyond = part.total * np.minimum(levels, 1 - levels)
        return np.clip(1 - beyond / FEW_BEYOND_QUANTILE, 0, 0.5) * (beyond < part.total / 4)
    found = _from_events(*_events_and_trials(tally, part))
    if (others := np.isnan(tally.low + found)).any():
        found = np.where(
            others,
            _for_components([_rarity_of_columns(part.with_weight, plan, 1)], len(found), True),
            found,
        )
    return found


def _rarity_of_columns(part: Sample, plan: Plan, n_parts: int) -> np.ndarray:
    """An event is a row that differs from its column's usual value."""
    matrix, counts = part.matrix, part.counts
    found = np.zeros(matrix.shape[1])
    if not matrix.size:
        return np.zeros(1)
    if counts is None:
        first = np.sort(matrix[:_FIRST_ROWS], axis=0)
        usual = first[len(first) // 2]
    else:
        first = matrix[counts.argsort()[-_FIRST_ROWS:]]
        usual = first[-1]
    if (suspects := (first != usual).sum(axis=0) < FEW_EVENTS).any():
        events = part.row_counts @ (matrix[:, suspects] != usual[suspects])
        found[suspects] = _from_events(events, part.total)
    # Beside other columns, a constant one is a label or an intercept.
    is_all = n_parts > 1 and (found == 1).all()
    return found if plan.traits.columnwise or is_all else np.where(found == 1, 0, found)


def _from_events(events: np.ndarray, trials: np.ndarray | int) -> np.ndarray:
    return np.maximum(1 - events / FEW_EVENTS, 0) * (4 * events <= trials)


def has_moments(plan: Plan) -> bool:
    """Whether the statistic may be a function of moments, and so feel the far tails."""
    is_of_numbers = bool(plan.design.samples) and plan.traits.kind != "share"
    return (
        is_of_numbers and plan.is_about_normal and (plan.traits.smooth or plan.traits.is_own_code)
    )


def heaviness(
    plan: Plan, parts: Sequence[Sample], influence: Influence | None, size: int
) -> np.ndarray:
    """The rows that tails like these call for, over the rows that there are."""
    traits = plan.traits
    if not has_moments(plan):
        return np.zeros(size)

    def of_columns(measure: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return _for_components(list(map(measure, shapes)), size, traits.columnwise, _is_apart(plan))

    order = {"spread": 2, "shape": 3 if traits.columnwise else 1}.get(traits.kind, 1)
    if influence and order == 1 and not traits.is_own_code:
        is_model = traits.kind in {"coefficient", "likelihood"}
        return _of_influence(influence, parts) * (_OF_MODELS if is_model else 1)
    shapes = [_shapes(part, not plan.assumptions.independent) for part in parts]
    found = of_columns(lambda shape: _need(order, shape))
    if influence is None or influence.kurtosis is None or not traits.is_own_code:
        return found
    # Nothing is known of a function but how it responds to each row.
    ratio = influence.kurtosis / of_columns(lambda shape: shape[1])
    is_higher = ratio > _HEAVIER
    if len(parts) == parts[0].matrix.shape[1] == 1 and parts[0].clusters is None:
        is_higher |= (abs(ratio - 1) > _OFF) & (influence.kurtosis > _LIGHT)
    # A share has two influence values, whose kurtosis is the least that their skewness allows.
    least = 1 + (6 * influence.acceleration) ** 2 * (influence.degrees + 1)
    is_higher &= influence.kurtosis > (1 + _OFF) * least
    higher = of_columns(lambda shape: np.maximum(_need(2, shape), _need(3, shape)))
    return np.where(is_higher, higher, _of_influence(influence, parts))


def _of_influence(influence: Influence, parts: Sequence[Sample]) -> np.ndarray:
    """Six times the acceleration is the skewness of the influence values over √n."""
    n = influence.degrees
    if any(part.clusters is not None for part in parts):
        # A cluster's total is a sum of many rows, and hides less skewness than one row does.
        n = np.sqrt(n * sum(part.total for part in parts))
    raised = 6 * abs(np.nan_to_num(influence.acceleration)) + _UNSEEN_SKEWNESS / n
    return _ROWS_NEEDED[1] * raised**2


def _need(order: int, shapes: np.ndarray) -> np.ndarray:
    """The rows needed over those at hand, for a moment of this order."""
    skewness, kurtosis, n = shapes
    if order == 3:
        return _ROWS_NEEDED[3] * skewness**4 / n * (skewness > 2 * np.sqrt(6 / n))
    if order == 2:
        # A symmetric tail counts as that of the gamma law with the same kurtosis.
        skewness = np.maximum(skewness, np.sqrt(np.maximum(kurtosis - 3, 0) / 1.5))
    return _ROWS_NEEDED[order] * (skewness + _UNSEEN_SKEWNESS / np.sqrt(n)) ** (order + 1) / n


def _shapes(part: Sample, is_series: bool) -> np.ndarray:
    """`(3, d)`: each column's absolute skewness, its kurtosis, and the rows that it is worth."""
    found = np.tile([[0.0], [3.0], [np.inf]], max(part.matrix.shape[1], 1))
    for j, column in enumerate(part.matrix.T):
        known = np.isfinite(column) & (part.row_weights > 0)
        values, counts = column[known].astype(np.float64), part.row_counts[known]
        # Two values make no tail, and are judged by their events.
        if not len(values) or ((values == values.min()) | (values == values.max())).all():
            continue
        values = values / abs(values).max()
        shares = counts / counts.sum()
        values -= shares @ values
        values /= np.sqrt(shares @ (values * values))
        squares, rho = values * values, lag_one_autocorrelation(values) if is_series else 0
        worth = counts.sum() * (1 - rho) / (1 + rho)
        found[:, j] = abs(shares @ (squares * values)), shares @ (squares * squares), worth
    return found


def persistence(plan: Plan, parts: Sequence[Sample], size: int) -> np.ndarray:
    """The lag-one autocorrelation, if it is too strong for the scheme; else 0."""
    traits = plan.traits
    takes_series = not plan.assumptions.independent
    needed = _ROWS_FOR_MEAN if traits.is_location else _ROWS_FOR_OTHERS

    def of_column(column: np.ndarray) -> float:
        rho, n = lag_one_autocorrelation(column), len(column)
        if takes_series:
            return rho * (rho > _PERSISTENT and n * (1 - rho) < needed * (1 + rho))
        if rho <= (limit := max(_DEPENDENT, 4 / n**0.5)):
            return 0.0
        # A sorted column is no series, and nor are rows that were written out from counts.
        steps = np.diff(column)
        return rho * (steps.min() < 0 < steps.max() and rho - np.mean(steps == 0) > limit)

    def of_part(part: Sample) -> np.ndarray:
        # In a model, the order of a predictor says nothing of the errors.
        is_plain = traits.columnwise or part.matrix.shape[1] == 1
        is_grouped = any(own is not None for own in (part.strata, part.clusters, part.counts))
        if takes_series or (is_plain and not is_grouped):
            return np.array([of_column(column) for column in part.matrix.T] or [0.0])
        return np.zeros(1)

    return _for_components(list(map(of_part, parts)), size, traits.columnwise, _is_apart(plan))


def dominance(plan: Plan, parts: Sequence[Sample], size: int) -> np.ndarray:
    """The greatest share of a sample's weight in one cluster or row, if it dominates; else 0."""

    def of_part(part: Sample) -> np.ndarray:
        if part.clusters is None and part.weights is None:
            return np.zeros(1)
        if part.clusters is None:
            largest, count = (part.row_weights / part.row_counts).max(), part.total
        else:
            totals = np.bincount(part.clusters, part.row_weights)
            largest, count = totals.max(), len(totals)
        share = largest / part.row_weights.sum()
        return np.full(1, share * (share > max(_DOMINANT, min(3 / count, 0.7))))

    return _for_components(list(map(of_part, parts)), size, False, _is_apart(plan))


def _is_apart(plan: Plan) -> bool:
    """Whether the values of several samples stand side by side, each from its own alone."""
    return plan.traits.is_direct and not plan.traits.is_own_code


def _for_components(
    each: Sequence[np.ndarray], size: int, columnwise: bool, is_apart: bool = False
) -> np.ndarray:
    """From a measure for each column of each sample."""
    joined = np.concatenate(each or [np.zeros(1)])
    if columnwise and len(joined) == size:
        return joined
    if is_apart and len(each) > 1 and size % len(each) == 0:
        return np.concatenate(
            [_for_components([own], size // len(each), columnwise) for own in each]
        )
    if columnwise and {len(own) for own in each} == {size}:
        return np.max(each, axis=0)
    return np.full(size, joined.max())
