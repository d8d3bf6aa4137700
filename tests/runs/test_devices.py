"""`jaxboot devices`: its check can fail, it needs few packages, and it passes on JAX's reasons."""

import importlib
import json
import os
import subprocess
import sys
from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxboot as jb
from jaxboot._core import backend
from jaxboot._runs.machine import check
from jaxboot._runs.machine.cases import CASES
from jaxboot._runs.machine.watch import watching
from jaxboot.depth import _calls
from jaxboot.regions import _tukey_batch

X = np.random.default_rng(0).normal(size=(48, 3))
QUICK = ["random: efron", "sets: likelihood", "sets: stein"]


@pytest.fixture
def few_cases(monkeypatch):
    tukey = CASES["depth: tukey"]
    monkeypatch.setattr(check, "cases", lambda: {"tukey": tukey})
    job = replace(tukey, call=lambda x: jb.depth.mahalanobis(x, x))
    monkeypatch.setattr(check, "JOBS", {"depths": job})


def compared(case):
    """The row in float32, whose tolerance is the wider."""
    with watching([case.program]) as runs:
        return check.compare(case, X.astype(np.float32), runs)


def spoil(monkeypatch, program, fault):
    """Put `fault` on the real outputs of a program, when it runs as the device's."""
    module = importlib.import_module(program.module)
    sound = getattr(module, program.name)

    def on_reals(leaf):
        return fault(leaf) if leaf.dtype.kind == "f" else leaf

    def spoiled(*arguments, **options):
        outputs = sound(*arguments, **options)
        return jax.tree.map(on_reals, outputs) if backend.chosen() == "jax" else outputs

    monkeypatch.setattr(module, program.name, spoiled)


def test_a_sound_device_passes(jaxboot, few_cases):
    program = _calls._program
    report = json.loads(jaxboot("devices", "--check", "--json").stdout)
    assert [one["dtype"] for one in report["comparisons"] if one["agrees"]] == [
        "float32",
        "float64",
    ]
    assert report["timings"][0]["seconds"] > 0
    for row in report["comparisons"] + report["timings"]:
        assert row["ran_on"] == [str(jax.local_devices()[0])]
    assert _calls._program is program


@pytest.mark.parametrize(
    ("fault", "shown"),
    [
        (lambda values: values.astype(np.float32), "MISMATCH"),
        (lambda values: values * np.nan, "MISMATCH"),
        (lambda values: values.no_such_kernel, "AttributeError"),
    ],
)
def test_a_device_that_gives_other_values_fails(jaxboot, few_cases, monkeypatch, fault, shown):
    spoil(monkeypatch, CASES["depth: tukey"].program, fault)
    assert shown in jaxboot("devices", "--check", status=1).stdout


@pytest.mark.parametrize(
    "name",
    [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in CASES],
)
def test_each_row_fails_when_its_program_is_one_percent_out(monkeypatch, name):
    case = CASES[name]
    assert compared(case)["agrees"]
    spoil(monkeypatch, case.program, lambda values: values * 1.01)
    row = compared(case)
    assert not row["agrees"]
    assert row["difference"] > 1e-3


@pytest.mark.slow
def test_a_region_that_the_host_has_to_redo_fails(monkeypatch):
    sound = _tukey_batch._regions

    def irregular(*arguments, **options):
        found = sound(*arguments, **options)
        return replace(found, whitening=replace(found.whitening, regular=np.zeros(1, bool)))

    monkeypatch.setattr(_tukey_batch, "_regions", irregular)
    assert "left it to the host" in compared(CASES["sets: depth region"])["error"]


@pytest.mark.parametrize(
    ("name", "call"),
    [
        # The second call reads the table of radii that the first filled.
        ("sets: stein", lambda x: jb.stein.balls(x[:10].T, method="bootstrap", key=0).radius),
        # The ends of an interval are found in NumPy.
        ("sets: likelihood", lambda x: jb.regions.empirical_likelihood(x[:, :1]).volume),
    ],
)
def test_a_row_that_never_reaches_the_device_fails(name, call):
    row = compared(replace(CASES[name], call=call))
    assert not row["agrees"]
    assert "never ran" in row["error"]


