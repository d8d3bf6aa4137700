"""A start for the search that outliers do not reach.

In many dimensions nearly every random subset holds an outlier, and so do the innermost rows.
"""

from __future__ import annotations

import numpy as np

from jaxboot._geometry.frame import Frame
from jaxboot.depth._scatter import scatter
from jaxboot.regions._covering.candidates import THINNEST, Candidates, unit_determinant


def bulk_candidate(rows: np.ndarray, frame: Frame) -> Candidates:
    """The centre and shape of `scatter`, whitened by `frame`; none if they are not finite."""
    with np.errstate(all="ignore"):
        # The scatter is given the columns unmixed, since a fill value shows best in its own.
        found = scatter(frame.coordinates(rows))
        inverse = np.linalg.inv(frame.root)
        center = (found.center - frame.shift) @ inverse
        covariance = inverse.T @ found.covariance @ inverse
    if not (np.isfinite(covariance).all() and np.trace(covariance) > 0):
        return Candidates(np.zeros((0, frame.rank)), np.zeros((0, frame.rank, frame.rank)))
    variances, axes = np.linalg.eigh(covariance)
    metric = axes / np.sqrt(np.maximum(variances / variances[-1], THINNEST**2))
    return Candidates(center[None], unit_determinant(metric[None]))
