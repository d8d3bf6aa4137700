"""The pure entry point."""

from __future__ import annotations

import math
from typing import Any

import jax
import numpy as np

from jaxboot._core import cuda
from jaxboot._core.checks import check_count
from jaxboot._core.devices import in_trace, precision
from jaxboot._core.keys import key_words
from jaxboot._core.notes import warn
from jaxboot._core.types import Data, KeyLike, Labels
from jaxboot._engine.intake import as_samples
from jaxboot._engine.problem import Problem, replicate_count
from jaxboot._engine.run import Execution, run, run_traced
from jaxboot.schemes._registry import SchemeLike, as_scheme
from jaxboot.statistics._registry import StatisticLike, as_statistic
from jaxboot_kernels.base.arrays import is_traced
from jaxboot_kernels.random.stream import MAX_REPLICATES


def replicate(
    key: KeyLike,
    data: Data,
    statistic: StatisticLike,
    scheme: SchemeLike,
    n_resamples: int,
    *,
    start: int | jax.Array = 0,
    batch_size: int | None = None,
    paired: bool | None = None,
    strata: Labels | None = None,
    clusters: Labels | None = None,
    weights: Labels | None = None,
    counts: Labels | None = None,
) -> Any:
    """Replicates `start` to `start + n_resamples` of a statistic, as a JAX array.

    A pure function for use inside your own `jit`, `vmap` and `shard_map`: `key`, `data` and
    `start` may be traced. It gives the raw replicates of `bootstrap`, whose other arguments it
    shares; `strata`, `clusters`, `weights` and `counts` must be known, not traced.
    Replicate `i` depends on the key and `i` alone.

    Returns:
        An array with replicates on axis 0, or a tuple or dict of them if the statistic returns one.

    Example:
        >>> import jax
        >>> x = np.arange(20.0) ** 2
        >>> jax.jit(lambda key: jb.replicate(key, x, "mean", "efron", 5))(jax.random.key(0)).shape
        (5,)
    """
    words, count = key_words(key), check_count("n_resamples", n_resamples, maximum=MAX_REPLICATES)
    if not is_traced(start):
        start = check_count("start", start, minimum=0, maximum=MAX_REPLICATES - count)
    elif np.ndim(start) or not np.issubdtype(jax.dtypes.result_type(start), np.integer):
        raise TypeError(f"start must be one whole number, not {start}.")
    chosen, drawn = as_statistic(statistic), as_scheme(scheme)
    design = {"strata": strata, "clusters": clusters, "weights": weights, "counts": counts}
    samples, _ = as_samples(data, chosen, drawn, paired=paired, **design)  # type: ignore[arg-type]
    job = (problem := Problem.of(samples, chosen, drawn)).job
    if not is_traced(start) and start + count > (most := replicate_count(problem, MAX_REPLICATES)):
        raise ValueError(
            f"The scheme has {most:,} replicates, and {start + count:,} were asked for."
        )
    for caution in (
        job.fitted.cautions() if chosen.inputs.function or not in_trace(words, start) else ()
    ):
        warn(caution)
    with precision(job.dtype):
        if in_trace(words, start, job.draw, job.evaluator.evaluate):
            job = job.planned(math.inf)
            if job.python_reason:
                raise TypeError(f"{job.python_reason} It cannot be used under jit or vmap.")
            first = start if is_traced(start) else np.uint32(start)
            with cuda.allowed(cuda.takes(job.evaluator.cost.plane_rows)):
                values = run_traced(job, words, first, count, batch_size)
            return job.fitted.layout.unflatten(values)
        replicates = run(job, words, int(start), count, Execution(batch_size))
        return jax.device_put(job.fitted.layout.unflatten(replicates))
