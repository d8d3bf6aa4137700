"""Effects, crossed clusters, quantiles and models of residuals, from a config."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxboot as jb
from jaxboot.schemes import Parametric, Residual
from jaxboot.statistics import OLS, Function, QuantileRegression
from support import example

pytestmark = pytest.mark.filterwarnings("ignore::jaxboot.JaxbootWarning")


def line(frame):
    x, y = np.asarray(frame["income"]), np.asarray(frame["foodexp"])
    return np.polyval(np.polyfit(x, y, 1), x)


def shuffled(rng, data):
    return np.asarray(data) + rng.normal(size=data.shape)


def jittered(data, rng):
    return np.asarray(data).mean(axis=0) + rng.normal()


TWO_WAY, HERE = "homicide ~ law | state + year", "test_regressions"
CASES = {
    "effects": (
        "castle",
        {
            "data": {"clusters": ["state", "year"], "weights": "population"},
            "statistic": {"name": "ols", "formula": TWO_WAY},
            "scheme": {"name": "wild"},
        },
        {
            "statistic": OLS(TWO_WAY),
            "scheme": "wild",
            "clusters": ["state", "year"],
            "weights": "population",
        },
    ),
    "quantiles": (
        "engel",
        {"statistic": {"name": "quantile_regression", "q": [0.25, 0.75]}},
        {"statistic": QuantileRegression([0.25, 0.75])},
    ),
    "residual": (
        "engel",
        {
            "statistic": {"name": "ols"},
            "scheme": {"name": "residual", "model": f"{HERE}:line", "draw": "wild"},
        },
        {"statistic": "ols", "scheme": Residual(line, "wild")},
    ),
    "sieve": ("engel", {"scheme": {"name": "sieve"}}, {"scheme": "sieve"}),
    "generators": (
        "engel",
        {
            "statistic": {"name": f"{HERE}:jittered", "rng": True},
            "scheme": {"name": "parametric", "sampler": f"{HERE}:shuffled", "numpy": True},
        },
        {"statistic": Function(jittered, rng=True), "scheme": Parametric(shuffled, numpy=True)},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_config_gives_the_replicates_of_the_call(case, jaxboot, unsaved_plots):
    name, tables, options = CASES[case]
    sys.path.insert(0, str(Path(__file__).parent))
    flags = [
        f"--set={table}.{key}={json.dumps(value)}"
        for table, own in tables.items()
        for key, value in own.items()
    ]
    data = Path(jb.__file__).parent / "data" / f"{name}.csv"
    jaxboot("run", f"--data={data}", "--out=run", "--set=seed=0", "--set=n_resamples=99", *flags)
    expected = jb.bootstrap(example(name), n_resamples=99, key=0, **options)
    assert_allclose(jb.load("run").replicates, expected.replicates)


def test_the_levels_of_an_effect_are_read_as_they_are_written(jaxboot, unsaved_plots):
    frame = example("castle").assign(year=lambda d: [f"1.{year - 1999}" for year in d.year])
    frame.to_csv("data.csv", index=False)  # It has both 1.1 and 1.10.
    flags = "--set=statistic.name=ols", f"--set=statistic.formula={TWO_WAY}", "--set=n_resamples=9"
    jaxboot("run", "--data=data.csv", "--out=run", *flags)
    assert_allclose(
        jb.load("run").estimate, jb.bootstrap(frame, OLS(TWO_WAY), n_resamples=9).estimate
    )
