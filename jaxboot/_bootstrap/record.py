"""What a result knows besides its replicates."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxboot._core.layout import Layout
from jaxboot._core.notes import omission_notes, warn
from jaxboot._core.provenance import provenance
from jaxboot._core.samples import Sample
from jaxboot._engine.job import Job
from jaxboot._engine.problem import Problem
from jaxboot._engine.run import Execution
from jaxboot.schemes._base import Scheme
from jaxboot.schemes._registry import scheme_name
from jaxboot.schemes._reweighting import Units
from jaxboot.statistics._base import Statistic

_VERY_LONG_SECONDS = 300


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
        """With those of `notes` that are new."""
        return replace(self, notes=tuple(dict.fromkeys([*self.notes, *notes])))

    @property
    def backend(self) -> str:
        """What made the replicates. Before results said so, a note marked those from Python."""
        in_python = any("on the host, one resample at a time" in note for note in self.notes)
        return self.provenance["device"].get("backend", "python" if in_python else "jax")

    def made_by(self, job: Job, count: int, how: Execution) -> Record:
        """With where `count` replicates of the planned `job` are made, and any advice on it."""
        origin = provenance(*how.origin(job, count))
        return replace(self, provenance=origin).with_notes(_advice(job, count))

    @staticmethod
    def of(problem: Problem, seed: int, n_omitted: int) -> Record:
        """Evaluate the estimate, and warn of what the user did not ask for."""
        spread, notes = problem.spread, list(problem.notes)
        notes += omission_notes(n_omitted)
        notes += map(warn, _cautions(problem))
        return Record(
            samples=problem.samples,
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


def _advice(job: Job, count: int) -> list[str]:
    """What would shorten a long job. If it is worth interrupting, that is said at once."""
    found = job.fitted.advice(count) if job.evaluator.on_host else None
    if found is None:
        return []
    seconds, text = found
    return [warn(text) if seconds > _VERY_LONG_SECONDS else text]


def _cautions(problem: Problem) -> list[str]:
    cautions = list(problem.fitted.cautions())
    if hasattr(problem.scheme, "rate") and (change := problem.fitted.size_dependence()):
        cautions.append(
            f"The statistic {problem.statistic.name!r} {change} with the sample's size, so on the "
            f"smaller resamples of the {scheme_name(problem.scheme)} scheme it estimates something "
            "else. Resample a form that does not, such as the mean for a total, and scale that."
        )
    if not np.isfinite(problem.estimate).all():
        cautions.append(f"The statistic {problem.statistic.name!r} is not finite on the data.")
    reweights = not problem.job.samplers[0].form.is_points
    if problem.statistic.rate != 0.5 and reweights and not hasattr(problem.scheme, "rate"):
        cautions.append(
            f"The {scheme_name(problem.scheme)} scheme is not valid for an extreme such as "
            f"{problem.statistic.name!r}: its intervals do not cover. Resample m out of n, with "
            "scheme='m_out_of_n'."
        )
    for sample in problem.samples:
        strata = Units.of(sample).strata
        if strata is not None and (lone := int((np.bincount(strata) == 1).sum())):
            which = "1 stratum has" if lone == 1 else f"{lone:,} strata have"
            cautions.append(
                f"{which} one row or cluster, which never varies, so the error is understated. "
                "Merge each with a like stratum."
            )
    return cautions
