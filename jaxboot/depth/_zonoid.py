"""Zonoid depth, by a linear program for each point.

With shares w and offsets a = row - point, the depth is the greatest Σ μ such that Σ μ a = 0 and
0 ≤ μ ≤ w. The program has only d equations, so the dual simplex method with long steps solves it in
a few passes over the rows. Many points take those passes together.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxboot._core.chunks import in_chunks
from jaxboot.depth._calls import Call, Query, refuse_traced
from jaxboot_kernels.affine import divide, medians_and_scales
from jaxboot_kernels.base.arrays import AnyArray, bind

# The relative error allowed for the arithmetic of a pass.
_SLACK = 1e-12
_MOST_PASSES_PER_DIMENSION = 40


def zonoid(points: ArrayLike, data: ArrayLike, weights: ArrayLike | None = None) -> AnyArray:
    """Zonoid depth: the greatest share of the weight whose mean is the point.

    It is exact in any dimension: 1 at the mean, and 0 outside the data's convex hull. Like the
    mean, it follows outliers. Arguments and result are as for `tukey`, but it cannot run under
    `jit` or `vmap`.

    Returns:
        Depths in [0, 1], shaped as for `tukey`.

    References:
        Koshevoy and Mosler (1997).

    Example:
        >>> zonoid([[1, 1], [1, 0], [0, 0], [3, 3]], [[0, 0], [2, 0], [0, 2], [2, 2]])
        array([1.  , 0.5 , 0.25, 0.  ])
    """
    refuse_traced("zonoid", points, data, weights)
    return Call.of(points, data, weights).answer(ZONOID, None, "zonoid")


def _zonoid_depths(query: Query) -> Float[np.ndarray, "batch m"]:
    """`zonoid` of checked arguments."""
    columns = query.free if len(query.free) else np.arange(1)
    points, data = query.points[:, columns], query.data[:, columns]
    scale, far = medians_and_scales(data, query.rounding)[1], np.finfo(float).max ** 0.3
    points, data = (np.clip(one / scale, -far, far) for one in (points, data))

    def under(weights: np.ndarray) -> np.ndarray:
        rows, shares = data[weights > 0], weights[weights > 0] / weights.sum()
        solve = partial(_solved, rows=rows.T.copy(), shares=shares, rounding=query.rounding)
        return in_chunks(solve, points, rows.size // 4, traced=False)

    return np.array(list(map(under, query.weights)))


ZONOID = bind(_zonoid_depths)


def _solved(
    points: Float[np.ndarray, "m d"],
    rows: Float[np.ndarray, "d n"],
    shares: Float[np.ndarray, "n"],
    rounding: float,
) -> Float[np.ndarray, "m"]:
    """The optimum for each point. The first basis is of d extra variables that must be 0."""
    (m, d), n = points.shape, len(shares)
    offsets = rows - points[:, :, None]
    given = rounding * (abs(rows) + abs(points)[:, :, None]) * (offsets != 0)
    errors = given + _SLACK * abs(offsets).max(axis=1, keepdims=True)
    offsets = np.concatenate([offsets, np.broadcast_to(np.eye(d), (m, d, d))], axis=2)
    errors, caps = np.pad(errors, [(0, 0), (0, 0), (0, d)]), np.pad(shares, (0, d))
    basis, full = np.tile(np.arange(n, n + d), (m, 1)), np.tile(caps > 0, (m, 1))
    depths, going = np.empty(m), np.arange(m)
    for _ in range(_MOST_PASSES_PER_DIMENSION * (d + 1)):
        inverse = np.linalg.inv(np.take_along_axis(offsets, basis[:, None], axis=2))
        masses = full * caps
        values = -(inverse @ (offsets @ masses[..., None]))[..., 0]
        np.put_along_axis(masses, basis, abs(values), axis=1)
        slack = (abs(inverse) @ (errors @ masses[..., None]))[..., 0]
        excess = np.maximum(values - caps[basis], -values)
        done = (excess <= slack).all(axis=1)
        inside = np.where(values > slack, np.minimum(values, caps[basis]), 0)
        depths[going[done]] = np.minimum(full @ caps + inside.sum(axis=1), 1)[done]
        if done.all():
            return depths
        if done.any():
            state = going, offsets, errors, basis, full, inverse, values, excess, slack
            going, offsets, errors, basis, full, inverse, values, excess, slack = (
                part[~done] for part in state
            )
        each = np.arange(len(going))
        # The variable that leaves is the farthest out of bounds, by the steepest edge's measure.
        out = np.where(excess > slack, excess / np.linalg.norm(inverse, axis=2), -1).argmax(axis=1)
        too_large, normal = values[each, out] > 0, inverse[each, out][:, None]
        pulls = (normal @ offsets)[:, 0] * np.where(too_large, 1, -1)[:, None]
        helps = np.where(full, -pulls, pulls) > (abs(normal) @ errors)[:, 0]
        helps[:, n:], helps[each[:, None], basis] = False, False
        gains = 1 - ((basis < n)[:, None] @ inverse @ offsets)[:, 0]
        order = np.argsort(np.where(helps, divide(abs(gains), abs(pulls)), np.inf), axis=1)
        # Rows cross to their other bound until one can take up what is left, and that one enters.
        relief = np.take_along_axis(helps * caps * abs(pulls), order, axis=1).cumsum(axis=1)
        needed = np.minimum((excess - slack / 2)[each, out], relief[:, -1])
        count = (relief < needed[:, None]).sum(axis=1)
        full[each[:, None], order] ^= np.arange(n + d) < count[:, None]
        full[each, basis[each, out]] = too_large & (basis[each, out] < n)
        basis[each, out] = np.where(relief[:, -1] > 0, order[each, count], basis[each, out])
        full[each, basis[each, out]] = False
    depths[going] = [_by_highs(one[:, :n], shares) for one in offsets]
    return depths


def _by_highs(offsets: Float[np.ndarray, "d n"], shares: Float[np.ndarray, "n"]) -> float:
    """For a point on which the passes cycle, as they may where many rows tie."""
    from scipy.optimize import linprog

    lengths = np.maximum(abs(offsets).max(axis=0), 1)
    bounds = [(0, cap) for cap in shares * lengths * len(shares)]
    found = linprog(
        -1 / lengths, A_eq=offsets / lengths, b_eq=np.zeros(len(offsets)), bounds=bounds
    )
    if found.fun is None or not found.success:
        raise ValueError(f"A zonoid depth could not be found: {found.message} Use another depth.")
    return float(np.clip(-found.fun / len(shares), 0, 1))
