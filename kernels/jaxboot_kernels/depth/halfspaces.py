"""The least mass in a closed half-space, under many weight vectors at once.

The observations stay put and only the weights change, so they are sorted once and a weight vector
costs a running sum. Weights are those of `to_integers`, with the batch on the last axis.

Above two dimensions, the lightest half-space can be turned about the point until its boundary all
but touches an observation. Seen along the line to that observation the problem has a dimension
less, and a last tilt leaves out the heavier of the line's two rays (Dyckerhoff and Mozharovskyi,
2016).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxboot_kernels.base import loops
from jaxboot_kernels.base.arrays import AnyArray, is_traced, matmul, namespace, pytree, take
from jaxboot_kernels.base.integer_weights import power_of_two
from jaxboot_kernels.base.platforms import by_platform
from jaxboot_kernels.depth.angles import Orders, Plane, offsets, ray_orders, rescaled, snap

# A longer run writes less, and takes longer to compile. With few points there is little to write.
_RUN, _SHORT_RUN, _FEW_POINTS = 24, 16, 8
_MOST_JOINED = 16


@pytree
class Ranks:
    """The sorted `rows` of a line, and how many lie `below` each point, or `through` it too."""

    rows: Int[AnyArray, "n"]
    below: Int[AnyArray, "m"]
    through: Int[AnyArray, "m"]


def line_ranks(points: Float[AnyArray, "m"], data: Float[AnyArray, "n"], errors: Any = 0) -> Ranks:
    """Place `points` among `data`. Values within a point's `errors` of it are ties."""
    xp, rows = namespace(points, data), namespace(data).argsort(data).astype(np.int32)
    ordered = data[rows]
    below = xp.searchsorted(ordered, points - errors, side="left")
    through = xp.searchsorted(ordered, points + errors, side="right")
    return Ranks(rows, below.astype(np.int32), through.astype(np.int32))


def line_masses(ranks: Ranks, whole: Int[AnyArray, "n batch"]) -> Int[AnyArray, "m batch"]:
    """The lesser of the masses at or below, and at or above, each point."""
    xp = namespace(ranks, whole)
    running = xp.cumsum(xp.asarray(whole)[ranks.rows], axis=0, dtype=whole.dtype)
    running = xp.concatenate([xp.zeros_like(running[:1]), running])
    return xp.minimum(running[ranks.through], running[-1] - running[ranks.below])


def plane_masses(orders: Orders, whole: Int[AnyArray, "n batch"]) -> Int[AnyArray, "m batch"]:
    """The least mass of a closed half-plane through each point."""
    if not is_traced(orders, whole) or whole.shape[1] < 4:
        return masses_at_once(orders, whole)
    # A loop of small steps stays in a CPU's cache, but costs an accelerator a launch a step.
    return by_platform(orders, whole, cpu=masses_by_steps, default=masses_by_runs)


def masses_at_once(orders: Orders, whole: Int[AnyArray, "n batch"]) -> Int[AnyArray, "m batch"]:
    """`plane_masses` from a table of all the running sums."""
    xp = namespace(orders, whole)
    signs = 1 - 2 * orders.lower.astype(whole.dtype)
    met = xp.take(whole, orders.rows, axis=0, mode="clip")
    # The mass that the upper ray has passed, the point's own included, less the lower ray's.
    running = xp.cumsum(met * signs[:, :, None], axis=1, dtype=whole.dtype)
    last = running[:, -1]
    stops = xp.where(orders.ends[:, :, None], running, last[:, None])
    count = orders.coincident
    own = xp.where(count[:, None] > 0, running[xp.arange(len(count)), count - 1], 0)
    total = whole.sum(axis=0, dtype=whole.dtype)
    return xp.minimum(*_sides(total, own, last, stops.max(axis=1), stops.min(axis=1)))


