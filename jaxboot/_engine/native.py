"""Running a job on the native kernels: its draws, and its replicates block by block."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxboot._core.checks import check_count
from jaxboot._core.chunks import power_below
from jaxboot._core.devices import host_threads, map_in_threads
from jaxboot._engine.chunks import Chunking, split_range
from jaxboot._engine.job import Job
from jaxboot.schemes._base import Sampler
from jaxboot.statistics._evaluators import MAX_CPU_CHUNK, NativeEvaluator, native_twin
from jaxboot_kernels import native
from jaxboot_kernels.native.atoms import AtomSampler
from jaxboot_kernels.native.samplers import twin
from jaxboot_kernels.native.streams import as_word
from jaxboot_kernels.random.resamples import Indices, Points, Resample, Weights
from jaxboot_kernels.random.stream import Stream

# The usual work in a block. At a nanosecond or two for each number, it takes some milliseconds.
_NUMBERS_IN_BLOCK = 2**22
# The least work that is shared among threads.
_NUMBERS_FOR_THREADS = 2**21
# The most work to which a block grows in order to hold its minimum of replicates.
_MAX_NUMBERS_IN_BLOCK = 2**26
# Each call of a kernel clears its working space, and this many replicates share that cost.
_MIN_REPLICATES_IN_BLOCK = 16
# A user's `batch_size` limits a block to this many batches.
_BATCHES_IN_BLOCK = 64


@dataclass(frozen=True, eq=False)
class Draws:
    """The native sampler of each sample of a job."""

    samplers: Sequence[Any]

    @staticmethod
    def of(job: Job) -> Draws | None:
        """The native samplers of `job`, or None if one of its samplers has no native twin."""
        if all(sampler.enumerated for sampler in job.samplers):
            return _Enumerated((), job)
        return Draws.of_samplers(job.samplers)

    @staticmethod
    def of_samplers(samplers: Sequence[Sampler]) -> Draws | None:
        """The twins of samplers that draw at random, one for each sample; None if any has none."""
        paths = (f"/sample {at}" if at else "" for at in range(len(samplers)))
        found = [twin(sampler.draw, path) for sampler, path in zip(samplers, paths, strict=True)]
        return None if None in found else Draws(found)

    def source(self, job: Job, key: np.ndarray) -> Callable[[range], list[Any]]:
        """A function from a span to its resamples, in the form that the job's kernel takes."""
        of_points = job.samplers[0].form.is_points and job.native_input == "any draws"
        if job.native_input == "arrays" or of_points:
            return partial(self.resamples, key, dtype=job.dtype)
        return partial(self.batches, key)

    def batches(self, key: np.ndarray, span: range) -> list[Any]:
        """For each sample, a handle from which a kernel draws the resamples in `span`."""
        which = as_word(key), span.start, len(span)
        return [
            one.batch(*which) if isinstance(one, AtomSampler) else native.kernels.Batch(one, *which)
            for one in self.samplers
        ]

    def resamples(self, key: np.ndarray, span: range, dtype: np.dtype) -> list[Resample]:
        """For each sample, the resamples in `span` as NumPy arrays."""

        def written_out(sampler: Any, batch: Any) -> Resample:
            if isinstance(sampler, AtomSampler):
                return sampler.points(batch)
            if sampler.length:
                return Indices((batch.rows(),), np.int32(sampler.length), sampler.n)  # type: ignore[arg-type]
            return Weights(batch.weights().astype(dtype, copy=False), sampler.counts)

        return list(map(written_out, self.samplers, self.batches(key, span)))


@dataclass(frozen=True, eq=False)
class _Enumerated(Draws):
    """Resamples that are listed in turn, as in an exact test. NumPy makes them."""

    job: Job

    def batches(self, key: np.ndarray, span: range) -> list[Any]:
        return as_batches(self.job, self.resamples(key, span, self.job.dtype))

    def resamples(self, key: np.ndarray, span: range, dtype: np.dtype) -> list[Resample]:
        numbers: Any = key, np.arange(span.start, span.stop, dtype=np.uint32)
        return self.job.draw(Stream(*numbers))


def as_batches(job: Job, resamples: Sequence[Any]) -> list[Any]:
    """Resamples that were drawn elsewhere, as the native twins take them."""

    def batch(one: Any, n: int) -> Any:
        if isinstance(one, Points):
            return one
        weights = one.as_weights(np.float64)
        return native.given(weights.values[:, :n], weights.counts)

    return [batch(one, sample.n) for sample, one in zip(job.samples, resamples, strict=True)]


def native_blocks(
    job: Job,
    batches: Callable[[range], list[Any]],
    span: range,
    batch_size: int | None,
    saved: bool,
) -> Iterator[np.ndarray]:
    """The replicates of `span` in order, a block at a time, shared among the host's threads."""
    evaluate, each = native_twin(job.evaluator), job.numbers_per_replicate
    assert evaluate

    def block(part: range) -> np.ndarray:
        with np.errstate(all="ignore"):
            return evaluate(batches(part)).astype(job.dtype, copy=False)

    fewest = min(
        max(job.evaluator.cost.min_chunk, _MIN_REPLICATES_IN_BLOCK), _MAX_NUMBERS_IN_BLOCK // each
    )
    fewest = power_below(fewest)
    most = max(_NUMBERS_IN_BLOCK // each, fewest)
    if batch_size is not None:
        most = min(most, _BATCHES_IN_BLOCK * check_count("batch_size", batch_size))
    threads = host_threads()
    workers = min(threads, len(span), max(2 * len(span) * each // _NUMBERS_FOR_THREADS, 1))
    if workers == 1 and not saved:
        return map(block, split_range(span, most))
    chunk = min(max(power_below(most // 8), fewest), most, MAX_CPU_CHUNK, -(-len(span) // workers))
    spans = Chunking(chunk, most // chunk, workers, 0).spans(span, threads)
    return map_in_threads(block, spans, workers)


def lean_evaluate(job: Job) -> Callable[..., Any] | None:
    """The job's `lean` function, if it has one and the native kernels can finish its work."""
    lean = job.evaluator.lean if isinstance(job.evaluator, NativeEvaluator) else None
    return lean if lean and native.kernels and Draws.of(job) else None


def finished_natively(job: Job, key: np.ndarray, first: int, values: np.ndarray) -> np.ndarray:
    """The replicates from number `first` on, with those that `lean` left infinite made again."""
    left, draws = np.flatnonzero(np.isinf(values).any(axis=1)), Draws.of(job)
    if not len(left):
        return values
    assert draws
    values, source = values.copy(), draws.source(job, key)
    # Neighbours share a call, and a long run of them is shared among threads.
    for run in np.split(left, 1 + np.flatnonzero(np.diff(left) > _MIN_REPLICATES_IN_BLOCK)):
        span = range(first + int(run[0]), first + int(run[-1]) + 1)
        again = np.concatenate(list(native_blocks(job, source, span, None, saved=False)))
        values[run] = again[run - run[0]]
    return values
