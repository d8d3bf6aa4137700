"""What the kinds of permutation have in common."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jaxboot._core.devices import padded_size, precision
from jaxboot._core.samples import Sample
from jaxboot._engine.job import Job
from jaxboot._engine.problem import Problem
from jaxboot.schemes._base import Sampler
from jaxboot.schemes._efron import Efron
from jaxboot.statistics._abilities import OwnCode
from jaxboot.statistics._base import Statistic
from jaxboot.statistics._evaluators import Evaluator, NativeEvaluator
from jaxboot_kernels.base.arrays import AnyArray, bind, namespace

EXPLANATION = (
    "The statistic failed on arrangement {} (counting from 0). To leave such arrangements out "
    'and go on, pass jaxboot.statistics.Function(f, on_error="skip").'
)


@dataclass(frozen=True, eq=False)
class Pool:
    """The rows from which an arrangement gives each sample some.

    Attributes:
        samples: Those rows, once for each sample.
        held: For each sample, which of them it has in the data.
        samplers: Makes their samplers, which list the arrangements in turn if given `True`.
        strata: The stratum of each row, if rows move between samples within strata.
    """

    samples: Sequence[Sample]
    held: Sequence[np.ndarray]
    samplers: Callable[[bool], Sequence[Sampler]]
    strata: np.ndarray | None = None

    def arrangements(self, observed: Problem, count: float, *notes: str) -> Arrangements:
        """The `count` arrangements that the samplers draw."""

        def job(enumerated: bool) -> Job:
            return pooled_job(observed, self.samples, self.samplers(enumerated))

        return Arrangements(observed, count, job, notes, self)


@dataclass(frozen=True, eq=False)
class Arrangements:
    """The rearrangements of the data that are equally likely under the null hypothesis.

    Attributes:
        observed: The statistic of the data as they are.
        count: How many there are; infinite if no run could go through them all.
        job: Makes the job that enumerates them if given `True`, or else draws them at random.
        pool: The rows that are dealt, if labels or signs move.
        t_values: Those of the data, if the job gives t statistics in place of the statistic.
        tested: The components that get a p-value, unless all do.
        is_centred: Whether they are t statistics whose null distribution is centred at 0.
    """

    observed: Problem
    count: float
    job: Callable[[bool], Job]
    notes: tuple[str, ...] = ()
    pool: Pool | None = None
    t_values: np.ndarray | None = None
    tested: np.ndarray | None = None
    is_centred: bool = False

    @property
    def estimate(self) -> np.ndarray:
        """What the job gives for the data as they are."""
        return self.observed.estimate if self.t_values is None else self.t_values


def by_t_statistics(
    observed: Problem,
    count: float,
    samplers: Callable[[bool], Sequence[Sampler]],
    kernel: Callable[..., Any],
    unmoved: Sequence[Any],
    places: np.ndarray,
    footprint: int,
) -> Arrangements:
    """The arrangements of `samplers`, for a `kernel` that gives t statistics in NumPy or JAX.

    `unmoved` is the data's own arrangement. `places` has each component's position among the
    kernel's values, or −1 if it is not tested.
    """
    evaluate = bind(_in_places, kernel, places.astype(np.int32))
    evaluator = NativeEvaluator.of_array_function(evaluate, footprint)

    def job(enumerated: bool) -> Job:
        own = tuple(samplers(enumerated))
        return Job(observed.samples[:1] * len(own), observed.fitted, own, evaluator, len(places))

    with np.errstate(all="ignore"):
        t_values = evaluate(unmoved)[0].astype(observed.samples[0].dtype)
    tested = None if places.min() >= 0 else places >= 0
    return Arrangements(observed, count, job, t_values=t_values, tested=tested, is_centred=True)


def _in_places(kernel: Callable[..., Any], places: AnyArray, drawn: Sequence[Any]) -> AnyArray:
    values = kernel(drawn)
    return namespace(values).where(places[None] < 0, np.nan, values[:, places])


def as_observed(samples: Sequence[Sample], statistic: Statistic) -> Problem:
    """The observed statistic. It ignores strata and clusters, which only limit what may move."""
    return Problem([Sample(s.tables, s.n, name=s.name) for s in samples], statistic, Efron())


def padded(pool: Sample, statistic: Statistic) -> Sample:
    """`pool` with its `size` padded, if the statistic takes padded weight vectors."""
    return replace(pool, size=padded_size(pool.n) if statistic.inputs.padded else pool.n)


def pooled_job(observed: Problem, pools: Sequence[Sample], samplers: Sequence[Sampler]) -> Job:
    """The job that evaluates the statistic on rows that are drawn from `pools`."""
    fitted, plain = observed.fitted, [Sample(pool.tables, pool.size) for pool in pools]
    samplers = [replace(sampler, is_scaled=True) for sampler in samplers]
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
