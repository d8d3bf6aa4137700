"""Sorting rows of replicates, on the device if they are many."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._core import backend, chunks, devices


def sorted_rows(values: np.ndarray, overwrite: bool = False) -> np.ndarray:
    """Each row sorted, in float64 and with NaN last. With `overwrite` it may sort in place."""
    rows, count = values.shape
    if not rows or not backend.on_device(values.size * count.bit_length()):
        ordered = np.array(values, np.float64, order="C", copy=None if overwrite else True)
        ordered.sort(axis=1)
        return ordered
    width = devices.padded_size(count)

    def chunk(some: np.ndarray) -> np.ndarray:
        padded = np.pad(some, [(0, 0), (0, width - count)], constant_values=np.nan)
        with devices.precision(values.dtype):
            return np.asarray(_sort(padded), np.float64)[:, :count]

    size = min(chunks.chunk_size(rows, width * values.itemsize, 1), 1 << (rows - 1).bit_length())
    return chunks.map_padded(chunk, values, size)


def _sort_rows(values: Array) -> Array:
    return jnp.sort(values, axis=1, stable=False)


_sort = devices.compiled(_sort_rows)
