"""Compile the device programs for an H100, an A100 or a TPU v5e, none of which need be present.

    python benchmarks/accelerators.py h100|a100|v5e [NAME ...] [--dtype float64] [--rows N]
    python benchmarks/accelerators.py h100 NAME ... --traffic [--chunk N]

Each case makes an ordinary call while jaxboot is told that it has the accelerator, so the shapes
are those that the library would choose there. The call is stopped at the program in question,
which goes to the accelerator's compiler and is never run. Needs `jax[cuda13]` or `jax[tpu]`.
`--traffic` also runs it once on the CPU, to count the trips of its loops.
"""

from __future__ import annotations

import os

# Set before JAX loads. The last three stop libtpu from asking a cloud's metadata server.
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["TPU_SKIP_MDS_QUERY"] = "1"
os.environ["TPU_ACCELERATOR_TYPE"] = "v5litepod-4"
os.environ["TPU_WORKER_HOSTNAMES"] = "localhost"

import argparse
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import topologies

import jaxboot as jb
import traffic
from jaxboot._core import cuda, devices
from jaxboot._core.keys import key_words
from jaxboot._engine import batch, errors, jackknife, nested
from jaxboot._engine.intake import as_samples
from jaxboot._engine.problem import Problem
from jaxboot._engine.run import Execution, run
from jaxboot._geometry.frame import Frame
from jaxboot._intervals.sorting import sorted_rows
from jaxboot.depth._calls import ON_HOST
from jaxboot.depth._registry import DEPTHS
from jaxboot.logconcave._fitting import fit_on_host
from jaxboot.processes._draws import _SERIES
from jaxboot.regions._likelihood import LikelihoodRatio
from jaxboot.regions._tukey_batch import TukeyBatch
from jaxboot.schemes._registry import SCHEMES
from jaxboot.statistics._registry import STATISTICS
from jaxboot_kernels.base.integer_weights import to_integers
from jaxboot_kernels.cuda import Kernel, library_path
from jaxboot_kernels.depth.angles import angular_orders, as_plane
from jaxboot_kernels.depth.halfspaces import plane_masses

MILLION = 10**6
# What JAX may use by default: three quarters of an 80 GB GPU, and nearly all of a v5e's 16 GiB.
MEMORY = {"gpu": 63_750_000_000, "tpu": 63 * 2**28}
GPU = """
platform_name: "CUDA"
device_description_str: "{name}"
dnn_version_info {{ major: 9 minor: 10 }}
gpu_device_info {{
  cuda_compute_capability {{ major: {major} }}
  core_count: {cores}  fpus_per_core: {fpus}  clock_rate_ghz: {ghz}
  device_memory_size: 85000000000  memory_bandwidth: {bandwidth}  l2_cache_size: {cache}
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  registers_per_block_limit: 65536  registers_per_core_limit: 65536
  shared_memory_per_block: 49152  shared_memory_per_block_optin: {shared}
  shared_memory_per_core: {shared_per_core}
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
}}
"""
# From NVIDIA's data sheets for the 80 GB SXM cards.
GPUS = {
    "h100": GPU.format(
        name="H100",
        major=9,
        cores=132,
        fpus=128,
        ghz=1.98,
        bandwidth=3352 * 10**9,
        cache=50 * 2**20,
        shared=227 * 2**10,
        shared_per_core=228 * 2**10,
    ),
    "a100": GPU.format(
        name="A100",
        major=8,
        cores=108,
        fpus=64,
        ghz=1.41,
        bandwidth=2039 * 10**9,
        cache=40 * 2**20,
        shared=163 * 2**10,
        shared_per_core=164 * 2**10,
    ),
}


@dataclass(frozen=True)
class Absent:
    """As much of a device as jaxboot looks at to size its work."""

    platform: str

    def memory_stats(self) -> dict[str, int]:
        return {"bytes_limit": MEMORY[self.platform]}


@dataclass(frozen=True)
class Case:
    """A call, the program in jaxboot that it leads to, and the chunk in that program's arguments.

    Without a program, `call` is compiled whole, as inside a user's `jit`, for `arguments`.
    """

    call: Callable[..., Any]
    program: str | None = "_engine.run._block"
    chunk: Callable[..., int] | None = lambda *_, shape, dtype: shape[1]
    arguments: tuple[Any, ...] = ()


