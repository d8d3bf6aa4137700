"""The same bootstrap of many data sets of one shape, as one program on the device."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._core import backend, devices
from jaxboot._core.chunks import chunk_size, each_chunk, emulation_factor, power_below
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

# A CPU's block holds at most this many numbers of data and replicates, and this many data sets.
_BLOCK_NUMBERS_ON_CPU = 2**18
_MAX_DATA_SETS_ON_CPU = 256
# An accelerator's is limited too: its replicates come back to the host, one block for each thread.
_BLOCK_NUMBERS_ON_DEVICE = 2**22
_turns: dict[Any, threading.BoundedSemaphore] = {}


def with_arrays(samples: Sequence[Sample], arrays: Sequence[Sequence[Any]]) -> tuple[Sample, ...]:
    """Copies of `samples` that hold these values, with the same strata, clusters and names."""
    return tuple(
        replace(
            sample,
            tables=tuple(t.with_values(a) for t, a in zip(sample.tables, own, strict=True)),
        )
        for sample, own in zip(samples, arrays, strict=True)
    )


def turn_on(device: Any) -> AbstractContextManager[Any]:
    """A lock that lets only two threads at a time hold a chunk in an accelerator's memory."""
    if device.platform == "cpu":
        return nullcontext()
    return _turns.setdefault(device, threading.BoundedSemaphore(2))


def devices_for(problem: Problem, n_replicates: int) -> list[Any]:
    """The devices for a study that makes `n_replicates` replicates over all its data sets."""
    job = problem.job
    work = n_replicates * job.numbers_per_replicate
    among = backend.devices_for(work, job.evaluator.cost.program)
    return among if backend.as_accelerator(among[0]) else among[:1]


def block_size(problem: Problem, count: int, total: int, among: Sequence[Any]) -> int:
    """How many of `total` data sets to take at once, with `count` replicates each."""
    job, device = problem.job, among[0]
    numbers = count * job.n_outputs + sum(sample.matrix.size for sample in problem.samples)
    if not backend.as_accelerator(device):
        return power_below(min(_BLOCK_NUMBERS_ON_CPU // numbers, _MAX_DATA_SETS_ON_CPU))
    each = count * job.bytes_per_replicate * emulation_factor(job.dtype, device)
    share = -(-total // max(-(-total * numbers // _BLOCK_NUMBERS_ON_DEVICE), len(among)))
    return min(chunk_size(share, each, _MAX_DATA_SETS_ON_CPU, device), -(-total // len(among)))


def batched(
    problem: Problem,
    scheme: Scheme,
    job_of: Callable[[Problem], Job],
    count: int,
    size: int,
    among: Sequence[Any],
) -> Callable[[Stacked, np.ndarray], np.ndarray]:
    """A function from data sets like `problem`'s, and their keys, to replicates.

    Each gets `count` replicates of the job that `job_of` makes: `(data sets, count, k)`. They are
    taken `size` at a time, on each device `among` in turn, or fewer once one has run out of memory.
    """
    in_turn = not backend.as_accelerator(among[0])
    next_device = backend.in_turn(among)

    def one(arrays: Sequence[Sequence[Array]], key: Array) -> Array:
        job = job_of(Problem(with_arrays(problem.samples, arrays), problem.statistic, scheme))
        job = job.planned(math.inf)
        if job.python_reason:
            raise TypeError(job.python_reason)
        return run_traced(job, key, np.uint32(0), count, None)

    with devices.precision(problem.job.dtype), backend.placed_on(among[0]):
        program = trace(one, [list(s.arrays) for s in problem.samples], np.zeros(2, np.uint32)).call

    def call(arrays: Stacked, keys: np.ndarray) -> np.ndarray:
        def chunk(span: range, fitting: int) -> np.ndarray:
            nonlocal size
            size = min(size, fitting)

            def part(array: np.ndarray) -> np.ndarray:
                return pad_rows(array[span.start : span.stop], fitting)

            inputs = [list(map(part, own)) for own in arrays], part(keys)
            device = next_device()
            with devices.precision(problem.job.dtype), backend.placed_on(device), turn_on(device):
                values = _for_each(program, inputs, np.int32(len(span)), in_turn=in_turn)
                return np.asarray(values)[: len(span)]

        parts = [values for _, values in each_chunk(chunk, len(keys), size, 1)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    return call


def for_each(program: Callable[..., Array], inputs: Any, used: Array, in_turn: bool) -> Array:
    """Apply `program` to each data set in `inputs`, of which the first `used` are not padding.

    With `in_turn` this is a loop, which stays in a CPU's cache and skips the padding. Otherwise it
    is one `vmap`.
    """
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
