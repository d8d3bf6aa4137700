"""Where a Tukey region of the replicates ends, along each of some directions.

It ends at the k-th largest projection of the points. Here k, the order, is continuous. Between
whole numbers the end is interpolated, and below 1 it moves out past the largest projection, by one
whitened unit for each unit of k.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from jaxboot.regions._cloud import Cloud
from jaxboot_kernels.affine import thin

EXACT_VALUES = 40
"""With no more distinct points in the plane, a region takes every direction that matters."""
_PILOT_ROWS = 2_000
_BUNDLE = 10
_AT_ONCE = 2**22


def fit_ends(cloud: Cloud, normals: np.ndarray, level: float) -> tuple[float, np.ndarray]:
    """The largest k at which the others' region holds enough of the points, and its ends."""
    problem = cloud.whitened, normals, cloud.n_outside(level), cloud.frame.slack
    return _at_once(*problem) or _by_direction(*problem)


def tail_length(m: int, rank: int, n_outside: int) -> int:
    """The order that a normal cloud would need, with room to spare."""
    from scipy.special import chdtri, ndtr

    return math.ceil(1.2 * m * ndtr(-math.sqrt(chdtri(rank, (n_outside + 1) / m)))) + 6


def _at_once(
    points: np.ndarray, normals: np.ndarray, n_outside: int, slack: float
) -> tuple[float, np.ndarray] | None:
    """With no loop over directions; `None` for a large cloud, or one with ties."""
    m, rank = points.shape
    if m * len(normals) > _AT_ONCE:
        return None
    count, radii = tail_length(m, rank, n_outside), np.linalg.norm(points, axis=1)
    while count < m // 2:
        floor = np.partition(normals[::_BUNDLE] @ points.T, -count, axis=1)[:, -count].min()
        for radius in (0.9 * floor, -np.inf):
            values = normals @ points[radii >= radius].T
            rows = np.argpartition(values, -count, axis=1)[:, -count:]
            top = np.take_along_axis(values, rows, axis=1)
            if top.min() >= radius:
                break
        descending = np.argsort(-top, axis=1)
        rows, top = (np.take_along_axis(part, descending, axis=1) for part in (rows, top))
        gaps = top[:, :-1] - top[:, 1:]
        if gaps.min() <= slack:
            return None
        between = np.arange(1, count - 1) + gaps[:, :-1] / (gaps[:, :-1] + gaps[:, 1:])
        depths = np.full(m, np.inf)
        np.minimum.at(depths, rows[:, :-1].ravel(), np.hstack([1 - gaps[:, :1], between]).ravel())
        order = float(np.partition(depths, n_outside)[n_outside])
        if order < 1:
            return order, top[:, 0] + 1 - order
        if order + 2 <= count:
            whole = math.floor(order)
            return order, top[:, whole - 1] - (order - whole) * gaps[:, whole - 1]
        count *= 2
    return None


def _by_direction(
    points: np.ndarray, normals: np.ndarray, n_outside: int, slack: float
) -> tuple[float, np.ndarray]:
    """A few directions at a time, in memory linear in the number of points.

    Only the top of each projection matters. A pilot sample says where to cut; the answer is checked
    against the shortest tail, so a poor pilot costs another pass and changes nothing.
    """
    m = len(points)
    pilot = thin(points, min(max(m // 50, _PILOT_ROWS), 10 * _PILOT_ROWS))
    share = (n_outside + 1) / m
    if len(pilot) < m:
        depths, _ = _held_out_depths(pilot, normals, _floors(pilot, normals, share), slack)
        share = min(share, max(np.quantile(depths, share, method="higher"), 0) / len(pilot))
    while True:
        floors = _floors(pilot, normals, share)
        tails = _beyond(points, floors.min() - slack)
        depths, shortest = _held_out_depths(tails, normals, floors, slack)
        if n_outside < len(depths):
            order = float(np.partition(depths, n_outside)[n_outside])
            if order + 2 <= shortest or shortest == m:
                return order, np.array(
                    [_end(top, order) for _, top in _tops(tails, normals, floors)]
                )
        share = 2 * share + 1 / len(pilot)


def _floors(pilot: np.ndarray, normals: np.ndarray, share: float) -> np.ndarray:
    """Along each direction, a value that rather more than `share` of the points exceed."""
    expected = share * len(pilot)
    count = math.ceil(1.05 * expected + 5 * math.sqrt(expected)) + 8
    if count >= len(pilot):
        return np.full(len(normals), -np.inf)
    # The margin keeps a group of tied points, which rounding may have spread, above the floor.
    return np.array([np.partition(pilot @ normal, -count)[-count] for normal in normals]) - 1e-6


def _beyond(points: np.ndarray, radius: float) -> np.ndarray:
    """The points outside a ball, whose inside has no projection above `radius`."""
    if radius <= 0:
        return points
    return np.asfortranarray(points[np.einsum("ij,ij->i", points, points) >= radius**2])


def _tops(
    points: np.ndarray, normals: np.ndarray, floors: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each direction, the rows that project above its floor, and their projections."""
    radii = np.sqrt(np.einsum("ij,ij->i", points, points))
    for start in range(0, len(normals), _BUNDLE):
        bundle, lowest = normals[start : start + _BUNDLE], floors[start : start + _BUNDLE]
        middle = bundle.mean(axis=0)
        spread = np.linalg.norm(bundle - middle, axis=1).max()
        rows, columns = None, points.T
        if spread < 0.2:
            # Neighbouring directions share one pass: `normal @ x <= middle @ x + spread * |x|`.
            rows = np.flatnonzero(points @ middle + spread * radii >= lowest.min())
            columns = columns.take(rows, axis=1)
        for values, floor in zip(bundle @ columns, lowest, strict=True):
            above = np.flatnonzero(values >= floor)
            yield (above if rows is None else rows[above]), values[above]


def _held_out_depths(
    points: np.ndarray, normals: np.ndarray, floors: np.ndarray, slack: float
) -> tuple[np.ndarray, int]:
    """For each point, the largest k at which the region of the other points holds it.

    Also the length of the shortest tail: depths near or above that may be too high.
    """
    depths, shortest = np.full(len(points), np.inf), len(points)
    for rows, top in _tops(points, normals, floors):
        descending = np.argsort(-top)
        rows, top = rows[descending], top[descending]
        # The points above each one, and its neighbours; tied points all take the last one's place.
        ahead = np.arange(len(top))
        gaps = np.append(top[:-1] - top[1:], np.inf)
        if gaps.min() <= slack:
            tied = np.flatnonzero(gaps <= slack)
            ahead[tied] = np.searchsorted(-top, slack - top[tied], side="right") - 1
        above, below = np.append(np.inf, gaps)[ahead], gaps[ahead]
        above[(above <= slack) | (ahead == 0)] = 0
        orders = ahead + above / np.maximum(above + below, slack)
        if ahead[0] == 0:
            orders[0] = 1 - gaps[0]
        depths[rows] = np.minimum(depths[rows], orders)
        shortest = min(shortest, len(top))
    return depths, shortest


def _end(top: np.ndarray, order: float) -> float:
    """The `order`-th largest of the values, for a continuous `order`."""
    if order < 1:
        return top.max() + 1 - order
    whole = math.floor(order)
    ordered = np.partition(top, -whole - 1)
    outer, inner = ordered[-whole:].min(), ordered[-whole - 1]
    return outer + (order - whole) * (inner - outer)
