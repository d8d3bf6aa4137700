"""A standard error or a covariance for each replicate, to studentize it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from jaxboot._core.devices import precision
from jaxboot._core.keys import key_words
from jaxboot._core.notes import warn
from jaxboot._core.samples import Sample
from jaxboot._engine.chunks import split_range
from jaxboot._engine.job import Job
from jaxboot._engine.nested import inner_replicates
from jaxboot._engine.problem import Problem
from jaxboot._engine.run import Execution, run
from jaxboot.schemes._base import Form, Sampler
from jaxboot.schemes._reweighting import Units
from jaxboot.statistics._abilities import native_influence
from jaxboot.statistics._evaluators import Cost, Native, NativeEvaluator
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import bind, pad_rows
from jaxboot_kernels.estimators.influence import Design, covariances, standard_errors

# The size of the nested bootstrap that gives one replicate's standard error.
_INNER_RESAMPLES = 100
_INNER_NOTE = f"is from {_INNER_RESAMPLES} inner resamples."
# The entries of the replicates' covariance matrices that are held at once.
_NUMBERS_AT_ONCE = 2**22
# If a user's function has influence values that miss the bootstrap's standard error by more than
# this factor, it has a jump or a kink, and they are not used.
_MAX_ERROR_RATIO = 4


@dataclass(frozen=True, eq=False)
class Errors:
    """The standard errors of the estimate `(k,)` and of each replicate `(count, k)`."""

    of_estimate: np.ndarray
    of_replicates: np.ndarray
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Covariances:
    """The covariance of the estimate `(r, r)`, and of the replicates in blocks `(b, r, r)`.

    `of_estimate` is None where the covariance of the replicates themselves has to serve.
    """

    of_estimate: np.ndarray | None
    blocks: Iterator[np.ndarray]
    notes: tuple[str, ...] = ()


def replicate_errors(
    problem: Problem, seed: int, count: int, overall: np.ndarray, how: Execution
) -> Errors:
    """The standard errors for the bootstrap-t, from influence values or else a nested bootstrap.

    `overall` is the standard deviation of the rescaled replicates.
    """
    scale, of_estimate = _scale(problem, overall), influence_errors_of_estimate(problem, overall)
    if of_estimate is not None:
        job = errors_job(problem, problem.job.samplers, overall)
        return Errors(of_estimate, run(job, key_words(seed), 0, count, how, "Studentizing"))
    blocks = _inner_blocks(problem, seed, count, how)
    errors = np.concatenate([scale * _standard_deviations(block / scale) for block in blocks])
    return Errors(overall, errors, (f"each replicate's standard error {_INNER_NOTE}",))


def replicate_covariances(
    problem: Problem,
    seed: int,
    count: int,
    overall: np.ndarray,
    projection: np.ndarray,
    how: Execution,
) -> Covariances:
    """As `replicate_errors`, for the covariance matrices of `replicate @ projection`."""
    rank = projection.shape[1]
    if influence_errors_of_estimate(problem, overall) is None:
        inner = _inner_blocks(problem, seed, count, how)
        blocks = (_covariances((block - problem.estimate) @ projection) for block in inner)
        return Covariances(None, blocks, (f"Each replicate's covariance {_INNER_NOTE}",))

    def job_for(samplers: Sequence[Sampler]) -> Job:
        job = _influence_job(problem, samplers, covariances, projection.astype(problem.job.dtype))
        wider = replace(job.evaluator, cost=Cost(rank * job.evaluator.cost.footprint))
        return job.evaluating(wider, rank**2)

    def of_replicates() -> Iterator[np.ndarray]:
        job, step = job_for(problem.job.samplers), max(1, _NUMBERS_AT_ONCE // rank**2)
        for span in split_range(range(count), step):
            flat = run(job, key_words(seed), span.start, len(span), how, "Studentizing")
            yield flat.reshape(-1, rank, rank).astype(np.float64)

    of_estimate = _on_data(job_for(problem.unchanged))
    return Covariances(of_estimate.reshape(rank, rank).astype(np.float64), of_replicates())


def errors_job(problem: Problem, samplers: Sequence[Sampler], overall: np.ndarray) -> Job:
    """The job that gives each resample's standard error, from its influence values.

    `overall` is their rough size, by which the values are scaled before they are squared.
    """
    return _influence_job(problem, samplers, standard_errors, _scale(problem, overall))


def _scale(problem: Problem, overall: np.ndarray) -> np.ndarray:
    return np.where(overall > 0, overall, 1).astype(problem.job.dtype)


def _on_data(job: Job) -> np.ndarray:
    """The one replicate of a job whose samplers leave the data unchanged."""
    return run(job, key_words(0), 0, 1, Execution(batch_size=1))[0]


def influence_errors_of_estimate(problem: Problem, overall: np.ndarray) -> np.ndarray | None:
    """The estimate's standard errors, or None if influence values do not give them."""
    problem.plan.check_not_crossed("Studentizing")
    if (
        not problem.scheme.assumptions.independent
        or problem.job.samplers[0].form is Form.WEIGHTED_POINTS
    ):
        raise ValueError(
            "Studentizing needs each resample to be a sample of independent rows, and this "
            "scheme's are not. Use another method."
        )
    if not problem.statistic.traits.smooth or problem.job.planned(math.inf).python_reason:
        return None
    job = errors_job(problem, problem.unchanged, overall)
    try:
        errors = _on_data(job)
    except (NotImplementedError, ValueError):
        # A user's function with a loop or a callback that JAX cannot differentiate.
        if not problem.statistic.inputs.function:
            raise
        return None
    agree = (errors <= _MAX_ERROR_RATIO * overall) & (overall <= _MAX_ERROR_RATIO * errors)
    trusted = not problem.statistic.inputs.function or (agree | ~(overall > 0)).all()
    return errors if trusted else None


