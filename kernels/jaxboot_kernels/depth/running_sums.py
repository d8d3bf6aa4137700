"""Where a running sum is least, when its terms come in the order of their keys.

Keys are distinct non-negative 64-bit integers whose low bits hold their own place. A term with the
key `NEVER` counts as zero. Terms are whole numbers with exact sums, and each row adds up to zero.
"""

from __future__ import annotations

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxboot_kernels.base import loops
from jaxboot_kernels.base.arrays import AnyArray, is_traced, matmul, namespace, row_sums
from jaxboot_kernels.base.platforms import by_platform
from jaxboot_kernels.base.rowwise import least, pick

NEVER = np.iinfo(np.int64).max

_CONTENDERS = 48
_RUN = 16


def place_bits(m: int) -> int:
    """How many low bits hold the place of one of `m` keys."""
    return (m - 1).bit_length()


def place_of(keys: Int[AnyArray, "..."], m: int) -> Int[AnyArray, "..."]:
    """The place of each key among `m`; the last for `NEVER`."""
    return namespace(keys).minimum(keys & (2 ** place_bits(m) - 1), m - 1).astype(np.int32)


def key_of_least(
    keys: Int[AnyArray, "batch m"], terms: Float[AnyArray, "batch m"]
) -> Int[AnyArray, "batch"]:
    """The first key after whose term the running sum is least."""
    if not is_traced(keys, terms) or keys.shape[1] <= _CONTENDERS:
        return least_by_sorting(keys, terms)
    # A TPU emulates 64-bit numbers, and takes minutes to compile the unrolled runs.
    by_chip = partial(jax.lax.platform_dependent, tpu=least_by_sorting, default=least_by_runs)
    return by_platform(keys, terms, cpu=least_by_bins, default=by_chip)


def least_by_sorting(keys: AnyArray, terms: AnyArray) -> AnyArray:
    """`key_of_least` from all the running sums."""
    xp = namespace(keys, terms)
    ordered = np.sort(keys) if xp is np else jax.lax.sort(keys, is_stable=False)
    in_order = xp.where(ordered == NEVER, 0, pick(terms, place_of(ordered, keys.shape[1])))
    return _first_least(ordered, xp.cumsum(in_order, axis=1))


def least_by_runs(keys: Array, terms: Array) -> Array:
    """`key_of_least` from the sum and the least of each short run, which stay in registers."""
    batch, m = keys.shape
    padded = jnp.pad(keys, [(0, 0), (0, -m % _RUN)], constant_values=NEVER)
    runs = jax.lax.sort(padded, is_stable=False).reshape(batch, -1, _RUN)

    def term(some: Array) -> Array:
        return jnp.where(some == NEVER, 0, pick(terms, place_of(some, m)))

    def prepend(later: tuple[Array, Array], some: Array) -> tuple[tuple[Array, Array], None]:
        own = term(some)
        return (own + later[0], own + jnp.minimum(later[1], 0)), None

    zeros = jnp.zeros(runs.shape[:2], terms.dtype)
    steps = jnp.moveaxis(runs, 2, 0)
    found = loops.scan(prepend, (zeros, zeros), steps, reverse=True, unroll=True)[0]
    sums, low = jax.lax.optimization_barrier(found)
    best = (jnp.cumsum(sums, axis=1) - sums + low).argmin(axis=1)
    run = runs[np.arange(batch, dtype=np.int32), best]
    return _first_least(run, jnp.cumsum(term(run), axis=1))


def least_by_bins(keys: Array, terms: Array) -> Array:
    """`key_of_least` in linear time, since XLA sorts slowly on a CPU.

    A histogram gives the sum at the end of each bin, and the lowest that it could dip inside.
    Few bins can beat the best end, and only their terms are put in order. Where keys crowd into
    those bins, all are sorted after all.
    """
    terms = jnp.where(keys == NEVER, 0, terms)
    bin_bits = place_bits(keys.shape[1]) - 1
    bins = (keys >> (63 - bin_bits)).astype(np.int32)
    place = np.arange(keys.shape[1], dtype=np.int32)[None]
    falling = jnp.where(terms < 0, np.int32(2**bin_bits), 0)
    # Zeros go to bins of their own, since additions to one bin wait for each other.
    slots = jnp.where(terms == 0, place, bins + falling)
    rises, falls = jnp.split(_add_at(slots, abs(terms), 2 << bin_bits), 2, axis=1)
    ends = _cumsum(rises - falls)
    open_bins = (falls > 0) & (ends - rises <= least(ends)[:, None])
    contends = pick(open_bins, bins) & (keys != NEVER)
    counts = _cumsum(contends.astype(np.float32))

    def among_contenders() -> Array:
        # Each contender writes its place at its count, and every other key adds 0 somewhere.
        at = jnp.where(contends, counts.astype(np.int32) - 1, place % _CONTENDERS)
        places = _add_at(at, jnp.where(contends, place, 0), _CONTENDERS)
        used = np.arange(_CONTENDERS, dtype=np.float32) < counts[:, -1:]
        some, changes = jnp.where(used, pick(keys, places), NEVER), pick(terms, places) * used
        last = some | (NEVER >> bin_bits)
        later = (some[:, None] > some[..., None]) & (some[:, None] <= last[..., None])
        to_come = row_sums(jnp.where(later, changes[:, None], 0))
        return _first_least(some, pick(ends, some >> (63 - bin_bits)) - to_come)

    crowded = counts[:, -1].max() > _CONTENDERS
    return jax.lax.cond(crowded, lambda: least_by_sorting(keys, terms), among_contenders)


def _first_least(keys: AnyArray, sums: AnyArray) -> AnyArray:
    xp = namespace(keys, sums)
    sums = xp.where(keys == NEVER, np.inf, sums)
    return xp.where(sums == sums.min(axis=1, keepdims=True), keys, NEVER).min(axis=1)


def _add_at(places: Int[Array, "batch m"], values: Array, size: int) -> Array:
    flat = (places + size * np.arange(len(places), dtype=np.int32)[:, None]).ravel()
    sums = jnp.zeros(len(places) * size, values.dtype).at[flat]
    added = sums.add(values.ravel(), mode="promise_in_bounds", wrap_negative_indices=False)
    return added.reshape(-1, size)


def _cumsum(values: Float[Array, "batch m"]) -> Float[Array, "batch m"]:
    """Running sums as triangular products, which a CPU does several times faster."""
    batch, m = values.shape
    if m <= 4 * _RUN:
        return matmul(values, np.tri(m, dtype=values.dtype).T)
    within = _cumsum(jnp.pad(values, [(0, 0), (0, -m % _RUN)]).reshape(-1, _RUN))
    totals = within[:, -1].reshape(batch, -1)
    before = (_cumsum(totals) - totals).reshape(-1, 1)
    return (within + before).reshape(batch, -1)[:, :m]
