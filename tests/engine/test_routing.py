"""A job goes to an accelerator only if that saves time, and long work uses every device."""

import json
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxboot as jb
from jaxboot._bootstrap.function import rehearse
from jaxboot._core import backend, devices
from jaxboot._engine import routing
from jaxboot._engine.run import Execution
from jaxboot_kernels import native
from support import compiles_at_most

pytestmark = pytest.mark.skipif(native.kernels is None, reason="The native kernels were not built.")
POINTS = np.random.default_rng(0).normal(size=(1000, 2))
GPU = SimpleNamespace(platform="gpu", memory_stats=lambda: None)
# One core's replicates a second on these points, so that no decision rests on this machine's speed.
RATES = {"mean": 8e5, "deepest_point": 5e4, "tukey_median": 5e3}


@pytest.fixture
def workstation(monkeypatch):
    """Gives the job for a statistic, on a machine with a GPU and so many cores."""
    monkeypatch.setattr(devices, "all_devices", lambda: [GPU])
    monkeypatch.setattr(routing, "_compiled", set())

    def job_on(cores, statistic, timed=False):
        monkeypatch.setattr(devices, "core_count", lambda: cores)
        if not timed:
            monkeypatch.setattr(routing, "_native_timer", lambda _: lambda _: 1 / RATES[statistic])
        data = POINTS[:, 0] if statistic == "mean" else POINTS
        return rehearse(data, statistic, scheme="efron", n_resamples=9)[0]

    with jb.backend("auto"):
        yield job_on


@pytest.mark.parametrize(
    ("statistic", "count", "to_the_gpu_with"),
    [
        ("mean", 10**4, []),
        ("mean", 10**6, []),
        ("mean", 10**7, [2]),
        ("mean", 5 * 10**7, [2, 16]),
        ("mean", 10**9, [2, 16, 64]),
        ("deepest_point", 9999, []),
        ("deepest_point", 3 * 10**5, []),
        ("deepest_point", 3 * 10**6, [2]),
        ("deepest_point", 2 * 10**7, [2, 16]),
        ("deepest_point", 10**8, [2, 16, 64]),
        ("tukey_median", 9999, []),
        ("tukey_median", 10**6, [2]),
        ("tukey_median", 10**7, [2, 16]),
    ],
)
def test_the_table_of_decisions(workstation, statistic, count, to_the_gpu_with):
    routes = {n: routing.route_of(workstation(n, statistic), count) for n in (2, 16, 64)}
    assert [n for n, route in routes.items() if route.on_device] == to_the_gpu_with


def test_a_default_deepest_point_is_timed_and_stays_on_the_cpu(workstation):
    job = workstation(2, "deepest_point", timed=True)
    with compiles_at_most(0):
        assert jb.bootstrap(POINTS, "deepest_point", key=0).backend == "native"
        assert routing.route_of(job, 10**9).on_device
    assert "for compiling" in routing.route_of(job, 10**9).reason


def test_a_program_that_is_compiled_or_cached_costs_no_compile(workstation, tmp_path):
    def goes():
        return routing.route_of(workstation(2, "deepest_point"), 5 * 10**5).on_device

    assert not goes()
    before = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    try:
        routing.note_compiled(workstation(2, "deepest_point"), 5 * 10**5, GPU)
        assert goes()
        assert not routing.route_of(workstation(2, "tukey_median"), 10**5).on_device
        routing._compiled.clear()  # As in a new process.
        assert goes()
    finally:
        jax.config.update("jax_compilation_cache_dir", before)
    assert not goes()


@pytest.mark.parametrize(
    "statistic",
    ["tukey_median", jb.statistics.DeepestPoint(), jb.statistics.Depth(np.zeros(4), "projection")],
)
def test_a_search_of_directions_is_not_compiled_to_save_half_a_minute(
    workstation, monkeypatch, statistic
):
    workstation(2, "mean")
    monkeypatch.setattr(routing, "_native_timer", lambda _: lambda _: 1e-3)
    rows = np.random.default_rng(0).normal(size=(300, 4))
    job = rehearse(rows, statistic, scheme="efron", n_resamples=9)[0]
    assert [routing.route_of(job, count).on_device for count in (60_000, 10**6)] == [False, True]


