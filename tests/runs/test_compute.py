"""The keys that choose a back end and a precision."""

from pathlib import Path

import numpy as np

import jaxboot as jb
from jaxboot._engine import run as engine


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
