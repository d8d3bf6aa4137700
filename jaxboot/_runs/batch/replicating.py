"""The replicates of a job of the engine, and the verdicts that calibrate them, as a run's work."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxboot._bootstrap.calibration import Calibrator, Question
from jaxboot._bootstrap.replicates import Replicates
from jaxboot._bootstrap.trials import Bootstrapper
from jaxboot._core.devices import host_threads
from jaxboot._core.keys import key_words
from jaxboot._core.notes import quietly
from jaxboot._core.provenance import json_ready
from jaxboot._engine.chunks import plan_chunks
from jaxboot._engine.job import Job
from jaxboot._engine.run import Execution, blocks, run
from jaxboot._runs.batch.identity import Identity, settings_of
from jaxboot._runs.batch.work import Work
from jaxboot._runs.sections import TaskConfig
from jaxboot.statistics._reweighted import is_reproducible

_PROBED = 2
# A study's chunk is at most this many blocks of its dearest cell, or it might never be divided.
_MOST_BLOCKS_IN_CHUNK = 32
# Of any range of data sets the first block runs alone, so each thread or device needs several.
_SETS_PER_THREAD, _BLOCKS_PER_DEVICE = 8, 4


def job_work(
    title: str,
    config: TaskConfig,
    job: Job,
    count: int,
    how: Execution,
    estimate: np.ndarray,
    data_hash: str,
) -> Work:
    """Of a job that is planned for the whole run, so that every part is made the same way."""
    key, how = key_words(config.seed), replace(how, part_of=count, progress=False)
    like = estimate.astype(job.dtype)
    probed = np.vstack([like, run(job, key, 0, _PROBED, how.here)])[:, :100]
    probe = json_ready(probed if is_reproducible(job.fitted) else np.zeros_like(probed))
    identity = Identity(settings_of(config), data_hash, probe)

    def replicates(span: range) -> Iterator[np.ndarray]:
        return blocks(job, key, span.start, len(span), how)

    return Work(title, identity, count, like, replicates, *_job_chunks(job, count, how))


def _job_chunks(job: Job, count: int, how: Execution) -> tuple[int, int]:
    """A `Work`'s chunk and workers. Native kernels and Python evaluate only the rows asked for."""
    job = job.planned(count)
    devices, backend = how.origin(job, count)
    if backend not in ("jax", "cuda"):
        return 1, host_threads() * job.evaluator.cost.min_chunk
    plan = plan_chunks(job, count, how.batch_size, devices[0])
    return plan.chunk, plan.workers * (1 if devices[0].platform == "cpu" else len(devices))


def study_chunks(bootstrappers: Sequence[Bootstrapper]) -> tuple[int, int]:
    """A `Work`'s chunk and workers, if each row takes a data set from each of `bootstrappers`.

    An accelerator works through the padding of a short block, and a CPU skips it.
    """
    with quietly():
        padded = [one for one in bootstrappers if one.accelerated and one.is_stacked]
    if not padded:
        return 1, _SETS_PER_THREAD * host_threads()
    sizes = [one.size for one in padded]
    chunk = min(math.lcm(*sizes), _MOST_BLOCKS_IN_CHUNK * min(sizes))
    return chunk, -(-_BLOCKS_PER_DEVICE * len(padded[0].devices) * min(sizes) // chunk)


def calibration_work(
    main: Work, asked: dict[str, Any], calibrator: Calibrator, questions: Sequence[Question]
) -> Work:
    """A row for each outer resample. `asked` has the settings that only these rows depend on."""
    model: Replicates = calibrator.bootstrapper.model
    identity = replace(main.identity, settings=main.identity.settings | json_ready(asked))
    like = np.zeros(sum(question.width(model) for question in questions))

    def verdicts(span: range) -> Any:
        return calibrator.verdicts(model, questions, span, progress=False)

    chunks = study_chunks([calibrator.bootstrapper])
    return Work("Calibrating", identity, calibrator.nesting.n_outer, like, verdicts, *chunks)
