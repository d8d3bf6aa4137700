"""The rows of `jaxboot devices --check`: a call each, and the program that it must run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxboot import depth, excess_mass, logconcave, regions, statistics, stein
from jaxboot._bootstrap.function import bootstrap
from jaxboot._core import backend, cuda
from jaxboot._runs.machine.watch import Program
from jaxboot.regions._tukey_batch import TukeyBatch
from jaxboot.stein._model import forget_radii
from jaxboot_kernels.cuda import library_path

MILLION = 10**6
# An exponential draw is a float32 logarithm in both types, and compilers round its last bit apart.
_OF_EXPONENTIALS = 1e-6
_RESAMPLES = 64
_LEVEL = 0.95

_REPLICATES = Program("jaxboot._engine.run", "_block")
_DEPTHS = Program("jaxboot.depth._calls", "_program")
_TUKEY_REGIONS = Program("jaxboot.regions._tukey_batch", "_regions")


@dataclass(frozen=True)
class Case:
    """One row of the check.

    Attributes:
        program: The compiled function that must run on the device, and that the values come from.
        call: From data to values.
        jumps: In float32, the share of values that may differ by more than the tolerance. A value
            that is found by a search or a count can jump when float32 rounds another way.
        rounding: The relative rounding of the draws, if it does not follow the data's type.
        dtypes: The types in which the program computes.
    """

    program: Program
    call: Callable[[np.ndarray], Any]
    jumps: float = 0
    rounding: float = 0
    dtypes: tuple[str, ...] = ("float32", "float64")


def _replicates(data: Any, statistic: Any, scheme: str = "efron", count: int = _RESAMPLES) -> Any:
    options: dict[str, Any] = {"scheme": scheme, "n_resamples": count, "key": 0, "progress": False}
    return bootstrap(data, statistic, paired=isinstance(data, tuple) or None, **options).replicates


def _weights(x: np.ndarray) -> np.ndarray:
    return np.random.default_rng(1).integers(0, 4, (8, len(x))).astype(x.dtype)


def _cloud(count: int, dtype: Any) -> np.ndarray:
    # At this scale a region's area is about as large as its bounds, so that errors show in both.
    return np.random.default_rng(2).gamma(4, 1 / 8, size=(count, 2)).astype(dtype)


def _region_extent(x: np.ndarray) -> np.ndarray:
    cloud = _cloud(4000, x.dtype)
    if backend.chosen() == "jax":
        # The host redoes a region that the device gives up on, which would hide the fault.
        batch = TukeyBatch.of(cloud[None], [_LEVEL])
        if batch is None or not batch.done.all():
            raise RuntimeError("The device gave up on the region, and left it to the host.")
    region = regions.from_points(cloud, _LEVEL)
    return np.append(region.bounds, region.volume)


def _likelihood_ratios(x: np.ndarray) -> np.ndarray:
    # The points are drawn in, since the ratio is infinite outside the data's hull.
    return regions.empirical_likelihood(x[:, :2]).statistic(x[:, 1:] / 4)


def _stein_radii(x: np.ndarray) -> np.ndarray:
    forget_radii()  # Or the device would be handed the radii that the CPU has just found.
    return stein.balls(x[:10].T, method="bootstrap", n_resamples=999, key=0).radius


CASES = {
    "random: efron": Case(_REPLICATES, lambda x: _replicates(x, "mean")),
    "random: bayesian": Case(
        _REPLICATES, lambda x: _replicates(x, "mean", "bayesian"), rounding=_OF_EXPONENTIALS
    ),
    "random: stationary": Case(_REPLICATES, lambda x: _replicates(x, "mean", "stationary")),
    "estimators: median": Case(_REPLICATES, lambda x: _replicates(x, "median")),
    "estimators: ols": Case(_REPLICATES, lambda x: _replicates((x[:, :2], x[:, 2]), "ols")),
    "estimators: log-concave": Case(
        Program("jaxboot.logconcave._fitting", "_fit_all"),
        lambda x: logconcave.density(x[:, 0]).pdf(x[:, 1] / 4),
    ),
    "depth: tukey": Case(
        _DEPTHS, lambda x: depth.tukey(x[:, :2], x[:, :2], _weights(x)), jumps=0.01
    ),
    "depth: tukey in 3-D": Case(_DEPTHS, lambda x: depth.tukey(x, x, _weights(x)), jumps=0.01),
    "depth: simplicial": Case(_DEPTHS, lambda x: depth.simplicial(x[:, 1:], x[:, :2])),
    "depth: spatial": Case(_DEPTHS, lambda x: depth.spatial(x, x, _weights(x))),
    "depth: deepest point": Case(
        _REPLICATES, lambda x: _replicates(x[:, :2], "deepest_point"), jumps=0.05
    ),
    "depth: tukey median": Case(_DEPTHS, lambda x: depth.tukey_median(x[:, :2], _weights(x))),
    "sets: depth region": Case(_TUKEY_REGIONS, _region_extent),
    "sets: likelihood": Case(
        Program("jaxboot.regions._likelihood", "_statistic"), _likelihood_ratios
    ),
    "sets: modes": Case(
        Program("jaxboot.excess_mass._modes", "_null_statistics"),
        lambda x: excess_mass.test(x[:, 0], n_resamples=19, key=0).null_distribution,
        jumps=0.1,
        rounding=_OF_EXPONENTIALS,
    ),
    # Its errors are drawn in float32 whatever the data's type.
    "sets: stein": Case(
        Program("jaxboot.stein._model", "_draw_errors"), _stein_radii, dtypes=("float32",)
    ),
}
"""The calls that are compared with the CPU. Each takes 48 rows of 3 columns."""


def _fused_medians(x: np.ndarray) -> np.ndarray:
    result = bootstrap(x[:, :2], "tukey_median", n_resamples=_RESAMPLES, key=0, progress=False)
    # The host makes up for a kernel that fails, which would hide the fault.
    if backend.chosen() == "jax" and result.backend != "cuda":
        raise RuntimeError(cuda.failure() or "The CUDA kernel is not used on this device.")
    return result.replicates


def cases() -> dict[str, Case]:
    """`CASES`, and the CUDA kernel if there is one."""
    fused = {"cuda: tukey median": Case(_REPLICATES, _fused_medians)}
    return CASES | (fused if library_path() else {})


JOBS = {
    "means": Case(_REPLICATES, lambda x: _replicates(x, "mean", count=MILLION)),
    "Bayesian Tukey depths": Case(
        _REPLICATES, lambda x: _replicates(x, statistics.Depth(x[:10]), "bayesian", MILLION // 10)
    ),
    "replicates in a depth region": Case(
        _TUKEY_REGIONS, lambda x: regions.from_points(_cloud(MILLION, x.dtype)).volume
    ),
}
"""The calls that are timed. Each takes 100 rows of 2 columns in float32."""
