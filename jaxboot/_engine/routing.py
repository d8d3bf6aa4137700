"""Whether a job goes to an accelerator, by the seconds that it would take on either route."""

from __future__ import annotations

import hashlib
import re
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import jax
import numpy as np

from jaxboot._core import backend, cuda, devices
from jaxboot._core.version import __version__
from jaxboot._engine.chunks import plan_chunks
from jaxboot._engine.job import Job
from jaxboot._engine.native import Draws, lean_evaluate
from jaxboot.statistics._evaluators import native_twin
from jaxboot_kernels import native

# With less work, a job is over before any device could be asked for.
_LEAST_WORK = 2**24
# A first timing costs at most this share of the job, and this much work.
_GLANCE_SHARE, _GLANCE_WORK = 1 / 256, 2**20
# Before a job leaves the CPU, a warm block of about so many seconds must bear that timing out.
_TRIAL_SECONDS = 0.05
# Tracing a program and loading it from JAX's cache on disk takes about this share of its compile.
_LOADING_SHARE = 0.1
# What a call of a compiled program costs, in transfers and launches.
_CALL_SECONDS = 0.02

_compiled: set[str] = set()
_routes: WeakKeyDictionary[Job, dict[int, Route]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Route:
    """Where a job runs, and a sentence on why."""

    on_device: bool
    reason: str


def route_of(job: Job, count: int) -> Route:
    """For `count` replicates. The answer is kept, so that every part of a run takes one route."""
    if (chosen := backend.chosen()) != "auto":
        return Route(chosen == "jax", f"The back end {chosen!r} was asked for.")
    if devices.user_chose_device():
        return Route(devices.default_device().platform != "cpu", "The device was asked for.")
    if job.python_reason:
        return Route(False, job.python_reason)
    known = _routes.setdefault(job, {})
    if count not in known:
        known[count] = _by_seconds(job, count)
    return known[count]


def _by_seconds(job: Job, count: int) -> Route:
    program, work = job.evaluator.cost.program, count * job.numbers_per_replicate
    if work < _LEAST_WORK:
        return Route(False, "The job is small.")
    timer = _native_timer(job)
    glance = max(int(min(count * _GLANCE_SHARE, _GLANCE_WORK / job.numbers_per_replicate)), 1)
    one_core = count * timer(glance) if timer else work / program.numbers_per_second
    cores = devices.host_threads()
    # Asking for the device starts JAX's runtime, which a short job never needs.
    if one_core / cores < _LOADING_SHARE * program.compile_seconds and not _compiled:
        return Route(False, f"It takes about {one_core / cores:.2g} s there.")
    usual = devices.all_devices()
    if usual[0].platform == "cpu":
        return Route(False, "JAX has no accelerator here.")
    if lean_evaluate(job) and cuda.takes(job.evaluator.cost.plane_rows, usual[0]):
        program = backend.FUSED_MEDIANS
    compiling = program.compile_seconds * _share_left_to_compile(job, count, usual[0])
    if not timer:
        compiling *= backend.EXTRA_COMPILING

    def seconds() -> tuple[float, float]:
        return one_core / cores, _CALL_SECONDS + program.seconds(one_core, compiling, len(usual))

    if timer and seconds()[1] < seconds()[0]:
        # The first replicates also fill a kernel's caches, and so seem slower than the rest.
        trial = int(np.clip(_TRIAL_SECONDS * count / one_core, 1, max(count // 16, 1)))
        one_core = count * min(timer(trial), timer(trial))
    on_cpu, on_device = seconds()
    return Route(
        on_device < on_cpu,
        f"It would take about {on_cpu:.2g} s on {cores} cores, and {on_device:.2g} s on the "
        f"{usual[0].platform.upper()}, of which {compiling:.2g} s are for compiling.",
    )


def _native_timer(job: Job) -> Callable[[int], float] | None:
    """What gives one core's seconds for a replicate, from so many; None without native kernels."""
    draws = native.kernels and Draws.of(job)
    if not (draws and (evaluate := native_twin(job.evaluator))):
        return None

    def timer(count: int) -> float:
        start = time.perf_counter()
        with np.errstate(all="ignore"):
            evaluate(draws.source(job, np.zeros(2, np.uint32))(range(count)))
        return (time.perf_counter() - start) / count

    return timer


def note_compiled(job: Job, count: int, device: Any) -> None:
    """Remember that an accelerator has the job's program, and that JAX's cache does if it is on."""
    if device.platform == "cpu" or (name := _program_name(job, count, device)) in _compiled:
        return
    _compiled.add(name)
    if marker := _marker(name):
        with suppress(OSError):
            marker.touch()


def _share_left_to_compile(job: Job, count: int, device: Any) -> float:
    if (name := _program_name(job, count, device)) in _compiled:
        return 0.0
    return _LOADING_SHARE if (marker := _marker(name)) and marker.exists() else 1.0


def _program_name(job: Job, count: int, device: Any) -> str:
    """The same for jobs that share a compiled program, in any process. It traces nothing."""
    leaves, structure = jax.tree.flatten((job.draw, job.evaluator.evaluate))
    shapes = [(np.shape(leaf), str(getattr(leaf, "dtype", type(leaf)))) for leaf in leaves]
    kind = getattr(device, "device_kind", device.platform)
    facts = structure, shapes, plan_chunks(job, count, None, device).chunk, kind
    text = re.sub(r" at 0x\w+", "", repr((*facts, jax.__version__, __version__)))
    return hashlib.blake2b(text.encode(), digest_size=12).hexdigest()


def _marker(name: str) -> Path | None:
    """An empty file beside the programs in JAX's cache, if that is on a disk."""
    settings: Any = jax.config
    folder = settings.jax_compilation_cache_dir
    return Path(folder) / f"jaxboot-{name}" if folder and "://" not in folder else None
