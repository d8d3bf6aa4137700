"""Permutation tests against SciPy, brute force and the uniform law."""

import itertools
import pickle
from collections import Counter

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxboot as jb
from jaxboot.statistics import Difference, Function, weighted
from support import compiles_at_most, in_each_variant, without_native

RNG = np.random.default_rng(0)
X, Y, Z = RNG.normal(size=6).round(1), RNG.normal(1, size=6).round(1), RNG.normal(size=6).round(1)
BIG = RNG.normal(size=(3, 40))
permuted = jb.permutation_test


def gap(x, y, axis=0):
    return x.mean(axis) - y.mean(axis)


def correlation(x, y):
    return np.corrcoef(x, y)[0, 1]


def spread_of_means(*samples):
    return np.var([one.mean() for one in samples])


def median_gap(x, y):
    return np.median(x) - np.median(y)


CASES = {
    "means": ((X, Y[:5]), "difference", "labels", gap),
    "medians": ((X, Y), Difference("median"), "labels", median_gap),
    "function": ((X[:2], Y), gap, "labels", gap),
    "three": ((X[:3], Y[:2], Z[:3]), spread_of_means, "labels", spread_of_means),
    "one sample": ((Y,), "difference", "signs", np.mean),
    "np.median": ((Y,), np.median, "signs", np.median),
    "swaps": ((X, Y), Difference("median"), "signs", median_gap),
    "three swapped": ((X[:3], Y[:3], Z[:3]), spread_of_means, "signs", spread_of_means),
    "correlation": ((X[:4], Y[:4]), "correlation", "pairs", correlation),
    "own correlation": ((X[:4], Y[:4]), correlation, "pairs", correlation),
}


@pytest.mark.parametrize("case", CASES)
def test_exact_p_values_are_scipys(case):
    data, statistic, permute, theirs = CASES[case]
    kind = {"labels": "independent", "signs": "samples", "pairs": "pairings"}[permute]
    for alternative in ("two-sided", "less", "greater"):
        expected = stats.permutation_test(
            data, theirs, permutation_type=kind, alternative=alternative
        )
        found = permuted(data, statistic, permute=permute, alternative=alternative)
        assert found.exact
        assert_allclose([found.statistic, found.pvalue], [expected.statistic, expected.pvalue])
    with without_native():
        again = permuted(data, statistic, permute=permute)
    assert_allclose(again.null_distribution, found.null_distribution, atol=1e-13)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(0, 6), min_size=5, max_size=9, unique=False).filter(
        lambda values: len(set(values)) > 1
    ),
    st.sampled_from([0.0, 0.3, 1e7]),
    st.sampled_from([1e-9, 0.1, 7e11]),
    st.sampled_from(["difference", gap]),
)
def test_ties_survive_any_origin_and_unit(whole, origin, unit, statistic):
    sums = np.array([sum(chosen) for chosen in itertools.combinations(whole, 3)])
    values = (np.array(whole) + origin) * unit
    found = permuted((values[:3], values[3:]), statistic, alternative="greater")
    assert found.pvalue == pytest.approx(np.mean(sums >= sum(whole[:3])))


def code(*samples):
    """Names an arrangement of the powers of two."""
    return [one.sum() for one in samples]


def seen(found):
    return Counter(map(tuple, found.null_distribution.astype(int).tolist()))


def assert_even_over(call, expected):
    """In turn each arrangement comes once, and at random they are equally likely."""
    assert seen(call(len(expected), 0)) == Counter(expected)
    drawn = sum((seen(call(len(expected) - 1, key)) for key in range(25)), Counter())
    assert drawn.keys() == set(expected)
    assert stats.chisquare(list(drawn.values())).pvalue > 1e-3


def test_labels_move_within_strata_and_by_whole_clusters():
    values, strata, clusters = 2 ** np.arange(9), np.array(list("abbbaabba")), np.arange(9)
    clusters[[2, 8]] = 1, 5
    parts = [slice(0, 4), slice(4, 9)]
    units = {"a": [1, 16, 32 + 256], "b": [2 + 4, 8, 64, 128]}
    firsts = [a + sum(b) for a in units["a"] for b in itertools.combinations(units["b"], 2)]
    data, strata, clusters = (tuple(one[p] for p in parts) for one in (values, strata, clusters))

    def call(count, key):
        return permuted(data, code, strata=strata, clusters=clusters, n_resamples=count, key=key)

    assert_even_over(call, [(first, 511 - first) for first in firsts])


