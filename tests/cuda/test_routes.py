"""The whole library, built for a CPU and called through XLA: who uses it, and how it fails."""

import os
import shutil
import warnings
from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb
from dirty_data import dirty
from jaxboot._core import cuda
from jaxboot._runs.machine.cases import cases
from jaxboot._runs.machine.check import compare
from jaxboot._runs.machine.watch import watching
from jaxboot.depth._tukey import fused
from jaxboot_kernels import cuda as kernel
from support import assert_traces_under_shard_map

DATA, ROWS = dirty("skewed", 30, 2).round(1), np.arange(30)
FILLED = dirty("filled rows", 30, 2, share=0.25)
DIFFERENCE = jb.statistics.Difference("tukey_median")
WEIGHTS = np.random.default_rng(0).poisson(1, (12, 30))


@pytest.fixture(scope="module")
def library(build):
    headers = f"-isystem{jax.ffi.include_dir()}"
    return str(build("kernels/cuda/library.cu", "-O1", "-shared", "-fPIC", headers))


@pytest.fixture(autouse=True)
def as_on_a_gpu(library, monkeypatch):
    """The kernel has passed its first check, in this process."""
    monkeypatch.setenv(kernel.ENVIRONMENT, library)
    with jb.backend("jax"):
        assert cuda.takes(30)
        monkeypatch.setattr(cuda, "_verdict", replace(cuda._verdict))
        yield


def bootstrap(data=DATA, statistic="tukey_median", **options):
    return jb.bootstrap(data, statistic, n_resamples=12, key=0, **options)


def natively(call, *arguments, **options):
    with jb.backend("native"):
        return call(*arguments, **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"data": np.float32(DATA), "scheme": "bayesian"},
        {"strata": ROWS // 10, "clusters": ROWS // 2},
        {
            "data": tuple(np.float32([DATA, DATA**2]) + 5000),
            "statistic": DIFFERENCE,
            "paired": False,
            "weights": (ROWS % 3 + 1,) * 2,
        },
        {"data": FILLED},
        {"scheme": "dirichlet_process"},
        {"statistic": {"centre": "tukey_median", "middle": "median"}},
    ],
    ids=lambda options: "+".join(options),
)
def test_a_bootstrap_has_the_native_replicates(options):
    found, expected = bootstrap(**options), natively(bootstrap, **options)
    assert (found.backend, expected.backend) == ("cuda", "native")
    # A float32 near 5,000 is good to a thousandth.
    slack = 1e-3 if "paired" in options else 0
    jax.tree.map(partial(assert_allclose, atol=slack), found.replicates, expected.replicates)


def test_the_function_finishes_on_the_host_what_the_kernel_leaves():
    with jax.enable_x64(True):
        left = np.isinf(kernel.plane_medians(FILLED[None], WEIGHTS, 0.0)[:, 0])
    assert 0 < left.sum() < 12
    expected = natively(jb.depth.tukey_median, FILLED, WEIGHTS)
    assert_array_equal(jb.depth.tukey_median(FILLED, WEIGHTS), expected)


def test_under_jit_and_vmap_the_usual_search_finishes():
    sets = np.float32([DATA, FILLED])
    program = jax.jit(jax.vmap(lambda data: jb.depth.tukey_median(data, WEIGHTS))).lower(sets)
    assert kernel.TARGET in program.as_text()
    expected = [natively(jb.depth.tukey_median, data, WEIGHTS) for data in sets]
    assert_allclose(program.compile()(sets), expected, rtol=1e-5)


def test_it_traces_under_shard_map_and_for_a_derivative():
    def medians(key, data=DATA):
        return jb.replicate(key, data, "tukey_median", "bayesian", 4)

    assert_traces_under_shard_map(medians, np.int32(0))
    assert jax.eval_shape(jax.jacfwd(medians, 1), 0, np.float32(DATA)).shape == (4, 2, 30, 2)


