"""Half-spaces in three dimensions, as pencils of planes about lines through the point.

The lightest half-space can be turned about the point until its boundary all but touches an
observation. Seen along the line to that observation the problem is one of the plane, and a last
tilt leaves out the heavier of the line's two rays (Dyckerhoff and Mozharovskyi, 2016).
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from jaxboot_kernels.base.arrays import AnyArray, matmul, namespace
from jaxboot_kernels.base.integer_weights import power_of_two
from jaxboot_kernels.depth.angles import Orders, Plane, offsets, ray_orders, rescaled, snap


def rays_from(point: Float[AnyArray, "3"], space: Plane) -> Float[AnyArray, "2 3 n"]:
    """The offsets of the observations and their errors, each scaled to a length near 1."""
    xp = namespace(point, space)
    origin = rescaled(point[None], space)
    parts = zip(*(offsets(origin, space, axis) for axis in range(3)), strict=True)
    rays = xp.stack([xp.concatenate(part) for part in parts])
    return rays / power_of_two(xp.abs(rays[0]).max(axis=0))


def pencil_orders(
    rays: Float[AnyArray, "2 3 n"], axes: Int[AnyArray, "k"], rounding: float
) -> tuple[Orders, Int[AnyArray, "k n"]]:
    """The order in which a plane, turning about each ray of `axes`, meets the observations.

    Also ±1 for the observations on either side of the point along that ray's line, else 0.
    """
    xp = namespace(rays, axes)
    values, errors = xp.asarray(rays)
    errors = errors + rounding * xp.abs(values)  # for the rounding of the products
    tiny = np.finfo(values.dtype).tiny
    # Eliminate the coordinate in which the axis is known best.
    pivot = (xp.abs(values[:, axes]) / (errors[:, axes] + tiny)).argmax(axis=0)
    lead, lead_error = values[pivot, axes][:, None], errors[pivot, axes][:, None]
    along, along_error = values[pivot], errors[pivot]

    def across(turn: int) -> tuple[AnyArray, AnyArray]:
        other = (pivot + turn) % 3
        side, side_error = values[other, axes][:, None], errors[other, axes][:, None]
        value = values[other]
        error = abs(value) * lead_error + errors[other] * abs(lead)
        error = error + abs(along) * side_error + along_error * abs(side)
        return snap(value * lead - along * side, error), error

    (dx, error_x), (dy, error_y) = across(1), across(2)
    sides = xp.where((dx == 0) & (dy == 0), xp.sign(along * lead), 0).astype(np.int8)
    return ray_orders(dx, error_x, dy, error_y), sides


def heavier_rays(
    sides: Int[AnyArray, "k n"], whole: Int[AnyArray, "n batch"]
) -> Int[AnyArray, "k batch"]:
    """The mass of the heavier ray of each axis."""
    masses = [matmul((sides == side).astype(whole.dtype), whole) for side in (1, -1)]
    return namespace(masses).maximum(*masses)
