"""`"best"` for shares and quantiles: exact values, exact coverage, and every design."""

import warnings
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import jaxboot as jb
from jaxboot.statistics import Difference, Quantile

LIFT = Difference(relative=True)
pytestmark = pytest.mark.filterwarnings("ignore:.*(an end is infinite|not finite|replicates are)")


def events(k, n):
    return (np.arange(n) < k) * 1.0


def run(data, statistic="mean", **options):
    return jb.bootstrap(data, statistic, n_resamples=199, key=0, **options)


def best(data, statistic="mean", level=0.95, **options):
    return np.array([*run(data, statistic, **options).interval(level, "best")])


def exact(k, n, level=0.95):
    return np.array(stats.binomtest(k, n).proportion_ci(level, "exact"))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(2, 80), st.floats(0, 1), st.floats(0.5, 0.999), st.floats(0.01, 0.99))
def test_a_share_has_the_exact_interval_and_p_values(n, share, level, null):
    k = round(share * n)
    result = run(events(k, n))
    interval = result.interval(level, "best")
    assert (interval.method, len(interval.notes)) == ("binomial", k in {0, n})
    assert_allclose([*interval], exact(k, n, level), atol=1e-9)
    for side in ("less", "greater"):
        expected = stats.binomtest(k, n, null, side).pvalue
        assert_allclose(result.pvalue(null, "best", side), expected, rtol=1e-5, atol=1e-11)


@pytest.mark.parametrize(
    ("data", "statistic", "options"),
    [
        (events(3, 25) > 0, np.mean, {}),
        (events(3, 25).astype(np.float32), "mean", {"scheme": "bayesian"}),
        ([1, 0], "mean", {"counts": [3, 22]}),
        (events(3, 25), "mean", {"weights": np.full(25, 7.0), "scheme": "rao_wu"}),
        (np.r_[events(3, 25), np.nan], "mean", {"nan_policy": "omit"}),
        ((np.ones(25), events(3, 25)), "accuracy", {}),
        ((events(25, 60), events(3, 60)), "recall", {}),
        ((events(3, 60), events(25, 60)), "precision", {}),
        ((events(3, 60), events(25, 60)), "ratio", {}),
    ],
)
def test_every_way_to_write_three_of_twenty_five(data, statistic, options):
    assert_allclose(best(data, statistic, **options), exact(3, 25), rtol=1e-6)


def test_no_events_and_no_errors():
    assert_allclose(best(np.zeros(25)), [0, 0.1372], atol=1e-4)
    perfect = run((events(15, 40), events(15, 40)), "accuracy")
    assert_allclose([*perfect.interval(method="best")], [0.9119, 1], atol=1e-4)
    assert perfect.pvalue(0.97, "best") == pytest.approx(2 * 0.97**40)


def test_other_units_and_monotone_functions_of_a_share():
    share, result = exact(3, 25), run(events(3, 25))
    assert_allclose(best(2 - 100 * events(3, 25)), 2 - 100 * share[::-1])
    assert_allclose(best((events(25, 60), events(3, 60)), "f1"), 2 * share / (1 + share))
    for function in (np.log, lambda p: p / (1 - p), lambda p: 1 - p):
        found = result.transform(function).interval(method="best")
        assert_allclose([*found], np.sort(function(share)))
    none = run(np.zeros(25)).transform(lambda p: 100 * p)
    assert_allclose([*none.interval(method="best")], 100 * exact(0, 25), atol=1e-9)


def test_a_function_that_turns_beyond_the_replicates_has_no_such_interval():
    spread = run(events(0, 4)).transform(lambda p: p * (1 - p))
    with pytest.warns(jb.JaxbootWarning, match="may cover"):
        assert spread.interval(method="best").method == "expanded"


@pytest.mark.parametrize(
    ("data", "statistic"),
    [
        ((events(0, 100), events(15, 1500)), "mean"),
        ((events(30, 100), events(9, 70)), "mean"),
        ((np.arange(100.0) ** 2, np.arange(1000.0) ** 1.3), Quantile(0.99)),
    ],
)
def test_a_difference_by_transform_is_the_built_in_one(data, statistic):
    both = jb.bootstrap(data, statistic, key=0)
    found = both.transform(lambda value: 100 * (value[0] - value[1]))
    expected = run(data, Difference(statistic))
    ends = 100 * np.array([*expected.interval(method="best")])
    assert_allclose([*found.interval(method="best")], ends, rtol=0.01)
    assert found.pvalue(0, "best") == pytest.approx(expected.pvalue(0, "best"), abs=0.01)


