"""What a result knows besides its replicates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxboot._core.layout import Layout
from jaxboot._core.notes import warn
from jaxboot._core.samples import Sample
from jaxboot._core.version import __version__
from jaxboot._engine.problem import Problem
from jaxboot.schemes._base import Scheme
from jaxboot.statistics._base import Statistic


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

    @staticmethod
    def of(problem: Problem, seed: int, n_omitted: int, devices: Sequence[Any]) -> Record:
        """Evaluate the estimate, and warn of what the user did not ask for."""
        spread, notes = problem.spread, list(problem.notes)
        if n_omitted:
            notes.append(f"{n_omitted:,} rows with NaN or an infinity were omitted.")
        notes += map(warn, _cautions(problem))
        versions = {"jaxboot": __version__, "jax": jax.__version__, "numpy": np.__version__}
        kind = {"platform": devices[0].platform, "kind": devices[0].device_kind}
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
            provenance={"versions": versions, "device": {**kind, "count": len(devices)}},
        )


def _cautions(problem: Problem) -> list[str]:
    cautions = [problem.job.evaluator.on_host] if problem.job.evaluator.on_host else []
    if not np.isfinite(problem.estimate).all():
        cautions.append(f"The statistic {problem.statistic.name!r} is not finite on the data.")
    return cautions
