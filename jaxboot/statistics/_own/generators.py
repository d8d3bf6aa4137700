"""The NumPy generator that a user's function gets, which depends on the key and the replicate."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

# The words of the run's key, and the number of the first replicate in the batch at hand.
_batch: ContextVar[tuple[int, int, int]] = ContextVar("batch", default=(0, 0, 0))


def batch_in_hand() -> tuple[int, int, int]:
    """What `numbered` was given, to pass to another process."""
    return _batch.get()


@contextmanager
def numbered(high: int, low: int, first: int) -> Iterator[None]:
    """The scope in which a batch of replicates is evaluated."""
    token = _batch.set((high, low, first))
    try:
        yield
    finally:
        _batch.reset(token)


def generator(names: Sequence[str | None], position: int | None) -> np.random.Generator:
    """For a replicate at this `position` in the batch, or else for the estimate.

    The samples' `names` give each group draws of its own.
    """
    high, low, first = (0, 0, -1) if position is None else _batch.get()
    number = first + 1 + (position or 0)
    return np.random.default_rng([zlib.crc32(repr(list(names)).encode()), high, low, number])
