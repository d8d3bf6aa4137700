"""What the three kinds of permutation have in common."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jaxboot._core.devices import padded_size, precision
from jaxboot._core.samples import Sample
from jaxboot._engine.job import Job
from jaxboot._engine.problem import Problem
from jaxboot.schemes._base import Sampler
from jaxboot.schemes._efron import Efron
from jaxboot.statistics._abilities import OwnCode
from jaxboot.statistics._base import Statistic
from jaxboot.statistics._evaluators import Evaluator

EXPLANATION = (
    "The statistic failed on arrangement {} (counting from 0). To leave such arrangements out "
    'and go on, pass jaxboot.statistics.Function(f, on_error="skip").'
)


@dataclass(frozen=True, eq=False)
class Arrangements:
    """The rearrangements of the data that are equally likely under the null hypothesis.

    Attributes:
        observed: The statistic of the data as they are.
        count: How many there are; infinite if no run could go through them all.
        job: Makes the job that enumerates them if given `True`, or else draws them at random.
    """

    observed: Problem
    count: float
    job: Callable[[bool], Job]
    notes: tuple[str, ...] = ()


def as_observed(samples: Sequence[Sample], statistic: Statistic) -> Problem:
    """The observed statistic. It ignores strata and clusters, which only limit what may move."""
    return Problem([Sample(s.tables, s.n, name=s.name) for s in samples], statistic, Efron())


def padded(pool: Sample, statistic: Statistic) -> Sample:
    """`pool` with its `size` padded, if the statistic takes padded weight vectors."""
    return replace(pool, size=padded_size(pool.n) if statistic.inputs.padded else pool.n)


def pooled_job(observed: Problem, pools: Sequence[Sample], samplers: Sequence[Sampler]) -> Job:
    """The job that evaluates the statistic on rows that are drawn from `pools`."""
    fitted, plain = observed.fitted, [Sample(pool.tables, pool.size) for pool in pools]
    choose: Callable[[float], Evaluator]
    if isinstance(fitted, OwnCode):
        choose = partial(fitted.permutation_evaluator, plain, samplers)
    else:
        with precision(pools[0].dtype):
            choose = partial(observed.statistic.fit(plain).evaluator, samplers)
    return replace(Job.of(plain, fitted, samplers, choose), explanation=EXPLANATION)


def by_stratum(strata: np.ndarray | None, n: int) -> np.ndarray:
    """The stratum of each of `n` units; without strata they all make one."""
    return np.zeros(n, np.int32) if strata is None else strata