def test_three_samples_are_dealt_from_one_shuffle():
    orders = itertools.permutations(2 ** np.arange(6))
    expected = {(sum(one[:2]), sum(one[2:4]), sum(one[4:])) for one in orders}
    data = tuple(2 ** np.arange(6).reshape(3, 2))
    assert_even_over(lambda count, key: permuted(data, code, n_resamples=count, key=key), expected)


def test_a_cluster_changes_sign_as_one():
    options = {"permute": "signs", "clusters": [0, 1, 0, 2, 3, 3]}
    expected = [(np.dot(s, [5, 2, 8, 48]),) for s in itertools.product([-1, 1], repeat=4)]
    assert_even_over(
        lambda count, key: permuted(2 ** np.arange(6), code, n_resamples=count, key=key, **options),
        expected,
    )


def test_pairs_stay_within_strata():
    expected = [
        (a, c, b, d, e)
        for a, b in [(0, 2), (2, 0)]
        for c, d, e in itertools.permutations([1, 3, 4])
    ]
    data, options = (np.zeros(5), np.arange(5)), {"permute": "pairs", "strata": [7, 1, 7, 1, 1]}
    assert_even_over(
        lambda count, key: permuted(data, lambda x, y: y, n_resamples=count, key=key, **options),
        expected,
    )


def test_a_treatment_moves_between_clusters_of_any_size():
    clusters = np.array([0, 0, 1, 2, 2, 2, 3])
    data, options = (np.zeros(7), 10 * clusters), {"permute": "pairs", "clusters": clusters}
    found = permuted(data, lambda x, y: y, **options)
    orders = itertools.permutations([0, 10, 20, 30])
    assert seen(found) == Counter(tuple(np.array(order)[clusters]) for order in orders)
    with pytest.raises(ValueError, match="different sizes"):
        permuted((np.zeros(7), np.arange(7)), correlation, **options)


