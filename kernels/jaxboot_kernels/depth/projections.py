"""Half-spaces above two dimensions, by looking along lines through the point.

The lightest half-space can be turned about the point until its boundary all but touches an
observation. Seen along the line to that observation the problem has a dimension less, and a last
tilt leaves out the heavier of the line's two rays (Dyckerhoff and Mozharovskyi, 2016).
"""

from __future__ import annotations

from functools import reduce

import numpy as np
from jaxtyping import Float, Int

from jaxboot_kernels.base.arrays import AnyArray, matmul, namespace
from jaxboot_kernels.base.integer_weights import power_of_two
from jaxboot_kernels.depth.angles import Orders, Plane, offsets, ray_orders, rescaled, snap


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
    """The mass of the heavier ray of each axis."""
    masses = [matmul((sides == side).astype(whole.dtype), whole) for side in (1, -1)]
    return namespace(masses).maximum(*masses)
