"""Pairing the rows of paired data afresh, which breaks any association."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxboot._core.notes import warn
from jaxboot._core.samples import Sample
from jaxboot._engine.job import Job
from jaxboot._permutation.plan import EXPLANATION, Arrangements, as_observed, by_stratum
from jaxboot.schemes._base import Form, Sampler
from jaxboot.schemes._reweighting import Units
from jaxboot.statistics._abilities import Shuffles
from jaxboot.statistics._base import Statistic
from jaxboot.statistics._evaluators import Evaluator, NativeEvaluator, wrapped
from jaxboot_kernels.base.arrays import AnyArray, bind, namespace
from jaxboot_kernels.random.arrangements import (
    count_labellings,
    draw_order,
    each_order,
    move_clusters,
)
from jaxboot_kernels.random.resamples import Indices, Points

_FIRST_STAYS = (
    "{!r} depends on the order of the rows, but with clusters the first sample keeps its order. "
    "So this tests only whether the others are independent of it."
)


def pairs(sample: Sample, statistic: Statistic) -> Arrangements:
    """Each table but the first gets an order of its own; or of one table, the last column does.

    In a correlation or a covariance, every column but the first does. In a metric, the predictions
    move together against the truth. If a function depends on the order of the rows, as a test for
    a trend does, the first table moves too.
    """
    if statistic.traits.columnwise:
        raise ValueError(
            f"{statistic.name!r} is the same however the rows are paired. To test an association "
            "use a statistic such as 'correlation', and for a paired difference permute='signs'."
        )
    n, tables, units = sample.n, sample.tables, Units.of(sample)
    # A plain function gets each table's own rows, whatever their type.
    apart = statistic.inputs.function == "rows" and tables[1:]
    observed = as_observed([Sample((t,), n) for t in tables] if apart else [sample], statistic)
    shuffled = observed.fitted.shuffled() if isinstance(observed.fitted, Shuffles) else None
    if shuffled:
        moving = [sample.matrix[:, j] for j in range(1, sample.matrix.shape[1])]
    elif not apart and (found := next((t.not_numbers for t in tables if t.not_numbers), None)):
        raise TypeError(f"{found} Pass the parts to be paired afresh as a tuple.")
    else:
        # The columns of a single table that move, from this one on.
        split = 1 if statistic.traits.is_of_labels else sample.matrix.shape[1] - 1
        moving = [table.values for table in tables[1:]] or [sample.matrix[:, split:]]
    notes, code = [], observed.own_code
    all_move = bool(apart and code and code.depends_on_order(by_stratum(sample.strata, n)))
    if all_move and sample.clusters is not None:
        all_move, notes = False, [warn(_FIRST_STAYS.format(statistic.name))]
    moving = [tables[0].values, *moving] if all_move else moving
    strata, blocks = by_stratum(units.strata, units.n), _blocks(sample, moving)
    few = (units.stratum_sizes - 1).sum() <= 32
    tallies = tuple((1,) * size for size in units.stratum_sizes.tolist()) if few else ()
    ways = count_labellings(tallies) if few else math.inf

    def sampler(enumerated: bool, position: int) -> Sampler:
        draw = bind(draw_order, strata)
        if enumerated:
            draw = bind(each_order, strata, tallies=tallies, step=ways**position)
        draw = bind(move_clusters, draw, *blocks) if blocks else draw
        return Sampler(draw, Form.ROWS, n, n, enumerated=enumerated)

    def job(enumerated: bool) -> Job:
        samplers = tuple(sampler(enumerated, at) for at in range(len(moving)))

        def choose(count: float) -> Evaluator:
            if apart:
                each = [replace(samplers[0], enumerated=False)] * len(tables)
                evaluator = _before(
                    observed.fitted.evaluator(each, count),
                    bind(_with_first, n=None if all_move else n),
                )
            elif shuffled:
                evaluator = shuffled
            else:
                points = [Sampler(samplers[0].draw, Form.POINTS, n, n)]
                evaluator = _before(
                    observed.fitted.evaluator(points, count),
                    bind(_new_rows, sample.arrays, split=split),
                )
            footprint = max(evaluator.cost.footprint, sample.matrix.size)
            return replace(evaluator, cost=replace(evaluator.cost, footprint=footprint))

        job = Job.of([Sample(tables, n)] * len(moving), observed.fitted, samplers, choose)
        return replace(job, explanation=EXPLANATION)

    count = ways ** len(moving) if len(moving) <= 32 or ways == 1 else math.inf
    return Arrangements(observed, count, job, tuple(notes))


def _blocks(sample: Sample, moving: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
    """The inputs of `move_clusters`, if there are clusters."""
    if (clusters := sample.clusters) is None:
        return ()
    members, sizes = np.argsort(clusters, kind="stable"), np.bincount(clusters)
    starts = sizes.cumsum() - sizes
    within, leaders = members.argsort() - starts[clusters], members[starts[clusters]]
    strata = by_stratum(sample.strata, sample.n)
    uneven = (
        sizes[clusters] != sizes[clusters[np.unique(strata, return_index=True)[1]]][strata]
    ).any()
    if uneven and not all(part.size and np.array_equal(part, part[leaders]) for part in moving):
        raise ValueError(
            "Clusters of different sizes can be paired afresh only if what moves is the same "
            "throughout each cluster, as a treatment is. Put that column last, as a number."
        )
    return tuple(part.astype(np.int32) for part in (clusters, within * ~uneven, members, starts))


def _before(evaluator: Evaluator, change: Callable[..., Any]) -> Evaluator:
    """`evaluator`, of what `change` makes of the orders."""
    evaluate = bind(_composed, evaluator.evaluate, change)
    found = wrapped(evaluator, evaluate, lambda twin: bind(_composed, twin, change))
    return replace(found, takes="arrays") if isinstance(found, NativeEvaluator) else found


def _composed(outer: Callable[..., Any], inner: Callable[..., Any], orders: Any) -> Any:
    return outer(inner(orders))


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
