"""How many replicates to make at once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from jaxboot._core.checks import check_count
from jaxboot._core.chunks import chunk_size, emulation_factor, power_below
from jaxboot._core.devices import check_fits, device_memory, worker_count
from jaxboot._engine.job import Job

# Several arrays of the largest size are alive at once: bits, indices, weights, a product.
_LIVE_ARRAYS = 4
# These bound the chunks, and the bytes of replicates, that one call of the device returns.
_MAX_CHUNKS_IN_BLOCK = 64
_MAX_BLOCK_BYTES = 2**23
# Keeps a chunk's largest array within a 32-bit index.
_MAX_ELEMENTS = 2**31 - 1


def split_range(items: range, size: int) -> list[range]:
    """Consecutive ranges of `size` items. The last may be shorter."""
    return [items[at : at + size] for at in range(0, len(items), size)]


@dataclass(frozen=True)
class Chunking:
    """A chunk is evaluated as one batch; a block is a loop over chunks in one call of the device.

    Attributes:
        chunk: Replicates in a chunk.
        capacity: The most chunks in a block.
        workers: Blocks in flight on each device.
        n_bytes: The memory that one worker needs.
    """

    chunk: int
    capacity: int
    workers: int
    n_bytes: int

    def spans(self, replicates: range, workers: int) -> Iterator[range]:
        """Cut `replicates` into blocks, in rounds of one for each worker.

        The blocks shrink from round to round, so that the workers finish at about the same time.
        """
        least = max(min(self.capacity, len(replicates) // (self.chunk * workers)) // 8, 1)
        while replicates:
            wanted = len(replicates) // (2 * workers * self.chunk)
            size = self.chunk * min(max(wanted, least), self.capacity)
            yield from filter(None, (replicates[at * size :][:size] for at in range(workers)))
            replicates = replicates[workers * size :]


def plan_chunks(job: Job, count: int, batch_size: Any, device: Any) -> Chunking:
    """The chunks and blocks for `count` replicates, within the memory of `device`.

    On a CPU the default size does not depend on `count`, so another count compiles nothing new.
    """
    each = job.bytes_per_replicate * emulation_factor(job.dtype, device)
    check_fits("One replicate", _LIVE_ARRAYS * each, "Use fewer rows or float32 data.", device)
    affordable = max(1, device_memory(device) // (4 * _LIVE_ARRAYS * each))
    addressable = max(1, _MAX_ELEMENTS // (each // job.dtype.itemsize + 1))
    if batch_size is not None:
        chunk = min(check_count("batch_size", batch_size), count, addressable)
        remedy = "Lower it, or leave it out."
        check_fits(f"batch_size={batch_size:,}", _LIVE_ARRAYS * each * chunk, remedy, device)
    else:
        wanted = chunk_size(
            max(count, 2), each, power_below(job.evaluator.cost.max_cpu_chunk), device
        )
        least = power_below(job.evaluator.cost.min_chunk)
        chunk = min(max(wanted, least), power_below(min(affordable, addressable)))
    capacity = _MAX_BLOCK_BYTES // (chunk * job.n_outputs * job.dtype.itemsize)
    workers = min(worker_count(device), max(1, 2 * affordable // chunk))
    capacity = min(max(capacity, 1), _MAX_CHUNKS_IN_BLOCK)
    return Chunking(chunk, capacity, workers, _LIVE_ARRAYS * each * chunk)
