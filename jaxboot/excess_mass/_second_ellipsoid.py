"""Nolan's test for a second mode: the best ellipsoid outside the best one, against a null."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from jaxboot._core import backend, devices
from jaxboot._core.chunks import each_chunk, joined, map_on_device, of_padded_rows
from jaxboot._geometry.ellipsoid import Ellipsoid
from jaxboot_kernels.base.arrays import AnyArray, namespace
from jaxboot_kernels.random.stream import named_key, threefry, to_uniform
from jaxboot_kernels.sets.two_ellipsoids import best_pairs

# The numbers held for each coordinate of a sample.
_FOOTPRINT = 200
_HOST_NUMBERS = 2**19


class Found(NamedTuple):
    """The scores, and the two sets at the density that gives the data's."""

    score: float
    null: np.ndarray
    density: float
    excess: float
    sets: list[Ellipsoid]


def second_ellipsoid(
    points: np.ndarray, quantiles: np.ndarray, key: np.ndarray, count: int
) -> Found:
    """The null has independent columns with these `(d, n)` evenly spaced quantiles.

    The noise in an excess falls with the density, so a small distant mode would be lost in that of
    the highest. Each density's excess is therefore standardized over all the samples.
    """
    pairs, key = best_pairs(points[None]), named_key(key, "ellipsoids")
    each, indices = _FOOTPRINT * points.size, np.arange(count, dtype=np.uint32)
    if backend.on_device(count * each):
        with devices.precision(quantiles.dtype):
            null = map_on_device(partial(_compiled, quantiles, key), indices, 8 * each, count)
    else:
        draw = of_padded_rows(partial(_null_excess, quantiles.astype(np.float64), key), indices)
        size = min(max(_HOST_NUMBERS // each, 1), count)
        null = joined(each_chunk(draw, count, size, devices.host_threads()), count)
    excess = np.vstack([pairs.excess, null])
    scores = (excess - excess.mean(axis=0)) / (excess.std(axis=0) + 1 / len(points))
    at = scores[0].argmax()
    both = zip(pairs.centres[0, at], pairs.matrices[0, at], strict=True)
    sets = [Ellipsoid(centre, np.linalg.cholesky(matrix).T, 1 + 1e-9) for centre, matrix in both]
    found = float(pairs.densities[0, at]), float(excess[0, at]), sets[: 1 + (excess[0, at] > 0)]
    return Found(float(scores[0, at]), scores[1:].max(axis=1), *found)


def _null_excess(quantiles: AnyArray, key: AnyArray, index: AnyArray) -> AnyArray:
    xp, (d, n) = namespace(quantiles, index), quantiles.shape
    words = threefry(key, index[:, None], xp.arange(d * n, dtype=np.uint32)[None])[0]
    shares = (words + 0.5) * 2.0**-32 if xp is np else to_uniform(words, quantiles.dtype)
    grid, shares = xp.linspace(0, 1, n, dtype=quantiles.dtype), shares.reshape(-1, d, n)
    columns = [xp.interp(shares[:, j], grid, quantiles[j]) for j in range(d)]
    return best_pairs(xp.stack(columns, axis=2)).excess


_compiled = devices.compiled(_null_excess)
