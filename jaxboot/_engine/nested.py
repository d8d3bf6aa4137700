"""The nested bootstrap: resamples of resamples."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from jaxboot._core.keys import key_words
from jaxboot._engine.chunks import split_range
from jaxboot._engine.problem import Problem
from jaxboot._engine.progress import progress_bar
from jaxboot._engine.run import Execution, run
from jaxboot.schemes._base import Sampler
from jaxboot.schemes._efron import Efron
from jaxboot.schemes._reweighting import DesignAware, Units
from jaxboot_kernels.base.arrays import bind
from jaxboot_kernels.random.draws import draw_twice
from jaxboot_kernels.random.stream import MAX_REPLICATES

# The values of inner replicates in one block.
_NUMBERS_AT_ONCE = 2**18
_IN_INNER = (
    "The statistic failed on a resample of a resample, which studentizing needs. Use another "
    'method, or pass jaxboot.statistics.Function(f, on_error="skip").'
)


def inner_replicates(
    problem: Problem, seed: int, count: int, n_inner: int, how: Execution, title: str
) -> Iterator[np.ndarray]:
    """For each of the first `count` Efron resamples, `n_inner` replicates of it.

    They come in blocks of shape `(outer, n_inner, k)`, so that they are never all held.
    """
    if count * n_inner > MAX_REPLICATES:
        raise ValueError(
            f"{count:,} replicates with {n_inner:,} inner resamples each is more than the limit of "
            f"{MAX_REPLICATES:,} in all. Use fewer replicates."
        )
    job = problem.job_for([_Nested(n_inner).prepare(sample) for sample in problem.samples])
    job = replace(job.planned(count * n_inner), explanation=_IN_INNER)
    step = max(1, _NUMBERS_AT_ONCE // (n_inner * job.n_outputs))
    quiet = replace(how, progress=False, part_of=count * n_inner)
    with progress_bar(count, how.progress, title) as advance:
        for outer in split_range(range(count), step):
            values = run(job, key_words(seed), outer.start * n_inner, len(outer) * n_inner, quiet)
            yield values.reshape(len(outer), n_inner, -1)
            advance(len(outer))


@dataclass(frozen=True)
class _Nested(DesignAware):
    """Replicate `i` is an Efron resample of Efron's resample `i // n_inner`."""

    n_inner: int

    def prepare_units(self, units: Units) -> Sampler:
        efron = Efron().prepare_units(units)
        return replace(efron, draw=bind(draw_twice, efron.draw, np.uint32(self.n_inner)))
