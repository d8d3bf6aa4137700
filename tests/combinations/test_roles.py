"""A column keeps its role, and a label stays a label, under any design, scheme or test."""

import itertools

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import roc_auc_score
from typer.testing import CliRunner

import jaxboot as jb
from jaxboot._cli import app
from jaxboot.statistics import AUC, GLM, OLS

pytestmark = pytest.mark.filterwarnings("ignore:.*replicates are undefined")

RNG = np.random.default_rng(1)
TRUTH = RNG.integers(0, 2, 200)
SCORE = TRUTH + RNG.normal(size=200)
GUESS = (SCORE > 0.5) * 1
EIGHT = {
    "z": [0, 0, 0, 0, 1, 1, 1, 1],
    "a": [0, 0, 0, 1, 1, 1, 1, 1],
    "b": [1, 0, 0, 0, 0, 1, 1, 1],
}


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_strata_may_be_the_truth(frame):
    result = jb.bootstrap(frame(EIGHT), "accuracy", strata="z", key=0)
    assert (result.labels, result.estimate.tolist()) == (("a", "b"), [0.875, 0.75])
    scored = frame({"z": TRUTH, "s": SCORE, "t": SCORE.round()})
    found = jb.bootstrap(scored, "auc", strata="z", key=0)
    assert_allclose(found.replicates, jb.bootstrap(scored, "auc", strata=TRUTH, key=0).replicates)
    assert_allclose(
        jb.bootstrap(frame({"z": TRUTH, "a": GUESS}), "recall", strata="z").estimate,
        GUESS[TRUTH > 0].mean(),
    )
    assert jb.bootstrap_groups(frame(EIGHT), "accuracy", by="z", key=0)[0].estimate.tolist() == [
        0.75,
        0.75,
    ]


@pytest.mark.parametrize("site", [np.arange(200) % 2, np.arange(200) % 5, list("ns") * 100])
@pytest.mark.parametrize(
    ("metric", "prediction"), [("accuracy", GUESS), ("f1", GUESS), ("auc", SCORE)]
)
def test_strata_that_merely_come_first_are_not(site, metric, prediction):
    frame = pd.DataFrame({"site": site, "y": TRUTH, "p": prediction})
    found = jb.bootstrap(frame, metric, strata="site", n_resamples=9, key=0)
    assert_allclose(
        found.replicates,
        jb.bootstrap(frame[["y", "p"]], metric, strata=site, n_resamples=9, key=0).replicates,
    )


def test_strata_that_differ_in_prevalence_are_not_silently_the_truth():
    rng = np.random.default_rng(0)
    site = rng.integers(0, 2, 1000)
    truth = (rng.random(1000) < np.where(site, 0.6, 0.2)) * 1
    frame = pd.DataFrame({"site": site, "y": truth, "p": truth + rng.normal(size=1000) / 2})
    assert_allclose(
        jb.bootstrap(frame, "auc", strata="site").estimate, roc_auc_score(truth, frame.p)
    )
    with pytest.warns(jb.JaxbootWarning, match="The truth was taken to be .* as an array"):
        jb.bootstrap(frame.assign(p=frame.p > 0.5), "accuracy", strata="site")


@pytest.mark.parametrize("argument", ["weights", "counts"])
def test_a_formula_or_a_metric_reads_no_row_of_weight_zero(argument):
    frame = pd.DataFrame({"z": TRUTH, "x": SCORE + 9, "g": list("ab") * 100, "w": 1 + GUESS})
    dirty = pd.concat([pd.DataFrame({"z": [9], "x": -999, "g": "c", "w": 0}), frame])
    for statistic, columns in [
        (OLS("np.log(x) ~ scale(z) + g"), list("zxgw")),
        ("auc", list("zxw")),
    ]:
        found, expected = (
            jb.bootstrap(one[columns], statistic, **{argument: "w"}) for one in (dirty, frame)
        )
        assert_allclose(found.estimate, expected.estimate)


