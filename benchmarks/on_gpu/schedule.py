"""Build, test, check and time jaxboot on a machine with a GPU, within a fixed time.

The results go to on_gpu.json and on_gpu.log, in the folder $OUT or else in runs/on_gpu.
"""

from __future__ import annotations

import argparse
import os
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

from journal import Journal, Row

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]

# The share of the whole time by which each stage must end. What one leaves over, the next may use.
ENDS = {"devices": 0.06, "build": 0.22, "cuda": 0.3, "check": 0.56, "sanitizer": 0.66}
ENDS |= {"native tests": 0.76, "timings": 1.0}
# A timing may take this many times its even share of the time that is left.
LONGEST_SHARE = 3

ON_CPU = {"JAX_PLATFORMS": "cpu", "JAXBOOT_BACKEND": "auto"}
ROUTES = {
    "cpu": ON_CPU,
    "device": {"JAXBOOT_BACKEND": "jax", "JAXBOOT_CUDA": "off"},
    "CUDA kernel": {"JAXBOOT_BACKEND": "jax"},
}
SANITIZER_TOOLS = ("memcheck", "racecheck", "synccheck")


class Schedule:
    """The stages, each with its deadline. jaxboot is imported from the tree, and its kernels from
    a copy in `scratch` that the build adds to."""

    def __init__(self, journal: Journal, scratch: Path, options: argparse.Namespace) -> None:
        self.journal, self.scratch, self.options = journal, scratch, options
        start = time.monotonic()
        self.deadlines = {stage: start + share * options.seconds for stage, share in ENDS.items()}
        self.site = scratch / "site"
        shutil.copytree(
            ROOT / "kernels" / "jaxboot_kernels",
            self.site / "jaxboot_kernels",
            ignore=shutil.ignore_patterns("*.so", "__pycache__"),
        )
        paths = [str(self.site), str(ROOT), os.environ.get("PYTHONPATH")]
        self.env = {
            "PYTHONPATH": os.pathsep.join(filter(None, paths)),
            "PYTHONUNBUFFERED": "1",
            "JAX_ENABLE_COMPILATION_CACHE": "false",  # Or a first call would not be cold.
            "JAXBOOT_NATIVE": "",
            "JAXBOOT_CUDA": "off",
        }

    def run(self) -> None:
        """Every stage that can run. One that fails or overruns costs none of the others."""
        devices = self._step("devices", "device.py", "describe", *self._rehearsal_flag())
        has_device = devices["status"] == "passed"
        for reason in (one for row in devices["rows"] for one in row["startup_errors"]):
            print(f"  {reason}")
        built = self._step("build", "build.py", self.scratch, self.options.processes)
        fused = has_device and built["status"] == "passed" and self._build_cuda_kernel()
        if has_device:
            self._step("check", "device.py", "check")
        if fused:
            self._sanitize()
        if built["status"] == "passed":
            self._test_native_kernels()
        self._time_jobs(list(ROUTES)[: 1 + has_device + fused])

    def _build_cuda_kernel(self) -> bool:
        """Whether later steps have it. A rehearsal uses its source, built for the CPU."""
        if not shutil.which("nvcc"):
            print("cuda: left out, since there is no nvcc")
            return False
        step = self._step("cuda", "fused.py", "build", self.scratch, *self._rehearsal_flag())
        if step["status"] == "passed":
            self.env["JAXBOOT_CUDA"] = step["rows"][-1]["library"]
        return step["status"] == "passed"

    def _sanitize(self) -> None:
        """The kernel on dirty data, under each of NVIDIA's checks. A rehearsal runs it bare."""
        program = [sys.executable, HERE / "fused.py", "compare"]
        watched = [
            "--error-exitcode=1",
            "--kernel-name=kns=plane_medians",
            "--report-api-errors=no",
        ]
        commands = [
            ["compute-sanitizer", f"--tool={one}", *watched, *program] for one in SANITIZER_TOOLS
        ]
        env = self.env | ROUTES["CUDA kernel"] | {"XLA_PYTHON_CLIENT_ALLOCATOR": "platform"}
        chosen = [program] if self.options.rehearse else commands
        self.journal.run("sanitizer", chosen, self.deadlines["sanitizer"], env)

    def _rehearsal_flag(self) -> list[str]:
        return ["--rehearse"] if self.options.rehearse else []

    def _step(self, stage: str, script: str, *arguments: object) -> Row:
        command = [sys.executable, HERE / script, *arguments]
        return self.journal.run(stage, [command], self.deadlines[stage], self.env)

    def _test_native_kernels(self) -> None:
        count = self.options.processes
        commands = [[sys.executable, HERE / "native_tests.py", at, count] for at in range(count)]
        # The machine's other plugins for pytest are none of ours, and some take long to import.
        env = (
            self.env | ON_CPU | {"JAXBOOT_TEST_NATIVE": "1", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        )
        self.journal.run("native tests", commands, self.deadlines["native tests"], env)

    def _time_jobs(self, routes: list[str]) -> None:
        """Each job on each route, alone on the machine and in a new process."""
        script, end = [sys.executable, HERE / "jobs.py"], self.deadlines["timings"]
        listed = self.journal.run("list the jobs", [script], end, self.env | ON_CPU)
        pairs = [(row, route) for row in listed["rows"] for route in routes]
        waiting = [
            (row["job"], route) for row, route in pairs if row["fused"] or route != "CUDA kernel"
        ]
        for done, (job, route) in enumerate(waiting):
            now = time.monotonic()
            deadline = now + (end - now) * min(LONGEST_SHARE / (len(waiting) - done + 1), 1)
            command = [*script, job, *self._rehearsal_flag()]
            step = self.journal.run(
                f"time {job} on the {route}", [command], deadline, self.env | ROUTES[route]
            )
            for row in step["rows"]:
                print(f"  {row['call']}: {row['seconds']:.3f} s")


def _options() -> argparse.Namespace:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    parser = argparse.ArgumentParser(prog="on_gpu.sh", description=__doc__)
    parser.add_argument("--seconds", type=float, default=560, help="for everything (%(default)s)")
    parser.add_argument(
        "--processes",
        type=int,
        default=min(cores or 1, 12),
        help="for the build and the tests (%(default)s)",
    )
    parser.add_argument(
        "--rehearse", action="store_true", help="let the CPU be the device, and shrink the jobs"
    )
    options = parser.parse_args()
    if options.seconds <= 0 or options.processes < 1:
        parser.error("--seconds and --processes must be positive.")
    return options


def main() -> int:
    options = _options()
    # So that a request to stop ends the steps' processes too.
    for request in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(request, signal.default_int_handler)
    folder = Path(os.environ.get("OUT") or ROOT / "runs" / "on_gpu")
    journal = Journal(folder, ROOT, options=vars(options))
    try:
        with tempfile.TemporaryDirectory() as scratch:
            Schedule(journal, Path(scratch), options).run()
    except KeyboardInterrupt:
        print(f"Stopped. The results so far are in {journal.path}")
        return 1
    failed = [step["name"] for step in journal.steps if step["status"] != "passed"]
    journal.note(finished=True, passed=not failed)
    print(f"Not passed: {'; '.join(failed)}. See {journal.log}" if failed else "All steps passed.")
    print(f"The results are in {journal.path}")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
