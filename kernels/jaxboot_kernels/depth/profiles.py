"""How much weight lies above each height along some directions, from bins in place of a sort.

The bins are narrowest at the centre of whitened rows, and the outer two reach to infinity.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int, Num

from jaxboot_kernels.base.arrays import AnyArray, namespace

# Half of the bins lie within this many deviations of the centre. profiles.hpp has the same.
_MIDDLE = 1.5


def n_bins(n: int) -> int:
    """For `n` rows. It is odd, so that the centre of symmetric data is on no edge."""
    return min(max(n, 64), 4096) | 1


def binned(heights: Float[AnyArray, "..."], bins: int) -> tuple[Int[AnyArray, "..."], AnyArray]:
    """Each height's bin, and how far through it the height is."""
    xp = namespace(heights)
    places = (heights / (_MIDDLE + abs(heights)) + 1) * (bins / 2)
    cells = xp.clip(places.astype(np.int32), 0, bins - 1)
    return cells, places - cells.astype(places.dtype)


def masses_above(
    cells: Int[AnyArray, "k n"], masses: Num[AnyArray, "n"], bins: int
) -> Num[AnyArray, "k edges"]:
    """The mass at or above each of the `bins + 1` edges, given each row's bin."""
    xp, k = namespace(cells, masses), len(cells)
    lines = np.arange(k, dtype=np.int32)[:, None]
    if xp is np:
        flat = (cells + (bins + 1) * lines).ravel()
        sums = np.bincount(flat, np.tile(masses, k), k * (bins + 1)).reshape(k, -1)
    else:
        sums = xp.zeros((k, bins + 1), masses.dtype).at[lines, cells].add(masses[None])
    return xp.cumsum(sums[:, ::-1], axis=1)[:, ::-1].astype(masses.dtype)


def both_sides(
    above: Num[AnyArray, "k edges"], cells: Int[AnyArray, "k m"]
) -> Num[AnyArray, "k 2 m"]:
    """The mass in each of these bins or above it, and that in it or below it."""
    xp = namespace(above, cells)
    upper, beyond = (xp.take_along_axis(above, cells + step, axis=1) for step in (0, 1))
    return xp.stack([upper, above[:, :1] - beyond], axis=1)
