"""An upper bound on Tukey depth in any dimension: the columns, a pool of directions, then turns."""

from __future__ import annotations

from functools import partial, reduce
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int, UInt32

from jaxboot._core import backend, devices
from jaxboot._core.chunks import chunk_elements, in_chunks, map_rows
from jaxboot.depth._calls import each_row, normal_draws
from jaxboot.depth._scatter import KnownBulk
from jaxboot_kernels import native
from jaxboot_kernels.affine import unit_vectors
from jaxboot_kernels.base.arrays import AnyArray, is_traced, namespace
from jaxboot_kernels.base.loops import repeat
from jaxboot_kernels.depth.angles import Plane, as_plane, rescaled
from jaxboot_kernels.depth.directions import (
    TWO_STARTS_UP_TO,
    Cloud,
    lightest_mass,
    lightest_of_pool,
)
from jaxboot_kernels.depth.frames import round_frame
from jaxboot_kernels.depth.halfspaces import line_masses, line_ranks
from jaxboot_kernels.depth.profiles import n_bins

# The widths of the first and the last turn, in radians.
_WIDEST, _NARROWEST = 0.4, 0.006
# A thread starts in about the time of this many products.
_PRODUCTS_FOR_THREAD = 2**22


def column_masses(
    points: Float[AnyArray, "m d"], data: Float[AnyArray, "n d"], whole: Int[AnyArray, "n batch"]
) -> Int[AnyArray, "m batch"]:
    """The lightest half-space that one column bounds. Values that differ by rounding alone tie."""
    plane, traced = as_plane(data), is_traced(points, data, whole)
    origins = rescaled(points, plane).T
    errors = 2 * (plane.rounding * abs(origins) + plane.floor[:, None])

    def along(origins: AnyArray, column: AnyArray, errors: AnyArray) -> AnyArray:
        return line_masses(line_ranks(origins, column, errors), whole)

    columns = origins, plane.coordinates, errors
    if traced:
        return jax.lax.map(lambda one: along(*one), columns).min(axis=0)
    return reduce(np.minimum, map(along, *columns))


def direction_masses(
    points: Float[AnyArray, "m d"],
    data: Float[AnyArray, "n d"],
    whole: Int[AnyArray, "n batch"],
    bounds: Int[AnyArray, "m batch"],
    words: UInt32[AnyArray, "2"],
    count: int,
    steps: int,
) -> Int[AnyArray, "m batch"]:
    """`bounds`, lowered by `count` seeded directions and `steps` turns of each point's best."""
    if bounds.size == 0 or data.shape[1] == 1:
        return bounds
    xp, traced, plane = namespace(points, data, whole), is_traced(bounds), as_plane(data)
    rows, origins = plane.coordinates.T, rescaled(points, plane)
    known = KnownBulk.of(rows, plane.rounding)
    pool = normal_draws(words, count, data.shape[1], rows.dtype)

    def under(vectors: Int[AnyArray, "some"]) -> AnyArray:
        own = xp.asarray(whole).T[vectors]
        weights = own.astype(rows.dtype) * 2.0 ** (3 - 8 * own.dtype.itemsize)
        trusted = weights * known.under(rows, weights, plane.rounding).trust
        return searched(plane, origins[None], own, trusted, bounds.T[vectors], pool, steps)

    return in_chunks(under, xp.arange(whole.shape[1], dtype=np.int32), data.size, traced).T


def searched(
    plane: Plane,
    origins: Float[AnyArray, "#batch m d"],
    whole: Int[AnyArray, "batch n"],
    trusted: Float[AnyArray, "batch n"],
    bounds: Int[AnyArray, "batch m"],
    pool: Float[AnyArray, "k d"],
    steps: int,
) -> Int[AnyArray, "batch m"]:
    """The search about rescaled points, in the frames of the moments under `trusted`."""
    xp, widths = namespace(bounds), np.geomspace(_WIDEST, _NARROWEST, steps)
    with np.errstate(all="ignore"):
        frames, span = round_frame(plane.coordinates.T, trusted, plane.rounding)
        # A point off the plane of the weighted rows is outside their hull.
        bounds = xp.where(span.holds(origins), bounds, 0)
    search = _natively if xp is np and backend.natively() else partial(_by_arrays, len(whole))

    def one(frame: Any, rank: AnyArray, whole: AnyArray, origins: AnyArray, bounds: Any) -> Any:
        live = xp.arange(pool.shape[1], dtype=np.int32) < rank
        with np.errstate(all="ignore"):  # A direction that overflows is never the best.
            cloud = Cloud.of(plane, frame, rank, whole)
            return search(cloud, origins, bounds, unit_vectors(pool * live), widths)

    origins = xp.broadcast_to(origins, (len(whole), *origins.shape[1:]))
    return each_row(one, frames, span.free.sum(axis=1, dtype=np.int32), whole, origins, bounds)


