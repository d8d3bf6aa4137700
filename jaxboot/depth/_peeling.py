"""Convex-hull peeling depth, with Qhull on the host."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from jaxboot._core.chunks import in_chunks
from jaxboot._geometry.frame import Frame
from jaxboot._geometry.polytope import hull_facets
from jaxboot.depth._calls import Call, Query, refuse_traced
from jaxboot_kernels.base.arrays import AnyArray, bind

# A hull's facets multiply with each dimension: the most distinct rows for 7, 8, ... dimensions.
_MOST_ROWS = {7: 2000, 8: 300, 9: 100, 10: 60}
_STEP = 256
# Beside a row this many deviations out, the others' hull is lost in rounding.
_FARTHEST = 1e13


def peeling(points: ArrayLike, data: ArrayLike, weights: ArrayLike | None = None) -> AnyArray:
    """Convex-hull peeling depth: the share of the weight on the layers whose hulls hold the point.

    The first layer is every row of positive weight on the boundary of their hull, edges and
    duplicates included; the next is that of the rest. The last layer has depth 1. Data in a
    lower-dimensional plane are peeled in it, and points off it have depth 0. Arguments and result
    are as for `tukey`, but it cannot run under `jit` or `vmap`.

    Returns:
        Depths in [0, 1], shaped as for `tukey`.

    References:
        Barnett (1976).

    Example:
        >>> peeling([[1, 1], [1, 0], [3, 3]], [[0, 0], [2, 0], [0, 2], [2, 2], [1, 1]])
        array([1. , 0.8, 0. ])
    """
    refuse_traced("peeling", points, data, weights)
    return Call.of(points, data, weights).answer(bind(peeling_depths), None)


def peeling_depths(query: Query, *, ranks: bool = False) -> np.ndarray:
    """`peeling` of checked arguments, or with `ranks` the number of hulls that hold each point."""
    values = np.empty((len(query.weights), len(query.points)))
    alike: dict[bytes, list[int]] = {}
    for at, weights in enumerate(query.weights):
        alike.setdefault((weights > 0).tobytes(), []).append(at)
    data = query.as_given(query.data)
    for batch in alike.values():
        present = query.weights[batch[0]] > 0
        layers, levels = _peel(query.points, data[present])
        for at in batch:
            masses = np.cumsum(np.bincount(layers, query.weights[at, present]))
            values[at] = levels if ranks else masses[levels] / masses[-1]
    return values


def _peel(points: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's layer, counted from 1, and the number of layers whose hulls hold each point."""
    distinct, copies = np.unique(data, axis=0, return_inverse=True)
    frame = Frame.of(distinct).resistant(distinct)
    _check_size(len(distinct), frame.rank)
    inside, levels = np.flatnonzero(frame.in_plane(points)), np.zeros(len(points), np.intp)
    if frame.rank == 0:
        levels[inside] = 1
        return np.ones(len(data), np.intp), levels
    if frame.rank == 1:
        line, column = np.unique(data[:, frame.free[0]]), frame.free[0]

        def level(values: np.ndarray) -> np.ndarray:
            return np.minimum(
                line.searchsorted(values, "right"), len(line) - line.searchsorted(values)
            )

        levels[inside] = level(points[inside, column])
        return level(data[:, column]), levels
    rows = frame.whiten(distinct.astype(np.float64))
    _check_reach(rows, distinct)
    centre = np.median(rows, axis=0)
    within = frame.whiten(points[inside]) - centre
    layers, levels[inside] = _peel_round(within, rows - centre, frame.slack)
    return layers[copies.ravel()], levels


class _Shell:
    """Rows taken in from the outside; `active` are those taken and not yet done with."""

    def __init__(self, rows: np.ndarray) -> None:
        radii = np.linalg.norm(rows, axis=1)
        self.order = np.argsort(-radii)
        self.keys, self.taken, self.active = -radii[self.order], 0, self.order[:0]

    def take(self, radius: float, most: int) -> bool:
        """Take up to `most` more of the rows at `radius` or beyond; false if there are none."""
        end = min(int(self.keys.searchsorted(-radius, "right")), self.taken + most)
        if end <= self.taken:
            return False
        self.active, self.taken = np.append(self.active, self.order[self.taken : end]), end
        return True


def _peel_round(points: np.ndarray, rows: np.ndarray, slack: float) -> tuple[np.ndarray, ...]:
    """`_peel` of a cloud about the origin. What is in a hull's inner ball is not looked at."""
    shell, waiting = _Shell(rows), _Shell(points)
    layers, levels, count = np.zeros(len(rows), np.intp), np.full(len(points), -1), 0
    while len(shell.active) or shell.take(0, _STEP):
        facets, corners = hull_facets(rows[shell.active], slack)
        radius = -facets[:, -1].max() - 4 * slack
        if shell.take(radius, max(len(shell.active), _STEP)):
            continue
        waiting.take(radius, len(points))
        held = _excess(points[waiting.active], facets) <= slack
        levels[waiting.active[~held]] = count
        waiting.active, count = waiting.active[held], count + 1
        peeled = _excess(rows[shell.active], facets) >= -slack
        peeled[corners] = True
        layers[shell.active[peeled]] = count
        shell.active = shell.active[~peeled]
        # Taking a margin now spares the next layer a second hull.
        shell.take(0, min(2 * len(corners), 12 * len(corners) - len(shell.active)))
    return layers, np.where(levels < 0, count, levels)


def _excess(points: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """How far each point is beyond the facets."""

    def beyond(some: np.ndarray) -> np.ndarray:
        gaps = facets[:, :-1] @ some.T + facets[:, -1:]
        # The rounding of a far point grows with its distance.
        return gaps.max(axis=0) / np.maximum(abs(some).max(axis=1) * 1e-4, 1)

    return in_chunks(beyond, points, len(facets) // 16, traced=False)


def _check_reach(whitened: np.ndarray, rows: np.ndarray) -> None:
    radii = np.abs(whitened).max(axis=1)
    if radii.max() > _FARTHEST:
        raise ValueError(
            f"The row {rows[radii.argmax()].tolist()} is {radii.max():.0e} deviations from the "
            "rest, too far for peeling depth. Drop it if it marks a missing value, or use Tukey "
            "depth."
        )


def _check_size(n: int, rank: int) -> None:
    most = _MOST_ROWS.get(rank, rank + 12)
    if rank >= min(_MOST_ROWS) and n > most:
        raise ValueError(
            f"Peeling depth in {rank} dimensions takes at most {most:,} distinct rows, and data "
            f"has {n:,}: their hull has too many facets. Use projection or spatial depth."
        )
