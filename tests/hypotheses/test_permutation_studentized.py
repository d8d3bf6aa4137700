"""`studentize=True` against enumeration with SciPy's and statsmodels' t statistics."""

import itertools
from fractions import Fraction

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxboot as jb
from jaxboot.statistics import Difference, TrimmedMean, weighted
from support import compiles_at_most

RNG = np.random.default_rng(0)
X, Y = RNG.normal(3, 3, size=4), RNG.normal(2, size=6)
WIDE, NARROW = RNG.normal(0, 3, size=20), RNG.normal(size=80)


def studentized(*arguments, **options):
    return jb.permutation_test(*arguments, studentize=True, **options)


def splits(n, size):
    """Each choice of a first sample, as a mask. The data's own comes first."""
    return [np.isin(np.arange(n), one) for one in itertools.combinations(range(n), size)]


def assert_enumerates(found, values):
    """`values` has the statistic of every arrangement, and first of the data."""
    values = np.array(values)
    assert found.exact
    assert_allclose(found.statistic, values[0], rtol=1e-7)
    assert_allclose(np.sort(found.null_distribution, 0), np.sort(values, 0), rtol=1e-7, atol=1e-9)
    assert_allclose(found.pvalue, np.mean(abs(values) >= abs(values[0]) - 1e-9, axis=0))


def welch(x, y):
    return stats.ttest_ind(x, y, equal_var=False).statistic


def test_means_give_welchs_t():
    pool = np.concatenate([X, Y])
    expected = [welch(pool[first], pool[~first]) for first in splits(10, 4)]
    assert_enumerates(studentized((X, Y)), expected)
    assert_enumerates(studentized((X, Y), strata=([0] * 4, [0] * 6)), expected)
    gaps = np.append(X, np.nan), np.append(np.inf, Y)
    assert_enumerates(studentized(gaps, nan_policy="omit"), expected)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(0, 3), min_size=6, max_size=8).filter(lambda some: len(set(some)) > 1),
    st.sampled_from([(0.0, 1e-200), (0.3, 0.1), (1e7, 0.7), (-5.0, 1e200)]),
    st.booleans(),
)
def test_ties_and_constant_samples_survive_any_origin_and_unit(whole, frame, in_a_stratum):
    def signed_square(first):
        parts = [[Fraction(v) for v, f in zip(whole, first, strict=True) if f == s] for s in (1, 0)]
        means = [sum(part) / len(part) for part in parts]
        variance = sum(
            sum((v - mean) ** 2 for v in part) / len(part) / (len(part) - 1)
            for part, mean in zip(parts, means, strict=True)
        )
        gap = means[0] - means[1]
        return gap * abs(gap) / variance if variance else float(gap) * np.inf

    every = list(map(signed_square, splits(len(whole), 2)))
    values = (np.array(whole) + frame[0]) * frame[1]
    strata = (np.zeros(2), np.zeros(len(whole) - 2)) if in_a_stratum else None
    found = studentized((values[:2], values[2:]), alternative="greater", strata=strata)
    assert found.pvalue == pytest.approx(np.mean([one >= every[0] for one in every]))


def test_strata_of_unequal_shares_give_the_hc2_t_of_a_regression_with_their_terms():
    pool, strata = np.concatenate([X, Y]), np.array([0, 0, 0, 1, 0, 0, 1, 1, 1, 1])
    pool = pool + 50 * strata
    expected = [
        sm.OLS(pool, np.column_stack([first, strata, 1 - strata])).fit(cov_type="HC2").tvalues[0]
        for first in splits(10, 4)
        if strata[first].sum() == 1
    ]
    assert_enumerates(studentized((pool[:4], pool[4:]), strata=(strata[:4], strata[4:])), expected)


def test_clusters_give_a_cluster_robust_t():
    clusters = np.repeat(np.arange(7), [2, 1, 3, 1, 2, 4, 1])
    pool = WIDE[:14] + clusters

    def variance(rows):
        fit = sm.OLS(pool[rows], np.ones(rows.sum()))
        return fit.fit(cov_type="cluster", cov_kwds={"groups": clusters[rows]}).bse[0] ** 2

    expected = [
        (pool[own].mean() - pool[~own].mean()) / np.sqrt(variance(own) + variance(~own))
        for own in (first[clusters] for first in splits(7, 3))
    ]
    found = studentized((pool[:6], pool[6:]), clusters=(clusters[:6], clusters[6:]))
    assert_enumerates(found, expected)


