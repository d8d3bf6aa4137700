"""What a result knows besides its replicates."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jaxboot._core import cuda
from jaxboot._core.layout import Layout
from jaxboot._core.notes import omission_notes, warn
from jaxboot._core.provenance import provenance
from jaxboot._core.samples import Sample
from jaxboot._engine.cluster import Cluster
from jaxboot._engine.job import Job
from jaxboot._engine.problem import Problem
from jaxboot._engine.run import Execution
from jaxboot._policy import cautions
from jaxboot.schemes._base import Form, Scheme
from jaxboot.statistics._base import Fitted, Statistic
from jaxboot.statistics._reweighted import own_codes
from jaxboot.statistics._side_by_side import SideBySide
from jaxboot_kernels.affine import thin
from jaxboot_kernels.random.draws import sums_by

# Advice on a job that is expected to take longer than this is a warning, and not only a note.
_WARN_AFTER_SECONDS = 300
# From this many rows times replicates, the multinomial scheme is suggested where it would help.
_LONG_DRAWS = 10**9


@dataclass(frozen=True, eq=False)
class Record:
    """The inputs of a run, and what follows from them without resampling.

    Attributes:
        estimate: The flat value on the data.
        spread: How many times wider the replicates spread than the estimate does.
        provenance: The device and the versions that made the replicates.
    """

    samples: tuple[Sample, ...]
    statistic: Statistic
    scheme: Scheme
    seed: int
    layout: Layout
    estimate: np.ndarray
    spread: float
    n_omitted: int
    notes: tuple[str, ...]
    provenance: dict[str, Any]

    @property
    def labels(self) -> tuple[str, ...]:
        """A name for each component of the statistic."""
        return tuple(self.layout.labels(self.statistic.name))

    def with_notes(self, notes: Iterable[str]) -> Record:
        """A copy with `notes` added, without repeats."""
        return replace(self, notes=tuple(dict.fromkeys([*self.notes, *notes])))

    @property
    def backend(self) -> str:
        """The back end that made the replicates. Older results show Python only by a note."""
        in_python = any("on the host, one resample at a time" in note for note in self.notes)
        return self.provenance["device"].get("backend", "python" if in_python else "jax")

    def made_by(self, problem: Problem, job: Job, count: int, how: Execution) -> Record:
        """A copy that records the device and back end for this run, and any advice on its speed."""
        advice = _advice(problem, job, count, alone=not how.cluster)
        return replace(self, provenance=how.provenance(job, count)).with_notes(advice)

    def after_run(self) -> Record:
        """A copy that says so if the CUDA kernel failed during the run, which the CPU finished."""
        if self.backend != "cuda" or not (note := cuda.failure()):
            return self
        return replace(self, provenance=provenance((), "native")).with_notes([note])

    def made_on(self, cluster: Cluster | None) -> Record:
        """A copy with the provenance of a worker, if one has made replicates."""
        return replace(self, provenance=(cluster and cluster.provenance) or self.provenance)

    @staticmethod
    def of(problem: Problem, seed: int, n_omitted: int) -> Record:
        """Evaluate the estimate, and warn of what the user did not ask for."""
        _check_clusters_can_be_drawn(problem)
        spread, notes = problem.spread, list(problem.notes)
        notes += omission_notes(n_omitted)
        notes += map(warn, _cautions(problem))
        return Record(
            samples=problem.given,
            statistic=problem.statistic,
            scheme=problem.scheme,
            seed=seed,
            layout=problem.fitted.layout,
            estimate=problem.estimate,
            spread=spread,
            n_omitted=n_omitted,
            notes=tuple(notes),
            provenance=provenance(()),
        )


def _would_gain_from_merging(problem: Problem, count: int) -> bool:
    """Whether the run is long, and is of a quantile or of rows that are mostly repeats."""
    samples, scheme = problem.given, problem.scheme
    if scheme.assumptions.draws != "n of n" or count * sum(s.n for s in samples) < _LONG_DRAWS:
        return False
    if problem.own_code or any(
        s.clusters is not None or scheme.merges(s) or not s.is_even for s in samples
    ):
        return False
    columns = all(s.matrix.shape[1] == 1 and s.strata is None for s in samples)
    if columns and problem.plan.traits.kind in {"median", "quantile"}:
        return True
    some = [thin(sample.matrix, min(sample.n // 25 + 1, 20_000)) for sample in samples]
    return all(4 * len(np.unique(rows, axis=0)) <= len(rows) for rows in some)


def _advice(problem: Problem, job: Job, count: int, alone: bool) -> list[str]:
    """Notes on what would shorten a long job. For a very long one they are warnings too."""
    if _would_gain_from_merging(problem, count):
        return ["scheme='multinomial' has the same law, and would be many times quicker here."]
    code = problem.own_code if alone and job.python_reason else None
    found = code.advice(count) if code else None
    if found is None:
        return []
    seconds, text = found
    return [warn(text) if seconds > _WARN_AFTER_SECONDS else text]


def _cautions(problem: Problem) -> list[str]:
    found = list(problem.fitted.cautions())
    if not np.isfinite(problem.estimate).all():
        found.append(f"The statistic {problem.statistic.name!r} is not finite on the data.")

    def change(fitted: Fitted) -> str | None:
        return next(filter(None, (code.size_dependence() for code in own_codes(fitted))), None)

    fits = problem.fitted.fits if isinstance(problem.fitted, SideBySide) else [problem.fitted]
    pairs = zip(problem.plans, fits, strict=False)
    of_jobs = (cautions.of_job(plan, partial(change, fitted)) for plan, fitted in pairs)
    return found + list(dict.fromkeys(text for own in of_jobs for text in own))


def _check_clusters_can_be_drawn(problem: Problem) -> None:
    """A regression with a term for each cluster has no fit if a cluster is left out."""
    clusters, drawn = problem.samples[0].clusters, problem.job.samplers[0].form is Form.COUNTS
    if (
        clusters is None
        or not (drawn and problem.samples[0].is_even)
        or (fit := problem.linear_fit) is None
    ):
        return
    explained = (sums_by(clusters, fit.basis) ** 2).sum(axis=1) / np.bincount(clusters)
    if (explained > 1 - 1e-4).all():
        raise ValueError(
            "The regression has a term for each cluster, so it has no fit to a resample that "
            "lacks one. Use scheme='wild', which keeps every cluster, and method='restricted'."
        )
