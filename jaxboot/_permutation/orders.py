"""New orders of the rows: within strata, and by whole clusters."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxboot._core.samples import Sample
from jaxboot._engine.problem import Problem
from jaxboot._permutation.plan import Arrangements, by_stratum, by_t_statistics
from jaxboot.schemes._base import Form, Sampler
from jaxboot.schemes._reweighting import Units
from jaxboot.statistics._evaluators import Evaluator, NativeEvaluator, wrapped
from jaxboot_kernels.base.arrays import bind
from jaxboot_kernels.random.arrangements import (
    count_labellings,
    draw_order,
    each_assignment,
    each_order,
    move_clusters,
)
from jaxboot_kernels.random.resamples import Indices

# Each unit that has a choice of places at least doubles the count, which must fit in 32 bits.
_MOST_CHOICES = 32


@dataclass(frozen=True, eq=False)
class Orders:
    """The orders in which something can be dealt to the rows of a sample.

    Attributes:
        strata: The stratum of each unit.
        blocks: The inputs of `move_clusters`, if there are clusters.
        count: How many orders differ; infinite if no run could go through them all.
        in_turn: Makes the draw that lists them, and moves on every so many replicates.
    """

    n: int
    strata: np.ndarray
    blocks: tuple[np.ndarray, ...]
    count: float
    in_turn: Callable[[Any], Callable[..., Any]]

    @staticmethod
    def of(sample: Sample, moving: Sequence[np.ndarray]) -> Orders:
        """Every order of the units. `moving` holds the values that are to be dealt."""
        units = Units.of(sample)
        strata, few = by_stratum(units.strata, units.n), (units.stratum_sizes - 1).sum()
        sizes = units.stratum_sizes.tolist() if few <= _MOST_CHOICES else []
        tallies = tuple((1,) * size for size in sizes)
        return Orders(
            sample.n,
            strata,
            _blocks(sample, moving),
            count_labellings(tallies) if sizes else math.inf,
            lambda step: bind(each_order, strata, tallies=tallies, step=step),
        )

    @staticmethod
    def of_levels(sample: Sample, levels: np.ndarray) -> Orders:
        """For one column, where orders that give each row the same of its `levels` count once."""
        every = Orders.of(sample, [levels])
        strata, kinds = every.strata, _unit_levels(sample, levels, every.is_uneven)
        cells = strata.astype(np.int64) * (kinds.max() + 1) + kinds
        _, donors, counts = np.unique(cells, return_index=True, return_counts=True)
        firsts = np.searchsorted(strata[donors], np.arange(strata.max() + 1))
        tallies = tuple(tuple(own.tolist()) for own in np.split(counts, firsts[1:]))
        inputs = [one.astype(np.int32) for one in (strata, donors, firsts)]
        draw = bind(each_assignment, *inputs, tallies=tallies)
        return Orders(sample.n, strata, every.blocks, count_labellings(tallies), lambda _: draw)

    def samplers(self, enumerated: bool, n_parts: int = 1) -> list[Sampler]:
        """Those of the units' orders, for parts that each get their own."""
        n = len(self.strata)
        draws = (
            self.in_turn(self.count**at) if enumerated else bind(draw_order, self.strata)
            for at in range(n_parts)
        )
        return [Sampler(draw, Form.ROWS, n, n, enumerated=enumerated) for draw in draws]

    def of_units(self, evaluator: Evaluator) -> Evaluator:
        """An evaluator of the rows' orders, as one of what the `samplers` draw."""
        return before(evaluator, bind(move_clusters, *self.blocks)) if self.blocks else evaluator

    def by_t_statistics(
        self, observed: Problem, n_parts: int, kernel: Any, places: np.ndarray, footprint: int
    ) -> Arrangements:
        """As the function of that name, for a `kernel` of an order of the rows for each part."""
        units: Any = np.arange(n := len(self.strata), dtype=np.int32)[None], np.int32(n)
        return by_t_statistics(
            observed,
            self.count_for(n_parts),
            lambda enumerated: self.samplers(enumerated, n_parts),
            self.of_units(Evaluator(kernel)).evaluate,
            [Indices(units[:1], units[1], n)] * n_parts,
            places,
            footprint,
        )

    def count_for(self, n_parts: int) -> float:
        """How many arrangements there are, if so many parts each get their own order."""
        return self.count**n_parts if n_parts <= _MOST_CHOICES or self.count == 1 else math.inf

    @property
    def is_uneven(self) -> bool:
        """Whether clusters of different sizes change places, so that only their first rows move."""
        return bool(self.blocks) and len(self.strata) < self.n and not self.blocks[1].any()

    @property
    def orbits(self) -> np.ndarray:
        """For each row, a code that it shares with the rows whose places it can take."""
        if not self.blocks:
            return self.strata
        clusters, within = self.blocks[:2]
        cells = self.strata[clusters].astype(np.int64) * self.n + within
        return np.unique(cells, return_inverse=True)[1]


def before(evaluator: Evaluator, change: Callable[..., Any]) -> Evaluator:
    """`evaluator`, of what `change` makes of the orders."""
    evaluate = bind(_composed, evaluator.evaluate, change)
    found = wrapped(evaluator, evaluate, lambda twin: bind(_composed, twin, change))
    return replace(found, takes="arrays") if isinstance(found, NativeEvaluator) else found


def _composed(outer: Callable[..., Any], inner: Callable[..., Any], orders: Any) -> Any:
    return outer(inner(orders))


def has_uneven_clusters(sample: Sample) -> bool:
    """Whether any stratum has clusters of different sizes."""
    if sample.clusters is None:
        return False
    sizes, strata = (
        np.bincount(sample.clusters)[sample.clusters],
        by_stratum(sample.strata, sample.n),
    )
    return bool((sizes != sizes[np.unique(strata, return_index=True)[1]][strata]).any())


def _blocks(sample: Sample, moving: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
    """The inputs of `move_clusters`, if there are clusters."""
    if (clusters := sample.clusters) is None:
        return ()
    members, sizes = np.argsort(clusters, kind="stable"), np.bincount(clusters)
    starts = sizes.cumsum() - sizes
    within, leaders = members.argsort() - starts[clusters], members[starts[clusters]]
    uneven = has_uneven_clusters(sample)
    if uneven and not all(part.size and np.array_equal(part, part[leaders]) for part in moving):
        raise ValueError(
            "Clusters of different sizes can be paired afresh only if what moves is the same "
            "throughout each cluster, as a treatment is. Name that column with column=."
        )
    within = within * (not uneven)
    return tuple(part.astype(np.int32) for part in (clusters, within, members, starts))


def _unit_levels(sample: Sample, levels: np.ndarray, uneven: bool) -> np.ndarray:
    """A code for each unit, which those share whose rows have the same levels in the same order."""
    if sample.clusters is None:
        return levels
    if uneven:
        return levels[sample.leaders]
    ends = np.bincount(sample.clusters).cumsum()[:-1]
    codes: dict[bytes, int] = {}
    each = np.split(levels[sample.clusters.argsort(kind="stable")], ends)
    return np.array([codes.setdefault(own.tobytes(), len(codes)) for own in each])
