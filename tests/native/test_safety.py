"""The native kernels are safe to depend on: threads, forks, interrupts and bad input."""

import os
import signal
import subprocess
import sys
import threading
import time
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jaxboot as jb
from jaxboot._core import devices
from jaxboot_kernels import native
from support import statistic_named

DATA = np.random.default_rng(0).normal(size=(300, 2)).round(2)


def python(program):
    """A new process, on the default back end."""
    environment = {name: value for name, value in os.environ.items() if name != "JAXBOOT_BACKEND"}
    command = [sys.executable, "-W", "error", "-c", f"import numpy as np, jaxboot as jb\n{program}"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, env=environment, **pipes)


@pytest.mark.parametrize("scheme", ["efron", "bayesian"])
@pytest.mark.parametrize(
    "name", ["mean", "covariance", "ols", "median", "depth", "deepest_point", "tukey_median"]
)
def test_threads_and_batch_sizes_change_no_bit(name, scheme):
    def replicates(threads, **options):
        count = 300 if name == "tukey_median" else 9000
        with mock.patch.object(devices, "core_count", return_value=threads), jb.backend("native"):
            return jb.replicate(0, DATA, statistic_named(name), scheme, count, **options)

    expected = np.asarray(replicates(1))
    assert_array_equal(replicates(3), expected)
    assert_array_equal(replicates(2, batch_size=1), expected)
    assert_array_equal(replicates(1, start=13)[:-13], expected[13:])


def test_other_threads_run_meanwhile():
    medians = native.kernels.plane_medians(native.reals(DATA.T), 2e-16, 0)
    batch = native.kernels.Batch(native.kernels.rows(0, 300, 300, False), 1, 0, 150)
    events = []

    def work():
        events.append("begun")
        medians(batch)
        events.append("done")

    # No thread is then made to give way, so this one runs only if the kernel lets go of the lock.
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    try:
        thread = threading.Thread(target=work)
        thread.start()
        seen = events[-1]
    finally:
        sys.setswitchinterval(usual)
    thread.join()
    assert seen == "begun"


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_a_first_call_starts_no_runtime_keeps_to_its_cores_and_survives_a_fork():
    program = """
import os, sys, threading, types
from jax._src import xla_bridge
from jaxboot._engine import routing
routing.time = types.SimpleNamespace(perf_counter=float)  # The jobs are short on any machine.
x = np.random.default_rng(0).normal(size=(500, 2))
def job():
    result = jb.bootstrap(x, "deepest_point", key=0)
    assert result.backend == "native"
    interval = jb.bootstrap(x, key=0).interval()
    for scheme in "bayesian_clone", "dirichlet_process", "muliere_secchi":
        jb.bootstrap(x, scheme=scheme, n_resamples=99, key=0)
    return np.r_[result.replicates.ravel(), *interval, jb.depth.tukey(x, x)]
expected = job()
assert not xla_bridge.backends_are_initialized() and "scipy.special" not in sys.modules
import warnings; warnings.filterwarnings("ignore", "This process .* is multi-threaded")
if os.fork() == 0:
    os._exit(int(not (job() == expected).all()))
assert os.wait()[1] == 0
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
threading.Thread.start = None
assert (job() == expected).all()
"""
    with python(program) as process:
        assert process.communicate(timeout=120)[1] == ""
    assert process.returncode == 0


@pytest.mark.parametrize(
    "call",
    [
        "jb.bootstrap(x[:999, :2], 'tukey_median', n_resamples=10**7, progress=True)",
        "jb.depth.tukey(x[:, :2], x[:, :2])",
        "jb.depth.tukey(x[0], x, method='exact')",
    ],
)
def test_ctrl_c_stops_work_that_would_take_minutes(call):
    program = f"""
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
x = np.random.default_rng(0).normal(size=(300_000, 3))
print(flush=True)
{call}
"""
    with python(program) as process:
        process.stdout.readline()
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        try:
            errors = process.communicate(timeout=20)[1]
        finally:
            process.kill()
    assert "KeyboardInterrupt" in errors
    assert ("Resampling" in errors) == ("progress" in call)


ROWS, CODES = np.zeros((2, 5)), np.zeros(5, np.int32)
WHOLE, RANKS = np.ones((5, 1), np.int64), np.zeros((2, 5), np.int32)
CELLS = np.zeros((3, 5, 8), np.int32)


