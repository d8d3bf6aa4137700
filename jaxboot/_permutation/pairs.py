"""Pairing the rows of paired data afresh, which breaks any association."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxboot._core.notes import warn
from jaxboot._core.samples import Sample
from jaxboot._core.tables import Table
from jaxboot._engine.job import Job
from jaxboot._engine.problem import Problem
from jaxboot._permutation import regression
from jaxboot._permutation.column import Column, new_rows, of_row_numbers
from jaxboot._permutation.orders import Orders, before
from jaxboot._permutation.plan import (
    EXPLANATION,
    Arrangements,
    as_observed,
    by_stratum,
)
from jaxboot._policy import permutations as wording
from jaxboot.schemes._base import Form, Sampler
from jaxboot.statistics._abilities import LinearModel, Model, Shuffles
from jaxboot.statistics._base import Fitted, Statistic
from jaxboot.statistics._evaluators import Evaluator, NativeEvaluator
from jaxboot_kernels.base.arrays import AnyArray, bind, namespace
from jaxboot_kernels.estimators.t_statistics import Groups, correlation_t
from jaxboot_kernels.random.draws import sums_by
from jaxboot_kernels.random.resamples import Indices, Points

_FIRST_STAYS = (
    "{!r} depends on the order of the rows, but with clusters the first sample keeps its order. "
    "So this tests only whether the others are independent of it."
)

Choose = Callable[[Sequence[Sampler], float], Evaluator]


def pairs(sample: Sample, statistic: Statistic, studentize: bool) -> Arrangements:
    """Each table but the first gets an order of its own; or of one table, the last column does.

    In a correlation or a covariance, every column but the first does. In a metric, the predictions
    move together against the truth. If a function depends on the order of the rows, as a test for
    a trend does, the first table moves too.
    """
    check_is_of_pairs(statistic)
    n, tables = sample.n, sample.tables
    # A plain function gets each table's own rows, whatever their type.
    apart = statistic.inputs.function == "rows" and tables[1:]
    observed = as_observed([Sample((t,), n) for t in tables] if apart else [sample], statistic)
    shuffled = _shuffled(observed.fitted)
    if shuffled:
        moving = [sample.matrix[:, j] for j in range(1, sample.matrix.shape[1])]
    elif not apart and (found := next((t.not_numbers for t in tables if t.not_numbers), None)):
        raise TypeError(
            f"{found} Name the one that moves with column=, or pass the parts to be paired afresh "
            "as a tuple."
        )
    else:
        # The columns of a single table that move, from this one on.
        split = 1 if statistic.traits.is_of_labels else sample.matrix.shape[1] - 1
        moving = [table.values for table in tables[1:]] or [sample.matrix[:, split:]]
    notes, code = _of_shuffled_response(observed), observed.own_code
    all_move = bool(apart and code and code.depends_on_order(by_stratum(sample.strata, n)))
    if all_move and sample.clusters is not None:
        all_move, notes = False, (warn(_FIRST_STAYS.format(statistic.name)),)
    moving = [tables[0].values, *moving] if all_move else moving
    orders = Orders.of(sample, moving)
    if studentize and isinstance(observed.fitted, LinearModel):
        return _with_notes(regression.moved_response(sample, observed, orders, True), notes)
    if studentize:
        return _studentized_correlations(sample, observed, orders, range(1, len(moving) + 1))

    def choose(samplers: Sequence[Sampler], count: float) -> Evaluator:
        if apart:
            each = [replace(samplers[0], enumerated=False)] * len(tables)
            change = bind(_with_first, n=None if all_move else n)
            return before(observed.fitted.evaluator(each, count), change)
        if shuffled:
            return shuffled
        rows = bind(_new_rows, sample.arrays, split=split)
        return _of_points(observed.fitted, samplers[0], count, rows)

    return _with_notes(_arrangements(sample, observed, orders, len(moving), choose), notes)


def one_column(
    sample: Sample, statistic: Statistic, column: Column, studentize: bool
) -> Arrangements:
    """The distinct ways to deal `column` to the rows, whose other columns stay together."""
    check_is_of_pairs(statistic)
    observed, orders = as_observed([sample], statistic), Orders.of_levels(sample, column.levels)
    fitted, is_last = observed.fitted, column.positions == (sample.matrix.shape[1] - 1,)
    if isinstance(fitted, LinearModel) and is_last:
        found = regression.moved_response(sample, observed, orders, studentize)
        return _with_notes(found, _of_shuffled_response(observed))
    if isinstance(fitted, LinearModel):
        return regression.moved_predictor(sample, observed, column, orders, studentize)
    if studentize:
        return _studentized_correlations(sample, observed, orders, column.positions)
    if column.cell and (of_rows := _of_row_numbers(sample, observed, column)):
        found = _arrangements(sample, of_rows, orders, 1, of_rows.fitted.evaluator)
        return replace(found, observed=observed)
    if text := next((table.not_numbers for table in sample.tables if table.not_numbers), None):
        raise TypeError(f"{text} Only a plain function, which takes no weights, can get those.")

    def choose(samplers: Sequence[Sampler], count: float) -> Evaluator:
        if _shuffled(fitted):
            return _shuffling_one(sample, statistic, column.positions[0])
        inputs = sample.arrays, *column.inputs(sample.dtype)
        change = bind(new_rows, *inputs, positions=column.positions)
        return _of_points(fitted, samplers[0], count, change)

    found = _arrangements(sample, observed, orders, 1, choose)
    if not isinstance(fitted, Model):
        return found
    if is_last:
        return _with_notes(found, _of_shuffled_response(observed))
    tested = np.isin(np.arange(fitted.layout.size), regression.coefficients_of(column, observed))
    others = np.array(regression.labels_of(observed))[~tested].tolist()
    notes = [wording.of_moved_column(column.name, others)] * bool(others)
    notes += [wording.of_unstudentized_model(column.name)] * (len(others) > 1)
    return replace(found, tested=tested, notes=tuple(notes))


def check_is_of_pairs(statistic: Statistic) -> None:
    """Refuse a statistic that no new pairing changes."""
    if statistic.traits.columnwise:
        raise ValueError(
            f"{statistic.name!r} is the same however the rows are paired. To test an association "
            "use a statistic such as 'correlation', and for a paired difference permute='signs'."
        )


def _arrangements(
    sample: Sample, observed: Problem, orders: Orders, n_moving: int, choose: Choose
) -> Arrangements:
    """Those in which each of `n_moving` parts gets one of the `orders`."""

    def job(enumerated: bool) -> Job:
        samplers = orders.samplers(enumerated, n_moving)
        of_rows = [replace(one, width=sample.n, length=sample.n) for one in samplers]

        def evaluator(count: float) -> Evaluator:
            found = orders.of_units(choose(of_rows, count))
            footprint = max(found.cost.footprint, sample.matrix.size)
            return replace(found, cost=replace(found.cost, footprint=footprint))

        samples = [Sample(sample.tables, sample.n)] * n_moving
        job = Job.of(samples, observed.fitted, samplers, evaluator)
        return replace(job, explanation=EXPLANATION)

    return Arrangements(observed, orders.count_for(n_moving), job)


def _with_notes(found: Arrangements, notes: Sequence[str]) -> Arrangements:
    return replace(found, notes=(*notes, *found.notes))


def _of_shuffled_response(observed: Problem) -> tuple[str, ...]:
    """Warn if a model has several terms, since its p-values are then not those of each."""
    fitted = observed.fitted
    if not isinstance(fitted, Model) or len(terms := regression.predictors_of(observed)) < 2:
        return ()
    return (warn(wording.of_shuffled_response(terms, isinstance(fitted, LinearModel))),)


def _shuffled(fitted: Fitted) -> Evaluator | None:
    return fitted.shuffled() if isinstance(fitted, Shuffles) else None


def _shuffling_one(sample: Sample, statistic: Statistic, at: int) -> Evaluator:
    """The evaluator of a matrix of correlations, or of one, whose column `at` alone moves."""
    d = sample.matrix.shape[1]
    last = np.array([*range(at), *range(at + 1, d), at])
    fitted = as_observed([Sample((Table(sample.matrix[:, last]),), sample.n)], statistic).fitted
    shuffled, back = _shuffled(fitted), last.argsort()
    assert shuffled
    places = (d * back[:, None] + back).ravel() if fitted.layout.size > 1 else np.zeros(1, int)
    evaluate = bind(_with_last, shuffled.evaluate, places.astype(np.int32), n=sample.n, d=d)
    return NativeEvaluator.of_array_function(evaluate, shuffled.cost.footprint)


def _with_last(
    evaluate: Callable[..., Any], places: AnyArray, orders: Sequence[Indices], *, n: int, d: int
) -> AnyArray:
    unmoved, moved = _with_first(orders, n=n)
    return evaluate([*[unmoved] * (d - 2), moved])[:, places]


def _of_row_numbers(sample: Sample, observed: Problem, column: Column) -> Problem | None:
    """A user's function as one of the order, or None if it takes its frames only as arrays."""
    assert column.cell
    numbers, function = of_row_numbers(sample, observed.statistic, column.cell)
    try:
        return as_observed([numbers], function)
    except Exception:  # Whatever the function raises. It has already run on the data.
        if any(table.not_numbers for table in sample.tables) or not column.positions:
            raise
        return None


