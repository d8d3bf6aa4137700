"""Any set says when it may cover too seldom, and says nothing of mild data."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import signal, stats

import jaxboot as jb
from jaxboot.statistics import GLM, Difference, Quantile

pytestmark = pytest.mark.filterwarnings("ignore::jaxboot.JaxbootWarning")


def cautions(found):
    return [note for note in found.notes if "may cover" in note]


def run(data, statistic="mean", **options):
    return jb.bootstrap(data, statistic, n_resamples=999, key=0, **options)


def series(rho, n, seed=0):
    return signal.lfilter([1], [1, -rho], np.random.default_rng(seed).normal(size=n + 200))[200:]


def lag_one(x):
    return np.corrcoef(x[1:], x[:-1])[0, 1]


def gap(x, y):
    return x.mean() - y.mean()


def best_recall(x, y):
    return np.mean(x[x[:, 0] > 0, 1] > 0) - np.mean(y[y[:, 0] > 0, 1] > 0)


RNG = np.random.default_rng(0)
NORMAL, EXPONENTIAL = RNG.normal(size=200), RNG.exponential(size=100)
RARE = np.random.default_rng(1).permutation(np.arange(200) < 4) * 1.0
SCORED = RNG.normal(size=(60, 2))
CASES = {
    "persistent mean": (series(0.95, 200), "mean", {"scheme": "stationary"}, "persistent"),
    "persistent variance": (series(0.9, 400), "variance", {"scheme": "moving_block"}, "persistent"),
    "persistent median": (series(0.95, 200), "median", {"scheme": "stationary"}, "persistent"),
    "series as rows": (series(0.7, 200), "mean", {}, "scheme='stationary'"),
    "large cluster": (NORMAL, "mean", {"clusters": np.maximum(np.arange(200) // 4, 24)}, "50%"),
    "large weight": (NORMAL, "median", {"weights": np.r_[199, np.ones(199)]}, "one row has 50%"),
    "few buyers": (RARE * (5 + NORMAL), "mean", {}, "fewer than 10 events"),
    "one buyer": (np.r_[np.zeros(199), 12.99], "mean", {}, "If these are amounts"),
    "few cases": ((NORMAL, RARE), GLM("logistic"), {"paired": True}, "fewer than 10 events"),
    "own share": ((RARE, np.r_[1, np.zeros(89)]), gap, {}, "fewer than 10 events"),
    "own tail quantile": (EXPONENTIAL, lambda x: np.quantile(x, 0.99), {}, "tie at their extreme"),
    "skewness": (EXPONENTIAL, "skewness", {}, "heavy-tailed"),
    "own skewness": (EXPONENTIAL, stats.skew, {}, "heavy-tailed"),
    "heavy mean": (np.exp(3 * NORMAL), "mean", {"weights": 2 + np.sin(NORMAL)}, "heavy-tailed"),
    "lags": (series(0.8, 1000), lag_one, {"scheme": jb.schemes.MovingBlock(15)}, "joins of blocks"),
    "distinct values": (NORMAL, lambda x: len(set(x)), {}, "leaves out its own estimate"),
    "no buyers": ((np.zeros(90), RARE * EXPONENTIAL[0] + NORMAL), "difference", {}, "never vary"),
    "own, no events": ((np.zeros(90), NORMAL > 0), gap, {}, "never vary"),
    "own, no errors": ((SCORED[:50, [0, 0]], SCORED), best_recall, {}, "never vary"),
}


@pytest.mark.parametrize("case", CASES)
def test_best_names_the_cause_however_the_result_is_kept(case, tmp_path):
    data, statistic, options, cause = CASES[case]
    result = run(data, statistic, **options)
    result.save(tmp_path / "saved")
    kept = [result, result.transform(lambda value: 2 * value), jb.load(tmp_path / "saved")]
    for one in kept if callable(statistic) else [*kept, pickle.loads(pickle.dumps(result))]:
        assert any(cause in note for note in cautions(one.interval(method="best")))


def test_zeros_alone_may_be_amounts_unless_they_are_errors_or_have_ones_beside_them():
    assert "amounts" in cautions(run(np.zeros(50)).interval(method="best"))[0]
    assert not cautions(run((RARE, RARE), "accuracy").interval(method="best"))


@pytest.mark.parametrize("case", ["lags", "distinct values", "no buyers", "own, no errors"])
@pytest.mark.parametrize("method", ["auto", "best"])
def test_a_grave_caution_also_warns(case, method):
    data, statistic, options, _ = CASES[case]
    result = run(data, statistic, **options)
    for call in (result.interval, result.pvalue):
        with pytest.warns(jb.JaxbootWarning, match="may cover"):
            call(method=method)


def test_a_mild_caution_is_only_a_note():
    with warnings.catch_warnings(action="error"):
        assert cautions(run(EXPONENTIAL, "skewness").interval(method="best"))


@pytest.mark.parametrize(
    ("data", "statistic"),
    [
        (RARE, "mean"),
        (RARE, np.mean),
        ((np.zeros(100), RARE), Difference(relative=True)),
        (EXPONENTIAL, Quantile(0.98)),
    ],
)
def test_the_default_points_to_best_which_needs_no_caution(data, statistic):
    result = run(data, statistic)
    assert any("method='best'" in note for note in cautions(result.interval()))
    assert not cautions(result.interval(method="best"))


def test_only_the_component_at_fault_is_named():
    result = run(np.column_stack([NORMAL, np.exp(3 * NORMAL[::-1])]))
    assert [note[:8] for note in cautions(result.interval(method="best"))] == ["mean[1]:"]
    assert not cautions(result.transform(lambda m: m[0]).interval(method="best"))
    assert cautions(result.transform(lambda m: m[0] - m[1]).interval(method="best"))


@pytest.mark.parametrize("method", ["best", "ellipsoid"])
def test_regions_carry_cautions(method):
    rare = run(np.column_stack([NORMAL, RARE]))
    assert "fewer than 10 events" in cautions(rare.region(method=method))[0]
    none = run(np.column_stack([NORMAL, 0 * RARE]))
    assert "never vary" in cautions(none.region(method=method))[0]
    biased = run(NORMAL, lambda x: [len(set(x)), x.mean()])
    assert any("leaves out its own" in note for note in cautions(biased.region(method=method)))
    assert not cautions(run(RNG.normal(size=(200, 2))).region(method=method))


def test_a_survey_of_large_strata_gets_the_studentized_region():
    data = RNG.lognormal(size=(40, 3))
    assert run(data, scheme="rao_wu").region(method="best").method == "studentized"
    small = run(data, scheme="rao_wu", strata=np.arange(40) // 2)
    assert small.region(method="best").method == "expanded"


@pytest.mark.parametrize(
    ("statistic", "options"),
    [
        ("mean", {}),
        ("mean", {"scheme": "stationary"}),
        ("mean", {"clusters": np.arange(100) // 2}),
        ("variance", {}),
        ("skewness", {}),
        ("median", {}),
        ("correlation", {}),
        ("ols", {}),
        (lambda x, axis=0: x.std(axis), {}),
    ],
)
def test_mild_data_seldom_get_a_caution(statistic, options):
    samples = np.random.default_rng(3).normal(size=(60, 100, 2))
    results = (jb.bootstrap(x, statistic, n_resamples=399, key=0, **options) for x in samples)
    assert sum(bool(cautions(one.interval(method="best"))) for one in results) <= 3


def test_an_extreme_may_lie_off_its_estimate():
    uniform = RNG.random(200)
    assert not cautions(run(uniform, "max", scheme=jb.schemes.MOutOfN(20)).interval())


def test_tied_rows_with_a_flat_jackknife_still_vary():
    x, y = np.arange(60) % 5, np.arange(80) % 7
    result = run((x, y), lambda x, y: np.median(x) - np.median(y))
    assert not any("never vary" in note for note in result.interval(method="best").notes)
