"""`"best"`, the survey bootstrap, and the notes on sets that are likely to fall short."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxboot as jb
from jaxboot._core.student import rough_t_tail, t_quantile
from jaxboot.statistics import Difference, Quantile

RNG = np.random.default_rng(0)
SMALL = RNG.exponential(size=(20, 2))
UNITS = np.arange(60).repeat(RNG.integers(3, 9, 60))
SURVEY = {"strata": UNITS // 2, "clusters": UNITS}
INCOME = RNG.normal(size=60)[UNITS] + RNG.normal(size=len(UNITS)) + UNITS // 2


def doubts(found):
    return [note for note in found.notes if "may cover only" in note]


def test_students_law():
    tails, degrees = np.array([[0.001, 0.025, 0.4, 0.95]]), np.array([[1.5], [7], [15], [300]])
    assert_allclose(t_quantile(tails, degrees), stats.t.ppf(tails, degrees), rtol=1e-4)
    values = np.array([[1.0, 2.0]])
    assert_allclose(rough_t_tail(values, degrees[1:]), stats.t.sf(values, degrees[1:]), atol=2e-3)


@pytest.mark.parametrize(
    ("law", "least"), [(stats.t(3), 0.94), (stats.chi2(1), 0.94), (stats.lognorm(1), 0.92)]
)
def test_a_mean_of_twenty_rows_is_covered(law, least):
    # Each column is a data set. Three standard errors are allowed.
    data = law.rvs((20, 2000), random_state=1)
    low, high = jb.bootstrap(data, n_resamples=999, key=0).interval(method="best")
    assert np.mean((low <= law.mean()) & (law.mean() <= high)) > least - 0.015


def test_the_hull_holds_students_interval_and_is_little_wider_on_normal_data():
    data = RNG.normal(size=(20, 300))
    low, high = jb.bootstrap(data, n_resamples=1999, key=0).interval(method="best")
    student = stats.ttest_1samp(data, 0).confidence_interval()
    assert (low <= student.low + 1e-6).all()
    assert np.isclose(high, student.high).any()
    assert np.median((high - low) / (student.high - student.low)) < 1.1


@pytest.mark.parametrize(
    ("statistic", "options", "method"),
    [
        ("mean", {}, "hull"),
        (np.mean, {}, "hull"),
        ("variance", {"scheme": "poisson"}, "hull"),
        ("difference", {"clusters": np.arange(20) // 2}, "hull"),
        ("correlation", {}, "expanded"),
        (lambda x: x[:, 0].sum() / x[:, 1].sum(), {}, "expanded"),
        ("mean", {"scheme": "stationary"}, "expanded"),
        ("mean", {"scheme": "rao_wu"}, "hull"),
        ("mean", {"scheme": "rao_wu", "strata": np.arange(20) % 5}, "expanded"),
        ("median", {}, "binomial"),
        ("median", {"strata": np.arange(20) % 2}, "binomial"),
        (Difference("median"), {}, "binomial"),
        ("deepest_point", {}, "percentile"),
        ("max", {"scheme": jb.schemes.MOutOfN(5)}, "basic"),
    ],
)
def test_what_best_stands_for(statistic, options, method, tmp_path):
    result = jb.bootstrap(SMALL, statistic, key=0, **options)
    best = result.interval(method="best")
    assert (best.method, best.labels, doubts(best)) == (method, result.labels, [])
    assert_array_equal([*best], [*result.interval(method=method)])
    assert np.all(best.low <= best.high)
    if not callable(statistic):
        result.save(tmp_path / "saved")
        assert_array_equal([*jb.load(tmp_path / "saved").interval(method="best")], [*best])


@pytest.mark.parametrize(
    ("data", "statistic", "least", "most"),
    [
        (np.arange(20) == 0, "mean", 0, 1),
        (np.arange(6) > 0, "mean", 0, 1),
        (np.r_[np.ones(11) / 9, 50], "mean", 0, 50),
        (np.r_[SMALL[:7, 0], 40], "variance", 0, np.inf),
        (SMALL[:8] @ [[1, 1], [0, 0.1]], "correlation", -1, 1),
        ((np.arange(9) > 0, np.arange(8) == 0), "difference", -1, 1),
    ],
)
def test_an_interval_stays_in_the_range(data, statistic, least, most):
    result = jb.bootstrap(data, statistic, key=0)
    low, high = result.interval(0.99, "best")
    assert least <= low < result.estimate < high <= most
    assert np.isfinite(high)


def test_order_statistics():
    x = np.sort(SMALL[:, 0])
    level = stats.binom(20, 0.5).cdf(14) - stats.binom(20, 0.5).cdf(5)
    assert_allclose([*jb.bootstrap(x, "median", key=0).interval(level, "best")], x[[5, 14]])
    with pytest.warns(jb.JaxbootWarning, match="too few to bound"):
        assert jb.bootstrap(x, Quantile(0.9), key=0).interval(method="best").high == np.inf


def test_best_regions():
    result = jb.bootstrap(SMALL, key=0)
    assert result.region(method="best").volume == result.region(method="studentized").volume
    normal = jb.bootstrap(RNG.normal(size=(20, 2)), key=0)
    volumes = [normal.region(method=name).volume for name in ("expanded", "hotelling")]
    assert volumes[0] == pytest.approx(volumes[1], rel=0.06)
    rare = jb.bootstrap(np.eye(20)[:, :2], key=0).region(method="best")
    assert rare.method == "expanded"
    assert "unbounded" in rare.notes[0]


def test_a_study_takes_best():
    study = jb.coverage("exponential", 1, 20, intervals=["bca", "best"], n_trials=200, key=0)
    usual, best = study.rows
    assert best["method"] == "hull"
    assert usual["coverage"] < best["coverage"]


def taylor(values, strata, clusters):
    totals = np.bincount(clusters, values - values.mean()) / len(values)
    layers = strata[np.unique(clusters, return_index=True)[1]]
    return np.sqrt(sum(np.sum(layers == h) * totals[layers == h].var(ddof=1) for h in set(layers)))


@pytest.mark.parametrize("strata", [UNITS // 2, np.minimum(UNITS // 2, 20), 0 * UNITS])
def test_rao_wu_gives_taylors_error(strata):
    values = INCOME - UNITS // 2 + strata / 10
    result = jb.bootstrap(values, scheme="rao_wu", strata=strata, clusters=UNITS, key=0)
    assert result.standard_error == pytest.approx(taylor(values, strata, UNITS), rel=0.03)


def test_small_strata_are_warned_of_and_labels_nest():
    with pytest.warns(jb.JaxbootWarning, match="71% of the true one. Use scheme='rao_wu'"):
        jb.bootstrap(INCOME, n_resamples=99, **SURVEY)
    options = {"scheme": "rao_wu", "n_resamples": 99, "key": 0, "strata": UNITS // 2}
    nested = jb.bootstrap(INCOME, np.mean, clusters=1 + UNITS % 2, **options)
    assert "2 labels make 60 clusters" in nested.notes[0]
    assert_allclose(nested.replicates, jb.bootstrap(INCOME, clusters=UNITS, **options).replicates)
    with pytest.raises(ValueError, match="stratum 'north' has one cluster"):
        jb.bootstrap(
            INCOME, scheme="rao_wu", strata=np.where(UNITS == 7, "north", "s"), clusters=UNITS
        )


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (RNG.normal(size=15), {}, "only 15 rows"),
        (stats.lognorm(1.3).ppf(np.arange(0.5, 90) / 90), {}, "skewed"),
        (INCOME, {"clusters": UNITS // 6}, "only 10 clusters"),
        (np.sin(np.arange(100) / 4), {"scheme": "circular_block"}, "few blocks"),
    ],
)
def test_the_notes_name_the_cause_and_the_remedy(data, options, cause):
    result = jb.bootstrap(data, key=0, **options)
    (note,) = doubts(result)
    assert cause in note
    assert "method='best'" in note
    assert doubts(result.interval()) == [note]


def test_only_a_grave_shortfall_of_the_default_warns():
    few, some = (jb.bootstrap(SMALL[:n], key=0) for n in (5, 20))
    for call in (few.interval, few.region, few.pvalue):
        with pytest.warns(jb.JaxbootWarning, match="may cover only"):
            call()
    with warnings.catch_warnings(action="error"):
        assert doubts(few.interval(method="bca"))
        assert doubts(some.interval())
        assert not doubts(few.interval(method="best"))
        assert not doubts(jb.bootstrap(SMALL[:5], scheme="bayesian").interval())


@pytest.mark.parametrize("statistic", ["mean", "median", "std", "correlation", "ols"])
def test_mild_data_are_not_doubted(statistic):
    samples = np.random.default_rng(3).gamma(8, size=(40, 200, 2))
    assert sum(bool(doubts(jb.bootstrap(x, statistic, n_resamples=9))) for x in samples) <= 2