def _inner_blocks(problem: Problem, seed: int, count: int, how: Execution) -> Iterator[np.ndarray]:
    """The nested bootstrap's replicates, `(outer, inner, k)`, if the scheme allows one."""
    if any(problem.scheme.merges(sample) for sample in problem.samples):
        raise ValueError(
            f"{problem.statistic.name!r} has no influence values, so studentizing it takes an "
            "inner bootstrap, which counts do not allow. Use another method, such as 'best'."
        )
    if problem.scheme.assumptions.draws != "n of n":
        raise ValueError(
            f"{problem.statistic.name!r} has no influence values, so studentizing it takes an "
            "inner bootstrap. That needs scheme='efron'; or use another method."
        )
    if any(
        (one.by_cluster[0] if one.by_cluster else one).form is not Form.ROWS
        for one in problem.job.samplers
    ):
        warn(
            "The inner resamples that studentize these replicates are drawn from other resamples "
            "of the clusters, so the set may cover too seldom. Use scheme='efron'."
        )
    return inner_replicates(problem, seed, count, _INNER_RESAMPLES, how, "Studentizing")


def _influence_job(
    problem: Problem, samplers: Sequence[Sampler], kernel: Callable[..., Any], units: np.ndarray
) -> Job:
    """The job that applies `kernel`, `standard_errors` or `covariances`, to each resample."""
    form = Form.WEIGHTED_POINTS if samplers[0].form.is_points else Form.WEIGHTS
    with precision(units.dtype):
        plain = problem.fitted.evaluator([sampler.as_form(form) for sampler in samplers], math.inf)
    designs = [influence_design(sample) for sample in problem.samples]
    footprint = len(units) * problem.job.numbers_per_replicate
    evaluate = bind(kernel, plain.evaluate, designs, units)
    twin = cache(lambda: _native_errors(problem, units))
    evaluator = NativeEvaluator(evaluate, Cost(footprint), tuple(samplers), twin=twin)
    return problem.job.evaluating(evaluator, problem.job.n_outputs)


