"""What a new process pays: `python benchmarks/first_calls.py`.

It prints the time to import, and that of a first call with its default interval beside SciPy's.
Then come the first calls of three schemes beside the Bayesian one's, and last two long jobs, with
the native kernels and without.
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
POSTERIOR = """
import time
import numpy as np
from jaxboot import bootstrap
x = np.random.default_rng(0).normal(size=300)
t = time.perf_counter()
result = bootstrap(x, "mean", scheme="{}", key=0)
print(time.perf_counter() - t, result.replicates.var() / x.var(), *result.replicates[:20])
"""
# With each, the posterior variance of a mean of 300 rows, over the data's variance.
POSTERIORS = {
    "bayesian": 1 / 301,
    "bayesian_clone": 1 / 1201,
    "dirichlet_process": 1 / 302,
    "muliere_secchi": 1 / 302 + 1 / 6020,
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


def quickest(programs: list[str], repeats: int, **environment: str) -> list[list[float]]:
    """What each program printed in its quickest run, each run in a process of its own."""

    def once(program: str) -> list[float]:
        printed = subprocess.check_output(
            [sys.executable, "-c", program], env=os.environ | environment
        )
        return list(map(float, printed.split()))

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


def first_posteriors() -> None:
    """Against the Bayesian scheme. The replicates must have their law, and be those of JAX."""
    programs = [POSTERIOR.format(name) for name in POSTERIORS]
    runs, of_jax = quickest(programs, 7), quickest(programs, 1, JAXBOOT_NATIVE="off")
    for (name, variance), ours, theirs in zip(POSTERIORS.items(), runs, of_jax, strict=True):
        np.testing.assert_allclose(ours[1], variance, rtol=4.5 * np.sqrt(2 / 9999))
        np.testing.assert_allclose(ours[2:], theirs[2:], rtol=0, atol=1e-7)
        print(
            f"{name}, n = 300: {1e3 * ours[0]:.1f} ms, and {1e3 * theirs[0]:,.0f} ms through JAX; "
            f"{ours[0] / runs[0][0]:.1f} Bayesian runs, and the target is at most 10"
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
    first_posteriors()
    for name in LONG:
        long_job(name)


if __name__ == "__main__":
    main()