def test_a_config_gives_the_truth_its_role(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(EIGHT).to_csv("models.csv", index=False)
    settings = "--set=data.strata=z", "--set=statistic.name=accuracy", "--out=run"
    assert CliRunner().invoke(app, ["run", "--data=models.csv", *settings]).exit_code == 0
    assert jb.load("run").estimate.tolist() == [0.875, 0.75]


def test_strata_may_be_a_logistic_response():
    frame = pd.DataFrame({"u": SCORE, "v": SCORE**2, "case": TRUTH})
    found, expected = (
        jb.bootstrap(frame, GLM("logistic"), strata=one, key=0) for one in ("case", TRUTH)
    )
    assert_allclose(found.replicates, expected.replicates)
    either = jb.bootstrap(frame.assign(v=np.arange(200) % 2), GLM("logistic"), strata="case", key=0)
    assert "the response is the column before it, 'v'" in either.notes[0]


@pytest.mark.parametrize("metric", ["f1", "auc", "accuracy"])
@pytest.mark.parametrize(
    "scheme",
    ["dirichlet_process", jb.schemes.MuliereSecchi(5), jb.schemes.DirichletProcess(1, "normal")],
    ids=["lo", "muliere and secchi", "normal base"],
)
@pytest.mark.slow(unless=["f1"])
def test_a_prior_invents_no_labels(metric, scheme):
    data = (TRUTH, SCORE if metric == "auc" else GUESS)
    found, plain = (
        jb.bootstrap(data, metric, scheme=one, n_resamples=1999, key=0)
        for one in (scheme, "bayesian")
    )
    assert_allclose(
        list(found.interval(0.8)), list(plain.interval(0.8)), atol=plain.standard_error / 4
    )


def ordered(cells, categories, frame):
    if frame is pd.DataFrame:
        return pd.Categorical(cells, categories, ordered=True)
    return pl.Series(cells, dtype=pl.Enum(categories))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_categories_keep_their_order(frame):
    truth = ordered(np.array(["control", "case"])[TRUTH].tolist(), ["control", "case"], frame)
    ranks, grades = np.digitize(SCORE, [0, 1]), ["low", "middle", "high"]
    graded = ordered(np.array(grades)[ranks].tolist(), grades, frame)
    data = frame({"truth": truth, "grade": graded})
    with pytest.warns(
        jb.JaxbootWarning, match=r"'control', which sorts last, .*AUC\(positive='case'\)"
    ):
        jb.bootstrap(data, "auc", n_resamples=9)
    assert_allclose(jb.bootstrap(data, AUC(positive="case")).estimate, roc_auc_score(TRUTH, ranks))
    expected = stats.spearmanr(TRUTH, ranks).statistic
    assert_allclose(jb.bootstrap(data, "spearman").estimate, expected)
    assert_allclose(
        jb.permutation_test((data["truth"], data["grade"]), "spearman", permute="pairs").statistic,
        expected,
    )
    assert data["grade"][0] in grades
    with pytest.raises(TypeError, match="not numbers"):
        jb.bootstrap(data, "correlation")


@pytest.mark.parametrize(
    ("formula", "fixed"),
    [
        ("scale(y) ~ scale(x)", "scale(y), scale(x)"),
        ("y ~ I(x - x.mean())", "I(x - x.mean())"),
        ("np.log(y + 1) ~ C(x > 9) + x", None),
    ],
)
def test_terms_made_from_whole_columns_are_said_to_be_fixed(formula, fixed):
    x = np.arange(40)
    notes = jb.bootstrap(
        pd.DataFrame({"x": x, "y": x + 7 * x % 11}), OLS(formula), n_resamples=9, key=0
    ).notes
    said = [
        note.partition(":")[0] for note in notes if "held fixed" in note and "a function" in note
    ]
    assert said == ([fixed] if fixed else [])


def test_every_model_of_a_metric_is_paired_afresh_with_the_truth():
    frame = pd.DataFrame(
        {"truth": [0, 0, 0, 1, 1, 1, 1], "a": range(1, 8), "b": [5, 2, 7, 1, 6, 3, 4]}
    )
    test = jb.permutation_test(frame, "auc", permute="pairs", alternative="greater")
    assert test.exact
    assert_allclose(test.pvalue, [1 / 35, 0.8])


def page(*blocks):
    return np.arange(1, len(blocks[0]) + 1) @ np.sum(blocks, axis=0)


@pytest.mark.parametrize("blocks", [((1, 2, 3), (1, 2, 3), (1, 3, 2)), ((1, 2, 4), (4, 3, 1))])
def test_a_statistic_of_the_rows_order_moves_every_sample(blocks):
    every = [page(*one) for one in itertools.product(*map(itertools.permutations, blocks))]
    test = jb.permutation_test(
        tuple(map(np.array, blocks)), page, permute="pairs", alternative="greater"
    )
    assert_allclose(np.sort(test.null_distribution), np.sort(every))
    assert_allclose(test.pvalue, np.mean(np.array(every) >= page(*blocks)))


def test_one_that_ignores_their_order_keeps_the_first_in_place():
    x, y = np.array([0.1, 0.7, 0.3, 2.2]), np.array([1.0, 3.3, 2.1, 0.4])
    assert (
        jb.permutation_test((x, y), lambda a, b: jnp.dot(a, b), permute="pairs").n_resamples == 24
    )
