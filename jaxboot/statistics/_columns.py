"""The columns of a sample, and of resamples that hold new observations."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxboot._core.samples import Sample
from jaxboot.schemes._base import Sampler
from jaxboot.statistics._base import Evaluator
from jaxboot.statistics._builtin import EachSample, Prepared
from jaxboot_kernels.arrays import bind
from jaxboot_kernels.resamples import Points, Weights

MOST_JACKKNIFE_VALUES = 2**25
"""The largest table of leave-one-out values that a closed form makes."""


def column_name(sample: Sample, position: int) -> str:
    """A column as an error message names it."""
    return f"column {sample.names[position]!r}" if sample.names else f"column {position}"


def point_rows(points: Points) -> Float[Array, "batch m d"]:
    """All columns side by side, as in `Sample.matrix`."""
    return jnp.concatenate([part.reshape(*part.shape[:2], -1) for part in points.arrays], axis=2)


def point_weights(points: Points) -> Weights:
    """The weight of each new observation."""
    if points.weights is not None:
        return Weights(points.weights)
    first = points.arrays[0]
    return Weights(jnp.ones_like(first, shape=first.shape[:2]), counts=True)


class Model(Prepared):
    """A fit to the data that is also the starting point of fits to new observations."""

    @abstractmethod
    def for_points(self, width: int) -> Evaluator:
        """What evaluates a batch of `Points` with `width` rows each."""


class EachModel(EachSample):
    """A statistic that prepares a `Model`."""

    def evaluator(self, samplers: Sequence[Sampler]) -> Evaluator:
        if not samplers[0].form.is_points:
            return super().evaluator(samplers)
        parts = []
        for model, sampler in zip(self.prepared, samplers, strict=True):
            assert isinstance(model, Model)
            parts.append(model.for_points(sampler.width))
        evaluate = bind(_side_by_side, [part.evaluate for part in parts])
        return Evaluator(evaluate, sum(part.footprint for part in parts))


def _side_by_side(functions: Sequence[Callable[..., Array]], batches: Sequence[Points]) -> Array:
    pairs = zip(functions, batches, strict=True)
    return jnp.concatenate([function(points) for function, points in pairs], axis=1)