def test_a_timing_that_never_reaches_the_device_fails(jaxboot, few_cases, monkeypatch):
    job = replace(CASES["depth: tukey"], call=np.mean)
    monkeypatch.setattr(check, "JOBS", {"means": job})
    assert "means: NotOnDevice" in jaxboot("devices", "--check", status=1).stdout


def in_new_process(*arguments, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "JAX_PLATFORMS"}
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=environment | variables, capture_output=True, text=True)


# The second of two CPU devices is checked, and jaxboot may import only what the command needs.
# Those packages may import what they like: recent versions of typer use pydantic.
BARE_CHECK = """
import builtins, dataclasses, sys
ALLOWED = {"jaxboot", "jaxboot_kernels", "jax", "jaxtyping", "numpy", "scipy", "rich", "typer"}
def guarded(name, scope=None, *rest, usual=builtins.__import__, **named):
    if (scope or {}).get("__name__", "").startswith("jaxboot"):
        assert name.partition(".")[0] in ALLOWED | sys.stdlib_module_names, name
    return usual(name, scope, *rest, **named)
builtins.__import__ = guarded

import jax, jaxboot
from jaxboot._cli import main
from jaxboot._runs.machine import check

sound, (other, checked) = check.cases()["random: efron"], jax.local_devices()
def always_on(device):
    def call(x):
        with jax.default_device(device), jaxboot.backend("jax"):
            return sound.call(x)
    return dataclasses.replace(sound, call=call, dtypes=["float32"])

cases = {"sound": sound, "astray": always_on(other), "against itself": always_on(checked)}
check.cases = lambda: cases
check.JOBS = {}
with jax.default_device(checked):
    main()
"""


def test_with_few_packages_the_check_tells_one_device_from_another():
    variables = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "2"}
    done = in_new_process("-c", BARE_CHECK, "devices", "--check", "--json", **variables)
    assert done.returncode == 1, done.stderr
    rows = {row["name"]: row for row in json.loads(done.stdout)["comparisons"]}
    (checked,) = rows["sound"]["ran_on"]
    assert rows["sound"]["agrees"]
    assert not rows["astray"]["agrees"]
    assert rows["astray"]["error"].endswith(f"0, not on {checked}.")
    assert "not made on the CPU" in rows["against itself"]["error"]


# The ways in which JAX's plugins fail. None of them lets JAX start a real accelerator.
REASON = "cuInit(0) failed: CUDA_ERROR_SYSTEM_DRIVER_MISMATCH"
PLUGIN = """
from jax.extend.backend import register_backend_factory
def fail():
    raise RuntimeError({reason!r})
def initialize():
    for name in ("cuda", "tpu"):
        register_backend_factory(name, lambda: None)
    {fault}
"""


@pytest.mark.parametrize(
    ("fault", "status"),
    [
        ("fail()", 0),
        pytest.param("register_backend_factory('rocm', fail)", 0, marks=pytest.mark.slow),
        ("register_backend_factory('rocm', fail, fail_quietly=False)", 1),
    ],
    ids=["in loading", "quietly in starting", "loudly in starting"],
)
def test_a_plugin_that_fails_is_quoted(tmp_path, fault, status):
    (tmp_path / "jax_plugins").mkdir()
    (tmp_path / "jax_plugins" / "faulty.py").write_text(PLUGIN.format(reason=REASON, fault=fault))
    done = in_new_process("-m", "jaxboot", "devices", PYTHONPATH=str(tmp_path))
    assert done.returncode == status
    assert REASON in (done.stderr if status else done.stdout)
    assert "pip install" not in done.stdout
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_the_whole_check_passes(jaxboot):
    assert "agrees with the CPU" in jaxboot("devices", "--check").stdout
