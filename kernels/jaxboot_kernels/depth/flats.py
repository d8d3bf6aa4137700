"""Data that lie, up to rounding, in a point, line, plane or 3-space among more columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from jaxboot_kernels.base.arrays import AnyArray
from jaxboot_kernels.depth.angles import Plane, as_plane, rescaled, snap

# Values and their errors, with the columns on axis 0.
_Inexact = tuple[AnyArray, AnyArray]


@dataclass(frozen=True, eq=False)
class Flat:
    """The affine hull of some data, as the steps of a Gaussian elimination.

    The `columns` are coordinates within it. Taking them rounds nothing, as a rotation would.
    """

    frame: Plane
    anchor: Float[np.ndarray, "d 1"]
    columns: list[int]
    pivots: list[_Inexact]

    def contains(self, points: Float[AnyArray, "m d"]) -> Bool[AnyArray, "m"]:
        """Whether each point is in the flat. One far outside the data's range may be missed."""
        rest = _from_anchor(rescaled(points, self.frame).T, self.anchor, self.frame)
        for column, pivot in zip(self.columns, self.pivots, strict=True):
            rest = _eliminate(rest, column, pivot)
        return (rest[0] == 0).all(axis=0)


def find_flat(data: Float[np.ndarray, "n d"], most: int) -> Flat | None:
    """The affine hull of concrete `data`, if it has at most `most` dimensions."""
    frame = as_plane(data)
    values = frame.coordinates
    anchor = values[:, [abs(values - np.median(values, axis=1)[:, None]).sum(axis=0).argmin()]]
    rest = _from_anchor(values, anchor, frame)
    flat = Flat(frame, anchor, [], [])
    while rest[0].any():
        if len(flat.columns) == most:
            return None
        certainty = abs(rest[0]) / (rest[1] + np.finfo(float).tiny)
        column, row = divmod(int(certainty.argmax()), len(data))
        ratios = rest[0][:, [row]] / rest[0][column, row]
        errors = rest[1][:, [row]] + abs(ratios) * rest[1][column, row]
        flat.columns.append(column)
        flat.pivots.append((ratios, errors / abs(rest[0][column, row])))
        rest = _eliminate(rest, column, flat.pivots[-1])
    return flat


def _from_anchor(values: AnyArray, anchor: np.ndarray, frame: Plane) -> _Inexact:
    errors = frame.rounding * (abs(values) + abs(anchor)) + 2 * frame.floor[:, None]
    return snap(values - anchor, errors), errors


def _eliminate(rest: _Inexact, column: int, pivot: _Inexact) -> _Inexact:
    (values, errors), (ratios, ratio_errors) = rest, pivot
    errors = errors + abs(ratios) * errors[column] + ratio_errors * abs(values[column])
    return snap(values - ratios * values[column], errors), errors
