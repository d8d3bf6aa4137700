"""Everyday jobs from a CSV with the command give what the library does."""

import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxboot as jb
from jaxboot.statistics import GLM, By, Difference

pytestmark = pytest.mark.usefixtures("unsaved_plots")

RNG = np.random.default_rng(0)
USER = RNG.integers(0, 80, 240)
FRAME = pl.DataFrame(
    {
        "user": USER,
        "arm": np.where(USER % 2, "A", "B"),
        "tier": RNG.integers(1, 4, 240),
        "clicks": RNG.poisson(1, 240),
        "views": 1 + RNG.poisson(4, 240),
        "bought": RNG.choice(["no", "yes"], 240),
    }
)
OPTIONS = {"n_resamples": 400, "key": 0}


@pytest.fixture
def run(jaxboot):
    FRAME.write_csv("data.csv")

    def call(*settings, status=0):
        flags = (f"--set={one}" for one in ["seed=0", "n_resamples=400", *settings])
        jaxboot("check", "--data=data.csv", *(flags := list(flags)), status=status)
        outcome = jaxboot(
            "run", "--data=data.csv", "--out=run", "--overwrite", "--json", *flags, status=status
        )
        return outcome.output if status else json.loads(outcome.stdout)

    return call


def test_lift_by_user(run):
    data = (
        "data.columns=[clicks,views]",
        "data.split_by=arm",
        "data.order=[B,A]",
        "data.clusters=user",
    )
    lift = "statistic.name=difference", "statistic.statistic=ratio", "statistic.relative=true"
    found = run(*data, *lift, "pvalue.null=0")
    arms = jb.split(FRAME["arm", "user", "clicks", "views"], "arm", ["B", "A"])
    expected = jb.bootstrap(arms, Difference("ratio", relative=True), clusters="user", **OPTIONS)
    assert found["labels"] == list(expected.labels)
    assert_allclose(found["pvalue"]["values"], expected.pvalue())


def test_two_aucs(run):
    found = run(
        "data.columns=[bought,clicks,views]", "statistic.name=difference", "statistic.statistic=auc"
    )
    expected = jb.bootstrap(FRAME["bought", "clicks", "views"], Difference("auc"), **OPTIONS)
    assert_allclose(found["intervals"][0]["low"], expected.interval().low)


def test_odds_ratios(run):
    formula = "bought ~ C(tier) + arm + arm:views"
    found = run(
        "statistic.name=glm",
        "statistic.family=logistic",
        f"statistic.formula={formula}",
        "transform=exp",
    )
    expected = jb.bootstrap(FRAME, GLM("logistic", formula), **OPTIONS).transform(np.exp)
    assert found["labels"][1] == "exp(C(tier)[T.2])"
    assert_allclose(found["intervals"][0]["high"], expected.interval().high)
    assert_allclose([*jb.load("run").interval()], [*expected.interval()])


@pytest.mark.parametrize("key", ["weights", "counts"])
def test_weights_and_counts(run, key):
    found = run("data.columns=clicks", f"data.{key}=views")
    assert_allclose(found["estimate"], np.average(FRAME["clicks"], weights=FRAME["views"]))
    expected = jb.bootstrap(FRAME["clicks", "views"], **{key: "views"}, **OPTIONS)
    assert_allclose(jb.load("run").replicates, expected.replicates[:, 0])


def test_groups(run, tmp_path):
    found = run("data.columns=[clicks,views]", "data.by=[arm,tier]", "interval.method=best")
    groups = jb.bootstrap_groups(
        FRAME["arm", "tier", "clicks", "views"], by=["arm", "tier"], **OPTIONS
    )
    expected = groups.to_frame(method="best")
    assert_allclose([row["low"] for row in found["groups"]], expected["low"])
    assert_allclose(pl.read_csv("run/table.csv")["high"], expected["high"])
    assert "Remove [region]" in run("data.by=arm", "region.method=box", status=2)
    run("data.columns=clicks")
    assert not (tmp_path / "run" / "table.csv").exists()


def test_a_survey_by_domain_with_a_contrast(run):
    design = "data.columns=clicks", "data.weights=views", "data.clusters=user"
    by = "statistic.name=by", "statistic.column=tier", "statistic.statistic=total"
    found = run(
        *design, *by, "scheme.name=jackknife", "scheme.fpc=500", "contrast=3 - 1", "pvalue.null=0"
    )
    options = {"weights": "views", "clusters": "user", "scheme": jb.schemes.Jackknife(500)}
    expected = jb.bootstrap(
        FRAME["clicks", "views", "user", "tier"], By("tier", "total"), **options
    )
    expected = expected.contrast("3 - 1")
    assert_allclose(found["standard_error"], expected.standard_error)
    assert_allclose(found["pvalue"]["values"], expected.pvalue())
    assert_allclose(jb.load("run").replicates, expected.replicates)


def test_several_statistics_under_supplied_weights(run):
    weights = jb.resamples(FRAME, weights="views", n_resamples=40, key=0).weights().T
    FRAME.with_columns(**{f"views{at}": own for at, own in enumerate(weights.T)}).write_csv(
        "data.csv"
    )
    scheme = "scheme.name=replicate_weights", "scheme.weights=views*", "scheme.scale=0.025"
    several = "statistic.name=several", "statistic.m=mean", 'statistic.top={name="quantile",q=0.8}'
    found = run(
        "data.columns=clicks", "data.weights=views", *scheme, *several, "interval.method=best"
    )
    statistics = {"m": "mean", "top": jb.statistics.Quantile(0.8)}
    supplied = jb.schemes.ReplicateWeights(weights, 0.025)
    expected = jb.bootstrap(FRAME["clicks"], statistics, scheme=supplied, weights=FRAME["views"])
    assert_allclose(found["intervals"][0]["low"], expected.to_frame(method="best")["low"])
    run(
        "data.columns=bought",
        "data.weights=views",
        *scheme,
        "statistic.name=proportion",
        "select=yes",
    )
    assert_allclose(
        jb.load("run").estimate, np.average(FRAME["bought"] == "yes", weights=FRAME["views"])
    )
