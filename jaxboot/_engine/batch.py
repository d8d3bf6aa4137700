"""The same bootstrap of many data sets of one shape, as one program on the device."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._core import backend, devices
from jaxboot._core.chunks import chunk_bytes, power_below
from jaxboot._core.samples import Sample
from jaxboot._core.tracing import trace
from jaxboot._engine.job import Job
from jaxboot._engine.problem import Problem
from jaxboot._engine.run import run_traced
from jaxboot.schemes._base import Scheme
from jaxboot_kernels.base import loops
from jaxboot_kernels.base.arrays import pad_rows

Stacked = Sequence[Sequence[np.ndarray]]
"""For each sample and each of its tables, the values of every data set along a new first axis."""

_NUMBERS_ON_CPU = 2**18
_MOST_ON_CPU = 256


def with_arrays(samples: Sequence[Sample], arrays: Sequence[Sequence[Any]]) -> tuple[Sample, ...]:
    """The same design with other values."""
    return tuple(
        replace(
            sample,
            tables=tuple(t.with_values(a) for t, a in zip(sample.tables, own, strict=True)),
        )
        for sample, own in zip(samples, arrays, strict=True)
    )


def block_size(problem: Problem, count: int) -> int:
    """How many data sets to take at once, with `count` replicates each."""
    job, data = problem.job, sum(sample.matrix.size for sample in problem.samples)
    if not backend.as_accelerator():
        most = min(_NUMBERS_ON_CPU // (count * job.n_outputs + data), _MOST_ON_CPU)
    else:
        most = min(chunk_bytes() // (count * job.bytes_per_replicate), 2**14)
    return power_below(most)


def batched(
    problem: Problem, scheme: Scheme, job_of: Callable[[Problem], Job], count: int, size: int
) -> Callable[[Stacked, np.ndarray], np.ndarray]:
    """A function from up to `size` data sets like `problem`'s, and their keys, to replicates.

    Each gets `count` of the job that `job_of` makes: `(data sets, count, k)`.
    """

    def one(arrays: Sequence[Sequence[Array]], key: Array) -> Array:
        job = job_of(Problem(with_arrays(problem.samples, arrays), problem.statistic, scheme))
        job = job.planned(math.inf)
        if job.evaluator.on_host:
            raise TypeError(job.evaluator.on_host)
        return run_traced(job, key, np.uint32(0), count, None)

    with devices.precision(problem.job.dtype):
        program = trace(one, [list(s.arrays) for s in problem.samples], np.zeros(2, np.uint32)).call

    def call(arrays: Stacked, keys: np.ndarray) -> np.ndarray:
        inputs = [[pad_rows(array, size) for array in own] for own in arrays], pad_rows(keys, size)
        in_turn = not backend.as_accelerator()
        with devices.precision(problem.job.dtype):
            values = _for_each(program, inputs, np.int32(len(keys)), in_turn=in_turn)
        return np.asarray(values)[: len(keys)]

    return call


def for_each(program: Callable[..., Array], inputs: Any, used: Array, in_turn: bool) -> Array:
    """In turn, which stays in a CPU's cache and skips the padding; or all together."""
    if not in_turn:
        return jax.vmap(program)(*inputs)

    def one(at: Array) -> Array:
        return program(*jax.tree.map(lambda leaf: leaf[at], inputs))

    def fill(at: Array, values: Array) -> Array:
        return jax.lax.dynamic_update_index_in_dim(values, one(at), at, axis=0)

    like = jax.eval_shape(one, used)
    blank = jnp.zeros((len(inputs[1]), *like.shape), like.dtype)
    return loops.fori_loop(jnp.int32(0), used, fill, blank)


_for_each = devices.compiled(for_each, "in_turn", one_core=True)