def _studentized_correlations(
    sample: Sample, observed: Problem, orders: Orders, moving: Sequence[int]
) -> Arrangements:
    """The arrangements of the `moving` columns, with a t statistic for each pair that has one."""
    statistic, d = observed.statistic, sample.matrix.shape[1]
    if not _shuffled(observed.fitted):
        is_function = bool(statistic.inputs.function)
        raise ValueError(wording.cannot_studentize(statistic.name, statistic.traits, is_function))
    values = sample.matrix.astype(np.float64)
    values = np.column_stack(list(map(_midranks, values.T))) if statistic.inputs.ranks else values
    values, orbits = values - values[0], orders.orbits
    # Of uneven clusters one row moves, and the mean of those is what no arrangement changes.
    counted = np.ones_like(values)
    if orders.is_uneven:
        counted[:, moving] = np.isin(np.arange(sample.n), sample.leaders)[:, None]
    values = values - (sums_by(orbits, counted * values) / sums_by(orbits, counted))[orbits]
    scales = abs(values).max(axis=0)
    centred = np.ascontiguousarray((values / np.where(scales > 0, scales, 1)).T, sample.dtype)
    tested = tuple(one for one in itertools.combinations(range(d), 2) if {*one} & {*moving})
    places = np.full((d, d), -1)
    for at, (i, j) in enumerate(tested):
        places[i, j] = places[j, i] = at
    clusters = None if sample.clusters is None else Groups.of(sample.clusters)
    return orders.by_t_statistics(
        observed,
        len(moving),
        bind(correlation_t, centred, clusters, moving=tuple(moving), pairs=tested),
        places.ravel() if observed.fitted.layout.size > 1 else places[0, 1:],
        (3 * len(tested) + d) * sample.n,
    )


