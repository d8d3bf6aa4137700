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
from jaxboot_kernels.base.rowwise import pick
from jaxboot_kernels.sets.tukey_regions import ends_at, held_out_orders

EXACT_VALUES = 40
"""With no more distinct points in the plane, a region takes every direction that matters."""
_PILOT_ROWS, _PILOT_FROM = 2_000, 200_000
# A bundle's floor is guessed from this many of its normals.
_SAMPLED_NORMALS = 36
# Normals are taken in bundles of this many, or all at once if the projections are this few.
_BUNDLE, _AT_ONCE = 10, 2**22


def fit_ends(cloud: Cloud, normals: np.ndarray, level: float) -> tuple[float, np.ndarray]:
    """The largest k at which the others' region holds enough of the points, and its ends."""
    return _fit(cloud.whitened, normals, cloud.n_outside(level), cloud.frame.slack)


def _fit(
    points: np.ndarray, normals: np.ndarray, n_outside: int, slack: float
) -> tuple[float, np.ndarray]:
    """`fit_ends`, from the upper tails of the projections, lengthened until they reach past k."""
    m, rank = points.shape
    length = min(tail_length(m, rank, n_outside), m)
    if m > _PILOT_FROM:
        # Heavy tails and ties need more than a normal cloud does, and a pass here is costly.
        pilot = _pilot(points)
        order = max(_fit(pilot, normals, n_outside * len(pilot) // m, slack)[0], 1)
        length = min(math.ceil((1.05 * order + 3 * math.sqrt(order)) * m / len(pilot)), m)
    while True:
        # Each point's depth is the largest k at which the region of the other points holds it.
        depths, kept = np.full(m, np.inf), []
        for rows, tops in _tails(points, normals, length):
            np.minimum.at(depths, rows.ravel(), held_out_orders(tops, slack).ravel())
            kept += [tops] if length * len(normals) <= _AT_ONCE else []
        order = float(np.partition(depths, n_outside)[n_outside])
        if order + 2 <= length or length == m:
            tails = kept or (tops for _, tops in _tails(points, normals, length))
            return order, np.concatenate([ends_at(tops, order) for tops in tails])
        length = min(2 * length, m)


def tail_length(m: int, rank: int, n_outside: int) -> int:
    """The order that a normal cloud would need, with room to spare."""
    from scipy.special import chdtri, ndtr

    return math.ceil(1.2 * m * ndtr(-math.sqrt(chdtri(rank, (n_outside + 1) / m)))) + 6


def _tails(
    points: np.ndarray, normals: np.ndarray, length: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each bundle of normals, the rows and the values of the `length` largest projections.

    They come in descending order. Points that project below a guessed floor are skipped. The guess
    is checked, so a poor one costs time and changes nothing.
    """
    size = len(normals) if len(points) * len(normals) <= _AT_ONCE else _BUNDLE
    bundles = np.split(normals, range(size, len(normals), size))
    floors, radii = _floors(points, bundles, length), np.sqrt(np.einsum("ij,ij->i", points, points))
    outer = np.flatnonzero(radii >= min(floors))
    columns, radii = points.T.take(outer, axis=1), radii[outer]
    for bundle, floor in zip(bundles, floors, strict=True):
        # Neighbouring directions share one pass: `normal @ x <= middle @ x + spread * |x|`.
        middle = bundle.mean(axis=0)
        spread = np.linalg.norm(bundle - middle, axis=1).max()
        near = np.flatnonzero(middle @ columns + spread * radii >= floor)
        rows, values = outer[near], bundle @ columns.take(near, axis=1)
        if (values >= floor).sum(axis=1).min() < length:
            rows, values = np.arange(len(points)), bundle @ points.T
        places = np.argpartition(values, -length, axis=1)[:, -length:]
        places = pick(places, np.argsort(-pick(values, places), axis=1))
        yield rows[places], pick(values, places)


def _floors(points: np.ndarray, bundles: list[np.ndarray], length: int) -> list[float]:
    """For each bundle, a value that `length` of the points likely exceed along every normal."""
    if len(bundles) == 1:
        # All the points are few enough to use, so only the other normals need a margin.
        values = thin(bundles[0], _SAMPLED_NORMALS) @ points.T
        least = np.partition(values, -length, axis=1)[:, -length].min()
        return [least - 0.05 * abs(least) - 1e-6]
    pilot = _pilot(points)
    expected = length * len(pilot) / len(points)
    count = min(math.ceil(1.05 * expected + 5 * math.sqrt(expected)) + 8, len(pilot))
    sampled = (thin(bundle, _SAMPLED_NORMALS) @ pilot.T for bundle in bundles)
    # The margin keeps a group of tied points, which rounding may have spread, above the floor.
    return [np.partition(values, -count, axis=1)[:, -count].min() - 1e-6 for values in sampled]


def _pilot(points: np.ndarray) -> np.ndarray:
    return thin(points, min(max(len(points) // 50, _PILOT_ROWS), 10 * _PILOT_ROWS))