STRATA = np.arange(40) % 3
RANDOM = {
    "means": ((BIG[0], BIG[1, :25]), "difference", {}),
    "strata": ((BIG[0], BIG[1]), Difference("median"), {"strata": (STRATA, STRATA[::-1])}),
    "clusters": (tuple(BIG), "std", {"clusters": (np.arange(40) // 3,) * 3}),
    "signs": (BIG[:2].T, "difference", {"permute": "signs"}),
    "pairs": (BIG.T, "correlation", {"permute": "pairs", "strata": STRATA}),
    "depth": ((BIG[:2].T, BIG[1:].T), Difference("deepest_point"), {}),
}


@pytest.mark.parametrize("case", RANDOM)
def test_back_ends_and_batch_sizes_draw_alike(case):
    data, statistic, options = RANDOM[case]

    def call(**more):
        return permuted(data, statistic, n_resamples=50, key=3, **options, **more)

    with jb.backend("jax"):
        expected = call(batch_size=7)
    with compiles_at_most(0):
        results = in_each_variant(call)
    assert (expected.backend, expected.exact) == ("jax", False)
    for found in results:
        assert found.backend == "native"
        assert_allclose(found.null_distribution, expected.null_distribution, atol=1e-12)
        assert_array_equal(found.pvalue, expected.pvalue)


def test_tied_random_keys_are_dealt_alike():
    # Among so many 32-bit keys some are equal, and with strata of two the cut can fall there.
    from jaxboot_kernels import native
    from jaxboot_kernels.random.stream import threefry

    counters = np.arange(200_000, dtype=np.uint32)
    words = np.stack(threefry(np.uint32([5, 0]), 0 * counters, counters), axis=1).ravel()
    order = words.argsort(kind="stable")
    place = np.flatnonzero(np.diff(words[order]) == 0)[0]
    quotas = (native.codes(one) for one in (0 * words, [0], [place + 1]))
    chosen = native.kernels.Batch(native.kernels.share(0, 1, *quotas), 5, 0, 1).weights()[0]
    assert chosen[order[:place]].all()
    assert chosen[order[place : place + 2]].sum() == 1
    assert chosen.sum() == place + 1


def test_every_kind_of_function_gives_the_built_in_values():
    def of_weights(data, weights):
        return weights[0] @ data[0] - weights[1] @ data[1]

    data, options = (BIG[0], np.arange(25)), {"n_resamples": 30, "key": 1}
    expected = permuted(data, **options).null_distribution
    for function in (gap, Function(lambda x, y: jnp.mean(x) - jnp.mean(y)), weighted(of_weights)):
        assert_allclose(permuted(data, function, **options).null_distribution, expected, atol=1e-12)


def test_a_slope_is_tested_by_moving_the_response():
    options = {"permute": "pairs", "n_resamples": 40, "key": 1}
    expected = permuted(tuple(BIG[:2]), lambda x, y: np.polyfit(x, y, 1)[::-1], **options)
    for data in (BIG[:2].T, tuple(BIG[:2])):
        assert_allclose(
            permuted(data, "ols", **options).null_distribution, expected.null_distribution
        )


@pytest.mark.parametrize("library", [pd, pl])
def test_frames_keep_their_types(library):
    def frame(words, site):
        return library.DataFrame(
            {"word": list(words), "ok": [w == "a" for w in words], "site": site}
        )

    def share(first, second):
        assert list(first["ok"]) == [word == "a" for word in first["word"]]
        return sum(first["ok"])

    data = frame("aaab", [1, 1, 2, 2]), frame("bbab", [2, 2, 1, 1])
    found = permuted(data, share, alternative="greater")
    assert found.pvalue == pytest.approx(stats.fisher_exact([[3, 1], [1, 3]], "greater").pvalue)
    assert permuted(data, share, strata="site").n_resamples == 36


@pytest.mark.parametrize("permute", ["labels", "signs", "pairs"])
@pytest.mark.slow
def test_p_values_are_uniform_under_the_null(permute):
    statistic = "correlation" if permute == "pairs" else "difference"
    options = {"permute": permute, "alternative": "greater", "n_resamples": 9}
    data = np.random.default_rng(1).exponential(size=(500, 2, 12))
    found = [
        permuted(tuple(one), statistic, key=key, **options).pvalue for key, one in enumerate(data)
    ]
    counts = np.bincount(np.rint(10 * np.array(found)).astype(int), minlength=11)
    assert counts[0] == 0
    assert stats.chisquare(counts[1:]).pvalue > 1e-3


def test_adjustments():
    rng = np.random.default_rng(2)
    first, second = rng.normal(size=(2, 6, 5)) * [1, 1e3, 1, 1, 1e-3]
    data = first + np.array([3, 2e3, 1, 0, 0]), second
    raw = permuted(data)
    assert_allclose(permuted(data, adjust="fdr").pvalue, stats.false_discovery_control(raw.pvalue))
    ranks = stats.rankdata(raw.pvalue, "ordinal")
    holm = [min(1, (raw.pvalue * (6 - ranks))[ranks <= rank].max()) for rank in ranks]
    assert_allclose(permuted(data, adjust="holm").pvalue, holm)
    null, own = (
        abs(x) / raw.null_distribution.std(0) for x in (raw.null_distribution, raw.statistic)
    )
    single = np.array([np.mean(null[:, own <= t].max(axis=1) >= t - 1e-9) for t in own])
    assert_allclose(permuted(data, adjust="max_t").pvalue, [single[own >= t].max() for t in own])
    copies = tuple(one[:, [0] * 9] for one in data)
    assert_allclose(permuted(copies, adjust="max_t").pvalue, raw.pvalue[0])


def test_what_is_warned_of():
    with pytest.warns(jb.JaxbootWarning, match="same in every arrangement"):
        assert permuted((X, Y), lambda x, y: x.sum() + y.sum()).pvalue == 1
    with pytest.warns(jb.JaxbootWarning, match="3 of 6 arrangements give NaN"):
        found = permuted(([4, 3], [2, 1]), lambda x, y: np.nan if 1 in x else x.sum())
    assert found.pvalue == pytest.approx(2 / 3)
    with pytest.warns(jb.JaxbootWarning, match="max_t"):
        permuted(
            (BIG + np.eye(40)[0] * 99, np.tile(BIG, (9, 1))), adjust="holm", n_resamples=99, key=0
        )


def test_the_result_prints_plots_and_pickles():
    from matplotlib.figure import Figure

    found = pickle.loads(pickle.dumps(permuted((X, Y))))
    assert "all 924 arrangements" in repr(found)
    lines = found.plot(Figure().subplots()).get_lines()
    assert [line.get_xdata()[0] for line in lines] == [found.statistic]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: permuted(X), "two or more samples"),
        (lambda: permuted((X, Y, Z)), "f_oneway"),
        (lambda: permuted((X, BIG.T)), "same columns"),
        (lambda: permuted((X, Y), permute="pairs"), "permute='signs'"),
        (lambda: permuted((X, Y[:4]), permute="signs"), "differ in length"),
        (lambda: permuted((X, Y), permute="label"), "Did you mean 'labels'"),
        (lambda: permuted((X, Y), adjust="bonferroni"), "holm"),
        (lambda: permuted((X, Y), strata=([0] * 6, [1] * 6)), "nothing to rearrange"),
        (lambda: permuted((X, Y), strata=([0] * 6, None)), "each needs its strata"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()
