"""Every ellipse that can be the smallest around some points of the plane.

It has three, four or five of them on its boundary (Titterington, 1978). With three it has the shape
of their moments; with four it is the least of a pencil of conics; five fix it.
"""

from __future__ import annotations

import numpy as np

from jaxboot.regions._covering.candidates import (
    Candidates,
    joined,
    of_moments,
    unit_determinant,
)
from jaxboot_kernels.depth.simplices import all_subsets

_GOLDEN = (5**0.5 - 1) / 2
_STEPS = 40


def all_ellipses(points: np.ndarray, slack: float) -> Candidates:
    """Of three or more distinct whitened points."""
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
    """By golden section on the t for which `cos t * first + sin t * second` is an ellipse."""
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
