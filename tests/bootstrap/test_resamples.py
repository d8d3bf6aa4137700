"""Resamples that go out, and replicates that come in."""

import copy
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score

import jaxboot as jb
from jaxboot.statistics import Function
from support import without_native

pytestmark = pytest.mark.filterwarnings("ignore::jaxboot.JaxbootWarning")

N = 60
ROWS, (X, Y) = np.arange(N), np.random.default_rng(0).lognormal(size=(2, N))
OPTIONS = {"n_resamples": 70, "key": 5}


@pytest.mark.parametrize("design", [{}, {"strata": ROWS % 3}, {"clusters": ROWS // 3}])
def test_the_indices_are_those_that_a_function_gets(design):
    seen = jb.bootstrap(ROWS, Function(lambda rows: rows, compile=False), **design, **OPTIONS)
    drawn = jb.resamples(ROWS.astype(str), **design, **OPTIONS)
    assert_array_equal([one.indices for one in drawn], seen.replicates)
    assert_array_equal(drawn[-1].out_of_bag, np.setdiff1d(ROWS, seen.replicates[-1]))
    assert_array_equal(drawn.weights()[3], np.bincount(drawn[3].indices, minlength=N))
    with without_native():
        assert_array_equal(jb.resamples(ROWS, **design, **OPTIONS)[69].indices, seen.replicates[69])


@pytest.mark.parametrize(
    "scheme",
    [
        "efron",
        "multinomial",
        "bayesian",
        "bayesian_clone",
        "poisson",
        "rao_wu",
        "jackknife",
        "m_out_of_n",
        "subsample",
        "stationary",
    ],
)
@pytest.mark.parametrize("is_survey", [False, True])
def test_the_weights_give_the_replicates(scheme, is_survey):
    design = {"weights": 10 * Y} if is_survey else {}
    design |= (
        {"strata": ROWS // 24, "clusters": ROWS // 2}
        if is_survey and scheme not in {"stationary", "poisson"}
        else {}
    )
    weights = jb.resamples(X.round(1), scheme=scheme, **design, **OPTIONS).weights()
    result = jb.bootstrap(X.round(1), scheme=scheme, **design, **OPTIONS)
    assert_allclose(weights @ X.round(1) / weights.sum(axis=1), result.replicates)


@pytest.mark.parametrize(("scheme", "rtol"), [("rao_wu", 0.01), ("jackknife", 1e-10)])
def test_exported_weights_serve_as_replicate_weights(scheme, rtol):
    design = {
        "weights": 10 * Y,
        "strata": ROWS // 20,
        "clusters": ROWS // 4,
        "scheme": scheme,
        "key": 0,
    }
    drawn, expected = (
        jb.resamples(X, n_resamples=999, **design),
        jb.bootstrap(X, "total", n_resamples=999, **design),
    )
    supplied = jb.schemes.ReplicateWeights(drawn.weights().T, drawn.scale)
    found = jb.bootstrap(X, "total", scheme=supplied, weights=10 * Y)
    assert_allclose(found.replicates, expected.replicates)
    assert_allclose(found.standard_error, expected.standard_error, rtol=rtol)


def test_they_serve_as_a_cross_validator():
    drawn = copy.deepcopy(jb.resamples((X[:, None], Y), n_resamples=4, key=0))
    expected = [
        LinearRegression()
        .fit(X[one.indices, None], Y[one.indices])
        .score(X[one.out_of_bag, None], Y[one.out_of_bag])
        for one in drawn
    ]
    assert_allclose(cross_val_score(LinearRegression(), X[:, None], Y, cv=drawn), expected)
    with pytest.raises(ValueError, match="resamples of 60 rows, and X has 59"):
        drawn.split(X[1:])


def test_they_are_lazy():
    tracemalloc.start()
    drawn = jb.resamples(np.zeros(10**5), n_resamples=10**9, key=0)
    assert len(next(iter(drawn)).indices) == len(drawn[10**9 - 1].weights) == 10**5
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * 10**7
    with pytest.raises(ValueError, match="would take 800,000"):
        drawn.weights()


def test_what_has_no_rows_says_so():
    with pytest.raises(ValueError, match="no indices"):
        _ = jb.resamples(X, scheme="bayesian")[0].indices
    with pytest.raises(ValueError, match="new observations"):
        jb.resamples(X, scheme="wild")


MADE = jb.bootstrap(pd.DataFrame({"x": X, "y": Y}), n_resamples=999, key=0)
FRAME = pd.DataFrame(np.array(MADE.replicates), columns=["x", "y"])
NAMED = dict(zip("xy", MADE.estimate, strict=True))


@pytest.mark.parametrize(
    ("estimate", "replicates"),
    [
        (MADE.estimate, FRAME),
        (pd.Series(NAMED), FRAME[["y", "x"]]),
        (NAMED, FRAME[["y", "x"]].to_dict("list")),
        (NAMED, FRAME[["y", "x"]].to_dict("records")),
        (NAMED, FRAME[["y", "x"]]),
    ],
)
def test_replicates_from_elsewhere_give_the_same_sets(estimate, replicates, tmp_path):
    jb.from_replicates(estimate, replicates).save(tmp_path / "saved.zip")
    for found in (jb.from_replicates(estimate, replicates), jb.load(tmp_path / "saved.zip")):
        assert found.labels == ("x", "y")
        for method in ("percentile", "basic", "normal", "bc", "hdi"):
            ours, theirs = (one._columns(0.9, method) for one in (found, MADE))
            assert_allclose([ours["low"], ours["high"]], [theirs["low"], theirs["high"]])
        assert_allclose(found.region().volume, MADE.region().volume)
        assert found.interval(method="best").method == "percentile"
        assert_allclose(
            found.contrast("x - y").pvalue(), MADE.contrast("x - y").pvalue(0, "percentile")
        )
        assert "made elsewhere" in str(
            found.transform(lambda m: 2 * np.sum(list(m.values()) if isinstance(m, dict) else m))
        )


def test_what_needs_the_data_says_so():
    found = jb.from_replicates(MADE.estimate, MADE.replicates)
    for call in (
        lambda: found.interval(method="bca"),
        lambda: found.pvalue(method="studentized"),
        lambda: found.interval(calibrate=True),
        lambda: found.region(method="hotelling"),
        lambda: found.extend(1),
    ):
        with pytest.raises(ValueError, match="needs the data"):
            call()
    with pytest.raises(ValueError, match=r"shape \(2, 999\), and estimate has 2"):
        jb.from_replicates(MADE.estimate, MADE.replicates.T)
