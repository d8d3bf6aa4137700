"""The main entry points: making a result, and loading one."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import jax

from jaxboot._bootstrap import archive
from jaxboot._bootstrap.combined import Combined
from jaxboot._bootstrap.joined import replicates_of
from jaxboot._bootstrap.record import Record
from jaxboot._bootstrap.replicates import Replicates
from jaxboot._bootstrap.result import BootstrapResult
from jaxboot._core.backend import on_device
from jaxboot._core.checks import check_count
from jaxboot._core.devices import all_devices, default_device, host_memory, in_trace
from jaxboot._core.keys import as_seed, key_words
from jaxboot._core.notes import warn
from jaxboot._core.samples import Sample
from jaxboot._core.types import Data, Devices, ExecutorLike, KeyLike, Labels
from jaxboot._engine.chunks import plan_chunks
from jaxboot._engine.cluster import Cluster
from jaxboot._engine.intake import as_samples
from jaxboot._engine.job import Job
from jaxboot._engine.problem import Problem, replicate_count
from jaxboot._engine.run import Execution, run
from jaxboot.schemes._base import Scheme
from jaxboot.schemes._registry import SchemeLike, as_scheme
from jaxboot.statistics._base import Statistic
from jaxboot.statistics._registry import StatisticLike, as_statistic
from jaxboot_kernels.random.stream import MAX_REPLICATES


def bootstrap(
    data: Data,
    statistic: StatisticLike = "mean",
    *,
    scheme: SchemeLike = "efron",
    n_resamples: int = 9999,
    key: KeyLike | None = None,
    paired: bool | None = None,
    strata: Labels | None = None,
    clusters: Labels | None = None,
    weights: Labels | None = None,
    counts: Labels | None = None,
    nan_policy: Literal["raise", "omit", "keep"] = "raise",
    batch_size: int | None = None,
    devices: Devices | None = None,
    executor: ExecutorLike | None = None,
    progress: bool | None = None,
) -> BootstrapResult:
    """Resample the data and evaluate a statistic on every resample.

    Args:
        data: An array with observations on axis 0, a pandas or polars frame or series, or a tuple
            of these. Built-in statistics compute float32 in float32, and all else in float64.
        statistic: A name, an object from `jaxboot.statistics`, or a function of the resampled
            data, which it gets in their own types. See `jaxboot.statistics.Function`. A dict of
            those gives each on the same resamples.
        scheme: A name, or an object from `jaxboot.schemes`.
        n_resamples: The number of replicates, unless the scheme lists its own.
        key: An int or a JAX key. `None` draws a fresh seed, and a NumPy generator gives one. The
            result records it.
        paired: For a tuple, whether its rows belong together. Required if the lengths are equal.
        strata: A label for each row, or the name of the frame's column that holds them. Every
            resample keeps the size of each stratum.
        clusters: The same. Whole clusters are resampled. A list of names, or an array of
            several columns, gives crossed clusters, such as firms and years.
        weights: The same, for sampling weights. They multiply the weights of each resample. With
            them, or under `"rao_wu"`, omitted rows and the parts of a `split` are domains.
        counts: The same, for frequencies. The law is that of each row repeated so many times.
        nan_policy: `"raise"`; `"omit"` to drop rows that hold a missing value or an infinity; or
            `"keep"` to leave them to your function.
        batch_size: Replicates made at once; by default sized for the device. It changes no draw.
        devices: JAX devices to share the work, how many to use, or a platform such as `"gpu"`.
            By default all local devices, or the CPU for a small job; see `backend`.
        executor: A Dask client, or any `concurrent.futures.Executor`, whose workers make the
            replicates. While it is open it also serves the result's `extend` and calibration.
        progress: Whether to draw a progress bar; by default on long work in a terminal or notebook.

    Returns:
        A `BootstrapResult`: the estimate and its replicates, which make intervals, p-values and
        regions.

    References:
        Efron (1979); Efron and Tibshirani (1993).

    Example:
        >>> result = bootstrap([2.0, 3.0, 5.0, 7.0, 11.0], "mean", key=0)
        >>> low, high = result.interval(0.9)
    """
    if in_trace(data, key):
        raise TypeError("bootstrap cannot run under jit or vmap. Use jaxboot.replicate there.")
    count, seed = check_count("n_resamples", n_resamples, maximum=MAX_REPLICATES), as_seed(key)
    how = execution(data, batch_size, devices, progress, Cluster.of(executor, statistic))
    rows = {"paired": paired, "strata": strata, "clusters": clusters, "nan_policy": nan_policy}
    rows |= {"weights": weights, "counts": counts}
    problem, record = set_up(data, statistic, scheme, seed, count, **rows)
    return resampled(problem, record, count, how)


def resampled(problem: Problem, record: Record, count: int, how: Execution) -> BootstrapResult:
    """The rest of `bootstrap`, after `set_up`."""
    count = replicate_count(problem, count)
    job = problem.job.planned(count)
    record = record.made_by(problem, job, count, how)
    replicates = run(job, key_words(record.seed), 0, count, how)
    record = record.after_run().made_on(how.cluster).with_notes(problem.notes)
    return BootstrapResult(replicates_of(record, replicates, how, problem))._warn_of_failures()


def load(
    path: str | os.PathLike[str],
    *,
    statistic: StatisticLike | None = None,
    scheme: SchemeLike | None = None,
) -> BootstrapResult:
    """Open a result that `result.save` wrote, or the folder of a run. This never runs code.

    Args:
        path: The file or folder, or its URL.
        statistic, scheme: Only if the run used a function of yours, and only to `extend` it or to
            make studentized or calibrated sets: pass the same one again.

    Returns:
        The `BootstrapResult` as it was saved.

    Example:
        >>> jb.bootstrap([1, 4, 2, 9], n_resamples=99, key=0).save("result.zip")
        >>> jb.load("result.zip").extend(100).n_resamples
        199
    """
    stored, bare = archive.read(path), statistic is None and scheme is None
    return BootstrapResult(stored if bare else _attach(stored, statistic, scheme))


def _attach(result: Replicates, statistic: Any, scheme: Any) -> Replicates:
    """Supply a result's code again, after checking that it gives the stored replicates."""
    if isinstance(result, Combined):
        return Combined(_attach(result.source, statistic, scheme), result.combinations)
    record = replace(
        result.record,
        statistic=result.record.statistic if statistic is None else as_statistic(statistic),
        scheme=result.record.scheme if scheme is None else as_scheme(scheme),
    )
    attached = replicates_of(record, result.flat, result.how)
    if not attached.are_reproduced():
        raise ValueError(
            "The statistic and scheme passed to load do not give the saved replicates. "
            "Pass those that made the result."
        )
    return attached


