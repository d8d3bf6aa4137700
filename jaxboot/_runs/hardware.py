"""`jaxboot devices`: what JAX sees on this machine, and a check of its default device.

The check runs each family of kernels on that device and on the CPU, and compares the values.
"""

from __future__ import annotations

import shutil
import timeit
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from typing import Any

import jax
import numpy as np

from jaxboot import depth, excess_mass, logconcave, regions, statistics, stein
from jaxboot._bootstrap.function import bootstrap
from jaxboot._core import devices
from jaxboot._core.backend import backend
from jaxboot._core.notes import quietly
from jaxboot._core.provenance import provenance
from jaxboot._engine.progress import progress_bar
from jaxboot._runs.report import Block, Report, format_bytes
from jaxboot_kernels import native

_BUILDS = {
    "cuda13": "an NVIDIA GPU with CUDA 13",
    "cuda12": "an NVIDIA GPU with CUDA 12",
    "tpu": "a Cloud TPU",
}

MILLION = 10**6
# The greatest difference allowed, as a share of the largest value.
_TOLERANCES = {"float32": 1e-3, "float64": 1e-8}
# An exponential draw is a float32 logarithm in both types, and compilers round its last bit apart.
_OF_EXPONENTIALS = 1e-6
_RESAMPLES = 64


@dataclass(frozen=True)
class _Case:
    """A call on 48 rows of 3 columns.

    A value that is found by a search or a count can jump when float32 rounds another way. So in
    float32, a share `jumps` of the values may differ by more than the tolerance. `rounding` is
    that of the draws, if it does not follow the data's type.
    """

    call: Callable[[np.ndarray], Any]
    jumps: float = 0
    rounding: float = 0


def _replicates(data: Any, statistic: Any, scheme: str = "efron", count: int = _RESAMPLES) -> Any:
    options: dict[str, Any] = {"scheme": scheme, "n_resamples": count, "key": 0, "progress": False}
    return bootstrap(data, statistic, paired=isinstance(data, tuple) or None, **options).replicates


def _weights(x: np.ndarray) -> np.ndarray:
    return np.random.default_rng(1).integers(0, 4, (8, len(x))).astype(x.dtype)


def _cloud(count: int, dtype: Any) -> np.ndarray:
    return np.random.default_rng(2).gamma(4, size=(count, 2)).astype(dtype)


CASES = {
    "random: efron": _Case(lambda x: _replicates(x, "mean")),
    "random: bayesian": _Case(lambda x: _replicates(x, "mean", "bayesian"), 0, _OF_EXPONENTIALS),
    "random: stationary": _Case(lambda x: _replicates(x, "mean", "stationary")),
    "estimators: median": _Case(lambda x: _replicates(x, "median")),
    "estimators: ols": _Case(lambda x: _replicates((x[:, :2], x[:, 2]), "ols")),
    "estimators: log-concave": _Case(lambda x: logconcave.density(x[:, 0]).pdf(x[:, 1] / 4)),
    "depth: tukey": _Case(lambda x: depth.tukey(x[:, :2], x[:, :2], _weights(x)), 0.01),
    "depth: tukey in 3-D": _Case(lambda x: depth.tukey(x, x, _weights(x)), 0.01),
    "depth: simplicial": _Case(lambda x: depth.simplicial(x[:, 1:], x[:, :2])),
    "depth: spatial": _Case(lambda x: depth.spatial(x, x, _weights(x))),
    "depth: deepest point": _Case(lambda x: _replicates(x[:, :2], "deepest_point"), 0.05),
    "depth: tukey median": _Case(lambda x: depth.tukey_median(x[:, :2], _weights(x))),
    "sets: depth region": _Case(lambda x: regions.from_points(_cloud(4000, x.dtype)).volume),
    "sets: likelihood": _Case(lambda x: regions.empirical_likelihood(x[:, :1]).volume),
    "sets: modes": _Case(
        lambda x: excess_mass.test(x[:, 0], n_resamples=19, key=0).null_distribution,
        0.1,
        _OF_EXPONENTIALS,
    ),
    "sets: stein": _Case(
        lambda x: stein.balls(x[:10].T, method="bootstrap", n_resamples=999, key=0).radius
    ),
}

# Each takes 100 rows of 2 columns in float32.
JOBS: dict[str, Callable[[np.ndarray], Any]] = {
    "means": lambda x: _replicates(x, "mean", count=MILLION),
    "Bayesian Tukey depths": lambda x: _replicates(
        x, statistics.Depth(x[:10]), "bayesian", MILLION // 10
    ),
    "replicates in a depth region": lambda x: regions.from_points(_cloud(MILLION, x.dtype)).volume,
}


def describe_devices() -> Report:
    """The local devices, with advice if none is an accelerator."""
    platform = jax.default_backend()
    found = [
        {"name": str(one), "kind": one.device_kind, "memory_bytes": devices.device_memory(one)}
        for one in jax.local_devices()
    ]
    rows = [(one["name"], one["kind"], format_bytes(one["memory_bytes"])) for one in found]
    blocks = [Block(f"JAX {jax.__version__} computes on {platform}", ("", "kind", "memory"), rows)]
    variant = native.kernels and native.kernels.__name__.rpartition("._")[2]
    blocks.append(_native_kernels(variant))
    if platform == "cpu":
        if shutil.which("nvidia-smi"):
            blocks.append(Block("This machine has NVIDIA's driver, but JAX is not using a GPU."))
        blocks.append(Block("To use an accelerator, install JAX's build for it beside jaxboot:"))
        blocks += [
            Block(f'  pip install --upgrade "jax[{extra}]"  # {hardware}')
            for extra, hardware in _BUILDS.items()
        ]
    summary = {"jax": jax.__version__, "backend": platform, "devices": found, "native": variant}
    return Report(summary, blocks)


