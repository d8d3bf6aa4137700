"""A standard error for each replicate, to studentize it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxboot._core.devices import precision
from jaxboot._core.keys import key_words
from jaxboot._core.samples import Sample
from jaxboot._engine.job import Job
from jaxboot._engine.nested import inner_replicates
from jaxboot._engine.problem import Problem, unchanged
from jaxboot._engine.run import Execution, run
from jaxboot.schemes._base import Form, Sampler
from jaxboot.schemes._efron import Efron
from jaxboot.schemes._reweighting import Units
from jaxboot.statistics._base import Evaluator
from jaxboot.statistics._functions import Function
from jaxboot_kernels.arrays import bind, pad_rows
from jaxboot_kernels.influence import Design, standard_errors

_INNER_RESAMPLES = 100
# Influence values that miss the bootstrap's standard error by more come from a jump or a kink.
_MOST_DISAGREEMENT = 4


@dataclass(frozen=True, eq=False)
class Errors:
    """The standard errors of the estimate `(k,)` and of each replicate `(count, k)`."""

    of_estimate: np.ndarray
    of_replicates: np.ndarray
    notes: tuple[str, ...] = ()


def replicate_errors(
    problem: Problem, seed: int, count: int, overall: np.ndarray, how: Execution
) -> Errors:
    """By influence values if the statistic has them, and else by an inner bootstrap.

    `overall` is the standard deviation of the rescaled replicates.
    """
    name = problem.statistic.name
    if not problem.scheme.independent_rows or problem.job.samplers[0].form is Form.WEIGHTED_POINTS:
        raise ValueError(
            "Studentizing needs each resample to be a sample of independent rows, and this "
            "scheme's are not. Use method='percentile' or 'basic'."
        )
    scale = np.where(overall > 0, overall, 1).astype(problem.job.dtype)
    of_estimate = _influence_on_data(problem, scale, overall)
    if of_estimate is not None:
        job = _influence_job(problem, problem.job.samplers, scale)
        return Errors(of_estimate, run(job, key_words(seed), 0, count, how, "Studentizing"))
    if not isinstance(problem.scheme, Efron):
        raise ValueError(
            f"{name!r} has no influence values, so studentizing it takes an inner bootstrap. "
            "That needs scheme='efron'; or use another method."
        )
    blocks = inner_replicates(problem, seed, count, _INNER_RESAMPLES, how, "Studentizing")
    errors = np.concatenate([scale * _deviations(block / scale) for block in blocks])
    note = f"each replicate's standard error is from {_INNER_RESAMPLES} inner resamples."
    return Errors(overall, errors, (note,))


def _influence_on_data(
    problem: Problem, scale: np.ndarray, overall: np.ndarray
) -> np.ndarray | None:
    if not problem.statistic.smooth or problem.job.evaluator.on_host:
        return None
    job = _influence_job(problem, [unchanged(sample) for sample in problem.samples], scale)
    try:
        errors = run(job, key_words(0), 0, 1, Execution(batch_size=1))[0]
    except (NotImplementedError, ValueError):
        # A user's function with a loop or a callback that JAX cannot differentiate.
        if not isinstance(problem.statistic, Function):
            raise
        return None
    agree = (errors <= _MOST_DISAGREEMENT * overall) & (overall <= _MOST_DISAGREEMENT * errors)
    trusted = not isinstance(problem.statistic, Function) or (agree | ~(overall > 0)).all()
    return errors if trusted else None


def _influence_job(problem: Problem, samplers: Sequence[Sampler], scale: np.ndarray) -> Job:
    form = Form.WEIGHTED_POINTS if samplers[0].form.is_points else Form.WEIGHTS
    with precision(scale.dtype):
        plain = problem.fitted.evaluator([replace(sampler, form=form) for sampler in samplers])
    designs = [_design(sample) for sample in problem.samples]
    largest = problem.job.bytes_per_replicate // scale.dtype.itemsize
    evaluator = Evaluator(
        bind(standard_errors, plain.evaluate, designs, scale), len(scale) * largest
    )
    return replace(problem.job, samplers=tuple(samplers), evaluator=evaluator)


def _design(sample: Sample) -> Design:
    units, n_rows = Units.of(sample), np.asarray(sample.n, sample.dtype)
    clusters = leaders = strata = None
    if sample.clusters is not None:
        clusters = pad_rows(sample.clusters, sample.size)
        leaders = np.unique(sample.clusters, return_index=True)[1].astype(np.int32)
    if units.strata is not None:
        strata = pad_rows(units.strata, units.size)
    n_strata = 1 if strata is None else int(strata.max()) + 1
    return Design(n_rows, clusters, leaders, strata, n_strata)  # type: ignore[arg-type]


def _deviations(values: np.ndarray) -> np.ndarray:
    """The standard deviation over axis 1 of the finite values."""
    finite = np.isfinite(values)
    count = finite.sum(axis=1)
    first = np.take_along_axis(values, finite.argmax(axis=1)[:, None], axis=1)
    with np.errstate(all="ignore"):
        shifted = np.where(finite, values - first, 0).astype(np.float64)
        squares = (shifted**2).sum(axis=1) - shifted.sum(axis=1) ** 2 / count
        return np.sqrt(np.maximum(squares, 0) / (count - 1))
