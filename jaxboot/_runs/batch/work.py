"""Long work as numbered rows: replicates, arrangements, trials or outer resamples."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from jaxboot._engine.progress import progress_bar
from jaxboot._runs.batch.checkpoint import Checkpoint
from jaxboot._runs.batch.hosts import Team
from jaxboot._runs.batch.identity import Identity

MAIN = "replicates"
"""The name of a task's first work, and of its file."""

_FIRST_SPAN, _SPAN_SECONDS = 16, 2.0


@dataclass(frozen=True, eq=False)
class Work:
    """Row i depends on the `identity` and on i alone, so any range can be made anywhere.

    Attributes:
        like: An array with a row's length and type.
        blocks: Makes a range of rows, a block at a time.
        chunk: This machine computes so many rows at a time, however few are asked for. So a range
            wastes nothing if its length is a multiple of this.
        workers: How many chunks it takes to keep this machine's threads or devices busy.
        shape: That of a row in a file, if it is not flat.
    """

    title: str
    identity: Identity
    count: int
    like: np.ndarray
    blocks: Callable[[range], Iterable[np.ndarray]]
    chunk: int = 1
    workers: int = 1
    shape: tuple[int, ...] | None = None

    def draw(self, start: int, count: int) -> np.ndarray:
        """Some rows."""
        return np.concatenate([*self.blocks(range(start, start + count))], dtype=self.like.dtype)

    def complete(
        self, name: str, span: range, checkpoint: Checkpoint, seconds: float, team: Team | None
    ) -> None:
        """Make whatever of `span` the checkpoint lacks, saving at least every so many `seconds`."""
        gaps = checkpoint.gaps(span)
        with progress_bar(len(span), None, self.title) as advance:
            advance(len(span) - sum(map(len, gaps)))

            def counted(drawn: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
                for block in drawn:
                    yield block
                    advance(len(block))

            for gap in gaps:
                drawn = team.lead(name, self.draw, gap, self.like) if team else self.blocks(gap)
                checkpoint.keep(gap.start, counted(drawn), seconds, last=gap is gaps[-1])


def in_steps(make: Callable[[range], np.ndarray], chunk: int, span: range) -> Iterator[np.ndarray]:
    """`make` of parts of `span`, in whole chunks, which grow until each takes some seconds."""
    size = -(-_FIRST_SPAN // chunk) * chunk
    while span:
        began = time.monotonic()
        yield make(span[:size])
        span, size = span[size:], size * (4 if time.monotonic() - began < _SPAN_SECONDS else 1)
