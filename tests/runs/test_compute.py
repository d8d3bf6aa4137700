"""`jaxboot devices --check`, and the keys that choose a back end and a precision."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxboot as jb
from jaxboot._engine import run as engine
from jaxboot._runs import hardware
from jaxboot.depth import _calls


@pytest.fixture
def few_cases(monkeypatch):
    monkeypatch.setattr(hardware, "CASES", {"tukey": hardware.CASES["depth: tukey"]})
    monkeypatch.setattr(hardware, "JOBS", {"depths": lambda x: jb.depth.mahalanobis(x, x)})


def test_a_sound_device_passes(jaxboot, few_cases):
    report = json.loads(jaxboot("devices", "--check", "--json").stdout)
    assert [one["dtype"] for one in report["comparisons"] if one["agrees"]] == [
        "float32",
        "float64",
    ]
    assert report["timings"][0]["seconds"] > 0


@pytest.mark.parametrize(
    ("fault", "shown"),
    [
        (lambda values: np.asarray(values).astype(np.float32), "MISMATCH"),
        (lambda values: np.asarray(values) * np.nan, "MISMATCH"),
        (lambda values: values.no_such_kernel, "AttributeError"),
    ],
)
def test_a_device_that_gives_other_values_fails(jaxboot, few_cases, monkeypatch, fault, shown):
    program = _calls._program

    def faulty(*arguments, **options):
        values, valid = program(*arguments, **options)
        return fault(values), valid

    monkeypatch.setattr(_calls, "_program", faulty)
    assert shown in jaxboot("devices", "--check", status=1).stdout


@pytest.mark.slow
def test_the_whole_check_passes(jaxboot):
    assert "agrees with the CPU" in jaxboot("devices", "--check").stdout


def test_a_config_chooses_float32_and_the_back_end(jaxboot, unsaved_plots, monkeypatch):
    Path("x.csv").write_text("x\n" + "\n".join(str(i / 7) for i in range(30)))
    shapes, block = set(), engine._block
    monkeypatch.setattr(engine, "_block", lambda *a, **k: shapes.add(k["shape"]) or block(*a, **k))
    settings = ["data.dtype=float32", "compute.backend=jax", "n_resamples=3000"]
    jaxboot("run", "--data=x.csv", *(f"--set={one}" for one in settings), "--out=run")
    result = jb.load("run")
    assert (result.replicates.dtype, result.backend) == (np.float32, "jax")
    assert len(shapes) == 1  # The first few replicates, a check on the code, share the program.


def test_a_number_that_float32_cannot_hold_is_refused(jaxboot):
    Path("x.csv").write_text("x\n1\n2\n3e40\n")
    outcome = jaxboot("run", "--data=x.csv", "--set=data.dtype=float32", status=2)
    assert "'x' holds 3e+40" in outcome.stderr
