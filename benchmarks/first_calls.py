"""What a new process pays: `python benchmarks/first_calls.py`.

It prints the time to import, and that of a first call with its default interval beside SciPy's.
Last come two long jobs, with the native kernels and without.
"""

from __future__ import annotations

import compileall
import importlib
import os
import subprocess
import sys
import tempfile
import time

import numpy as np

IMPORT = "import time; t = time.perf_counter(); import {}; print(time.perf_counter() - t)"
CALL = """
import time
import numpy as np
{imports}
x = np.random.default_rng(0).normal(size={n})
t = time.perf_counter()
low, high = {call}
print(time.perf_counter() - t, low, high)
"""
OURS = {"imports": "from jaxboot import bootstrap", "call": "bootstrap(x, '{}', key=0).interval()"}
SCIPY = {
    "imports": "from scipy.stats import bootstrap",
    "call": "bootstrap((x,), np.{}, batch={}, rng=0).confidence_interval",
}
SIZES = (20, 100, 1000, 10_000)
BATCHES = (100, 1000)
LONG = {
    "A mean of 1,000,000 rows": [
        "-c",
        "import numpy, jaxboot; x = numpy.random.default_rng(0).normal(size=10**6); "
        "print(f'{jaxboot.bootstrap(x, key=0).interval().high:.8f}')",
    ],
    "jaxboot demo": ["-m", "jaxboot", "demo"],
}


def quickest(programs: list[str], repeats: int) -> list[list[float]]:
    """What each program printed in its quickest run, each run in a process of its own."""

    def once(program: str) -> list[float]:
        return list(map(float, subprocess.check_output([sys.executable, "-c", program]).split()))

    rounds = [list(map(once, programs)) for _ in range(repeats)]
    return [min(runs) for runs in zip(*rounds, strict=True)]


def first_calls(statistic: str) -> None:
    """Against the quicker of SciPy's batch sizes."""
    for n in SIZES:
        programs = [CALL.format(n=n, **OURS).format(statistic)]
        programs += [CALL.format(n=n, **SCIPY).format(statistic, batch) for batch in BATCHES]
        (ours, *ends), *theirs = quickest(programs, 5 if n <= 1000 else 1)
        peer, *peers = min(theirs)
        np.testing.assert_allclose(ends, peers, atol=0.15 * (peers[1] - peers[0]))
        print(
            f"{statistic}, n = {n:,}: jaxboot {1e3 * ours:.1f} ms, SciPy {1e3 * peer:.1f} ms, "
            f"{peer / ours:.1f}×; the target is {3 if n >= 1000 else 1}×"
        )


def long_job(name: str) -> None:
    """The whole process, which must print the same either way."""

    def once(**environment: str) -> tuple[float, bytes]:
        with tempfile.TemporaryDirectory() as folder:
            command, start = [sys.executable, *LONG[name]], time.perf_counter()
            printed = subprocess.check_output(command, cwd=folder, env=os.environ | environment)
            return time.perf_counter() - start, printed

    (ours, printed), (through_jax, expected) = once(), once(JAXBOOT_NATIVE="off")
    assert printed == expected, (printed, expected)
    print(f"{name}: {ours:.1f} s, and {through_jax:.1f} s through JAX: {through_jax / ours:.1f}×")


def main() -> None:
    # As pip does for an installed package. A clone may have no bytecode, while JAX has.
    for name in ("jaxboot", "jaxboot_kernels"):
        compileall.compile_dir(importlib.import_module(name).__path__[0], quiet=1)
    (ours,), (peer,) = quickest([IMPORT.format(name) for name in ("jaxboot", "jax")], 15)
    print(f"import jaxboot: {ours:.2f} s, {ours / peer:.2f}× import jax; the target is 1.3×\n")
    for statistic in ("mean", "median"):
        first_calls(statistic)
    for name in LONG:
        long_job(name)


if __name__ == "__main__":
    main()