def _by_arrays(
    batch: int, cloud: Cloud, origins: AnyArray, bounds: AnyArray, pool: AnyArray, widths: AnyArray
) -> Int[AnyArray, "m"]:
    """The definition, for one of a `batch` of weight vectors that are worked on together."""
    xp, traced, (n, d) = namespace(bounds), is_traced(bounds), cloud.whitened.shape
    m, whitened = len(origins), cloud.frame.whiten(origins)
    room = 4 * chunk_elements(traced) // (batch if traced else 1)
    size = min(max(room // (n + m), 1), len(pool))
    # The padding repeats the last direction, which changes no minimum.
    blocks = xp.minimum(xp.arange(-(-len(pool) // size) * size, dtype=np.int32), len(pool) - 1)

    def visit(at: Any, best: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, AnyArray]:
        least, which = lightest_of_pool(cloud, whitened, pool[blocks.reshape(-1, size)[at]])
        return xp.minimum(least, best[0]), xp.where(least < best[0], which + 2 * size * at, best[1])

    most = xp.full(m, np.iinfo(bounds.dtype).max, bounds.dtype)
    chosen = repeat(len(blocks) // size, visit, (most, xp.zeros(m, np.int32)), traced)[1]

    def some(pairs: Float[AnyArray, "k 2 d"]) -> AnyArray:
        with np.errstate(all="ignore"):
            return each_row(lambda pair: lightest_mass(cloud, pair[0], pair[1], widths), pairs)

    pairs = xp.stack([origins, _signed(pool, chosen)], axis=1)
    return xp.minimum(bounds, map_rows(some, pairs, room // (n * d) if traced else m, traced))


def _natively(
    cloud: Cloud, origins: np.ndarray, bounds: np.ndarray, pool: np.ndarray, widths: np.ndarray
) -> Int[np.ndarray, "m"]:
    plane, frame, rank, n = cloud.plane, cloud.frame, int(cloud.rank), len(cloud.whole)
    if rank == 0:
        return bounds
    twin = native.kernels.Cloud(
        plane.coordinates,
        plane.floor.tolist(),
        plane.rounding,
        frame.unit[0].tolist(),
        native.reals(frame.whitener.T[:rank]),
        native.reals(cloud.whitened.T[:rank]),
        np.ascontiguousarray(cloud.whole, np.int64),
        native.codes(cloud.sample),
    )
    whitened, pool = frame.whiten(origins)[:, :rank], native.reals(pool[:, :rank])
    columns, m = native.reals(whitened.T), len(origins)

    def of_pool(some: np.ndarray) -> np.ndarray:
        found = twin.lightest_of_pool(columns, pool[some], n_bins(n))
        found[1] += 2 * some[0]
        return found[None]

    parts = _in_threads(of_pool, len(pool), (n + m) * (rank + 16), 1)
    _, chosen, certain = parts[parts[:, 0].argmin(axis=0), :, np.arange(m)].T
    tables = origins, whitened, _signed(pool, chosen), np.stack([bounds, certain], axis=1)
    options = widths.tolist(), cloud.n_near, n <= TWO_STARTS_UP_TO

    def of_points(some: np.ndarray) -> np.ndarray:
        return twin.lightest_masses(*(table[some].copy("C") for table in tables), *options)[0]

    return _in_threads(of_points, m, n * rank * (1 + 4 * len(widths)), 8)


def _in_threads(function: Any, count: int, products_each: int, parts_for_thread: int) -> np.ndarray:
    share = -(-count // (parts_for_thread * devices.host_threads()))
    step = max(share, _PRODUCTS_FOR_THREAD // products_each)
    parts = np.split(np.arange(count), range(step, count, step))
    if len(parts) == 1:
        return function(parts[0])
    return np.concatenate([*devices.map_in_threads(function, parts, devices.host_threads())])


def _signed(pool: AnyArray, chosen: Int[AnyArray, "m"]) -> Float[AnyArray, "m d"]:
    """Direction i for 2i, and its opposite for 2i + 1."""
    return pool[chosen // 2] * (1 - 2 * (chosen % 2)).astype(pool.dtype)[:, None]