class Measures(NamedTuple):
    """The bytes `held` and the `launches` for a chunk, and the bytes `moved` for each item.

    `seconds` is the CPU time of tracing and compiling, in all threads and child processes.
    """

    chunk: int | None
    held: int
    seconds: float
    launches: float = 0
    moved: float = 0


class Reached(BaseException):
    """Ends a call at its program. Carries the arguments, and whether 64-bit types were on."""


def engine_cases(x: np.ndarray, chunk: int | None) -> Iterator[tuple[str, Case]]:
    """Every scheme with the mean, every statistic with Efron's scheme, and the derived jobs."""
    n, column, pair, how = len(x), x[:, 0], x[:, :2], Execution(chunk)

    def replicates(data: Any, statistic: Any, scheme: Any = "efron", **design: Any) -> Case:
        call = partial(jb.replicate, 0, data, statistic, scheme, MILLION, batch_size=chunk)
        return Case(partial(call, **design))

    def problem(statistic: str) -> Problem:
        samples, _ = as_samples(pair, paired=None, strata=None, clusters=None)
        return Problem(samples, STATISTICS.call(statistic), jb.schemes.Efron())

    def influence(statistic: str) -> None:
        own = problem(statistic)
        job = errors.errors_job(own, own.job.samplers, np.ones(own.job.n_outputs))
        run(job, key_words(0), 0, MILLION, how)

    def many_data_sets() -> None:
        own = problem("mean")
        among = [devices.default_device()]
        size = batch.block_size(own, 1000, 10_000, among)
        call = batch.batched(own, own.scheme, lambda each: each.job, 1000, size, among)
        call([[pair[None]]], np.zeros((1, 2), np.uint32))

    options: dict[str, dict[str, Any]] = {
        "m_out_of_n": {"m": n // 10},
        "subsample": {"m": n // 10},
        "parametric": {"sampler": lambda key, data: jax.random.normal(key, data.shape, data.dtype)},
        "weighted": {"function": lambda key, n: jax.random.exponential(key, (n,))},
        "residual": {"model": lambda data: 0 * data + data.mean(axis=0, keepdims=True)},
        "quantile": {"q": [0.25, 0.75]},
        "trimmed_mean": {"p": 0.1},
        "glm": {"family": "logistic"},
        "depth": {"points": pair[:100]},
        "m_estimator": {"loss": lambda at, row: jnp.logaddexp(row - at, at - row), "init": 0.0},
    }
    data = {"difference": (column, x[:, 1]), "ols": (pair, x[:, 2]), "m_estimator": column}
    labels = (pair > 0).astype(x.dtype)
    data |= dict.fromkeys(["accuracy", "precision", "recall", "f1"], labels)
    data |= {"auc": np.column_stack([labels[:, 0], x[:, 2]]), "glm": (x[:, 1:], labels[:, 0])}
    data |= {"average_precision": data["auc"], "proportion": labels}
    # These two list their replicates, and a million cannot be asked of them.
    for name in (one for one in SCHEMES if one not in ("jackknife", "replicate_weights")):
        scheme = SCHEMES.call(name, **options.get(name, {}))
        given = (data["ols"], "ols") if name == "wild" else (pair, "mean")
        yield f"scheme/{name}", replicates(*given, scheme, paired=name == "wild" or None)
    yield "scheme/strata", replicates(pair, "mean", strata=np.arange(n) % 4)
    yield "scheme/clusters", replicates(pair, "mean", clusters=np.arange(n) // 10)
    for name in STATISTICS:
        statistic = STATISTICS.call(name, **options.get(name, {}))
        paired = {"ols": True, "difference": False}.get(name)
        yield f"statistic/{name}", replicates(data.get(name, pair), statistic, paired=paired)
    five = np.random.default_rng(1).normal(size=(n, 5)).astype(x.dtype)
    yield "statistic/median_in_space", replicates(five, "tukey_median")
    yield "statistic/depth_in_space", replicates(five, jb.statistics.Depth(five[:100]))
    yield "statistic/weighted_median", replicates(pair, "median", "bayesian")
    fit = replicates(column, STATISTICS.call("m_estimator", **options["m_estimator"]))
    yield "statistic/m_estimator_fit", Case(fit.call, "statistics._m_estimator._fit", None)
    yield "statistic/function", replicates(column, lambda rows: jnp.mean(rows**3))
    yield "job/influence", Case(lambda: influence("correlation"))
    inner = partial(nested.inner_replicates, seed=0, count=1000, n_inner=1000, how=how, title="")
    yield "job/nested", Case(lambda: next(inner(problem("median"))))
    leave_out = jackknife.LeaveOut.of(problem("median").samples[0])
    left_out = partial(run, key=key_words(0), start=0, count=leave_out.count, how=how)
    yield (
        "job/jackknife",
        Case(lambda: left_out(jackknife.leave_out_job(leave_out, 0, problem("median")))),
    )
    sets = Case(many_data_sets, "_engine.batch._for_each", lambda _, given, *a, **k: len(given[1]))
    yield "job/batch", sets
    drawn = replicates(column, lambda rows: float(np.asarray(rows).mean()))
    yield "job/host", Case(drawn.call, "_engine.run._draw", lambda *_, chunk: chunk)
    test = partial(jb.permutation_test, data["difference"], n_resamples=MILLION, batch_size=chunk)
    yield "job/permutation", Case(test)
    yield "job/jit", whole(lambda rows: jb.replicate(0, rows, "mean", "efron", MILLION), pair)
    for name in DEPTHS:
        if name not in ("tukey", *ON_HOST):
            yield f"deepest/{name}", replicates(pair, jb.statistics.DeepestPoint(name))


def whole(function: Callable[..., Any], *arguments: Any) -> Case:
    return Case(function, None, None, arguments)


def other_cases(x: np.ndarray) -> Iterator[tuple[str, Case]]:
    """The programs outside the engine, with a million draws, fits or points."""
    column, pair = x[:, 0], x[:, :2]
    cloud = np.random.default_rng(1).normal(size=(MILLION, 6)).astype(x.dtype)
    points, wide, many = cloud[:, :2], cloud[: len(x)], {"n_resamples": MILLION, "key": 0}

    def length(position: int) -> Callable[..., int]:
        return lambda *given, **_: len(getattr(given[position], "index", given[position]))

    for name in DEPTHS:
        if name not in ON_HOST:
            yield f"depth/{name}", whole(DEPTHS[name], points, pair)
    yield "depth/tukey_3d", whole(partial(jb.depth.tukey, method="exact"), cloud[:, :3], x[:200])
    yield "depth/tukey_directions", whole(jb.depth.tukey, cloud, wide)
    yield "depth/projection_6d", whole(jb.depth.projection, cloud, wide)
    yield "depth/scatter", whole(jb.depth.scatter, wide)
    weights = np.ones((4096, len(x)), x.dtype)
    sweeps = angular_orders(pair[:64], as_plane(pair)), to_integers(weights.T, 0.0)[0]
    pairs = lambda orders, whole: len(orders.rows) * whole.shape[1]  # noqa: E731
    yield "depth/planar_sweeps", Case(plane_masses, None, pairs, sweeps)

    many_weights = np.broadcast_to(weights[0, :100], (MILLION, 100))
    for name, own in [("tukey", [pair[:100]]), ("tukey_median", []), ("deepest_point", [])]:
        call = partial(getattr(jb.depth, name), *own, pair[:100], many_weights)
        yield f"weights/{name}", Case(call, "depth._calls._program", length(1))

    for d in (2, 3):
        call = partial(jb.regions.from_points, cloud[:, :d])
        yield f"region/tukey_{d}d", Case(call, "regions._tukey_batch._regions", length(0))
    clouds = np.broadcast_to(points[:999], (10_000, 999, 2))
    call = partial(TukeyBatch.of, clouds, [0.95])
    yield "region/study", Case(call, "regions._tukey_batch._regions", length(0))
    yield "region/sort", Case(partial(sorted_rows, cloud.T), "_intervals.sorting._sort", length(0))

    call = partial(jb.coverage, lambda key, n: jax.random.normal(key, (n,)), 0.0, [len(x)], key=0)
    yield "coverage/data", Case(call, "_coverage.populations._draw_all", length(1))

    module = "regions._likelihood"
    call = partial(jb.regions.empirical_likelihood, pair, threshold="bootstrap", **many)
    yield "likelihood/resamples", Case(call, f"{module}._resampled", length(4))
    call = partial(LikelihoodRatio(pair, Frame.of(pair)).at, points)
    yield "likelihood/points", Case(call, f"{module}._statistic", length(2))
    call = partial(jb.stein.region, column[:10], method="bootstrap", scale=1.0, **many)
    yield "stein/errors", Case(call, "stein._model._draw_errors", length(1))

    module = "regions._covering.search"
    call = partial(jb.regions.from_points, points, method="minimum_volume")
    yield "ellipsoid/count", Case(call, f"{module}._count_within", length(2))
    call = partial(jb.excess_mass.ellipsoid, pair, 0.05, key=0)
    yield "ellipsoid/radii", Case(call, f"{module}._squared_radii", length(2))
    yield "ellipsoid/ranks", Case(call, f"{module}._least_by_rank", length(0))

    module = "regions._convex_search"
    call = partial(jb.excess_mass.convex_set, pair[:200], 0.05, method="exact")
    yield "convex/masses", Case(call, f"{module}._masses_under", None)
    yield "convex/cycle", Case(call, f"{module}._longest_cycle", None)
    call = partial(jb.excess_mass.convex_set, points, 0.05)
    yield "convex/cells", Case(call, f"{module}._cells_under", None)

    module = "excess_mass._modes"
    for name, rows, own in [("line", column, "_second"), ("plane", pair, "_projected_second")]:
        call = partial(jb.excess_mass.test, rows, **many)
        yield f"modes/{name}", Case(call, f"{module}.{own}_mode", None)
        yield f"modes/{name}_null", Case(call, f"{module}._null_statistics", length(2))
    call = partial(jb.excess_mass.test, pair, method="ellipsoids", **many)
    yield "modes/ellipsoids", Case(call, f"{module}._null_on_device", length(2))

    for name, prior in [("band", {}), ("band_prior", {"concentration": 5.0})]:
        call = partial(jb.processes.cdf_band, column, **prior, **many)
        yield f"process/{name}", Case(call, "processes._band._chunk", length(2))
    for name in _SERIES:
        call = partial(jb.processes.gamma, 0, 5.0, "normal", method=name, n_atoms=1000)
        yield f"process/{name}", Case(call, "processes._draws._prior", None)
    call = partial(jb.processes.posterior, 0, column)
    yield "process/posterior", Case(call, "processes._draws._posterior", None)

    call = partial(fit_on_host, column[None], np.broadcast_to(weights[0], (MILLION, len(x))))
    yield "logconcave/fits", Case(call, "logconcave._fitting._fit_all", length(0))
    call = lambda: jb.logconcave.density(column).sample(0, MILLION)  # noqa: E731
    yield "logconcave/sample", Case(call, "logconcave._density._uniform", None)
    yield "logconcave/jit", whole(lambda row: jb.logconcave.density(row).logpdf(row), column)


@contextmanager
def pretending(platform: str) -> Iterator[None]:
    """jaxboot sizes its work for the accelerator, while arrays stay on the CPU."""
    put = jax.device_put
    with (
        jb.backend("jax"),
        mock.patch("jax.local_devices", return_value=[Absent(platform)]),
        mock.patch("jax.device_put", lambda tree, device=None: put(tree)),
        mock.patch.object(devices, "worker_count", return_value=1),
        warnings.catch_warnings(action="ignore", category=jb.JaxbootWarning),
    ):
        yield


def reach(case: Case, dtype: str) -> tuple[Callable[..., Any], Any, Any, bool]:
    """The case's program, its arguments and options, and whether 64-bit types are on."""
    if case.program is None:
        return case.call, case.arguments, {}, dtype == "float64"

    def stop(*arguments: Any, **options: Any) -> None:
        raise Reached(arguments, options, jax.config.jax_enable_x64)

    module, _, name = f"jaxboot.{case.program}".rpartition(".")
    try:
        with mock.patch.object(sys.modules[module], name, stop):
            case.call()
    except Reached as reached:
        arguments, options, x64 = reached.args
    else:
        raise RuntimeError(f"The call never came to {case.program}.")
    if case.program == Case.program:
        # One chunk of the block.
        arguments = (*arguments[:-1], np.int32(1))
    return getattr(sys.modules[module], name), arguments, options, x64


def cpu_seconds() -> float:
    """Of this process and its children, since a GPU's assembler is a program of its own."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def measure(case: Case, device: Any, dtype: str, count: bool) -> Measures:
    """Compile for `device`, with the arrays as inputs and all else fixed."""
    function, arguments, options, x64 = reach(case, dtype)
    leaves, structure = jax.tree.flatten((arguments, options))
    inputs = {
        at: leaf
        for at, leaf in enumerate(leaves)
        if isinstance(leaf, np.ndarray | np.generic | jax.Array)
    }
    sharding = jax.sharding.NamedSharding(jax.sharding.Mesh(np.array([device]), "d"), jax.P())

    def described(leaf: Any) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(leaf.shape, jax.typeof(leaf).dtype, sharding=sharding)

    def program(arrays: dict[int, Any]) -> Any:
        given, named = structure.unflatten([arrays.get(*pair) for pair in enumerate(leaves)])
        return function(*given, **named)

    jax.clear_caches()
    start = cpu_seconds()
    with jax.enable_x64(x64), traffic.labelled() if count else nullcontext():
        compiled = jax.jit(program).lower(jax.tree.map(described, inputs)).compile()
    seconds = cpu_seconds() - start
    used, chunk = compiled.memory_analysis(), case.chunk and case.chunk(*arguments, **options)
    held = used.argument_size_in_bytes + used.output_size_in_bytes + used.temp_size_in_bytes
    if not count:
        return Measures(chunk, held, seconds)
    runs: Counter[str] = Counter()
    with jax.enable_x64(x64), traffic.labelled(runs):
        jax.block_until_ready(jax.jit(program)(inputs))
    kernels = list(traffic.launches(traffic.parse(compiled.as_text()), runs))
    moved = sum(times * size for _, times, size in kernels)
    return Measures(
        chunk, held, seconds, sum(times for _, times, _ in kernels), moved / (chunk or 1)
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("chip", choices=[*GPUS, "v5e"])
    parser.add_argument("names", nargs="*", metavar="NAME", help="cases that start with this")
    parser.add_argument("--dtype", choices=["float32", "float64"], default="float32")
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument("--traffic", action="store_true", help="count launches and bytes moved")
    parser.add_argument("--chunk", type=int, help="replicates at once, instead of jaxboot's choice")
    parser.add_argument("--fused", action="store_true", help="with the installed CUDA kernel")
    asked = parser.parse_args()
    platform = "gpu" if asked.chip in GPUS else "tpu"
    if asked.traffic and platform != "gpu":
        parser.error("--traffic reads a GPU's programs only")
    x = np.random.default_rng(0).normal(size=(asked.rows, 3)).astype(asked.dtype)
    cases = dict([*engine_cases(x, asked.chunk), *other_cases(x)])
    chosen = {name: [c for c in cases if c.startswith(name)] for name in asked.names or [""]}
    if unknown := [name for name, found in chosen.items() if not found]:
        parser.error(f"no case starts with {unknown[0]!r}. There are: {', '.join(cases)}")
    if platform == "gpu":
        options = {"target_config": GPUS[asked.chip], "topology": "1x1x1"}
        chip = topologies.get_topology_desc(asked.chip, "cuda", **options)
    else:
        chip = topologies.get_topology_desc("v5e:2x2", "tpu")
    if asked.fused:
        # It cannot be checked with no device, and so is taken on trust.
        Kernel.load(str(library_path())).register()
        cuda._verdict.most_rows = len(x) * 2
        mock.patch.object(cuda, "takes", lambda n, device=None: n > 0).start()
    memory, in_flight = MEMORY[platform], devices.worker_count(Absent(platform))
    print(f"JAX {jax.__version__}, {asked.dtype}, {len(x):,} rows, {memory / 1e9:.1f} GB to use")
    print(
        f"{'case':28}{'chunk':>10}{'MB':>11}{'compile s':>11}"
        + asked.traffic * f"{'launches':>10}{'KB each':>12}"
    )
    failures = 0
    for name in dict.fromkeys(name for found in chosen.values() for name in found):
        try:
            with pretending(platform):
                measures = measure(cases[name], chip.devices[0], asked.dtype, asked.traffic)
        except Exception as error:
            fits, line = False, f"  FAILED {type(error).__name__}: {error!s:.300}"
        else:
            chunk, n_bytes, seconds, launches, moved = measures
            fits = n_bytes * (in_flight if chunk else 1) <= memory
            line = f"{f'{chunk:,}' if chunk else '-':>10}{n_bytes / 1e6:>11,.1f}{seconds:>11.1f}"
            line += asked.traffic * f"{launches:>10,.0f}{moved / 1e3:>12,.1f}"
            line += "" if fits else "  DOES NOT FIT"
        failures += not fits
        print(f"{name:28}{line}", flush=True)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