def set_up(
    data: Any, statistic: Any, scheme: Any, seed: int, n_held: int = 0, **intake: Any
) -> tuple[Problem, Record]:
    """All of `bootstrap` that comes before the replicates, `n_held` of which must fit."""
    chosen, drawn = as_statistic(statistic), as_scheme(scheme)
    return prepared(*as_samples(data, chosen, drawn, **intake), chosen, drawn, seed, n_held)


def prepared(
    samples: Sequence[Sample],
    n_omitted: int,
    statistic: Statistic,
    scheme: Scheme,
    seed: int,
    n_held: int = 0,
) -> tuple[Problem, Record]:
    """The same, from samples."""
    problem = Problem.of(samples, statistic, scheme)
    problem.job.check_room(n_held and replicate_count(problem, n_held))
    record = Record.of(problem, seed, n_omitted)
    return problem, record.with_notes(map(warn, problem.trial_cautions()))


def rehearse(
    data: Any,
    statistic: Any,
    *,
    scheme: Any,
    n_resamples: int,
    batch_size: int | None = None,
    **intake: Any,
) -> tuple[Job, int]:
    """Check a call of `bootstrap` without running it. Returns its job, and the bytes it needs."""
    count = check_count("n_resamples", n_resamples, maximum=MAX_REPLICATES)
    chosen, drawn = as_statistic(statistic), as_scheme(scheme)
    samples = as_samples(data, chosen, drawn, **intake)[0]
    job = Problem.of(samples, chosen, drawn).job.planned(count)
    plan = plan_chunks(job, count, batch_size, default_device())
    held = jax.tree.leaves(
        ([sample.arrays for sample in job.samples], job.draw, job.evaluator.evaluate)
    )
    # The replicates, and the copies that sorting and whitening them make. A run keeps what does not
    # fit on disk, but needs the replicates of one component at once.
    results = 3 * count * job.n_outputs * job.dtype.itemsize
    results = min(results, max(host_memory() // 2, 24 * count))
    inputs = sum(getattr(leaf, "nbytes", 0) for leaf in held)
    return job, inputs + plan.workers * plan.n_bytes + results


def execution(
    data: Any,
    batch_size: int | None,
    devices: Any,
    progress: bool | None,
    cluster: Cluster | None = None,
) -> Execution:
    """How to run, from a user's arguments. Data on an accelerator stay there."""
    already = all_devices() if devices is None and on_device(0, data) else None
    return Execution(batch_size, already or as_devices(devices), progress, cluster=cluster)


def as_devices(devices: Any) -> list[Any] | None:
    """The devices that a user's argument stands for. None leaves it to the size of the job."""
    if devices is None:
        return None
    if isinstance(devices, str):
        try:
            return jax.local_devices(backend=devices)
        except RuntimeError as error:
            raise ValueError(
                f"devices={devices!r}, but JAX has no such platform here. "
                "Run `jaxboot devices` to see what it has."
            ) from error
    if isinstance(devices, int):
        local = jax.local_devices(backend=default_device().platform)
        return local[: check_count("devices", devices, maximum=len(local))]
    chosen = list(devices) if isinstance(devices, list | tuple) else [devices]
    if not chosen or not all(isinstance(device, jax.Device) for device in chosen):
        raise TypeError(
            f"devices must be JAX devices, a count or a platform's name, not {devices!r}. "
            "Try jax.local_devices()."
        )
    return chosen
