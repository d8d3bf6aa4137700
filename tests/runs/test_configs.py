"""Every example config runs, at a smaller size."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

from jaxboot._runs.config import load_config

CONFIGS = Path(__file__).parents[2] / "configs"

# For each task, the settings that shrink it and an entry that must be finite.
TASKS = {
    "bootstrap": (["n_resamples=200"], "estimate"),
    "logconcave": (["logconcave.n_candidates=20", "logconcave.n_resamples=0"], "coef"),
    "coverage": (["coverage.n_trials=20", "coverage.sizes=10"], "level"),
    "permutation": (["n_resamples=200"], "pvalue"),
    "process": ([], "prior"),
    "stein_coverage": (["stein.n_trials=50", "stein.n_resamples=999"], "distances"),
    "depth": ([], "deepest_point"),
    "excess_mass": ([], "excess_mass"),
    "stein": (["stein.n_resamples=999"], "estimate"),
}


@pytest.mark.slow
@pytest.mark.parametrize("config", sorted(CONFIGS.rglob("*.toml")), ids=lambda path: path.stem)
def test_example_config_runs(jaxboot, unsaved_plots, config):
    settings, entry = TASKS[tomllib.loads(config.read_text("utf-8")).get("task", "bootstrap")]
    if config.parent.name == "thesis" and entry != "prior" and config.stem != "table_4_1":
        settings = ["data.n_rows=20", *["n_resamples=30"] * (entry == "estimate")]
    if config.stem == "two_ellipsoids":
        settings = ["excess_mass.n_resamples=19"]
    outcome = jaxboot("run", config, *(f"--set={one}" for one in settings), "--out=run", "--json")
    printed, saved = json.loads(outcome.stdout), json.loads(Path("run/result.json").read_text())
    if "groups" in printed:
        assert any(np.isfinite(float(row["low"])) for row in printed["groups"])
        return
    values = printed[entry]["mean"] if entry == "prior" else printed[entry]
    if config.stem == "residuals":
        assert values[0] == "nan"  # The intercept is not tested.
        values = values[1:]
    assert np.isfinite(values).all()
    assert saved[entry] == printed[entry]
    resolved = load_config(Path("run/config.toml"))
    for key in ("interval", "region"):
        if tomllib.loads(config.read_text("utf-8")).get(key, {}).get("method") == "best":
            settings = [*settings, f"{key}.method={printed[key + 's'][0]['method']}"]
    assert resolved == load_config(config, settings=[*settings, f"seed={resolved.seed}"])
