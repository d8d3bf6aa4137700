"""Work on a few rows at a time, within one program."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax

from jaxboot_kernels.base.arrays import AnyArray, pad_rows


def map_in_program(function: Callable[[AnyArray], Any], rows: AnyArray, most: int) -> Any:
    """`function(rows)` as a loop over equal chunks of at most `most` rows, padded with zeros."""
    count = len(rows)
    n_chunks = -(-count // most)
    step = -(-count // n_chunks)
    chunks = pad_rows(rows, n_chunks * step).reshape(n_chunks, step, *rows.shape[1:])
    return jax.tree.map(
        lambda stacked: stacked.reshape(n_chunks * step, *stacked.shape[2:])[:count],
        jax.lax.map(function, chunks),
    )
