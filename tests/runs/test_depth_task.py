import json
from pathlib import Path

import numpy as np
import pytest

import jaxboot as jb

ROOT = Path(__file__).parents[2]


def test_the_air_quality_depths(jaxboot):
    outcome = jaxboot("run", ROOT / "configs" / "depth.toml", "--out=run")
    assert "Outlying rows" in outcome.stdout
    saved = json.loads(Path("run/result.json").read_text())
    assert saved["deepest_point"] == [9.7, 79]
    assert saved["max_depth"] == 66 / 153
    assert np.load("run/depths.npy").sum() == pytest.approx(3256 / 153)
    assert Path("run/plot.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(ValueError, match="task 'depth', not a bootstrap"):
        jb.load("run")


def test_weights_and_omitted_rows_keep_their_places(jaxboot):
    Path("rows.csv").write_text("x,count\n1,1\nNA,1\n2,5\n3,2\n")
    settings = ["task=depth", "depth.weights=count", "data.nan_policy=omit", "data.columns=x"]
    jaxboot("run", "--data=rows.csv", "--out=run", *(f"--set={one}" for one in settings))
    np.testing.assert_allclose(np.load("run/depths.npy"), [1 / 8, np.nan, 6 / 8, 2 / 8])


def test_check_catches_a_bad_option(jaxboot):
    config = ROOT / "configs" / "depth.toml"
    assert "valid" in jaxboot("check", config).stdout
    assert (
        "Did you mean 'exact'"
        in jaxboot("check", config, "--set=depth.method=exakt", status=2).stderr
    )
