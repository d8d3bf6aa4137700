"""Selections and contrasts of a result."""

import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxboot as jb
from jaxboot._bootstrap import replicates
from jaxboot._bootstrap.combinations import contrasts
from jaxboot._policy import freedom
from jaxboot.statistics import OLS, Difference
from support import GENERAL_METHODS

pytestmark = pytest.mark.filterwarnings("ignore::jaxboot.JaxbootWarning")

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.gamma(3, size=(80, 6)) + RNG.normal(size=(80, 1)), columns=list("abcdef"))
OPTIONS = {"n_resamples": 499, "key": 0}
MEANS = jb.bootstrap(FRAME, **OPTIONS)


@pytest.mark.parametrize("method", [*GENERAL_METHODS, "auto", "best"])
def test_a_selection_has_the_ends_of_its_source(method):
    chosen = jb.bootstrap(FRAME, **OPTIONS).select("e", 1)
    assert chosen.labels == ("e", "b")
    expected = np.array(list(MEANS.interval(0.9, method)))[:, [4, 1]]
    assert_allclose(list(chosen.interval(0.9, method)), expected, rtol=1e-9)


@pytest.mark.parametrize("method", ["bca", "studentized", "best"])
def test_a_contrast_of_means_is_the_mean_of_the_contrast(method):
    own = jb.bootstrap((FRAME.a - (FRAME.b + FRAME.c) / 2).to_numpy(), **OPTIONS)
    for contrast in ("a - (b + c) / 2", [1, -0.5, -0.5, 0, 0, 0], {"a": 1, "c": -0.5, "b": -0.5}):
        found = MEANS.contrast(contrast)
        assert_allclose(found.replicates, own.replicates, atol=1e-12)
        assert_allclose(list(found.interval(0.9, method)), list(own.interval(0.9, method)))
    every = MEANS.contrast("pairwise")
    assert every.labels[:2] == ("a - b", "a - c")
    one = jb.bootstrap(FRAME[["e", "f"]], Difference(), **OPTIONS).interval(0.9, method)
    assert_allclose(np.array(list(every.interval(0.9, method)))[:, -1], np.ravel(list(one)))


def test_they_calibrate_and_make_regions():
    sizes = {"level": 0.8, "method": "percentile", "calibrate": (50, 50)}
    assert MEANS.select("c").interval(**sizes).low == MEANS.interval(**sizes).low[2]
    own = jb.bootstrap((FRAME.a - FRAME.b).to_numpy(), **OPTIONS)
    assert_allclose(list(MEANS.contrast("a - b").interval(**sizes)), list(own.interval(**sizes)))
    two = jb.bootstrap(FRAME[["b", "d"]], **OPTIONS)
    for method in ("depth", "best", "hotelling"):
        assert_allclose(
            MEANS.select("b", "d").region(0.9, method).volume, two.region(0.9, method).volume
        )


def test_a_contrast_of_coefficients_keeps_the_restricted_test():
    i = np.arange(32)
    cluster, x = i // 4, 3 * i % 5
    frame = pd.DataFrame({"t": 1.0 * (cluster < 4), "x": x})
    frame["y"] = 2 * frame.t + x + 5 * cluster % 4 + 7 * i % 3
    result = jb.bootstrap(frame, OLS(), scheme="wild", clusters=cluster, key=0)
    found = result.contrast("t - x")
    assert found.interval(method="best").method == "restricted"
    assert_allclose(found.pvalue(0, "best"), 0.3516, atol=1e-4)
    odds = found.transform(np.exp).select(0)
    assert_allclose(list(odds.interval(0.8, "best")), np.exp(list(found.interval(0.8, "best"))))


def test_two_of_many_coefficients_cost_two_and_warn_of_two(monkeypatch):
    firm = np.arange(300) // 5
    frame = pd.DataFrame({"x": RNG.normal(size=300), "z": RNG.normal(size=300), "firm": firm})
    frame["y"] = frame.x + RNG.normal(size=300)
    result = jb.bootstrap(
        frame, OLS("y ~ x + z + C(firm)"), scheme="wild", clusters=firm, **OPTIONS
    )
    calls = []
    for module, name in ((replicates, "restricted"), (freedom, "_moments")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, real=real: calls.append(real) or real(*a))
    chosen = result.select("x", "z")
    notes = (*chosen.interval(method="best").notes, *chosen.notes)
    assert len(calls) == 4
    assert not any("firm" in note for note in notes)


def test_contrasts_of_shares_keep_the_binomial_interval():
    hits = pd.DataFrame(RNG.random((60, 3)) < [0.0, 0.1, 0.5], columns=list("pqr"))
    result = jb.bootstrap(hits, **OPTIONS)
    found = result.contrast("100 * (q - p)").interval(method="best")
    expected = result.transform(lambda m: 100 * (m["q"] - m["p"])).interval(method="best")
    assert found.method == expected.method == "binomial"
    assert_allclose(list(found), list(expected), rtol=1e-6)
    mixed = jb.bootstrap(hits.assign(s=FRAME.a[:60]), **OPTIONS)
    assert mixed.select("s").interval(method="best").method == "hull"


def test_a_failure_elsewhere_does_not_reach_them():
    rare = np.column_stack([FRAME.a, FRAME.b, np.arange(80) == 0])
    result = jb.bootstrap(rare, "correlation", **OPTIONS)
    assert result.n_failed > 100
    assert result.select(1).n_failed == result.contrast(np.eye(9)[1] * 2).n_failed == 0


