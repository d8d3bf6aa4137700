"""Work on a few points at a time, on the host or in a caller's trace."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxboot._core import devices
from jaxboot_kernels.base.arrays import AnyArray, pad_rows

_HOST_BYTES = 2**20
# Each thread holds some 150 bytes for every observation, however small its chunk.
_MOST_WORKERS = 8


def map_rows(function: Callable[[AnyArray], Any], rows: AnyArray, step: int, traced: bool) -> Any:
    """`function(rows)`, for a function that treats each row alone, `step` rows at a time."""
    count, step = len(rows), max(step, 1)
    if count <= step:
        return function(rows)
    if traced:
        chunks = pad_rows(rows, -(-count // step) * step).reshape(-1, step, *rows.shape[1:])
        return jax.tree.map(
            lambda stacked: stacked.reshape(-1, *stacked.shape[2:])[:count],
            jax.lax.map(function, chunks),
        )
    starts = range(0, count, step)
    workers = min(devices.worker_count(), _MOST_WORKERS)
    parts = devices.map_in_threads(lambda at: function(rows[at : at + step]), starts, workers)
    whole = None
    for start, part in zip(starts, parts, strict=True):
        if whole is None:
            whole = jax.tree.map(lambda a: np.empty((count, *a.shape[1:]), a.dtype), part)
        for target, source in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
            target[start : start + step] = source
    return whole


def chunk_elements(traced: bool) -> int:
    """The size to aim each temporary array at, given that a chunk holds several."""
    return (devices.chunk_bytes() if traced else _HOST_BYTES) // 32