def _native_errors(problem: Problem, units: np.ndarray) -> Native | None:
    """The twin of `standard_errors` for a scale `(k,)`, or of `covariances` for a projection."""
    influences = native_influence(problem.fitted)
    if influences is None:
        return None
    parts, units, samples = [], native.reals(units), problem.samples
    are_domains = len(influences) > len(samples)
    if are_domains and units.ndim == 2 and influences[0].rows is None:
        return None  # Strata and clusters make domains covary, which no one kernel sees.
    for at, one in enumerate(influences):
        sample = samples[position := 0 if are_domains else at]
        own, factors = slice(one.first, one.first + len(one.kept)), one.factors.astype(np.float64)
        projection = None
        factors *= np.sqrt(sample.n / _n_observations(sample))
        if units.ndim == 1:
            factors[:, one.kept] /= units[own]
        elif are_domains and not units[own].any():
            continue
        else:
            projection = np.zeros((factors.shape[1], units.shape[1]))
            projection[one.kept] = units[own]
        labels = sample.clusters, Units.of(sample).strata
        design = (None if codes is None else native.codes(codes) for codes in labels)
        estimator = native.kernels.variances(one.terms, factors, projection, *design)
        parts.append((estimator, position, own, one))

    def each(batches: Sequence[Any]) -> Iterator[tuple[np.ndarray, slice, np.ndarray]]:
        if are_domains:
            weights = batches[0].weights()
            batches, means = [native.given(weights)], weights.mean(axis=1, keepdims=True)
        for estimator, position, own, one in parts:
            if one.rows is None:
                yield estimator(batches[position]), own, one.kept
                continue
            # The kernel takes a domain to have kept its size, and a variance falls with that.
            found = estimator(native.of_rows(batches[0], native.codes(one.rows)))
            yield found * means / weights[:, one.rows].mean(axis=1, keepdims=True), own, one.kept

    def covariance(batches: Sequence[Any]) -> np.ndarray:
        zero = np.zeros((batches[0].count, units.shape[1] ** 2))
        return sum((found for found, *_ in each(batches)), zero)

    def errors(batches: Sequence[Any]) -> np.ndarray:
        variances = np.zeros((batches[0].count, len(units)))
        for found, own, kept in each(batches):
            variances[:, own] += found[:, kept]
        return units * np.sqrt(variances)

    return errors if units.ndim == 1 else covariance


def _n_observations(sample: Sample) -> int:
    """The rows with their counts; in a clustered sample, without them."""
    return sample.total if sample.clusters is None else sample.n


def influence_design(sample: Sample) -> Design:
    """The strata and clusters of `sample`, padded as the influence kernels take them."""
    units, n_rows = Units.of(sample), np.asarray(_n_observations(sample), sample.dtype)
    clusters = leaders = strata = None
    if sample.clusters is not None:
        clusters = pad_rows(sample.clusters, sample.size)
        leaders = sample.leaders.astype(np.int32)
    if units.strata is not None:
        strata = pad_rows(units.strata, units.size)
    n_strata = 1 if strata is None else int(strata.max()) + 1
    return Design(n_rows, clusters, leaders, strata, n_strata)  # type: ignore[arg-type]


def _standard_deviations(values: np.ndarray) -> np.ndarray:
    """The standard deviation over axis 1 of the finite values."""
    finite = np.isfinite(values)
    count = finite.sum(axis=1)
    first = np.take_along_axis(values, finite.argmax(axis=1)[:, None], axis=1)
    with np.errstate(all="ignore"):
        shifted = np.where(finite, values - first, 0).astype(np.float64)
        squares = (shifted**2).sum(axis=1) - shifted.sum(axis=1) ** 2 / count
        return np.sqrt(np.maximum(squares, 0) / (count - 1))


def _covariances(values: np.ndarray) -> np.ndarray:
    """The covariance over axis 1 of the rows that are finite."""
    finite = np.isfinite(values).all(axis=2, keepdims=True)
    count = finite.sum(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        means = np.where(finite, values, 0).sum(axis=1, keepdims=True) / count
        centred = np.where(finite, values - means, 0)
        return centred.swapaxes(1, 2) @ centred / (count - 1)