def test_signs_give_the_one_sample_and_the_paired_t():
    every = list(itertools.product([1, -1], repeat=6))
    expected = [stats.ttest_1samp(Y * signs, 0).statistic for signs in every]
    assert_enumerates(studentized(Y, permute="signs"), expected)
    assert_enumerates(studentized(Y, np.mean, permute="signs"), expected)
    assert_enumerates(studentized((Y + WIDE[:6], WIDE[:6]), permute="signs"), expected)


def variance_and_its_variance(x):
    return x.var(), ((x - x.mean()) ** 2).var(ddof=1) / len(x)


def ratio_and_its_variance(rows):
    ratio = rows[:, 0].sum() / rows[:, 1].sum()
    return ratio, (rows @ [1, -ratio]).var(ddof=1) / len(rows) / rows[:, 1].mean() ** 2


@pytest.mark.parametrize(
    ("name", "pool", "by_hand"),
    [
        ("variance", WIDE[:9], variance_and_its_variance),
        ("ratio", 1 + abs(WIDE[:18].reshape(9, 2)), ratio_and_its_variance),
    ],
)
def test_other_statistics_use_the_delta_method(name, pool, by_hand):
    each = [(by_hand(pool[first]), by_hand(pool[~first])) for first in splits(9, 4)]
    expected = [(a[0] - b[0]) / np.sqrt(a[1] + b[1]) for a, b in each]
    assert_enumerates(studentized((pool[:4], pool[4:]), Difference(name)), expected)


def test_a_weighted_function_is_differentiated():
    def log_gap(data, weights):
        return weights[0] @ jnp.log(data[0]) - weights[1] @ jnp.log(data[1])

    pool = np.concatenate([X, Y])
    expected = [welch(pool[first], pool[~first]) for first in splits(10, 4)]
    assert_enumerates(studentized((np.exp(X), np.exp(Y)), weighted(log_gap)), expected)


def test_a_function_that_amounts_to_a_difference_of_means_is_studentized_as_one():
    expected = studentized((X, Y), alternative="less")
    found = studentized((X, Y), lambda x, y: y.mean() - x.mean(), alternative="greater")
    assert_allclose([found.statistic, found.pvalue], [-expected.statistic, expected.pvalue])
    assert "ranks the arrangements as the mean difference does" in found.notes[0]


def test_the_means_of_one_column_of_frames_are_noted_and_studentized():
    def gap(first, second):
        return first.y.mean() - second.y.mean()

    frames = tuple(pd.DataFrame({"word": "a", "x": np.sin(y), "y": y}) for y in (WIDE, NARROW))
    options = {"n_resamples": 49, "key": 0}
    assert names_studentize(jb.permutation_test(frames, gap, **options))
    expected = studentized((WIDE, NARROW), **options).null_distribution
    assert_allclose(studentized(frames, gap, **options).null_distribution, expected)


@pytest.mark.parametrize("name", ["correlation", "spearman"])
def test_a_correlation_is_over_the_root_of_its_squared_products(name):
    x, y = np.array([1.0, 4, 4, 9, 20]), Y[:5]
    a, b = (
        one - one.mean() for one in (map(stats.rankdata, (x, y)) if name == "spearman" else (x, y))
    )
    expected = [a @ one / np.linalg.norm(a * one) for one in itertools.permutations(b)]
    assert_enumerates(studentized((x, y), name, permute="pairs"), expected)


def test_max_t_steps_down_through_the_t_statistics():
    pool = WIDE[:18].reshape(9, 2) * [1, 1e4] + (np.arange(9) < 3)[:, None] * [9, 2e4]
    every = np.array([welch(pool[first], pool[~first]) for first in splits(9, 3)])
    scores = (every - every.mean(0)) / every.std(0)
    best = scores[0].argmax()
    found = studentized((pool[:3], pool[3:]), adjust="max_t", alternative="greater")
    assert found.pvalue[best] == pytest.approx(np.mean(scores.max(1) >= scores[0, best] - 1e-9))