def masses_by_runs(orders: Orders, whole: Int[Array, "n batch"]) -> Int[Array, "m batch"]:
    """`plane_masses` from the sum and the two extremes of each short run of the sweep."""
    (m, n), batch = orders.rows.shape, whole.shape[1]
    length = _RUN if m > _FEW_POINTS else _SHORT_RUN
    # The runs are joined in equal groups, since a scan would copy them to cut off a remainder.
    joined = math.ceil(n / length / math.ceil(n / length / _MOST_JOINED))
    signs = 1 - 2 * orders.lower.astype(whole.dtype)
    rows, signs, stops = (
        jnp.pad(table, [(0, 0), (0, -n % (length * joined))]).reshape(m, -1, length)
        for table in (orders.rows, signs, orders.ends)
    )
    limits = np.iinfo(whole.dtype)

    def turn(state: tuple[Array, ...], step: list[Array]) -> tuple[Array, ...]:
        met = take(whole, step[0]) * step[1][:, None]
        return _extended(state, (met, met, met), step[2])

    zeros = jnp.zeros((rows.size // length, batch), whole.dtype)
    steps = [table.T.reshape(length, -1) for table in (rows, signs, stops)]
    runs = _unrolled(turn, (zeros, zeros + limits.min, zeros + limits.max), steps, length)

    def join(state: tuple[Array, ...], step: list[Array]) -> tuple[Array, ...]:
        *run, has_stop, coincides = step
        own = state[3] + jnp.where(coincides[:, None], run[0], 0)
        return *_extended(state[:3], tuple(run), has_stop), own

    # The rows that coincide with the point fill some runs, and the start of one more.
    full = jnp.minimum(orders.coincident // length, rows.shape[1] - 1)
    among = full[:, None] * length + np.arange(length, dtype=np.int32) < orders.coincident[:, None]
    rest = take(whole, rows[np.arange(m, dtype=np.int32), full])
    own = jnp.where(among[..., None], rest, 0).sum(axis=1, dtype=whole.dtype)
    steps = [field.reshape(-1, m, batch) for field in runs]
    steps += [stops.any(axis=2).T, jnp.arange(rows.shape[1], dtype=np.int32)[:, None] < full]
    start = zeros[:m], zeros[:m] + limits.min, zeros[:m] + limits.max, own
    last, high, low, own = _unrolled(join, start, steps, joined)
    high, low = jnp.maximum(high, last), jnp.minimum(low, last)
    return jnp.minimum(*_sides(whole.sum(axis=0, dtype=whole.dtype), own, last, high, low))


def _extended(
    first: tuple[Array, ...], second: tuple[Array, ...], stop: Array
) -> tuple[Array, ...]:
    """Two runs end to end. Each is its sum, and the greatest and least of its sums at a stop."""
    (total, high, low), stop = first, stop[:, None]
    high = jnp.where(stop, jnp.maximum(high, total + second[1]), high)
    low = jnp.where(stop, jnp.minimum(low, total + second[2]), low)
    return total + second[0], high, low


def _unrolled(
    step: Callable[..., tuple[Array, ...]], start: tuple[Array, ...], inputs: list[Array], by: int
) -> tuple[Array, ...]:
    """The last state of a scan, which on an accelerator stays in registers for `by` steps."""

    def scan(start: tuple[Array, ...], inputs: list[Array], unroll: int) -> tuple[Array, ...]:
        inputs = jax.lax.optimization_barrier(inputs)
        return loops.scan(lambda *both: (step(*both), None), start, inputs, unroll=unroll)[0]

    # A CPU would take seconds to compile that.
    rolled, unrolled = partial(scan, unroll=1), partial(scan, unroll=by)
    return jax.lax.platform_dependent(start, inputs, cpu=rolled, default=unrolled)


def masses_by_steps(orders: Orders, whole: Int[Array, "n batch"]) -> Int[Array, "m batch"]:
    """`plane_masses` holding only the running sum and its distances from its two extremes.

    A distance moves with the sum and is lifted to zero at each stop (Kadane's recurrence). All
    three then follow one rule, which XLA runs as a single vectorized loop.
    """
    m, n = orders.rows.shape
    signs = 1 - 2 * orders.lower.astype(np.int8)
    moving = jnp.where(jnp.arange(n, dtype=np.int32) < orders.coincident[:, None], 0, signs)
    steps = (
        jnp.concatenate([orders.rows] * 3).T,
        jnp.concatenate([signs, -moving, moving]).T,
        jnp.concatenate([jnp.zeros_like(orders.ends), orders.ends, orders.ends]).T,
    )

    def turn(state: Array, step: tuple[Array, ...]) -> tuple[Array, None]:
        rows, sign, stop = step
        state = state + take(whole, rows) * sign.astype(whole.dtype)[:, None]
        floor = jnp.where(stop, 0, whole.dtype.type(np.iinfo(whole.dtype).min))
        return jnp.maximum(state, floor[:, None]), None

    def add_own(position: Array, own: Array) -> Array:
        coincides = (position < orders.coincident)[:, None]
        return own + jnp.where(coincides, take(whole, steps[0][position, :m]), 0)

    start = jnp.zeros((3 * m, whole.shape[1]), whole.dtype)
    own = loops.fori_loop(np.int32(0), orders.coincident.max(), add_own, start[:m])
    last, fall, rise = jnp.split(loops.scan(turn, start, steps)[0], 3)
    total = whole.sum(axis=0, dtype=whole.dtype)
    return jnp.minimum(*_sides(total, own, last, last + fall, last - rise))


def _sides(
    total: AnyArray, own: AnyArray, last: AnyArray, high: AnyArray, low: AnyArray
) -> tuple[AnyArray, AnyArray]:
    """The masses ahead of the upper ray at running sum `high`, and behind it at `low`."""
    # Half of total - last, which may overflow; the two have the same parity.
    lower = (total >> 1) - (last >> 1)
    return (total - lower - high) + own, lower + low


def lightest_halfplanes(orders: Orders) -> Bool[AnyArray, "m n"]:
    """For each point, the observations in a closed half-plane through it that holds the fewest."""
    xp = namespace(orders)
    m, n = orders.rows.shape
    running = xp.cumsum(1 - 2 * orders.lower.astype(np.int32), axis=1, dtype=np.int32)
    own = orders.coincident[:, None]
    ahead, behind = _sides(n, own, running[:, -1:], running, running)
    stop = xp.where(orders.ends, xp.minimum(ahead, behind), n + 1).argmin(axis=1)[:, None]
    position = xp.arange(n, dtype=np.int32)
    is_behind = (position <= stop) != orders.lower
    inside = (is_behind == xp.take_along_axis(behind < ahead, stop, axis=1)) | (position < own)
    if is_traced(orders):
        return jnp.zeros((m, n), bool).at[jnp.arange(m)[:, None], orders.rows].set(inside)
    members = np.empty((m, n), bool)
    np.put_along_axis(members, orders.rows, inside, axis=1)
    return members


def rays_from(point: Float[AnyArray, "d"], space: Plane) -> Float[AnyArray, "2 d n"]:
    """The offsets of the observations and their errors, each scaled to a length near 1."""
    origin = rescaled(point[None], space)
    return _as_rays([offsets(origin, space, axis) for axis in range(len(point))])


def projected(
    rays: Float[AnyArray, "2 d n"], axis: Int[AnyArray, "1"], rounding: float
) -> tuple[Float[AnyArray, "2 d-1 n"], Int[AnyArray, "1 n"]]:
    """The rays as seen along one of them, and the sides as for `orders_about_axes`."""
    parts, sides = _look_along(rays, axis, rounding)
    return _as_rays(parts), sides


def orders_about_axes(
    rays: Float[AnyArray, "2 3 n"], axes: Int[AnyArray, "k"], rounding: float
) -> tuple[Orders, Int[AnyArray, "k n"]]:
    """The order in which a plane, turning about each ray of `axes`, meets the observations.

    Also ±1 for the observations on either side of the point along that ray's line, else 0.
    """
    (first, second), sides = _look_along(rays, axes, rounding)
    return ray_orders(*first, *second), sides


def _as_rays(parts: list[tuple[AnyArray, AnyArray]]) -> AnyArray:
    xp = namespace(parts)
    rays = xp.stack([xp.concatenate(part) for part in zip(*parts, strict=True)])
    return rays / power_of_two(xp.abs(rays[0]).max(axis=0))


def _look_along(
    rays: AnyArray, axes: AnyArray, rounding: float
) -> tuple[list[tuple[AnyArray, AnyArray]], AnyArray]:
    """Eliminates the coordinate in which each axis is known best."""
    xp = namespace(rays, axes)
    values, errors = xp.asarray(rays)
    errors = errors + rounding * xp.abs(values)  # for the rounding of the products
    tiny = np.finfo(values.dtype).tiny
    pivot = (xp.abs(values[:, axes]) / (errors[:, axes] + tiny)).argmax(axis=0)
    lead, lead_error = values[pivot, axes][:, None], errors[pivot, axes][:, None]
    along, along_error = values[pivot], errors[pivot]

    def across(turn: int) -> tuple[AnyArray, AnyArray]:
        other = (pivot + turn) % len(values)
        side, side_error = values[other, axes][:, None], errors[other, axes][:, None]
        value = values[other]
        error = abs(value) * lead_error + errors[other] * abs(lead)
        error = error + abs(along) * side_error + along_error * abs(side)
        return snap(value * lead - along * side, error), error

    parts = [across(turn) for turn in range(1, len(values))]
    on_axis = reduce(xp.logical_and, (value == 0 for value, _ in parts))
    return parts, xp.where(on_axis, xp.sign(along * lead), 0).astype(np.int8)


def heavier_rays(
    sides: Int[AnyArray, "k n"], whole: Int[AnyArray, "n batch"]
) -> Int[AnyArray, "k batch"]:
    """The greater of the masses on the two sides of the point, along each axis."""
    masses = [matmul((sides == side).astype(whole.dtype), whole) for side in (1, -1)]
    return namespace(masses).maximum(*masses)