def test_a_choice_wins_and_says_so(workstation):
    job = workstation(16, "mean")
    assert Execution(devices=[GPU]).explanation(job, 9).startswith("Runs on the GPU, by the jax")
    with jb.backend("native"):
        assert "'native' was asked for" in Execution().explanation(job, 10**9)
        assert Execution().origin(job, 10**9)[1] == "native"
    assert Execution().explanation(job, 9).endswith("native back end. The job is small.")


def test_other_work_allows_for_the_cores_and_the_compile(workstation):
    workstation(2, "mean")
    assert not backend.on_device(2**28)
    assert backend.on_device(2**33)
    assert not backend.on_device(2**30, program=backend.DEPTHS)
    workstation(64, "mean")
    assert not backend.on_device(2**33)


@pytest.mark.filterwarnings("ignore::jaxboot.JaxbootWarning")
@pytest.mark.parametrize(("statistic", "method"), [("mean", "best"), ("tukey_median", "auto")])
def test_studies_and_calibration_compile_nothing(statistic, method):
    def draw(rng, n):
        return rng.normal(size=(n, 2))

    with jb.backend("auto"), compiles_at_most(0):
        options = {"statistic": statistic, "n_resamples": 99, "key": 0}
        study = jb.coverage(draw, [0, 0], 15, intervals=method, n_trials=12, **options)
        jb.bootstrap(POINTS[:15], **options).interval(0.8, method, calibrate=(19, 19))
    assert not study.notes


@pytest.mark.filterwarnings("ignore::jaxboot.JaxbootWarning")
@pytest.mark.parametrize("scheme", ["efron", jb.schemes.Stationary(3)])
def test_native_calibration_has_the_compiled_ends(scheme):
    def ends(name):
        with jb.backend(name):
            result = jb.bootstrap(np.exp(POINTS[:25, 0]), scheme=scheme, n_resamples=199, key=0)
            return [*result.interval(0.8, calibrate=(59, 59))]

    assert_allclose(ends("native"), ends("jax"))


@pytest.mark.slow
def test_workers_keep_off_the_accelerator():
    def platforms(x):
        return float(jax.config.jax_platforms == "cpu")

    before = jax.config.jax_platforms
    function = jb.statistics.Function(platforms, workers=2)
    assert jb.bootstrap(POINTS[:9, 0], function, n_resamples=40, key=0).replicates.mean() > 0.9
    assert jax.config.jax_platforms == before


FOUR_DEVICES = """
import json, warnings
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 4)
import jaxboot as jb
from jaxboot._core import chunks
from jaxboot._engine import batch
from jaxboot.depth import _calls

warnings.simplefilter("ignore")
chunks._STAND_IN_BYTES, used = 2**15, set()
for module, name in [(batch, "_for_each"), (_calls, "_program")]:
    def spy(*inputs, program=getattr(module, name), **options):
        values = program(*inputs, **options)
        used.update(device.id for device in jax.tree.leaves(values)[0].devices())
        return values
    setattr(module, name, spy)

rng = np.random.default_rng(0)
x, weights = rng.normal(size=(20, 2)), rng.exponential(size=(300, 20))
calls = [
    lambda: jb.depth.mahalanobis(x[:3], x, weights),
    lambda: jb.coverage("normal", 0, 20, intervals="basic", n_trials=40, n_resamples=99, key=0)
        .rows[0]["coverage"],
    lambda: [*jb.bootstrap(x[:, 0], n_resamples=99, key=0).interval(0.8, calibrate=(59, 59))],
]
found = []
for call in calls:
    expected = call()
    used.clear()
    with jb.backend("jax"):
        found.append([bool(np.allclose(call(), expected)), len(used)])
print(json.dumps(found))
"""


@pytest.mark.slow
def test_depths_studies_and_calibration_use_every_device():
    done = subprocess.run([sys.executable, "-c", FOUR_DEVICES], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == [[True, 4]] * 3
