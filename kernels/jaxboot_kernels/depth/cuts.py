"""The depth of one point in each of a batch of weighted clouds, and a line that cuts it off.

Each observation is a box as wide as its rounding error. It counts with twice that error in a
depth and once in a cut, so the cut always removes the point.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxboot_kernels.base import loops
from jaxboot_kernels.base.arrays import (
    AnyArray,
    is_traced,
    materialize,
    matmul,
    namespace,
    row_sums,
)
from jaxboot_kernels.base.platforms import by_platform
from jaxboot_kernels.base.rowwise import pick

_HALVINGS = 4
_FAR = 1e30

NEVER = np.iinfo(np.int64).max

# For `key_of_least`: the most keys that bins leave to be ordered, and the length of a run.
_CONTENDERS = 48
_RUN = 16


class Boxes(NamedTuple):
    """Observations, the half-widths of their boxes, and masses that are whole numbers."""

    places: Float[AnyArray, "2 batch n"]
    errors: Float[AnyArray, "2 batch n"]
    masses: Float[AnyArray, "batch n"]


def lightest_halfplane(cloud: Boxes, query: Float[AnyArray, "2 batch"]) -> tuple[AnyArray, ...]:
    """The depth of `query`, and a normal and bound with `normal · x <= bound` at deeper points.

    A half-plane turns once about the query, and each observation enters it and leaves it.
    """
    xp = namespace(cloud, query)
    places, errors, masses = cloud
    n, bits = masses.shape[1], place_bits(2 * masses.shape[1])
    if xp is np:
        keys = _events(cloud, query)
    else:
        keys = materialize(lambda: _events(cloud, query), query[0, 0] != _FAR)
    enters, leaves, keys = keys[:, 0], keys[:, 1], keys.reshape(-1, 2 * n)
    before = key_of_least(keys, xp.concatenate([masses, -masses], 1))
    stop = before[:, None]
    ahead = xp.where(keys == NEVER, NEVER, (keys - stop - 1) & NEVER).min(axis=-1)
    after = (before + 1 + ahead) & NEVER
    outside = (enters != NEVER) & ((enters > leaves) ^ (enters <= stop) ^ (leaves > stop))
    depth = xp.where(outside, 0, masses).sum(axis=-1)

    # The deeper points are in the hull of those outside, which the last to leave and the next to
    # enter flank. Their chord gives the cut its direction, unless it points at the query.
    flanks = place_of(xp.stack([before, after], axis=1), 2 * n) % n
    (ax, bx), (ay, by) = pick(places[0], flanks).T, pick(places[1], flanks).T
    start, end = (before >> bits) / 2.0 ** (61 - bits), (after >> bits) / 2.0 ** (61 - bits)
    turn = ((start + end) / 2 + xp.where(after < before, 2, 0)) % 4
    cosine = abs(turn - 2) - 1
    sine = xp.where(turn < 2, 1, -1) * (1 - abs(cosine))
    normals = xp.stack([xp.stack([by - ay, sine]), xp.stack([ax - bx, -cosine])])
    length = abs(normals).sum(axis=0)
    normals = normals / xp.where(length > 0, length, 1)
    bounds = xp.where(outside, sum(_heights(cloud, normals)), -_FAR).max(axis=-1)
    gain = (normals[:, 0] * query).sum(axis=0) - bounds[0]
    chord = gain > (abs(normals[:, 0]) * errors.min(axis=2)).sum(axis=0) / 2
    return depth, xp.where(chord, normals[:, 0], normals[:, 1]), xp.where(chord, *bounds)


def _events(cloud: Boxes, query: Float[AnyArray, "2 batch"]) -> Int[AnyArray, "batch 2 n"]:
    """Keys in the order in which the boxes enter the half-plane, and leave it."""
    xp = namespace(cloud, query)
    n, bits = cloud.masses.shape[1], place_bits(2 * cloud.masses.shape[1])
    (dx, dy), (ex, ey) = (cloud.places - query[..., None])[:, :, None], 2 * cloud.errors[:, :, None]
    # A box that touches the query would leave and enter at one angle, in either order.
    moving = (cloud.masses[:, None] > 0) & ((abs(dx) > 1.01 * ex) | (abs(dy) > 1.01 * ey))
    # A box enters with its first corner and leaves, half a turn later, with its last.
    side = np.array([[1.0], [-1.0]])
    x = dx + xp.where(dy > 0, side * ex, -side * ex)
    y = dy - xp.where(x > 0, side * ey, -side * ey)
    x = dx + xp.where(y > 0, side * ex, -side * ex)
    # Distance round the unit diamond stands in for the angle: a whole turn is 4.
    ratio = x / xp.where(moving, abs(x) + abs(y), 1)
    angle = xp.where(y > 0, 1 - ratio, 3 + ratio) + (1 - side)
    angle = xp.where(moving, xp.where(angle >= 4, angle - 4, angle), 0)
    # In two halves, since few CPUs convert a vector to 64-bit integers.
    high = (angle * 2.0**29).astype(np.int32)
    low = ((angle * 2.0**29 - high) * 2.0 ** (32 - bits)).astype(np.int32)
    keys = high.astype(np.int64) << 32 | low.astype(np.int64) << bits
    keys = keys | xp.arange(2 * n, dtype=np.int64).reshape(2, n)
    return xp.where(moving, keys, NEVER)


def cut(
    cloud: Boxes,
    normal: Float[AnyArray, "2 batch"],
    bound: Float[AnyArray, "batch"],
    witness: Float[AnyArray, "2 batch"],
    mass: Float[AnyArray, "batch"],
) -> tuple[Float[AnyArray, "3 batch"], Float[AnyArray, "batch"]]:
    """A line and bound for `clip`, moved towards `witness` while less than `mass` lies beyond.

    Points beyond the moved line have a depth below `mass`, so it may go this much further.
    """
    xp = namespace(cloud, normal)
    heights, blur = _heights(cloud, normal)
    tops = xp.where(cloud.masses > 0, heights + blur, -_FAR)

    limit, stride = bound, xp.maximum(bound - (normal * witness).sum(axis=0), 0)
    for halving in range(1, _HALVINGS + 1):
        nearer = limit - stride / 2**halving
        light = xp.where(tops > nearer[:, None], cloud.masses, 0).sum(axis=-1) < mass
        limit = xp.where(light, nearer, limit)
    kept = tops <= limit[:, None]
    offset = xp.where(kept & (cloud.masses > 0), heights, -_FAR).max(axis=-1)
    return xp.concatenate([normal, offset[None]]), xp.where(kept, tops, -_FAR).max(axis=-1)


def _heights(cloud: Boxes, normal: AnyArray) -> tuple[AnyArray, AnyArray]:
    """How far along `normal` each observation lies, and how much further its box reaches."""
    (x, y), (ex, ey), (ux, uy) = cloud.places, cloud.errors, normal[..., None]
    return ux * x + uy * y, abs(ux) * ex + abs(uy) * ey


def place_bits(m: int) -> int:
    """How many low bits hold the place of one of `m` keys."""
    return (m - 1).bit_length()


def place_of(keys: Int[AnyArray, "..."], m: int) -> Int[AnyArray, "..."]:
    """The place of each key among `m`; the last for `NEVER`."""
    return namespace(keys).minimum(keys & (2 ** place_bits(m) - 1), m - 1).astype(np.int32)


def key_of_least(
    keys: Int[AnyArray, "batch m"], terms: Float[AnyArray, "batch m"]
) -> Int[AnyArray, "batch"]:
    """The first key after whose term the running sum, in the order of the keys, is least.

    Keys are distinct non-negative 64-bit integers whose low bits hold their own place. A term with
    the key `NEVER` counts as zero. Terms are whole numbers with exact sums, and each row adds up to
    zero.
    """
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
    open_bins = (falls > 0) & (ends - rises <= ends.min(axis=-1)[:, None])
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
