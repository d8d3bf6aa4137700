"""The Tukey median."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxboot._core import backend, cuda
from jaxboot._core.chunks import chunk_bytes, chunk_elements, in_chunks, map_rows
from jaxboot._core.notes import warn
from jaxboot.depth._calls import each_row, eps_of, for_each_vector
from jaxboot.depth._inputs import WeightedData, as_weighted, scaled, usable
from jaxboot.depth._scatter import KnownBulk
from jaxboot.depth._tukey.approximate_median import approximate_medians, or_deeper_rows
from jaxboot.depth._tukey.fused import fused_medians, with_kernel
from jaxboot.depth._tukey.polytopes import MOST_ROWS, TukeyPolytopes
from jaxboot_kernels import native
from jaxboot_kernels.affine import AffineHull
from jaxboot_kernels.base.arrays import AnyArray, bind, is_traced, matmul, namespace
from jaxboot_kernels.base.x64 import call_wide
from jaxboot_kernels.depth.medians import SLOTS, line_medians, plane_medians, whole_masses
from jaxboot_kernels.depth.space_medians import BINS, ROUNDS, starts_for

FAILURE = "have no weight, or the search for their deepest region did not finish"

MOST_ROWS_RESAMPLED = 100
"""The most distinct rows whose medians are exact in three dimensions, however many are wanted."""

_RECHECK_EVERY = 2048

Lift = tuple[Any, ...] | None


def tukey_median(data: ArrayLike, weights: ArrayLike | None = None) -> AnyArray:
    """The centroid of the region of greatest Tukey depth, which need not hold an observation.

    Exact in one and two dimensions, and in three up to 500 distinct rows; fewer if there are many
    weight vectors, but always 100. Observations that are collinear or coplanar up to the rounding
    of their coordinates count as such. Past that it is an approximation, with a warning. It climbs
    from the centre that `scatter` finds, and outliers with under a third of the weight cannot carry
    it away. It is never shallower than an observation of the bulk. Inside `jit` or `vmap` it is
    compared with the most promising one only, and bad weights or coordinates give NaN.

    Args:
        data: `(n, d)` or `(n,)`; an array or a frame.
        weights: `(n,)` or `(B, n)`. They need not sum to one. Equal by default.

    Returns:
        A point shaped like one observation, or `B` of them. NumPy values unless an argument is
        traced.

    References:
        Tukey (1975); Donoho and Gasko (1992).

    Example:
        >>> tukey_median([[0, 0], [4, 0], [0, 4], [4, 4]])
        array([2., 2.])
    """
    sample = as_weighted(data, weights)
    rows, lift = in_own_plane(sample.data, sample.resolved_hull)
    (n, d), batch = rows.shape, max(len(sample.given), 1)
    most = max(round(MOST_ROWS * min(4 / batch, 1) ** 0.25), MOST_ROWS_RESAMPLED)
    if note := approximation(rows, most):
        warn(note)
    function = bind(_of_rows, rows, exact=not note)
    work = None if d == 3 and not note else 2000 * n * (d - 1) + 64 * n
    found = _by_cuda(rows, sample, work) if d == 2 and len(sample.given) else None
    if found is None:
        found = for_each_vector(
            function, sample, d, work, backend.SEARCHES if note else backend.MEDIANS
        )
    if note and not is_traced(found) and len(found):
        found = _or_deeper_rows(found, rows, sample)
    found = lifted(found, lift)
    if not is_traced(found) and (failed := np.isnan(found).any(axis=1).sum()):
        warn(f"{failed:,} of {len(found):,} Tukey medians are NaN: they {FAILURE}.")
    return sample.shaped(found, sample.table.values.shape[1:])


def _by_cuda(rows: AnyArray, sample: WeightedData, work: Any) -> AnyArray | None:
    """The planar medians by the CUDA kernel, or by the CPU once that has failed; otherwise None."""
    program, given = backend.FUSED_MEDIANS, sample.given
    if not (cuda.is_installed() or cuda.failure()):
        return None
    goes = (
        sample.traced
        or sample.on_accelerator
        or backend.on_device(work * len(given), program=program)
    )
    is_taken = goes and cuda.takes(len(rows))
    function = bind(with_kernel, bind(_of_rows, rows, exact=True, mark_far=not sample.traced))
    if sample.traced or not (is_taken or cuda.failure()):
        return for_each_vector(function, sample, 2, work, program) if is_taken else None
    sample.check()

    def natively(places: Any) -> np.ndarray:
        return native_medians(rows, sample.rounding)(native.given(scaled(given[places])))

    found = np.full((len(given), 2), np.inf, rows.dtype)
    if is_taken:
        with suppress(cuda.Fault), cuda.watched():
            cuda.recheck(
                made := for_each_vector(function, sample, 2, work, program),
                _RECHECK_EVERY,
                natively,
            )
            found = made
    if len(left := np.flatnonzero(np.isinf(found).any(axis=1))):
        found[left] = in_chunks(natively, left, len(rows), traced=False)
    return found


def _or_deeper_rows(found: np.ndarray, rows: np.ndarray, sample: WeightedData) -> np.ndarray:
    known = KnownBulk.of(rows.astype(np.float64), eps_of(rows))

    def some(at: np.ndarray) -> np.ndarray:
        return or_deeper_rows(found[at], rows, scaled(sample.given[at]), sample.rounding, known)

    return in_chunks(some, np.arange(len(found)), rows.size, traced=False)


def in_own_plane(data: AnyArray, hull: AffineHull | None) -> tuple[AnyArray, Lift]:
    """Rows of three or more columns that span fewer dimensions, in those, and the way back."""
    if hull is None:
        return data, None
    if data.shape[1] == 2 or hull.rank == 0:
        return hull.flatten(data), None
    slopes = hull.lift * hull.scale / hull.scale[hull.free, None]
    parts = hull.anchor[hull.free], slopes, hull.anchor
    return data[:, hull.free], (*(part.astype(data.dtype) for part in parts), hull.free)


def lifted(found: AnyArray, lift: Lift) -> AnyArray:
    """Points of the plane, in all the columns. Their own coordinates keep every digit."""
    if lift is None:
        return found
    origin, slopes, anchor, free = lift
    xp, own = namespace(found, slopes), free[:, None] == np.arange(len(anchor))
    whole = anchor + matmul(found - origin, slopes)
    return xp.where(own.any(axis=0), found[:, own.argmax(axis=0)], whole)


def approximation(rows: AnyArray, most: int, subject: str = "The Tukey median") -> str | None:
    """A note if the median is approximate. In three dimensions `most` distinct rows are exact."""
    n, d = rows.shape
    if d == 3 and n > most and not is_traced(rows):
        n = len(np.unique(rows, axis=0))
    if d < 3 or (d == 3 and n <= most):
        return None
    limit = f"of more than {most} distinct rows " * (d == 3)
    return (
        f"{subject} {limit}in {d} dimensions is approximate: it comes from a search of directions."
    )


def _of_rows(
    rows: AnyArray, weights: AnyArray, rounding: float, *, exact: bool, mark_far: bool = False
) -> AnyArray:
    traced = is_traced(rows, weights)
    step = chunk_bytes() // 64 if traced else chunk_elements(traced)
    if rows.shape[1] > 2 and exact and not traced:
        step = 1
    else:
        step //= len(rows) if rows.shape[1] < 3 else footprint_in_space(*rows.shape) // 16
    solve = partial(medians, rows[None], rounding=rounding, exact=exact, mark_far=mark_far)
    return map_rows(solve, weights, step, traced)


def footprint_in_space(n: int, d: int) -> int:
    """About how many numbers the approximate search holds for one weight vector."""
    return (n + ROUNDS * BINS // 4) * (4 * starts_for(d).shape[1] + 8 * d)


def medians(
    data: Float[AnyArray, "#batch n d"],
    weights: Float[AnyArray, "batch n"],
    rounding: float,
    exact: bool = False,
    known: KnownBulk | None = None,
    mark_far: bool = False,
) -> Float[AnyArray, "batch d"]:
    """The median of each weighted data set. `rounding` is the relative error of the weights.

    `exact` decides the method in three dimensions. The `known` bulk is for the approximation.
    `mark_far` is as for `plane_medians`, and bears on a program only.
    """
    if exact and data.shape[2] == 3:
        return _on_host(partial(_in_space, rounding=rounding), 3, data, weights)
    if is_traced(data, weights):
        usual = partial(_medians, rounding=rounding, mark_far=mark_far)
        # The region can be narrower than float32 resolves, even where the data are not.
        if data.shape[2] == 2 and (platform := cuda.platform_for(data.shape[1])):
            options: Any = {"usual": partial(usual, known=None), "finish": not mark_far}
            return call_wide(
                partial(fused_medians, platform=platform, rounding=rounding, **options),
                data,
                weights,
            )
        return call_wide(usual, data, weights, known)
    if data.shape[0] == 1 and data.shape[2] == 2 and backend.natively():
        return native_medians(data[0], rounding)(native.given(weights)).astype(data.dtype)
    return _medians(data, weights, known, rounding)


def _in_space(data: np.ndarray, weights: np.ndarray, *, rounding: float) -> np.ndarray:
    found = np.full((len(weights), 3), np.nan, data.dtype)
    for at in np.flatnonzero(usable(weights)):
        kept = weights[at] > 0
        if np.isfinite(rows := data[at % len(data)][kept]).all():
            found[at] = TukeyPolytopes.of(rows, weights[at, kept], rounding).median()
    return found


def native_medians(data: Float[np.ndarray, "n 2"], rounding: float) -> Any:
    """The native estimator. `rounding` is the relative error of weights that are not counts."""
    spacing = float(np.finfo(data.dtype).eps)
    return native.kernels.plane_medians(native.reals(data.T), spacing, rounding)


def _medians(
    data: AnyArray,
    weights: AnyArray,
    known: KnownBulk | None,
    rounding: float,
    mark_far: bool = False,
) -> AnyArray:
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
        columns = data.transpose(2, 0, 1)
        found = plane_medians(columns, masses, tie, spacing, slots, compact, mark_far).T
    elif len(data) == 1:
        known = jax.tree.map(lambda a: a if a.dtype == bool else a.astype(np.float64), known)
        found = approximate_medians(data[0].astype(dtype), masses, tie, known)
    else:
        sets = data.astype(dtype), masses[:, None], tie[:, None]
        found = each_row(approximate_medians, *sets)[:, 0]
    return xp.where(valid[:, None], found, np.nan).astype(dtype)


def _on_host(function: Callable[..., np.ndarray], width: int, *arrays: AnyArray) -> AnyArray:
    """`function(*arrays)`: a row of `width` in the first's dtype for each row of the last.

    Under a trace the NumPy code becomes a step of the compiled program.
    """
    if not is_traced(arrays):
        return function(*arrays)
    # The host's thread may have 64-bit types off, so numbers cross as words.
    given = [jax.numpy.asarray(one) for one in arrays]
    dtypes = [one.dtype for one in given]

    def of_words(*words: AnyArray) -> np.ndarray:
        own = (np.ascontiguousarray(one).view(t) for one, t in zip(words, dtypes, strict=True))
        return np.ascontiguousarray(function(*own), dtypes[0]).view(np.uint32)

    shape = jax.ShapeDtypeStruct((len(arrays[-1]), width * dtypes[0].itemsize // 4), np.uint32)
    words = [jax.lax.stop_gradient(one).view(np.uint32) for one in given]
    return jax.pure_callback(of_words, shape, *words, vmap_method="sequential").view(dtypes[0])