def _native_kernels(variant: str | None) -> Block:
    if variant:
        return Block(
            f"Native CPU kernels are in use: {variant}, on {devices.host_threads()} threads. "
            "To run everything through JAX instead, set JAXBOOT_BACKEND=jax."
        )
    if native.variants():
        return Block(f"Native CPU kernels are built, but {native.ENVIRONMENT}=off turns them off.")
    return Block(
        "Native CPU kernels were not built, so everything runs through JAX and first calls wait "
        "for its compiler. To get them, install a C++17 compiler (g++ or clang++) and Python's "
        "headers, and then install jaxboot again with pip's --force-reinstall --no-deps."
    )


@contextmanager
def _on_cpu() -> Iterator[None]:
    with backend("auto"), jax.default_device(jax.local_devices(backend="cpu")[0]):
        yield


def check_device() -> Report:
    """Compare and time. The summary's `agrees` says whether every comparison passed."""
    try:
        jax.local_devices(backend="cpu")
    except RuntimeError:
        raise ValueError("The check compares with the CPU. Add cpu to JAX_PLATFORMS.") from None
    rows = np.random.default_rng(0).normal(size=(100, 3))
    comparisons, timings = [], []

    def compare(which: tuple[str, str]) -> dict[str, Any]:
        name, dtype = which
        return {"name": name, "dtype": dtype, **_compare(CASES[name], rows[:48].astype(dtype))}

    with quietly(), progress_bar(2 * len(CASES) + len(JOBS), None, "Checking") as advance:
        # In threads, since compiling takes most of the time.
        for found in devices.map_in_threads(compare, list(product(CASES, _TOLERANCES))):
            comparisons.append(found)
            advance(1)
        for name, job in JOBS.items():
            timings.append({"name": name, **_time(job, rows[:, :2].astype(np.float32))})
            advance(1)
    agrees = all(one["agrees"] for one in comparisons) and not any("error" in t for t in timings)
    origin = provenance(devices.all_devices())
    summary = {**origin, "agrees": agrees, "comparisons": comparisons, "timings": timings}
    return Report(summary, _blocks(summary))


def _compare(case: _Case, x: np.ndarray) -> dict[str, Any]:
    """The greatest relative difference between the device and the CPU, and the verdict."""
    try:
        with _on_cpu():
            expected = np.asarray(case.call(x), np.float64)
        with backend("jax"):
            found = np.asarray(case.call(x), np.float64)
        errors = abs(found - expected) / abs(expected).max()
    except Exception as error:  # A device's failure is a finding too.
        return {"agrees": False, "error": _describe(error)}
    beyond = ~(errors <= max(_TOLERANCES[x.dtype.name], case.rounding))
    agrees = np.isfinite(errors).all() and beyond.mean() <= case.jumps * (x.itemsize == 4)
    return {"agrees": bool(agrees), "difference": float(errors.max())}


def _time(job: Callable[[np.ndarray], Any], x: np.ndarray) -> dict[str, Any]:
    """Seconds for a first and a warm call on the device, and for a warm one on the CPU."""

    def first_and_warm() -> list[float]:
        return timeit.repeat(lambda: job(x), "gc.enable()", number=1, repeat=2)

    try:
        with backend("jax"):
            first, warm = first_and_warm()
        with _on_cpu():
            return {"first_seconds": first, "seconds": warm, "cpu_seconds": first_and_warm()[1]}
    except Exception as error:
        return {"error": _describe(error)}


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).partition(chr(10))[0]:.200}"


def _blocks(summary: dict[str, Any]) -> list[Block]:
    device, comparisons, timings = summary["device"], summary["comparisons"], summary["timings"]
    versions = ", ".join(f"{name} {number}" for name, number in summary["versions"].items())

    def cell(one: dict[str, Any]) -> str:
        if "error" in one:
            return "FAILED"
        return f"{one['difference']:.0e}" + ("" if one["agrees"] else " MISMATCH")

    failed = [one for one in comparisons + timings if "error" in one]
    differences = [
        [name, *(cell(one) for one in comparisons if one["name"] == name)] for name in CASES
    ]
    seconds = [
        [one["name"], *(f"{one[key]:.2f}" for key in ("first_seconds", "seconds", "cpu_seconds"))]
        for one in timings
        if "error" not in one
    ]
    return [
        Block(f"{device['count']} x {device['kind']} ({device['platform']}); {versions}"),
        Block("Greatest relative difference from the CPU", ["", *_TOLERANCES], differences),
        Block("Seconds for a million", ["", "first call", "warm", "warm on the CPU"], seconds),
        *(Block(f"{one['name']}: {one['error']}") for one in failed),
        Block("The device agrees with the CPU." if summary["agrees"] else "The check FAILED."),
    ]
