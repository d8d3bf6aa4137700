"""Outlyingness for skewed data, with a scale of its own on each side of the median."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jaxboot._core.chunks import in_chunks
from jaxboot.depth._calls import normal_draws, seed_words
from jaxboot.depth._outliers.bulk import bulk_of_cloud
from jaxboot.depth._outliers.cloud import EPS, Cloud, Scores, weighted_quantile
from jaxboot_kernels.affine import FAR, lengths, unit_vectors
from jaxboot_kernels.depth.weighted_rows import systematic_sample

_N_DIRECTIONS, _N_SCOUTS = 1000, 64
# In whitened units. Beside a column in which many rows tie, a scale would be next to 0.
_TIE, _LEAST_SCALE = 1e-10, 0.2
_FEWEST_ON_SIDE = 0.1  # As a share of the weight.
# For a standard normal z: the median of |z|, the paper's c, and the mean of min(|z|, c)².
_QUARTILE, _HUBER, _CLIPPED_VARIANCE = 0.67449, 2.1, 0.93710
# The paper adds this to the scores before their logarithm.
_OFFSET = 0.1
# Outliers beyond the anchor look like a long tail, so the powers and the cutoff are limited.
_POWERS, _ANCHOR, _MOST_STRETCH, _MOST_SCORES = np.arange(-6, 13) / 12, 0.95, 2, 20_000


def directional_scores(cloud: Cloud, level: float) -> Scores:
    """The directional outlyingness of Rousseeuw, Raymaekers and Hubert (2018).

    The rows share seeded directions, the columns, and the ways out to some far rows. Each also
    tries its own way out. The medians and scales along them are those of a sample of the bulk.
    """
    cloud = replace(cloud, weights=cloud.weights * bulk_of_cloud(cloud, skewed=True)[0])
    places, weights = cloud.sample()
    points, rows = cloud.whitened, cloud.smoothed[places]
    far = points[np.argsort(-lengths(points))[:_N_SCOUTS]]
    seeded = normal_draws(seed_words(0), _N_DIRECTIONS if cloud.rank > 1 else 1, cloud.rank, float)
    pool = unit_vectors(np.vstack([cloud.axes, far, seeded]))
    shared = in_chunks(lambda some: _sides(some @ rows.T, weights), pool, len(rows), False)

    def best_of(some: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ratios = _in_scales(some @ pool.T, shared)
        most, normals = abs(ratios).max(axis=1), pool[best := abs(ratios).argmax(axis=1)]
        normals = normals * np.sign(ratios[np.arange(len(some)), best])[:, None]
        if cloud.rank == 1:
            return most, normals
        own = unit_vectors(some)
        ratio = _in_scales(lengths(some), _sides(own @ rows.T, weights))
        return np.maximum(most, ratio), np.where((ratio > most)[:, None], own, normals)

    values, normals = in_chunks(best_of, points, len(rows) // 2, False)
    return Scores(values, normals, _skewed_cutoff(values, cloud.weights, level))


def _sides(heights: Float[np.ndarray, "k n"], weights: np.ndarray) -> Float[np.ndarray, "k 3"]:
    """The median along each of k directions, and the scales of the rows below it and above it.

    A scale is one step of a Huber M-estimate from that side's median distance. Rows that tie at the
    median are on neither side, and a side that ties leave nearly empty has the other's scale.
    """
    centre = weighted_quantile(heights, weights, 0.5)
    offsets, scales = heights - centre[:, None], []
    gaps, tie = abs(offsets), _TIE * (1 + abs(centre[:, None]))
    for side in (offsets < -tie, offsets > tie):
        own = side * weights
        mass, start = own.sum(axis=1), weighted_quantile(gaps, own, 0.5) / _QUARTILE
        clipped = np.minimum(gaps, _HUBER * start[:, None])
        scale = np.sqrt(np.einsum("kn,kn,kn->k", own, clipped, clipped) / _CLIPPED_VARIANCE)
        scales.append(
            np.where(mass > _FEWEST_ON_SIDE * weights.sum(), scale, 0) / np.sqrt(mass + EPS)
        )
    below, above = scales
    filled = np.where(below > 0, below, above), np.where(above > 0, above, below)
    return np.column_stack([centre, *np.maximum(filled, _LEAST_SCALE)])


def _in_scales(heights: np.ndarray, sides: Float[np.ndarray, "k 3"]) -> np.ndarray:
    """Signed distances from the median, each in the scale of its own side."""
    centre, below, above = sides.T
    offsets = heights - centre
    return offsets / np.where(offsets < 0, below, above)


def _skewed_cutoff(values: np.ndarray, weights: np.ndarray, level: float) -> float:
    """A normal quantile, from the median and the MAD of a Box–Cox transform of the scores.

    The paper takes the logarithm, which flags next to no normal rows and much of a long tail. Here
    the power is that under which a high quantile of the scores is where a normal law would put it.
    """
    from scipy.special import boxcox, inv_boxcox, ndtri

    if len(values) > _MOST_SCORES:
        values = values[systematic_sample(weights[None], _MOST_SCORES)[0]]
        weights = np.ones(_MOST_SCORES)
    moved = boxcox(np.minimum(values, FAR) + _OFFSET, _POWERS[:, None])
    middle, high = (weighted_quantile(moved, weights, share) for share in (0.5, _ANCHOR))
    spread = weighted_quantile(abs(moved - middle[:, None]), weights, 0.5) / _QUARTILE
    at = int(abs((high - middle) / (spread + EPS) - ndtri(_ANCHOR)).argmin())
    cutoffs = inv_boxcox(middle + ndtri(level) * spread, _POWERS) - _OFFSET
    # Under a negative power the quantile can be infinite, and among tied scores it can be 0.
    cutoff = np.fmin(cutoffs[at], _MOST_STRETCH * cutoffs[_POWERS == 0][0])
    return float(max(cutoff, ndtri((1 + level) / 2)))
