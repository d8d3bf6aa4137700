"""Choudhuri's highest-density set: the fullest cells of a histogram of the replicates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxboot._core.checks import check_number
from jaxboot._geometry.cells import OFF_GRID, CellUnion, cell_indices, cell_keys
from jaxboot._geometry.region import Region
from jaxboot._geometry.shape import Point
from jaxboot.regions._cloud import Cloud
from jaxboot_kernels.affine import thin

_MAX_RANK = 6
_EXCESS = 0.003
_NARROWINGS = 40
_TIE_ROWS = 2_000


class _Fit(NamedTuple):
    """The cells kept, the other points in the last one, and the share it adds beyond the level."""

    cells: CellUnion
    neighbours: int
    excess: float


def histogram_region(cloud: Cloud, level: float, *, cell_width: float | None = None) -> Region:
    """The fullest cells that together hold a share `level` of fresh points.

    `cell_width` is in standard deviations of the whitened points. By default it is chosen.
    """
    cell_width = (
        cell_width if cell_width is None else check_number("cell_width", cell_width, above=0)
    )
    rank = cloud.frame.rank
    if rank == 0:
        return cloud.region(Point(), level, "histogram")
    if rank > _MAX_RANK:
        raise ValueError(
            f"method='histogram' works in up to {_MAX_RANK} dimensions, and the points span "
            f"{rank}: nearly every cell would be empty. Use method='depth', or fewer columns."
        )
    points, n_outside = cloud.whitened, cloud.n_outside(level)
    m, notes = len(points), []
    needed = min(2, m - 1)

    # Scott's constant with the paper's rate, widened until the cells at the edge are not noise.
    usual = width = cell_width or 3.5 * m ** (-1 / (rank + 2))
    while (fit := _fit(points, width, n_outside)).neighbours < needed:
        if cell_width:
            raise ValueError(
                f"cell_width={cell_width:g} leaves the cells at the region's edge all but empty, "
                "so they would fit the noise. Widen them, or draw more points."
            )
        width *= 1.1 if width < 4 * usual else 1.5
    if width > usual:
        notes.append(
            f"The points are sparse at the region's edge, so the cells are {width / usual:.2g} "
            "times their usual width."
        )

    sample = thin(points, _TIE_ROWS)
    if len(np.unique(sample, axis=0)) <= len(sample) / 2:
        notes.append(
            "Most points are repeats, so they have no density: the region is the cells around the "
            "commonest values, and its volume says little. method='depth' suits them better."
        )
    elif not cell_width:
        # Cells come whole. If the last overshoots the level, a slightly finer grid may not.
        for _ in range(_NARROWINGS):
            if fit.excess <= max(_EXCESS, 5 / m):
                break
            width *= 0.97
            finer = _fit(points, width, n_outside)
            if finer.neighbours >= needed and finer.excess < fit.excess:
                fit = finer
    if fit.excess > max(0.01, 5 / m):
        notes.append(f"Cells come whole, so the region holds about {level + fit.excess:.1%}.")
    return cloud.region(fit.cells, level, "histogram", notes)


def _fit(points: np.ndarray, width: float, n_outside: int) -> _Fit:
    """Rank the cells by count, then by nearness to the centre, and choose where to stop.

    A point helps its own cell, which a fresh point does not, so each is judged by the others there.
    """
    m, rank = points.shape
    keys, counts = np.unique(cell_keys(points, width), return_counts=True)
    sizes, counts = counts, np.where(keys == OFF_GRID, 0, counts)
    # Leaning a little towards the mean parts mirror-image cells, whichever way the columns point.
    lean = 0.01 * np.tanh(points.mean(axis=0))
    radii = np.square(cell_indices(keys, rank) - lean).sum(axis=1)
    order = np.lexsort((radii, -counts))
    keys, sizes, counts, radii = keys[order], sizes[order], counts[order], radii[order]

    last = np.searchsorted(np.cumsum(sizes), m - n_outside)
    neighbours = int(counts[last]) - 1
    kept = (counts > neighbours) | ((counts == neighbours) & (radii <= radii[last]))
    excess = min(sizes[kept].sum() - (m - n_outside), neighbours) / m
    return _Fit(CellUnion(keys[kept], width, rank), neighbours, float(excess))
