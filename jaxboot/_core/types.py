"""The types of public parameters. Those of schemes and statistics are beside their registries."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Protocol

import jax
import numpy as np
from numpy.typing import ArrayLike


class FrameLike(Protocol):
    """A pandas or polars frame."""

    @property
    def columns(self) -> Any: ...


class ExecutorLike(Protocol):
    """A Dask client, or any `concurrent.futures.Executor`."""

    def submit(self, function: Any, /, *arguments: Any, **options: Any) -> Any: ...


Data = ArrayLike | tuple[ArrayLike, ...]
"""Observations along axis 0: an array, a list, a series or a frame; or a tuple of those."""

Labels = str | Sequence[str] | ArrayLike | tuple[ArrayLike | None, ...]
"""An entry for each row, or the name of the column that has them; a tuple for several samples."""

Value = ArrayLike | tuple[ArrayLike, ...] | Mapping[str, ArrayLike]
"""Shaped like a statistic's value."""

KeyLike = int | np.integer | np.ndarray | jax.Array | np.random.Generator | np.random.RandomState
Devices = int | str | jax.Device | Sequence[jax.Device]  # type: ignore[valid-type]

IntervalMethod = Literal[
    "auto", "best", "percentile", "basic", "normal", "bc", "bca", "studentized", "hdi", "hull",
    "expanded", "binomial", "restricted",
]  # fmt: skip
PointsMethod = Literal["depth", "histogram", "ellipsoid", "box", "minimum_volume", "convex"]
RegionMethod = Literal[
    PointsMethod, "best", "studentized", "expanded", "normal", "hotelling", "empirical_likelihood"
]
SearchMethod = Literal["subsets", "spheres", "whitened_spheres", "exact"]
BallMethod = Literal["analytic", "bootstrap", "studentized", "casella_hwang", "usual"]
ProcessMethod = Literal["stick_breaking", "ferguson", "bondesson", "zarepour_al_labadi"]
Threshold = Literal["chi2", "bartlett", "bootstrap"]