def test_a_contrast_of_shares_that_always_agree_is_not_certain():
    twins = run(np.column_stack([events(80, 100)] * 2)).transform(lambda p: p[0] - p[1])
    assert twins.interval(method="best").high > 0.03


def test_an_interquartile_range_is_covered():
    samples = np.random.default_rng(6).normal(size=(150, 60))
    ranges = (run(x, Quantile([0.25, 0.75])).transform(lambda q: q[1] - q[0]) for x in samples)
    low, high = np.array([[*one.interval(0.8, "best")] for one in ranges]).T
    assert 0.72 < np.mean((low < 1.349) & (high > 1.349)) < 0.92


def test_a_share_beside_other_columns_is_protected():
    income = np.random.default_rng(0).normal(size=25)
    result = run(np.column_stack([np.zeros(25), income]))
    low, high = interval = result.interval(method="best")
    assert_allclose([low[0], high[0]], exact(0, 25))
    assert_allclose([low[1], high[1]], best(income))
    assert "'hull'" in interval.notes[0]
    assert_allclose([*result.interval(method=interval.method)], [low, high])


def test_an_arm_with_no_conversions():
    arms = events(0, 100), events(15, 1500)
    for statistic in ("difference", LIFT):
        result = run(arms, statistic)
        p = result.pvalue(0, "best")
        assert stats.fisher_exact([[0, 100], [15, 1485]]).pvalue < p < 0.8
        assert result.interval(1 - p, "best").high == pytest.approx(0, abs=1e-9)
    assert best(arms, LIFT)[0] == -1
    assert best(arms[::-1], LIFT)[1] == np.inf
    assert best((np.zeros(9), np.zeros(8)), LIFT).tolist() == [-1, np.inf]


def test_a_lift_is_near_the_exact_ratio_of_two_rare_rates():
    # Given their sum, the first count is binomial.
    share = exact(12, 17)
    found = best(([1, 0], [1, 0]), LIFT, counts=([12, 10**6], [5, 10**6]), paired=False)
    assert_allclose(found + 1, share / (1 - share), rtol=0.15)


@pytest.mark.parametrize("statistic", ["difference", LIFT])
@pytest.mark.parametrize("sizes", [(12, 12), (8, 30)])
def test_the_exact_coverage_of_two_shares(statistic, sizes):
    # Each column is one outcome of the two counts.
    outcomes = np.array(list(product(*(range(n + 1) for n in sizes))))
    arms = tuple(np.arange(n)[:, None] < k for n, k in zip(sizes, outcomes.T, strict=True))
    low, high = best(arms, statistic, paired=False)
    for p, q in product(np.geomspace(0.003, 0.99, 25), repeat=2):
        truth = p / q - 1 if statistic is LIFT else p - q
        chances = stats.binom.pmf(outcomes, sizes, [p, q]).prod(axis=1)
        assert chances @ ((low <= truth) & (truth <= high)) >= 0.94


@pytest.mark.parametrize("statistic", ["difference", LIFT])
def test_the_exact_coverage_of_paired_shares(statistic):
    n, rows = 24, np.arange(24)[:, None]
    cells = np.array([one for one in product(range(n + 1), repeat=3) if sum(one) <= n])
    both, first, second = cells.T
    pair = rows < both + first, (rows < both) | (rows >= n - second)
    low, high = best(pair, statistic, paired=True)
    cells = np.column_stack([cells, n - cells.sum(axis=1)])
    for p in product([0.01, 0.1, 0.4, 0.6], *[[0.001, 0.03, 0.08, 0.15, 0.19]] * 2):
        truth = (p[0] + p[1]) / (p[0] + p[2]) - 1 if statistic is LIFT else p[1] - p[2]
        chances = stats.multinomial.pmf(cells, n, [*p, 1 - sum(p)])
        assert chances @ ((low <= truth) & (truth <= high)) >= 0.94


