"""Counts that are split by binomial draws, at a cost that does not grow with the counts.

A split has a number, and its draw depends on that number and the replicate alone. So the few
splits on the way to an order statistic come out as they would among all the others.
Everything is in float64, which holds whole numbers up to 2⁵³.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, Real, UInt32

from jaxboot_kernels.base import loops
from jaxboot_kernels.base.arrays import AnyArray, pytree, take
from jaxboot_kernels.base.x64 import call_wide
from jaxboot_kernels.random.resamples import Indices, Weights
from jaxboot_kernels.random.stream import Stream, to_uniform

# Below this mean a draw inverts the distribution function, which takes about that many steps.
_SMALL_MEAN = 10
_MOST_STEPS = 100
# The error of Stirling's approximation to log k!, for the k at which its series is inaccurate.
_STIRLING_ERRORS = np.array(
    [
        math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + k + 1 - math.log(2 * math.pi) / 2
        for k in range(16)
    ]
)


@pytree
class Splits:
    """Slots hold counts. A split keeps a binomial part of its source's; its target gets the rest.

    The splits of a round touch different slots, but for idle ones, which use the last slot.

    Attributes:
        start: The first count in each slot.
        kept, whole: A unit stays with probability `kept / whole`.
        places: The slot that ends with each row's count.
    """

    start: Real[AnyArray, "slots"]
    sources: Int[AnyArray, "rounds width"]
    targets: Int[AnyArray, "rounds width"]
    numbers: UInt32[AnyArray, "rounds width"]
    kept: Real[AnyArray, "rounds width"]
    whole: Real[AnyArray, "rounds width"]
    places: Int[AnyArray, "size"]


def draw_splits(plan: Any, n: Int[Array, ""], stream: Stream, *, dtype: Any) -> Weights:
    """The counts of `n` rows. `plan.value` is their `Splits`."""

    def counts(splits: Splits, stream: Stream) -> Array:
        def one_round(held: Array, these: tuple[Array, ...]) -> tuple[Array, None]:
            sources, targets, *law = these
            total = take(held, sources).T
            stay = binomial(stream, total, *(part[None] for part in law))
            return held.at[targets].set((total - stay).T).at[sources].set(stay.T), None

        start = jnp.asarray(splits.start, jnp.float64)[:, None].repeat(len(stream.index), axis=1)
        rounds = splits.sources, splits.targets, splits.numbers, splits.kept, splits.whole
        return take(loops.scan(one_round, start, rounds)[0], splits.places).T.astype(dtype)

    return Weights(call_wide(counts, plan.value, stream), counts=True)


def draw_ranks(ends: Real[Array, "n+1"], ranks: Real[Array, "m"], stream: Stream) -> Indices:
    """The row that has each rank, from 0, in a resample of rows whose counts run up as `ends`."""
    n = len(ends) - 1

    def rows(ends: Array, ranks: Array, stream: Stream) -> Array:
        levels, shape = (n - 1).bit_length(), (len(stream.index), len(ranks))

        def descend(level: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            (low, total, rank), half = state, jnp.int32(1) << (levels - 1 - level)
            first, middle, last = (take(ends, jnp.minimum(low + k * half, n)) for k in range(3))
            stay = binomial(stream, total, low + half, middle - first, last - first)
            onward = rank >= stay
            return low + onward * half, jnp.where(onward, total - stay, stay), rank - onward * stay

        total, rank = (jnp.broadcast_to(x.astype(jnp.float64), shape) for x in (ends[-1], ranks))
        start: tuple[Array, ...] = jnp.zeros(shape, jnp.int32), total, rank
        return loops.fori_loop(jnp.int32(0), jnp.int32(levels), descend, start)[0]

    return Indices((call_wide(rows, ends, ranks, stream),), jnp.int32(len(ranks)), n)


def binomial(
    stream: Stream, n: Float[Array, "batch m"], numbers: Array, kept: Array, whole: Array
) -> Array:
    """How many of `n` succeed, each with probability `kept / whole`."""
    kept, whole = kept.astype(n.dtype), whole.astype(n.dtype)
    p = jnp.broadcast_to(jnp.minimum(kept, whole - kept) / jnp.maximum(whole, 1), n.shape)
    small, words = n * p < _SMALL_MEAN, partial(stream.attempt, numbers)
    rarer = jnp.where(
        small, _by_inversion(words(0), jnp.where(small, n, 0), p), _by_rejection(words, n, p, small)
    )
    return jnp.where(2 * kept > whole, n - rarer, rarer)


def _by_inversion(words: tuple[Array, ...], n: Array, p: Array) -> Array:
    def goes_on(state: tuple[Array, ...]) -> Array:
        k, rest, mass = state
        return (rest > mass) & (k < jnp.minimum(n, _MOST_STEPS))

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        k, rest, mass = state
        after = k + 1, rest - mass, mass * (p / (1 - p) * (n - k) / (k + 1))
        return tuple(jnp.where(goes_on(state), *pair) for pair in zip(after, state, strict=True))

    uniform = (words[0].astype(n.dtype) + to_uniform(words[1], n.dtype)) * 2.0**-32
    start: tuple[Array, ...] = jnp.zeros_like(n), uniform, jnp.exp(n * jnp.log1p(-p))
    return loops.while_loop(lambda state: goes_on(state).any(), step, start)[0]


def _by_rejection(words: Any, n: Array, p: Array, done: Array) -> Array:
    """Hörmann's (1993) transformed rejection, with its test in a form that large counts keep."""
    spread, mode = jnp.sqrt(n * p * (1 - p)), jnp.floor((n + 1) * p)
    b = 1.15 + 2.53 * spread
    a, height = -0.0873 + 0.0248 * b + 0.01 * p, (2.83 + 5.1 / b) * spread

    def attempt(state: tuple[Array, ...]) -> tuple[Array, ...]:
        turn, found, done = state
        u, v = (to_uniform(word, n.dtype) for word in words(turn))
        edge = 0.5 - abs(u - 0.5)
        k = jnp.floor((2 * a / edge + b) * (u - 0.5) + (n * p + 0.5))
        log_ratio = (
            (mode + 0.5) * jnp.log1p((mode - k) / (k + 1))
            + (n - mode + 0.5) * jnp.log1p((k - mode) / (n - k + 1))
            + (k - mode) * jnp.log(p / (1 - p) * (n - k + 1) / (k + 1))
            + (_stirling_error(mode) + _stirling_error(n - mode))
            - (_stirling_error(k) + _stirling_error(n - k))
        )
        squeezed = (edge >= 0.07) & (v <= 0.92 - 4.2 / b)
        under = jnp.log(v * height / (a / (edge * edge) + b)) <= log_ratio
        accepted = (k >= 0) & (k <= n) & (squeezed | under)
        return turn + 1, jnp.where(done, found, k), done | accepted

    start: tuple[Array, ...] = jnp.uint32(0), jnp.zeros_like(n), done
    return loops.while_loop(lambda state: ~state[2].all(), attempt, start)[1]


