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


@pytest.mark.parametrize("label", [[], ["depth.label=site"]])
def test_the_table_of_outliers_keeps_the_files_rows_and_labels(jaxboot, label):
    values = np.random.default_rng(0).uniform(size=(30, 2)).round(3).astype(str)
    values[2, 0], values[20, 1] = "NA", "-9999"
    lines = [f"site {at},{a},{b}" for at, (a, b) in enumerate(values)]
    Path("rows.csv").write_text("\n".join(["site,a,score", *lines]))
    settings = ["task=depth", "data.nan_policy=omit", "data.columns=[a,score]"]
    run = ["run", "--data=rows.csv", "--out=run", *(f"--set={one}" for one in settings)]
    asked = (f"--set={one}" for one in ["depth.outliers=true", *label])
    assert "site 20" in jaxboot(*run, *asked).stdout
    header, row = (line.split(",") for line in Path("run/outliers.csv").read_text().splitlines())
    assert header == ["row", "label", "score", "column", "a", "data: score"]
    assert (row[0], row[1], row[3], float(row[5])) == ("20", "site 20", "score", -9999)
    assert np.isnan(np.load("run/scores.npy")).nonzero()[0].tolist() == [2]
    assert np.load("run/directions.npy")[20, 1] < -0.9
    jaxboot(*run, "--overwrite")
    assert not Path("run/outliers.csv").exists()