def _midranks(values: np.ndarray) -> np.ndarray:
    _, levels, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - counts / 2)[levels]


def _of_points(fitted: Fitted, sampler: Sampler, count: float, change: Any) -> Evaluator:
    """The evaluator of the new rows that `change` makes of the orders."""
    points = [Sampler(sampler.draw, Form.POINTS, sampler.width, sampler.width)]
    return before(fitted.evaluator(points, count), change)


def _with_first(orders: Sequence[Indices], *, n: int | None) -> list[Indices]:
    """With the first table's `n` rows as they are, unless it has an order of its own."""
    if n is None:
        return list(orders)
    xp, shape = namespace(orders), orders[0].parts[0].shape
    return [replace(orders[0], parts=(xp.broadcast_to(xp.arange(n, dtype="i"), shape),)), *orders]


def _new_rows(arrays: Sequence[AnyArray], orders: Sequence[Indices], *, split: int) -> list[Points]:
    xp, rows = namespace(arrays, orders), [order.in_order() for order in orders]
    first = xp.broadcast_to(arrays[0], (len(rows[0]), *arrays[0].shape))
    if arrays[1:]:
        moved = (xp.asarray(array)[own] for array, own in zip(arrays[1:], rows, strict=True))
        return [Points((first, *moved))]
    columns = first.reshape(*rows[0].shape, -1)
    last = columns[0, :, split:][rows[0]]
    return [Points((xp.concatenate([columns[..., :split], last], axis=2).reshape(first.shape),))]
