"""`jaxboot devices --check`: each family of kernels on the default device, against the CPU.

A row passes only if its values agree and its program was seen to run on the device. Agreement alone
proves nothing, since a call that stays on the host agrees with itself.
"""

from __future__ import annotations

import threading
import timeit
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

from jaxboot._core import devices
from jaxboot._core.backend import backend
from jaxboot._core.notes import quietly
from jaxboot._core.provenance import provenance
from jaxboot._engine.progress import progress_bar
from jaxboot._runs.machine.cases import JOBS, Case, cases
from jaxboot._runs.machine.startup import start_jax, startup_blocks
from jaxboot._runs.machine.watch import Program, Run, watching
from jaxboot._runs.report import Block, Report

# The greatest difference allowed, as a share of the largest value.
_TOLERANCES = {"float32": 1e-3, "float64": 1e-8}

Row = dict[str, Any]


class NotOnDevice(Exception):
    """A row's program did not run on the device that it was sent to."""


def check_device(on_row: Callable[[Row], object] = lambda row: None) -> Report:
    """Compare and time. The summary's `agrees` says whether every row passed.

    `on_row` is given each row as soon as it is known, perhaps from several threads at once.
    """
    reasons = start_jax()
    try:
        jax.local_devices(backend="cpu")
    except RuntimeError:
        raise ValueError("The check compares with the CPU. Add cpu to JAX_PLATFORMS.") from None
    data = np.random.default_rng(0).normal(size=(100, 3))
    chosen = cases()
    wanted = [(name, dtype) for name, case in chosen.items() for dtype in case.dtypes]
    comparisons, timings = [], []

    def compare_one(which: tuple[str, str]) -> Row:
        name, dtype = which
        row = {"name": name, "dtype": dtype, **compare(chosen[name], data[:48].astype(dtype), runs)}
        on_row(row)
        return row

    with (
        quietly(),
        watching(case.program for case in [*chosen.values(), *JOBS.values()]) as runs,
        progress_bar(len(wanted) + len(JOBS), None, "Checking") as advance,
    ):
        # In threads, since compiling takes most of the time.
        for row in devices.map_in_threads(compare_one, wanted):
            comparisons.append(row)
            advance(1)
        for name, job in JOBS.items():
            timings.append({"name": name, **_time(job, data[:, :2].astype(np.float32), runs)})
            on_row(timings[-1])
            advance(1)
    agrees = all(one["agrees"] for one in comparisons) and not any("error" in t for t in timings)
    summary = {
        **provenance(devices.all_devices()),
        "agrees": agrees,
        "comparisons": comparisons,
        "timings": timings,
        "startup_errors": reasons,
    }
    return Report(summary, _blocks(summary))


def compare(case: Case, x: np.ndarray, runs: list[Run]) -> Row:
    """The greatest relative difference from the CPU, where the program ran, and the verdict.

    `runs` comes from `watching` the case's program.
    """

    def values_and_runs() -> tuple[np.ndarray, list[Run]]:
        start = len(runs)
        values = np.asarray(case.call(x), np.float64)
        # Other rows run the same programs meanwhile. This one is a single chunk, in this thread.
        return values, [run for run in runs[start:] if run.thread == threading.get_ident()]

    try:
        with _on_cpu():
            expected, own = values_and_runs()
            if any(run.devices - {devices.default_device()} for run in own):
                raise NotOnDevice("The values to compare with were not made on the CPU.")
        with backend("jax"):
            found, own = values_and_runs()
        evidence = _evidence(case.program, own)
        errors = abs(found - expected) / abs(expected).max()
    except Exception as error:  # A device's failure is a finding too.
        return {"agrees": False, "error": _describe(error)}
    beyond = ~(errors <= max(_TOLERANCES[x.dtype.name], case.rounding))
    agrees = np.isfinite(errors).all() and beyond.mean() <= case.jumps * (x.itemsize == 4)
    return {"agrees": bool(agrees), "difference": float(errors.max()), **evidence}


def _time(job: Case, x: np.ndarray, runs: list[Run]) -> Row:
    """Seconds for a first and a warm call on the device, and for a warm one on the CPU."""

    def seconds() -> float:
        return timeit.timeit(lambda: job.call(x), "gc.enable()", number=1)

    try:
        with backend("jax"):
            first, start = seconds(), len(runs)
            warm = seconds()
        evidence = _evidence(job.program, runs[start:])
        with _on_cpu():
            _, on_cpu = seconds(), seconds()
    except Exception as error:
        return {"error": _describe(error)}
    return {"first_seconds": first, "seconds": warm, "cpu_seconds": on_cpu, **evidence}


def _evidence(program: Program, runs: list[Run]) -> Row:
    """The program and where it ran. It must have run, and on none but the devices being checked."""
    used = {device for run in runs if run.program == program for device in run.devices}
    names = sorted(map(str, used))
    if not used or not used <= set(devices.all_devices()):
        what = f"ran on {', '.join(names)}, not" if used else "never ran"
        raise NotOnDevice(f"{program} {what} on {devices.default_device()}.")
    return {"program": str(program), "ran_on": names}


@contextmanager
def _on_cpu() -> Iterator[None]:
    with backend("auto"), jax.default_device(jax.local_devices(backend="cpu")[0]):
        yield


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).partition(chr(10))[0]:.200}"


def _blocks(summary: dict[str, Any]) -> list[Block]:
    device, comparisons, timings = summary["device"], summary["comparisons"], summary["timings"]
    versions = ", ".join(f"{name} {number}" for name, number in summary["versions"].items())

    def cell(row: Row) -> str:
        if "error" in row:
            return "FAILED"
        return f"{row['difference']:.0e}" + ("" if row["agrees"] else " MISMATCH")

    def line(name: str) -> list[str]:
        rows = [row for row in comparisons if row["name"] == name]
        cells = {row["dtype"]: cell(row) for row in rows}
        used = sorted({where for row in rows for where in row.get("ran_on", ())})
        return [name, *(cells.get(dtype, "-") for dtype in _TOLERANCES), ", ".join(used)]

    failed = [one for one in comparisons + timings if "error" in one]
    seconds = [
        [one["name"], *(f"{one[key]:.2f}" for key in ("first_seconds", "seconds", "cpu_seconds"))]
        for one in timings
        if "error" not in one
    ]
    header = ["", *_TOLERANCES, "ran on"]
    only_cpu = [Block("No accelerator was checked: its programs ran on the CPU.")]
    return [
        Block(f"{device['count']} x {device['kind']} ({device['platform']}); {versions}"),
        Block("Greatest relative difference from the CPU", header, list(map(line, cases()))),
        Block("Seconds for a million", ["", "first call", "warm", "warm on the CPU"], seconds),
        *(Block(f"{one['name']}: {one['error']}") for one in failed),
        *startup_blocks(summary["startup_errors"]),
        *(only_cpu if device["platform"] == "cpu" else []),
        Block("The device agrees with the CPU." if summary["agrees"] else "The check FAILED."),
    ]
