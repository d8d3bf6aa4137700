"""The columns of a sample, and of resamples that hold new observations."""

from __future__ import annotations

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxboot._core.samples import Sample
from jaxboot_kernels.base.arrays import AnyArray, namespace
from jaxboot_kernels.estimators.moments import standardize
from jaxboot_kernels.random.resamples import Points, Weights

MOST_JACKKNIFE_VALUES = 2**25
"""The largest table of leave-one-out values that a closed form makes."""

MOST_JACKKNIFE_RUNS = 2000
"""With more units than this, a jackknife that has no closed form leaves them out in groups."""

# With fewer rows or clusters, the data's range is not trusted to hold the population's mean.
_MIN_UNITS_FOR_RANGE = 10


def column_name(sample: Sample, position: int) -> str:
    """A column as an error message names it."""
    return f"column {sample.names[position]!r}" if sample.names else f"column {position}"


def range_of_mean(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Bounds for the mean of each column: the data's range, if they are binary or not too few.

    So a proportion stays between 0 and 1, and the mean of positive data positive.
    """
    data, units = (
        sample.matrix,
        sample.total if sample.clusters is None else sample.clusters.max() + 1,
    )
    low, high = data.min(axis=0), data.max(axis=0)
    sure = (units >= _MIN_UNITS_FOR_RANGE) | ((data == 0) | (data == 1)).all(axis=0)
    return np.where(sure, low, -np.inf), np.where(sure, high, np.inf)


def point_rows(points: Points) -> Float[AnyArray, "batch m d"]:
    """All columns side by side, as in `Sample.matrix`."""
    blocks = [part.reshape(*part.shape[:2], -1) for part in points.arrays]
    return namespace(blocks).concatenate(blocks, axis=2)


def standardizer(sample: Sample) -> Callable[[np.ndarray], np.ndarray]:
    """What centres and scales new observations as `standardize` does the rows of `sample`."""
    _, center, scale = standardize(sample.matrix)

    def standardized(rows: np.ndarray) -> np.ndarray:
        offsets = rows - center
        return np.divide(offsets, scale, out=offsets)

    return standardized


def weight_rounding(weights: Weights) -> float:
    """The relative rounding error in each weight: none in counts, and else their type's epsilon."""
    return 0.0 if weights.counts else float(np.finfo(weights.values.dtype).eps)


def point_weights(points: Points) -> Weights:
    """The weight of each new observation."""
    if points.weights is not None:
        return Weights(points.weights)
    first = points.arrays[0]
    return Weights(jnp.ones_like(first, shape=first.shape[:2]), counts=True)
