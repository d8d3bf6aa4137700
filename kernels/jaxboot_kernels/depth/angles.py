"""The order in which a line, turning about a point of the plane, meets the observations."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxboot_kernels.base.arrays import AnyArray, is_traced, namespace, pytree, static
from jaxboot_kernels.base.integer_weights import power_of_two
from jaxboot_kernels.base.rowwise import running_max


@pytree
class Plane:
    """Observations in exactly rescaled coordinates, with the error that each may carry.

    A coordinate `x` is trusted to within `rounding * |x| + floor`. There are two
    coordinates for `angular_orders`, and any number elsewhere. A point beyond `reach`, in the
    data's own units, is outside them all.
    """

    coordinates: Float[AnyArray, "d n"]
    scale: Float[AnyArray, "d"]
    reach: Float[AnyArray, "d"]
    floor: Float[AnyArray, "d"]
    rounding: float = static()


@pytree
class Orders:
    """Half a turn of a line about each of `m` points, starting from the horizontal.

    Attributes:
        rows: The observations as they are met; those that coincide with the point come first.
        lower: Whether the line's lower ray meets it. False for those that coincide.
        ends: Whether the line can stop after it, which it cannot among collinear observations.
        coincident: How many coincide with the point.
    """

    rows: Int[AnyArray, "m n"]
    lower: Bool[AnyArray, "m n"]
    ends: Bool[AnyArray, "m n"]
    coincident: Int[AnyArray, "m"]


def as_plane(data: Float[AnyArray, "n d"]) -> Plane:
    """Rescale `data` so that no product overflows. On the host the arithmetic is in float64."""
    xp = namespace(data)
    rounding = float(np.finfo(data.dtype).eps)
    # Data that were centred or rotated carry the errors of larger numbers. Float64 has digits to
    # spare for that. The spread is a median so that an outlier does not blur the other rows.
    allowance = 64 if data.dtype == np.float64 else 1
    columns = data.T if is_traced(data) else np.ascontiguousarray(data.T, np.float64)
    top, quarters = power_of_two(xp.abs(columns).max(axis=1)), columns / 4
    sizes = xp.abs(quarters - xp.median(quarters, axis=1, keepdims=True))
    spread = xp.median(sizes, axis=1)
    # Where most values are tied, it is the gap to the nearest other.
    gap = xp.where(sizes > 0, sizes, sizes.max(axis=1, keepdims=True)).min(axis=1)
    spread = xp.where(spread > 0, spread, gap)
    # Where half are fill values, either is the distance to those, and would blur all the rest.
    own = _spread_of_distinct(quarters, rounding)
    spread = xp.where(own < spread * rounding**0.5, own, spread)
    # A fill value such as 1e37 must not push the other rows down to where their errors underflow.
    scale = xp.where(spread > 0, xp.minimum(power_of_two(spread), top / 2.0**32) * 2.0**32, top)
    scale = xp.where(scale > 0, xp.maximum(scale, top / 2.0**56), top)
    reach = 4 * xp.minimum(top, np.finfo(top.dtype).max / 4)
    floor = 4 * allowance * rounding * (spread / scale)
    return Plane(columns / scale[:, None], scale, reach, floor, rounding)


def _spread_of_distinct(columns: Float[AnyArray, "d n"], rounding: float) -> Float[AnyArray, "d"]:
    """The shortest range with over half of a column's distinct values; infinite if none repeats."""
    xp, n = namespace(columns), columns.shape[1]
    ordered = xp.sort(columns, axis=1)
    repeats = ordered[:, 1:] - ordered[:, :-1] <= 4 * rounding * abs(ordered[:, 1:])
    if not is_traced(columns) and not repeats.any():
        return np.full(len(columns), np.inf)
    later = xp.sort(xp.where(repeats, np.inf, ordered[:, 1:]), axis=1)
    distinct = xp.concatenate([ordered[:, :1], later], axis=1)
    count = n - repeats.sum(axis=1, keepdims=True, dtype=np.int32)
    last = xp.arange(n, dtype=np.int32) + count // 2
    ends = xp.take_along_axis(distinct, xp.minimum(last, count - 1), axis=1)
    return xp.where((last < count) & (count > 1) & (count < n), ends - distinct, np.inf).min(axis=1)


def rescaled(points: Float[AnyArray, "m d"], plane: Plane) -> Float[AnyArray, "m d"]:
    """`points` in the coordinates of `plane`."""
    return namespace(points, plane).clip(points, -plane.reach, plane.reach) / plane.scale


