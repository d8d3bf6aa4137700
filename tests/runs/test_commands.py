import errno
import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import jaxboot as jb
from jaxboot._runs.tasks import bootstrap as task

ROOT = Path(__file__).parents[2]
AIR = ROOT / "jaxboot" / "data" / "airquality.csv"
WIND_AND_TEMP = np.genfromtxt(AIR, delimiter=",", skip_header=1, usecols=(2, 3))
FEW = ("--set", "n_resamples=2000")
SMALL_RUN = ("run", "--data", AIR, "--set", "data.columns=[Wind,Temp]", *FEW)


@pytest.fixture
def no_plot(monkeypatch):
    monkeypatch.setattr(task, "save_plot", lambda *arguments: None)


def test_demo_prints_regions_and_fills_the_folder(jaxboot):
    outcome = jaxboot("demo", "--set", "n_resamples=100")
    assert "80% region" in outcome.stdout
    assert "95% region" in outcome.stdout
    assert "runs" not in outcome.stdout
    folder = Path("runs", "demo")
    assert (folder / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert not list(folder.glob(".*"))
    saved = json.loads((folder / "result.json").read_text())
    assert [region["level"] for region in saved["regions"]] == [0.8, 0.95]
    np.testing.assert_array_equal(jb.load(folder).replicates, np.load(folder / "replicates.npy"))


def test_run_gives_the_librarys_numbers(jaxboot, no_plot):
    summary = json.loads(jaxboot(*SMALL_RUN, "--set", "seed=3", "--json").stdout)
    low, high = jb.bootstrap(WIND_AND_TEMP, n_resamples=2000, key=3).interval()
    assert summary["labels"] == ["Wind", "Temp"]
    # R: colMeans(airquality[3:4])
    np.testing.assert_allclose(summary["estimate"], [9.957516, 77.882353], rtol=1e-7)
    np.testing.assert_allclose(summary["intervals"][0]["low"], low, rtol=1e-12)
    np.testing.assert_allclose(summary["intervals"][0]["high"], high, rtol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        'data.path = "d.csv"\nstatistic = {name = "beside:scaled", factor = 2}',
        'data = {distribution = "normal", n_rows = 153, loc = [0, 10]}',
    ],
    ids=["own function", "simulated"],
)
def test_resolved_config_reruns_from_another_directory(jaxboot, no_plot, monkeypatch, text):
    Path("study").mkdir()
    Path("study/d.csv").write_text("x\n1\n2\n6\n")
    Path("study/beside.py").write_text("def scaled(x, factor):\n    return factor * x.mean()\n")
    Path("study/c.toml").write_text(text)
    path = list(sys.path)
    first = jaxboot("run", "study/c.toml", *FEW, "--out", "first", "--json").stdout
    assert "seed" in tomllib.loads(Path("first/config.toml").read_text())
    if "beside" in text:
        assert json.loads(first)["estimate"] == [6]
        del sys.modules["beside"]
    sys.path[:] = path
    monkeypatch.chdir("first")
    assert jaxboot("run", "config.toml", "--json").stdout == first


def test_a_run_is_replaced_only_when_asked(jaxboot, no_plot, monkeypatch):
    def seed(folder):
        return jb.load(Path("runs", folder)).seed

    jaxboot(*SMALL_RUN, "--set", "seed=1")
    jaxboot(*SMALL_RUN, "--set", "seed=2")
    assert (seed("airquality"), seed("airquality-2")) == (1, 2)
    jaxboot(*SMALL_RUN, "--set", "seed=3", "--out", "runs/airquality", "--overwrite")
    assert seed("airquality") == 3

    def full_disk(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(task, "save_plot", full_disk)
    before = {file: file.read_bytes() for file in Path("runs/airquality").iterdir()}
    assert "No space left" in jaxboot(*SMALL_RUN, "--overwrite", status=1).stderr
    assert {file: file.read_bytes() for file in before} == before
    assert set(Path("runs/airquality").iterdir()) == {*before, Path("runs/airquality/.checkpoint")}

    monkeypatch.setattr(task, "set_up", lambda *_, **__: pytest.fail("The work began."))
    assert "--overwrite" in jaxboot(*SMALL_RUN, "--out", "runs/airquality", status=2).stderr
    assert "other files" in jaxboot(*SMALL_RUN, "--out", ".", "--overwrite", status=2).stderr


def test_text_from_a_file_stays_text(jaxboot):
    Path("d.csv").write_text("[/bold]$\\x{$,\x1b[2J:smile:,site\n1,2,a\n3,5,b\n4,4,c\n")
    outcome = jaxboot("run", "--data", "d.csv", *FEW)
    assert "[/bold]$\\x{$" in outcome.stdout
    assert "\\x1b[2J:smile:" in outcome.stdout
    assert "\x1b" not in outcome.output
    assert "'site'" in outcome.stderr
    assert Path("runs/d/plot.png").exists()


def test_check_tries_the_options_and_writes_nothing(jaxboot):
    arguments = ("check", *SMALL_RUN[1:], "--set")
    summary = json.loads(jaxboot(*arguments, "n_resamples=1e7", "--json").stdout)
    assert summary["memory_bytes"] >= 1e7 * 2 * 8
    assert "Did you mean 'tukey'?" in jaxboot(*arguments, "region.depth=tuky", status=2).stderr
    assert "Did you mean 'Wind'?" in jaxboot(*arguments, "plot.labels.wind=W", status=2).stderr
    assert list(Path().iterdir()) == []


def test_devices_as_a_module():
    command = [sys.executable, "-m", "jaxboot", "devices", "--json"]
    summary = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert summary["devices"][0]["memory_bytes"] > 0
