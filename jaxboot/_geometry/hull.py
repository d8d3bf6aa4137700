"""Convex hulls of whitened points, which may be flat."""

from __future__ import annotations

import numpy as np

from jaxboot._geometry.polytope import Polytope


def hull_of(points: np.ndarray, slack: float) -> Polytope:
    """The hull as a shape."""
    facets, _ = hull_facets(points, slack)
    return Polytope(facets[:, :-1], -facets[:, -1], slack)


def hull_facets(rows: np.ndarray, slack: float) -> tuple[np.ndarray, np.ndarray]:
    """Facets `(normal, offset)` and corners. A flat hull gets two facets for each missing axis."""
    from scipy.spatial import ConvexHull

    # Everything is measured from the innermost row at hand: a far one has lost the digits.
    radii, d = np.abs(rows).max(axis=1), rows.shape[1]
    centre = rows[radii.argmin()]
    steps = rows - centre
    axes = np.linalg.svd(steps, full_matrices=len(rows) < d).Vh
    along = steps @ axes.T
    low, high = along.min(axis=0), along.max(axis=0)
    wide = high - low > slack + 1e-13 * (high - low).max()
    normals, offsets = np.concatenate([axes, -axes]), np.concatenate([-high, low])
    corners: np.ndarray = np.arange(len(rows))
    if wide.sum() > 1:
        sizes = (high - low)[wide]
        hull = ConvexHull(along[:, wide] / sizes, qhull_options="Q12 Qx" if d > 4 else "Q12")
        tilted = hull.equations[:, :-1] / sizes
        tilted = tilted / np.linalg.norm(tilted, axis=1, keepdims=True) @ axes[wide]
        inner = hull.simplices[np.arange(len(tilted)), radii[hull.simplices].argmin(axis=1)]
        normals = np.concatenate([normals, tilted])
        offsets = np.concatenate([offsets, -np.einsum("fd,fd->f", tilted, steps[inner])])
        corners = hull.vertices if wide.all() else corners
    return np.column_stack([normals, offsets - normals @ centre]), corners
