"""Centres and shapes to try. Their sizes are left to the search."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from jaxboot._core.keys import key_words
from jaxboot_kernels.depth.simplices import all_subsets
from jaxboot_kernels.random.stream import root_key, threefry

THINNEST = 1e-7
"""The ratio of axes that a flat subset is thickened to, so that it can compete with the rest."""

_GOLDEN = (5**0.5 - 1) / 2
_STEPS = 40


class Candidates(NamedTuple):
    """The sets `|(x - center) @ metric| <= r`. With determinants of ±1, r sets the volume."""

    centers: np.ndarray
    metrics: np.ndarray

    def take(self, chosen: np.ndarray | slice) -> Candidates:
        """Some of the candidates."""
        return Candidates(self.centers[chosen], self.metrics[chosen])


def joined(*parts: Candidates) -> Candidates:
    """Several batches of candidates as one."""
    return Candidates(*map(np.concatenate, zip(*parts, strict=True)))


def unit_determinant(metrics: np.ndarray) -> np.ndarray:
    """Each matrix, scaled so that it preserves volume."""
    return metrics * np.exp(-np.linalg.slogdet(metrics)[1] / metrics.shape[-1])[..., None, None]


def subsets(n: int, size: int, count: int, seed: int) -> np.ndarray:
    """`count` random choices of `size` distinct rows, or all if there are no more than that."""
    if math.comb(n, size) <= count:
        return all_subsets(n, size)
    counters = np.indices((count, size), np.uint32)
    high, low = threefry(root_key(key_words(seed)), *counters)
    words = high.astype(np.uint64) << 32 | low
    rows = (words % (n - np.arange(size)).astype(np.uint64)).astype(np.intp)
    # Entry j is a place among the rows that the entries before it left.
    for j in range(size - 2, -1, -1):
        rows[:, j + 1 :] += rows[:, j + 1 :] >= rows[:, j, None]
    return rows


def of_moments(groups: np.ndarray, slack: float) -> Candidates:
    """The mean and covariance of each of `(batch, size, d)` groups of points."""
    centers = groups.mean(axis=1)
    steps = groups - centers[:, None]
    scatter = steps.mT @ steps
    ridge = THINNEST**2 * np.trace(scatter, axis1=1, axis2=2) + slack**2
    scatter += groups.shape[2] * ridge[:, None, None] * np.eye(groups.shape[2])
    return Candidates(centers, unit_determinant(np.linalg.inv(np.linalg.cholesky(scatter)).mT))


def spheres_through(groups: np.ndarray, metric: np.ndarray) -> Candidates:
    """The smallest sphere of `metric` through each of `(batch, size, d)` groups of points.

    A group in a flat of too few dimensions is left out: a smaller group gives its sphere.
    """
    edges = groups[:, 1:] - groups[:, :1]
    images = edges @ metric
    gram = images @ images.mT
    lengths = np.diagonal(gram, axis1=1, axis2=2)
    solid = np.linalg.det(gram) > 1e-14 * lengths.prod(axis=1)
    shares = np.linalg.solve(gram[solid], lengths[solid, :, None] / 2)
    return spheres_at(groups[solid, 0] + (shares.mT @ edges[solid])[:, 0], metric)


def spheres_at(centers: np.ndarray, metric: np.ndarray) -> Candidates:
    """Spheres of one metric."""
    return Candidates(centers, np.broadcast_to(metric, (len(centers), *metric.shape)))


def shortest_intervals(points: np.ndarray) -> Candidates:
    """For each k, the shortest interval that holds k of `(n, 1)` points."""
    values, n = np.sort(points[:, 0]), len(points)
    starts = np.array([(values[gap:] - values[: n - gap]).argmin() for gap in range(n)])
    return spheres_at((values[starts] + values[starts + np.arange(n)])[:, None] / 2, np.eye(1))


def all_ellipses(points: np.ndarray, slack: float) -> Candidates:
    """Every ellipse that can be the smallest around some of three or more distinct planar points.

    It has three, four or five of them on its boundary (Titterington, 1978). With three it has the
    shape of their moments; with four it is the least of a pencil of conics; five fix it.
    """
    lifted, fours = np.column_stack([points, np.ones(len(points))]), all_subsets(len(points), 4)
    a, b, c, d = lifted[fours.T]
    pencils = np.stack([_line_pair(a, b, c, d), _line_pair(b, c, d, a)])
    with np.errstate(all="ignore"):
        parts = [of_moments(points[all_subsets(len(points), 3)], slack), _ellipses(_least(pencils))]
        for last, point in enumerate(lifted):
            own = pencils[:, fours[:, -1] < last]
            values = (own @ point @ point)[..., None, None]
            parts.append(_ellipses(values[1] * own[0] - values[0] * own[1]))
    return joined(*parts)


def _line_pair(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> np.ndarray:
    """The conic made of the lines ab and cd."""
    product = np.cross(a, b)[:, :, None] * np.cross(c, d)[:, None]
    return (product + product.mT) / np.linalg.norm(product, axis=(1, 2), keepdims=True)


def _minor(conics: np.ndarray) -> np.ndarray:
    """Positive for an ellipse."""
    return conics[:, 0, 0] * conics[:, 1, 1] - conics[:, 0, 1] ** 2


def _least(pencils: np.ndarray) -> np.ndarray:
    """The ellipse `cos t * first + sin t * second` of least area, by golden-section search on t."""
    first, second = map(_minor, pencils)
    mixed = _minor(pencils.sum(axis=0)) - first - second
    half = np.arccos(-(first + second) / np.hypot(first - second, mixed)) / 2
    pencils, middle = pencils[:, half > 0], np.arctan2(mixed, first - second)[half > 0] / 2
    low, high = middle - half[half > 0], middle + half[half > 0]

    def at(angle: np.ndarray) -> np.ndarray:
        return np.einsum("kb,kbij->bij", [np.cos(angle), np.sin(angle)], pencils)

    def area(angle: np.ndarray) -> np.ndarray:
        conics = at(angle)
        whole = (np.cross(conics[:, 0], conics[:, 1]) * conics[:, 2]).sum(axis=1)
        return abs(whole) / _minor(conics) ** 1.5

    for _ in range(_STEPS):
        left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
        lower = area(left) < area(right)
        low, high = np.where(lower, low, left), np.where(lower, right, high)
    return at((low + high) / 2)


def _ellipses(conics: np.ndarray) -> Candidates:
    conics = conics[_minor(conics) > 1e-14 * (conics[:, 0, 0] + conics[:, 1, 1]) ** 2]
    conics = conics * np.sign(conics[:, :1, :1])
    centers = np.linalg.solve(conics[:, :2, :2], -conics[:, :2, 2:])[..., 0]
    return Candidates(centers, unit_determinant(np.linalg.cholesky(conics[:, :2, :2])))
