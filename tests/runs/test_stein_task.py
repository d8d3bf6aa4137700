import json
from pathlib import Path

import numpy as np
import pytest

import jaxboot as jb

BASEBALL = Path(__file__).parents[2] / "configs" / "baseball.toml"


@pytest.mark.slow
def test_the_baseball_example(jaxboot):
    assert "Brett" in jaxboot("run", BASEBALL, "--out=run").stdout
    saved = json.loads(Path("run/result.json").read_text())
    assert saved["squared_distance"] == pytest.approx(15.50, abs=0.005)
    squares = [ball["radius"] ** 2 for ball in saved["regions"]]
    assert squares == pytest.approx([18.31, 16.04, 12.83], abs=0.05)
    assert all(ball["contains_truth"] for ball in saved["regions"])
    assert np.load("run/estimate.npy")[7] == pytest.approx(0.301, abs=5e-4)
    assert Path("run/plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_columns_of_errors_and_origins_with_an_omitted_row(jaxboot, unsaved_plots):
    Path("rows.csv").write_text("y,se,guess\n4,1,1\nNA,1,1\n2,0.5,0\n-3,2,1\n")
    settings = ["task=stein", "data.nan_policy=omit", "stein.methods=analytic"]
    settings += ["stein.standard_error=se", "stein.origin=guess"]
    jaxboot("run", "--data=rows.csv", "--out=run", *(f"--set={one}" for one in settings))
    ball = jb.stein.region([4, 2, -3], origin=[1, 0, 1], covariance=[1, 0.25, 4])
    np.testing.assert_allclose(np.load("run/estimate.npy"), np.insert(ball.center, 1, np.nan))
    saved = json.loads(Path("run/result.json").read_text())
    assert (saved["labels"], saved["regions"]) == (["0", "2", "3"], [ball.summary()])


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("stein.errors=t", "needs df"),
        ("stein.origin=27.5", "proportions from 0 to 1"),
        ("stein.truth=carrer", "Did you mean 'career'"),
        ("stein.standard_error=career", "only one of"),
        ('data.columns=["average", "career"]', "one column of estimates"),
    ],
)
def test_check_catches_bad_settings(jaxboot, setting, message):
    assert message in jaxboot("check", BASEBALL, f"--set={setting}", status=2).stderr