def cloud(kernels, axes=None, sample=None):
    frame = [1, 1], np.eye(2) if axes is None else axes, ROWS
    sample = np.int32([]) if sample is None else sample
    return kernels.Cloud(ROWS, [0, 0], 0, *frame, np.ones(7, np.int64), sample)


def reweighted(kernels, factors=ROWS[:1], rows=range(5)):
    return kernels.reweighted(kernels.means(ROWS), factors, np.int32(rows), 7)


def muliere_secchi(kernels, n_gammas=7, m=9, shape=1.0):
    gammas = kernels.LogGammasOfShapes(0, 1, kernels.exponential(2, n_gammas))
    rows, gaps = kernels.rows(3, 5, 256, False), kernels.exponential(4, 2)
    return kernels.muliere_secchi(rows, gaps, gammas, m, 0.5, shape, 1e-38)


def with_atoms(kernels, estimator, shape):
    return estimator(kernels.Batch(muliere_secchi(kernels), 0, 0, 3, np.zeros(shape)))


BAD = {
    "no rows": lambda k: k.rows(0, 0, 5, False),
    "too many rows": lambda k: k.rows(0, 2**40, 5, True),
    "a pool past the end": lambda k: k.pooled_rows(0, CODES, CODES + 3, CODES + 3, False),
    "a negative member": lambda k: k.pooled_rows(0, CODES - 1, CODES, CODES + 1, False),
    "empty blocks": lambda k: k.fixed_blocks(0, 5, 0, 5),
    "no inner draws": lambda k: k.twice(k.rows(0, 5, 5, False), k.rows(0, 5, 5, False), 0),
    "weights drawn twice": lambda k: k.twice(k.exponential(0, 5), k.rows(0, 5, 5, False), 2),
    "an unknown stratum": lambda k: k.balanced(k.exponential(0, 5), CODES + 1, [5.0]),
    "an unknown cluster": lambda k: k.clustered(k.exponential(0, 2), CODES + 2),
    "no shapes": lambda k: k.gammas(0, ROWS[0, :0]),
    "a shape below one": lambda k: k.gammas(0, ROWS[0] + 0.5),
    "a missing shape": lambda k: k.gammas(0, ROWS[0] * np.nan),
    "no series": lambda k: k.log_gammas(0, 5, [], 4.0, None, 1.0),
    "few boosts": lambda k: k.log_gammas(0, 5, [1.0], 4.0, k.exponential(0, 4), 0.5),
    "few strata of gammas": lambda k: k.exponentiated(k.exponential(0, 6), CODES, 1e-38),
    "no least weight": lambda k: k.exponentiated(k.exponential(0, 5), CODES, 0.0),
    "two masses": lambda k: k.lo(*[k.exponential(0, 2)] * 2, 1.0, k.exponential(0, 2), 1.0, 1e-38),
    "few gammas": lambda k: muliere_secchi(k, n_gammas=6),
    "too many draws": lambda k: muliere_secchi(k, m=2**24),
    "a missing gamma shape": lambda k: muliere_secchi(k, shape=np.nan),
    "atoms of few replicates": lambda k: with_atoms(k, k.means(ROWS), (1, 2, 2)),
    "atoms without weights": lambda k: with_atoms(k, k.means(ROWS), (3, 4, 2)),
    "atoms of other columns": lambda k: with_atoms(k, k.means(ROWS), (3, 2, 1)),
    "atoms for a kernel that takes none": lambda k: with_atoms(k, k.areas(RANKS, False), (3, 2, 0)),
    "no sampler": lambda k: k.Batch(None, 0, 0, 1),
    "rows of weights": lambda k: k.Batch(k.exponential(0, 5), 0, 0, 1).rows(),
    "a vast answer": lambda k: k.Batch(k.exponential(0, 5), 0, 0, 2**63).weights(),
    "a missing weight": lambda k: k.given(ROWS * np.nan, False),
    "other rows": lambda k: k.means(ROWS)(k.Batch(k.exponential(0, 6), 0, 0, 1)),
    "no features": lambda k: k.means(ROWS[:0]),
    "one axis": lambda k: k.means(ROWS[0]),
    "a term's row past the end": lambda k: k.sparse_sums(
        np.int32([7]), np.int32([0]), np.ones((1, 1)), 7, 1
    ),
    "a term's cell past the end": lambda k: k.sparse_sums(
        np.int32([0]), np.int32([1]), np.ones((1, 1)), 7, 1
    ),
    "a level of 1": lambda k: k.quantile_regression(np.ones((3, 7)), [0.0], 1, 1e-11, 9),
    "another tilt": lambda k: k.quantile_regression(np.ones((3, 7)), [], 0.5, 1e-11, 9),
    "few sums": lambda k: k.fits_of_sums(np.ones((3, 7)), 0, 1, 1e-16),
    "a level past the end": lambda k: k.absorbed_fits(ROWS, np.int32(range(7)), 6, 9, 0, 0, 9),
    "few levels": lambda k: k.absorbed_fits(ROWS, np.int32(range(6)), 6, 0, 0, 0, 9),
    "crossed rows that differ": lambda k: k.crossed(k.exponential(0, 5), k.exponential(0, 6)),
    "few ranks": lambda k: k.quantiles(ROWS, RANKS[:1], [0.5], False),
    "a rank too high": lambda k: k.quantiles(ROWS, RANKS + 5, [0.5], False),
    "a missing level": lambda k: k.quantiles(ROWS, RANKS, [np.nan], False),
    "another frame": lambda k: k.least_squares(ROWS, np.eye(2), 1e-16),
    "no terms": lambda k: k.variances([], ROWS, None, None, None),
    "other factors": lambda k: k.variances([k.means(ROWS)], np.ones((1, 3)), None, None, None),
    "few rows to reweight": lambda k: reweighted(k, rows=[0, 1, 2, 3]),
    "a reweighted row past the end": lambda k: reweighted(k, rows=[0, 1, 2, 3, 7]),
    "a negative reweighted row": lambda k: reweighted(k, rows=[0, 1, 2, 3, -1]),
    "a row reweighted twice": lambda k: reweighted(k, rows=[0, 1, 2, 3, 3]),
    "few factors": lambda k: reweighted(k, factors=np.ones((1, 4))),
    "two rows of factors": lambda k: reweighted(k, factors=np.ones((2, 5))),
    "a negative factor": lambda k: reweighted(k, factors=ROWS[:1] - 1),
    "nothing to reweight": lambda k: k.reweighted(None, ROWS[:1], np.int32(range(5)), 7),
    "a missing coordinate": lambda k: k.Plane(ROWS * np.nan, [0, 0], 0),
    "a frame of other columns": lambda k: cloud(k, axes=np.eye(3)),
    "a sampled row that is not there": lambda k: cloud(k, sample=np.int32([7])),
    "a pool of other columns": lambda k: cloud(k).lightest_of_pool(ROWS, np.eye(3), 65),
    "no bins": lambda k: cloud(k).lightest_of_pool(ROWS, np.eye(2), 0),
    "a point with no start": lambda k: cloud(k).lightest_masses(
        np.eye(2), np.eye(2), np.ones((1, 2)), np.ones((2, 2), np.int64), [0.1], 4, True
    ),
    "a rank above the columns": lambda k: k.climbed(
        np.ones((1, 7, 2)),
        np.ones((1, 7)),
        np.int32([3]),
        np.ones((1, 2)),
        np.ones((1, 2)),
        9,
        np.ones((2, 4, 2)),
    ),
    "few weights to project": lambda k: k.medians_and_mads(np.eye(2), ROWS, np.ones(6), 0),
    "one start to turn": lambda k: k.turned_outwards(
        np.eye(2), np.ones((1, 2, 2)), ROWS, np.ones(7), [0.1], 0
    ),
    "few weights for a quantile": lambda k: k.quantile_ends(
        ROWS[None], np.ones((1, 1, 6)), np.ones((1, 2))
    ),
    "six dimensions": lambda k: k.Plane(np.zeros((6, 7)), [0] * 6, 0),
    "other points": lambda k: k.Plane(ROWS, [0, 0], 0).masses(np.zeros((1, 3)), WHOLE),
    "few masses": lambda k: k.Plane(ROWS, [0, 0], 0).masses(np.zeros((1, 2)), WHOLE[1:]),
    "vast masses": lambda k: k.Plane(ROWS, [0, 0], 0).masses(np.zeros((1, 2)), WHOLE << 62),
    "few cells": lambda k: k.deepest_points(
        k.Plane(ROWS, [0, 0], 0), ROWS, CODES, CELLS[:2], 0, False
    ),
    "an infinite value": lambda k: k.plane_medians(ROWS + np.inf, 0, 0),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_input_raises(name):
    for variant in native.variants():
        with pytest.raises((ValueError, TypeError)):
            BAD[name](native.load(variant))