def test_they_chain_save_and_extend(tmp_path):
    found = MEANS.select("c", "a", "b").contrast("pairwise").select("c - b")
    assert_allclose(found.replicates, MEANS.replicates[:, 2] - MEANS.replicates[:, 1])
    found.save(tmp_path / "saved.zip")
    for again in (jb.load(tmp_path / "saved.zip"), pickle.loads(pickle.dumps(found))):
        pd.testing.assert_frame_equal(again.to_frame(method="best"), found.to_frame(method="best"))
        assert_allclose(again.extend(7).replicates, MEANS.extend(7).contrast("c - b").replicates)


def test_a_contrast_of_a_function_loads_with_its_default_interval(tmp_path):
    function = lambda rows: np.sort(rows, axis=0)[20:60].mean(axis=0)  # noqa: E731
    found = jb.bootstrap(FRAME, function, **OPTIONS).contrast("a - b")
    found.save(tmp_path / "saved.zip")
    assert list(jb.load(tmp_path / "saved.zip").interval()) == list(found.interval())
    assert jb.load(tmp_path / "saved.zip", statistic=function).extend(1).n_resamples == 500


def test_a_frame_with_p_values_and_simultaneous_ends():
    found = MEANS.to_frame(0.9, "best", simultaneous=True, null=3, adjust="holm")
    assert_allclose(found.low, MEANS.interval(0.9, "best", simultaneous=True).low)
    assert_allclose(found.pvalue, MEANS.pvalue(3, "best", adjust="holm"))
    assert "pvalue" not in MEANS.to_frame()


def test_a_curve_has_its_band():
    matplotlib.use("Agg")
    ax = MEANS.plot(x=np.arange(6) * 2, levels=[0.9], simultaneous=True)
    low, high = MEANS.interval(0.9, simultaneous=True)
    assert_allclose(ax.lines[0].get_xydata(), np.column_stack([np.arange(6) * 2, MEANS.estimate]))
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {*low, *high}
    with pytest.raises(ValueError, match="each of the 6 components"):
        MEANS.plot(x=[1, 2])
    matplotlib.pyplot.close("all")


@pytest.mark.parametrize(
    ("labels", "text", "expected"),
    [
        (["2019", "2020"], "2020 - 2019", [{1: 1, 0: -1}]),
        (["1", "2"], "2 * 1 - 2 / 4", [{0: 2, 1: -0.25}]),
        (["18-24", "25-34"], "25-34 - 18-24", [{1: 1, 0: -1}]),
        (["a", "b", "a-b"], "`a`-`b` + 1/3 * a-b", [{0: 1, 1: -1, 2: 1 / 3}]),
        (["C(g)[T.b]", "x:z", "sch.wide"], "-C(g)[T.b] + x:z - sch.wide", [{0: -1, 1: 1, 2: -1}]),
        (["n: x", "n: y", "s: x", "s: y"], "n - s", [{0: 1, 2: -1}, {1: 1, 3: -1}]),
        (["n: n", "n: y", "y: n", "y: y"], "y - n", [{2: 1, 0: -1}, {3: 1, 1: -1}]),
        (["class", "New York"], "New York - class", [{1: 1, 0: -1}]),
    ],
)
def test_formulas(labels, text, expected):
    assert list(contrasts(text, labels).rows) == expected


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.text("ab -.:+1é(", min_size=1, max_size=5), min_size=2, max_size=4, unique=True))
def test_any_labels_can_go_in_backticks(labels):
    assert contrasts(f"`{labels[0]}` - 2 * `{labels[1]}`", labels).rows == ({0: 1, 1: -2},)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.select("capitl"), "No component is called 'capitl'. Did you mean 'capital'"),
        (lambda r: r.contrast("value - capitl"), "Did you mean 'capital'"),
        (lambda r: r.transform(lambda m: m["valeu"]), "Did you mean 'value'"),
        (lambda r: r.select(2), "at most 1"),
        (lambda r: r.select(), "at least one"),
        (lambda r: r.contrast([1, -1, 0]), r"each of the 2 components \(value, capital\)"),
        (lambda r: r.contrast("value / capital"), "not linear"),
        (lambda r: r.contrast("value - 1"), "the constant 1"),
        (lambda r: r.contrast("value - value"), "terms cancel"),
        (lambda r: r.contrast("value -"), "cannot be read"),
    ],
)
def test_bad_input_is_named(call, message):
    result = jb.bootstrap(FRAME[["a", "b"]].set_axis(["value", "capital"], axis=1), **OPTIONS)
    with pytest.raises(ValueError, match=message):
        call(result)


def test_a_position_that_is_also_a_label_is_warned_of():
    result = jb.bootstrap(FRAME.a, jb.statistics.By(1 + np.arange(80) % 3), **OPTIONS)
    for call in (lambda: result.select(1), lambda: result.transform(lambda m: m[2] / m[1])):
        with pytest.warns(jb.JaxbootWarning, match="1 is taken as a position, which is .* '2'"):
            call()
    with pytest.raises(ValueError, match="do not pair off"):
        contrasts("n - s", ["n: x", "n: y", "s: x", "s: z"])
