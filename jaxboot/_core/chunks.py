"""The one way to batch work: size a chunk for its device, run the chunks, and recover memory.

`each_chunk` is the loop, with its threads and its retries. The rest give it a function of rows:

| The function is | Use |
| --- | --- |
| NumPy code, or part of a program being traced | `in_chunks`, or `map_rows` given the step |
| A compiled program, whose chunks all have one shape | `map_on_device`, or `map_padded` given it |
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from jaxboot._core import backend, devices
from jaxboot._core.notes import warn
from jaxboot_kernels.base.arrays import AnyArray
from jaxboot_kernels.base.loops import map_in_program

R = TypeVar("R")

CACHE_BYTES = 2**20
"""The working set that a CPU keeps in its cache."""

# For a CPU that runs an accelerator's programs.
_STAND_IN_BYTES = 2**24
# Keeps an array's elements within a 32-bit index.
_MOST_BYTES = 2**32
# Below this a chunk costs an accelerator nothing, so smaller jobs all share one program.
_FREE_BYTES = 2**20
# Each thread of a depth holds some 150 bytes for every observation, however small its chunk.
_MOST_HOST_WORKERS = 8


def chunk_bytes(device: Any = None) -> int:
    """The working set to aim a chunk at: a CPU's cache, or enough to fill an accelerator."""
    device = device or devices.default_device()
    if device.platform != "cpu":
        return min(devices.device_memory(device) // 32, _MOST_BYTES)
    return _STAND_IN_BYTES if backend.as_accelerator(device) else CACHE_BYTES


def chunk_elements(traced: bool) -> int:
    """The size to aim each temporary array at, given that a chunk holds several."""
    return (chunk_bytes() if traced else CACHE_BYTES) // 32


def emulation_factor(dtype: Any, device: Any) -> int:
    """How many times more memory products take than their arrays suggest: TPUs emulate float64."""
    return 4 if device.platform == "tpu" and dtype.itemsize == 8 else 1


def chunk_size(count: int, each: int, most_on_cpu: int, device: Any = None) -> int:
    """The chunk for `count` items whose largest array takes `each` bytes.

    On a CPU it ignores `count`, so that another count compiles nothing. An accelerator's could
    dwarf the job, so there the items are shared evenly, in one of a few sizes.
    """
    if count == 1:
        return 1
    room = power_below(chunk_bytes(device) // each)
    if not backend.as_accelerator(device):
        return min(room, most_on_cpu)
    share = -(-count // max(-(-count // room), 1))
    return min(room, max(devices.padded_size(share), min(power_below(_FREE_BYTES // each), 1024)))


def power_below(count: int) -> int:
    """The greatest power of two that is at most `count`, or 1."""
    return 1 << (max(count, 1).bit_length() - 1)


def is_lack_of_memory(error: Exception) -> bool:
    """JAX raises its own error from a first call, and a `ValueError` from later ones."""
    text = "RESOURCE_EXHAUSTED|out of memory"
    from_jax = isinstance(error, jax.errors.JaxRuntimeError | ValueError)
    return isinstance(error, MemoryError) or bool(from_jax and re.search(text, str(error), re.I))


def after_failure(error: Exception, size: int, workers: int) -> int:
    """The chunk to go on with, one at a time, after a lack of memory. Other errors are raised."""
    if not is_lack_of_memory(error):
        raise error
    if size == workers == 1:
        raise MemoryError(
            "The device ran out of memory, even for one item at a time. "
            "Use fewer rows or float32 data."
        ) from error
    size = max(size // 2, 1)
    warn(f"The device ran out of memory, so it goes on with batch_size={size}.")
    return size


def each_chunk(
    function: Callable[[range, int], R], count: int, size: int, workers: int
) -> Iterator[tuple[range, R]]:
    """Each span of up to `size` of `count` items, with `function(span, size)` on the host.

    The spans come in order. Running out of memory halves the size, and loses no finished chunk.
    """

    def one(span: range) -> tuple[range, R]:
        return span, jax.tree.map(_on_host, function(span, size))

    items = range(count)
    while items:
        spans = [items[at : at + size] for at in range(0, len(items), size)]
        # Among many, the first goes alone, or every thread would compile the program for itself.
        alone = len(items) == count and len(spans) > 4 * workers
        try:
            for span, answer in devices.map_in_threads(
                one, spans[:1] if alone else spans, 1 if alone else min(workers, len(spans))
            ):
                items = items[len(span) :]
                yield span, answer
        except Exception as error:
            size, workers = after_failure(error, size, workers), 1


def _on_host(leaf: Any) -> Any:
    return np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf


def device_chunks(
    function: Callable[[range, int], R],
    count: int,
    each: int,
    most_on_cpu: int,
    size: int | None = None,
) -> Iterator[tuple[range, R]]:
    """`each_chunk` for a compiled program, on the device and in the chunks that suit the job."""
    among = backend.devices_for(count * each / 4)
    size = size or chunk_size(count, each, most_on_cpu, among[0])
    return _shared(function, count, size, among)


def _shared(
    function: Callable[[range, int], R], count: int, size: int, among: Sequence[Any]
) -> Iterator[tuple[range, R]]:
    """`each_chunk`, with the chunks dealt to the accelerators `among` in turn."""
    among = among[: max(-(-count // size), 1)] if backend.as_accelerator(among[0]) else among[:1]
    next_device = backend.in_turn(among)

    def placed(span: range, size: int) -> R:
        with backend.placed_on(next_device()):
            return jax.tree.map(_on_host, function(span, size))

    workers = devices.worker_count(among[0]) * (1 if among[0].platform == "cpu" else len(among))
    return each_chunk(placed, count, size, min(workers, max(count, 1)))


def joined(chunks: Iterator[tuple[range, R]], count: int) -> R:
    """The answers in one, along axis 0 of each array and without their padding."""
    whole: Any = None
    for span, part in chunks:
        if whole is None:
            whole = jax.tree.map(lambda a: np.empty((count, *a.shape[1:]), a.dtype), part)
        for target, source in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
            target[span.start : span.stop] = source[: len(span)]
    return whole


def of_padded_rows(function: Callable[[np.ndarray], R], rows: np.ndarray) -> Callable[..., R]:
    """`function` as `each_chunk` calls it. A short chunk is filled with copies of its last row."""

    def of_span(span: range, size: int) -> R:
        some = rows[span.start : span.stop]
        return function(some if len(span) == size else some.take(np.arange(size), 0, mode="clip"))

    return of_span


def map_padded(function: Callable[[np.ndarray], R], rows: np.ndarray, size: int) -> R:
    """`function(rows)` on the default devices, in chunks of exactly `size` rows."""
    parts = _shared(of_padded_rows(function, rows), len(rows), size, devices.all_devices())
    return joined(parts, len(rows))


def map_on_device(
    function: Callable[[np.ndarray], R],
    rows: np.ndarray,
    each: int,
    most_on_cpu: int,
    size: int | None = None,
) -> R:
    """`map_padded`, on the device and in the chunks that suit rows that need `each` bytes."""
    parts = device_chunks(of_padded_rows(function, rows), len(rows), each, most_on_cpu, size)
    return joined(parts, len(rows))


def map_rows(function: Callable[[AnyArray], Any], rows: AnyArray, step: int, traced: bool) -> Any:
    """`function(rows)`, for a function that treats each row alone, `step` rows at a time.

    That is a loop of the program if it is `traced`, and otherwise NumPy in the host's threads.
    """
    count, step = len(rows), max(step, 1)
    if count <= step:
        return function(rows)
    if traced:
        return map_in_program(function, rows, step)
    workers = min(devices.host_threads(), _MOST_HOST_WORKERS)
    parts = each_chunk(lambda span, _: function(rows[span.start : span.stop]), count, step, workers)
    return joined(parts, count)


def in_chunks(function: Callable[[AnyArray], Any], rows: AnyArray, cost: int, traced: bool) -> Any:
    """`function(rows)`, a few rows at a time, where each row needs arrays of `cost` numbers."""

    def quiet(some: AnyArray) -> Any:
        # Each thread has its own error state. Overflow means a far point, of depth 0.
        with np.errstate(over="ignore"):
            return function(some)

    return map_rows(quiet, rows, 2 * chunk_elements(traced) // max(cost, 1), traced)
