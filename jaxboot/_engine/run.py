"""Making replicates: block by block from the host, or as one loop inside a caller's trace."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._core import backend, cuda
from jaxboot._core.checks import check_count
from jaxboot._core.chunks import CACHE_BYTES, after_failure, power_below
from jaxboot._core.devices import (
    all_devices,
    compiled,
    default_device,
    map_in_threads,
    one_ahead,
    precision,
)
from jaxboot._core.provenance import provenance
from jaxboot._engine.chunks import Chunking, plan_chunks, split_range
from jaxboot._engine.cluster import Cluster
from jaxboot._engine.job import Job
from jaxboot._engine.native import (
    Draws,
    as_batches,
    finished_natively,
    lean_evaluate,
    native_blocks,
)
from jaxboot._engine.progress import counted
from jaxboot._engine.routing import Route, note_compiled, route_of
from jaxboot.depth._tukey.fused import with_kernel
from jaxboot.statistics._abilities import OwnCode
from jaxboot.statistics._base import Failure
from jaxboot.statistics._evaluators import NativeEvaluator, PythonEvaluator, native_twin
from jaxboot.statistics._own.generators import numbered
from jaxboot.statistics._reweighted import unweighted
from jaxboot_kernels import native
from jaxboot_kernels.base import loops
from jaxboot_kernels.base.arrays import AnyArray, bind
from jaxboot_kernels.random.resamples import Indices, batch_slice
from jaxboot_kernels.random.stream import Stream, root_key

# The memory for the resamples that are drawn at once for a Python function.
_HOST_BYTES = 2**24

ON_CLUSTER = "Runs on the Dask cluster, where each worker chooses between its cores and devices."


@dataclass(frozen=True)
class Execution:
    """How to run a job. None of it changes the draws.

    Attributes:
        devices: By default, those on which the job should be quickest.
        part_of: The replicates in a longer run, whose device and program this one is to share.
        cluster: Workers that take a job with a `recipe`, each on its own cores or devices.
    """

    batch_size: int | None = None
    devices: Sequence[Any] | None = None
    progress: bool | None = False
    part_of: int = 0
    cluster: Cluster | None = None

    @property
    def here(self) -> Execution:
        """The same, in this process."""
        return replace(self, cluster=None)

    @property
    def open_cluster(self) -> Cluster | None:
        """The cluster, if there is one that still takes work."""
        return self.cluster if self.cluster and self.cluster.is_open else None

    def provenance(self, job: Job, count: int) -> dict[str, Any]:
        """The versions, devices and back end that make the replicates, or a worker's that did."""
        return (self.cluster and self.cluster.provenance) or provenance(*self.origin(job, count))

    def route(self, job: Job, count: int) -> Route:
        """Whether `count` replicates of `job` are an accelerator's program, and why."""
        route, rows = self._asked_route(job, count), job.evaluator.cost.plane_rows
        if rows and route.on_device and not cuda.takes(rows, (self.devices or all_devices())[0]):
            return Route(False, failure) if (failure := cuda.failure()) else route
        return route

    def _asked_route(self, job: Job, count: int) -> Route:
        if not self.devices or backend.chosen() != "auto":
            return route_of(job, max(count, self.part_of))
        is_one_cpu = len(self.devices) == 1 and self.devices[0].platform == "cpu"
        return Route(not is_one_cpu, "The devices were asked for, or hold the data.")

    def devices_for(self, job: Job, count: int) -> Sequence[Any]:
        """Where `count` replicates of `job` are made."""
        if self.devices:
            return self.devices
        return all_devices() if self.route(job, count).on_device else backend.host_devices()

    def native_route(self, job: Job, count: int) -> tuple[Draws | None, bool]:
        """The native draws to use, if any, and whether a native kernel evaluates the resamples."""
        no_choice = isinstance(job.evaluator, NativeEvaluator) and job.evaluator.only_native
        if not native.kernels or (self.route(job, count).on_device and not no_choice):
            return None, False
        draws = Draws.of(job)
        if job.python_reason:
            return draws, False
        covered = bool((draws or job.native_input == "any draws") and native_twin(job.evaluator))
        return draws if covered else None, covered

    def is_fused(self, job: Job, count: int) -> bool:
        """Whether the job's program holds the CUDA kernel, which a native twin must check."""
        rows = job.evaluator.cost.plane_rows
        if not (rows and cuda.is_installed() and self.route(job, count).on_device):
            return False
        is_checkable = job.native_input != "arrays" and native_twin(job.evaluator)
        return bool(is_checkable) and cuda.takes(rows, self.devices_for(job, count)[0])

    def origin(self, job: Job, count: int) -> tuple[Sequence[Any], str]:
        """For a result's provenance: the devices that JAX uses, and the name of the back end."""
        draws, covered = self.native_route(job, count)
        name = "native" if covered else "python" if job.python_reason else "jax"
        name = "cuda" if name == "jax" and self.is_fused(job, count) else name
        return () if draws or covered else self.devices_for(job, count), name

    def explanation(self, job: Job, count: int) -> str:
        """Where the replicates would be made, and why."""
        if self.cluster:
            return ON_CLUSTER
        among, name = self.origin(job, count)
        place = among[0].platform.upper() if among and name in ("jax", "cuda") else "CPU"
        place = f"{len(among)} {place}s" if among[1:] else f"the {place}"
        route = self.route(job, count)
        reason = "It has no JAX form." if route.on_device and name == "native" else route.reason
        return f"Runs on {place}, by the {name} back end. {reason}"


