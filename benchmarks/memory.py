"""Print the peak memory of large jobs: `python benchmarks/memory.py [PREFIX]`. Linux and macOS."""

from __future__ import annotations

import subprocess
import sys

# What is run, the most gigabytes that it may take, and the code.
_RUN = (
    "import polars, os, tempfile; from jaxboot._cli import app; os.chdir(tempfile.mkdtemp()); "
    "polars.DataFrame(rng.normal(size=({n}, 2))).write_csv('x.csv'); start = time.perf_counter(); "
    "sys.stdout = sys.stderr = open(os.devnull, 'w'); "
    "app(['run', '--data=x.csv', '--set=n_resamples={count}'], standalone_mode=False); "
    "sys.stdout = sys.__stdout__; import shutil; shutil.rmtree(os.getcwd())"
)
JOBS = [
    *(
        (f"jaxboot run, n = {n:,}, {count:,} replicates", 1.5, _RUN.format(n=n, count=count))
        for n, count in [(10_000, 100_000), (100_000, 100_000), (10_000, 1_000_000)]
    ),
    (
        "10,000,000 replicates of a 2-column mean, n = 200, with an interval",
        1.5,
        "r = jb.bootstrap(rng.normal(size=(200, 2)), n_resamples=10**7, key=0); r.interval()",
    ),
    *(
        (
            f"A function with an axis, n = 1,000, {count:,} replicates",
            0.6,
            "jb.bootstrap(rng.normal(size=1000), lambda x, axis: np.ptp(np.asarray(x), axis), "
            f"n_resamples={count}, key=0).interval()",
        )
        for count in (10_000, 1_000_000)
    ),
    (
        "Default arguments, n = 1,000,000, with an interval",
        1.5,
        "jb.bootstrap(rng.normal(size=10**6), key=0).interval()",
    ),
    (
        "Exact Tukey depth of 100 points among 1,000,000 in 2-D",
        2,
        "x = rng.normal(size=(10**6, 2)); jb.depth.tukey(x[:100], x)",
    ),
]

PROGRAM = """
import resource, sys, time, numpy as np, jaxboot as jb
rng, start = np.random.default_rng(0), time.perf_counter()
{code}
unit = 1 if sys.platform == "darwin" else 1024
peak = unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(peak / 1e9, time.perf_counter() - start)
"""

if __name__ == "__main__":
    for work, limit, code in JOBS:
        if not work.startswith(tuple(sys.argv[1:]) or ""):
            continue
        printed = subprocess.check_output([sys.executable, "-c", PROGRAM.format(code=code)])
        peak, seconds = map(float, printed.split())
        verdict = "within" if peak < limit else "OVER"
        print(f"{work}: {peak:.2f} GB ({verdict} {limit} GB), {seconds:.1f} s")
