"""The plane of a table in which most rows are one fill value."""

from __future__ import annotations

import numpy as np

from jaxboot_kernels.affine import AffineHull, lower_hull, thin
from jaxboot_kernels.base.arrays import AnyArray

_SAMPLE = 1024


def resolved(hull: AffineHull | None, rows: AnyArray) -> AffineHull | None:
    """The `hull` of the rows, or that of the distinct ones if they span more.

    Seen from a far value that most rows have, all the others lie on one line. Tukey depth needs
    no common scale, and so can tell them apart.
    """
    if hull is None or len(few := np.unique(thin(rows, _SAMPLE), axis=0)) == len(rows):
        return hull
    own = lower_hull(few)
    if len(rows) > _SAMPLE and (own is None or own.rank > hull.rank):
        own = lower_hull(np.unique(rows, axis=0))
    return own if own is None or own.rank > hull.rank else hull