def run(
    job: Job, key: AnyArray, start: int, count: int, how: Execution, title: str = "Resampling"
) -> np.ndarray:
    """Replicates `start` to `start + count`, as `(count, k)`. `key` is two 32-bit words."""
    job.check_room(count)
    replicates = np.empty((count, job.n_outputs), job.dtype)
    done = 0
    made = blocks(job, key, start, count, how, saved=False)
    for block in counted(made, count, how.progress, title):
        replicates[done : done + len(block)] = block
        done += len(block)
    return replicates


def blocks(
    job: Job, key: AnyArray, start: int, count: int, how: Execution, saved: bool = True
) -> Iterator[np.ndarray]:
    """The replicates of `run`, a block at a time, by the route that suits the job.

    `saved` says that the caller checkpoints each block. Otherwise a short run is a single block.
    """
    job, span = job.planned(max(count, how.part_of)), range(start, start + count)
    if job.recipe and (cluster := how.open_cluster):
        yield from _blocks_of_workers(job, key, span, how, cluster)
        return
    words, key = key, root_key(key)
    draws, covered = how.native_route(job, count)
    if draws and covered:
        yield from native_blocks(job, draws.source(job, key), span, how.batch_size, saved)
    elif draws:
        drawn = partial(draws.resamples, key, dtype=job.dtype)
        given = 2**62 if how.batch_size is None else how.batch_size
        most = min(_max_resamples_on_host(job), check_count("batch_size", given))
        yield from _python_blocks(job, key, drawn, span, most, 1)
    elif covered:
        batches = partial(_drawn_by_jax, job, key, backend.devices_for(0)[0])
        yield from native_blocks(job, batches, span, how.batch_size, saved)
    elif how.is_fused(job, count):
        try:
            for block in _jax_blocks(job, key, span, how, fused=True):
                span = span[len(block) :]
                yield block
        except cuda.Fault:  # The route is now the CPU's.
            yield from blocks(job, words, span.start, len(span), how.here, saved)
    else:
        yield from _jax_blocks(job, key, span, how)


def _blocks_of_workers(
    job: Job, key: AnyArray, span: range, how: Execution, cluster: Cluster
) -> Iterator[np.ndarray]:
    """Blocks that each worker makes by the route that suits its own machine."""
    own, unit = Execution(how.batch_size, part_of=max(len(span), how.part_of)), 1
    if not (job.python_reason or (native.kernels and job.native_input and Draws.of(job))):
        unit = plan_chunks(job, own.part_of, own.batch_size, backend.host_devices()[0]).chunk
    code = unweighted(job.fitted)
    estimate = code.estimate() if isinstance(code, OwnCode) else None
    make, prepare = partial(_part, job, key, own), partial(_remade, job.recipe, estimate, key, own)
    parts = cluster.in_parts(make, prepare, span, unit, job.n_outputs * job.dtype.itemsize)
    is_clean = bool(job.python_reason)
    for rows, cluster.provenance in parts:
        if is_clean and (failed := np.isnan(rows).any(axis=1)).any():
            # A function notes the first exception that it skips, and so must meet it here too.
            is_clean = False
            make(span[int(failed.argmax()) :][:1])
        span = span[len(rows) :]
        yield rows


def _remade(recipe: Any, estimate: np.ndarray | None, key: AnyArray, how: Execution) -> Any:
    """On a worker, what makes any part of a job. A user's function must give its `estimate`."""
    job = recipe()
    if isinstance(code := unweighted(job.fitted), OwnCode):
        code.as_it_was(estimate)
    return partial(_part, job, key, how)


def _part(job: Job, key: AnyArray, how: Execution, span: range) -> tuple[np.ndarray, Any]:
    return run(job, key, span.start, len(span), how), how.provenance(job, len(span))


