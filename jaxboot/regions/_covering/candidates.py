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


class Candidates(NamedTuple):
    """The sets `|(x - center) @ metric| <= r`. With determinants of ±1, r sets the volume."""

    centers: np.ndarray
    metrics: np.ndarray

    def take(self, chosen: np.ndarray | slice) -> Candidates:
        """Some of the candidates."""
        return Candidates(self.centers[chosen], self.metrics[chosen])


def joined(*parts: Candidates) -> Candidates:
    """One batch of all these."""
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