def test_more_rows_than_there_is_room_for_take_the_other_route():
    most = kernel.Kernel.load(kernel.library_path()).most_rows()
    assert (cuda.takes(most), cuda.takes(most + 1)) == (True, False)
    cuda._verdict.most_rows = 29
    found = bootstrap()
    assert found.backend == "jax"
    assert_allclose(found.replicates, natively(bootstrap).replicates)


def wrong_by(monkeypatch, error):
    """From now on the kernel's medians are off, as if the hardware had gone bad."""
    right = kernel.plane_medians
    jax.clear_caches()
    for module in (kernel, fused):
        monkeypatch.setattr(module, "plane_medians", lambda *a, **k: right(*a, **k) + error)


def warned_once(message, call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = call()
        assert not cuda.takes(30)
    (warning,) = caught
    assert message in str(warning.message)
    return found


@pytest.mark.parametrize("fault", ["no file", "not a library", "small device", "wrong values"])
def test_a_kernel_that_fails_its_first_check_is_never_used(fault, monkeypatch, tmp_path):
    monkeypatch.setattr(cuda, "_verdict", cuda._Verdict())
    message = {"small device": "invalid argument", "wrong values": "differ"}.get(fault, "kernel.so")
    if fault == "small device":
        monkeypatch.setenv("EMULATED_BYTES", "99999")
    elif fault == "wrong values":
        wrong_by(monkeypatch, 1e-7)
    else:
        monkeypatch.setenv(kernel.ENVIRONMENT, str(tmp_path / "kernel.so"))
        if fault == "not a library":
            shutil.copy(__file__, os.environ[kernel.ENVIRONMENT])
    assert not warned_once(message, lambda: cuda.takes(30))


@pytest.mark.parametrize("fault", ["launch", "values"])
@pytest.mark.parametrize("call", ["bootstrap", "function"])
def test_a_later_fault_gives_one_warning_and_the_right_values(call, fault, monkeypatch):
    if fault == "launch":
        monkeypatch.setenv("EMULATED_BYTES", "0")
    else:
        wrong_by(monkeypatch, 1e-5)
    message = "invalid argument" if fault == "launch" else "where the CPU gives"
    if call == "function":
        found = warned_once(message, lambda: jb.depth.tukey_median(DATA, WEIGHTS))
        assert_array_equal(found, natively(jb.depth.tukey_median, DATA, WEIGHTS))
    else:
        found = warned_once(message, bootstrap)
        assert (found.backend, cuda.failure() in found.notes) == ("native", True)
        assert_array_equal(found.replicates, natively(bootstrap).replicates)
    assert bootstrap().backend == "native"
    jax.clear_caches()


def test_a_test_and_an_extension_say_that_the_kernel_failed(monkeypatch):
    first = bootstrap()
    monkeypatch.setenv("EMULATED_BYTES", "0")
    longer = warned_once("invalid argument", lambda: first.extend(12))
    test = jb.permutation_test((DATA, DATA[:9]), DIFFERENCE, n_resamples=5, key=0)
    for result in (longer, test):
        assert (result.backend, cuda.failure() in result.notes) == ("native", True)


def test_neither_rounding_nor_a_bad_argument_is_blamed_on_it():
    with pytest.raises(ValueError, match="batch_size"):
        bootstrap(batch_size=0)
    flat = np.float32(np.column_stack([DATA.round() + 1e4, DATA.round() @ [1, -1]]))
    assert bootstrap(flat).backend == "cuda"


def test_every_chunk_is_rechecked():
    right = np.random.default_rng(0).normal(size=(40, 2))
    for first in range(0, 40, 16):
        found = right.copy()
        found[first : first + 16] += 1e-6
        with pytest.raises(ArithmeticError):
            cuda.recheck(found, 16, right.__getitem__)


def test_the_device_check_has_a_row_that_a_fallback_fails(monkeypatch):
    case, x = cases()["cuda: tukey median"], dirty("normal", 24, 3)
    with watching([case.program]) as runs:
        assert compare(case, x, runs)["agrees"]
        monkeypatch.setenv("EMULATED_BYTES", "0")
        with pytest.warns(jb.JaxbootWarning):
            assert "invalid argument" in compare(case, x, runs)["error"]
