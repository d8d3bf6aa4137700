"""The Tukey median."""

from __future__ import annotations

from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxboot._core import backend
from jaxboot._core.chunks import chunk_bytes, chunk_elements, map_rows
from jaxboot._core.notes import warn
from jaxboot.depth._inputs import as_weighted
from jaxboot.depth._streaming import for_each_vector
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import AnyArray, bind, is_traced, namespace
from jaxboot_kernels.base.x64 import call_wide
from jaxboot_kernels.depth.medians import SLOTS, line_medians, plane_medians, whole_masses
from jaxboot_kernels.depth.space_medians import space_median

FAILURE = "have no weight, or the search for their deepest region did not finish"


def tukey_median(data: Any, weights: Any = None) -> AnyArray:
    """The centroid of the region of greatest Tukey depth, which need not hold an observation.

    Exact in one and two dimensions, where the region is a polygon, a segment or a point, and
    observations that are collinear up to the rounding of their coordinates count as collinear.
    Above two dimensions it is an approximation from fixed directions in whitened coordinates.
    Inside `jit` or `vmap`, where values cannot be checked, bad weights or coordinates give NaN.

    Args:
        data: `(n, d)` or `(n,)`; an array or a frame.
        weights: `(n,)` or `(B, n)`. They need not sum to one. Equal by default.

    Returns:
        A point shaped like one observation, or `B` of them. NumPy values unless an argument is
        traced.

    Example:
        >>> tukey_median([[0, 0], [4, 0], [0, 4], [4, 4]])
        array([2., 2.])
    """
    sample = as_weighted(data, weights)
    rows = sample.data if sample.hull is None else sample.hull.flatten(sample.data)
    n, d = rows.shape
    found = for_each_vector(bind(_of_rows, rows), sample, d, 2000 * n * (d - 1) + 64 * n)
    if not is_traced(found) and (failed := np.isnan(found).any(axis=1).sum()):
        warn(f"{failed:,} of {len(found):,} Tukey medians are NaN: they {FAILURE}.")
    return sample.shaped(found, sample.table.values.shape[1:])


def _of_rows(rows: AnyArray, weights: AnyArray, rounding: float) -> AnyArray:
    traced = is_traced(rows, weights)
    step = chunk_bytes() // 64 if traced else chunk_elements(traced)
    solve = partial(medians, rows[None], rounding=rounding)
    return map_rows(solve, weights, step // len(rows), traced)


def medians(
    data: Float[AnyArray, "#batch n d"], weights: Float[AnyArray, "batch n"], rounding: float
) -> Float[AnyArray, "batch d"]:
    """The median of each weighted data set. `rounding` is the relative error of the weights."""
    if is_traced(data, weights):
        # The region can be narrower than float32 resolves, even where the data are not.
        return call_wide(partial(_medians, rounding=rounding), data, weights)
    if data.shape[0] == 1 and data.shape[2] == 2 and backend.natively():
        return native_medians(data[0], rounding)(native.given(weights)).astype(data.dtype)
    return _medians(data, weights, rounding)


def native_medians(data: Float[np.ndarray, "n 2"], rounding: float) -> Any:
    """The native estimator. `rounding` is the relative error of weights that are not counts."""
    spacing = float(np.finfo(data.dtype).eps)
    return native.kernels.plane_medians(native.reals(data.T), spacing, rounding)


def _medians(data: AnyArray, weights: AnyArray, rounding: float) -> AnyArray:
    xp, dtype = namespace(data, weights), data.dtype
    (batch, n), d = weights.shape, data.shape[2]
    spacing = float(np.finfo(dtype).eps)
    data = data.astype(np.float64)
    usable = xp.isfinite(data).all(axis=2)
    valid = (xp.isfinite(weights) & (weights >= 0) & (usable | (weights == 0))).all(axis=1)
    valid = valid & (weights > 0).any(axis=1)
    data = xp.where(usable[:, :, None], data, 0)
    each = xp.broadcast_to(data, (batch, n, d))
    masses, tie = whole_masses(xp.where(valid[:, None], weights, 0).astype(np.float64), rounding)
    if d == 1:
        found = line_medians(each[:, :, 0], masses, tie)[:, None]
    elif d == 2:
        # The host can afford room for any polygon that the search might meet.
        slots = 4 * SLOTS if xp is np else SLOTS
        compact = xp is not np and backend.as_accelerator()
        if compact and weights.dtype == np.float32:
            # Scaling by a power of two and rounding to whole numbers added no digits.
            masses = masses.astype(np.float32)
        found = plane_medians(data.transpose(2, 0, 1), masses, tie, spacing, slots, compact).T
    elif xp is np:
        found = np.array(
            [space_median(*one, spacing) for one in zip(each, masses, tie, strict=True)]
        )
    else:
        found = jax.vmap(partial(space_median, rounding=spacing))(each, masses, tie)
    return xp.where(valid[:, None], found, np.nan).astype(dtype)
