"""Where work runs, and the faults that only an accelerator would show."""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxboot as jb
from jaxboot._core import backend, devices
from jaxboot_kernels import native
from jaxboot_kernels.random import draws
from support import DATA, assert_lowers_at_full_precision, compiles_at_most


@pytest.fixture
def gpu(monkeypatch):
    device = SimpleNamespace(platform="gpu", memory_stats=lambda: None)
    monkeypatch.setattr(devices, "all_devices", lambda: [device])
    return device


def test_a_large_job_goes_to_the_accelerator_and_a_small_one_stays(gpu):
    with jb.backend("auto"):
        assert backend.devices_for(1e12) == [gpu]
        assert backend.devices_for(1e4)[0].platform == "cpu"
    with jb.backend("jax"):
        assert backend.devices_for(1e4) == [gpu]


def test_an_accelerator_leaves_the_host_its_threads_and_is_not_given_its_memory(gpu, monkeypatch):
    monkeypatch.setattr(devices, "core_count", lambda: 16)
    monkeypatch.setattr(devices, "host_memory", lambda: 2**40)
    assert (devices.host_threads(), devices.worker_count()) == (16, 2)
    assert devices.device_memory() <= 2**33


def test_the_choice_reaches_threads_and_outranks_the_environment(monkeypatch):
    monkeypatch.setenv("JAXBOOT_BACKEND", "jax")
    assert backend.chosen() == "jax"
    with jb.backend("auto"):
        assert set(devices.map_in_threads(lambda _: backend.chosen(), range(4), 2)) == {"auto"}
    monkeypatch.setenv("JAXBOOT_BACKEND", "gpu")
    with pytest.raises(ValueError, match="JAXBOOT_BACKEND"):
        jb.bootstrap(DATA)


def test_a_result_records_what_made_it(tmp_path):
    with jb.backend("jax"):
        assert jb.bootstrap(DATA, n_resamples=9).backend == "jax"
    own = jb.bootstrap(DATA, lambda rows: sorted(rows[:, 0])[3], n_resamples=9)
    own.save(tmp_path / "own.zip")
    assert own.backend == jb.load(tmp_path / "own.zip").backend == "python"
    assert jb.load(Path(__file__).parents[1] / "bootstrap" / "format_1.zip").backend == "jax"


def test_a_users_float32_products_keep_their_precision():
    def replicates(data):
        return jb.replicate(0, data, lambda rows: jnp.cov(rows.T) @ rows[0], "efron", 4)

    assert_lowers_at_full_precision(replicates, np.float32(DATA))


def test_group_sums_on_an_accelerator_scatter_no_floats(monkeypatch):
    monkeypatch.setattr(draws, "_MAX_ONE_HOT", 0)
    rng = np.random.default_rng(0)
    values, groups = rng.normal(size=(3, 50)).astype(np.float32), rng.integers(1, 40, 50)
    with jb.backend("jax"):
        program = jax.jit(lambda *both: draws.group_sums(*both, 37))
        assert "scatter" not in program.lower(values, groups).as_text()
        expected = values @ (groups[:, None] == np.arange(37))
        np.testing.assert_allclose(program(values, groups), expected, atol=1e-6)


SHORT_OF_MEMORY = """
import json, resource, warnings
import jax, numpy as np
jax.config.update("jax_cpu_enable_async_dispatch", False)
import jaxboot as jb
from jaxboot._core import chunks

x = np.random.default_rng(0).normal(size=(1000, 2))
chunks._STAND_IN_BYTES = 2**28
with jb.backend("jax"):
    call = {
        "engine": lambda: jb.bootstrap(x, "variance", scheme="bayesian", n_resamples=2**15, key=0,
                                       batch_size=2**15).replicates,
        "band": lambda: jb.processes.cdf_band(x[:, 0], n_resamples=2**15, key=0).radius,
    }[NAME]
    expected = call()
    with open("/proc/self/statm") as status:
        used = int(status.read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + 200 * 2**20, resource.RLIM_INFINITY))
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = call()
print(json.dumps([float(np.abs(found - expected).max()), [str(w.message) for w in caught]]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
@pytest.mark.parametrize("name", ["engine", "band"])
@pytest.mark.slow
def test_a_warm_program_that_really_runs_out_of_memory_goes_on(name):
    script = SHORT_OF_MEMORY.replace("NAME", repr(name))
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    difference, warnings = json.loads(done.stdout)
    assert difference < 1e-12
    assert any("ran out of memory" in text for text in warnings)


@pytest.mark.skipif(native.kernels is None, reason="The native kernels were not built.")
@pytest.mark.parametrize("scheme", ["efron", "bayesian"])
def test_the_deepest_point_of_one_column_compiles_nothing(scheme):
    x = np.sin(np.arange(37.0) ** 2).round(1)
    with compiles_at_most(0):
        found = jb.bootstrap(x, "deepest_point", scheme=scheme, n_resamples=99, key=0)
    with jb.backend("jax"):
        expected = jb.bootstrap(x, "deepest_point", scheme=scheme, n_resamples=99, key=0)
    assert (found.backend, expected.backend) == ("native", "jax")
    np.testing.assert_allclose(found.replicates, expected.replicates)


@pytest.mark.skipif(native.kernels is None, reason="The native kernels were not built.")
@pytest.mark.parametrize("scheme", ["efron", jb.schemes.Parametric("normal")])
def test_the_exact_median_in_space_says_that_it_ran_natively(scheme):
    points = np.sin(np.arange(36.0) ** 2).reshape(12, 3)
    with jb.backend("jax"):
        found = jb.bootstrap(points, "tukey_median", scheme=scheme, n_resamples=3, key=0)
    assert found.backend == "native"
    traced = jax.jit(lambda key: jb.replicate(key, points, "tukey_median", scheme, 3))(0)
    np.testing.assert_allclose(found.replicates, traced)