LABELS = np.arange(600) // 20
WEIGHTS = np.random.default_rng(1).lognormal(size=600)
DESIGNS = {
    "weights": ({"weights": WEIGHTS}, 0),
    "strata": ({"strata": LABELS % 5}, 0),
    "idle clusters": ({"clusters": LABELS}, 0),
    "clusters": ({"clusters": LABELS}, 0.5),
    "whole clusters": ({"clusters": LABELS}, 0.999),
    "survey": (
        {"clusters": LABELS, "strata": LABELS // 3, "weights": WEIGHTS, "scheme": "rao_wu"},
        0.5,
    ),
}


def scores(correlation, trials=1500):
    """Each column is a data set."""
    rng = np.random.default_rng(2)
    shared, own = rng.normal(size=(30, trials))[LABELS], rng.normal(size=(600, trials))
    return correlation**0.5 * shared + (1 - correlation) ** 0.5 * own


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("p", [0.001, 0.01, 0.05, 0.3])
@pytest.mark.slow
def test_a_share_is_covered_in_every_design(design, p):
    options, correlation = DESIGNS[design]
    low, high = best(scores(correlation) < stats.norm.ppf(p), **options)
    # Two standard errors are allowed.
    assert np.mean((low <= p) & (p <= high)) > 0.94 - 0.012


@pytest.mark.parametrize("design", [name for name in DESIGNS if name != "whole clusters"])
def test_with_many_events_it_is_about_as_wide_as_the_hull(design):
    options, correlation = DESIGNS[design]
    result = jb.bootstrap(scores(correlation, 40) < 0, n_resamples=999, key=0, **options)
    other = "expanded" if design == "survey" else "hull"
    with warnings.catch_warnings(action="ignore"):
        ours, theirs = (np.ptp([*result.interval(method=m)], axis=0) for m in ("best", other))
    assert np.median(ours / theirs) == pytest.approx(1, abs=0.05)


def test_counts_are_repeated_rows_under_weights_and_strata():
    x, counts = np.array([1, 0, 0, 1, 0, 0.0]), np.array([2, 30, 11, 1, 25, 40])
    design = {"weights": np.array([1, 2, 3, 5, 1, 2.0]), "strata": np.arange(6) // 3}
    repeated = {name: own.repeat(counts) for name, own in design.items()}
    assert_allclose(best(x, counts=counts, **design), best(x.repeat(counts), **repeated))


@pytest.mark.parametrize(
    "options",
    [
        {"counts": np.ones(200)},
        {"strata": np.arange(200) % 4},
        {"clusters": np.arange(200) // 2},
        {"weights": WEIGHTS[:200]},
        {"scheme": "rao_wu"},
        {"scheme": "stationary"},
    ],
)
def test_an_end_that_the_rows_cannot_support_is_infinite(options):
    x = np.random.default_rng(0).lognormal(size=200)
    result = run(x, Quantile([0.01, 0.99]), **options)
    with pytest.warns(jb.JaxbootWarning, match="an end is infinite"):
        low, high = result.interval(method="best")
    assert (low[0], high[1]) == (-np.inf, np.inf)
    assert result.estimate[0] < high[0] < low[1] < result.estimate[1]
    assert_allclose([*result.transform(np.log).interval(method="best")][1], np.log(high))


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.slow
def test_quantiles_are_covered_in_every_design(design):
    options, correlation = DESIGNS[design]
    levels = np.array([0.5, 0.9, 0.99])
    low, high = best(scores(correlation, 700), Quantile(levels), **options)
    truth = stats.norm.ppf(levels)[:, None]
    # Two standard errors are allowed.
    assert ((low <= truth) & (truth <= high)).mean(axis=1).min() > 0.94 - 0.018


@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize(("q", "sizes"), [(0.99, (100, 1000)), (0.95, (100, 400)), (0.5, (15, 40))])
def test_two_quantiles_are_compared_safely(q, sizes, relative):
    rng = np.random.default_rng(3)
    data = tuple(rng.lognormal(size=(n, 600)) for n in sizes)
    low, high = best(data, Difference(Quantile(q), relative=relative))
    assert np.mean((low <= 0) & (high >= 0)) > 0.94
    assert np.isinf(high).all() if q == 0.99 else np.isfinite(high).all()
    assert np.isfinite(low).all()


def test_paired_medians_gain_from_their_pairing():
    rng = np.random.default_rng(4)
    x = rng.normal(size=(200, 600))
    data = x, x + 0.3 * rng.normal(size=x.shape)
    (low, high), apart = (best(data, Difference("median"), paired=p) for p in (True, False))
    assert np.mean((low <= 0) & (high >= 0)) > 0.94
    assert np.median((high - low) / np.ptp(apart, axis=0)) < 0.6


@pytest.mark.parametrize("shift", [-9, -1, 0, 3])
def test_a_lift_of_medians_holds_just_the_ratios_that_a_difference_accepts(shift):
    rng = np.random.default_rng(5)
    x, y = rng.normal(shift, size=40), rng.normal(-4, size=50)
    for end in best((x, y), Difference("median", relative=True)):
        assert abs(best((x, (1 + end) * y), Difference("median"))).min() < 1e-9
    assert np.isinf(best((x, y - np.median(y)), Difference("median", relative=True))).all()


def test_one_sided_p_values_rise_steadily_past_a_half():
    for statistic in ("difference", LIFT):
        result = run((events(20, 90), events(30, 100)), statistic)
        nulls = result.estimate + result.standard_error * np.linspace(-2, 2, 9)
        found = np.array([result.pvalue(null, "best", "greater") for null in nulls])
        assert (np.diff(found) > 0).all()
        assert_allclose(found, stats.norm.cdf(np.linspace(-2, 2, 9)), atol=0.12)


def test_simultaneous_intervals_of_shares_with_no_events():
    result = run(np.zeros((30, 5)))
    joint = result.interval(method="best", simultaneous=True)
    assert_allclose(joint.high, exact(0, 30, 1 - 0.05 / 5)[1], rtol=0.05)
    alone = result.pvalue(0.13, "best")
    assert_allclose(result.pvalue(0.13, "best", adjust="max_t"), 5 * alone, rtol=0.3)


def test_the_method_is_refused_for_other_statistics():
    with pytest.raises(ValueError, match="'binomial' is for a share"):
        run(np.arange(20.0)).interval(method="binomial")


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 40), st.integers(0, 40), st.sampled_from(["less", "greater"]))
def test_a_difference_and_a_lift_have_one_p_value_near_fishers(first, second, side):
    data = events(first, 40), events(second, 50)
    found = [run(data, one).pvalue(0, "best", side) for one in ("difference", LIFT)]
    fisher = stats.fisher_exact([[first, 40 - first], [second, 50 - second]], side).pvalue
    if fisher < 0.3:
        assert found[0] == pytest.approx(found[1], rel=1e-3, abs=1e-12)
        assert found[0] == pytest.approx(fisher, rel=0.4, abs=0.003)
    else:
        assert min(found) > 0.2


@pytest.mark.parametrize("k", [0, 1, 40])
def test_a_row_of_no_weight_is_not_seen(k):
    found = best(np.r_[events(k, 40), -99], weights=np.r_[np.ones(40), 0])
    assert_allclose(found, exact(k, 40))


def test_calibration_never_narrows_an_exact_interval():
    found = run(np.zeros(40)).interval(0.8, "best", calibrate=(59, 59))
    assert_allclose([*found], exact(0, 40, 0.8))


def test_the_jumps_of_tied_medians_add_up():
    options = {"counts": ([48, 52], [52, 48]), "paired": False}
    assert best(([3, 4], [3, 4]), Difference("median"), **options).tolist() == [-1, 1]
    both = run(([3, 4], [3, 4]), "median", **options).transform(lambda m: m[0] - m[1])
    assert_allclose([*both.interval(method="best")], [-1, 1])
    rng = np.random.default_rng(7)
    data = tuple(rng.poisson(rate, (100, 600)) for rate in (3.6, 3.7))
    low, high = best(data, Difference("median"), paired=False)
    assert np.mean((low <= -1) & (high >= -1)) > 0.93


def test_a_share_is_covered_when_a_few_heavy_rows_have_most_events():
    is_heavy = np.arange(200) < 10
    data = np.random.default_rng(8).random((200, 1500)) < np.where(is_heavy, 0.15, 0.02)[:, None]
    low, high = best(data, weights=np.where(is_heavy, 10, 1))
    truth = (100 * 0.15 + 190 * 0.02) / 290
    assert np.mean((low <= truth) & (truth <= high)) > 0.94


def test_an_infinite_end_has_its_limit_under_a_function():
    result = run(np.arange(1.0, 41), Quantile([0.01, 0.99]))
    assert result.transform(np.exp).interval(method="best").low[0] == 0
    low, high = result.transform(np.reciprocal).interval(method="best")
    assert (low[1], high[0]) == (0, np.inf)


def test_a_saved_function_of_a_share_names_the_method_that_it_lost(tmp_path):
    run(events(3, 25)).transform(np.sqrt).save(tmp_path / "saved")
    with pytest.warns(jb.JaxbootWarning, match="The best method is 'binomial'"):
        jb.load(tmp_path / "saved").interval(method="best")
