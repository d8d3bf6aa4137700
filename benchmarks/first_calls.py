"""What a new process pays: `python benchmarks/first_calls.py`.

It prints the time to import, and the size up to which SciPy beats a first call, which compiles.
"""

from __future__ import annotations

import compileall
import importlib
import subprocess
import sys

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
OURS = {
    "imports": "from jaxboot import bootstrap",
    "call": "bootstrap(x, '{}', key=0, progress=False).interval(method='percentile')",
}
SCIPY = {
    "imports": "from scipy.stats import bootstrap",
    "call": "bootstrap((x,), np.{}, method='percentile', batch=100).confidence_interval",
}
SIZES = (100, 300, 1000, 3000, 10_000, 30_000)


def quickest(programs: list[str], repeats: int) -> list[list[float]]:
    """What each program printed in its quickest run, each run in a process of its own."""

    def once(program: str) -> list[float]:
        return list(map(float, subprocess.check_output([sys.executable, "-c", program]).split()))

    rounds = [list(map(once, programs)) for _ in range(repeats)]
    return [min(runs) for runs in zip(*rounds, strict=True)]


def crossover(statistic: str) -> None:
    """Time both at growing sizes, until jaxboot is ahead."""
    ratios = []
    for n in SIZES:
        programs = [CALL.format(n=n, **side).format(statistic) for side in (OURS, SCIPY)]
        (ours, *ends), (peer, *peers) = quickest(programs, 3)
        np.testing.assert_allclose(ends, peers, atol=0.1 * (peers[1] - peers[0]))
        print(f"{statistic}, n = {n:,}, B = 9,999: jaxboot {ours:.2f} s, SciPy {peer:.2f} s")
        ratios.append(np.log(peer / ours))
        if peer > ours:
            size = np.exp(np.interp(0, ratios[-2:], np.log(SIZES[: len(ratios)][-2:])))
            print(f"SciPy is quicker on a first call below about n = {size:,.0f}\n")
            return


def main() -> None:
    # As pip does for an installed package. A clone may have no bytecode, while JAX has.
    for name in ("jaxboot", "jaxboot_kernels"):
        compileall.compile_dir(importlib.import_module(name).__path__[0], quiet=1)
    (ours,), (peer,) = quickest([IMPORT.format(name) for name in ("jaxboot", "jax")], 15)
    print(f"import jaxboot: {ours:.2f} s, {ours / peer:.2f}× import jax; the target is 1.3×\n")
    for statistic in ("mean", "median"):
        crossover(statistic)


if __name__ == "__main__":
    main()
