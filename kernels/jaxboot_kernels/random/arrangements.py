"""The arrangements of a permutation test: drawn at random, or each in turn.

Those that go in turn depend on the replicate's number alone, and their bodies also run in NumPy.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int, UInt32

from jaxboot_kernels.base.arrays import AnyArray, namespace, take
from jaxboot_kernels.random.draws import blank_padding
from jaxboot_kernels.random.resamples import Indices, Weights
from jaxboot_kernels.random.stream import MAX_REPLICATES, Stream
from jaxboot_kernels.random.subsets import Quotas, draw_subset

Tallies = tuple[tuple[int, ...], ...]
"""For each stratum, how many of its units have each label."""


def draw_share(
    before: Quotas | None,
    through: Quotas | None,
    n: Int[Array, ""],
    stream: Stream,
    *,
    size: int,
    dtype: Any,
) -> Weights:
    """The units that one sample gets, when all samples are dealt from one shuffle.

    `before` counts those of the earlier samples, and `through` this one's too. The first sample
    has no `before`, and the last no `through`.
    """
    shared = replace(stream, path="")
    if through is None:
        dealt = blank_padding(jnp.ones((len(stream.index), size), dtype), n)
    else:
        dealt = draw_subset(through, shared, size=size, dtype=dtype).values
    if before is not None:
        dealt -= draw_subset(before, shared, size=size, dtype=dtype).values
    return Weights(dealt, counts=True)


def draw_order(strata: Int[Array, "n"], stream: Stream) -> Indices:
    """The units of each stratum in a random order, in that stratum's places."""
    keys = stream.bits(n := len(strata))
    labels, units = (
        jnp.broadcast_to(row, keys.shape) for row in (strata, jnp.arange(n, dtype="i"))
    )
    shuffled = jax.lax.sort((labels, keys, units), num_keys=3, is_stable=False)[2]
    places = jnp.argsort(jnp.argsort(strata, stable=True))
    return Indices((take(shuffled.T, places).T,), jnp.int32(n), n)


def move_clusters(
    clusters: Int[AnyArray, "n"],
    within: Int[AnyArray, "n"],
    members: Int[AnyArray, "n"],
    starts: Int[AnyArray, "clusters"],
    orders: Sequence[Indices],
) -> list[Indices]:
    """Each row takes the row `within` the cluster that an order puts in the place of its own."""
    xp, n = namespace(orders), len(clusters)
    firsts = (xp.asarray(starts)[order.in_order()[:, clusters]] for order in orders)
    return [Indices((xp.asarray(members)[own + within[None]],), xp.int32(n), n) for own in firsts]


def count_labellings(tallies: Tallies) -> float:
    """The ways to label the units. It is infinite if a run could not go through them all."""
    ways = 1
    for counts in tallies:
        left = max(counts)
        for count in sorted(counts)[:-1]:
            for chosen in range(1, count + 1):
                left += 1
                if (ways := ways * left // chosen) > MAX_REPLICATES:
                    return math.inf
    return ways


def nth_labels(number: UInt32[AnyArray, "batch"], tallies: Tallies) -> Int[AnyArray, "batch n"]:
    """The labels of the units, stratum after stratum, in the labelling with each number.

    The number has a digit for each label but a stratum's commonest, and that digit names a subset
    of the units that are left, in the combinatorial number system. Each unit so placed at least
    doubles the count of labellings, so there are at most 32 steps.
    """
    xp, parts = namespace(number), []
    for counts in tallies:
        left, commonest = sum(counts), int(np.argmax(counts))
        labels = xp.full((len(number), left), commonest, np.int32)
        for label, count in enumerate(counts):
            if label == commonest or not count:
                continue
            number, digit = xp.divmod(number, np.uint32(math.comb(left, count)))
            is_free = labels == commonest
            places = xp.where(is_free, xp.cumsum(is_free, axis=1, dtype=np.int32) - 1, -1)
            for chosen in range(count, 0, -1):
                steps = [min(math.comb(at, chosen), MAX_REPLICATES) for at in range(left)]
                table = xp.asarray(steps, np.uint32)
                place = xp.searchsorted(table, digit, side="right") - 1
                digit = digit - table[place]
                labels = xp.where(places == place[:, None], label, labels)
            left -= count
        parts.append(labels)
    return xp.concatenate(parts, axis=1)


def nth_digits(number: UInt32[AnyArray, "batch"], base: int, n: int) -> Int[AnyArray, "batch n"]:
    """One of `base` choices for each of `n` units."""
    powers = np.array([base**at for at in range(n)], np.uint32)
    return (number[:, None] // powers[None] % np.uint32(base)).astype(np.int32)


def each_choice(stream: Stream, *, n: int, options: int) -> Weights:
    """`draw_choices` in turn."""
    return Weights(nth_digits(stream.index, options, n), counts=True)


def each_share(
    places: Int[AnyArray, "size"], stream: Stream, *, tallies: Tallies, label: int, dtype: Any
) -> Weights:
    """`draw_share` in turn. `places` has the unit of each row, and -1 for padding."""
    held = (nth_labels(stream.index, tallies)[:, places] == label) & (places >= 0)[None]
    return Weights(held.astype(dtype), counts=True)


def each_order(
    strata: Int[AnyArray, "n"], stream: Stream, *, tallies: Tallies, step: int
) -> Indices:
    """`draw_order` in turn, moving on every `step` replicates."""
    xp, sizes = namespace(stream.index), np.array(list(map(len, tallies)), np.int32)
    members = xp.argsort(strata, stable=True).astype(np.int32)
    firsts = np.repeat(sizes.cumsum(dtype=np.int32) - sizes, sizes)
    shuffled = members[firsts[None] + nth_labels(stream.index // np.uint32(step), tallies)]
    return Indices((shuffled[:, xp.argsort(members)],), xp.int32(len(strata)), len(strata))


def each_assignment(
    strata: Int[AnyArray, "n"],
    donors: Int[AnyArray, "cells"],
    firsts: Int[AnyArray, "strata"],
    stream: Stream,
    *,
    tallies: Tallies,
) -> Indices:
    """`each_order` for units of which some are alike, so that no two orders give the same values.

    `donors` has one unit of each kind, stratum by stratum, and each stratum's begin at `firsts`.
    """
    xp = namespace(stream.index)
    places = xp.argsort(xp.argsort(strata, stable=True))
    cells = xp.asarray(firsts)[strata][None] + nth_labels(stream.index, tallies)[:, places]
    return Indices((xp.asarray(donors)[cells],), xp.int32(len(strata)), len(strata))


def each_version(
    units: Int[AnyArray, "n"], stream: Stream, *, n_units: int, versions: int, size: int
) -> Indices:
    """Each row has `versions` in a row, and the rows of a unit all take the same one."""
    firsts = versions * np.arange(len(units), dtype=np.int32)
    rows = firsts[None] + nth_digits(stream.index, versions, n_units)[:, units]
    return Indices((rows,), namespace(rows).int32(len(units)), size)
