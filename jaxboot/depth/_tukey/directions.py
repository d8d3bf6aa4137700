"""An upper bound on Tukey depth in any dimension: random directions, then refinement."""

from __future__ import annotations

from contextlib import nullcontext
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int, UInt32

from jaxboot._core import backend, devices
from jaxboot._core.chunks import chunk_elements, map_rows
from jaxboot_kernels.base.arrays import AnyArray, is_traced, namespace, pad_rows
from jaxboot_kernels.base.loops import repeat
from jaxboot_kernels.depth.directions import (
    RoundRows,
    masses_along,
    random_directions,
    refined_masses,
    whiten,
)
from jaxboot_kernels.random.stream import root_key

# The host's threads each take a share of the directions, if a direction is this much work.
_THREADS_FROM = 2**12
_SHARES = 4
# Fewer points than this to a chunk make poor matrix products.
_LEAST_POINTS, _MOST_ELEMENTS = 32, 2**21
# From this many points x weight vectors x rows x turns, compiling the refinement pays.
_COMPILE_FROM = 2**27
_compiled_refinement = devices.compiled(refined_masses, "steps")


def direction_masses(
    points: Float[AnyArray, "m d"],
    data: Float[AnyArray, "n d"],
    whole: Int[AnyArray, "n batch"],
    key: UInt32[AnyArray, "2"],
    count: int,
    steps: int,
) -> Int[AnyArray, "m batch"]:
    """The lightest half-space among `count` directions and `steps` turns of the best of them."""
    if len(points) == 0 or whole.shape[1] == 0:
        return np.zeros((len(points), whole.shape[1]), whole.dtype)
    function = _traced_masses if is_traced(points, data, whole, key) else _masses
    return function(points, data, whole, key, count, steps)


def _masses(
    points: AnyArray, data: AnyArray, whole: AnyArray, key: AnyArray, count: int, steps: int
) -> AnyArray:
    traced, xp = is_traced(points), namespace(points)
    queries, cloud = whiten(points, data)
    if not traced and np.array_equal(points, data):
        queries = cloud
    directions = random_directions(root_key(key), count, cloud)
    masses, chosen = _lightest(directions, queries, cloud, whole)
    if steps == 0:
        return masses
    (n, batch), weights = whole.shape, whole.T if traced else np.ascontiguousarray(whole.T)
    step = max(4 * chunk_elements(traced) // n, min(_LEAST_POINTS, _MOST_ELEMENTS // n), 1)
    compile_it = not devices.in_trace(points) and masses.size * n * steps >= _COMPILE_FROM
    kernel = _compiled_refinement if compile_it else refined_masses

    def refine(pairs: AnyArray) -> AnyArray:
        size = len(pairs)
        point, vector = xp.divmod(pad_rows(pairs, step) if compile_it else pairs, batch)
        some = RoundRows(queries.values[:, point], queries.slack[point])
        own = weights if batch == 1 else weights[vector]
        starts = directions[chosen[point, vector]]
        with np.errstate(all="ignore"):  # A direction that overflows is never the best.
            return xp.asarray(kernel(some, starts, cloud, own, steps))[:size]

    on_cpu = backend.placed_on(backend.devices_for(0)[0]) if compile_it else nullcontext()
    with on_cpu, devices.precision(np.float64 if compile_it else np.float32):
        if compile_it and batch == 1:
            cloud, weights = jax.device_put((cloud, weights))
        refined = map_rows(refine, xp.arange(masses.size), step, traced)
    return xp.minimum(masses, refined.reshape(masses.shape))


_traced_masses = jax.jit(_masses, static_argnums=(4, 5))


def _lightest(
    directions: AnyArray, points: RoundRows, data: RoundRows, whole: AnyArray
) -> tuple[Int[AnyArray, "m batch"], Int[AnyArray, "m batch"]]:
    """The least mass along any of `directions`, and the first of them that has it."""
    traced, xp = is_traced(directions), namespace(directions)
    count, m, (n, batch) = len(directions), len(points.slack), whole.shape
    work = (m + n) * batch
    size = min(max(chunk_elements(traced) // work, 1), count)

    def along(direction: AnyArray) -> AnyArray:
        return masses_along(direction, points, data, whole)

    def search(blocks: Int[AnyArray, "blocks size"]) -> tuple[AnyArray, AnyArray]:
        def visit(at: Any, state: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, AnyArray]:
            some = directions[blocks[at]]
            found = jax.vmap(along)(some) if traced else np.stack([along(one) for one in some])
            least = found.min(axis=0)
            which = blocks[at][found.argmin(axis=0) if size > 1 else 0]
            return xp.minimum(least, state[0]), xp.where(least < state[0], which, state[1])

        most = xp.full((m, batch), np.iinfo(whole.dtype).max, whole.dtype)
        start = most, xp.zeros((m, batch), np.int32)
        return repeat(len(blocks), visit, start, is_traced(start, directions))

    shares = _SHARES if not traced and work >= _THREADS_FROM else 1
    padded = xp.arange(-(-count // (shares * size)) * shares * size, dtype=np.int32)
    blocks = xp.minimum(padded, count - 1).reshape(shares, -1, size)
    if shares == 1:
        return search(blocks[0])
    masses, chosen = map_rows(lambda part: [a[None] for a in search(part[0])], blocks, 1, traced)
    return masses.min(axis=0), np.take_along_axis(chosen, masses.argmin(axis=0)[None], axis=0)[0]
