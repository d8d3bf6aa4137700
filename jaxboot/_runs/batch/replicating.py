"""A bootstrap's replicates for a run: checkpointed, shared out, and put in one file."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxboot._bootstrap.record import Record
from jaxboot._bootstrap.stored_data import run_hash
from jaxboot._core import devices
from jaxboot._core.keys import key_words
from jaxboot._core.provenance import json_ready
from jaxboot._engine.problem import Problem
from jaxboot._engine.progress import progress_bar
from jaxboot._engine.run import Execution, blocks, run
from jaxboot._runs.batch.checkpoint import Checkpoint
from jaxboot._runs.batch.distributed import Team
from jaxboot._runs.batch.identity import Identity, settings_of
from jaxboot._runs.batch.shards import write_rows
from jaxboot._runs.folder import REPLICATES
from jaxboot._runs.sections import TaskConfig
from jaxboot._runs.storage import Place

_PROBED = 2


class Replicator:
    """A problem that is ready to draw, and the identity of its run."""

    def __init__(
        self, config: TaskConfig, count: int, problem: Problem, record: Record, how: Execution
    ) -> None:
        self.compute, self.problem, self.how = config.compute, problem, replace(how, part_of=count)
        # Planned for the whole run, so that every part of it is made the same way.
        self.job = problem.job.planned(count)
        self.record = record.made_by(self.job, count, how)
        self.like = record.estimate.astype(problem.job.dtype)
        probed = np.vstack([self.like, self.draw(0, _PROBED)])[:, :100]
        probe = json_ready(probed if problem.fitted.reproducible else np.zeros_like(probed))
        self.identity = Identity(settings_of(config), run_hash(record.samples), probe)

    def draw(self, start: int, count: int) -> np.ndarray:
        """Some replicates, quietly."""
        how = replace(self.how, progress=False)
        return run(self.job, key_words(self.record.seed), start, count, how)

    def checkpointed(
        self, place: Place, span: range, overwrite: bool, team: Team | None
    ) -> Iterator[np.ndarray]:
        """Draw whatever of `span` is not yet in the folder's checkpoint; then give all its rows."""
        shape = len(self.like), self.like.dtype
        checkpoint = Checkpoint(place, self.identity, *shape, overwrite=overwrite)
        gaps, job, key = checkpoint.gaps(span), self.job, key_words(self.record.seed)
        with progress_bar(len(span), self.how.progress, "Resampling") as advance:
            advance(len(span) - sum(map(len, gaps)))

            def counted(drawn: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
                for block in drawn:
                    yield block
                    advance(len(block))

            for gap in gaps:
                if team is None:
                    drawn = blocks(job, key, gap.start, len(gap), self.how)
                else:
                    drawn = team.lead(self.draw, gap, self.like)
                checkpoint.keep(gap.start, counted(drawn), self.compute.checkpoint_seconds)
        return checkpoint.rows(span)

    def write(self, folder: Path, count: int, rows: Iterable[np.ndarray]) -> str:
        """Make `replicates.npy`, shaped as a saved result has it, and return its digest."""
        layout = self.record.layout
        shape = (count, layout.size) if layout.parts else (count, *layout.shape)
        return write_rows(folder / REPLICATES, shape, self.like.dtype, rows)

    def read(self, folder: Path, count: int) -> np.ndarray:
        """That file as `(count, k)`: in memory if it fits, and else mapped from the disk."""
        mode = None if count <= self.most_in_memory else "r"
        return np.load(folder / REPLICATES, mmap_mode=mode).reshape(count, -1)  # type: ignore[arg-type]

    @property
    def most_in_memory(self) -> int:
        """How many replicates may be held, with the copies that a region makes of them."""
        allowed = self.compute.memory_gb
        budget = devices.host_memory() / 2 if allowed is None else allowed * 1e9
        return max(2, int(budget // (4 * self.like.nbytes)))
