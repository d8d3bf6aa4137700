"""The deepest observation."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxboot.depth._inputs import as_weighted
from jaxboot.depth._registry import DEPTHS
from jaxboot.depth._tukey import check_dimension, tukey, tukey_masses
from jaxboot_kernels.arrays import AnyArray
from jaxboot_kernels.masses import mean_of_deepest, to_units


def deepest_point(data: Any, weights: Any = None, *, depth: str = "tukey") -> AnyArray:
    """The deepest observation of positive weight: a multivariate median.

    Observations that tie for the greatest depth are averaged with their weights. A row that
    appears twice therefore counts like one row of weight 2, and counts as weights give the value
    of the rows so repeated.

    Args:
        data: `(n, d)` or `(n,)`; an array or a frame.
        weights: `(n,)` or `(B, n)`. They need not sum to one. Equal by default.
        depth: The name of a depth.

    Returns:
        A point shaped like one observation, or `B` of them. NumPy values unless an argument is
        traced.

    Example:
        >>> deepest_point([[0, 0], [4, 0], [0, 4], [1, 1]])
        array([1., 1.])
    """
    function = DEPTHS[depth]
    sample = as_weighted(data, weights)
    rows, columns = sample.data, sample.weights.T
    if function is tukey:
        check_dimension(rows.shape)
        units, tie = to_units(columns, sample.rounding)
        deepest = mean_of_deepest(rows, columns, tukey_masses(rows, rows, units), tie)
    else:
        deepest = deepest_by(function, rows, sample.weights)
    return sample.finish(deepest, sample.table.values.shape[1:])


def deepest_by(
    depth: Callable[..., AnyArray],
    data: Float[AnyArray, "n d"],
    weights: Float[AnyArray, "batch n"],
) -> Float[AnyArray, "batch d"]:
    """The deepest point by any depth function. Depths that agree up to rounding tie."""
    depths = depth(data, data, weights).T
    tie = 16 * float(np.finfo(depths.dtype).eps) * (depths * (weights.T > 0)).max(axis=0)
    return mean_of_deepest(data, weights.T, depths, tie)
