"""Sharing the calls of a slow function among processes, or whatever joblib is set to use."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxboot._core.devices import precision
from jaxboot.statistics._base import Failure
from jaxboot.statistics._own.generators import batch_in_hand, numbered
from jaxboot.statistics._own.in_python import InPython
from jaxboot_kernels.random.resamples import Resample, batch_length, batch_slice

PIECES_FOR_EACH = 4
"""The pieces of a batch for each worker: several, so that one slow piece holds up little."""


def worker_total(workers: int) -> int:
    """The number of workers, where -1 stands for every core or for all of a cluster."""
    if workers > 0:
        return workers
    from joblib import effective_n_jobs

    return int(effective_n_jobs(workers))


def in_workers(evaluate: InPython, workers: int, resamples: Sequence[Resample]) -> np.ndarray:
    """`evaluate(resamples)`, shared among joblib's workers."""
    from joblib import Parallel, delayed

    count = batch_length(resamples)
    n_pieces = min(PIECES_FOR_EACH * worker_total(workers), count)
    edges = np.linspace(0, count, n_pieces + 1).astype(int).tolist()
    pieces = [batch_slice(resamples, slice(*span)) for span in itertools.pairwise(edges)]
    # Memory maps would be read-only, and not the kind of array that the function was tried on.
    parallel = Parallel(workers, batch_size=1, max_nbytes=None)
    high, low, number = batch_in_hand()
    tasks = (
        delayed(_work)(_OnCpu(), replace(evaluate, skipped=[]), piece, (high, low, number + first))
        for first, piece in zip(edges, pieces, strict=False)
    )
    answers = parallel(tasks)
    for first, piece, (values, errors) in zip(edges, pieces, answers, strict=False):
        if isinstance(values, int):
            # Not every exception pickles, and one raised here has a traceback to debug in.
            try:
                with numbered(high, low, number + first + values):
                    evaluate(batch_slice(piece, slice(values, values + 1)))
            except Failure as failure:
                raise Failure(failure.error, first + values) from None
            raise Failure(RuntimeError(f"A worker raised {errors[0]}."), first + values)
        evaluate.skipped[:] = evaluate.skipped or errors
    return np.concatenate([values for values, _ in answers])


class _OnCpu:
    """Keeps the process that unpickles it off the accelerator, before the function arrives there.

    Each worker that started JAX would otherwise take three quarters of a GPU's memory.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return _keep_to_cpu, ()


def _keep_to_cpu() -> None:
    jax.config.update("jax_platforms", "cpu")


def _work(
    _: _OnCpu | None, evaluate: InPython, resamples: Sequence[Resample], batch: tuple[int, int, int]
) -> tuple[np.ndarray | int, list[str]]:
    """The values, or the position of the resample that failed; and any error in words."""
    try:
        with precision(evaluate.program.dtype), numbered(*batch):
            return evaluate(resamples), evaluate.skipped
    except Failure as failure:
        return failure.position, [repr(failure.error)]