def _jax_blocks(
    job: Job, key: AnyArray, span: range, how: Execution, fused: bool = False
) -> Iterator[np.ndarray]:
    """Blocks whose resamples JAX draws. Running out of device memory halves the chunk."""
    whole, devices = max(len(span), how.part_of), how.devices_for(job, len(span))
    plan, how = plan_chunks(job, whole, how.batch_size, devices[0]), replace(how, devices=devices)
    source: Any = (
        _python_blocks_drawn_by_jax if job.python_reason else partial(_device_blocks, fused=fused)
    )
    pending = source(job, key, span, plan, how)
    while span:
        try:
            # The scope must not stay open while the caller has control.
            with precision(job.dtype), backend.placed_on(devices[0]):
                block = next(pending)
        except Exception as error:
            plan = replace(plan, chunk=after_failure(error, plan.chunk, plan.workers), workers=1)
            pending = source(job, key, span, plan, how)
        else:
            span = span[len(block) :]
            yield block
    if not (job.python_reason or how.batch_size):
        note_compiled(job, whole, devices[0])


def run_traced(job: Job, key: AnyArray, start: Any, count: int, batch_size: int | None) -> Array:
    """The replicates of `run`, as one loop inside the program that the caller is tracing."""
    chunk = min(plan_chunks(job, count, batch_size, default_device()).chunk, count)
    n_chunks = -(-count // chunk)
    if batch_size is None:
        chunk = -(-count // n_chunks)
    evaluate = job.evaluator.evaluate
    values = _scan(job.draw, evaluate, root_key(key), start, chunk=chunk, n_chunks=n_chunks)
    return values[:count]


def _device_blocks(
    job: Job, key: AnyArray, span: range, plan: Chunking, how: Execution, fused: bool
) -> Iterator[np.ndarray]:
    """Blocks that a compiled program both draws and evaluates, on each device in turn.

    If it is `fused`, and so holds the CUDA kernel, the host evaluates a few of its draws again.
    """
    devices = how.devices or [default_device()]
    workers = plan.workers * (1 if devices[0].platform == "cpu" else len(devices))
    workers = min(workers, -(-len(span) // plan.chunk))
    devices, lean = devices[:workers], lean_evaluate(job)
    evaluate = lean or job.evaluator.evaluate
    given = job.draw, bind(with_kernel, evaluate) if fused else evaluate, key
    twin: Any = fused and native_twin(job.evaluator)
    size = max(np.median(abs(one.matrix), axis=0).max() for one in job.samples) if fused else 0
    inputs = [jax.device_put(given, device) for device in devices]

    def block(in_turn: tuple[int, range]) -> np.ndarray:
        turn, part = in_turn[0] % len(devices), in_turn[1]
        first, n_chunks = np.uint32(part.start), np.int32(-(-len(part) // plan.chunk))
        shape = (plan.capacity, plan.chunk, job.n_outputs)
        with cuda.watched() if fused else nullcontext():
            values = _block(*inputs[turn], first, n_chunks, shape=shape, dtype=job.dtype)
            found = np.asarray(values).reshape(-1, job.n_outputs)[: len(part)]
            if fused:
                drawn = partial(_drawn_by_jax, job, key, devices[turn])
                cuda.recheck(
                    found, plan.chunk, lambda at: twin(drawn(part[at.start : at.stop])), size
                )
        return finished_natively(job, key, part.start, found) if lean else found

    if workers > 1:
        # An empty block goes first, or every thread would compile the program for itself.
        block((0, range(0)))
    yield from map_in_threads(block, enumerate(plan.spans(span, workers)), workers)


def _python_blocks_drawn_by_jax(
    job: Job, key: AnyArray, span: range, plan: Chunking, how: Execution
) -> Iterator[np.ndarray]:
    """Blocks for a Python function under a scheme that has no native draws."""
    device = how.devices[0] if how.devices else default_device()
    most = _max_resamples_on_host(job)
    draw, chunk = jax.device_put(job.draw, device), min(plan.chunk, power_below(most))

    def drawn(part: range) -> Any:
        return draw_on_host(draw, key, part.start, len(part), chunk)

    yield from _python_blocks(job, key, drawn, span, chunk if how.batch_size else most, chunk)


def _max_resamples_on_host(job: Job) -> int:
    return max(_HOST_BYTES // job.bytes_per_replicate, job.evaluator.cost.min_chunk)


def _python_blocks(
    job: Job, key: AnyArray, draw: Callable[[range], Any], span: range, most: int, chunk: int
) -> Iterator[np.ndarray]:
    """Blocks of up to `most` replicates of a Python function, drawn in multiples of `chunk`."""
    assert isinstance(job.evaluator, PythonEvaluator)
    size = min(job.evaluator.at_once, most)
    # Drawn several chunks at a time for a quick function, and handed over in parts for a slow one.
    step = chunk * max(round(size / chunk), 1)
    size = step if size >= chunk else size
    parts = split_range(span, step)
    for part, drawn in zip(parts, one_ahead(draw, parts), strict=True):
        for at in range(0, len(part), size):
            try:
                with precision(job.dtype), numbered(int(key[0]), int(key[1]), part.start + at):
                    values = job.evaluator.evaluate(batch_slice(drawn, slice(at, at + size)))
            except Failure as failure:
                number = f"{part.start + at + failure.position:,}"
                error = _explained(failure.error, job.explanation.format(number))
            else:
                yield values
                continue
            raise error


def _explained(error: Exception, text: str) -> Exception:
    """Add `text` to the user's own exception, which can then still be caught by its type."""
    if len(error.args) <= 1 and str(error) == "".join(map(str, error.args)):
        error.args = (f"{error}\n{text}".lstrip(),)
    if text not in str(error):
        error.add_note(text)
    return error


def draw_on_host(
    draw: Callable[..., Any], key: AnyArray, first: int, count: int, chunk: int
) -> Any:
    """`count` resamples as NumPy arrays, by the program that draws `chunk` of them."""
    firsts = range(first, first + count, chunk)
    chunks = [_draw(draw, key, np.uint32(at), chunk=chunk) for at in firsts]

    def joined(*leaves: Array) -> np.ndarray:
        whole = leaves[0].ndim and len(leaves) > 1
        return np.concatenate(list(map(np.asarray, leaves))) if whole else np.asarray(leaves[0])

    return batch_slice(jax.tree.map(joined, *chunks), slice(count))


def _drawn_by_jax(job: Job, key: AnyArray, device: Any, span: range) -> list[Any]:
    """Native batches that JAX draws, for a native statistic whose scheme has no native twin."""
    draw = bind(_as_weights, job.draw, dtype=job.dtype)
    with precision(job.dtype), backend.placed_on(device):
        chunk = power_below(min(CACHE_BYTES // (8 * max(one.width for one in job.samplers)), 64))
        return as_batches(job, draw_on_host(draw, key, span.start, len(span), chunk))


def _as_weights(draw: Callable[..., Any], stream: Stream, *, dtype: np.dtype) -> Any:
    return [one.as_weights(dtype) if isinstance(one, Indices) else one for one in draw(stream)]


def _draw_in_order(draw: Callable[..., Any], key: Array, first: Array, chunk: int) -> Any:
    return [
        replace(one, parts=(one.in_order(),)) if isinstance(one, Indices) else one
        for one in draw_chunk(draw, key, first, chunk)
    ]


def draw_chunk(draw: Callable[..., Any], key: Array, first: Array, chunk: int) -> Any:
    """The resamples of `chunk` replicates, numbered from `first`."""
    return draw(Stream(key, first + jnp.arange(chunk, dtype=jnp.uint32)))


def fill_block(
    draw: Callable[..., Any],
    evaluate: Callable[..., Array],
    key: Array,
    first: Array,
    n_chunks: Array,
    shape: tuple[int, int, int],
    dtype: np.dtype,
) -> Array:
    """Evaluate the first `n_chunks` chunks of a block of `shape`; the rest stay zero."""
    chunk = shape[1]

    def fill(at: Array, block: Array) -> Array:
        values = evaluate(draw_chunk(draw, key, first + at.astype(jnp.uint32) * chunk, chunk))
        return jax.lax.dynamic_update_index_in_dim(block, values, at, axis=0)

    return loops.fori_loop(jnp.int32(0), n_chunks, fill, jnp.zeros(shape, dtype))


def _scan_chunks(
    draw: Callable[..., Any],
    evaluate: Callable[..., Array],
    key: Array,
    first: Array,
    chunk: int,
    n_chunks: int,
) -> Array:
    firsts = first.astype(jnp.uint32) + chunk * jnp.arange(n_chunks, dtype=jnp.uint32)
    values = jax.lax.map(lambda at: evaluate(draw_chunk(draw, key, at, chunk)), firsts)
    return values.reshape(n_chunks * chunk, -1)


_draw = compiled(_draw_in_order, "chunk")
_block = compiled(fill_block, "shape", "dtype", one_core=True)
_scan = compiled(_scan_chunks, "chunk", "n_chunks")