def offsets(
    points: Float[AnyArray, "m d"], plane: Plane, axis: int
) -> tuple[Float[AnyArray, "m n"], Float[AnyArray, "m n"]]:
    """One coordinate of each observation less each rescaled point, and its error.

    Equal values that lie far out, as fill values do, have no error between them. It would dwarf the
    offset in another coordinate, and make that ray collinear with every other.
    """
    values, origin = plane.coordinates[axis], points[:, axis, None]
    error = plane.rounding * abs(values) + plane.floor[axis]
    error = error + (plane.rounding * abs(origin) + plane.floor[axis])
    is_far = plane.rounding**1.5 * abs(origin) > plane.floor[axis]
    error = namespace(error).where(is_far & (values == origin), 0, error)
    return snap(values - origin, error), error


def snap(values: AnyArray, error: AnyArray) -> AnyArray:
    """Zero for the values that their error explains."""
    return namespace(values, error).where(abs(values) > error, values, 0)


def angular_orders(points: Float[AnyArray, "m 2"], plane: Plane) -> Orders:
    """Sort the observations about each point, tying those collinear with it up to rounding."""
    points = rescaled(points, plane)
    return ray_orders(*offsets(points, plane, 0), *offsets(points, plane, 1))


def ray_orders(dx: AnyArray, error_x: AnyArray, dy: AnyArray, error_y: AnyArray) -> Orders:
    """Sort each row of snapped offsets, all of shape `(m, n)`, about the origin."""
    xp = namespace(dx, dy)
    level = dy == 0
    coincident = level & (dx == 0)
    lower = (dy < 0) | (level & (dx > 0))
    # Minus the cotangent grows with the angle, and is the same for opposite rays.
    with np.errstate(all="ignore"):
        keys = xp.where(level, xp.where(coincident, -np.inf, np.inf), -dx / dy)
    rows = xp.argsort(keys, axis=1)

    pick = _picker(rows)
    rays = tuple(map(pick, (dx, dy, error_x, error_y)))
    tied = _collinear([ray[:, :-1] for ray in rays], [ray[:, 1:] for ray in rays])
    count = coincident.sum(axis=1, dtype=np.int32)
    at_point = xp.arange(tied.shape[1], dtype=np.int32) < count[:, None]
    tied = tied & ~at_point
    if is_traced(tied) or (tied[:, 1:] & tied[:, :-1]).any():
        tied = _unchain(tied, rays, pick(keys))
    ends = xp.concatenate([~(tied | at_point), xp.ones((len(rows), 1), bool)], axis=1)
    return Orders(rows.astype(np.int32), pick(lower), ends, count)


def _picker(columns: Int[AnyArray, "m n"]) -> Callable[[AnyArray], AnyArray]:
    """`take_along_axis` on the last axis; NumPy is much quicker with flat indices."""
    if is_traced(columns):
        return lambda values: jax.numpy.take_along_axis(values, columns, axis=1)
    flat = columns + columns.shape[1] * np.arange(len(columns))[:, None]
    return lambda values: values.take(flat, mode="clip")


def _collinear(one: Sequence[AnyArray], other: Sequence[AnyArray]) -> AnyArray:
    """Whether the errors of two offsets, each `(dx, dy, error_x, error_y)`, explain their angle."""
    # Beside a gross outlier the offsets are so short that their products would underflow.
    length = power_of_two(namespace(one).maximum(abs(one[0]), abs(one[1])))
    (ax, ay, error_ax, error_ay), (bx, by, error_bx, error_by) = (a / length for a in one), other
    bound = abs(ax) * error_by + abs(ay) * error_bx + abs(bx) * error_ay + abs(by) * error_ax
    return abs(ax * by - ay * bx) <= bound


def _unchain(tied: AnyArray, rays: Sequence[AnyArray], keys: AnyArray) -> AnyArray:
    """Keep a tie only while it is collinear with the first of its run, or is exact.

    In dense data of few digits every ray is within rounding of the next, all the way round.
    """
    xp = namespace(tied)
    starts = xp.concatenate([xp.ones((len(tied), 1), bool), ~tied], axis=1)
    first = running_max(xp.where(starts, xp.arange(keys.shape[1], dtype=np.int32), 0))
    near = _collinear(tuple(map(_picker(first), rays)), rays)
    return tied & (near[:, 1:] | (keys[:, 1:] == keys[:, :-1]))
