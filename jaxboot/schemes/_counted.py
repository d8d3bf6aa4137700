"""Multinomial resampling of rows that have counts, by binomial splits down a binary tree.

The root holds the total. Each node passes a binomial share of its count to its left half, with that
half's share of the data as the probability, and the rest to its right half.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxboot._core.lazy import Deferred
from jaxboot._core.samples import Sample
from jaxboot.schemes._base import Form, Sampler
from jaxboot.schemes._reweighting import Units
from jaxboot_kernels.base.arrays import AnyArray, bind, is_traced, namespace, pad_rows
from jaxboot_kernels.random.binomials import Splits, draw_splits

# A device does the splits in about this many rounds, and one more for each level of the tree.
_ROUNDS = 16
# The splits that share a count among equal rows are numbered from here, apart from the tree's.
_FIRST_TIE_SPLIT = 2**31
# A row's splits cost about as much as this many plain draws.
_DRAWS_PER_ROW = 32


@dataclass(frozen=True, eq=False)
class Round:
    """Splits that can be done together, as in `Splits`."""

    sources: np.ndarray
    targets: np.ndarray
    numbers: np.ndarray
    kept: AnyArray
    whole: AnyArray


def merged(sample: Sample) -> Sample:
    """The distinct rows in order, each with its count."""
    keys = _sort_keys(sample)
    if len(keys) == 1 and sample.counts is None:
        values, counts = np.unique(keys[0], return_counts=True)
        table = sample.tables[0].with_values(values.reshape(-1, *sample.row_shape))
        return replace(sample, tables=(table,), size=len(values), counts=counts, is_merged=True)
    order, is_first = _sorted_runs(keys)
    firsts, counts = np.flatnonzero(is_first), sample.row_counts[order]
    return replace(
        sample.take(order[firsts]), counts=np.add.reduceat(counts, firsts), is_merged=True
    )


def multinomial_of_units(units: Units) -> Sampler:
    """Multinomial counts for `units` in their given order, within each stratum."""
    counts = np.ones(units.n, np.int64) if units.counts is None else units.counts
    strata = np.zeros(units.n, np.intp) if units.strata is None else units.strata

    def plan() -> Splits:
        order = np.argsort(strata, kind="stable")
        start, rounds = _forest(np.bincount(strata), counts[order])
        return _pack_rounds(start, rounds, order.argsort(), units.size)

    return _split_sampler(plan, units, int(counts.sum()))


def multinomial_of_sample(sample: Sample) -> Sampler:
    """Multinomial counts drawn for the `merged` sample, then shared at random among equal rows.

    Under a caller's trace the first of them takes it all, which no statistic of their values sees.
    """
    units = Units.of(sample)
    if sample.keeps_order:
        return multinomial_of_units(units)
    if sample.is_merged:
        plain = len(_sort_keys(sample)) == 1
        return replace(multinomial_of_units(units), ordered_counts=sample.counts if plain else None)

    def plan() -> Splits:
        (order, is_first), n = _sorted_runs(_sort_keys(sample)), sample.n
        xp, sizes = (
            namespace(order),
            np.bincount(np.zeros(n, int) if units.strata is None else units.strata),
        )
        counts, begins = (
            xp.asarray(sample.row_counts)[order],
            np.repeat(sizes.cumsum() - sizes, sizes),
        )
        # The groups of each stratum take its first slots, and the rest stay empty.
        groups = xp.cumsum(is_first) - 1
        slots = begins + groups - groups[begins]
        masses = (
            np.bincount(slots, counts, n)
            if xp is np
            else xp.zeros(n, counts.dtype).at[slots].add(counts)
        )
        start, rounds = _forest(sizes, masses.astype(counts.dtype))
        if xp is not np:
            return _pack_rounds(
                start, rounds, xp.where(is_first, slots, n)[xp.argsort(order)], sample.size
            )
        firsts = np.flatnonzero(is_first)
        nothing = np.zeros(len(firsts), np.int64)
        rounds.append(Round(slots[firsts], n + firsts, nothing, nothing, nothing + 1))
        for one in _forest(np.diff(firsts, append=n), counts, numbered=False)[1]:
            numbers = _FIRST_TIE_SPLIT + one.targets
            rounds.append(Round(n + one.sources, n + one.targets, numbers, one.kept, one.whole))
        return _pack_rounds(pad_rows(start, 2 * n), rounds, n + order.argsort(), sample.size)

    return _split_sampler(plan, units, sample.total)


def thinned(start: np.ndarray, kept: Any, whole: Any, units: Units) -> Sampler:
    """Binomial thinning: each of a unit's `start` copies stays with probability `kept / whole`."""
    rows = np.arange(units.n)
    one = Round(rows, units.n + rows, rows, kept + 0 * rows, whole + 0 * rows)
    return _split_sampler(
        lambda: _pack_rounds(pad_rows(start, 2 * units.n), [one], rows, units.size), units, None
    )


