import json
from pathlib import Path

import numpy as np
import pytest

CONFIGS = Path(__file__).parents[2] / "configs"


def saved():
    return json.loads(Path("run/result.json").read_text())


@pytest.mark.slow
def test_the_default_is_the_shortest_half_and_omitted_rows_keep_their_places(jaxboot):
    Path("rows.csv").write_text("x\n9\nNA\n1\n2\n-7\n4\n")
    jaxboot(
        "run",
        "--data=rows.csv",
        "--out=run",
        "--set=task=excess_mass",
        "--set=data.nan_policy=omit",
    )
    assert saved()["regions"][0]["volume"] == pytest.approx(3)
    assert np.load("run/inside.npy")[:, 0].tolist() == [False, False, True, True, False, True]
    np.testing.assert_allclose(np.load("run/volumes_subsets.npy"), [0, 1, 3, 8, 16], atol=1e-12)


@pytest.mark.slow
def test_no_ellipse_beats_the_exact_convex_set(jaxboot):
    methods = '--set=excess_mass.methods=["spheres","subsets","whitened_spheres","convex"]'
    jaxboot("run", CONFIGS / "nolan.toml", "--out=run", methods)
    *ellipses, convex = saved()["excess_mass"]
    assert len(ellipses) == 3
    assert 0 < min(ellipses) <= max(ellipses) < convex


@pytest.mark.slow
def test_old_faithful_has_two_modes(jaxboot):
    outcome = jaxboot(
        "run", CONFIGS / "modes.toml", "--out=run", "--set=excess_mass.n_resamples=99"
    )
    assert "p = 0.01" in outcome.stdout
    assert saved()["test"]["statistic"] > np.load("run/null_distribution.npy").max()
    level = np.abs(np.load("run/silhouette_densities.npy") - 0.25).argmin()
    short, long = np.load("run/silhouette_intervals.npy")[level]
    assert short[0] < 2 < short[1] < 3 < long[0] < 4.5 < long[1]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("methods=sphere", "Did you mean 'spheres'"),
        ("silhouette=true", "needs 1 column"),
        ("counts=76", "there are 75 rows"),
        ("densities=0", "excess_mass.densities"),
    ],
)
def test_check_names_a_bad_setting(jaxboot, setting, message):
    outcome = jaxboot("check", CONFIGS / "nolan.toml", f"--set=excess_mass.{setting}", status=2)
    assert message in outcome.stderr
