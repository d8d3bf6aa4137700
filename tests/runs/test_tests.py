"""Tests, simultaneous intervals and `"best"` from a config give what the library does."""

import json
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxboot as jb
from jaxboot.statistics import OLS, Difference, Quantile

pytestmark = pytest.mark.usefixtures("unsaved_plots")

A, B = np.random.default_rng(0).exponential(size=(2, 12, 2)).round(2)


@pytest.fixture
def run(jaxboot):
    rows = [f"{arm},{x},{y}" for arm, part in [("b", B), ("a", A)] for x, y in part]
    Path("data.csv").write_text("\n".join(["arm,x,y", *rows]))

    def call(*settings, flags=("--json",), status=0):
        settings = ["seed=0", "data.split_by=arm", "data.order=[a,b]", *settings]
        arguments = "run", "--data=data.csv", "--out=run", "--overwrite", *flags
        outcome = jaxboot(*arguments, *(f"--set={one}" for one in settings), status=status)
        return json.loads(outcome.stdout) if flags and not status else outcome.output

    return call


def test_a_permutation_test(run):
    settings = "task=permutation", "permutation.adjust=max_t", "permutation.alternative=less"
    expected = jb.permutation_test((A, B), key=0, adjust="max_t", alternative="less")
    found = run(*settings)
    assert found["labels"] == ["a - b: x", "a - b: y"]
    assert_allclose(found["pvalue"], expected.pvalue)
    assert_allclose(np.load("run/null_distribution.npy"), expected.null_distribution)
    assert f"{expected.pvalue[0]:.3g}" in run(*settings, flags=())


def test_a_studentized_permutation_test(run):
    expected = jb.permutation_test((A, B), key=0, studentize=True)
    found = run("task=permutation", "permutation.studentize=true")
    assert_allclose([found["statistic"], found["pvalue"]], [expected.statistic, expected.pvalue])


@pytest.mark.parametrize(
    "options",
    [{"permute": "pairs", "column": "arm"}, {"permute": "residuals", "studentize": True}],
)
def test_a_term_is_tested_beside_covariates(run, jaxboot, options):
    table = "\n".join(f"{key} = {json.dumps(value)}" for key, value in options.items())
    model = '[statistic]\nname = "ols"\nformula = "y ~ x + arm"'
    Path("test.toml").write_text(f'task = "permutation"\nseed = 0\n{model}\n[permutation]\n{table}')
    found = json.loads(jaxboot("run", "test.toml", "--data=data.csv", "--out=a", "--json").stdout)
    expected = jb.permutation_test(pl.read_csv("data.csv"), OLS("y ~ x + arm"), key=0, **options)
    assert_allclose(np.array(found["pvalue"], float), expected.pvalue)
    assert_allclose(np.load("a/null_distribution.npy"), expected.null_distribution)
    assert "studentized ols" in jaxboot("run", "a/config.toml", "--out=b").output


@pytest.mark.parametrize(
    ("settings", "null"),
    [(["transform=exp"], 1), (["transform=exp", "pvalue.null=2"], 2), (["transform=expm1"], 0)],
)
def test_the_default_null_is_transformed(run, jaxboot, settings, null):
    found = run("statistic.name=difference", "pvalue.method=percentile", *settings)["pvalue"]
    result = jb.bootstrap((A, B), "difference", paired=False, key=0)
    assert found["null"] == [null, null]
    assert_allclose(found["values"], result.pvalue(np.log(null or 1), "percentile"), atol=1e-3)
    assert (
        json.loads(jaxboot("run", "run/config.toml", "--out=b", "--json").stdout)["pvalue"] == found
    )


def test_a_logarithm_keeps_the_null_of_zero(run):
    assert run("transform=log", "pvalue.method=percentile")["pvalue"]["null"] == [0] * 4


def test_best_is_recorded_with_the_p_values(run):
    settings = "statistic.name=difference", "interval.method=best", "interval.simultaneous=true"
    found = run(*settings, "pvalue.null=0.1", "pvalue.adjust=holm")
    result = jb.bootstrap((A, B), "difference", paired=False, key=0)
    assert_allclose(
        found["intervals"][0]["low"], result.interval(0.95, "best", simultaneous=True).low
    )
    assert_allclose(found["pvalue"]["values"], result.pvalue(0.1, "best", adjust="holm"))
    assert tomllib.loads(Path("run/config.toml").read_text())["interval"]["method"] == "hull"
    assert found["notes"] == []
    report = run("statistic.name=difference", "pvalue.null=0", flags=())
    assert "Test (bca, two-sided)" in report
    assert report.count("may cover only") == 1


@pytest.mark.parametrize(
    "settings",
    [
        ["statistic.statistic=quantile", "statistic.q=0.8"],
        ['statistic.statistic={name="quantile",q=0.8}'],
    ],
)
def test_a_statistic_nests_with_its_options(run, settings):
    expected = jb.bootstrap((A, B), Difference(Quantile(0.8)), paired=False, n_resamples=1)
    assert_allclose(run("statistic.name=difference", *settings)["estimate"], expected.estimate)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["data.order=[a,c]"], "No row has the label 'c'"),
        (["data.order=[a]"], "leaves out the label 'b'"),
        (["statistic.name=difference", "statistic.q=0.5"], "Unknown key 'q'"),
        (["task=permutation", "permutation.permute=signs"], "give each pair a row"),
        (["task=permutation", "permutation.column=x"], 'permutation.permute = "pairs"'),
        (["pvalue.null=[1,2,3]"], "each of the 4 components"),
    ],
)
def test_errors(run, settings, message):
    assert message in " ".join(run(*settings, status=2).split())
