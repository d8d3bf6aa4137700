"""The replicates of a job of the engine, and the verdicts that calibrate them, as a run's work."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxboot._bootstrap.calibration import Calibrator, Question
from jaxboot._bootstrap.replicates import Replicates
from jaxboot._core.keys import key_words
from jaxboot._core.provenance import json_ready
from jaxboot._engine.job import Job
from jaxboot._engine.run import Execution, blocks, run
from jaxboot._runs.batch.identity import Identity, settings_of
from jaxboot._runs.batch.work import Work
from jaxboot._runs.sections import TaskConfig
from jaxboot.statistics._reweighted import is_reproducible

_PROBED = 2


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
    probed = np.vstack([like, run(job, key, 0, _PROBED, how)])[:, :100]
    probe = json_ready(probed if is_reproducible(job.fitted) else np.zeros_like(probed))
    identity = Identity(settings_of(config), data_hash, probe)
    return Work(title, identity, count, like, lambda s: blocks(job, key, s.start, len(s), how))


def calibration_work(
    main: Work, asked: dict[str, Any], calibrator: Calibrator, questions: Sequence[Question]
) -> Work:
    """A row for each outer resample. `asked` has the settings that only these rows depend on."""
    model: Replicates = calibrator.bootstrapper.model
    identity = replace(main.identity, settings=main.identity.settings | json_ready(asked))
    like = np.zeros(sum(question.width(model) for question in questions))

    def verdicts(span: range) -> Any:
        return calibrator.verdicts(model, questions, span, progress=False)

    return Work("Calibrating", identity, calibrator.nesting.n_outer, like, verdicts)
