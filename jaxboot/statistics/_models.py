"""Statistics whose fit to the data is where fits to new observations start."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array

from jaxboot.schemes._base import Sampler
from jaxboot.statistics._base import Evaluator
from jaxboot.statistics._builtin import EachSample, Prepared
from jaxboot_kernels.base.arrays import bind
from jaxboot_kernels.random.resamples import Points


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
