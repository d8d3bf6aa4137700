"""The saved samples of format 1 can still be read, and are what the code still writes.

Never write the samples again. A change to what is stored needs a new version and new samples.
"""

import json
import shutil
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxboot as jb
from jaxboot._runs import runner
from jaxboot._runs.config import dump_config, load_config
from jaxboot._runs.tasks import TASKS

pytestmark = pytest.mark.usefixtures("unsaved_plots")

STORED = Path(__file__).parent / "format_1"
SHARD = STORED / "shard" / "config.toml"
# Wording may change, and these follow the machine or the last bit of a number.
FREE = {"notes", "versions", "device", "hash", "digest", "path"}


def parsed(file):
    if file.suffix == ".npz":
        with np.load(file) as arrays:
            return dict(arrays)
    if file.suffix == ".bin":
        return np.fromfile(file, "<f8")
    if file.suffix == ".npy":
        return np.load(file)
    return (json if file.suffix == ".json" else tomllib).loads(file.read_text("utf-8"))


def files(folder):
    """By name, less the digest in that of a checkpoint's part."""
    return {
        file.name[:21] if file.suffix == ".bin" else file.name: parsed(file)
        for file in Path(folder).iterdir()
        if file.stem != "plot"
    }


def assert_alike(new, old, where="", rtol=1e-7):
    assert type(new) is type(old), where
    if isinstance(old, dict):
        assert new.keys() == old.keys(), where
        for key in old.keys() - FREE:
            assert_alike(new[key], old[key], f"{where}/{key}", rtol)
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for pair in zip(new, old, strict=True):
            assert_alike(*pair, where, rtol)
    elif isinstance(old, float | np.ndarray):
        np.testing.assert_allclose(new, old, rtol=rtol, atol=1e-9, err_msg=where, strict=True)
    else:
        assert new == old, where


@pytest.mark.parametrize("task", list(TASKS))
def test_a_saved_config_is_saved_the_same_again(task):
    config = STORED / task / "config.toml"
    assert_alike(tomllib.loads(dump_config(load_config(config))), parsed(config))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[] if name in ("shard", "bootstrap") else pytest.mark.slow)
        for name in [*TASKS, "shard"]
    ],
)
def test_a_saved_run_is_written_again(jaxboot, name):
    part = ["--shard=1/2"] if name == "shard" else []
    jaxboot("run", STORED / name / "config.toml", "--out=run", *part)
    # A process's weights are single float32 logarithms, whose last bit follows JAX's version.
    assert_alike(files("run"), files(STORED / name), rtol=3e-7 if name == "process" else 1e-7)


def test_a_saved_checkpoint_is_written_again(jaxboot, monkeypatch):
    def stop(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(runner, "seal_shard", stop)
    jaxboot("run", SHARD, "--shard=2/2", "--out=run", status=1)
    assert_alike(files("run/.checkpoint"), files(STORED / "unfinished" / "checkpoint"))


def test_a_saved_zip_is_written_again(tmp_path):
    frame = pd.DataFrame({"a": [1.0, 2, 4, 8, 16, 32], "b": [3.0, 1, 4, 1, 5, 9]})
    jb.bootstrap(frame, n_resamples=40, key=1, strata=list("xxxyyy")).save(tmp_path / "new.zip")
    for file in (tmp_path / "new.zip", STORED.parents[1] / "bootstrap" / "format_1.zip"):
        with zipfile.ZipFile(file) as archive:
            archive.extractall(tmp_path / file.stem)
    assert_alike(files(tmp_path / "new"), files(tmp_path / "format_1"))


def test_a_saved_folder_opens():
    result, saved = jb.load(STORED / "bootstrap"), parsed(STORED / "bootstrap" / "result.json")
    assert result.labels == ("u: y", "v: y")
    np.testing.assert_allclose(result.interval(0.8).low, saved["intervals"][0]["low"])


def test_a_saved_checkpoint_and_shard_still_serve(jaxboot, monkeypatch):
    shutil.copytree(STORED / "unfinished" / "checkpoint", "second/.checkpoint")
    monkeypatch.setattr("jaxboot._runs.batch.replicating.blocks", None)  # Nothing is drawn again.
    jaxboot("run", SHARD, "--shard=2/2", "--out=second")
    jaxboot("merge", SHARD.parent, "second", "--data", STORED / "rows.csv", "--out=whole")
    rows = np.loadtxt(STORED / "rows.csv", delimiter=",", skiprows=1)
    expected = jb.bootstrap(rows, n_resamples=400, key=7).replicates
    np.testing.assert_allclose(jb.load("whole").replicates, expected, atol=1e-14)


def test_a_result_saved_under_numpy_2_0_loads():
    """There `savez` took its option `allow_pickle` for one more array."""
    expected = jb.bootstrap(np.arange(12.0) ** 1.5, n_resamples=30, key=0)
    found = jb.load(STORED / "numpy_2_0.zip").extend(10)
    np.testing.assert_allclose(found.replicates, expected.replicates, rtol=1e-12)
