"""Coordinates in which the bulk of weighted data is round, and whose axes turn with the data."""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxboot_kernels.affine import FAR, Span, drawn_in, lengths, span_of, unit_vectors
from jaxboot_kernels.base.arrays import AnyArray, is_traced, matmul, namespace, pytree, row_sums
from jaxboot_kernels.base.loops import repeat


@pytree
class RoundFrame:
    """The map `(x - anchor) / unit @ whitener - shift`. Leading axes are those of a batch.

    Attributes:
        unit: For each column, a step that moves a point by about 1 in the frame.
        whitener: Its columns beyond the rank of the data are zero.
        root: The inverse of `whitener` within the plane of the data.
    """

    anchor: Float[AnyArray, "*batch 1 d"]
    unit: Float[AnyArray, "*batch 1 d"]
    whitener: Float[AnyArray, "*batch d d"]
    shift: Float[AnyArray, "*batch 1 d"]
    root: Float[AnyArray, "*batch d d"]

    def whiten(self, points: Float[AnyArray, "... m d"]) -> Float[AnyArray, "... m d"]:
        """Coordinates in which the bulk has mean 0 and unit covariance."""
        far = float(np.finfo(self.unit.dtype).max) ** 0.3  # Beyond it, squares would overflow.
        steps = namespace(self, points).clip((points - self.anchor) / self.unit, -far, far)
        return matmul(steps, self.whitener) - self.shift

    def restore(self, whitened: Float[AnyArray, "... m d"]) -> Float[AnyArray, "... m d"]:
        """The points of the data's plane that have these coordinates."""
        return self.anchor + matmul(whitened + self.shift, self.root) * self.unit


def round_frame(
    data: Float[AnyArray, "n d"], weights: Float[AnyArray, "batch n"], rounding: float
) -> tuple[RoundFrame, Span]:
    """The frame of the moments under `weights`, in which outliers should count little."""
    xp, data = namespace(data, weights), drawn_in(data, rounding)
    span = span_of(data, weights, rounding)
    axes = own_axes(span, data, weights).mT
    stretch = abs(axes).max(axis=2)[:, None]
    stretch = xp.where(stretch > 0, stretch, 1)
    centred = xp.where(weights[:, :, None] > 0, span.deviations(data) - span.mean, 0)
    # As a moment of the rows, the way back cannot leave their plane.
    shares = weights / row_sums(weights)[:, None]
    root = matmul((matmul(centred, axes) * shares[:, :, None]).mT, centred) * stretch
    shift = matmul(span.mean, axes)
    return RoundFrame(span.anchor, span.scale / stretch, axes / stretch.mT, shift, root), span


def own_axes(
    span: Span, data: Float[AnyArray, "n d"], weights: Float[AnyArray, "batch n"]
) -> Float[AnyArray, "batch d d"]:
    """Functionals of deviations, as rows: whitened axes that turn with the data.

    Each aims at the farthest row that those before it leave unexplained. Beyond the rank they
    are zero.
    """
    xp, d = namespace(span, data), data.shape[1]

    def add(step: Any, state: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, AnyArray]:
        rest, axes = state
        radii = lengths(rest)
        farthest = (radii >= radii.max(axis=1, keepdims=True) * (1 - 1e-4)).argmax(axis=1)
        axis = unit_vectors(rest[xp.arange(len(rest)), farthest][:, None])
        axis = axis * (step < span.free.sum(axis=1))[:, None, None]
        here = xp.arange(d, dtype=np.int32)[:, None] == step
        return rest - matmul(rest, axis.mT) * axis, xp.where(here, axis, axes)

    rows = xp.where(weights[:, :, None] > 0, span.whiten(data), 0)
    # What rounding leaves of a gross outlier would otherwise be the farthest row again.
    start = (
        rows / xp.maximum(lengths(rows) / FAR, 1)[:, :, None],
        xp.zeros_like(span.combinations),
    )
    return matmul(repeat(d, add, start, is_traced(span, data))[1], span.whitener.mT)