GROUPS = np.arange(20) // 3, np.arange(80) // 7
RANDOM = {
    "means": ((WIDE, NARROW), "difference", {}),
    "clusters": ((WIDE, NARROW), Difference("std"), {"clusters": GROUPS}),
    "strata": (
        (WIDE, NARROW),
        "difference",
        {"strata": tuple(one % 2 for one in GROUPS), "clusters": GROUPS},
    ),
    "even strata": (
        (WIDE, NARROW),
        Difference(TrimmedMean(0.1)),
        {"strata": (np.arange(20) % 2, np.arange(80) % 2)},
    ),
    "signs": (NARROW, "mean", {"permute": "signs", "clusters": GROUPS[1]}),
    "pairs": (
        NARROW[:60].reshape(20, 3),
        "correlation",
        {"permute": "pairs", "clusters": np.arange(20) // 2},
    ),
}


@pytest.mark.parametrize("case", RANDOM)
def test_back_ends_agree_and_the_native_one_compiles_nothing(case):
    data, statistic, options = RANDOM[case]
    with compiles_at_most(0):
        found = studentized(data, statistic, n_resamples=99, key=3, **options)
    with jb.backend("jax"):
        expected = studentized(data, statistic, n_resamples=99, key=3, **options)
    assert (found.backend, expected.backend) == ("native", "jax")
    assert_allclose(found.null_distribution, expected.null_distribution, atol=1e-10)
    assert_array_equal(found.pvalue, expected.pvalue)


def test_float32_gives_the_same_p_value():
    data = (1000 + X).astype(np.float32), (1000 + Y).astype(np.float32)
    found = studentized(data)
    assert found.null_distribution.dtype == np.float32
    assert found.pvalue == studentized(tuple(one.astype(float) for one in data)).pvalue


def names_studentize(found):
    return any("studentize=True" in note for note in found.notes)


@pytest.mark.slow
def test_unequal_sizes_and_spreads_are_noted_and_studentizing_holds_the_level():
    rng, trials, options = np.random.default_rng(1), 400, {"n_resamples": 199, "key": 0}
    data = [(rng.normal(0, 3, 20), rng.normal(size=80)) for _ in range(trials)]
    plain = [jb.permutation_test(one, **options) for one in data]
    rejected = np.mean([studentized(one, **options).pvalue <= 0.05 for one in data])
    assert np.mean([one.pvalue <= 0.05 for one in plain]) > 0.23 - 3 * np.sqrt(0.23 * 0.77 / trials)
    assert abs(rejected - 0.058) < 3 * np.sqrt(0.058 * 0.942 / trials)
    assert np.mean(list(map(names_studentize, plain))) > 0.9


def test_the_note_is_rare_on_equal_spreads():
    draws = np.random.default_rng(2).lognormal(size=(200, 100))
    found = (jb.permutation_test((one[:20], one[20:]), n_resamples=9, key=0) for one in draws)
    assert sum(map(names_studentize, found)) <= 4


@pytest.mark.parametrize(
    ("data", "statistic", "is_noted"),
    [
        ((WIDE, NARROW), lambda x, y: np.mean(y) - np.mean(x), True),
        ((WIDE, NARROW), lambda x, y: stats.ttest_ind(x, y).statistic, True),
        ((WIDE / 30, NARROW), "difference", True),
        ((WIDE, NARROW), welch, False),
        ((WIDE, NARROW), Difference("std"), False),
        ((WIDE, NARROW[:20]), "difference", False),
        ((WIDE > 0, NARROW > 2), "difference", False),
    ],
)
def test_the_note_is_for_tests_of_means_that_need_it(data, statistic, is_noted):
    found = jb.permutation_test(data, statistic, n_resamples=199, key=0)
    assert names_studentize(found) == is_noted


def test_medians_are_sent_to_the_bootstrap():
    found = jb.permutation_test((WIDE, NARROW), Difference("median"), n_resamples=9, key=0)
    assert found.notes[0].endswith("use the pvalue of a bootstrap.")


UNEQUAL = [0, 0, 1, 1], [0, 0, 1, 1, 1, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: studentized((X, Y), Difference("median")), "TrimmedMean"),
        (lambda: studentized((X, Y), lambda x, y: x.max() - y.max()), "return a t statistic"),
        (lambda: studentized((X, Y), "mean"), "Wrap it in"),
        (lambda: studentized((X, Y), Difference("std"), strata=UNEQUAL), "different shares"),
        (
            lambda: studentized((X, X + 1), Difference("std"), strata=(range(4),) * 2),
            "matched pairs",
        ),
        (lambda: studentized((Y > 2, Y), "auc", permute="pairs"), "bootstrap"),
        (lambda: jb.permutation_test((X, Y), studentize="no"), "True or False"),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
