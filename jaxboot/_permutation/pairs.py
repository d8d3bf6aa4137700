"""Pairing the rows of paired data afresh, which breaks any association."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxboot._core.samples import Sample
from jaxboot._engine.job import Job
from jaxboot._permutation.plan import EXPLANATION, Arrangements, as_observed, by_stratum
from jaxboot.schemes._base import Form, Sampler
from jaxboot.schemes._reweighting import Units
from jaxboot.statistics._abilities import (
    Shuffles,
)
from jaxboot.statistics._base import (
    Statistic,
)
from jaxboot.statistics._evaluators import (
    Evaluator,
    NativeEvaluator,
    wrapped,
)
from jaxboot_kernels.base.arrays import AnyArray, bind, namespace
from jaxboot_kernels.random.arrangements import (
    count_labellings,
    draw_order,
    each_order,
    move_clusters,
)
from jaxboot_kernels.random.resamples import Indices, Points


def pairs(sample: Sample, statistic: Statistic) -> Arrangements:
    """Each table but the first gets an order of its own; or of one table, the last column does.

    In a correlation or a covariance, every column but the first does.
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
        moving = [table.values for table in tables[1:]] or [sample.matrix[:, -1]]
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
                evaluator = _before(observed.fitted.evaluator(each, count), bind(_with_first, n=n))
            elif shuffled:
                evaluator = shuffled
            else:
                points = [Sampler(samplers[0].draw, Form.POINTS, n, n)]
                evaluator = _before(
                    observed.fitted.evaluator(points, count), bind(_new_rows, sample.arrays)
                )
            footprint = max(evaluator.cost.footprint, sample.matrix.size)
            return replace(evaluator, cost=replace(evaluator.cost, footprint=footprint))

        job = Job.of([Sample(tables, n)] * len(moving), observed.fitted, samplers, choose)
        return replace(job, explanation=EXPLANATION)

    count = ways ** len(moving) if len(moving) <= 32 or ways == 1 else math.inf
    return Arrangements(observed, count, job)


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


def _with_first(orders: Sequence[Indices], *, n: int) -> list[Indices]:
    xp, shape = namespace(orders), orders[0].parts[0].shape
    return [replace(orders[0], parts=(xp.broadcast_to(xp.arange(n, dtype="i"), shape),)), *orders]


def _new_rows(arrays: Sequence[AnyArray], orders: Sequence[Indices]) -> list[Points]:
    xp, rows = namespace(arrays, orders), [order.in_order() for order in orders]
    first = xp.broadcast_to(arrays[0], (len(rows[0]), *arrays[0].shape))
    if arrays[1:]:
        moved = (xp.asarray(array)[own] for array, own in zip(arrays[1:], rows, strict=True))
        return [Points((first, *moved))]
    columns = first.reshape(*rows[0].shape, -1)
    last = columns[0, :, -1:][rows[0]]
    return [Points((xp.concatenate([columns[..., :-1], last], axis=2).reshape(first.shape),))]