def _split_sampler(plan: Any, units: Units, length: int | None) -> Sampler:
    """The sampler for the `Splits` that `plan()` makes on first use. A quantile never uses them."""
    draw = bind(draw_splits, Deferred(plan), np.int32(units.n), dtype=units.dtype)
    return Sampler(draw, Form.COUNTS, units.size, length, footprint=_DRAWS_PER_ROW * units.size)


def _pack_rounds(start: AnyArray, rounds: Sequence[Round], places: AnyArray, size: int) -> Splits:
    """Pack `rounds` into arrays of one width. Padding reads a slot that stays empty."""
    xp, idle = namespace(start, places), len(start)
    width = max(-(-sum(len(one.sources) for one in rounds) // _ROUNDS), 1)
    width = max(width, min(max((len(one.sources) for one in rounds), default=1), _ROUNDS))

    def packed(name: str, fill: int) -> AnyArray:
        parts = [getattr(one, name) for one in rounds] or [np.full(1, fill)]
        padded = (pad_rows(part, -(-len(part) // width) * width, fill) for part in parts)
        return namespace(parts).concatenate(list(padded)).reshape(-1, width)

    ends = (packed(name, idle).astype(np.int32) for name in ("sources", "targets"))
    return Splits(
        as_exact_counts(pad_rows(start, idle + 1)),
        *ends,
        packed("numbers", 0).astype(np.uint32),  # type: ignore[call-arg]
        as_exact_counts(packed("kept", 1)),
        as_exact_counts(packed("whole", 1)),
        pad_rows(xp.asarray(places), size, idle).astype(np.int32),
    )


def as_exact_counts(counts: AnyArray) -> AnyArray:
    """`counts` as int32 if they fit and else as float64, since float32 would round them."""
    return (
        counts if is_traced(counts) else counts.astype(np.int32 if counts.max() < 2**31 else float)
    )


def _sort_keys(sample: Sample) -> list[AnyArray]:
    """The keys that tell rows apart, with the most significant last, as `lexsort` takes them."""
    extra = [part for part in (sample.domain, sample.weights, sample.strata) if part is not None]
    columns = [sample.matrix[:, j] for j in reversed(range(sample.matrix.shape[1]))]
    return [*columns, *extra] or [np.zeros(sample.n)]


def _sorted_runs(keys: Sequence[AnyArray]) -> tuple[AnyArray, AnyArray]:
    """The sorted order of the rows, and a mask of those that differ from the one before."""
    xp = namespace(keys)
    order = xp.lexsort(keys)
    differs = xp.stack([xp.diff(xp.asarray(key)[order]) != 0 for key in keys]).any(axis=0)
    return order, xp.concatenate([np.ones(1, bool), differs])


def _forest(
    sizes: np.ndarray, masses: AnyArray, numbered: bool = True
) -> tuple[AnyArray, list[Round]]:
    """A tree over each run of `sizes` slots, whose first slot starts with the run's mass.

    The split before place m parts the 2h slots around it, where h is the lowest bit of m. So empty
    slots at the end of a run change no draw.
    """
    if numbered and int(sizes.max()) * len(sizes) > _FIRST_TIE_SPLIT:
        raise ValueError(
            "There are too many strata for the size of the largest. Use scheme='efron'."
        )
    xp, runs = namespace(masses), np.repeat(np.arange(len(sizes)), sizes)
    ends, begins = (
        xp.concatenate([0 * masses[:1], xp.cumsum(masses)]),
        (sizes.cumsum() - sizes)[runs],
    )
    places = np.arange(len(runs)) - begins
    stops, halves, rounds = begins + sizes[runs], places & -places, []
    for level in reversed(range(int(sizes.max() - 1).bit_length())):
        at = np.flatnonzero(halves == 1 << level)
        low, high = at - (1 << level), np.minimum(at + (1 << level), stops[at])
        numbers = places[at] * len(sizes) + runs[at]
        rounds.append(Round(low, at, numbers, ends[at] - ends[low], ends[high] - ends[low]))
    return xp.where(places == 0, ends[stops] - ends[begins], 0), rounds
