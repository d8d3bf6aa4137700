"""Outlyingness beside a bulk that is about normal. On normal data it gives Hotelling's T²."""

from __future__ import annotations

import numpy as np

from jaxboot.depth._outliers.bulk import bulk_of_cloud, effective_count
from jaxboot.depth._outliers.cloud import Cloud, Scores
from jaxboot.depth._outliers.ellipsoids import Ellipsoids, squared_cutoff
from jaxboot_kernels.affine import unit_vectors


def symmetric_scores(cloud: Cloud, level: float) -> Scores:
    """The most standard deviations from the mean of the bulk's other rows, in any direction."""
    kept, shrinkage = bulk_of_cloud(cloud, skewed=False)
    shares, d = cloud.weights * kept / (cloud.weights @ kept), cloud.rank
    fit = Ellipsoids.of(cloud.whitened[kept], shares[None, kept])
    whitened = fit.whiten(cloud.whitened)[0]
    squares = np.einsum("nd,nd->n", whitened, whitened)
    # Leaving a row out changes its distance, and by Sherman–Morrison not its direction.
    left = 1 - shares * (1 + squares)
    with np.errstate(divide="ignore"):
        values = np.sqrt(squares / np.where(left > 1e-9, left, 0))
    count = max(effective_count(shares, d) - 1, d + 1)
    cutoff = float(np.sqrt(squared_cutoff(level, count, d) / shrinkage))
    return Scores(values, unit_vectors(whitened) @ fit.whitener[0].T, cutoff)