def _stirling_error(k: Array) -> Array:
    square, last = (k + 1) * (k + 1), len(_STIRLING_ERRORS) - 1
    series = (1 / 12 - (1 / 360 - 1 / 1260 / square) / square) / (k + 1)
    return jnp.where(
        k > last, series, take(_STIRLING_ERRORS, jnp.clip(k, 0, last).astype(jnp.int32))
    )


def draw_summed_gammas(shapes: Float[Array, "size"], stream: Stream) -> Weights:
    """Gamma draws of shapes that are 0 or at least 1, by Marsaglia and Tsang's (2000) rejection."""
    d, numbers = jnp.maximum(shapes, 1)[None] - 1 / 3, jnp.arange(len(shapes), dtype=jnp.uint32)

    def attempt(state: tuple[Array, ...]) -> tuple[Array, ...]:
        turn, found, done = state
        u, v = (to_uniform(word, d.dtype) for word in stream.attempt(numbers, turn))
        score = jax.scipy.special.ndtri(u)
        t = score / jnp.sqrt(9 * d)
        bound = score * score / 2 + d * (3 * jnp.log1p(t) - t * (3 + t * (3 + t)))
        return turn + 1, jnp.where(done, found, d * (1 + t) ** 3), done | (jnp.log(v) < bound)

    blank = jnp.zeros((len(stream.index), len(shapes)), d.dtype)
    start: tuple[Array, ...] = jnp.uint32(0), blank, blank > 0
    drawn = loops.while_loop(lambda state: ~state[2].all(), attempt, start)[1]
    return Weights(jnp.where(shapes[None] > 0, drawn, 0))
