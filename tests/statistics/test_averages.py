"""Metrics of several classes, and average precision, against scikit-learn on the same resamples."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import metrics

import jaxboot as jb
from jaxboot.statistics import AUC, F1, AveragePrecision, Difference, Precision, Recall

RNG, N = np.random.default_rng(0), 90
CLASSES = np.array(["ant", "bee", "cow", "dog"])
# One class is so rare that resamples miss it, and one is predicted but never true.
TRUTH = np.concatenate([["dog"], RNG.choice(CLASSES[:3], N - 1)])
GUESS = np.where(RNG.random(N) < 0.6, TRUTH, RNG.choice([*CLASSES[:3], "eel"], N))
COMMON = RNG.choice(CLASSES[:3], N)
SCORES = RNG.integers(1, 5, (N, 3)) + 2 * (COMMON[:, None] == CLASSES[:3])
SCORES = SCORES / SCORES.sum(axis=1, keepdims=True)
ROUTES = [("efron", "auto"), ("bayesian", "auto"), ("efron", "jax")]
AVERAGES = ["macro", "weighted", "micro"]


def assert_equals(statistic, function, data, scheme, backend):
    options = {"scheme": scheme, "n_resamples": 12, "key": 0}
    with jb.backend(backend):
        result = jb.bootstrap(data, statistic, **options)
    expected = [
        function(*data, sample_weight=one.weights)
        if scheme == "bayesian"
        else function(*(part[one.indices] for part in data))
        for one in jb.resamples(data, **options)
    ]
    assert result.backend == ("native" if backend == "auto" else "jax")
    assert_allclose(result.estimate, function(*data), rtol=1e-12)
    assert_allclose(result.replicates, expected, rtol=1e-10)


@pytest.mark.parametrize(("scheme", "backend"), ROUTES)
@pytest.mark.parametrize("average", AVERAGES)
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [(F1, metrics.f1_score), (Precision, metrics.precision_score), (Recall, metrics.recall_score)],
)
def test_averages_of_labels(ours, theirs, average, scheme, backend):
    function = partial(theirs, average=average, zero_division=0)
    assert_equals(ours(average), function, (TRUTH, GUESS), scheme, backend)


@pytest.mark.parametrize(("scheme", "backend"), ROUTES)
@pytest.mark.parametrize("average", AVERAGES)
def test_averages_of_scores(average, scheme, backend):
    area = partial(metrics.roc_auc_score, average=average, multi_class="ovr")
    assert_equals(AUC(average), area, (COMMON, SCORES), scheme, backend)
    area = partial(metrics.average_precision_score, average=average)
    assert_equals(AveragePrecision(average), area, (COMMON, SCORES), scheme, backend)


@pytest.mark.parametrize(("scheme", "backend"), ROUTES)
def test_average_precision_with_ties(scheme, backend):
    data = COMMON == "ant", SCORES[:, 0].round(1)
    assert_equals("average_precision", metrics.average_precision_score, data, scheme, backend)


def test_columns_of_scores_are_matched_by_name():
    frame = pd.DataFrame({"truth": COMMON, **dict(zip(CLASSES[:3], SCORES.T, strict=True))})
    found = jb.bootstrap(frame[["truth", "cow", "ant", "bee"]], AUC("macro"), n_resamples=9)
    assert_allclose(found.estimate, metrics.roc_auc_score(COMMON, SCORES, multi_class="ovr"))
    named = frame[["truth", "cow", "ant", "bee"]].rename(columns=lambda name: f"P({name.title()})")
    assert jb.bootstrap(named, AUC("macro"), n_resamples=9).estimate == found.estimate
    declared = pd.Categorical(COMMON, ["cow", "ant", "bee"])
    with pytest.warns(jb.JaxbootWarning, match="those of ant, bee, cow, in that order"):
        jb.bootstrap((pd.Series(declared), SCORES), AUC("macro"), n_resamples=9)
    with pytest.warns(jb.JaxbootWarning, match="as two models' do"):
        jb.bootstrap((COMMON == "ant", SCORES[:, [0, 0]] ** [1, 2]), AUC("macro"), n_resamples=9)
    with pytest.raises(ValueError, match="for each of the 3 classes"):
        jb.bootstrap(frame[["truth", "cow", "ant"]], AUC("macro"))


def test_several_models_in_clusters(tmp_path):
    frame = pd.DataFrame({"truth": TRUTH, "first": GUESS, "second": np.roll(GUESS, 1)})
    options = {"clusters": np.arange(N) // 3, "n_resamples": 20, "key": 0}
    result = jb.bootstrap(frame, F1("macro"), **options)
    f1 = partial(metrics.f1_score, average="macro")
    expected = jb.bootstrap(
        frame, lambda d: [f1(d.truth, d[m]) for m in ("first", "second")], **options
    )
    assert_allclose(result.replicates, expected.replicates)
    difference = jb.bootstrap(frame, Difference(F1("macro")), **options)
    assert_allclose(difference.replicates, result.contrast("first - second").replicates)
    result.save(tmp_path / "saved.zip")
    assert_allclose(
        jb.load(tmp_path / "saved.zip").extend(3).replicates, result.extend(3).replicates
    )
